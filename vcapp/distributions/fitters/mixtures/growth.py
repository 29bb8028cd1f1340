"""An Erlang mixture with free shapes, with as many branches as the data needs.

The mixture is held as each branch's *share* of each cell. After some EM steps, in which shapes are
real numbers, a branch gets the mean and variance of its share, which makes those of the whole
exact. While the KS distance or the relative error of the upper tail is above its goal, the
branches to blame are split; so are the widest while the choice of a branch explains too little of
the variance for series coupling. At the end, similar branches are joined for as long as the goals
are still met.
"""

from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen, expect, maximise
from vcapp.distributions.hyper_erlang import MOST_SHAPE, HyperErlang
from vcapp.distributions.numerics import erlang

_MOST_BRANCHES = 64
_CELLS = 512
_EM_STEPS = 12
_STD_GOAL = 0.003
#: The upper tail's log probability may be off by this, plus twice its standard error, ...
_TAIL_GOAL = 0.1
#: ... after moving by this many standard deviations, since the end of a range is a cliff.
_TAIL_SLACK = 0.04
#: Below a ceiling, a branch's mean keeps this many standard deviations away from it.
_CLEARANCE = 5.0


class Mixture(NamedTuple):
    """A candidate, in the cells' unit, and how it stands to the goals."""

    shares: Floats
    weights: Floats
    shapes: Floats
    means: Floats
    #: (branches, 2 cells) each share's distribution function less its branch's, at cells' ends.
    misses: Floats
    #: The KS distance over its goal.
    distance: float
    #: The variance within branches, or the error of the standard deviation, over its goal.
    width: float
    #: The worst error in the upper tail over its goal, and the last cell before that tail.
    tail: float
    tail_cell: int

    @property
    def spreads(self) -> Floats:
        """What each branch's own variance adds to the mixture's."""
        return self.weights * self.means**2 / self.shapes

    @property
    def excess(self) -> Floats:
        """How far each goal is missed, as a log ratio; 0 where it is met."""
        return np.log(np.maximum([self.distance, self.width, self.tail], 1.0))

    @property
    def shortfall(self) -> float:
        """One figure for all the goals, in which the KS distance counts most."""
        return float(self.excess @ [1.0, 0.2, 0.05])


class Growth:
    """The search for a mixture for the values' distances above ``origin``.

    ``goal`` is the KS distance to reach, and ``within`` the variance that may lie within the
    branches. The mixture all but never passes ``ceiling``.
    """

    def __init__(
        self, bins: Bins, origin: float, goal: float, within: float, ceiling: float
    ) -> None:
        coarse = coarsen(bins, origin, _CELLS, by_width=0.3)
        self.cells = Cells.of(coarse, origin, _blur(coarse, origin, ceiling))
        unit, margin = self.cells.unit, bins.integer / 2
        #: What rounding adds to a wide branch's variance (Sheppard's correction).
        self.rounding = bins.integer / 12 / unit**2
        self.variance = max(bins.std**2 / unit**2 - self.rounding, bins.std**2 / unit**2 / 2)
        self.goal, self.within = goal, within / unit**2
        self.ceiling = (ceiling - origin + margin) / unit
        ends = [coarse.lows - origin - margin, coarse.highs - origin + margin]
        self.ends = np.column_stack(ends).ravel() / unit
        self.most = int(np.clip(bins.count // 3, min(len(bins.counts), 5), _MOST_BRANCHES))
        # The tail is checked where about 8, 16, 32, ... values lie beyond, up to a tenth of all.
        beyond = bins.count - np.cumsum(coarse.counts)
        counts = 2.0 ** np.arange(3, np.log2(bins.count / 10))
        cells = np.unique(np.searchsorted(-beyond, -counts, side="right") - 1)
        self.tail_cells = cells[cells >= 0]
        self.tail_shares = beyond[self.tail_cells] / bins.count
        self.tail_goals = _TAIL_GOAL + 2 / np.sqrt(beyond[self.tail_cells])

    def run(self) -> HyperErlang:
        """Grow the mixture until it meets the goals or can grow no more, then prune it."""
        best = mixture = self._judge(self.cells.weights[None, :])
        stalled = 0
        for _ in range(40):
            patience = 12 if best.distance > 1 else 4
            if not best.shortfall or len(mixture.weights) >= self.most or stalled >= patience:
                break
            mixture = self._judge(self._iterate(self._split(mixture)))
            better = mixture.shortfall < best.shortfall - 1e-6
            best, stalled = (mixture, 0) if better else (best, stalled + 1)
        best = self._prune(best)
        order = np.argsort(best.means)
        rates = best.shapes / (best.means * self.cells.unit)
        return HyperErlang(best.weights[order], best.shapes[order], rates[order])

    def _least_shapes(self, means: Floats) -> Floats:
        """The shapes that keep branches below the ceiling, by the normal score of the cube root."""
        room = np.maximum(np.cbrt(self.ceiling / means) - 1, 1e-6)
        return np.clip((_CLEARANCE / 3 / room) ** 2, 1.0, MOST_SHAPE)

    def _iterate(self, shares: Floats) -> Floats:
        """Some EM steps with real shapes, from Minka's (2002) closed form for a gamma's."""
        for _ in range(_EM_STEPS):
            weights, logs, means = maximise(self.cells, shares)
            gap = np.maximum(np.log(means) - logs, 0.5 / MOST_SHAPE)
            shapes = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
            # Left alone, EM would widen again the branches that were split for being too wide.
            narrow = weights * means**2 * (min(len(means), 8) / self.within)
            # A branch that is narrowed too abruptly loses all its values.
            least = np.minimum(np.maximum(narrow, self._least_shapes(means)), 9 * shapes)
            shapes = np.clip(np.maximum(shapes, least), 1.0, MOST_SHAPE)
            heights = np.log(weights) + erlang.log_peak(shapes)
            shares, _ = expect(self.cells, heights, shapes, means)
        return shares[shares.sum(axis=1) > 0.01 * self.cells.weights.min()]

    def _judge(self, shares: Floats, known: Mixture | None = None) -> Mixture:
        """The mixture with the shares' moments. Branches that are ``known`` are not redone."""
        weights, shapes, means = self._match_moments(shares)
        misses, new = np.empty((len(shares), len(self.ends))), np.ones(len(shares), dtype=bool)
        if known is not None:
            same = np.abs(means[:, None] / known.means - 1) < 1e-14
            rows, olds = np.nonzero(same & (shapes[:, None] == known.shapes))
            misses[rows], new[rows] = known.misses[olds], False
        misses[new] = self._misses(shares[new], weights[new], shapes[new], means[new])
        inside = weights @ (means**2 / shapes)
        std_error = abs(np.sqrt((inside + weights @ (means - 1) ** 2) / self.variance) - 1)
        distance = np.abs(misses.sum(axis=0)).max() / self.goal
        width = float(np.maximum(std_error / _STD_GOAL, inside / self.within))
        tail = self._tail_error(weights, shapes, means)
        return Mixture(shares, weights, shapes, means, misses, distance, width, *tail)

    def _tail_error(self, weights: Floats, shapes: Floats, means: Floats) -> tuple[float, int]:
        if not len(self.tail_cells):
            return 0.0, 0
        points = self.ends[2 * self.tail_cells + 1]
        slack = _TAIL_SLACK * np.minimum(points, np.sqrt(self.variance))
        ratios = np.r_[points - slack, points + slack] / means[:, None]
        model = weights @ erlang.tail(ratios, shapes[:, None], shapes[:, None], upper=True)
        most, least = np.log(np.clip(model.reshape(2, -1) / self.tail_shares, 0.01, 100))
        errors = np.maximum(least, -most) / self.tail_goals
        return float(errors.max()), int(self.tail_cells[np.argmax(errors)])

    def _match_moments(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        """Weights, whole shapes and means. What rounding costs in variance, later ones make up."""
        cells = self.cells
        weights, _, means = maximise(cells, shares)
        weights = weights / weights.sum()
        spreads = (shares * (cells.variances + (cells.means - means[:, None]) ** 2)).sum(axis=1)
        if self.rounding:
            # Take out the blur, and what rounding will add. That rule fails for a branch on one
            # or two numbers, which needs about the second variance to spill as its share does.
            rounding = weights * self.rounding
            spreads -= rounding
            spreads = np.maximum(spreads - rounding, 0.25 * rounding + 0.65 * spreads)
        exponential = np.maximum(weights * means**2, 1e-280)
        spreads = np.maximum(spreads, exponential / MOST_SHAPE)
        owed = self.variance - weights @ (means - 1) ** 2 - spreads.sum()
        shapes, left = np.floor(self._least_shapes(means)), np.cumsum(np.sort(spreads))
        for branch, rest in zip(np.argsort(-spreads), left[::-1], strict=True):
            settled = abs(owed) < 1e-4 * self.variance
            factor = 1.0 if settled else min(max(1 + owed / rest, 0.6), 1.25)
            shape = round(exponential[branch] / (factor * spreads[branch]))
            shapes[branch] = min(max(shape, shapes[branch]), MOST_SHAPE)
            owed += spreads[branch] - exponential[branch] / shapes[branch]
        return weights, shapes, means

    def _misses(self, shares: Floats, weights: Floats, shapes: Floats, means: Floats) -> Floats:
        after = np.cumsum(shares, axis=1)
        observed = np.stack([after - shares, after], axis=2).reshape(-1, len(self.ends))
        return observed - weights[:, None] * erlang.rough_cdf(self.ends / means[:, None], shapes)

    def _split(self, mixture: Mixture) -> Floats:
        """The shares, with those cut in two that are too wide or to blame for the distance."""
        spreads, count = mixture.spreads, len(mixture.weights)
        wide = np.argsort(-spreads)[: 1 + count // 4 if mixture.width > 1 else 0]
        chosen = {int(branch): True for branch in wide if spreads[branch] > spreads.max() / 2}
        total = mixture.misses.sum(axis=0)
        points = np.argsort(-np.abs(total))
        points = points[np.abs(total[points]) > max(self.goal, 0.5 * np.abs(total).max())]
        culprits = np.argmax(mixture.misses[:, points] * np.sign(total[points]), axis=0)
        for branch in list(dict.fromkeys(culprits.tolist()))[: 1 + count // 3]:
            chosen.setdefault(branch, False)
        branches = list(chosen)[: self.most - count]
        shares, parts = mixture.shares.copy(), []
        if mixture.tail > 1 and count + len(branches) < self.most:
            # A new branch takes most of what the one to blame has in the tail.
            beyond = np.arange(shares.shape[1]) > mixture.tail_cell
            branch = int(np.argmax(np.abs(mixture.misses[:, 2 * mixture.tail_cell + 1])))
            parts.append(shares[branch] * np.where(beyond, 0.9, 1e-9))
            shares[branch] -= parts[0]
        parts.append(np.delete(shares, branches, axis=0))
        for branch in branches:
            share = mass = shares[branch]
            if chosen[branch]:  # cut amid its deviations, not at its median
                deviations = np.abs(self.cells.means - mixture.means[branch])
                mass = share * (deviations + np.sqrt(self.cells.variances) + 1e-12)
            after = np.cumsum(mass)
            lower = (after[-1] / 2 - after + mass) / np.maximum(mass, 1e-300)
            lower = np.clip(lower, 1e-9, 1 - 1e-9)
            parts.append(np.array([share * lower, share * (1 - lower)]))
        return np.vstack(parts)

    def _prune(self, mixture: Mixture) -> Mixture:
        """Join neighbours, the most alike first (Runnalls 2007), while no goal suffers."""
        refused: set[tuple[float, ...]] = set()
        allowed = mixture.excess
        while len(refused) < 5 and len(mixture.weights) > 1:
            pairs = np.argsort(mixture.means)
            pairs = np.array([pairs[:-1], pairs[1:]])
            weights, means = mixture.weights[pairs], mixture.means[pairs]
            variances = means**2 / mixture.shapes[pairs]
            total = weights.sum(axis=0)
            added = weights.prod(axis=0) / total * (means[1] - means[0]) ** 2
            joint = ((weights * variances).sum(axis=0) + added) / total
            costs = (weights * np.log(joint / variances)).sum(axis=0) + 0.1 * added / self.within
            open_ = [i for i in np.argsort(costs) if tuple(means[:, i]) not in refused]
            if not open_:
                break
            pair = pairs[:, open_[0]]
            shares = [np.delete(mixture.shares, pair, axis=0), mixture.shares[pair].sum(axis=0)]
            joined = self._judge(np.vstack(shares), known=mixture)
            if (joined.excess <= allowed).all():
                mixture = joined
            else:
                refused.add(tuple(mixture.means[pair]))
        return mixture


def _blur(bins: Bins, origin: float, ceiling: float) -> Floats:
    """A variance for each value, so that no branch collapses onto one that happens to be alone."""
    gaps = np.r_[np.inf, bins.lows[1:] - bins.highs[:-1], np.inf]
    room = np.minimum(bins.means - origin, ceiling - bins.means)
    widths = np.minimum(np.minimum(gaps[1:], gaps[:-1]), 0.3 * room)
    widths = np.minimum(widths, bins.std) / np.where(bins.exact, np.sqrt(bins.counts), np.inf)
    return np.maximum(widths, float(bins.integer)) ** 2 / 12
