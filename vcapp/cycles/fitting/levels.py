"""The factors by which days differ from the mean of their kind.

A stationary model's counts vary too. So a level keeps only as much of its day's deviation as leaves
the variance of the two together equal to the trace's.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from vcapp._typing import Floats
from vcapp.cycles.fitting.calendar import Counted
from vcapp.cycles.periods import DAY
from vcapp.models import Model

_SHARES = 4  # into which a day is cut, to see how much its counts vary by chance
_WATCHED = 0.5  # a day of which less was watched has the level 1
_SIGNIFICANCE = 0.01
_SURELY_CLOSED = 7.0  # the events that an empty day lacks, over their index of dispersion
_FEWEST_WINDOWS = 64


class Totals(NamedTuple):
    """The events in each day of a trace, as (cycles, parts)."""

    counts: Floats
    expected: Floats
    #: Which days tell their level.
    known: np.ndarray
    #: The variance of counts within a day, over their mean.
    dispersion: float

    @classmethod
    def of(cls, table: Counted, means: Floats) -> "Totals":
        expected = table.watched * means
        whole = np.maximum(means.sum(axis=1, keepdims=True), 1e-300)
        share = np.minimum((np.cumsum(means, axis=1) - means / 2) / whole * _SHARES, _SHARES - 1)
        member = share.astype(int)[:, :, None] == np.arange(_SHARES)
        found, due = (np.einsum("cpb,pbs->cps", x, member) for x in (table.counts, expected))
        counts, totals = found.sum(axis=2), due.sum(axis=2)
        due *= (counts / np.maximum(totals, 1e-300))[:, :, None]
        freedom = np.maximum((due > 0).sum(axis=2) - 1, 0).sum()
        dispersion = ((found - due) ** 2 / np.maximum(due, 1e-300)).sum() / max(freedom, 1)
        return cls(counts, totals, totals >= _WATCHED * whole.T, max(float(dispersion), 1e-6))

    @property
    def ratios(self) -> Floats:
        return np.divide(self.counts, self.expected, np.ones(self.counts.shape), where=self.known)

    def differ(self) -> bool:
        """Whether the days differ by more than the variation within them explains."""
        squares = (self.expected * (self.ratios - 1) ** 2).sum() / self.dispersion
        freedom = self.known.sum() - self.known.any(axis=0).sum()
        return bool(freedom > 0 and chdtrc(freedom, squares) < _SIGNIFICANCE)

    def levels(self, dispersion: float) -> Floats:
        """Each day's factor, beside a model whose daily counts have this index of dispersion."""
        ratios = self.ratios
        closed = (ratios == 0) & (self.expected > _SURELY_CLOSED * max(self.dispersion, 1))
        if (usual := self.known & ~closed).any():
            weights, mean = self.expected[usual], ratios[usual].mean()
            noise = dispersion * mean / weights
            own = max(np.average((ratios[usual] - mean) ** 2 - noise, weights=weights), 0)
            kept = np.sqrt(own / np.maximum(own + noise, 1e-300))
            ratios[usual] = mean + (ratios[usual] - mean) * kept
        return ratios

    def dispersion_of(self, model: Model) -> float:
        """The variance of a model's count in a day over its mean, from a sample."""
        times = np.cumsum(model._pilot["gap"], dtype=np.float64)
        windows = max(int(len(times) / self.expected[self.known].mean()), _FEWEST_WINDOWS)
        edges = np.linspace(0, times[-1], min(windows, len(times)) + 1)
        counts = np.diff(times.searchsorted(edges))
        return float(counts.var() / counts.mean())


def in_turn(levels: Floats, known: np.ndarray, table: Counted, dated: bool) -> Floats:
    """The known levels in the order of time, as the rows that a `RateProfile` takes.

    The days of a daily cycle fill whole weeks, so that each stays on its day of the week.
    """
    cycles, parts = levels.shape
    columns = np.tile(np.arange(parts), cycles)
    if weekly := dated and table.period == DAY and known.sum() >= 14:
        lengths = np.diff(table.rows, append=cycles)
        columns = (np.arange(cycles) + np.repeat(table.firsts - table.rows, lengths)) % 7
    found = [levels.ravel()[known.ravel() & (columns == c)] for c in range(7 if weekly else parts)]
    found = [x if x.any() or (weekly and len(x)) else np.ones(1) for x in found]
    length, first = max(map(len, found)), columns[known.argmax()]
    # The days of the first row before the trace's start come from its end.
    rolled = [np.roll(np.resize(x, length), int(c < first)) for c, x in enumerate(found)]
    rows = np.column_stack(rolled).reshape(-1, parts)
    return rows / rows.mean(axis=0)
