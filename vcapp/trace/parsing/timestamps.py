"""Reading a column as times, without losing a digit of the gaps.

Times are held as whole ticks wherever possible: nanoseconds for dates, the last decimal place for
numbers. A gap is then an exact difference and one rounded division, so gaps that are equal on paper
are equal as floats, however large the times are.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.trace.parsing import date_parts, dates
from vcapp.trace.parsing.names import customary_unit, unit_in
from vcapp.trace.parsing.table import MISSING_WORDS, Parts, Table

#: Each unit's name, and its length in seconds.
UNITS = {
    "ns": ("nanoseconds", Fraction(1, 10**9)),
    "100ns": ("ticks of 100 ns", Fraction(1, 10**7)),
    "us": ("microseconds", Fraction(1, 10**6)),
    "ms": ("milliseconds", Fraction(1, 10**3)),
    "s": ("seconds", Fraction(1)),
    "min": ("minutes", Fraction(60)),
    "h": ("hours", Fraction(3600)),
    "d": ("days", Fraction(86400)),
}
_UNIX_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103
_WINDOWS_SECONDS = (1.22e10, 1.58e10)  # the same years, counted from 1601
#: The ways to count recent dates: a unit, the year it starts from, and the range in seconds.
_EPOCHS = (
    ("100ns", "the year 1", (6.34e10, 6.44e10)),  # .NET, from 2010 to 2041
    *((unit, "1970", _UNIX_SECONDS) for unit in ("s", "ms", "us", "ns")),
    ("100ns", "1601", _WINDOWS_SECONDS),  # Windows' FILETIME
    ("us", "1601", _WINDOWS_SECONDS),  # Chrome
    ("100ns", "1970", _UNIX_SECONDS),
)
_YEARS = {"1970": 1970, "1601": 1601, "the year 1": 1}
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S", 17: "%Y%m%d%H%M%S%f"}
_LONGEST_LIKELY = 1e9  # seconds: a trace of more than 30 years is likelier to have a finer unit
_SERIAL_DAYS = (36526, 54789)  # the years 2000 to 2049, as a spreadsheet counts
_PART = 1 << 13


@dataclass(frozen=True)
class Clock:
    """The times in one column."""

    name: str
    #: One value for each row that has a time: int64 if they are exact, else float64.
    ticks: np.ndarray
    #: The length of a tick in seconds.
    tick: Fraction
    #: Which rows have a time.
    known: NDArray[np.bool_]
    #: "date", or a key of `UNITS`.
    unit: str
    #: How the column was read, for the user: "milliseconds since 1970".
    reading: str
    #: A guess that the user should be warned of.
    doubt: str = ""
    #: The date of tick 0, if the times are dates. It is in UTC if there is a ``zone``.
    epoch: datetime | None = None
    zone: tzinfo | None = None

    @property
    def first(self) -> Fraction:
        """The earliest time, in seconds."""
        return Fraction(self.ticks.min().item()) * self.tick

    def dating(self, first: Fraction) -> dict[str, str]:
        """The attributes ``start`` and ``time_zone`` of a trace from ``first`` seconds on."""
        if self.epoch is None:
            return {}
        with suppress(OverflowError):
            start = self.epoch + timedelta(microseconds=int(first * 10**6))
            if self.zone is None:
                return {"start": start.isoformat()}
            named = getattr(self.zone, "key", None) or getattr(self.zone, "zone", None)
            local = start.replace(tzinfo=UTC).astimezone(self.zone)
            return {"start": local.isoformat()} | ({"time_zone": named} if named else {})
        return {}

    def seconds(self, ticks: np.ndarray) -> Floats:
        """Differences of ticks in seconds. They take the place of ``ticks`` in memory."""
        seconds = ticks.view(np.float64)
        for start in range(0, len(ticks), _PART):
            part = ticks[start : start + _PART] * float(self.tick.numerator)
            seconds[start : start + _PART] = part / float(self.tick.denominator)
        return seconds


def read_clock(table: Table, name: str, unit: str | None = None) -> Clock:
    """The column ``name`` as times. ``unit`` is that of numbers; None lets name and size decide."""
    column, doubt, parts = table.columns[name], "", _parts(table, name)
    if parts and (unit is None or "clock" in parts):
        column, doubt = date_parts.joined(table, parts)
    known = column.notna().to_numpy()
    if column.dtype.kind == "O":
        known = known & ~column.isin(MISSING_WORDS).to_numpy()
    if not known.any():
        raise InputError(f"the time column {name!r} is empty: choose another with time= (--time)")
    column = column if known.all() else column[known]
    if column.dtype.kind == "O":  # only now, as one NaN would round whole numbers to floats
        column = column.astype(object).infer_objects()
    if column.dtype.kind == "O":
        column, doubt = _parse_text(column.astype(str).str.strip(), table, name, known)
    elif column.dtype.kind in "iu" and unit is None:
        column = _compact_dates(column, name)
    # ``column.dt`` would tie the column into a cycle, which keeps it in memory until a collection.
    if column.dtype.kind == "M" and getattr(column.dtype, "tz", None) is None:
        if table.time_zone is None:
            doubt = doubt or dates.clock_change_doubt(column, name)
        else:
            column, twice = dates.in_zone(column, table.time_zone, name)
            doubt = doubt or twice
    if column.dtype.kind in "mM":
        index = pd.Index(column)
        ticks, tick = index.asi8, UNITS[index.unit][1]
        if column.dtype.kind == "m":
            return Clock(name, ticks, tick, known, "date", "clock times", doubt)
        zone = index.tz and _zone(table, name, index.tz)
        reading = "dates with no year" if is_cyclic(table, name) else "dates"
        return Clock(name, ticks, tick, known, "date", reading, doubt, datetime(1970, 1, 1), zone)
    if column.dtype.kind not in "iuf":
        raise InputError(
            f"column {name!r} holds {column.dtype} values, which are not times: choose another "
            "with time= (--time)"
        )
    return _number_clock(column, table, name, known, unit)


def _zone(table: Table, name: str, own: tzinfo) -> tzinfo:
    """The local zone of instants: the one that the user names, or else that of their spelling."""
    if table.time_zone is not None:
        return dates.zone_named(table.time_zone)
    spelled = next(filter(None, table.first_cells.get(name, ())), None) or _example(table, name)
    return (dates.offset_in(spelled) or own) if str(own) == "UTC" else own


def clock_columns(table: Table, name: str) -> tuple[str, ...]:
    """All the columns that `read_clock` takes the times ``name`` from."""
    return tuple(_parts(table, name).values()) or (name,)


def is_cyclic(table: Table, name: str) -> bool:
    """Whether the times lack the day or the year, which the order of the rows then has to tell."""
    if parts := _parts(table, name):
        return date_parts.lacks_year(table, parts)
    example = _example(table, name)
    return ":" in example and dates.lacks_year(example)


def _parts(table: Table, name: str) -> Parts:
    if parts := date_parts.parts_of(table, name):
        return parts
    text = table.columns[name].dtype.kind == "O"
    return {"clock": name} if text and dates.TIME_OF_DAY.fullmatch(_example(table, name)) else {}


def _example(table: Table, name: str) -> str:
    texts = (str(value).strip() for value in table.columns[name].iloc[:200].dropna())
    return next((text for text in texts if text not in MISSING_WORDS), "")


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which numbers from ``low`` to ``high`` are recent dates, if there is one."""
    return _epoch(low, high)[0]


def _epoch(low: float, high: float) -> tuple[str | None, str]:
    for unit, start, (first, last) in _EPOCHS:
        length = float(UNITS[unit][1])
        if first < low * length and high * length < last:
            return unit, start
    return None, ""


def _compact_dates(column: pd.Series, name: str) -> pd.Series:
    """Numbers such as 20240501 and 20240501103000 as dates, if that is what all of them are."""
    for digits, layout in _COMPACT.items():
        first, last = 1970 * 10 ** (digits - 4), 2100 * 10 ** (digits - 4)
        if first < column.iloc[0] < last and not unit_in(name):
            compact = pd.to_datetime(column.astype(str), format=layout, errors="coerce")
            return compact if compact.notna().all() and column.max() < last else column
    return column


def _number_clock(
    column: pd.Series, table: Table, name: str, known: NDArray[np.bool_], unit: str | None
) -> Clock:
    whole = column.dtype.kind in "iu" and column.max() < 2**63
    ticks = column.to_numpy(dtype=np.int64 if whole else np.float64)
    low, high = ticks.min(), ticks.max()
    if not np.isfinite([low, high]).all():
        row = np.flatnonzero(known)[np.isinf(ticks).argmax()]
        raise InputError(
            f"{table.locate(row)}: the time {name!r} is infinite: correct or remove it"
        )
    epoch, start = _epoch(low, high)
    stated = unit or unit_in(str(table.units.get(name, ""))) or unit_in(name)
    if not stated and not epoch:
        stated = customary_unit(name, table.columns, whole or not (ticks[:1000] % 1).any())
    doubt = ""
    if not stated and not whole and _SERIAL_DAYS[0] < low and high < _SERIAL_DAYS[1]:
        if re.search("date|datum|day$", name, re.IGNORECASE):
            stated = "d"
        else:
            doubt = (
                f"Column {name!r} was read as seconds, but may hold a spreadsheet's dates, which "
                "are days: say which with time_unit='s' or time_unit='d' (--time-unit)."
            )
    if not stated and not epoch and (span := float(high) - float(low)) > _LONGEST_LIKELY:
        doubt = (
            f"Column {name!r} was read as seconds, which makes the trace {span / 31_557_600:,.0f} "
            "years long: if its unit is finer, say so with time_unit= (--time-unit ms, us or ns)."
        )
    unit = stated or epoch or "s"
    places = 0
    if not whole:
        exact = _decimal_ticks(ticks, max(-low, high))
        # A few floats, or ones hardly finer than the tick, may fit it by chance.
        sure = exact and len(ticks) > 32 and np.spacing(max(-low, high)) * 10.0 ** exact[1] < 0.5
        if not sure and (table.spelling or table.columns[name].dtype.kind == "O"):
            text = table.spelling(name) if table.spelling else table.columns[name]
            exact = _spelled_ticks(text[known], max(-low, high)) or exact
        ticks, places = exact or (ticks, 0)
    word, length = UNITS[unit]
    reading = word + (f" since {start}" if unit == epoch else "" if stated else ", assumed")
    since = datetime(_YEARS[start], 1, 1) if unit == epoch else None
    zone = _zone(table, name, UTC) if since else None
    return Clock(name, ticks, length / 10**places, known, unit, reading, doubt, since, zone)


def _decimal_ticks(values: Floats, largest: float) -> tuple[Ints, int] | None:
    """The floats as whole numbers of their last decimal place, if a float can tell that place."""
    head = values[:: max(1, len(values) // 256)]
    for places in range(16):
        scale = 10.0**places
        if largest * scale >= 2.0**52:
            break
        # Fast parsers are off in the last bit or two; allow it where a tick is far larger.
        slack = 2 * np.finfo(float).eps if largest * scale < 2.0**44 else 0.0
        if _in_ticks(head, scale, slack) is not None:
            ticks = _in_ticks(values, scale, slack)
            if ticks is not None:
                return ticks, places
    return None


def _in_ticks(values: Floats, scale: float, slack: float) -> Ints | None:
    """``values * scale``, if that is whole. The work goes in parts that fit the cache."""
    ticks = np.empty(len(values), np.int64)
    for start in range(0, len(values), _PART):
        part = values[start : start + _PART]
        rounded = np.rint(part * scale)
        if not (np.abs(rounded / scale - part) <= slack * np.abs(part)).all():
            return None
        ticks[start : start + _PART] = rounded
    return ticks


def _spelled_ticks(text: pd.Series, largest: float) -> tuple[Ints, int] | None:
    """Decimal text as multiples of the smallest place that 64 bits hold, if it ends there."""
    import pyarrow as pa
    import pyarrow.compute as pc

    places = min(int(np.log10(2.0**63 / max(largest, 1.0))), 12)
    if largest >= 2.0**63:
        return None
    try:
        trimmed = pc.utf8_trim_whitespace(pa.array(text, pa.string()))
        decimals = pa.chunked_array(trimmed.cast(pa.decimal128(38, places))).combine_chunks()
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return None
    low_words = np.frombuffer(decimals.buffers()[1], np.int64)[2 * decimals.offset :: 2]
    ticks = low_words[: len(decimals)]
    common = int(np.gcd.reduce(ticks, initial=10**places))
    unused = max(zeros for zeros in range(places + 1) if common % 10**zeros == 0)
    return ticks // 10**unused, places - unused


def _parse_text(
    text: pd.Series, table: Table, name: str, known: NDArray[np.bool_]
) -> tuple[pd.Series, str]:
    """Text as numbers, dates or times of day, with the doubt about it, if any."""
    doubt = ""
    if dates.holds_months(text):
        parsed = dates.parse_months(text)
    elif not dates.holds_dates(text):
        parsed = pd.to_numeric(text, errors="coerce")
    else:
        parsed, doubt = dates.parse_dates(text, name, table.day_first)
    if parsed.isna().any():
        index = int(parsed.isna().to_numpy().argmax())
        raise InputError(
            f"{table.locate(np.flatnonzero(known)[index])}: {text.iloc[index]!r} in column "
            f"{name!r} is not a time: correct it, or choose another time column"
        )
    return parsed, doubt
