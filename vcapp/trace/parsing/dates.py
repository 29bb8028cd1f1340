"""Dates in their usual spellings, with their zones."""

import re
import warnings
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from vcapp.errors import InputError
from vcapp.trace.parsing.names import calendar_columns
from vcapp.trace.parsing.table import MISSING_WORDS, Table

TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d:\d\d([.,]\d+)?( ?[AaPp][Mm])?")
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_DATE = re.compile(
    r"(?<![\d.])(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)(?![\d.])"
    r"|\d{8}T\d{6}|(?<![^\W_])(?<!:)\d\d?:\d\d:\d\d(?!:)|\d{4}:\d\d:\d\d:\d\d|\d\.\d\d \d\d?:\d\d"
    rf"|\b\d\d?[- ]{_MONTH}[- ,]+\d\d|\b{_MONTH} +\d\d?,? \d{{4}}"
)
NO_YEAR = re.compile(rf"{_MONTH} +\d\d? \d\d:\d\d:\d\d(\.\d+)?")
#: Abbreviations with one usual meaning, by their hours from UTC.
_ZONES = {
    name: f"{hours:+03d}00"
    for hours, names in {
        **{0: "UTC GMT WET", 1: "CET BST WEST MEZ", 2: "CEST EET MESZ", 3: "EEST MSK"},
        **{8: "HKT SGT AWST", 9: "JST KST", 10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT"},
        **{-4: "EDT", -5: "EST CDT", -6: "CST MDT", -7: "MST PDT", -8: "PST AKDT", -9: "AKST"},
    }.items()
    for name in names.split()
}
_ZONE = re.compile(r"(?<=[\dM]) ?\(?\b(?![AP]M\b)([A-Z]{3,4})\)?(?=$| \d{4}$)")
_BEFORE_TIME = re.compile(r"(?<=\d)(?: @ | at |_)(?=\d\d?:\d\d)")  # Kibana writes the first
_OFFSET = re.compile(r":\d\d(?:\.\d+)?(?: ?[AP]M)?(?: \d{4})? ?([-+])([01]\d):?([0-5]\d)?$")
_HOUR = pd.Timedelta(hours=1)
_PART_RANGES = {
    **{"year": (1000, 9999), "month": (1, 12), "day": (1, 31)},
    **{"hour": (0, 24), "minute": (0, 60), "second": (0, 61)},
}


def holds_dates(column: pd.Series) -> bool:
    """Whether a column has dates or times of day, typed as such or spelled out."""
    if column.dtype.kind != "O":
        return bool(column.dtype.kind == "M")
    first = [str(value).strip() for value in column.iloc[:200].dropna()]
    first = [text for text in first if text not in MISSING_WORDS][:9]
    dated = [text for text in first if len(text) < 64 and _DATE.search(text)]
    return 2 * len(dated) > len(first) and any(
        TIME_OF_DAY.fullmatch(text) or _layouts(_plain(pd.Series([text])).iloc[0])
        for text in dated[:2]
    )


def holds_days(column: pd.Series) -> bool:
    """Whether a column has dates with no time of day."""
    head = column.iloc[:200].dropna()
    if column.dtype.kind == "M":
        return bool((head == head.dt.normalize()).all())
    return holds_dates(column) and not head.astype(str).str.contains(r":|T\d").any()


def split_date(table: Table) -> dict[str, str]:
    """The columns of numbers over which a date is split, by its parts from the year down."""
    parts = calendar_columns(table.columns)
    if table.settled or any(table.columns[n].dtype.kind not in "iuf" for n in parts.values()):
        return {}
    return parts if parts and table.columns[parts["year"]].min() >= 1000 else {}


def joined_date(table: Table, parts: dict[str, str]) -> pd.Series:
    """The dates that `split_date` found, to the microsecond; NaT where a part is missing."""
    numbers = {
        part: table.columns[name].to_numpy(float, na_value=np.nan) for part, name in parts.items()
    }
    known = np.logical_and.reduce([np.isfinite(values) for values in numbers.values()])
    for part, (least, most) in _PART_RANGES.items():
        if part in parts and (wrong := (numbers[part] < least) | (numbers[part] > most)).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.locate(row)}: {numbers[part][row]:g} in column {parts[part]!r} is no "
                f"{part}: correct it, or choose another time column"
            )
    year, month, day, hour, minute, second = (
        np.where(known, numbers.get(part, 0), 1) for part in _PART_RANGES
    )
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    ticks = np.rint(((((day - 1) * 24 + hour) * 60 + minute) * 60 + second) * 1e6)
    return pd.Series(months.astype("M8[us]") + ticks.astype(np.int64).astype("m8[us]")).where(known)


def parse_times_of_day(text: pd.Series) -> pd.Series:
    """The time since midnight, on a clock of 12 or 24 hours."""
    text = text.str.replace(",", ".")
    if not text.iloc[0].lower().endswith("m"):
        return pd.to_timedelta(text, errors="coerce")
    times = pd.to_timedelta(text.str[:-2].str.strip(), errors="coerce") % (12 * _HOUR)
    return times + 12 * _HOUR * text.str.lower().str.endswith("pm").astype(int)


def parse_dates(text: pd.Series, name: str, day_first: bool | None) -> tuple[pd.Series, str]:
    """Dates (NaT where the text is none), and the doubt about them. Zoned ones are in UTC."""
    example, yearless = text.iloc[0], NO_YEAR.fullmatch(text.iloc[0])
    text = _plain(text)
    layouts = next(filter(None, map(_layouts, text.iloc[:9])), ["ISO8601"])
    if day_first is not None:
        layouts = layouts[-1:] if day_first else layouts[:1]
    readings = [(_parse(text, layout), layout) for layout in layouts]
    readings.sort(key=lambda pair: (pair[0].isna().sum(), pair[0].max() - pair[0].min()))
    (best, layout), (other, _) = readings[0], readings[-1]
    doubt = ""
    if not other.isna().any() and not best.diff().equals(other.diff()):
        first, flag = ("day", "month") if layout.startswith("%d") else ("month", "day")
        doubt = (
            f"The dates in {name!r}, such as {example!r}, were read with the {first} first, which "
            f"gives the shorter trace; if that is wrong, use day_first={flag == 'day'} "
            f"(--{flag}-first)."
        )
    if yearless:
        best = _with_years(best)
    zoned = "%z" in layout or re.search(r"(Z|:\d\d(\.\d+)? ?[-+]\d\d(:?\d\d)?)$", text.iloc[0])
    return best if zoned else best.dt.tz_localize(None), doubt


def zone_named(zone: str) -> ZoneInfo:
    """The rules of a zone that the user names."""
    try:
        return ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"there is no time zone {zone!r}: use a name such as 'Europe/Berlin' or 'UTC'"
        ) from None


def offset_in(date: str) -> timezone | None:
    """The offset from UTC that a date states, in digits or by an abbreviation."""
    found = _OFFSET.search(_plain(pd.Series([date])).iloc[0])
    if not found:
        return None
    offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def in_zone(dates: pd.Series, zone: str, name: str) -> tuple[pd.Series, str]:
    """Local dates as instants, and the doubt about them.

    In the hour that comes twice, the rows' order tells which it is.
    """
    rules = zone_named(zone)
    twice = dates.dt.tz_localize(rules, ambiguous="NaT", nonexistent="shift_forward").isna()
    local = pd.Series(dates.to_numpy()[twice], index=np.flatnonzero(twice))
    newest_first = dates.iloc[0] > dates.iloc[-1]
    earliest = len(dates) - 1 if newest_first else 0
    summer, doubt = np.ones(len(dates), dtype=bool), ""
    for _, night in local.groupby(local.dt.year):
        night = night.iloc[::-1] if newest_first else night
        steps = np.diff(night.to_numpy()).astype(np.int64)
        if len(steps) and steps.min() < 0:
            summer[night.index[steps.argmin() + 1 :]] = False
        elif twice.all():
            doubt = (
                f"Some times in {name!r} lie in the hour that comes twice in {zone}, and nothing "
                "shows in which: they were taken for the first."
            )
        elif night.index[0] == earliest:  # the rows begin in that hour, and go on beyond it
            summer[night.index] = False
    instants = dates.dt.tz_localize(rules, ambiguous=summer, nonexistent="NaT")
    if instants.isna().any():
        raise InputError(
            f"{dates[instants.isna()].iloc[0]} in {name!r} is skipped by the clocks of {zone}: "
            "choose another time zone"
        )
    return instants, doubt


def clock_change_doubt(dates: pd.Series, name: str) -> str:
    """A warning if dates with no zone jump by an hour on a night when clocks may be changed."""
    values = dates.to_numpy()
    steps = np.diff(values)
    back = steps < np.timedelta64(0, "s")
    if len(steps) < 3 or np.count_nonzero(back) > 0.2 * len(steps):
        return ""
    minutes = np.abs(steps) / np.timedelta64(1, "m")
    jumps = np.flatnonzero((minutes >= 60) | ((minutes > 20) & back))
    if len(jumps) > 4:  # such pauses are usual in this trace
        jumps = jumps[back[jumps]]
    for jump in jumps[minutes[jumps] < 90][:20]:
        after = pd.Timestamp(values[jump + 1])
        if after.day_of_week == 6 and after.hour <= 4 and after.month in (3, 4, 9, 10, 11):
            return (
                f"The times in {name!r} jump by about an hour to {after}, as at a clock change; "
                "if they are local times, name their zone with time_zone= (--time-zone)."
            )
    return ""


def _plain(text: pd.Series) -> pd.Series:
    """Dates without the brackets, decimal commas, names of zones and other habits of logs."""
    example = text.iloc[0]
    if re.search(r"^\[|:\d\d,\d|/\d{4}:", example):
        text = text.str.strip("[]").str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        text = text.str.replace(r"(/\d{4}):", r"\1 ", regex=True)
    if _BEFORE_TIME.search(example):
        text = text.str.replace(_BEFORE_TIME, " ", regex=True)
    if re.search(r"\s\s|[^\S ]", example) or re.search(_MONTH, example):
        text = text.str.replace("[ \t\u00a0\u202f]+", " ", regex=True)
    if NO_YEAR.fullmatch(example):  # as in syslog
        return "2000 " + text
    if zone := _ZONE.search(example):
        # A zone that is unknown, or repeats an offset, changes no gap as long as it stays the same.
        offset = re.search(r":\d\d(\.\d+)? ?[-+]\d\d", example)

        def respell(match: re.Match[str]) -> str:
            if offset or (match[1] == zone[1] and zone[1] not in _ZONES):
                return ""
            return " " + _ZONES.get(match[1], match[1])

        text = text.str.replace(_ZONE, respell, regex=True)
        if zone.end() < len(example):  # as `date` prints it, with the year last
            text = text.str.replace(r"( [-+]\d{4})( \d{4})$", r"\2\1", regex=True)
    return text


def _with_years(dates: pd.Series) -> pd.Series:
    """Dates that were all read as of the leap year 2000, carried across New Year."""
    if not ((dates.dt.month == 2) & (dates.dt.day == 29)).any():
        dates = dates - pd.to_timedelta((dates.dt.month > 2).astype(int), unit="D")
        year = pd.Timedelta(days=365)
    else:
        year = pd.Timedelta(days=366)
    return dates + year * (dates.diff() < -year / 2).cumsum()


def _layouts(example: str) -> list[str]:
    """The ways to read a date: two if its day and month could be swapped, the month's first."""
    if re.match(r"\d{4}(-\d\d-\d\d|\d{4}T)", example) and not re.search(r"[A-Ya-y]{2}", example):
        return ["ISO8601"]
    # pandas would take the 20:24 of an evening for the year 2024.
    example = re.sub(r"(?<![\d:+-])20:\d\d", "13:00", example, count=1)
    short = re.match(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)\b", example)
    named = re.match(rf"\d\d?([- ]){_MONTH}\1(\d\d)\b(?!:)", example)
    # pandas guesses neither a two-digit year nor every hour of a twelve-hour clock.
    twelve = re.search(r"\d\d?(:\d\d(?::\d\d(?:\.\d+)?)?)( ?)[AP]M", example, re.IGNORECASE)
    if twelve:
        example = f"{example[: twelve.start()]}10{twelve[1]}{twelve[2]}AM{example[twelve.end() :]}"
    if short:
        example = short[1].join(["11", "22", "2003"]) + example[short.end() :]
    elif named:
        example = f"{example[: named.start(2)]}2003{example[named.end() :]}"
    with warnings.catch_warnings(action="ignore"):
        guess = pd.tseries.api.guess_datetime_format(example)
    if guess is None or "%Y" not in guess:
        return []
    if named or (short and len(short[2]) == 2):
        guess = guess.replace("%Y", "%y")
    return [guess, f"%d{short[1]}%m{guess[5:]}"] if short else [guess]


def _parse(text: pd.Series, layout: str) -> pd.Series:
    dates = pd.to_datetime(text, format=layout, errors="coerce", utc=True)
    # Whole seconds may be written with no fraction, and "May" is both a short and a full name.
    swaps = (".%f", "") if "%f" in layout else ("%S", "%S.%f"), ("%B", "%b"), ("%b", "%B")
    for old, new in swaps:
        if old in layout and dates.isna().any():
            other = pd.to_datetime(text, format=layout.replace(old, new), errors="coerce", utc=True)
            dates = dates.dt.as_unit("ns").fillna(other.dt.as_unit("ns"))
    return dates
