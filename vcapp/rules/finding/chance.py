"""Whether chance would have broken a rule.

The evidence for a rule is minus the logarithm of the probability that independent variables would
have kept it in every row. Each variable is taken to be a Markov chain, so that a long run of one
value counts for little more than a single row.
"""

from collections.abc import Mapping
from math import lgamma, log, log1p
from typing import Any

import numpy as np

from vcapp.rules.base import Rule

#: Chance alone passes one of a family of tests about once in e to this power.
_MARGIN = 9.0
_SHIFTS = 6
_GOLDEN = (5**0.5 - 1) / 2


def needed(tried: float) -> float:
    """The evidence that a rule needs, if so many like it were tried."""
    return _MARGIN + log(max(tried, 1))


def log_choices(n: Any, k: Any) -> float:
    """The logarithm of the number of ways to choose k of n."""
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """Whether each row differs from the one before it."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for values in columns:
        starts[1:] |= values[1:] != values[:-1]
    return starts


def evidence(rule: Rule, numbers: Mapping[str, np.ndarray]) -> float:
    """For a rule about numbers: by how often it breaks once they are shifted against each other."""
    values = np.array([numbers[name] for name in rule.variables])
    values = values[:, ~np.isnan(values).any(axis=0)]
    starts = run_starts(*values)
    # Repeated rows show nothing new, but without them rare values would seem to meet more often.
    versions = [values] if starts.all() else [values, values[:, starts]]
    return min(_by_shifts(rule, each) for each in versions)


def _by_shifts(rule: Rule, values: np.ndarray) -> float:
    n, kept, ended = values.shape[1], 0, 0
    for shift in range(1, _SHIFTS + 1):
        offsets = (np.arange(len(values)) * shift * _GOLDEN % 1 * n).astype(int)
        holds = rule.holds(dict(zip(rule.variables, map(np.roll, values, offsets), strict=True)))
        kept, ended = kept + int(holds.sum()), ended + int((holds[:-1] & ~holds[1:]).sum())
    return -n * log1p(-(ended + 1) / (kept + 2))


def of_absence(rows: Any, runs: Any, other_rows: Any, other_runs: Any, n: int) -> Any:
    """For two states that never coincide, given the rows and runs of each among n rows."""

    def one_way(rows: Any, runs: Any, other_rows: Any, other_runs: Any) -> Any:
        share, onset = other_rows / (n + 1), other_runs / (n - other_rows + 2)
        onset = np.minimum(onset, share)
        return -runs * np.log1p(-share) - (rows - runs) * np.log1p(-onset)

    return np.minimum(
        one_way(rows, runs, other_rows, other_runs), one_way(other_rows, other_runs, rows, runs)
    )
