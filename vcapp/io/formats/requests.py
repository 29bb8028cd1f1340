"""What the readers of web logs and load tests share: a request's columns, and its start."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from vcapp.errors import InputError
from vcapp.io.formats.lines import bare
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.timestamps import read_clock

_ORIGIN = re.compile(r"[a-zA-Z][\w+.-]*://[^/?#]*")
_HEX = "[0-9a-fA-F]"
#: A number, a UUID or long hexadecimal text as a whole segment, or before a file's extension.
_ID = re.compile(
    rf"(?<=/)(?:\d+|{_HEX}{{8}}(?:-{_HEX}{{4}}){{3}}-{_HEX}{{12}}|(?=[a-fA-F]*\d){_HEX}{{12,}})"
    r"(?=/|$|\.[a-zA-Z]\w*$)"
)
#: A year and a month, perhaps with a day, as in a blog's or an upload's address. They are no ids.
_DATE = re.compile(r"(/(?:19|20)\d\d/(?:0[1-9]|1[0-2])(?:/[0-3]\d)?(?=/|$))")
_REQUEST_LINE = re.compile(r"([A-Z]{3,16}) (\S*)")
_LONGEST_SECONDS = 1e9


def route_of(target: str) -> str:
    """A URL or path without its host and query, and with ``{id}`` for each id.

    Examples
    --------
    >>> from vcapp.io.formats.requests import route_of
    >>> route_of("https://example.com/item/42/reviews?page=2")
    '/item/{id}/reviews'
    >>> route_of("//users/7/uploads/2024/03/15/42.png")
    '/users/{id}/uploads/2024/03/15/{id}.png'
    """
    parts = _DATE.split(re.split(r"[?#;]", _path_of(target), maxsplit=1)[0])
    parts[::2] = [_ID.sub("{id}", part) for part in parts[::2]]
    return re.sub("^/+", "/", "".join(parts)) or "/"  # servers merge leading slashes too


def _path_of(target: str) -> str:
    origin = _ORIGIN.match(target)
    return "/" + target[origin.end() :].removeprefix("/") if origin else target


def request_columns(
    client: pd.Series | None, method: pd.Series | None, target: pd.Series | None
) -> dict[str, pd.Series]:
    """``client``, ``method``, ``path`` and ``route``, as far as a file tells them."""
    columns = {"client": client, "method": method}
    if target is not None:
        columns |= {"path": each(target, _path_of), "route": each(target, route_of)}
    return {n: cells for n, cells in columns.items() if cells is not None and cells.notna().any()}


def method_and_target(lines: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The parts of lines such as ``GET /a HTTP/1.1``; "other" and "-" where there are none."""
    codes, distinct = pd.factorize(lines.fillna(""))
    parts = [
        found.groups() if (found := _REQUEST_LINE.match(line)) else ("other", "-")
        for line in distinct
    ]
    method, target = np.array(parts, dtype=object)[codes].T
    return pd.Series(method, dtype=object), pd.Series(target, dtype=object)


def each(cells: pd.Series, change: Callable[[str], object]) -> pd.Series:
    """``change`` of each cell's text, computed once for each distinct one. Empty cells are None."""
    codes, distinct = pd.factorize(cells)
    changed = [change(text) if (text := str(cell).strip()) else None for cell in distinct]
    return pd.Series(np.array([*changed, None], dtype=object)[codes], dtype=object)


def name_of(table: Table, *names: str) -> str | None:
    """The first of these columns that the table has, in any case and with any punctuation."""
    own = {bare(name): name for name in reversed(list(table.columns))}
    return next((own[key] for key in map(bare, names) if key in own), None)


def column(table: Table, *names: str) -> pd.Series | None:
    """The cells of that column."""
    name = name_of(table, *names)
    return None if name is None else table.columns[name]


def numbers(table: Table, name: str) -> pd.Series:
    """A column as numbers. Only an empty cell may be none."""
    cells = table.columns[name]
    if cells.dtype.kind in "iuf":
        return cells
    text = each(cells, str)
    values = pd.to_numeric(text, errors="coerce")
    if (wrong := values.isna() & text.notna()).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.locate(row)}: {text[row]!r:.40} is not a number, as {name!r} must be: "
            "correct or remove it"
        )
    return values


def instants(table: Table, name: str) -> pd.Series:
    """A column of times as dates in UTC, to the nanosecond."""
    clock = read_clock(table, name)
    if not clock.known.all():
        raise InputError(
            f"{table.locate(int(clock.known.argmin()))} has no time: correct or remove it"
        )
    tick = clock.tick * 10**9
    if not np.abs(clock.ticks * float(tick)).max() < 2.0**62:
        raise InputError(f"the times in {name!r} go beyond the year 2116: correct them")
    exact = clock.ticks.dtype.kind == "i" and tick.denominator == 1
    ticks = clock.ticks * int(tick) if exact else np.rint(clock.ticks * float(tick))
    return pd.Series(ticks.astype(np.int64).view("M8[ns]")).dt.tz_localize("UTC")


def starts(ends: pd.Series, seconds: pd.Series) -> pd.Series:
    """When requests began that took so many ``seconds``, rounded to the tick of their ends' clock.

    Finer digits would scatter the requests of one tick by their durations, which looks like a burst
    at each tick, and would hide that the clock is coarse.
    """
    ticks = pd.Index(ends.dt.as_unit("ns")).asi8
    tick = next(10**power for power in range(9, -1, -1) if not (ticks % 10**power).any())
    taken = np.clip(np.nan_to_num(seconds.to_numpy(float, na_value=0)), 0, _LONGEST_SECONDS)
    return ends - (np.rint(taken * 1e9 / tick).astype(np.int64) * tick).view("m8[ns]")


def by_start(table: Table) -> Table:
    """The rows in the order of their times, for a tool that is known to write them as they end."""
    assert table.time is not None
    times = table.columns[table.time]
    if times.hasnans or times.dtype.kind not in "iuM" or times.is_monotonic_increasing:
        return table
    return select(table, np.asarray(times.argsort(kind="stable")))


def offering(table: Table, usual: Iterable[str]) -> Table:
    """The table with its ``usual`` variables, and a note that names the other columns."""
    usual = tuple(name for name in usual if name in table.columns)
    others = [name for name in table.columns if name not in (*usual, table.time)]
    note = f"Other fields, which columns= (--columns) can name: {', '.join(others)}."
    return replace(table, usual=usual, notes=(*table.notes, note) if others else table.notes)


def as_labels(cells: pd.Series) -> pd.Series:
    """Text that stays text, even where most cells spell numbers. An empty cell is "-"."""
    if cells.dtype.kind != "O":
        return cells
    labels = each(cells, str).fillna("-")
    numeric = [label.isdecimal() for label in labels.unique()]
    return labels.astype("category") if any(numeric) and labels.nunique() > sum(numeric) else labels
