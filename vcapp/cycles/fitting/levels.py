"""The factors by which days differ from the mean of their kind.

A stationary model's counts vary too. So a level keeps only as much of its day's deviation as leaves
the variance of the two together equal to the trace's.

Within a day, each few hours get a level in the same way. A stationary model would put the swings of
quiet hours, which are often the largest, into the peak as well.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from vcapp._typing import Floats
from vcapp.cycles.fitting.calendar import Counted
from vcapp.cycles.periods import DAY
from vcapp.cycles.profile import MOST_PIECES
from vcapp.models import Model

_SHARES = 4  # into which a day is cut, to see how much its counts vary by chance
_WATCHED = 0.5  # a day of which less was watched has the level 1
_SIGNIFICANCE = 0.01
_SURELY_CLOSED = 7.0  # the events that an empty day lacks, over their index of dispersion
_FEWEST_WINDOWS = 64
_SPELLS, _MOST_DAYS = 8, 800  # the spells of a day, and the most days that have them


class Totals(NamedTuple):
    """The events in each day of a trace, as (cycles, parts)."""

    counts: Floats
    expected: Floats
    #: Which days tell their level.
    known: np.ndarray
    #: The variance of counts within a day, over their mean.
    dispersion: float
    #: Parts that lie a multiple of this apart have one variance.
    kinds: int

    @classmethod
    def of(cls, table: Counted, means: Floats, kinds: int = 1) -> "Totals":
        expected = table.watched * means
        whole = np.maximum(means.sum(axis=1, keepdims=True), 1e-300)
        share = np.minimum((np.cumsum(means, axis=1) - means / 2) / whole * _SHARES, _SHARES - 1)
        member = share.astype(int)[:, :, None] == np.arange(_SHARES)
        found, due = (np.einsum("cpb,pbs->cps", x, member) for x in (table.counts, expected))
        counts, totals = found.sum(axis=2), due.sum(axis=2)
        due *= (counts / np.maximum(totals, 1e-300))[:, :, None]
        freedom = np.maximum((due > 0).sum(axis=2) - 1, 0).sum()
        dispersion = ((found - due) ** 2 / np.maximum(due, 1e-300)).sum() / max(freedom, 1)
        return cls(
            counts, totals, totals >= _WATCHED * whole.T, max(float(dispersion), 1e-6), kinds
        )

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
        for kind in range(self.kinds):
            usual = self.known & ~closed & (np.arange(ratios.shape[1]) % self.kinds == kind)
            if not usual.any():
                continue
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


class DayLevels:
    """The levels of a trace's days and of their spells, where those differ by more than chance."""

    def __init__(self, table: Counted, means: Floats) -> None:
        self._table, self._days = table, Totals.of(table, means)
        self._spells: Totals | None = None
        self._fit = table.counts.size <= MOST_PIECES
        self._varied = self._fit and self._days.differ()
        cycles, parts, _ = table.counts.shape
        shape, own = (cycles, parts * _SPELLS, -1), self._combined(None)
        finer = table._replace(
            counts=table.counts.reshape(shape), watched=(table.watched * own).reshape(shape)
        )
        spells = Totals.of(finer, means.reshape(shape[1:]), _SPELLS)
        if self._fit and cycles * parts <= _MOST_DAYS and spells.differ():
            self._spells = spells

    def by_bin(self) -> Floats:
        """The factors to take out of the trace, as (cycles, parts, bins)."""
        levels = self._combined(None)
        return np.repeat(levels, self._table.counts.shape[2] // levels.shape[2], axis=2)

    def in_turn(self, model: Model, dated: bool) -> Floats | None:
        """The levels beside a stationary model, as the rows that a `RateProfile` takes.

        The days of a daily cycle fill whole weeks, so that each stays on its day of the week.
        """
        if np.allclose(levels := self._combined(model), 1):
            return None
        table, known = self._table, self._days.known.ravel()
        cycles, parts, spells = levels.shape
        columns = np.tile(np.arange(parts), cycles)
        if weekly := dated and table.period == DAY and known.sum() >= 14:
            lengths = np.diff(table.rows, append=cycles)
            columns = (np.arange(cycles) + np.repeat(table.firsts - table.rows, lengths)) % 7
        found = [np.flatnonzero(known & (columns == c)) for c in range(7 if weekly else parts)]
        length, first = max(map(len, found)), columns[known.argmax()]
        # The days of the first row before the trace's start come from its end.
        days = [
            np.roll(np.resize(x if len(x) else [-1], length), int(column < first))
            for column, x in enumerate(found)
        ]
        each_day = np.vstack([levels.reshape(-1, spells), np.ones(spells)])
        rows = each_day[np.column_stack(days)].reshape(-1, parts * spells)
        rows[:, ~rows.any(axis=0)] = 1
        return rows / rows.mean(axis=0)

    def _combined(self, model: Model | None) -> Floats:
        """(cycles, parts, spells), beside a model or else beside the noise within each."""

        def of(totals: Totals) -> Floats:
            dispersion = totals.dispersion if model is None else totals.dispersion_of(model)
            return totals.levels(dispersion).reshape(*self._days.counts.shape, -1)

        days = of(self._days) if self._varied else np.ones((*self._days.counts.shape, 1))
        if self._spells is None:
            return days
        spells = of(self._spells)
        weights = self._spells.expected.reshape(spells.shape)
        due, found = (x.sum(axis=2, keepdims=True) for x in (weights, weights * spells))
        return days * spells * np.divide(due, found, np.ones(due.shape), where=found > 0)
