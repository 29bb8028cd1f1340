"""Whether a trace shows any dependence at all.

A flexible model follows the chance patterns of independent data, and so comes closer to that one
trace than the true model does. Errors alone would therefore choose it. These tests come first, and
share a false-alarm rate of ``_LEVEL`` (Bonferroni):

- each rank correlation to lag 30, and their sum of squares for each pair (Ljung and Box 1978);
- the variance of the mean ranks of long stretches, which shows slow swings;
- Pearson's χ² on the coarse cells of each pair at lags 0 to 2, which shows dependence that is not
  monotone, in the tails, or between labels and missing values.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.special import chdtrc

from vcapp._typing import Ints
from vcapp.measures import rank_correlations, ranks

_LEVEL = 0.002
_STRETCHES = (16, 128, 1024, 8192)
_TAILS = (-0.47, -0.375, -0.25, 0.0, 0.25, 0.375, 0.47)
_MOST_LABELS = 256
_LEAST_EXPECTED = 5


def is_dependent(columns: Sequence[np.ndarray], labelled: Sequence[bool]) -> bool:
    """Whether any test finds dependence. Labels are numbered from the most frequent on."""
    ranked = [ranks(values) for values in columns]
    cells = [_cells(*each) for each in zip(columns, ranked, labelled, strict=True)]
    families = _correlations(ranked), _swings(ranked), _tables(cells)
    for family in families:
        chances = np.array([*family])
        if len(chances) and chances.min() * len(chances) * len(families) < _LEVEL:
            return True
    return False


def _correlations(ranked: Sequence[np.ndarray]) -> Iterator[float]:
    """Only of variables whose ranks are near enough to normal in sums: not of rare flags."""
    n = len(ranked[0])
    ranked = [r for r in ranked if 0 < np.mean(r**4) ** 2 <= n / 10 * np.mean(r**2) ** 4]
    if not ranked or not (lags := min(30, n // 10)):
        return
    squares = rank_correlations(ranked, lags) ** 2 * (n - np.arange(lags + 1))[:, None, None]
    yield from chdtrc(1, squares[0][np.triu_indices(len(ranked), 1)])
    yield from chdtrc(1, squares[1:].ravel())
    yield from chdtrc(lags, squares[1:].sum(axis=0).ravel())


def _swings(ranked: Sequence[np.ndarray]) -> Iterator[float]:
    for values, length in product(ranked, _STRETCHES):
        count, variance = len(values) // length, values.var()
        if count >= 4 and 0 < np.mean(values**4) <= length / 4 * variance**2:
            means = values[: count * length].reshape(count, length).mean(axis=1)
            yield chdtrc(count - 1, count * length * means.var() / variance)


def _cells(values: np.ndarray, ranked: np.ndarray, labelled: bool) -> Ints:
    """Cells in which each pair is expected often enough. Rare ones are joined."""
    found = np.minimum(np.nan_to_num(values), _MOST_LABELS) if labelled else None
    found = np.searchsorted(_TAILS, ranked) if found is None else found.astype(np.int64)
    found = np.where(np.isnan(values), 0, found + 1)
    counts = np.bincount(found)
    least = np.sqrt(_LEAST_EXPECTED * len(values))
    joined, weight = np.zeros(len(counts), np.int64), 0
    for cell in range(1, len(counts)):
        weight += counts[cell - 1]
        new = weight >= least and counts[cell:].sum() >= least
        joined[cell], weight = joined[cell - 1] + new, 0 if new else weight
    return joined[found]


def _tables(cells: Sequence[Ints]) -> Iterator[float]:
    sizes = [int(found.max()) + 1 for found in cells]
    for lag, a, b in product(range(3), range(len(cells)), range(len(cells))):
        if (lag or a < b) and min(sizes[a], sizes[b]) > 1:
            pairs = cells[a][: len(cells[a]) - lag] * sizes[b] + cells[b][lag:]
            seen = np.bincount(pairs, minlength=sizes[a] * sizes[b]).reshape(sizes[a], -1)
            expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / len(pairs)
            freedom = (sizes[a] - 1) * (sizes[b] - 1)
            yield chdtrc(freedom, ((seen - expected) ** 2 / expected.clip(1e-9)).sum())
