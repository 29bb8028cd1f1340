"""The argument ``cycle=``, and where in a period a local date lies.

A period of fixed length is counted from Monday, 1 January 2001, at midnight. So a day begins at
midnight, and a week on Monday. A year is the calendar's.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from vcapp._display import wording
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.models.timing import as_seconds

HOUR, DAY, WEEK, YEAR = 3600.0, 86_400.0, 604_800.0, 31_556_952.0

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_FIRST_MONDAY = pd.Timestamp("2001-01-01")
_NAMED = {HOUR: ("hourly", "1h"), DAY: ("daily", "1D"), WEEK: ("weekly", "1W")}
_NAMED[YEAR] = ("yearly", "1Y")
_A_YEAR = re.compile(r"1? ?(y|year)|yearly", re.IGNORECASE)


@dataclass(frozen=True)
class Period:
    """The length of a cycle, either in seconds or as a number of steps of a regular series.

    Examples
    --------
    >>> import vcapp
    >>> period = vcapp.cycles.find_cycle(vcapp.cycles.demo_weeks(4)).period
    >>> period.name, period.seconds, str(period)
    ('a weekly cycle', 604800.0, '1W')
    """

    #: The length in seconds, or None. A year counts as 365.2425 days.
    seconds: float | None = None
    #: The length in steps, or None.
    steps: float | None = None

    def length(self, step: float = 1.0) -> float:
        """The seconds that it lasts, if a step takes ``step`` seconds."""
        return self.seconds or (self.steps or 0.0) * step

    def phase(self, dates: Any, step: float = 1.0) -> Floats:
        """How far into the period each date is, from 0 to below 1, on the local clock."""
        if self.seconds == YEAR:
            local = _local(dates)
            days = local.day_of_year - 1 + (local - local.normalize()) / pd.Timedelta(days=1)
            return np.asarray(days / (365 + local.is_leap_year), float)
        return local_seconds(dates) % self.length(step) / self.length(step)

    @property
    def name(self) -> str:
        """A description, such as "a weekly cycle" or "a cycle of 15 min"."""
        if self.seconds in _NAMED:
            return f"a{'n' * (self.seconds == HOUR)} {_NAMED[self.seconds][0]} cycle"
        length = wording.seconds(self.seconds) if self.seconds else f"{self.steps:g} steps"
        return f"a cycle of {length}"

    def __str__(self) -> str:
        """Text that `as_period` reads back."""
        if self.seconds is None:
            return f"{self.steps:.15g}"
        if self.seconds in _NAMED:
            return _NAMED[self.seconds][1]
        for unit, size in ("D", DAY), ("h", HOUR), ("min", 60):
            if self.seconds % size == 0:
                return f"{self.seconds / size:.0f}{unit}"
        return f"{np.format_float_positional(self.seconds, 9, trim='-')}s"


def as_periods(cycle: Any) -> tuple[Period, ...] | Literal["auto"]:
    """The argument ``cycle=``: None, "auto", what `as_period` takes, or a list of those.

    Text may list several, with commas between them. None gives no period.
    """
    if isinstance(cycle, str):
        cycle = [part.strip() for part in cycle.split(",")]
    given = [] if cycle is None else cycle if isinstance(cycle, list | tuple) else [cycle]
    if any(isinstance(each, str) and each == "auto" for each in given):
        if len(given) > 1:
            raise InputError(f"cycle is either 'auto' or a list of periods, not {given!r}")
        return "auto"
    return tuple(dict.fromkeys(map(as_period, given)))


def as_period(cycle: Any) -> Period:
    """A Timedelta or its text, "1Y", or a number of steps."""
    if isinstance(cycle, Period):
        return cycle
    value = cycle
    if isinstance(cycle, str):
        if _A_YEAR.fullmatch(cycle):
            return Period(YEAR)
        for seconds, (word, _) in _NAMED.items():
            if cycle == word:
                return Period(seconds)
        with suppress(ValueError):
            value = float(cycle)
    with suppress(InputError):
        if length := as_seconds(value, "cycle"):
            counted = isinstance(value, Real) and not isinstance(value, np.timedelta64)
            return Period(steps=length) if counted else Period(length)
    raise InputError(
        "cycle must be a positive length of time such as '1h', '1D', '1W' or '1Y', a number of "
        f"steps, or 'auto', not {cycle!r:.60}"
    )


def local_seconds(dates: Any) -> Floats:
    """What the local clock shows at each date, as seconds since a Monday's midnight."""
    return np.asarray((_local(dates) - _FIRST_MONDAY) / pd.Timedelta(seconds=1), float)


def _local(dates: Any) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates).tz_localize(None)


def time_axis(span: float, dated: bool) -> tuple[dict[float, str], str]:
    """The ticks of an axis over ``span`` seconds of a cycle, and its label."""
    if dated and span == WEEK:
        return {day * DAY: name for day, name in enumerate(WEEKDAYS)}, "local time"
    if dated and span == DAY:
        return {hour * HOUR: f"{hour:02}:00" for hour in range(0, 25, 3)}, "local time"
    units = ("days", DAY), ("hours", HOUR), ("minutes", 60.0), ("seconds", 1.0)
    name, size = next((unit for unit in units if span >= 3 * unit[1]), units[-1])
    power = 10 ** np.floor(np.log10(span / size / 8))
    step = next(power * digit for digit in (1, 2, 5, 10) if span / size <= 8 * power * digit)
    return {tick * size: f"{tick:g}" for tick in np.arange(0, span / size * 1.0001, step)}, name


def rate_unit(highest: float) -> tuple[str, float]:
    """A unit in which this many events a second are easy to read, and its seconds."""
    units = ("a second", 1.0), ("a minute", 60.0), ("an hour", HOUR), ("a day", DAY)
    name, size = next((unit for unit in units if highest * unit[1] >= 3), units[-1])
    return f"events {name}", size
