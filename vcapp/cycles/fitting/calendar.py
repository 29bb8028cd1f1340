"""A trace's events on the local clock, and their counts in the bins of each cycle."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Floats, Ints
from vcapp.cycles.local_time import as_zone, clock_shifts
from vcapp.cycles.periods import DAY, WEEK
from vcapp.errors import InputError
from vcapp.trace.dataset import has_time

#: The slots of a day or of any other period, such as its hours, and the bins of a slot.
SLOTS, BINS_A_SLOT = 24, 12
_MOST_DAYS = 35  # a longer period is not cut into days
_MOST_CELLS = 1 << 21


@dataclass(frozen=True, eq=False)
class Timed:
    """When one trace's events came."""

    #: Each event's time, as `local_seconds` counts it if the trace has dates.
    times: Floats
    gaps: Floats
    #: The date at which the first gap begins.
    start: pd.Timestamp | None

    @classmethod
    def of(cls, trace: xr.Dataset) -> "Timed":
        if "gap" not in trace.data_vars:
            raise InputError(
                "a cycle needs the events' times, but the trace has no time column: name one with "
                "time= (--time), or leave the cycle out"
            )
        gaps = np.asarray(trace["gap"].values, np.float64)
        seconds, zero = clock_of(trace, gaps)
        if zero is None:
            return cls(seconds, gaps, None)
        begins, shifts = clock_shifts(zero, seconds[-1]).T
        local = seconds + shifts[np.maximum(begins.searchsorted(seconds, "right") - 1, 0)]
        return cls(local, gaps, zero + pd.Timedelta(seconds=seconds[0] - gaps[0]))

    @property
    def begin(self) -> float:
        return float(min(self.times[0] - self.gaps[0], self.times.min()))

    @property
    def span(self) -> float:
        return float(self.times.max()) - self.begin

    def cycles(self, period: float) -> float:
        """The number of cycles. The trace may begin and end on either side of a closed time."""
        return (self.span + min(self.gaps.max(), 0.4 * period)) / period

    @property
    def zone(self) -> str | None:
        """The name or the offset of its time zone."""
        if self.start is None or (zone := self.start.tz) is None:
            return None
        named = getattr(zone, "key", None) or getattr(zone, "zone", None)
        return str(named or self.start.isoformat()[-6:])


def clock_of(trace: xr.Dataset, gaps: Floats) -> tuple[Floats, pd.Timestamp | None]:
    """The seconds of each event since some instant, and that instant's date if it is known."""
    summed = np.cumsum(gaps)
    if not has_time(trace):
        return summed, None
    values, zero = trace["time"].values, None
    zone = trace["time"].attrs.get("time_zone") or trace.attrs.get("time_zone")
    if values.dtype.kind in "MOU":
        with suppress(ValueError, TypeError):
            dates = pd.DatetimeIndex(pd.to_datetime(trace["time"].to_pandas(), format="ISO8601"))
            zero = dates[0] if dates.tz or not zone else dates[0].tz_localize("UTC")
            values = np.asarray((dates - dates[0]) / pd.Timedelta(seconds=1))
    elif trace.attrs.get("time_column"):
        zero = pd.Timestamp(trace.attrs["start"]) if "start" in trace.attrs else None
    elif values.dtype.kind not in "iuf" or not 0.5 * summed[-1] <= np.ptp(values) <= 2 * summed[-1]:
        return summed, None  # beside its own gaps, a column of times may have any unit
    if values.dtype.kind not in "iuf" or not (np.diff(values) >= 0).all():
        return summed, None
    if zero is not None and zero.tz is not None and zone:
        zero = zero.tz_convert(as_zone(zone))
    return np.asarray(values, np.float64), zero


class Counted(NamedTuple):
    """Traces cut into cycles, each cycle into parts (its days), and each part into bins."""

    period: float
    #: The events in each bin, and the share of the bin that was watched: (cycles, parts, bins).
    counts: Floats
    watched: Floats
    #: For each trace, the row of its first cycle, and the number of that cycle on its clock.
    rows: Ints
    firsts: Ints

    @classmethod
    def of(cls, traces: Sequence[Timed], period: float) -> "Counted":
        days = period / DAY
        parts = int(days) if days.is_integer() and days <= _MOST_DAYS else 1
        firsts = np.array([each.begin // period for each in traces], np.int64)
        lengths = np.array([each.times.max() // period for each in traces], np.int64) - firsts + 1
        room = _MOST_CELLS // (int(lengths.sum()) * parts * SLOTS)
        if not room:
            raise InputError(
                f"the trace has {lengths.sum():,} cycles of {period:g} s, too many to fit: give a "
                "longer cycle such as '1D', or a shorter trace"
            )
        size = parts * SLOTS * min(BINS_A_SLOT, room)
        tables: list[Any] = []
        for each, first, length in zip(traces, firsts, lengths, strict=True):
            places = (np.append(each.begin, each.times) - first * period) * (size / period)
            cells = np.arange(length * size)
            counts = np.bincount(places[1:].astype(np.int64).clip(0, cells[-1]), None, len(cells))
            watched = np.clip(places.max() - cells, 0, 1) - np.clip(places[0] - cells, 0, 1)
            tables.append([counts, np.where(counts > 0, np.maximum(watched, 0.1), watched)])
        counts, watched = np.concatenate(tables, axis=1).reshape(2, lengths.sum(), parts, -1)
        _open_on_time(counts, size // parts // SLOTS)
        return cls(period, counts, watched, np.cumsum(lengths) - lengths, firsts)

    def by_slot(self) -> tuple[Floats, Floats]:
        """The counts and the watched shares in slots, as (cycles, slots)."""
        shape = len(self.counts), self.counts.shape[1] * SLOTS, -1
        return self.counts.reshape(shape).sum(axis=2), self.watched.reshape(shape).mean(axis=2)

    @property
    def weekend(self) -> np.ndarray:
        """Which parts are a week's two quietest days in a row."""
        totals = self.counts.sum(axis=(0, 2)) / np.maximum(self.watched.sum(axis=(0, 2)), 1e-9)
        first = (totals + np.roll(totals, -1)).argmin()
        return ((np.arange(len(totals)) - first) % 7 < 2) & (self.period == WEEK)


def _open_on_time(counts: Floats, bins: int) -> None:
    """Move the few events just before a closed slot ends to the next bin, in place.

    Spreading a coarse clock makes events early by up to a tick, and that must not open the slot.
    """
    rows = counts.reshape(len(counts), -1)
    totals = rows.sum(axis=0)
    slots, following = totals.reshape(-1, bins), np.roll(totals, -1)[bins - 1 :: bins]
    early = (slots[:, :-1].sum(axis=1) == 0) & (3 * slots[:, -1] < following) & (bins > 3)
    cells = np.flatnonzero(np.tile(early, len(rows))[:-1]) * bins + bins - 1
    flat = counts.reshape(-1)
    flat[cells + 1] += flat[cells]
    flat[cells] = 0
