"""Cut one variable into cells, and give each event its cell.

Cells have about equal weight, and are finer in the tail in which the mean lies. A heavy atom, a
label and the missing values each have a cell of their own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions import Bins
from vcapp.regimes.chain import MOST_CELLS, CellChoice, choice_tree, log_odds

_TAIL_SHARE = 0.2  # of the cells, which are placed by where the mean lies
_ALONE = 0.3  # of an average cell's weight, from which an atom has its own
#: A variable has peaks if its highest thousandth has this amount. They begin at the second amount.
_HEAVY_TAIL, _PEAK = 6.0, 3.0
_MOST_PEAK_CELLS = 48
_VOIDS = 3


@dataclass(frozen=True, eq=False)
class CutVariable:
    """One variable of an excerpt as cells, with a chain that draws them independently."""

    cells: CellChoice
    #: Each event's cell.
    events: np.ndarray
    #: Whether the order of the cells has a meaning, and whether each holds just one value.
    ordered: bool
    exact: bool
    #: As in `CellChoice`, but with those of the peaks.
    amounts: Floats

    @cached_property
    def is_peak(self) -> np.ndarray:
        """Which events are peaks."""
        return self.events > len(self.cells.choices)


def coded(
    values: Floats, groups: Bins, events: int, count: int, ordered: bool, peak_share: float
) -> CutVariable:
    """About ``count`` cells, as unions of the groups of a trace of so many events.

    At most ``peak_share`` of the events become peaks.
    """
    missing = groups.count < events
    if ordered:
        peaks = _peak_starts(groups, peak_share * events)
        bulk = groups.select(np.arange(peaks[0])) if len(peaks) else groups
        starts = np.r_[_by_size(bulk, count), peaks]
    else:
        peaks, starts = np.arange(0), _by_weight(groups, MOST_CELLS - missing)
    joined = groups.join(starts)
    shares = np.r_[[events - groups.count] * missing, joined.counts] / events
    amounts = np.r_[[0.0] * missing, joined.above(joined.means[0]).clip(0)] * ordered
    amounts /= shares @ amounts or 1
    found = np.searchsorted(joined.lows[1:], values, "right") + missing
    found = np.where(np.isnan(values), 0, found).astype(np.uint8)

    chosen = np.arange(len(shares)) < len(shares) - len(peaks)
    choices, nothing = choice_tree(shares[chosen]), np.zeros(1)
    bias = log_odds(choices, shares)
    cells = CellChoice(
        shares, shares, missing, (amounts * chosen).round(4), nothing, nothing, choices, bias
    )
    return CutVariable(cells, found, ordered, bool(joined.exact.all()), amounts)


def _peak_starts(groups: Bins, most: float) -> Ints:
    """The first group of each cell of peaks. They are narrow, since no table has to choose them."""
    excess = groups.above(groups.means[0]).clip(0)
    amounts = excess * groups.count / (groups.counts @ excess or 1)
    beyond = np.cumsum(groups.counts[::-1])[::-1]
    if amounts[np.flatnonzero(beyond >= groups.count / 1000)[-1]] < _HEAVY_TAIL:
        return np.arange(0)
    found = np.flatnonzero((amounts >= _PEAK) & (beyond <= most))
    return found[:: max(-(-len(found) // _MOST_PEAK_CELLS), 1)]


def _by_size(groups: Bins, cells: int) -> Ints:
    """The first group of each cell of a variable that measures something."""
    shares = groups.counts / groups.counts.sum()
    if len(shares) <= cells:
        return np.arange(len(shares))
    median = groups.means[np.searchsorted(np.cumsum(shares), 0.5)]
    alone = groups.exact & (shares > _ALONE / cells)
    alone[np.argsort(-shares * alone, kind="stable")[cells // 2 :]] = False
    plain, leverage = shares * ~alone, shares * ~alone * np.abs(groups.means - median)
    weights = (1 - _TAIL_SHARE) * plain / (plain.sum() or 1)
    weights += _TAIL_SHARE * leverage / (leverage.sum() or 1)
    weights *= max(cells - 1.5 * alone.sum(), cells * plain.sum() / 1.5) * min(plain.sum() * 2, 1)
    new = np.diff(np.floor(np.cumsum(weights) - weights / 2)) != 0
    new |= alone[1:] | alone[:-1]
    new[_voids(groups, cells, ~new)] = True
    return np.flatnonzero(np.r_[True, new])[: MOST_CELLS - 1 - _MOST_PEAK_CELLS]


def _voids(groups: Bins, cells: int, among: np.ndarray) -> Ints:
    """The few groups after which comes an empty range, wider than the values on both sides."""
    places = np.cumsum(groups.counts) * (cells / groups.counts.sum())
    before = np.searchsorted(places, places[:-1] - 0.25)
    after = np.minimum(np.searchsorted(places, places[:-1] + 0.25), len(places) - 1)
    shares = (groups.lows[1:] - groups.highs[:-1]) / (groups.highs[after] - groups.lows[before])
    widest = np.argsort(-shares * among, kind="stable")[:_VOIDS]
    return widest[(shares[widest] > 0.5) & ~(groups.exact[widest] & groups.exact[widest + 1])]


def _by_weight(groups: Bins, cells: int) -> Ints:
    """The same for labels and codes. The rare ones between two frequent ones share a cell."""
    starts = {0}
    for group in np.argsort(-groups.counts, kind="stable")[:cells].tolist():
        more = starts | {group, min(group + 1, len(groups.counts) - 1)}
        if len(more) > cells:
            break
        starts = more
    return np.array(sorted(starts))
