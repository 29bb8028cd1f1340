"""The hyper-Erlang distribution of greatest likelihood with a given number of states.

EM fits the weights and rates of one structure, a division of the states among branches, and has
many poor local optima. So many structures and starts run side by side on coarse cells, and the
weaker half is dropped again and again. The winners' neighbours, in which states have moved between
branches, then race in the same way until none is better. EM is accelerated by squared
extrapolation (Varadhan and Roland 2008).
"""

from collections.abc import Iterator
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen, expect, maximise
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.erlang import log_peak

_MOST_BRANCHES = 16
_MOST_NEIGHBOURS = 300
_MOST_ROUNDS = 22
#: Up to this many states, every order of every structure is tried.
_EXHAUSTIVE = 7

#: A mixture as a list of (weight, shape, mean).
Branches = list[tuple[float, float, float]]


class Contestants(NamedTuple):
    """Mixtures side by side, each (mixtures, branches). Shape 0 pads the shorter ones."""

    weights: Floats
    shapes: Floats
    means: Floats

    @classmethod
    def of(cls, mixtures: list[Branches]) -> "Contestants":
        width = max(map(len, mixtures))
        rows = [mixture + [(1.0, 0.0, 1.0)] * (width - len(mixture)) for mixture in mixtures]
        return cls(*np.array(rows, dtype=float).transpose(2, 0, 1))

    def take(self, rows: np.ndarray) -> "Contestants":
        width = np.count_nonzero(self.shapes[rows], axis=1).max()
        return Contestants(*(column[rows, :width] for column in self))

    def branches(self, row: int) -> Branches:
        rows = zip(*(column[row].tolist() for column in self), strict=True)
        return sorted((branch for branch in rows if branch[1]), key=lambda branch: branch[2])


def search(bins: Bins, origin: float, states: int) -> HyperErlang:
    """The best mixture with ``states`` phases for the values' distances above ``origin``."""
    blur = bins.integer / 12
    fine = Cells.of(bins, origin, blur)
    size = min(64 + 4 * states, 256)
    cells = Cells.of(coarsen(bins, origin, size, by_width=0.5), origin, blur)
    # The starts are fixed pseudo-random ones, so the same data always gives the same model.
    rng = np.random.default_rng(0)
    leaders, scores = _race(cells, first_mixtures(cells, states, rng))
    tried: list[float] = []
    for _ in range(min(2 + states // 3, _MOST_ROUNDS) if states > 2 else 0):
        fresh = [i for i, score in enumerate(scores) if not np.isclose(tried, score, 0, 1e-6).any()]
        if not fresh:
            break
        tried.append(scores[fresh[0]])
        others = list(neighbours(leaders[fresh[0]], cells))
        others = [others[i] for i in rng.permutation(len(others))[:_MOST_NEIGHBOURS]]
        found, gains = _race(cells, others)
        leaders, scores = _distinct(leaders + found, np.r_[scores, gains])
        if states <= _EXHAUSTIVE and scores[0] < tried[-1] + 1e-5:
            break
    close = Contestants.of(leaders).take(np.flatnonzero(scores > scores[0] - 1e-3))
    medium = Cells.of(coarsen(bins, origin, 8 * size, by_width=0.5), origin, blur)
    field, _ = _improve(medium, close, 50, tolerance=max(0.002 / bins.count, 1e-10))
    field, scores = _improve(fine, field, 2, tolerance=0.0)
    weights, shapes, means = np.array(field.branches(int(np.argmax(scores)))).T
    return HyperErlang(weights / weights.sum(), shapes, shapes / (means * fine.unit))


def first_mixtures(cells: Cells, states: int, rng: np.random.Generator) -> list[Branches]:
    """Structures with their branches laid along the data, evenly and at random."""
    if states <= _EXHAUSTIVE:
        cuts = [list(c) for k in range(states) for c in combinations(range(1, states), k)] * 3
    else:
        sizes = rng.integers(1, min(states, _MOST_BRANCHES, 3 + states // 3), 300)
        cuts = [sorted(1 + rng.choice(states - 1, size, replace=False)) for size in sizes]
    starts = []
    for number, cut in enumerate(cuts):
        shapes = np.diff([0, *cut, states])
        even = number < len(cuts) // 3
        weights = np.full(len(shapes), 1 / len(shapes)) if even else rng.dirichlet(0 * shapes + 1)
        means = _quantiles(cells, np.cumsum(weights) - weights / 2)
        starts.append(list(zip(weights.tolist(), shapes.tolist(), means.tolist(), strict=True)))
    return starts


def _quantiles(cells: Cells, levels: Floats) -> Floats:
    return np.interp(levels, np.cumsum(cells.weights) - cells.weights / 2, cells.means)


def neighbours(mixture: Branches, cells: Cells) -> Iterator[Branches]:
    """Mixtures in which some states of one branch have gone to another, or to a new one."""
    places = _quantiles(cells, np.array([0.002, 0.05, 0.3, 0.7, 0.97, 1.0])).tolist()
    for i, j in permutations(range(len(mixture)), 2):
        (weight, shape, mean), target = mixture[i], mixture[j]
        others = [branch for k, branch in enumerate(mixture) if k not in (i, j)]
        for moved in sorted({1, 2, shape // 2, shape - 1, shape} - {0}):
            if moved < shape:
                pair = [(weight, shape - moved, mean), (target[0], target[1] + moved, target[2])]
                yield others + pair
            elif moved == shape:
                yield [*others, (target[0], target[1] + moved, target[2])]
    for i, (weight, shape, mean) in enumerate(mixture):
        others = mixture[:i] + mixture[i + 1 :]
        for moved in sorted({1, shape // 2, shape} - {0}):
            if moved < shape and len(mixture) == _MOST_BRANCHES:
                continue
            kept = [(weight, shape - moved, mean)] if moved < shape else []
            for place in [*places, mean / 2, mean * 2]:
                yield [*others, *kept, (0.05, moved, place)]


def _race(cells: Cells, mixtures: list[Branches]) -> tuple[list[Branches], Floats]:
    """The best few mixtures, converged, and their objectives."""
    field, cycles = Contestants.of(mixtures), 2
    while len(field.shapes) > 6:
        field, scores = _improve(cells, field, cycles, tolerance=1e-7)
        field = field.take(_ranking(scores)[: max(len(scores) // 3, 6)])
        cycles += 2
    field, scores = _improve(cells, field, 20, tolerance=3e-7)
    return _distinct([field.branches(row) for row in range(len(scores))], scores)


def _ranking(scores: Floats) -> np.ndarray:
    """Best first. Differences as small as rounding errors do not decide."""
    return np.argsort(-np.round(scores, 9), kind="stable")


def _distinct(mixtures: list[Branches], scores: Floats) -> tuple[list[Branches], Floats]:
    order = _ranking(scores)
    order = order[np.r_[True, np.diff(scores[order]) < -1e-6]][:3]
    return [mixtures[i] for i in order], scores[order]


def _improve(
    cells: Cells, field: Contestants, cycles: int, tolerance: float
) -> tuple[Contestants, Floats]:
    """Cycles of three EM steps, the third from an extrapolation of the first two."""
    used = field.shapes > 0
    peaks = np.where(used, log_peak(np.maximum(field.shapes, 1.0)), -1e300)
    low, high = np.log(cells.means[[0, -1]])

    def step(point: Floats) -> tuple[Floats, Floats]:
        weights = np.exp(np.clip(point[0], -300.0, 5.0)) * used + 1e-300
        heights = np.log(weights / weights.sum(axis=1, keepdims=True)) + peaks
        means = np.exp(np.clip(point[1], low, high))
        shares, scores = expect(cells, heights, field.shapes, means)
        weights, _, means = maximise(cells, shares)
        return np.log([weights, means]) * used, scores

    point = np.log([field.weights, field.means]) * used
    scores, reach = np.full(len(used), -np.inf), np.full(len(used), 4.0)
    for _ in range(cycles):
        first, _ = step(point)
        second, plain = step(first)
        change, bend = first - point, second - 2 * first + point
        sizes = [(np.exp(second[0]) * part**2).sum(axis=(0, 2)) for part in (change, bend)]
        length = np.clip(np.sqrt(sizes[0] / (sizes[1] + 1e-300)), 1.0, reach)[:, None]
        third, leapt = step(point + 2 * length * change + length**2 * bend)
        better = leapt >= plain
        reach = np.where(better, np.minimum(reach * 3, 1e4), np.maximum(length[:, 0] / 3, 2.0))
        point = np.where(better[:, None], third, second)
        scores, before = np.maximum(leapt, plain), scores
        if (scores - before < tolerance).all():
            break
    return Contestants(np.exp(point[0]), field.shapes, np.exp(point[1])), scores
