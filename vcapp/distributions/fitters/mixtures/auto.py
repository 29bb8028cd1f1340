"""The default fit: which values are atoms, where the rest begins, and what is asked of its fit."""

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import MOST_DISTINCT, Bins
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.erlang_mixture import beside_atoms
from vcapp.distributions.hyper_erlang import MOST_SHAPE
from vcapp.distributions.phase_type import PhaseType

_KS_GOAL = 0.007
#: The goal for n values is at least this over √n; a sample's own distance averages 0.87 / √n.
_KS_NOISE = 0.45
#: The share of the variance that may lie within the branches, if there are enough values.
_WITHIN = 0.08
_ENOUGH = 200
#: A value with this share of the column is an atom, if it is seen often enough to be no accident.
_ATOM_SHARE = 0.006
_ATOM_COUNT = 4
#: If no more real values than this are seen that often, a much smaller share makes one an atom.
_FEW_TIES = 8
#: Branches cannot follow values of which this many times the KS goal lies within the narrowest.
_CROWDED = 10
_MOST_DISCRETE = 256
#: The body begins at most as far below the lowest value as about so many values reach above it.
_EDGE = 16


def fit_auto(bins: Bins) -> Distribution:
    """The distribution for a column about which nothing else is known."""
    if _is_discrete(bins):
        return Discrete(bins.lows, bins.counts / bins.count)
    atomic = _frequent(bins)
    rest = bins.select(~atomic) if atomic.any() else bins
    origin = _origin(rest) if len(rest.counts) else 0.0
    if (crowded := _unresolvable(bins, origin)).any():
        atomic |= crowded
        rest = bins.select(~atomic)
    values, weights = _atoms(bins, atomic, origin)
    if len(rest.counts) < 2:
        return Discrete(np.r_[values, rest.means], np.r_[weights, rest.counts / bins.count])
    from vcapp.distributions.fitters.mixtures.growth import Growth  # which loads the compiler

    share = rest.count / bins.count
    within = _WITHIN * max(_ENOUGH / bins.count, 1.0) * bins.std**2 / share
    body = Growth(rest, origin, _goal(bins) / share, within, _ceiling(bins)).run()
    return assemble(body, values, weights, origin, bins)


def assemble(
    body: PhaseType, values: Floats, weights: Floats, origin: float, bins: Bins
) -> Distribution:
    """The plainest distribution that is ``origin + body`` beside the given atoms."""
    if not (len(values) or origin or bins.integer):
        return body
    model = beside_atoms(body, values, weights, origin, bins.integer)
    # Rounding moves the mean of a body that is steep at its origin. Secant steps stretch it back.
    slope = (1 - weights.sum()) * body.mean()
    for _ in range(30 if bins.integer else 0):
        miss = bins.mean - model.mean()
        if abs(miss) <= 1e-5 * min(bins.std or 1.0, abs(bins.mean) or 1.0) or slope <= 0:
            break
        stretch = np.clip(miss / slope, -0.5, 0.5)
        body = body._scaled(np.exp(stretch))
        model = beside_atoms(body, values, weights, origin, integer=True)
        slope = (model.mean() - (bins.mean - miss)) / stretch
    return model


def _goal(bins: Bins) -> float:
    return max(_KS_GOAL, _KS_NOISE / bins.count**0.5)


def _is_discrete(bins: Bins) -> bool:
    """Few values, and little chance of a new one (Good's estimate: the share seen only once)."""
    unseen = np.count_nonzero(bins.counts == 1) / bins.count
    if not bins.exact.all() or len(bins.counts) > MOST_DISTINCT:
        return False
    # Branches would fill the room between the multiples of a block size.
    if bins.integer and unseen <= 0.1 and np.gcd.reduce(bins.lows[bins.lows > 0].astype(int)) > 1:
        return True
    few = len(bins.counts) <= _MOST_DISCRETE
    # A short column that fills a range of whole numbers leaves nothing to smooth over.
    filled = bins.integer and bins.highs[-1] - bins.lows[0] < min(1.5 * len(bins.counts), 16)
    return bool(few and (unseen <= 0.02 or filled or len(bins.counts) == 1))


def _frequent(bins: Bins) -> np.ndarray:
    """The cells of single values that a smooth body could not stand for."""
    tied = bins.exact & (bins.counts >= _ATOM_COUNT)
    atomic = tied & (bins.counts >= _ATOM_SHARE * bins.count)
    # A zero, and a lone negative value such as -1 for "unknown", must not drag the body below 0.
    special = bins.exact & (bins.lows <= 0) & (np.count_nonzero(bins.lows < 0) <= 1)
    special[-1] |= _is_piled(bins)
    if not tied.any():
        return special
    if not bins.integer:
        light = tied & (bins.counts >= max(_ATOM_SHARE / 10 * bins.count, 2 * _ATOM_COUNT))
        light[1:] &= ~tied[:-1]  # not the ticks of a clock
        light[:-1] &= ~tied[1:]
        return special | atomic | (light & (np.count_nonzero(tied) <= _FEW_TIES))
    # A rounded body makes ties of its own, so only a value well above its neighbours is an atom.
    below = np.concatenate([[0], bins.counts.cumsum()])
    left = below[:-1] - below[np.searchsorted(bins.lows, bins.lows - 3)]
    right = below[np.searchsorted(bins.highs, bins.highs + 3, side="right")] - below[1:]
    level = np.maximum(left, right) / 3
    return special | (atomic & (bins.counts > 2 * level + 4 * np.sqrt(level + 1)))


def _unresolvable(bins: Bins, origin: float) -> np.ndarray:
    """The cells with much weight closer than any branch is narrow, as in a rounded tie."""
    narrowest = np.abs(bins.lows - origin) / MOST_SHAPE**0.5
    if bins.integer and narrowest.max() <= 0.5:
        return np.zeros(len(narrowest), dtype=bool)
    below = np.concatenate([[0], bins.counts.cumsum()])

    def within(reach: Floats) -> np.ndarray:
        last = bins.highs.searchsorted(bins.lows + reach, side="right")
        return below[last] - below[bins.lows.searchsorted(bins.highs - reach)]

    near = within(2 * narrowest)
    if (cores := near >= max(_ATOM_SHARE * bins.count, _ATOM_COUNT)).any():
        cores &= near > 0.75 * within(8 * narrowest)
    cores |= near >= _CROWDED * _goal(bins) * bins.count
    cores &= narrowest > bins.integer / 2  # or else rounding narrows a branch further
    if not cores.any():
        return cores
    # A cluster's flanks go with its core.
    centres = np.concatenate([[-np.inf], bins.means[cores], [np.inf]])
    after = np.searchsorted(centres, bins.means)
    distances = np.minimum(centres[after] - bins.means, bins.means - centres[after - 1])
    return distances <= 8 * narrowest


def _atoms(bins: Bins, atomic: np.ndarray, origin: float) -> tuple[Floats, Floats]:
    """Values and weights for the ``atomic`` cells. Light ones join their near neighbours."""
    if not atomic.any():
        return np.empty(0), np.empty(0)
    cells = bins.select(atomic)
    light = cells.counts < _ATOM_SHARE * bins.count / 2
    gaps = cells.lows[1:] - cells.highs[:-1]
    sizes = np.maximum(np.abs(cells.lows[1:]), cells.lows[1:] - origin)
    apart = gaps > np.minimum(1e-4 * sizes, 1e-3 * bins.std)
    steps = np.floor(np.cumsum(cells.counts) / (_ATOM_SHARE * bins.count))
    new = apart | ~light[1:] | ~light[:-1] | (np.diff(steps) > 0)
    joined = cells.join(np.concatenate([[True], new]).nonzero()[0])
    return joined.means.round() if bins.integer else joined.means, joined.counts / bins.count


def _origin(bins: Bins) -> float:
    """Where the body starts: at 0 if that suits, so that no value has an impossible sign."""
    low, high = float(bins.lows[0]), float(bins.highs[-1])
    if bins.integer:
        return low - 0.5
    if 0 < low <= 10 * (high - low):
        return 0.0
    ranks = np.cumsum(bins.counts) / bins.count
    first, third = bins.means[np.searchsorted(ranks, [0.25, 0.75])]
    margin = (third - first or high - low) * np.clip(4 / np.sqrt(bins.count), 0.1, 1.0)
    # Where the values begin at a cliff, the body must not reach far beyond it.
    nearby = bins.means[np.count_nonzero(ranks[:-1] <= _EDGE / bins.count)]
    margin = min(margin, nearby - low or margin)
    origin = min(low - margin, float(np.nextafter(low, -np.inf)))
    return max(origin, 0.0) if low > 0 else origin


def _is_piled(bins: Bins) -> bool:
    """Whether values pile up on the highest, as at a timeout or a limit."""
    before = bins.counts[:-1][bins.highs[:-1] >= bins.highs[-1] - 3].sum() if bins.integer else 0
    return bool(bins.exact[-1] and bins.counts[-1] >= max(_ATOM_COUNT, before))


def _ceiling(bins: Bins) -> float:
    """The highest value if the column ends as at a limit; else 0 if it is negative, or infinity."""
    high = float(bins.highs[-1])
    cliff = bins.counts[bins.lows >= high - 0.05 * bins.std].sum() >= max(16, 0.002 * bins.count)
    return high if _is_piled(bins) or cliff else 0.0 if high <= 0 else np.inf
