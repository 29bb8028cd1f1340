"""A table that comes in parts, such as partitions or streams, whose columns have one meaning.

`Reading.of` decides the meaning once, as `table_to_trace` does. `Reading.events` applies it to a
part, and warns of nothing, so that it can run on any thread or worker.
"""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.trace.chunked.garbage import collect_before
from vcapp.trace.dataset import factorize, is_text
from vcapp.trace.kinds import merged
from vcapp.trace.parsing.builder import SOURCE
from vcapp.trace.parsing.columns import Column, Unusable, read_column
from vcapp.trace.parsing.date_parts import split_times, with_split_times
from vcapp.trace.parsing.table import MISSING_WORDS, DayFirst, Parts, Table, tidy
from vcapp.trace.parsing.time_column import UNTIL, time_until, timeline
from vcapp.trace.parsing.timestamps import Clock, clock_columns, read_clock

#: A column with the times in full, where the time column lacks the year or the day.
WHOLE_TIME = "\0time"
#: The first and the last time in seconds, exactly, if there is a clock.
Span = tuple[Fraction, Fraction] | None


@dataclass(frozen=True, eq=False)
class Events:
    """The rows of a part that have a time, in order. The first has no gap yet: it is 0."""

    variables: dict[str, np.ndarray]
    #: Which rows have all the values that they need.
    complete: NDArray[np.bool_]
    #: Seconds since the first of them, or a time column as it stands beside a ``gap``.
    time: np.ndarray | None = None
    span: Span = None
    #: Whether a row with no time comes before all others, and whether one comes after them.
    untimed_ends: tuple[bool, bool] = (False, False)
    out_of_order: int = 0
    doubt: str = ""
    #: The variables that are floats only because some of their values are missing.
    widened: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Reading:
    """The meaning of a table's columns."""

    #: Each variable's column, or None for the gaps of the clock.
    sources: dict[str, str | None]
    texts: frozenset[str]
    #: The time column that orders the rows, if any, and the unit of its numbers.
    clock: str | None
    unit: str | None
    #: That column, and any others that hold a part of the time.
    clock_columns: tuple[str, ...]
    time_zone: str | None
    day_first: DayFirst
    #: Whether a column ``time`` stands beside a ``gap``, as a coordinate.
    keeps_time: bool
    keeps_missing: bool = False
    #: The seconds between the rows of a regular series.
    step: float | None = None
    splits: Mapping[str, Parts] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, trace: xr.Dataset) -> "Reading":
        """The reading by which ``table`` became ``trace``."""
        table = with_split_times(table)
        clock = trace.attrs.get("time_column") or None
        sources = {str(name): array.attrs.get(SOURCE, name) for name, array in trace.items()}
        unit = trace.attrs.get("time_unit")
        return cls(
            sources | {"gap": None} if clock and "gap" in sources else sources,
            frozenset(name for name in sources if is_text(trace[name])),
            clock,
            None if unit == "date" else unit,
            clock_columns(table, clock) if clock and unit == "date" else (clock,) if clock else (),
            table.time_zone,
            _day_first(table, clock) if clock and unit == "date" else table.day_first,
            not clock and "time" in trace.coords and trace["time"].dtype.kind in "iuf",
            table.keeps_missing,
            trace.attrs.get("step"),
            split_times(table),
        )

    @property
    def columns(self) -> list[str]:
        """The columns that it reads."""
        sources = [name for name in self.sources.values() if name]
        parts = [part for name in sources for part in self.splits.get(name, {}).values()]
        return [*self.clock_columns, *sources, *parts]

    def is_duration(self, name: str) -> bool:
        """Whether a variable is the seconds from the event to the time in its column."""
        return name == f"{UNTIL}{self.sources[name]}"

    def read_clock(self, table: Table) -> Clock | None:
        """The times in a part, or None if it has none."""
        assert self.clock is not None
        collect_before(len(table))
        if WHOLE_TIME in table.columns:
            whole = {self.clock: table.columns[WHOLE_TIME]}
            return read_clock(Table(whole, table.locate, time_zone=self.time_zone), self.clock)
        column = column_of(table, self.clock)
        if not (column.notna() & ~column.isin(MISSING_WORDS if is_text(column) else ())).any():
            return None
        return read_clock(self._alike(table), self.clock, self.unit)

    def _alike(self, table: Table) -> Table:
        """A part whose dates are read as those of the first rows were."""
        splits = {n: p for n, p in self.splits.items() if table.columns.keys() >= {*p.values()}}
        return replace(table, time_zone=self.time_zone, day_first=self.day_first, splits=splits)

    def events(self, table: Table) -> Events | None:
        """The events in a part, or None if it has none."""
        clock = self.read_clock(table) if self.clock and len(table) else None
        if not len(table) or (self.clock and clock is None):
            return None
        columns = {name: self.variable(table, name) for name in self.sources if self.sources[name]}
        complete = np.ones(len(table), dtype=bool)
        values = {name: column.values for name, column in columns.items()}
        for name, column in columns.items():
            if self.keeps_missing and name != "gap":
                values[name] = column.filled(slice(None))
            elif column.missing is not None:
                complete &= ~column.missing
        widened = frozenset(n for n, c in columns.items() if c.values.dtype != values[n].dtype)
        if clock is None:
            time = column_of(table, "time").to_numpy(np.float64) if self.keeps_time else None
            return Events(values, complete, time, widened=widened)

        first, last = (Fraction(tick.item()) for tick in (clock.ticks.min(), clock.ticks.max()))
        line = timeline(clock)
        rows = slice(None) if line.rows is None else line.rows
        gaps: Floats = np.append(0.0, line.gaps)
        variables = {n: values[n][rows] if n in columns else gaps for n in self.sources}
        return Events(
            variables,
            complete[rows] & ~np.isnan(gaps) if None in self.sources.values() else complete[rows],
            line.time,
            (first * clock.tick, last * clock.tick),
            (not clock.known[0], not clock.known[-1]),
            line.out_of_order,
            clock.doubt,
            widened,
        )

    def variable(self, table: Table, name: str) -> Column:
        """A part's values of a variable that has a column of its own."""
        source = self.sources[name]
        assert source is not None
        column, text = column_of(table, source), name in self.texts
        if column.isna().all():
            return Column(
                np.zeros(len(column), object if text else int), np.ones(len(column), bool)
            )
        if self.clock and self.is_duration(name):
            return time_until(self._alike(table), source, self.clock, self.unit)
        if text:
            return _labels(column, exact=table.settled or column.dtype.name == "category")
        try:
            found = read_column(self._alike(table), source, numeric=True)
        except Unusable as reason:
            raise InputError(f"{table.locate(0)} and on: column {source!r} {reason}") from None
        if is_text(found.values):
            row = int(pd.to_numeric(pd.Series(found.values), errors="coerce").isna().argmax())
            raise InputError(
                f"{table.locate(row)}: {found.values[row]!r} in column {source!r} is not a "
                "number: correct it, or leave the column out"
            )
        return found


def column_of(table: Table, name: str) -> pd.Series:
    """A column that the first rows have, and so every part must."""
    if name not in table.columns:
        raise InputError(
            f"{table.locate(0)}: there is no column {name!r}, as in the first rows: give all parts "
            "the same columns"
        )
    return table.columns[name]


def _labels(column: pd.Series, exact: bool) -> Column:
    """Text, even if this part alone would pass for numbers."""
    codes, distinct = (
        factorize(column.to_numpy()) if column.dtype == object else pd.factorize(column)
    )
    spelled = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in distinct)
    labels = np.array([*(spelled if exact else map(tidy, spelled)), ""], dtype=object)
    return Column(labels[codes], codes < 0 if exact else (labels == "")[codes])


def _day_first(table: Table, name: str) -> DayFirst:
    """The order of day and month that all the dates show, which a part alone may leave open."""
    typed = table.columns[name].dtype.kind != "O" and name not in split_times(table)
    if table.day_first is not None or typed:
        return table.day_first
    few = select(table, np.arange(0, len(table), 1 + len(table) // 2000))
    with suppress(InputError):
        ticks = read_clock(few, name).ticks
        choices: tuple[DayFirst, ...] = (False, True, "year")
        for choice in choices:
            with suppress(InputError):
                if np.array_equal(read_clock(replace(few, day_first=choice), name).ticks, ticks):
                    return choice
    return None


def select(table: Table, rows: np.ndarray) -> Table:
    """Some rows of a table, by their numbers."""
    spelling = table.spelling
    return replace(
        table,
        columns={name: c.iloc[rows].reset_index(drop=True) for name, c in table.columns.items()},
        locate=lambda row: table.locate(int(rows[row])),
        spelling=spelling and (lambda name: spelling(name).iloc[rows].reset_index(drop=True)),
    )


def concatenate(tables: Sequence[Table]) -> Table:
    """The rows of tables that have the same columns."""
    tables = [table for table in tables if len(table)] or tables[:1]
    if len(tables) == 1:
        return tables[0]
    starts = np.cumsum([0, *map(len, tables)])

    def joined(parts: list[pd.Series]) -> pd.Series:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return pd.concat(parts, ignore_index=True)

    def locate(row: int) -> str:
        index = int(np.searchsorted(starts, row, "right")) - 1
        return tables[index].locate(row - int(starts[index]))

    def spelling(name: str) -> pd.Series:
        return joined([t.spelling(name) if t.spelling else t.columns[name] for t in tables])

    return replace(
        tables[0],
        columns={name: joined([column_of(t, name) for t in tables]) for name in tables[0].columns},
        kinds={name: merged([t.kind(name) for t in tables]) for name in tables[0].columns},
        locate=locate,
        keeps_missing=any(table.keeps_missing for table in tables),
        doubts=tuple(dict.fromkeys(doubt for table in tables for doubt in table.doubts)),
        spelling=spelling if all(table.spelling for table in tables) else None,
    )
