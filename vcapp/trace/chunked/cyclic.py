"""Times that lack the year or the day, followed from one partition to the next.

A partition alone cannot tell how many New Years or midnights came before it. One pass finds its
first and last time. From those comes its shift, and it then gets its times as a further column.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.delayed import delayed

from vcapp._scheduling import compute
from vcapp.trace.chunked.schema import WHOLE_TIME, Reading
from vcapp.trace.parsing import dates
from vcapp.trace.parsing.table import Opener, Table

_DAY = pd.Timedelta(days=1)


class _Ends(NamedTuple):
    """A partition's times as it reads them alone: dates, or the time since its first midnight."""

    first: Any
    last: Any
    #: How many steps go forward and backward.
    up: int
    down: int
    #: Its earliest year, and those with a 29 February.
    earliest: int = 0
    leap: tuple[int, ...] = ()


def followed(reading: Reading, partitions: Sequence[Any]) -> list[Any] | None:
    """The partitions with their `WHOLE_TIME`, or None if their order does not tell it."""
    if "day label" in reading.splits.get(reading.clock or "", ()):
        return None
    find = delayed(partial(_ends, reading))
    found = compute([find(partition) for partition in partitions], "reading")
    ends = [each for each in found if each]
    shifts = _days(ends) if isinstance(ends[0].first, pd.Timedelta) else _years(ends)
    if shifts is None:
        return None
    own = iter(shifts)
    return [
        delayed(partial(partial, _shifted, reading, next(own) if each else 0))(partition)
        for each, partition in zip(found, partitions, strict=True)
    ]


def _times(reading: Reading, table: Table) -> tuple[pd.Series | None, tuple[str, ...]]:
    """The local times of the rows that have one, and the doubts about them."""
    clock = replace(reading, time_zone=None).read_clock(table) if len(table) else None
    if clock is None:
        return None, ()
    ticks = clock.ticks * int(clock.tick * 10**9)
    times = pd.Series(
        ticks.view("M8[ns]" if clock.epoch else "m8[ns]"), np.flatnonzero(clock.known)
    )
    return times, (clock.doubt,) if clock.doubt and not reading.time_zone else ()


def _ends(reading: Reading, opener: Opener) -> _Ends | None:
    if (times := _times(reading, opener())[0]) is None:
        return None
    steps = np.diff(pd.Index(times).asi8)
    ends = _Ends(times.iloc[0], times.iloc[-1], int((steps > 0).sum()), int((steps < 0).sum()))
    if times.dtype.kind == "m":
        return ends
    leap = times[dates.is_leap_day(times)].dt.year.unique()
    return ends._replace(earliest=times.min().year, leap=tuple(leap.tolist()))


def _days(ends: list[_Ends]) -> list[int]:
    """The midnights before each partition."""
    steps = (a.last.days + (b.first - a.last % _DAY < -_DAY / 2) for a, b in pairwise(ends))
    return list(np.cumsum([0, *steps]).tolist())


def _years(ends: list[_Ends]) -> list[int] | None:
    """The years to add to each partition's own. None where one of them would be a guess."""
    way = dates.direction(sum(each.up for each in ends), sum(each.down for each in ends))
    borders = [(a.last, b.first) for a, b in pairwise(ends)]
    year = dates.LEAP_YEAR
    days = np.array([(b.replace(year=year) - a.replace(year=year)) / _DAY for a, b in borders])
    steps = dates.new_years(days, way)
    if not way or ((steps != 0) != (np.abs(days) >= 183)).any():
        return None
    shifts = np.cumsum([0, *(steps + np.array([a.year - b.year for a, b in borders], int))])
    shifts -= min(each.earliest + shift for each, shift in zip(ends, shifts, strict=True))
    leap = [own + shift for each, shift in zip(ends, shifts, strict=True) for own in each.leap]
    return list((shifts + dates.first_year(leap)).tolist())


def _shifted(reading: Reading, shift: int, opener: Opener) -> Table:
    table = opener()
    times, doubts = _times(reading, table)
    if times is None:
        return table
    times = times + shift * _DAY if times.dtype.kind == "m" else dates.years_later(times, shift)
    columns = {**table.columns, WHOLE_TIME: times.reindex(range(len(table)))}
    return replace(table, columns=columns, doubts=(*table.doubts, *doubts))
