"""Cut one variable into cells, and give each event its cell.

Cells have about equal weight, and are finer in the tail in which the mean lies. A heavy atom, a
label and the missing values each have a cell of their own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions import Bins
from vcapp.regimes.chain import MOST_CELLS, Cells, choice_tree, log_odds

_TAIL_SHARE = 0.25  # of the cells, which are placed by where the mean lies
#: A variable has peaks if its highest cell has this amount. Cells from the second amount are peaks.
_HEAVY_TAIL, _PEAK = 6.0, 3.0


@dataclass(frozen=True, eq=False)
class Coded:
    """One variable of an excerpt as cells, with a chain that draws them independently."""

    cells: Cells
    #: Each event's cell.
    events: np.ndarray
    #: Whether the order of the cells has a meaning, and whether each holds just one value.
    ordered: bool
    exact: bool
    #: As in `Cells`, but with those of the peaks.
    amounts: Floats

    @cached_property
    def is_peak(self) -> np.ndarray:
        """Which events are peaks."""
        return self.events > len(self.cells.choices)


def coded(
    values: Floats, groups: Bins, events: int, count: int, ordered: bool, peak_share: float
) -> Coded:
    """About ``count`` cells, as unions of the groups of a trace of so many events.

    At most ``peak_share`` of the events become peaks.
    """
    missing = groups.count < events
    starts = _by_size(groups, count) if ordered else _by_weight(groups, MOST_CELLS - missing)
    joined = groups.join(starts)
    shares = np.r_[[events - groups.count] * missing, joined.counts] / events
    amounts = np.r_[[0.0] * missing, joined.above(joined.means[0]).clip(0)] * ordered
    amounts /= shares @ amounts or 1
    found = np.searchsorted(joined.lows[1:], values, "right") + missing
    found = np.where(np.isnan(values), 0, found).astype(np.uint8)

    peaks = (amounts >= _PEAK) & (np.cumsum(shares[::-1])[::-1] <= peak_share)
    peaks &= amounts[-1] >= _HEAVY_TAIL
    choices, nothing = choice_tree(shares[~peaks]), np.zeros(1)
    bias = log_odds(choices, shares)
    cells = Cells(shares, shares, missing, amounts * ~peaks, nothing, nothing, choices, bias)
    return Coded(cells, found, ordered, bool(joined.exact.all()), amounts)


def _by_size(groups: Bins, cells: int) -> Ints:
    """The first group of each cell of a variable that measures something."""
    shares = groups.counts / groups.counts.sum()
    if len(shares) <= cells:
        return np.arange(len(shares))
    median = groups.means[np.searchsorted(np.cumsum(shares), 0.5)]
    alone = groups.exact & (shares > 0.7 / cells)
    plain, leverage = shares * ~alone, shares * ~alone * np.abs(groups.means - median)
    weights = (1 - _TAIL_SHARE) * plain / (plain.sum() or 1)
    weights += _TAIL_SHARE * leverage / (leverage.sum() or 1)
    weights *= max(cells - 1.5 * alone.sum(), 4) * min(plain.sum() * 2, 1)
    new = np.diff(np.floor(np.cumsum(weights) - weights / 2)) != 0
    return np.flatnonzero(np.r_[True, new | alone[1:] | alone[:-1]])[: MOST_CELLS - 1]


def _by_weight(groups: Bins, cells: int) -> Ints:
    """The same for labels and codes. The rare ones between two frequent ones share a cell."""
    starts = {0}
    for group in np.argsort(-groups.counts, kind="stable")[:cells].tolist():
        more = starts | {group, min(group + 1, len(groups.counts) - 1)}
        if len(more) > cells:
            break
        starts = more
    return np.array(sorted(starts))
