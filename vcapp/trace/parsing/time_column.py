"""Finding the time column, and turning its times into gaps and later times into durations."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.trace.parsing import names
from vcapp.trace.parsing.columns import (
    ENOUGH_ROWS,
    Column,
    Unusable,
    as_numbers,
    holds_durations,
    is_counter,
)
from vcapp.trace.parsing.date_parts import is_numbered, split_times
from vcapp.trace.parsing.dates import (
    holds_dates,
    holds_days,
    holds_months,
    is_unusual,
    parse_months,
    parse_times_of_day,
)
from vcapp.trace.parsing.table import Table
from vcapp.trace.parsing.timestamps import Clock, clock_columns, epoch_unit, read_clock
from vcapp.trace.regular import step_with_holes

#: Begins the name of the variable that a later time becomes.
UNTIL = "until_"
_JUDGED = 2000


@dataclass(frozen=True)
class Timeline:
    """The rows that have a time, in the order of their times."""

    #: Their numbers in the table, or None if that is all of them, unmoved.
    rows: Ints | None
    #: Seconds since the first.
    time: Floats
    #: Seconds between neighbours: one fewer. NaN where an event with no time came between.
    gaps: Floats
    #: How many rows are earlier than the row above them.
    out_of_order: int
    #: The seconds between the readings of a regular series, or None for other times.
    step: float | None
    #: Whether no reading is absent: the times are evenly spaced, up to their rounding.
    even: bool


def timeline(clock: Clock) -> Timeline:
    """Order the rows by their times, keeping the order of ties."""
    ticks = clock.ticks
    rows = None if clock.known.all() else np.flatnonzero(clock.known)
    steps = np.diff(ticks)
    out_of_order = int(np.count_nonzero(steps < 0))
    if out_of_order:
        newest_first = not (steps > 0).any()
        order = np.arange(len(ticks))[::-1] if newest_first else np.argsort(ticks, kind="stable")
        ticks, rows = ticks[order], order if rows is None else rows[order]
        steps = np.diff(ticks)
    broken = None if rows is None or out_of_order else np.diff(rows) > 1
    kept = slice(None) if broken is None else ~broken
    even = _even(steps[kept], ticks)
    gaps = clock.seconds(steps)
    step = _mean(gaps[kept]) if even else step_with_holes(gaps)
    if broken is not None:
        gaps[broken] = np.nan
    return Timeline(rows, clock.seconds(ticks - ticks[0]), gaps, out_of_order, step, even)


def _mean(gaps: Floats) -> float:
    """With no rounding error where all are equal."""
    return float(gaps[0] + (gaps - gaps[0]).mean())


def _even(steps: np.ndarray, ticks: np.ndarray) -> bool:
    if len(steps) < 2:
        return False
    low, high = steps.min(), steps.max()
    if steps.dtype.kind == "f":
        return bool(low > 0 and high - low <= 8 * np.spacing(np.abs(ticks[[0, -1]]).max()))
    if low == high or not low > 0.9 * high:
        return bool(0 < low == high)
    # Frames at 30 a second, written in milliseconds, are 33 or 34 apart and never drift.
    place = np.gcd.reduce(steps)
    drift = np.cumsum(steps - steps.mean())
    return bool(len(steps) >= ENOUGH_ROWS and high - low == place and np.ptp(drift) <= 2 * place)


def find_time(table: Table, wanted: Collection[str] = (), guess: bool = True) -> str | None:
    """The column that most surely holds the events' times, if any does.

    Dates come first, then numbers that both name and values show to be times. If ``guess``, the
    last resort is a column that rises as arrival times do, and is not ``wanted`` as a variable.
    Of several times, that of arrival is preferred to that of an end.
    """
    ranked: list[tuple[int, int, int, str]] = []
    leading = True
    splits, taken = split_times(table), set[str]()
    for name, parts in splits.items():
        column = table.columns[name]
        if is_numbered(table, parts):
            if guess or len(parts) > 3:
                ranked.append((1 if len(parts) > 4 else 3, 4, 0, name))
        elif "clock" in parts and holds_dates(column):
            continue  # it is ranked among the dates
        elif not names.suggests_duration(name) and (len(parts) > 1 or _rises(column)):
            ranked.append((2, 4 + names.arrival_rank(name), 0, name))
        else:
            continue
        taken.update(parts.values())
    for position, (name, column) in enumerate(table.columns.items()):
        if name in taken:
            continue
        rank = names.arrival_rank(name), position, name
        if holds_dates(column):
            some = column.iloc[:: 1 + len(column) // 1000]
            lengths = holds_durations(name, column) and not some.is_monotonic_increasing
            if not lengths and (len(column) < 3 or some.nunique() > 1):
                unusual = is_unusual(str(column.iloc[0]))  # a count from 1970 is surer
                ranked.append((3 if holds_days(column) else 2 if unusual else 0, *rank))
            continue
        if guess and name not in wanted and _is_monthly(column):
            ranked.append((3, *rank))
            continue
        values = _numbers(column) if names.suggests_time(name) or guess else None
        if values is None or len(values) < 2:
            continue
        if _is_named_time(name, values):
            ranked.append((1 if names.means_time(name) else 2, *rank))
        elif is_counter(name, values):
            continue
        elif guess and name not in wanted and _is_unnamed_time(name, values, leading):
            ranked.append((4, 0, position, name))
        leading = False
    return min(ranked)[-1] if ranked else None


def is_later_time(table: Table, name: str, clock: str, unit: str | None) -> bool:
    """Whether a column has a time after the event's, such as its end, judged by the first rows."""
    column, splits = table.columns[name], split_times(table)
    named = names.means_later_time(name)
    if any(name in parts.values() and name != finest for finest, parts in splits.items()):
        return False
    hinted = named or names.is_unnamed(name) or names.suggests_time(name)
    if not (hinted or name in splits or holds_dates(column)):
        return False
    both = column.notna().to_numpy() & table.columns[clock].notna().to_numpy()
    rows = slice(_JUDGED) if both[:_JUDGED].all() else np.flatnonzero(both)[:_JUDGED]
    head = replace(table, spelling=None, splits=splits)
    needed = {*clock_columns(table, clock), *clock_columns(table, name)}
    head = replace(head, columns={n: table.columns[n].iloc[rows] for n in needed})
    if not (name in splits or holds_dates(column)) or holds_durations(name, column):
        values = _numbers(head.columns[name])
        if values is None or not len(values) or names.suggests_identifier(name):
            return False
        dated = epoch_unit(*[values.max()] * 2) and (
            names.is_unnamed(name) or names.suggests_time(name)
        )
        if not (named or dated):
            return False
    try:
        lengths = time_until(head, name, clock, unit).present
    except InputError:
        return False
    return bool(len(lengths) and lengths.any() and np.mean(lengths >= 0) >= 0.95)


def time_until(table: Table, name: str, clock: str, unit: str | None) -> Column:
    """The seconds from each event to the time in column ``name``, where 0 and -1 mean none."""
    column, start = table.columns[name], read_clock(table, clock, unit)
    values = None if name in split_times(table) or holds_dates(column) else _numbers(column)
    own_unit = None
    if values is not None and len(values):
        own_unit = epoch_unit(*[values.max()] * 2)
        if bool(own_unit) != bool(start.epoch) or (start.unit == "date" and not own_unit):
            raise Unusable(
                f"column {name!r} and the time {clock!r} do not count from the same start"
            )
        own_unit = own_unit or names.unit_in(name) or start.unit
    end = read_clock(table, name, own_unit)
    if own_unit is None and (start.zone is None) != (end.zone is None):
        raise Unusable(f"only one of the times {clock!r} and {name!r} has a zone")
    known = start.known & end.known
    first, last = start.ticks[known[start.known]], end.ticks[known[end.known]]
    tick = min(start.tick, end.tick)
    scales = [each.tick / tick for each in (start, end)]
    largest = max(
        float(np.abs(t).max(initial=0)) * s for t, s in zip((first, last), scales, strict=True)
    )
    exact = all(scale.denominator == 1 for scale in scales) and largest < 2**62
    before, after = (int(scale) if exact else float(scale) for scale in scales)
    ticks = last * after - first * before
    seconds = ticks if tick == 1 else ticks * float(tick.numerator) / float(tick.denominator)
    days = [set(clock_columns(table, each)) - {each} for each in (clock, name)]
    if own_unit is None and days[0] >= days[1] and (days[1] or not end.epoch):
        seconds = seconds % 86400  # a clock with no date of its own may have passed midnight
    lengths = np.zeros(len(table), seconds.dtype)
    lengths[known] = seconds
    if own_unit:
        known[np.flatnonzero(known)[(last <= 0) & (seconds < 0)]] = False
    note = f"Column {name!r} became {UNTIL + name!r}, the seconds from the event to that time."
    return Column(lengths, None if known.all() else ~known, note)


def _is_monthly(column: pd.Series) -> bool:
    """Whether each row has a month of its own. Months that rows share are labels."""
    if not holds_months(column):
        return False
    text = column.dropna().astype(str).str.strip()
    months = parse_months(text[text != ""])
    return len(months) > 2 and months.is_unique and not months.hasnans


def _rises(clocks: pd.Series) -> bool:
    """Whether text such as "8:05" is the time of day, rather than minutes and seconds."""
    text = clocks.iloc[:1000].dropna().astype(str).str.strip()
    return _mostly_ordered(parse_times_of_day(text).dropna().dt.total_seconds().to_numpy())


def never_falls(values: np.ndarray) -> bool:
    """Whether numbers rise from start to end, over more rows than chance would explain."""
    head = values[:64]
    if len(values) < ENOUGH_ROWS or (head[1:] < head[:-1]).any() or values[0] == values[-1]:
        return False
    rises = np.count_nonzero(values[1:] > values[:-1])
    return bool(rises >= ENOUGH_ROWS // 2 and (values[1:] >= values[:-1]).all())


def _numbers(column: pd.Series) -> np.ndarray | None:
    """The numbers in a column, or None if it is not mostly numbers."""
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    elif column.dtype.kind == "O":
        if as_numbers(column.iloc[:50]).notna().mean() < 0.5:
            return None
        column = as_numbers(column)
    if column.dtype.kind not in "iuf":
        return None
    return np.asarray(column.dropna() if column.hasnans else column)


def _is_named_time(name: str, values: np.ndarray) -> bool:
    if not names.suggests_time(name):
        return False
    low, high = values.min(), values.max()
    if low == high:
        return False
    if names.means_instant(name) or epoch_unit(low, high):
        return True
    if not names.means_time(name) or name == "T":  # which may be a temperature
        return _mostly_ordered(values)
    # A bare "time" may be how long each event took. Durations are skewed; arrivals are spread.
    return (
        bool((values[1:] >= values[:-1]).all())
        or _mostly_ordered(values)
        or (len(values) >= ENOUGH_ROWS and _spread_evenly(np.sort(values)))
    )


def _is_unnamed_time(name: str, values: np.ndarray, leading: bool) -> bool:
    if len(values) < 3 or names.suggests_amount(name) or names.suggests_identifier(name):
        return False
    if epoch_unit(values[0], values[0]) and epoch_unit(values.min(), values.max()):
        return bool((values[1:] >= values[:-1]).all()) or _mostly_ordered(values)
    if not (leading or names.is_unnamed(name)) or not _mostly_ordered(values, 0.05, rising=True):
        return False
    return _spread_evenly(values if never_falls(values) else np.sort(values))


def _mostly_ordered(values: np.ndarray, strays: float = 0.2, rising: bool = False) -> bool:
    """Whether nearly all steps go one way, and carry the values across their whole range."""
    up = int(np.count_nonzero(values[1:] > values[:-1]))
    down = int(np.count_nonzero(values[1:] < values[:-1]))
    if up + down < ENOUGH_ROWS // 2 or (down if rising else min(up, down)) > strays * (up + down):
        return False
    edge = max(1, len(values) // 20)
    travel = abs(np.median(values[-edge:]) - np.median(values[:edge]))
    return bool(travel > 0.2 * (float(values.max()) - float(values.min())))


def _spread_evenly(ordered: np.ndarray) -> bool:
    """Whether sorted values lack the long upper tail that a sample of measurements has."""
    top = ordered[-1 - max(1, len(ordered) // 20)]
    return bool(ordered[-1] - top <= (0.2 + 5 / len(ordered)) * (ordered[-1] - ordered[0]))
