"""Finding the elementary series (Kriege and Buchholz 2016, section 3.1).

The order of a path's phases does not matter to its sum, so paths through the same multiset of
rates are one series. They are merged at every phase on the way, in topological order: the work
grows with the number of different series, not with the 2^n - 1 paths.
"""

from collections import defaultdict
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions.numerics.chain import distinct_rates
from vcapp.distributions.numerics.series import Series
from vcapp.errors import InputError

#: The most series that a distribution is split into.
MOST_SERIES = 20_000


def chain_series(start: Floats, moves: Floats, geometric: bool) -> Series:
    """The series of a chain. ``moves`` is (n, n + 1): between different phases, then out."""
    n = len(start)
    if (in_order := phase_order(moves)) is None:
        raise InputError(
            "this distribution is cyclic (a phase can be visited again), so it has no "
            "elementary series: use coupling='quantile'"
        )
    leaving = moves.sum(axis=1)
    rates, kinds = distinct_rates(leaving, 1e-14)  # apart by more than their sums' rounding
    # A multiset is one integer, whose digit d in base n + 1 counts the phases of rate d.
    paths: list[dict[int, float]] = [defaultdict(float) for _ in range(n + 1)]
    for phase in np.flatnonzero(start).tolist():
        paths[phase][0] = start[phase]
    for phase in in_order:
        digit = (n + 1) ** int(kinds[phase])
        for target in np.flatnonzero(moves[phase]):
            share, arrived = float(moves[phase, target] / leaving[phase]), paths[target]
            for key, weight in paths[phase].items():
                arrived[key + digit] += weight * share
            if len(arrived) > MOST_SERIES:
                raise InputError(
                    f"this distribution has more than {MOST_SERIES:,} different series: "
                    "use coupling='quantile', or a form with fewer transitions"
                )
        paths[phase].clear()
    ends = {key: weight for key, weight in paths[n].items() if weight > 0}
    counts = np.array([_digits(key, n + 1, len(rates)) for key in ends], dtype=np.int64)
    means = counts @ (1 / rates)
    order = np.argsort(means, kind="stable")
    counts, weights = counts[order], np.array(list(ends.values()))[order]
    series, kind = np.nonzero(counts)
    return _frozen_series(
        weights=weights / weights.sum(),
        means=means[order],
        constants=np.zeros(len(means)),
        starts=np.searchsorted(series, np.arange(len(means) + 1)).astype(np.int64),
        shapes=counts[series, kind],
        rates=np.minimum(rates[kind], 1.0) if geometric else rates[kind],
        geometric=geometric,
    )


def branch_series(
    weights: Floats, means: Floats, constants: Floats, shapes: Ints, rates: Floats, rounded: bool
) -> Series:
    """Series of one stage each or, where the shape is 0, of none."""
    merging: dict[tuple[float, ...], float] = defaultdict(float)
    for weight, *row in np.array([weights, means, constants, shapes, rates]).T.tolist():
        if weight > 0:
            merging[tuple(row)] += weight
    table = np.array([(*row, weight) for row, weight in sorted(merging.items())])
    merged = table[:, 4]
    staged = table[:, 2] > 0
    return _frozen_series(
        weights=merged / merged.sum(),
        means=table[:, 0].copy(),
        constants=table[:, 1].copy(),
        starts=np.concatenate([[0], staged.cumsum()]),
        shapes=table[staged, 2].astype(np.int64),
        rates=table[staged, 3],
        rounded=rounded,
    )


def with_atoms(
    body: Series, shift: float, rounded: bool, values: Floats, weights: Floats
) -> Series:
    """The series of ``shift`` plus a body, perhaps rounded, among those of some atoms."""
    body = replace(body, constants=body.constants + shift, rounded=rounded)
    means = np.r_[body.moments(1) if rounded else body.means + shift, values]
    order = np.argsort(means, kind="stable")
    counts = np.r_[np.diff(body.starts), np.zeros(len(values), dtype=np.int64)]
    stages = np.argsort(np.repeat(np.argsort(order), counts), kind="stable")
    return _frozen_series(
        weights=np.r_[(1 - weights.sum()) * body.weights, weights][order],
        means=means[order],
        constants=np.r_[body.constants, values][order],
        starts=np.r_[0, np.cumsum(counts[order])],
        shapes=body.shapes[stages],
        rates=body.rates[stages],
        rounded=rounded,
    )


def _frozen_series(**fields: Any) -> Series:
    for field in fields.values():
        if isinstance(field, np.ndarray):
            field.flags.writeable = False
    return Series(**fields)


def phase_order(moves: Floats) -> list[int] | None:
    """The phases in an order in which no move leads back; None if the chain is cyclic."""
    sources = {phase: np.flatnonzero(moves[:, phase]).tolist() for phase in range(len(moves))}
    try:
        return list(TopologicalSorter(sources).static_order())
    except CycleError:
        return None


def _digits(number: int, base: int, length: int) -> list[int]:
    digits = [0] * length
    for place in range(length):
        number, digits[place] = divmod(number, base)
    return digits
