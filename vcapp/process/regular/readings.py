"""A user's history or data, as the columns of a model on the rows of a grid."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._display import wording
from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.process.regular.grid import TimeGrid, step_of
from vcapp.process.regular.results import with_zone
from vcapp.trace import Table, table_to_trace
from vcapp.trace.dataset import keeps_missing
from vcapp.trace.parsing.table import as_table
from vcapp.trace.parsing.time_column import find_time
from vcapp.trace.parsing.timestamps import read_clock

_MOST_ABSENT = 10**7


@dataclass(frozen=True, eq=False)
class Readings:
    """n rows of data, in their own order."""

    #: All the columns but the time.
    columns: Mapping[str, pd.Series]
    #: (n,): each row's place on the grid, whose row 0 is the earliest.
    rows: Ints
    grid: TimeGrid
    #: The coordinate ``time`` of the rows, if they have times.
    time: xr.Variable | None
    #: The attributes of each column, and those of the whole under "".
    attrs: Mapping[str, Mapping[Any, Any]]

    @classmethod
    def of(cls, data: Any, names: Sequence[str], grid: TimeGrid, what: str) -> "Readings":
        """Check ``data`` against a model's variables and step. ``what`` names it in errors."""
        table = table_of(data)
        if not table.columns or not len(table):
            raise InputError(f"the {what} is empty: give at least one row")
        if len(names) == len(table.columns.keys() - {"time"}) == 1 and "x0" in table.columns:
            table = table.renamed(names[0] if n == "x0" else n for n in table.columns)
        elif isinstance(data, np.ndarray) and len(table.columns) == len(names):
            table = table.renamed(names) if data.dtype.names is None else table
        if "gap" in names and "gap" not in table.columns and find_time(table, guess=False):
            data = table_to_trace(table.with_missing("keep"), names)
            table = table_of(data)
        if lacking := [name for name in names if name not in table.columns]:
            raise InputError(
                f"the {what} lacks the variable {lacking[0]!r}, and has only "
                f"{', '.join(table.columns)}: add it, as a column of NaN if it was not measured"
            )
        others = replace(table, columns={n: c for n, c in table.columns.items() if n not in names})
        clock, found, seconds = times_of(others, data)
        columns = {name: column for name, column in table.columns.items() if name != clock}
        attrs = {**table.attrs, "": own_attrs(data)}
        rows, time = np.arange(len(table)), None
        if seconds is None:
            return cls(
                columns, rows, TimeGrid(start=first_number(data) * (grid.step or 1)), time, attrs
            )
        if isinstance(found.start, pd.Timestamp):
            stamps = found.start.value + 1000 * np.rint(seconds * 1e6).astype(np.int64)
            time = xr.Variable("event", stamps.view("M8[ns]"), found.time_attrs)
        else:
            time = xr.Variable("event", found.start + seconds)
        if "gap" not in names:
            rows, found = _placed(seconds, found, grid, time, what)
        return cls(columns, rows, found, time, attrs)

    @property
    def length(self) -> int:
        """The number of the grid's rows up to the last reading."""
        return int(self.rows.max()) + 1

    def with_absent_rows(self) -> "Readings":
        """In order of time, and with an empty row at each step that has none."""
        if self.time is None or not self.grid.step:
            return self
        rows, order = np.arange(self.length), np.argsort(self.rows)
        before = order[np.searchsorted(self.rows[order], rows, "right") - 1]
        even = self.grid.times(rows)  # a new row is as early or late as the reading before it
        times = self.time.values[before] + (even - even[self.rows[before]])
        columns = {
            n: c.set_axis(pd.Index(self.rows)).reindex(rows) for n, c in self.columns.items()
        }
        time = xr.Variable("event", times, self.time.attrs)
        return replace(self, columns=columns, rows=rows, time=time)

    def place(self, row: int) -> str:
        """One of the n rows, in the user's terms."""
        return f"row {row}" if self.time is None else f"time {_shown(self.time, row)}"


def table_of(data: Any) -> Table:
    """The columns of any data. A pandas index of periods counts as their first dates."""
    if isinstance(data, pd.DataFrame | pd.Series) and isinstance(data.index, pd.PeriodIndex):
        data = data.to_timestamp()
    if isinstance(data, Table):
        return data
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"{data!r} is a path: read it with vcapp.read_trace(path, missing='keep')")
    return as_table(data.compute() if hasattr(data, "npartitions") else data)


def times_of(table: Table, data: Any) -> tuple[str | None, TimeGrid, Floats | None]:
    """The time column, a grid with no step from its earliest time, and the seconds since that."""
    if _is_only_index(table) and (dates := _plain_dates(data)) is not None:
        first = dates.min()
        return next(iter(table.columns)), TimeGrid(start=first), (dates.asi8 - first.value) / 1e9
    name = find_time(table, guess=False) or ("time" if "time" in table.columns else None)
    if name is None:
        return None, TimeGrid(), None
    column = table.columns[name]
    if isinstance(data, xr.Dataset) and name in data.variables and column.dtype.kind == "M":
        zoned = with_zone(pd.DatetimeIndex(column), data[name].attrs)
        table = replace(table, columns={name: zoned.to_series()})
    clock = read_clock(table, name)
    if not clock.known.all():
        raise InputError(f"row {clock.known.argmin()} has no time in {name!r}: drop it, or fill it")
    start = start_in(clock.dating(clock.first))
    if start is None and isinstance(data, xr.Dataset) and (start := start_in(data.attrs)):
        start += pd.Timedelta(seconds=float(clock.first))
    seconds = clock.seconds(clock.ticks - clock.ticks.min())
    return name, TimeGrid(start=float(clock.first) if start is None else start), seconds


def _is_only_index(table: Table) -> bool:
    return [column.dtype.kind for column in table.columns.values()] == ["M"]


def _plain_dates(data: Any) -> pd.DatetimeIndex | None:
    """An index of dates with a frequency, which needs no interpreting."""
    index = data.index if isinstance(data, pd.DataFrame | pd.Series) else None
    if isinstance(index, pd.DatetimeIndex) and index.freq and 1678 < index[0].year < 2262:
        return index.as_unit("ns") if 1678 < index[-1].year < 2262 else None
    return None


def start_in(attrs: Mapping[Any, Any]) -> pd.Timestamp | None:
    """The date of a trace's time 0, from its attributes."""
    with suppress(KeyError, ValueError, TypeError):
        start = pd.Timestamp(str(attrs["start"])).as_unit("ns")
        return start.tz_convert(attrs["time_zone"]) if "time_zone" in attrs else start
    return None


def first_number(data: Any) -> float:
    """The number of the first row: that in a pandas index of whole numbers, and otherwise 0."""
    numbered = isinstance(data, pd.DataFrame | pd.Series) and data.index.dtype.kind in "iu"
    return float(data.index[0]) if numbered else 0.0


def own_attrs(data: Any) -> dict[Any, Any]:
    """The attributes of the whole, unless they are a trace's record of how it was read."""
    attrs = dict(data.attrs) if isinstance(data, xr.Dataset | pd.DataFrame) else {}
    return {} if "time_column" in attrs or keeps_missing(data) else attrs


def _placed(
    seconds: Floats, found: TimeGrid, model: TimeGrid, time: xr.Variable, what: str
) -> tuple[Ints, TimeGrid]:
    """The rows' places at the model's step. A model with none takes theirs, if they have one."""
    order = np.argsort(seconds, kind="stable")
    gaps = np.diff(seconds[order])
    step = model.step or (step_of(gaps) if len(gaps) and gaps.all() else None)
    grid = replace(found, step=step)
    apart, astray = grid.places(gaps)
    rows = np.append(0, np.cumsum(apart))[np.argsort(order)]
    if not model.step and (step is None or astray.any() or 2 * len(rows) < rows.max()):
        return np.argsort(order), found
    if len(gaps) and not gaps.all():
        raise InputError(
            f"the {what} has two rows at the time {_shown(time, order[gaps.argmin()])}: keep one "
            "or, if the clock was put back, give the dates their time zone"
        )
    if astray.any() or (apart == 0).any() or (len(apart) > 1 and apart.min() > 1):
        usual = TimeGrid(step_of(np.quantile(gaps, [0.5], method="lower"))).in_words()
        fault = f"a step of {usual}"
        if usual == grid.in_words():
            fault = f"a row between two steps, at {_shown(time, order[astray.argmax() + 1])}"
        raise InputError(
            f"the {what} has {fault}, but the model has a step of {grid.in_words()}: resample it "
            "to that step"
        )
    if (absent := int(rows.max()) + 1 - len(rows)) > _MOST_ABSENT:
        raise InputError(
            f"the {what} lacks {wording.counted(absent, 'row')}, most of them after "
            f"{_shown(time, order[gaps.argmax()])}: check that time, or give one stretch"
        )
    return rows, grid


def _shown(time: xr.Variable, row: int) -> str:
    values = time.values[row : row + 1]
    return str(
        with_zone(pd.DatetimeIndex(values), time.attrs)[0]
        if values.dtype.kind == "M"
        else values[0]
    )
