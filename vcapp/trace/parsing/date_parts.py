"""A time that is split over several columns: a date beside a clock, or a column for each part."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from vcapp.errors import InputError
from vcapp.trace.parsing import dates, names
from vcapp.trace.parsing.table import MISSING_WORDS, DayFirst, Parts, Table

_RANGES = {
    **{"year": (1000, 9999), "month": (1, 12), "day": (1, 31)},
    **{"hour": (0, 24), "minute": (0, 60), "second": (0, 61)},
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DIGITS = {8: ("%Y%m%d", "%m%d%Y", "%d%m%Y"), 6: ("%y%m%d", "%m%d%y", "%d%m%y")}
_HEAD = 200
#: If this share of a column's first values fit a part of a date, the others are mistakes.
_MOST = 0.95


def split_times(table: Table) -> Mapping[str, Parts]:
    """The times that several columns hold together, each by the name of its finest column."""
    if table.splits is not None:
        return table.splits
    if table.settled:
        return {}
    calendar = _calendar(table)
    found = {[*calendar.values()][-1]: calendar} if is_numbered(table, calendar) else {}
    for name, column in table.columns.items():
        if name not in calendar.values() and (role := _clock_role(table, name, column)):
            day = _day_beside(table, name, calendar, spelled=role == "clock")
            if day or (role == "clock" and names.means_time(name)):
                found[name] = day | {role: name}
    hours = names.calendar_columns(table.columns, "hour")
    if hours and not found and _in_range(table, hours):
        day = _day_beside(table, hours["hour"], calendar, spelled=False)
        if day and ({"date", "year"} & day.keys() or _rises(table, day | hours)):
            found[[*hours.values()][-1]] = day | hours
    return found


def with_split_times(table: Table) -> Table:
    """The table with its `split_times` found once and for all."""
    return replace(table, splits=split_times(table))


def parts_of(table: Table, name: str) -> Parts:
    """The columns that hold the time ``name``; none if it stands alone."""
    splits = split_times(table)
    numbered = (p for p in splits.values() if name in p.values() and is_numbered(table, p))
    return splits.get(name) or next(numbered, {})


def is_numbered(table: Table, parts: Parts) -> bool:
    """Whether each part, from the year down, is a column of numbers."""
    return (
        {"year", "month", "day"} <= parts.keys() <= _RANGES.keys()
        and all(table.columns[name].dtype.kind in "iuf" for name in parts.values())
        and not table.columns[parts["year"]].iloc[:_HEAD].min() < 1000
    )


def lacks_year(table: Table, parts: Parts) -> bool:
    """Whether only the order of the rows tells their years, or their days."""
    if "date" in parts:
        return dates.lacks_year(next(iter(_head(table, parts["date"])), ""))
    return not {"year", "date digits"} & parts.keys()


def joined(table: Table, parts: Parts) -> tuple[pd.Series, str]:
    """The times, with NaT where a part is missing, and the doubt about them."""
    cells = {role: _present(table.columns[name]) for role, name in parts.items()}
    known = np.logical_and.reduce([column.notna().to_numpy() for column in cells.values()])
    rows = np.flatnonzero(known)
    if not len(rows):
        return pd.Series(np.full(len(known), np.datetime64("NaT", "us"))), ""
    cells = {role: column.iloc[rows].set_axis(rows) for role, column in cells.items()}

    def checked(role: str, values: pd.Series) -> pd.Series:
        if values.isna().any():
            row = int(values.isna().idxmax())
            what = role if role in _RANGES else "date" if "date" in role else "time"
            raise InputError(
                f"{table.locate(row)}: {cells[role].astype(object)[row]!r} in column "
                f"{parts[role]!r} is {'no' if role in _RANGES else 'not a'} {what}: correct it, or "
                "choose another time column"
            )
        return values

    numbers = {role: checked(role, _number(cells[role], role)) for role in _RANGES if role in cells}
    if "clock" in cells:
        clock = checked("clock", dates.parse_times_of_day(cells["clock"].astype(str).str.strip()))
    elif role := next((each for each in ("hhmmss", "hhmm") if each in cells), None):
        clock = _lasting(checked(role, _clock_seconds(cells[role], role)))
    else:
        hours = (numbers[role] * length for role, length in _SECONDS.items() if role in numbers)
        clock = _lasting(sum(hours, pd.Series(0.0, rows)))
    doubt = ""
    if "month" in numbers:
        months = (numbers.get("year", dates.LEAP_YEAR) - 1970) * 12 + numbers["month"] - 1
        first = months.to_numpy(np.int64).astype("M8[M]").astype("M8[us]")
        days = first + _lasting((numbers["day"] - 1) * 86400)
        if "year" not in numbers:
            days, doubt = dates.with_years(days, parts["month"])
    elif "date digits" in cells:
        days, doubt = _from_digits(cells["date digits"], parts["date digits"], table.day_first)
        days = checked("date digits", days)
    elif "date" in cells:
        days = cells["date"]
        if days.dtype.kind == "O":
            text = days.astype(str).str.strip()
            days, doubt = dates.parse_dates(text, parts["date"], table.day_first)
        days = checked("date", days)
    else:
        days, doubt = _days_counted(clock, cells.get("day label"), parts)
    return (days + clock).reindex(pd.RangeIndex(len(known))), doubt


def _present(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "O":
        return column
    column = column.astype(object)
    return column.mask(column.isin(MISSING_WORDS)).infer_objects()


def _head(table: Table, name: str) -> list[str]:
    texts = (str(value).strip() for value in table.columns[name].iloc[:_HEAD].dropna())
    return [text for text in texts if text not in MISSING_WORDS]


def _all_match(pattern: re.Pattern[str], table: Table, name: str) -> bool:
    if table.columns[name].dtype.kind != "O":
        return False
    texts = _head(table, name)[:9]
    return 2 * sum(bool(pattern.fullmatch(text)) for text in texts) > len(texts)


def _floats(column: pd.Series) -> pd.Series:
    numbers = column if column.dtype.kind in "iuf" else pd.to_numeric(column.astype(str), "coerce")
    return pd.Series(numbers.to_numpy(float, na_value=np.nan), column.index)


def _number(column: pd.Series, role: str) -> pd.Series:
    """One part of a date as numbers; NaN where it is out of range."""
    numbers = _floats(column)
    if role == "month" and column.dtype.kind == "O":
        named = {name: number for number, name in enumerate(_MONTHS, 1)}
        numbers = numbers.fillna(column.astype(str).str.strip().str[:3].str.lower().map(named))
    return numbers.where(numbers.between(*_RANGES[role]))


def _in_range(table: Table, parts: Parts) -> bool:
    heads = {role: _present(table.columns[n].iloc[:_HEAD]).dropna() for role, n in parts.items()}
    numbers = {role: _number(head, role) for role, head in heads.items()}
    return all(
        len(each) and (each % 1 == 0 if role != "second" else each.notna()).mean() >= _MOST
        for role, each in numbers.items()
    )


def _lasting(seconds: pd.Series) -> pd.Series:
    return pd.Series(np.rint(seconds.to_numpy() * 1e6).astype("m8[us]"), seconds.index)


def _rises(table: Table, parts: Parts) -> bool:
    """Whether the first rows are times in their order, and so hardly something else by chance."""
    head = replace(table, columns={n: table.columns[n].iloc[:_HEAD] for n in parts.values()})
    try:
        steps = joined(head, parts)[0].dropna().diff().dt.total_seconds()
    except InputError:
        return False
    return bool((steps > 0).any() and 10 * (steps < 0).sum() <= (steps > 0).sum())


def _calendar(table: Table) -> Parts:
    """The columns of the year, if there is one, the month, the day and any finer parts."""
    named = names.calendar_columns(table.columns, "year")
    if is_numbered(table, named):
        return named
    columns = list(table.columns)
    year = {"year": named["year"]} if named and _in_range(table, {"year": named["year"]}) else {}
    spelled = (name for name in columns if _all_match(dates.MONTH, table, name))
    month = names.calendar_columns(columns, "month").get("month") or next(spelled, None)
    if month is None:
        return {}
    beside = columns[max(columns.index(month) - 1, 0) : columns.index(month) + 2][::-1]
    for day in [*filter(names.means_day, columns), *filter(names.is_unnamed, beside)]:
        if day != month and _in_range(table, parts := {"month": month, "day": day}):
            return year | parts
    return {}


def _clock_role(table: Table, name: str, column: pd.Series) -> str | None:
    """How a column spells the time of day, if it may: "clock" for text, "hhmmss" or "hhmm"."""
    if column.dtype.kind == "O" and _all_match(dates.CLOCK, table, name):
        return "clock"
    if column.dtype.kind not in "iufO" or not (names.means_clock(name) or names.is_unnamed(name)):
        return None
    widths = {len(cell.partition(".")[0]) for cell in table.first_cells.get(name, ())}
    if names.is_unnamed(name) and widths != {6}:
        return None
    values = _floats(column.iloc[:: 1 + len(column) // 5000]).dropna()
    role = "hhmmss" if widths == {6} or values.max() > 2400 else "hhmm"
    whole = role == "hhmmss" or not (values % 1).any()
    return (
        role
        if whole and values.max() >= 100 and _clock_seconds(values, role).notna().all()
        else None
    )


def _clock_seconds(column: pd.Series, role: str) -> pd.Series:
    """Numbers such as 203615 as the seconds since midnight; NaN where they are no time of day."""
    digits = _floats(column) * (100 if role == "hhmm" else 1)
    minutes, seconds = digits // 100 % 100, digits % 100
    valid = digits.between(0, 240000) & (minutes < 60) & (seconds < 61)
    return (digits // 10000 * 3600 + minutes * 60 + seconds).where(valid)


def _day_beside(table: Table, clock: str, calendar: Parts, spelled: bool) -> Parts:
    """The columns with the days of a time of day. One that is ``spelled`` is surely such a time."""
    columns = list(table.columns)
    position = columns.index(clock)
    beside = columns[max(position - 1, 0) : position + 2]
    named = [name for name in columns if name != clock and names.suggests_day(name)]
    near = [*(name for name in named if names.are_a_pair(name, clock)), *beside]
    near = [name for name in (*near, *filter(names.means_day, named)) if name != clock]
    for name in near:
        if dates.holds_days(table.columns[name]):
            return {"date": name}
    if calendar:
        return {role: name for role, name in calendar.items() if role not in _SECONDS}
    for name in near:
        if _all_match(dates.DAY_OF_NO_YEAR, table, name):
            return {"date": name}
        if (name in named or names.is_unnamed(name)) and table.columns[name].dtype.kind in "iufO":
            head = _present(table.columns[name].iloc[:_HEAD]).dropna()
            if len(head) and _from_digits(head, name, table.day_first)[0].notna().mean() >= _MOST:
                return {"date digits": name}
    label = next((name for name in near if name in named), None)
    return {"day label": label} if label and spelled else {}


def _from_digits(column: pd.Series, name: str, day_first: DayFirst) -> tuple[pd.Series, str]:
    """Dates such as 20081109 and 081109. Of the possible orders, the one with the shortest span."""
    numbers = _floats(column)
    codes, distinct = pd.factorize(numbers.where(numbers.between(10101, 31129999)).fillna(0))
    width = 8 if distinct.max() > 999999 else 6
    text = pd.Series([f"{number:0{width}.10g}" for number in distinct])
    layouts: tuple[str, ...] = _DIGITS[width]
    if day_first == "year":
        layouts = layouts[:1]
    elif day_first is not None:
        layouts = (*layouts[: width == 8], layouts[1 + day_first])
    readings = [pd.to_datetime(text, format=layout, errors="coerce") for layout in layouts]
    best = min(readings, key=lambda days: (days.isna().sum(), days.max() - days.min()))
    doubt = ""
    if best is not readings[0] and readings[0].notna().all():
        doubt = (
            f"The dates in {name!r}, such as {text[0]}, were read with the year last, which gives "
            "the shorter trace; if that is wrong, write the year with four digits."
        )
    return pd.Series(best.to_numpy()[codes], column.index), doubt


def _days_counted(
    clock: pd.Series, labels: pd.Series | None, parts: Parts
) -> tuple[pd.Series, str]:
    """The time from the first midnight to each row's, where no column has a date."""
    doubt = ""
    if labels is None or labels.nunique() == 1:
        steps = (clock.diff() < pd.Timedelta(hours=-12)).astype(float)
    elif (numbers := _floats(labels)).between(0, 1e5).all():
        steps = numbers.diff().fillna(0)
        new_month = (steps < -20) & numbers.shift().between(28, 31) & (numbers.max() <= 31)
        steps = steps.mask(new_month, numbers)
    else:
        steps = (labels != labels.shift()).astype(float)
        doubt = (
            f"Column {parts['day label']!r} holds no dates that can be read, so each change in it "
            "was taken for the next day: write them as in 2024-05-06."
        )
    return _lasting(steps.cumsum() * 86400), doubt
