"""A rate that varies in time, and the clock on which it is constant.

The even clock shows the integral of the rate: the number of events that are expected so far. A
stationary model runs on that clock, and each of its times is mapped back by the inverse of the
integral. The mean count in any interval is then the rate's integral over it.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._display import wording
from vcapp._immutable import Immutable
from vcapp._typing import Floats
from vcapp.cycles.local_time import as_zone
from vcapp.cycles.periods import WEEK, Period
from vcapp.errors import InputError
from vcapp.models.timing import as_seconds

#: The most pieces in a lap: those of one cycle, times the cycles that have levels.
MOST_PIECES = 1 << 20


class Lap(NamedTuple):
    """One full run of a profile before it repeats, as pieces in which the rate is linear."""

    #: Where each piece begins, and where the last ends: at infinity if nothing repeats.
    edges: Floats
    #: The even clock at each edge.
    totals: Floats
    #: The rate at each piece's beginning, and its change in a second.
    rates: Floats
    slopes: Floats

    def integral(self, times: ArrayLike) -> Floats:
        """The even clock at these times."""
        laps, piece, into = self._located(times)
        before = laps * self.totals[-1] if self.edges[-1] < np.inf else 0.0
        gained = into * (self.rates[piece] + self.slopes[piece] * into / 2)
        return before + self.totals[piece] + gained

    def rate(self, times: ArrayLike) -> Floats:
        """The rate at these times."""
        _, piece, into = self._located(times)
        return self.rates[piece] + self.slopes[piece] * into

    def _located(self, times: ArrayLike) -> tuple[Any, Any, Any]:
        laps, within = np.divmod(np.asarray(times, float), self.edges[-1])
        piece = np.minimum(self.edges.searchsorted(within, "right"), len(self.rates)) - 1
        return laps, piece, within - self.edges[piece]


class RateProfile(Immutable):
    """An arrival rate as a function of time: a repeating cycle, or a schedule.

    Parameters
    ----------
    times : array_like
        The times in seconds, in ascending order, starting at 0.
    rates : array_like
        The number of events per second at each of the times.
    period : float, optional
        The number of seconds after which the profile repeats. Without it, the last rate holds for
        ever.
    ramps : bool, default False
        Whether the rate changes linearly between the times, instead of in steps. A time may then be
        given twice, for a jump.
    levels : 2-d array_like, optional
        Factors on the rates, which make one cycle busier than another. Each row is one cycle, cut
        into equal parts. A sample begins at a random row and takes the rows in turn. Each column's
        mean must be 1.
    dated : bool, default False
        Whether time 0 is midnight at the start of a Monday in local time, so that every date has a
        place in the cycle.
    time_zone : str, optional
        The zone of that local time, as a name or as an offset such as ``"+01:00"``.

    Raises
    ------
    InputError
        If there are no rates, one is negative or all are 0, or the times are out of order.

    Examples
    --------
    >>> from vcapp.cycles import RateProfile
    >>> profile = RateProfile([0, 60], [0, 10], ramps=True)
    >>> float(profile.at(30)), float(profile.expected(90))
    (5.0, 600.0)
    """

    #: The times in seconds, from 0.
    times: Floats
    #: The number of events per second at each of the times.
    rates: Floats
    #: The number of seconds after which the profile repeats, or None.
    period: float | None
    #: Whether the rate changes linearly between the times.
    ramps: bool
    #: The factors that make one cycle busier than another, or None.
    levels: Floats | None
    #: Whether time 0 is the start of a Monday in local time.
    dated: bool
    #: The zone of that local time, or None.
    time_zone: str | None

    def __init__(
        self,
        times: ArrayLike,
        rates: ArrayLike,
        period: float | None = None,
        *,
        ramps: bool = False,
        levels: ArrayLike | None = None,
        dated: bool = False,
        time_zone: str | None = None,
    ) -> None:
        if time_zone is not None:
            as_zone(time_zone)
        self._set(
            times=_checks.finite_array(times, "times", 1),
            rates=_checks.finite_array(rates, "rates", 1),
            period=None if period is None else _checks.positive(period, "period"),
            ramps=bool(ramps),
            levels=None if levels is None else _checks.finite_array(levels, "levels", 2),
            dated=bool(dated),
            time_zone=time_zone,
        )
        self._check_points()
        self._check_levels()
        if not (self._plain.totals[-1] > 0 and np.isfinite(self._plain.totals[:-1]).all()):
            raise InputError(
                "the schedule has no events, since its rate is 0 throughout: give a positive rate"
                if self._plain.totals[-1] == 0
                else f"the rate {self.rates.max():g} is too high to add up: give lower rates"
            )

    @property
    def name(self) -> str:
        """A description, such as "a weekly cycle" or "a schedule of 10 min"."""
        if self.period:
            return Period(self.period).name
        return "a schedule" + f" of {wording.seconds(self.times[-1])}" * bool(self.times[-1])

    @property
    def end(self) -> float:
        """The time after which no event comes. It is infinite unless a schedule ends at rate 0."""
        lap = self._plain
        if self.period or self.rates[-1]:
            return np.inf
        return float(lap.edges[lap.totals.searchsorted(lap.totals[-1])])

    @property
    def mean(self) -> float:
        """The mean number of events per second in the long run, or up to a finite `end`."""
        length = self.period or self.end
        return float(self._plain.totals[-1] / length if length < np.inf else self.rates[-1])

    def at(self, times: ArrayLike) -> Floats:
        """Evaluate the rate.

        Parameters
        ----------
        times : array_like
            Times in seconds from 0.

        Returns
        -------
        ndarray
            The mean number of events per second at each time.
        """
        return self._plain.rate(_not_negative(times))

    def expected(self, times: ArrayLike) -> Floats:
        """Evaluate the integral of the rate.

        Parameters
        ----------
        times : array_like
            Times in seconds from 0.

        Returns
        -------
        ndarray
            The mean number of events from time 0 up to each time.
        """
        return self._plain.integral(_not_negative(times))

    def to_series(self, step: Any = None) -> pd.Series:
        """Convert the profile to a pandas Series.

        Parameters
        ----------
        step : float, str or Timedelta, optional
            The length of the intervals over which to average the rate, such as ``"1h"``. By default
            the profile's own times and rates are given.

        Returns
        -------
        Series
            Events per second, indexed by Timedeltas.
        """
        times, rates = self.times, self.rates
        if step is not None:
            size = _checks.positive(as_seconds(step, "step"), "step")
            span = self.period or self.times[-1] + size
            count = _checks.whole_number(np.ceil(span / size), "the steps", most=MOST_PIECES)
            edges = np.minimum(np.arange(count + 1) * size, self.period or np.inf)
            times, rates = edges[:-1], np.diff(self.expected(edges)) / np.diff(edges)
        return pd.Series(rates, pd.to_timedelta(times, unit="s").rename("time"), name="rate")

    def changed(self, rate: float = 1.0, time: float = 1.0) -> "RateProfile":
        """Scale the rates and the times.

        Parameters
        ----------
        rate : float, default 1
            The factor on all rates.
        time : float, default 1
            The factor on all times and on the period. Any value but 1 detaches the profile from the
            calendar.

        Returns
        -------
        RateProfile
            A new profile.
        """
        dated = self.dated and time == 1
        return RateProfile(
            self.times * time,
            self.rates * rate,
            self.period and self.period * time,
            ramps=self.ramps,
            levels=self.levels,
            dated=dated,
            time_zone=self.time_zone if dated else None,
        )

    @property
    def _stride(self) -> float:
        """The time between the places in a lap where a sample may begin. It keeps the weekdays."""
        period, cycles = self.period or np.inf, 1 if self.levels is None else len(self.levels)
        return WEEK if self.dated and WEEK % period == cycles * period % WEEK == 0 else period

    @cached_property
    def _plain(self) -> Lap:
        """The profile without its levels."""
        edges = np.append(self.times, self.period or np.inf)
        widths = np.diff(edges)
        rises = np.diff(self.rates, append=self.rates[0 if self.period else -1]) * self.ramps
        kept = widths > 0
        slopes = rises[kept] / widths[kept]
        return lap_of(np.append(edges[:-1][kept], edges[-1]), self.rates[kept], slopes)

    @cached_property
    def _lap(self) -> Lap:
        if self.levels is None or self.period is None:
            return self._plain
        cycles, parts = self.levels.shape
        cuts = np.arange(parts) * (self.period / parts)
        begins = np.union1d(self.times, cuts)
        rates = self.at(begins) * self.levels[:, cuts.searchsorted(begins, "right") - 1]
        edges = np.add.outer(np.arange(cycles) * self.period, begins)
        return lap_of(np.append(edges, cycles * self.period), rates.ravel(), np.zeros(rates.size))

    def _check_points(self) -> None:
        times, rates = self.times, self.rates
        if not len(rates):
            raise InputError("the schedule is empty: give at least one time with its rate")
        if len(times) != len(rates):
            raise InputError(f"there are {len(times):,} times but {len(rates):,} rates")
        if rates.min() < 0:
            raise InputError(
                f"the rate at {times[rates.argmin()]:g} s is negative ({rates.min():g}): give "
                "events a second, from 0"
            )
        if (wrong := np.diff(times) < 0).any():
            raise InputError(
                f"the times are not sorted, since {times[wrong.argmax() + 1]:g} s comes after "
                f"{times[wrong.argmax()]:g} s: put them in increasing order"
            )
        if not self.ramps and (twice := np.diff(times) == 0).any():
            raise InputError(f"the time {times[twice.argmax()]:g} s comes twice: give it one rate")
        if times[0]:
            raise InputError(f"the first time must be 0, not {times[0]:g} s")
        if self.period and times[-1] > self.period:
            raise InputError(
                f"the last time, {times[-1]:g} s, lies beyond the period of {self.period:g} s: "
                "give a longer period"
            )

    def _check_levels(self) -> None:
        if (levels := self.levels) is None:
            return
        if self.ramps or not self.period:
            raise InputError("levels need a period and no ramps: leave them out")
        if not levels.size or levels.min() < 0 or not np.allclose(levels.mean(axis=0), 1):
            raise InputError("levels must not be negative, and each column's mean must be 1")
        if (pieces := len(levels) * (len(self.times) + levels.shape[1])) > 2 * MOST_PIECES:
            raise InputError(f"the rates and levels make {pieces:,} pieces: give fewer levels")

    def __repr__(self) -> str:
        low, high = map(wording.number, (self.rates.min(), self.rates.max()))
        return f"<RateProfile: {self.name}, from {low} to {high} events a second>"


def lap_of(edges: Floats, rates: Floats, slopes: Floats) -> Lap:
    widths = np.diff(edges)
    endless = widths[-1] == np.inf
    widths[-1] = 0 if endless else widths[-1]
    with np.errstate(over="ignore"):
        totals = np.append(0, np.cumsum(widths * (rates + slopes * widths / 2)))
    totals[-1] = np.inf if endless and rates[-1] else totals[-1]
    return Lap(edges, totals, rates, slopes)


def _not_negative(times: ArrayLike) -> Floats:
    checked = _checks.finite_array(times, "times")
    if checked.min(initial=0) < 0:
        raise InputError(f"times must not be negative, not {checked.min():g}")
    return checked
