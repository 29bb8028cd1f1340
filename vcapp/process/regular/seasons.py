"""Seasons as tables. They lie between the base and the couplings, so bounds and atoms always hold.

    level = mean(t) + exp(spread(t)) · base value,    score = Φ⁻¹(G(level))

The mean and the spread are sums of one profile for each cycle. G is the distribution of the level
over all times, so the score is standard normal over all times, and a coupling turns it into a value
of the marginal as it would a base value. An atom is a range of scores, whose share varies with t.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from vcapp import _checks
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Ints
from vcapp.cycles.periods import Period
from vcapp.errors import InputError
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.values import piecewise
from vcapp.varma.conditioning.evidence import Evidence

_LEVELS = 257
_REACH = 6.0  # deviations from each mean that G's table covers
_TIMES = 2048  # from which G is computed
_MOST_SPREAD = 20.0


class Seasons(Immutable):
    """The seasons of k variables.

    Parameters
    ----------
    periods : list of Period
    profiles : list of (2, k, knots) arrays
        For each period, its part of the mean and of the spread at evenly spaced phases from 0.
    tables : (2, k, n) array
        Increasing levels, and their scores. Both profiles and tables are interpolated linearly.
    """

    periods: tuple[Period, ...]
    profiles: tuple[Floats, ...]
    tables: Floats

    def __init__(
        self, periods: Sequence[Period], profiles: Sequence[ArrayLike], tables: ArrayLike
    ) -> None:
        tables = _checks.finite_array(tables, "the seasons' tables", 3)
        if len(tables) != 2 or tables.shape[2] < 2 or (np.diff(tables) <= 0).any():
            raise InputError("the seasons' levels and scores must be two or more rising numbers")
        checked = tuple(_checks.finite_array(one, "a cycle's profile", 3) for one in profiles)
        if not periods or len(periods) != len(checked):
            raise InputError("the seasons need at least one period, and a profile for each")
        if any(one.shape[:2] != tables.shape[:2] or not one.size for one in checked):
            raise InputError("a cycle needs a mean and a spread for each variable")
        if sum(np.abs(one[1]).max() for one in checked) > _MOST_SPREAD:
            raise InputError(f"the seasons' spread is a logarithm, of at most {_MOST_SPREAD:g}")
        self._set(periods=tuple(periods), profiles=checked, tables=tables)

    def at(self, grid: TimeGrid, rows: Ints) -> tuple[Floats, Floats]:
        """(k, rows) each: the mean and the deviation of the level."""
        phases = grid.phases(self.periods, rows)
        total = sum(map(interpolated, self.profiles, phases), np.zeros(1))
        return total[0], np.exp(total[1])

    def scores(self, variable: int, z: Floats, mean: Floats, deviation: Floats) -> Floats:
        """The scores of a variable's base values, whose last axis is that of the times."""
        levels, scores = self.tables[:, variable]
        return extended(mean + deviation * z, levels, scores)

    def removed(self, variable: int, seen: Evidence, mean: Floats, deviation: Floats) -> Evidence:
        """From the evidence about one variable's scores, that about its base values."""
        return to_base(seen, self.tables[:, variable], mean, deviation)


def to_base(seen: Evidence, table: Floats, mean: Floats, deviation: Floats) -> Evidence:
    """`Seasons.removed`, with one variable's (levels, scores)."""
    levels, scores = table
    known, cells = seen.exact[:, 0], seen.cells
    exact = (extended(known, scores, levels) - mean) / deviation
    slopes = (np.diff(levels) / np.diff(scores))[np.searchsorted(scores[1:-1], known)]
    log_slopes = seen.log_slopes[:, 0] + np.where(np.isnan(known), 0, np.log(slopes / deviation))
    pieces = seen.pieces.copy()
    ends = extended(pieces[:, :2], scores, levels)
    pieces[:, :2] = (ends - mean[cells, None]) / deviation[cells, None]
    return replace(seen, exact=exact[:, None], log_slopes=log_slopes[:, None], pieces=pieces)


def score_table(mean: Floats, deviation: Floats) -> Floats:
    """(2, n): levels and their scores, for one variable that has these seasons at some times."""
    if len(mean) > _TIMES:  # evenly through the means, so that no stride falls in with a cycle
        picks = np.argsort(mean)[((np.arange(_TIMES) + 0.5) * len(mean) / _TIMES).astype(int)]
        mean, deviation = mean[picks], deviation[picks]
    ends = (mean - _REACH * deviation).min(), (mean + _REACH * deviation).max()
    levels = np.linspace(*ends, _LEVELS)
    z = (levels[:, None] - mean) / deviation
    below, above = ndtr(z).mean(axis=1), ndtr(-z).mean(axis=1)
    scores = np.where(below < above, ndtri(below), -ndtri(above))
    return np.array([levels, np.maximum.accumulate(scores) + 1e-7 * (levels - mean.mean())])


def knots_around(phases: Floats, knots: int) -> tuple[Ints, Ints, Floats]:
    """The knot before each phase, the one after it, and the latter's weight."""
    places = phases * knots
    before = places.astype(np.int64)
    return before % knots, (before + 1) % knots, places - before


def interpolated(profile: Floats, phases: Floats) -> Floats:
    """A periodic profile, whose last axis is that of the knots, at these phases."""
    before, after, share = knots_around(phases, profile.shape[-1])
    return profile[..., before] * (1 - share) + profile[..., after] * share


def extended(x: Floats, xs: Floats, ys: Floats) -> Floats:
    """Linear interpolation, which goes on straight beyond the ends."""
    return piecewise(x, xs, np.column_stack([ys[:-1], np.diff(ys)]))
