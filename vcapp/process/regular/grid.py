"""The times of a regular series' rows, and the attributes that its samples carry.

A step of whole days follows the local clock, and one of whole months the calendar.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._display import wording
from vcapp._typing import Floats, Ints
from vcapp.cycles.periods import DAY, YEAR, Period
from vcapp.errors import InputError
from vcapp.models.timing import as_seconds, dates_after

MONTH = YEAR / 12

_SLACK = 0.1  # of a step: how far a row may be from its place
_SLACK_OF_MONTHS = 0.15


@dataclass(frozen=True)
class TimeGrid:
    """Rows 0, 1, ... at a fixed step."""

    #: In seconds, with `MONTH` for a month of the calendar. None if rows are only counted.
    step: float | None = None
    #: Row 0's date, or else its time in seconds or, with no step, its number.
    start: pd.Timestamp | float = 0.0
    #: The attributes of each variable, such as its units, and those of the whole under "".
    attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def every(cls, step: Any) -> "TimeGrid":
        """The grid of a step that the user gives."""
        if not (seconds := as_seconds(step, "step")):
            raise InputError(f"step must be a positive length of time, not {step!r}")
        return cls(seconds)

    def checked(self, variables: Collection[str]) -> "TimeGrid":
        """Itself, if a model of these variables can have it."""
        for name in {"gap", "time"}.intersection(variables) if self.step else ():
            raise InputError(
                f"the step gives a regular series its times, so it cannot have the variable "
                f"{name!r}: rename that, or leave out the step"
            )
        return self

    @property
    def is_dated(self) -> bool:
        """Whether the rows have dates."""
        return isinstance(self.start, pd.Timestamp)

    @property
    def months(self) -> int:
        """The months in a step, or 0 if it is no whole number of them."""
        return int(self.step // MONTH) if self.step and self.step % MONTH == 0 else 0

    def starting(self, start: pd.Timestamp | float) -> "TimeGrid":
        """The same step from another start."""
        return replace(self, start=start)

    def steps_in(self, seconds: float) -> int | None:
        """The number of rows that fall within this length of time."""
        slack = _SLACK_OF_MONTHS if self.months else 1e-9
        return int(np.ceil(seconds / self.step - slack)) if self.step else None

    def in_words(self) -> str:
        """The step, such as "60 min"."""
        if self.months:
            return wording.counted(self.months, "month")
        return wording.seconds(self.step or 1.0)

    def places(self, seconds: Floats) -> tuple[Ints, np.ndarray]:
        """The nearest number of steps to each length of time, and whether that is too far off."""
        ratios = seconds / (self.step or 1.0)
        places = np.rint(ratios).astype(np.int64)
        return places, np.abs(ratios - places) > (_SLACK_OF_MONTHS if self.months else _SLACK)

    def dates(self, rows: Ints) -> pd.DatetimeIndex:
        """The dates of these rows, in the zone of the first."""
        assert isinstance(self.start, pd.Timestamp) and self.step
        zone, by_clock = self.start.tz, self.months or self.step % DAY == 0
        start = self.start.tz_localize(None) if by_clock else self.start
        if not self.months:
            dates = pd.DatetimeIndex(dates_after(start, np.multiply(rows, self.step)))
        else:
            dates_after(
                start, np.multiply(rows[-1:] + 1, self.step)
            )  # which refuses dates beyond 2262
            months = np.datetime64(start, "M") + rows * self.months
            first, last = months.astype("M8[D]"), (months + 1).astype("M8[D]") - 1
            days = last if start.is_month_end else np.minimum(first + start.day - 1, last)
            dates = pd.DatetimeIndex(days.astype("M8[ns]")) + (start - start.normalize())
        if zone is None:
            return dates
        if by_clock:
            return dates.tz_localize(zone, np.ones(len(dates), bool), "shift_forward")
        return dates.tz_localize("UTC").tz_convert(zone)

    def phases(self, periods: Collection[Period], rows: Ints) -> list[Floats]:
        """How far into each period these rows are, from 0 to below 1."""
        step, start = self.step or 1.0, self.start
        if isinstance(start, pd.Timestamp):
            with suppress(InputError):  # beyond the last date, the clock runs evenly
                if not self.months:
                    dates = self.dates(rows)
                    return [period.phase(dates, step) for period in periods]
            month = start.year * 12 + start.month - 0.5
            firsts = [
                month * MONTH / p.length(step) if self.months else p.phase([start], step)[0]
                for p in periods
            ]
        else:
            firsts = [start / period.length(step) for period in periods]
        pairs = zip(periods, firsts, strict=True)
        return [(first % 1 + rows * (step / period.length(step))) % 1 for period, first in pairs]

    def times(self, rows: Ints) -> np.ndarray:
        """The values of the coordinate ``time``. Dates that have a zone are in UTC."""
        if not isinstance(self.start, pd.Timestamp):
            return np.asarray(self.start + rows * (self.step or 1.0))
        dates = self.dates(rows)
        return np.asarray(dates if dates.tz is None else dates.tz_convert(None))

    def timed(self, sample: xr.Dataset, first: int) -> xr.Dataset:
        """A sample, lazy or not, with the times of the rows from ``first`` on."""
        end = first + sample.sizes["event"]
        if chunks := sample.chunksizes.get("event"):
            import dask.array

            rows = dask.array.arange(first, end, chunks=(chunks,))
            times = rows.map_blocks(self.times, meta=self.times(np.arange(0)))
        else:
            times = self.times(np.arange(first, end))
        return sample.assign_coords(time=xr.Variable("event", times, self.time_attrs))

    @property
    def time_attrs(self) -> dict[str, str]:
        """The attributes of the coordinate ``time``."""
        zone = self.start.tz if isinstance(self.start, pd.Timestamp) else None
        return {} if zone is None else {"time_zone": str(zone)}

    def described(self, sample: xr.Dataset) -> xr.Dataset:
        """A new sample, given the attributes in place."""
        for name, attrs in self.attrs.items():
            if not name or name in sample.data_vars:
                (sample.variables[name] if name else sample).attrs.update(attrs)
        return sample


def step_of(gaps: Floats) -> float:
    """The shortest of some times between dates, as a whole number of months if they all are."""
    least = float(gaps.min())
    months = round(least / MONTH)
    in_months = np.abs(gaps / MONTH - np.rint(gaps / MONTH)).max() < _SLACK_OF_MONTHS
    if months and in_months and (np.ptp(gaps) or least % (7 * DAY)):
        return months * MONTH
    days = round(least / DAY)
    return days * DAY if days and abs(least - days * DAY) == 3600 and np.ptp(gaps) else least
