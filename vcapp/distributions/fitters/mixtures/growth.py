"""An Erlang mixture with free shapes, with as many branches as the data needs.

The mixture is held as each branch's *share* of each cell. After some EM steps, in which shapes are
real numbers, a branch gets the mean and variance of its share, which makes those of the whole
exact. While the KS distance or the relative error of the upper tail is above its goal, the
branches to blame are split; so are the widest while the choice of a branch explains too little of
the variance for series coupling. At the end, similar branches are joined for as long as the goals
are still met.
"""

from itertools import pairwise
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins
from vcapp.distributions.fitters.mixtures import _growth_kernels as kernels
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.bin_kernels import cdf_misses

_MOST_BRANCHES = 64
_CELLS = 512
_EM_STEPS = 12
_STD_GOAL = 0.003
#: The upper tail's log probability may be off by this, plus twice its standard error, ...
_TAIL_GOAL = 0.1
#: ... after moving by this many standard deviations, since the end of a range is a cliff.
_TAIL_SLACK = 0.04


class Mixture(NamedTuple):
    """A candidate, in the cells' unit, and how it stands to the goals."""

    shares: Floats
    #: (3, branches) the weights, shapes and means.
    branches: Floats
    #: (branches + 1, 2 cells) each share's distribution function less its branch's, at the cells'
    #: ends, and then their sum.
    misses: Floats
    #: The KS distance over its goal, or 1 if that is met. The next two are alike.
    distance: float
    #: The variance within branches, or the error of the standard deviation.
    width: float
    #: The worst error in the upper tail, and which check of the tail has it.
    tail: float
    tail_check: int

    @property
    def shortfall(self) -> float:
        """One figure for all the goals, in which the KS distance counts most; 0 if all are met."""
        return log(self.distance) + 0.2 * log(self.width) + 0.05 * log(self.tail)

    def is_as_good_as(self, other: "Mixture") -> bool:
        """Whether it misses no goal by more."""
        return (
            self.distance <= other.distance
            and self.width <= other.width
            and self.tail <= other.tail
        )


class Growth:
    """The search for a mixture for the values' distances above ``origin``.

    ``goal`` is the KS distance to reach, and ``within`` the variance that may lie within the
    branches. The mixture all but never passes ``ceiling``.
    """

    def __init__(
        self, bins: Bins, origin: float, goal: float, within: float, ceiling: float
    ) -> None:
        coarse = coarsen(bins, origin, _CELLS, by_width=0.3)
        cells = Cells.of(coarse, origin, _blur(coarse, origin, ceiling))
        self.table = np.array([cells.weights, *cells.features[1:], cells.variances])
        self.least_weight = 0.01 * cells.weights.min()
        self.unit = unit = cells.unit
        margin, count, variance = bins.integer / 2, bins.count, (bins.std / unit) ** 2
        #: What rounding adds to a wide branch's variance (Sheppard's correction).
        self.rounding = bins.integer / 12 / unit**2
        self.variance = max(variance - self.rounding, variance / 2)
        self.goal, self.within = goal, within / unit**2
        self.ceiling = (ceiling - origin + margin) / unit
        self.ends = np.empty((2, 2 * len(cells.weights)))
        self.ends[0, ::2] = (coarse.lows - origin - margin) / unit
        self.ends[0, 1::2] = (coarse.highs - origin + margin) / unit
        self.ends[1] = np.cbrt(self.ends[0])
        self.most = min(max(count // 3, min(len(bins.counts), 5)), _MOST_BRANCHES)
        # The tail is checked where about 8, 16, 32, ... values lie beyond, up to a tenth of all.
        beyond = count - coarse.counts.cumsum()
        last = (-beyond).searchsorted(-(2.0 ** np.arange(3, np.log2(count / 10))), "right") - 1
        self.tail_cells = sorted(set(last.tolist()) - {-1})
        self.checks = np.empty((len(self.tail_cells), 4))
        for check, cell in zip(self.checks, self.tail_cells, strict=True):
            point, values = self.ends[0, 2 * cell + 1], beyond[cell]
            slack = _TAIL_SLACK * min(point, sqrt(self.variance))
            check[:] = point - slack, point + slack, values / count, _TAIL_GOAL + 2 / sqrt(values)

    def run(self) -> HyperErlang:
        """Grow the mixture until it meets the goals or can grow no more, then prune it."""
        best = mixture = self._judge(self.table[:1])
        stalled = 0
        for _ in range(40):
            patience = 12 if best.distance > 1 else 4
            if not best.shortfall or len(mixture.shares) >= self.most or stalled >= patience:
                break
            mixture = self._judge(self._iterate(self._split(mixture)))
            better = mixture.shortfall < best.shortfall - 1e-6
            best, stalled = (mixture, 0) if better else (best, stalled + 1)
        branches = self._prune(best).branches
        weights, shapes, means = branches[:, branches[2].argsort()]
        return HyperErlang(weights, shapes, shapes / (means * self.unit))

    def _iterate(self, shares: Floats) -> Floats:
        """Some EM steps. A branch that loses all its values is dropped."""
        room = np.empty((2, shares.shape[1]))
        kernels.em_steps(self.table, shares, _EM_STEPS, self.within, self.ceiling, room)
        alive = shares.sum(axis=1) > self.least_weight
        return shares if np.count_nonzero(alive) == len(shares) else shares[alive]

    def _judge(self, shares: Floats) -> Mixture:
        """The mixture with the shares' moments."""
        found, misses = np.empty((4, len(shares))), np.empty((len(shares) + 1, self.ends.shape[1]))
        inside, variance = kernels.match_moments(
            self.table, shares, self.variance, self.rounding, self.ceiling, found
        )
        distance = cdf_misses(self.ends, shares, found, misses) / self.goal
        width = max(abs(sqrt(variance / self.variance) - 1) / _STD_GOAL, inside / self.within, 1.0)
        tail, check = kernels.tail_error(self.checks, found)
        return Mixture(shares, found[:3], misses, max(distance, 1.0), width, max(tail, 1.0), check)

    def _split(self, mixture: Mixture) -> Floats:
        """The shares, with those cut in two that are too wide or to blame for the distance."""
        (weights, shapes, means), (count, cells) = mixture.branches, mixture.shares.shape
        wide, blame = [], np.zeros(count)
        if mixture.width > 1:
            spreads = weights * means**2 / shapes
            wide = _largest(spreads, 1 + count // 4, above=spreads.max() / 2)
        if mixture.distance > 1:
            kernels.blame(mixture.misses, self.goal * max(1, mixture.distance / 2), blame)
        chosen = list(dict.fromkeys(wide + _largest(blame, 1 + count // 3)))[: self.most - count]
        for_tail = mixture.tail > 1 and count + len(chosen) < self.most
        shares = np.empty((count + for_tail + len(chosen), cells))
        shares[:count] = mixture.shares
        if for_tail:  # a new branch takes most of what the one to blame has in the tail
            cell = self.tail_cells[mixture.tail_check]
            branch = np.abs(mixture.misses[:-1, 2 * cell + 1]).argmax()
            shares[count] = shares[branch] * np.where(np.arange(cells) > cell, 0.9, 1e-9)
            shares[branch] -= shares[count]
        rows = np.array(chosen, dtype=np.int64)
        masses = shares[rows]
        if wide:  # these are cut amid their deviations, not at their medians
            deviations = np.abs(self.table[2] - means[rows[: len(wide)], None])
            masses[: len(wide)] *= deviations + np.sqrt(self.table[3]) + 1e-12
        kernels.halve(masses, rows, shares)
        return shares

    def _prune(self, given: Mixture) -> Mixture:
        """Join neighbours, the most alike first (Runnalls 2007), while no goal suffers."""
        mixture, pairs = given, self._pairs(given)
        refused: set[tuple[float, float]] = set()
        while len(refused) < 5 and pairs:
            _, means, (kept, gone) = pairs.pop()
            if means in refused:
                continue
            shares = mixture.shares.copy()
            shares[kept] += shares[gone]
            shares[gone] = shares[-1]
            if (joined := self._judge(shares[:-1])).is_as_good_as(given):
                mixture, pairs = joined, self._pairs(joined)
            else:
                refused.add(means)
        return mixture

    def _pairs(self, mixture: Mixture) -> list[tuple[float, tuple[float, float], tuple[int, int]]]:
        """The cost of joining, the means and the rows of all neighbours, the cheapest last."""
        weights, shapes, means = mixture.branches.tolist()
        variances = [max(m * m / shape, 1e-300) for m, shape in zip(means, shapes, strict=True)]
        pairs = []
        for a, b in pairwise(sorted(range(len(means)), key=means.__getitem__)):
            total = weights[a] + weights[b]
            added = weights[a] * weights[b] / total * (means[b] - means[a]) ** 2
            joint = (
                weights[a] * variances[a] + weights[b] * variances[b] + added
            ) / total or 1e-300
            cost = weights[a] * log(joint / variances[a]) + weights[b] * log(joint / variances[b])
            pairs.append((cost + 0.1 * added / self.within, (means[a], means[b]), (a, b)))
        return sorted(pairs, reverse=True)


def _largest(values: Floats, count: int, above: float = 0.0) -> list[int]:
    """The places of up to ``count`` of the values, the largest first."""
    return [place for place in (-values).argsort()[:count].tolist() if values[place] > above]


def _blur(bins: Bins, origin: float, ceiling: float) -> Floats:
    """A variance for each value, so that no branch collapses onto one that happens to be alone."""
    gaps = np.concatenate([[np.inf], bins.lows[1:] - bins.highs[:-1], [np.inf]])
    room = np.minimum(bins.means - origin, ceiling - bins.means)
    widths = np.minimum(np.minimum(gaps[1:], gaps[:-1]), 0.3 * room)
    widths = np.minimum(widths, bins.std) / np.where(bins.exact, np.sqrt(bins.counts), np.inf)
    return np.maximum(widths, float(bins.integer)) ** 2 / 12
