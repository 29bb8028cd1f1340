"""Dates in their usual spellings, with their zones."""

import re
import warnings
from collections.abc import Sequence
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from vcapp.errors import InputError
from vcapp.trace.parsing.table import MISSING_WORDS, DayFirst

TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d:\d\d([.,]\d+)?( ?[AaPp][Mm])?")
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_DATE = re.compile(
    r"(?<![\d.])(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)(?![\d.])"
    r"|\d{8}T\d{6}|(?<![^\W_])(?<!:)\d\d?:\d\d:\d\d(?!:)|\d{4}:\d\d:\d\d:\d\d|\d\.\d\d \d\d?:\d\d"
    rf"|\b\d\d?[- ]{_MONTH}[- ,]+\d\d|\b{_MONTH} +\d\d?,? \d{{4}}"
)
MONTH = re.compile(
    r"(?i:jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|(sept?|nov|dec)(ember)?|oct(ober)?)\.?"
)
#: Any time of day: also 8:05, 8:05 p.m., 08.05.00 and 8:5:0:7.
CLOCK = re.compile(
    r"(?=\d+:\d\d|\d+:\d+:|\d\d\.\d\d\.\d\d(?!\d))([01]?\d|2[0-4])[:.]([0-5]?\d)"
    r"(?:[:.]([0-6]?\d)(?:([.,:])(\d{1,9}))?)?(?:\s?([AaPp])\.?[Mm]\.?)?"
)
DAY_OF_NO_YEAR = re.compile(rf"{_MONTH}[- ]+\d\d?|\d\d?[- ]{_MONTH}|\d\d?[-/.]\d\d?\.?")
#: A month of a year: 1949-01, 1949/1, 1949M01, 1949-Jan, 01/1949 or January 1949.
_YEAR, _MONTH_OF = r"(?P<year>1[7-9]\d\d|2[01]\d\d)", rf"(?P<month>0?[1-9]|1[0-2]|{MONTH.pattern})"
_MONTHLY = re.compile(rf"{_YEAR}[-/M ]{_MONTH_OF}"), re.compile(rf"{_MONTH_OF}[-/ ]{_YEAR}")
_NO_YEAR = re.compile(
    rf"(?:[A-Z][a-z]{{2}},? )?({DAY_OF_NO_YEAR.pattern})(?:,? +(\d\d?:[\d:.,]+(?: ?[AP]M)?))?"
)
#: A date that runs into its clock, as in 20171223-22:15:29:606 and 2005-06-03-15.42.50.675872.
RUN_TOGETHER = re.compile(rf"((?:19|20)\d\d)[-/.]?([01]\d)[-/.]?([0-3]\d)[-_ T]{CLOCK.pattern}")
_ALL_DIGITS = re.compile(
    r"((?:19|20)?\d\d)([01]\d)([0-3]\d)[-_ ]([0-2]\d)([0-5]\d)([0-6]\d(?:\.\d+)?)"
)
_USUAL = re.compile(r"\d{4}[-/.]\d\d[-/.]\d\d[ T_]\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AaPp][Mm])?")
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
#: Dates with no year are read as of this one, which has every day.
LEAP_YEAR = 2000
#: Days. Files that were joined in the wrong order go back by less, and a new year by more.
_LONGEST_STEP_BACK = 62
#: Days. Such a step forward is one back across New Year, of a row that was logged late.
_STRAGGLER = 364


def holds_dates(column: pd.Series) -> bool:
    """Whether a column has dates or times of day, typed as such or spelled out."""
    if column.dtype.kind != "O":
        return bool(column.dtype.kind == "M")
    first = [str(value).strip() for value in column.iloc[:200].dropna()]
    first = [text for text in first if text not in MISSING_WORDS][:9]
    dated = [text for text in first if len(text) < 64 and (_DATE.search(text) or is_unusual(text))]
    return 2 * len(dated) > len(first) and any(
        TIME_OF_DAY.fullmatch(text) or _layouts(_plain(pd.Series([text])).iloc[0])
        for text in dated[:2]
    )


def is_unusual(date: str) -> bool:
    """Whether text is a date and a time in one of the spellings that only some logs have."""
    if _USUAL.fullmatch(date):
        return False
    yearless = ":" in date and lacks_year(date) and not _DATE.search(date)
    return bool(yearless or RUN_TOGETHER.fullmatch(date) or _ALL_DIGITS.fullmatch(date))


def holds_days(column: pd.Series) -> bool:
    """Whether a column has dates with no time of day."""
    head = column.iloc[:200].dropna()
    if column.dtype.kind == "M":
        return bool((head == head.dt.normalize()).all())
    return (
        holds_dates(column)
        and not head.astype(str).str.contains(r":|T\d|\d[-_ ]\d{6}|\d\d[- ]\d\d\.\d\d\.").any()
    )


def holds_months(column: pd.Series) -> bool:
    """Whether a column starts with months such as 1949-01. They may as well be labels."""
    head = column.iloc[:200].dropna().astype(str).str.strip() if column.dtype.kind == "O" else ()
    texts = [text for text in head if text not in MISSING_WORDS][:9]
    return bool(texts) and any(all(map(each.fullmatch, texts)) for each in _MONTHLY)


def parse_months(text: pd.Series) -> pd.Series:
    """The first day of each month; NaT where the text is none."""
    codes, distinct = pd.factorize(text)
    found = (_MONTHLY[0].fullmatch(each) or _MONTHLY[1].fullmatch(each) for each in distinct)
    days = [f"{each['year']}-{each['month'][:3]}-01" if each else None for each in found]
    return pd.Series(pd.to_datetime(days, format="mixed").to_numpy()[codes], text.index)


def lacks_year(date: str) -> bool:
    """Whether a date is like "Jun 14 15:16:01" or "06-14"."""
    return _NO_YEAR.fullmatch(date) is not None


def parse_times_of_day(text: pd.Series) -> pd.Series:
    """The time since midnight, on a clock of 12 or 24 hours; NaT where the text is none."""
    if not TIME_OF_DAY.fullmatch(text.iloc[0]):
        codes, distinct = pd.factorize(text)
        usual = [_usual_clock(found) if (found := CLOCK.fullmatch(t)) else "" for t in distinct]
        text = pd.Series(np.array(usual, object)[codes], text.index)
    text = text.str.replace(",", ".")
    if not text.iloc[0].lower().endswith("m"):
        return _lengths(text)
    times = _lengths(text.str[:-2].str.strip()) % (12 * _HOUR)
    return times + 12 * _HOUR * text.str.lower().str.endswith("pm").astype(int)


def _lengths(text: pd.Series) -> pd.Series:
    try:
        return pd.to_timedelta(text, errors="coerce")
    except OverflowError:
        return pd.to_timedelta(text.where(text.str.fullmatch(TIME_OF_DAY)), errors="coerce")


def _usual_clock(found: re.Match[str]) -> str:
    """A `CLOCK` as 08:05:00.007. After a colon, the last number counts milliseconds."""
    hour, minute, second, mark, fraction, half = found.groups("")[-6:]
    fraction = mark and "." + (fraction.zfill(3) if mark == ":" else fraction)
    return f"{hour:0>2}:{minute:0>2}:{second:0>2}{fraction}{half and f' {half.upper()}M'}"


def parse_dates(text: pd.Series, name: str, day_first: DayFirst) -> tuple[pd.Series, str]:
    """Dates (NaT where the text is none), and the doubt about them. Zoned ones are in UTC."""
    example = text.iloc[0]
    text = _plain(text)
    layouts = next(filter(None, map(_layouts, text.iloc[:9])), ["ISO8601"])
    if day_first is not None:
        layouts = [layouts[min(2 if day_first == "year" else day_first, len(layouts) - 1)]]
    elif len(layouts) > 2 and ":" not in example and text.iloc[:200].is_unique:
        layouts = layouts[:2]  # only logs put a short year first: these may be one date a year
    readings = [(_parse(text, layout), layout) for layout in layouts]
    readings.sort(key=lambda pair: (pair[0].isna().sum(), _span(pair[0], lacks_year(example))))
    best, layout = readings[0]
    rivals = [other for other, its in readings[1:] if not its.startswith("%y")]
    doubt = ""
    if any(not other.isna().any() and not best.diff().equals(other.diff()) for other in rivals):
        first = {"%d": "day", "%y": "year"}.get(layout[:2], "month")
        flag = "month" if first == "day" else "day"
        doubt = (
            f"The dates in {name!r}, such as {example!r}, were read with the {first} first, which "
            f"gives the shorter trace; if that is wrong, use day_first={flag == 'day'} "
            f"(--{flag}-first)."
        )
    zoned = "%z" in layout or re.search(r"(Z|:\d\d(\.\d+)? ?[-+]\d\d(:?\d\d)?)$", text.iloc[0])
    best = best if zoned else best.dt.tz_localize(None)
    if lacks_year(example) and not best.isna().any():
        best, rolled = with_years(best, name)
        doubt = doubt or rolled
    return best, doubt


def _span(dates: pd.Series, yearless: bool) -> pd.Timedelta:
    if yearless and not dates.isna().any():
        dates = with_years(dates.dt.tz_localize(None), "")[0]
    return dates.max() - dates.min()


def with_years(dates: pd.Series, name: str) -> tuple[pd.Series, str]:
    """Dates that were all read as of `LEAP_YEAR`, carried across New Year, and the doubt.

    They begin in 2001, unless a 29 February needs a leap year.
    """
    days = (dates.diff() / (24 * _HOUR)).fillna(0).to_numpy()
    way = direction(int((days > 0).sum()), int((days < 0).sum()))
    steps = new_years(days, way)
    years = np.cumsum(steps)
    years -= years.min()
    moved = years_later(dates, years + first_year(years[is_leap_day(dates)]) - LEAP_YEAR)
    doubt = ""
    if (unsure := (steps != 0) & (np.abs(days) < 183)).any():
        doubt = (
            f"The dates in {name!r} have no year, and go back to "
            f"{dates[unsure].iloc[0]:%b %d}, which was taken for another year: if it is not, sort "
            "the rows or add the year."
        )
    return moved, doubt


def direction(up: int, down: int) -> int:
    """1 if rows with so many steps up and down run forward, -1 if backward, and 0 if neither."""
    return 0 if min(up, down) > max(0.3 * (up + down), 10) else -1 if down > up else 1


def new_years(days: np.ndarray, way: int) -> np.ndarray:
    """By how much the year changes at each step of so many ``days`` within `LEAP_YEAR`."""
    onward, back = way * days < -_LONGEST_STEP_BACK, way * days > 366 - _LONGEST_STEP_BACK
    back &= (np.cumsum(onward) > 0) | (way * days > _STRAGGLER)
    return np.asarray((onward.astype(int) - back) * way)


def is_leap_day(dates: pd.Series) -> np.ndarray:
    """Which dates are a 29 February."""
    return np.asarray((dates.dt.month == 2) & (dates.dt.day == 29))


def first_year(leap: Sequence[int] | np.ndarray) -> int:
    """The year to begin in, if those that come ``leap`` years later have a 29 February."""
    return LEAP_YEAR + (4 - int(leap[0]) % 4 if len(leap) else 1)


def years_later(dates: pd.Series, years: int | np.ndarray) -> pd.Series:
    """The same days and times of other years."""
    months = dates.to_numpy().astype("M8[M]")
    return dates + ((months + 12 * years).astype("M8[D]") - months.astype("M8[D]"))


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
    if _ALL_DIGITS.fullmatch(example):
        century = "" if example[6].isdigit() else "20"
        return century + text.str.replace(_ALL_DIGITS, r"\1-\2-\3 \4:\5:\6", regex=True)
    if RUN_TOGETHER.fullmatch(example) and not _USUAL.fullmatch(example):
        return text.str.replace(
            RUN_TOGETHER, lambda m: f"{m[1]}-{m[2]}-{m[3]} {_usual_clock(m)}", regex=True
        )
    if re.search(r"^\[|:\d\d,\d|/\d{4}:", example):
        text = text.str.strip("[]").str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        text = text.str.replace(r"(/\d{4}):", r"\1 ", regex=True)
    if _BEFORE_TIME.search(example):
        text = text.str.replace(_BEFORE_TIME, " ", regex=True)
    if re.search(r"\s\s|[^\S ]", example) or re.search(_MONTH, example):
        text = text.str.replace("[ \t\u00a0\u202f]+", " ", regex=True)
    if lacks_year(example):  # as in syslog
        return text.str.replace(_NO_YEAR, _in_leap_year, regex=True)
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


def _in_leap_year(found: re.Match[str]) -> str:
    mark = " " if found[1][0].isalpha() or found[1][-1].isalpha() else "/"
    first, second = re.split(r"[-/. ]+", found[1])[:2]
    return f"{first}{mark}{second}{mark}{LEAP_YEAR} {found[2] or ''}".strip()


def _layouts(example: str) -> list[str]:
    """The ways to read a date: with the month, the day or the year first, where that is open."""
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
    if not short:
        return [guess]
    mark, rest = short[1], guess[8:]
    year_first = [f"%y{mark}%m{mark}%d{rest}"] * (len(short[0]) == 8 and len(short[2]) == 2)
    return [guess, f"%d{mark}%m{guess[5:]}", *year_first]


def _parse(text: pd.Series, layout: str) -> pd.Series:
    dates = pd.to_datetime(text, format=layout, errors="coerce", utc=True)
    dates = _within_reach(dates) if dates.isna().any() else dates
    # Whole seconds may be written with no fraction, and "May" is both a short and a full name.
    swaps = (".%f", "") if "%f" in layout else ("%S", "%S.%f"), ("%B", "%b"), ("%b", "%B")
    for old, new in swaps:
        if old in layout and dates.isna().any():
            other = pd.to_datetime(text, format=layout.replace(old, new), errors="coerce", utc=True)
            dates = dates.dt.as_unit("ns").fillna(_within_reach(other).dt.as_unit("ns"))
    return dates


def _within_reach(dates: pd.Series) -> pd.Series:
    """NaT for a year that nanoseconds cannot count to, which is a typing error."""
    return dates.where(dates.dt.year.between(1678, 2261))
