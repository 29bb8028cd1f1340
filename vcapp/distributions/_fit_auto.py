"""The default fit: exact atoms, and an Erlang mixture with free shapes for the rest.

The mixture grows. After some EM steps, in which shapes are real numbers, each branch is given
the mean and variance of its share of the values, which makes those of the whole exact. While the
KS distance is above its goal the branches that fit their share worst are split; so are the widest
while the choice of a branch explains too little of the variance for series coupling.
"""

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions import _erlang
from vcapp.distributions._em import Cells, coarsen, expect, maximise
from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import Bins
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.erlang_mixture import ErlangMixture
from vcapp.distributions.hyper_erlang import HyperErlang

_KS_GOAL = 0.006
#: The goal for n values is at least this over √n; a sample's own distance averages 0.87 / √n.
_KS_NOISE = 0.45
#: The share of the variance that may lie within the branches.
_WITHIN = 0.08
_MOST_BRANCHES = 64
#: The narrowest branch has a standard deviation of 1e-5 of its mean.
_MOST_SHAPE = 1e10
#: A value with this share of the column is an atom, if it is seen often enough to be no accident.
_ATOM_SHARE = 0.006
_ATOM_COUNT = 4
_MOST_DISCRETE = 256
_CELLS = 640
_EM_STEPS = 20


def fit_auto(bins: Bins) -> Distribution:
    """The distribution for a column about which nothing else is known."""
    if _is_discrete(bins):
        return Discrete(bins.lows, bins.counts / bins.count)
    atomic = _frequent(bins)
    origin = _origin(bins.select(~atomic)) if not atomic.all() else 0.0
    if not bins.integer:
        atomic |= _unresolvable(bins, origin)
    values, weights = _atoms(bins, atomic)
    rest = bins.select(~atomic)
    if len(rest.counts) < 2:
        return Discrete(np.r_[values, rest.means], np.r_[weights, rest.counts / bins.count])
    share = rest.count / bins.count
    goal = max(_KS_GOAL, _KS_NOISE / np.sqrt(bins.count)) / share
    body = _grow(rest, origin, goal, _WITHIN * bins.std**2 / share)
    return assemble(body, values, weights, origin, bins)


def assemble(
    body: HyperErlang, values: Floats, weights: Floats, origin: float, bins: Bins
) -> Distribution:
    """The plainest distribution that is ``origin + body`` beside the given atoms."""
    if not (len(values) or origin or bins.integer):
        return body
    model = ErlangMixture(body, values, weights, origin, bins.integer)
    # Rounding moves the mean of a body that is steep at its origin. Stretch it back.
    for _ in range(8 if bins.integer else 0):
        miss = bins.mean - model.mean()
        if abs(miss) <= 1e-5 * min(bins.std, abs(bins.mean)):
            break
        stretch = np.clip(1 + miss / (1 - weights.sum()) / body.mean(), 0.5, 2.0)
        body = HyperErlang(body.weights, body.shapes, body.rates / stretch)
        model = ErlangMixture(body, values, weights, origin, integer=True)
    return model


def _is_discrete(bins: Bins) -> bool:
    """Few values, and little chance of a new one (Good's estimate: the share seen only once)."""
    unseen = np.count_nonzero(bins.counts == 1) / bins.count
    few = len(bins.counts) <= _MOST_DISCRETE and bins.exact.all()
    # A short column that fills a range of whole numbers leaves nothing to smooth over.
    filled = bins.integer and bins.highs[-1] - bins.lows[0] < min(1.5 * len(bins.counts), 16)
    return bool(few and (unseen <= 0.02 or filled or len(bins.counts) == 1))


def _frequent(bins: Bins) -> np.ndarray:
    """The cells of single values that a smooth body could not stand for."""
    atomic = bins.exact & (bins.counts >= max(_ATOM_SHARE * bins.count, _ATOM_COUNT))
    if not bins.integer:
        return atomic | (bins.exact & (bins.lows == 0))
    # A rounded body makes ties of its own, so only a value well above its neighbours is an atom.
    below = np.r_[0, np.cumsum(bins.counts)]
    left = below[:-1] - below[np.searchsorted(bins.lows, bins.lows - 3)]
    right = below[np.searchsorted(bins.highs, bins.highs + 3, side="right")] - below[1:]
    level = np.maximum(left, right) / 3
    return atomic & (bins.counts > 2 * level + 4 * np.sqrt(level + 1))


def _unresolvable(bins: Bins, origin: float) -> np.ndarray:
    """The cells that tie up to rounding error: much weight, closer than any branch is narrow."""
    tolerance = np.abs(bins.lows - origin) / np.sqrt(_MOST_SHAPE)
    below = np.r_[0, np.cumsum(bins.counts)]
    first = np.searchsorted(bins.lows, bins.highs - tolerance)
    last = np.searchsorted(bins.highs, bins.lows + tolerance, side="right")
    return below[last] - below[first] >= max(_ATOM_SHARE * bins.count, _ATOM_COUNT)


def _atoms(bins: Bins, atomic: np.ndarray) -> tuple[Floats, Floats]:
    """Values and weights for the ``atomic`` cells. Light ones join their near neighbours."""
    if not atomic.any():
        return np.empty(0), np.empty(0)
    cells = bins.select(atomic)
    light = cells.counts < _ATOM_SHARE * bins.count / 2
    gaps = cells.lows[1:] - cells.highs[:-1]
    apart = gaps > np.minimum(1e-4 * np.abs(cells.lows[1:]), 1e-3 * bins.std)
    steps = np.floor(np.cumsum(cells.counts) / (_ATOM_SHARE * bins.count))
    new = apart | ~light[1:] | ~light[:-1] | (np.diff(steps) > 0)
    joined = cells.join(np.flatnonzero(np.r_[True, new]))
    return joined.means, joined.counts / bins.count


def _origin(bins: Bins) -> float:
    """Where the body starts: at 0 if that suits, so that no value has an impossible sign."""
    low, high = float(bins.lows[0]), float(bins.highs[-1])
    if bins.integer:
        return low - 0.5
    if 0 < low <= 10 * (high - low):
        return 0.0
    ranks = np.cumsum(bins.counts) / bins.count
    first, third = bins.means[np.searchsorted(ranks, [0.25, 0.75])]
    margin = (third - first or high - low) * max(0.1, 4 / np.sqrt(bins.count))
    origin = min(low - margin, float(np.nextafter(low, -np.inf)))
    return max(origin, 0.0) if low > 0 else origin


def _grow(bins: Bins, origin: float, goal: float, within: float) -> HyperErlang:
    """A mixture within ``goal`` in KS distance, with at most the variance ``within`` branches."""
    coarse = coarsen(bins, origin, _CELLS, by_width=0.3)
    cells = Cells.of(coarse, origin, _blur(coarse, origin))
    # A rounded value gains the variance 1/12 (Sheppard's correction).
    variance = (bins.std**2 - bins.integer * min(1 / 12, bins.std**2 / 2)) / cells.unit**2
    within /= cells.unit**2
    edges = np.array([coarse.lows - origin, coarse.highs - origin])
    edges = (edges + bins.integer * np.array([[-0.5], [0.5]])) / cells.unit
    most = int(np.clip(bins.count // 6, 1, _MOST_BRANCHES))
    shares, best, least = cells.weights[None, :], None, np.inf
    for _ in range(40):
        shares = _iterate(cells, shares)
        weights, shapes, means = _match_moments(cells, shares, variance)
        misses = _misses(shares, edges, weights, shapes, means)
        spreads = weights * means**2 / shapes
        distance = np.abs(misses.sum(axis=0)).max()
        std_miss = abs(np.sqrt((spreads.sum() + weights @ (means - 1) ** 2) / variance) - 1)
        too_wide = max(std_miss / 0.003, spreads.sum() / within if bins.count >= 200 else 0.0)
        if (score := max(distance / goal, 1.0) + 0.1 * max(too_wide, 1.0)) < least:
            best, least = (weights, shapes, means), score
        chosen = []
        if too_wide > 1:
            chosen.append(int(np.argmax(spreads)))
        if distance > goal:
            chosen += _worst(misses, goal)
        chosen = list(dict.fromkeys(chosen))[: most - len(weights)]
        if not chosen:
            break
        shares = _split(cells, shares, chosen, by_spread=too_wide > 1)
    assert best is not None
    weights, shapes, means = (column[np.argsort(best[2])] for column in best)
    return HyperErlang(weights, shapes, shapes / (means * cells.unit))


def _blur(bins: Bins, origin: float) -> Floats:
    """A variance for each value, so that no branch collapses onto one that happens to be alone."""
    gaps = np.r_[np.inf, bins.lows[1:] - bins.highs[:-1], np.inf]
    widths = np.minimum(np.minimum(gaps[1:], gaps[:-1]), 0.3 * (bins.means - origin))
    widths = np.minimum(widths, bins.std) / np.where(bins.exact, np.sqrt(bins.counts), np.inf)
    return np.maximum(widths, float(bins.integer)) ** 2 / 12


def _iterate(cells: Cells, shares: Floats) -> Floats:
    """Some EM steps with real shapes, from Minka's (2002) closed form for a gamma's."""
    for _ in range(_EM_STEPS if len(shares) > 1 else 0):
        weights, logs, means = maximise(cells, shares)
        gap = np.maximum(np.log(means) - logs, 0.5 / _MOST_SHAPE)
        shapes = np.maximum((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap), 1.0)
        shares, _ = expect(cells, np.log(weights) + _erlang.log_peak(shapes), shapes, means)
    return shares[shares.sum(axis=1) > 0.01 * cells.weights.min()]


def _match_moments(cells: Cells, shares: Floats, variance: float) -> tuple[Floats, Floats, Floats]:
    """Weights, whole shapes and means. What rounding costs in variance passes to the next branch."""
    weights, _, means = maximise(cells, shares)
    weights = weights / weights.sum()
    spreads = (shares * (cells.variances + (cells.means - means[:, None]) ** 2)).sum(axis=1)
    exponential = weights * means**2
    spreads = np.maximum(spreads, exponential / _MOST_SHAPE)
    owed = variance - weights @ (means - 1) ** 2 - spreads.sum()
    shapes, left = np.empty(len(weights)), np.cumsum(np.sort(spreads))
    for branch, rest in zip(np.argsort(-spreads), left[::-1], strict=True):
        factor = min(max(1 + owed / max(rest, 1e-300), 0.6), 1.5)
        wanted = max(factor * spreads[branch], 1e-300)
        shapes[branch] = min(max(round(exponential[branch] / wanted), 1), _MOST_SHAPE)
        owed += spreads[branch] - exponential[branch] / shapes[branch]
    return weights, shapes, means


def _misses(
    shares: Floats, edges: Floats, weights: Floats, shapes: Floats, means: Floats
) -> Floats:
    """(branches, 2 cells) each share's distribution function less its branch's, at all edges."""
    after = np.cumsum(shares, axis=1)
    observed = np.stack([after - shares, after], axis=2).reshape(len(shares), -1)
    ratio = edges.T.ravel() / means[:, None]
    # Wilson and Hilferty's normal score of the cube root tells where a branch is all in or out.
    near = np.abs(np.cbrt(ratio) - 1) * np.sqrt(9 * shapes[:, None]) < 4.4
    model = (ratio > 1).astype(float)
    shape = shapes[np.nonzero(near)[0]]
    model[near] = _erlang.tail(ratio[near], shape, shape, upper=False)
    return observed - weights[:, None] * model


def _worst(misses: Floats, goal: float) -> list[int]:
    """The branches most to blame where the distance is above the goal, the worst first."""
    total = misses.sum(axis=0)
    points = np.argsort(-np.abs(total))
    points = points[np.abs(total[points]) > max(goal, 0.6 * np.abs(total).max())]
    culprits = np.argmax(misses[:, points] * np.sign(total[points]), axis=0)
    return list(dict.fromkeys(culprits.tolist()))[: 1 + len(misses) // 4]


def _split(cells: Cells, shares: Floats, chosen: list[int], by_spread: bool) -> Floats:
    """Cut each chosen share at its median or, the first if ``by_spread``, amid its variance."""
    parts = [np.delete(shares, chosen, axis=0)]
    for branch in chosen:
        share = mass = shares[branch]
        if by_spread and branch == chosen[0]:
            mean = share @ cells.means / share.sum()
            mass = share * (np.abs(cells.means - mean) + np.sqrt(cells.variances) + 1e-12)
        after = np.cumsum(mass)
        lower = np.clip((after[-1] / 2 - after + mass) / np.maximum(mass, 1e-300), 1e-9, 1 - 1e-9)
        parts.append(np.array([share * lower, share * (1 - lower)]))
    return np.vstack(parts)
