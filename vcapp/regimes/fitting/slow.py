"""Cut a trace's cells into runs, and find each run's regime and levels, and the joints."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.regimes.fitting.coding import CutVariable
from vcapp.regimes.runs import MOST_JOINTS, RunSequence

_ROUNDS = 12
_CLUSTERED = 20_000
_LEVELS = 32
_LABELS_IN_A_REGIME = 8
#: The ends are kept apart if each has, within so many events, a value worth as many.
_ENDS = 64
_CALM_SHARE, _CALM_LOAD = 0.25, 0.9


class Levels(NamedTuple):
    """Of one variable: each run's level, and each level's mean amount and standard deviation."""

    of_runs: np.ndarray
    means: Floats
    deviations: Floats


def find_runs(
    variables: Sequence[CutVariable], timed: bool, length: int, regimes: int
) -> tuple[RunSequence, list[Levels]]:
    """The slow part. If ``timed``, the last variable is the gap."""
    starts = np.arange(0, len(variables[0].events), length)
    sizes = np.diff(starts, append=len(variables[0].events))

    def means(variable: CutVariable, of_cells: Floats) -> Floats:
        return np.add.reduceat(of_cells[variable.events], starts) / sizes

    features, levels, loads = [], [], []
    for variable in variables[::-1]:  # regimes are numbered by the first feature
        cells = variable.cells
        if variable.ordered:
            loads.append(means(variable, variable.amounts))
            features += [means(variable, cells.scores), np.log(loads[-1] + 0.05)]
            levels.append(_by_mean(variable, starts))
        else:
            common = np.argsort(-cells.shares, kind="stable")[:_LABELS_IN_A_REGIME]
            features += [2 * means(variable, np.arange(len(cells.shares)) == c) for c in common]
            levels.append(_by_mode(variable, length))
    found = clusters(np.column_stack(features), regimes).astype(np.uint8)
    peaks = np.array([np.where(v.is_peak, v.events, 0) for v in variables], np.uint8)
    of_runs = np.array([own.of_runs for own in levels[::-1]], np.uint8)
    joints = _joints(found, _backlog(loads, timed and variables[-1].ordered, len(starts)))
    ends = [
        (v.amounts[v.events[:_ENDS]].max(), v.amounts[v.events[-_ENDS:]].max()) for v in variables
    ]
    apart = bool(np.min(ends, axis=1).max() > _ENDS)
    return RunSequence(length, found, of_runs, peaks, joints, apart), levels[::-1]


def clusters(features: Floats, most: int) -> Ints:
    """Each row's cluster by k-means, numbered by the first feature. The start is k-means++."""
    rng = np.random.default_rng(0)
    rows = features[:: -(-len(features) // _CLUSTERED)]
    centres, distances = [rows[0]], np.full(len(rows), np.inf)
    while len(centres) < most:
        distances = np.minimum(distances, np.square(rows - centres[-1]).sum(axis=1))
        if not distances.any():
            break
        centres.append(rows[rng.choice(len(rows), p=distances / distances.sum())])
    means = np.array(centres)

    def nearest(points: Floats) -> Ints:
        return (np.square(means).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)

    for _ in range(_ROUNDS):
        _, found, counts = np.unique(nearest(rows), return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(found, column) for column in rows.T]) / counts[:, None]
    means = means[np.argsort(means[:, 0], kind="stable")]
    return np.unique(nearest(features), return_inverse=True)[1]


def classes(values: Floats, most: int) -> Ints:
    """Each value's class, of which each is narrow both in weight and in the ratio of its ends."""
    distinct, found, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / len(values)
    logs = np.log(distinct + np.median(values) / 4 + 1e-9)
    places = 0.5 * ranks + 0.5 * (logs - logs[0]) / max(logs[-1] - logs[0], 1e-9)
    return np.unique(np.minimum(places * most, most - 1).astype(int), return_inverse=True)[1][found]


def _by_mean(variable: CutVariable, starts: Ints) -> Levels:
    amounts = variable.cells.amounts[variable.events]
    counts = np.add.reduceat(~variable.is_peak, starts, dtype=np.int64)
    sums, squares = np.add.reduceat(amounts, starts), np.add.reduceat(amounts**2, starts)
    means = sums / np.maximum(counts, 1)
    found = classes(means, _LEVELS)
    events = np.maximum(np.bincount(found, counts), 1)
    variances = np.maximum(np.bincount(found, squares - sums * means), 0) / events
    return Levels(found, np.bincount(found, sums) / events, np.sqrt(variances))


def _by_mode(variable: CutVariable, length: int) -> Levels:
    size, runs = len(variable.cells.shares), np.arange(len(variable.events)) // length
    pairs, counts = np.unique(runs * size + variable.events, return_counts=True)
    ordered = pairs[np.lexsort((counts, pairs // size))]
    last = np.diff(ordered // size, append=-1) != 0
    return Levels(ordered[last] % size, np.zeros(size), np.zeros(size))


def _backlog(loads: list[Floats], timed: bool, runs: int) -> Floats:
    """The work that busy servers, one for each amount, would have left after each run (Lindley)."""
    passed, works = (loads[0], [np.ones(runs), *loads[1:]]) if timed else (1.0, loads)
    total = np.zeros(runs)
    for work in works:
        surplus = np.cumsum(_CALM_LOAD * work - passed)
        total += surplus - np.minimum(np.minimum.accumulate(surplus), 0)
    return total


def _joints(regimes: np.ndarray, backlog: Floats) -> Ints:
    """Calm runs, spread over the trace, whose regime is that of at least two others."""
    calm = np.flatnonzero(backlog[:-1] <= np.quantile(backlog, _CALM_SHARE))
    calm = calm[:: max(-(-len(calm) // MOST_JOINTS), 1)]
    return calm[np.bincount(regimes[calm])[regimes[calm]] >= 3]
