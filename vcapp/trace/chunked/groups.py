"""A table of many streams, told apart by a key, as one trace for each."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._warnings import held_back
from vcapp.errors import InputError, TraceWarning
from vcapp.trace.chunked.schema import Events, Reading, Span, select
from vcapp.trace.dataset import provenance
from vcapp.trace.parsing.interpret import table_to_trace
from vcapp.trace.parsing.selection import Columns, Time, resolve
from vcapp.trace.parsing.table import Table, as_table
from vcapp.trace.parsing.time_column import find_time
from vcapp.trace.parsing.timestamps import epoch_unit

#: Rows are numbered from a multiple of this in each partition after the first.
PARTITION_STRIDE = 1 << 40

_TRIED_STREAMS = 5
_FLOAT_HOLDS_NANOSECONDS = 1e6  # seconds


def keyed_table(data: Any, by: str) -> Table:
    """The columns of ``data``, with ``by`` among them even if it is an index or a dimension."""
    if isinstance(data, Table):
        return data
    if isinstance(data, xr.Dataset) and by in data.dims and len(data.dims) == 2:
        along = next(dimension for dimension in data.dims if dimension != by)
        data = data.to_dataframe([by, along]).reset_index(by)
    elif isinstance(data, xr.Dataset) and by in data.coords:
        data = data.assign({by: data[by].variable.to_base_variable()}).reset_coords(by)
    elif isinstance(data, pd.DataFrame) and by not in data and by in data.index.names:
        data = data.reset_index(by)
    return as_table(data)


@dataclass(frozen=True)
class Streams:
    """How to take the streams out of a frame."""

    by: str
    reading: Reading
    #: A column of gaps beside the time. A stream keeps it if it agrees with the stream's times.
    own_gap: str | None
    settled: bool
    #: What the columns were taken to mean.
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, table: Table, by: str, columns: Columns, time: Time, time_unit: str | None
    ) -> "Streams":
        """Decide what the columns mean: by all rows or, if those have a fault, by a long stream."""
        by = resolve(by, table.columns)
        if columns is not None:
            columns = [n for n in ([columns] if isinstance(columns, str) else columns) if n != by]
        codes = pd.factorize(table.columns[by])[0]
        if not (codes >= 0).any():
            raise InputError(f"there are no streams: no row has a value in {by!r}")
        longest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:_TRIED_STREAMS]
        table = _without(table, by)
        gap = next((name for name in table.columns if name.casefold() == "gap"), None)
        if time is None and table.time is None:
            guess, wanted = not (gap or table.settled), columns or ()
            first = select(table, np.flatnonzero(codes == longest[0]))
            found = find_time(table, wanted, guess) or find_time(first, wanted, guess)
            time = found or False
        clock = None if time is False else resolve(time or table.time, table.columns)
        if clock and gap:
            table, times = _without(table, gap), table.columns[clock]
            if clock == "time" and times.dtype.kind == "f" and not epoch_unit(*[times.max()] * 2):
                time_unit = time_unit or "s"  # a trace's coordinate
        table = replace(table, time=clock)

        error = None
        for code in (None, *longest):
            rows = table if code is None else select(table, np.flatnonzero(codes == code))
            try:
                with held_back(TraceWarning) as said:
                    trace = table_to_trace(rows, columns, clock or False, time_unit)
            except InputError as refusal:
                error = error or refusal
                continue
            notes = tuple(note for note in provenance(trace) if note not in said)
            reading = replace(Reading.of(rows, trace), keeps_time=False)
            own_gap = gap if None in reading.sources.values() else None
            return cls(by, reading, own_gap, table.settled, notes)
        assert error is not None
        raise error

    @property
    def columns(self) -> list[str]:
        """The columns that the streams need."""
        needed = [
            self.by,
            *self.reading.clock_columns,
            self.own_gap,
            *self.reading.columns,
        ]
        return [name for name in dict.fromkeys(needed) if name is not None]

    def frame(self, table: Table) -> pd.DataFrame:
        """Those columns, indexed by the rows' numbers."""
        columns = {name: table.columns[name].reset_index(drop=True) for name in self.columns}
        clock = self.reading.clock
        rounded = clock and table.spelling and columns[clock].dtype.kind == "f"
        if clock and table.spelling and rounded and columns[clock].max() > _FLOAT_HOLDS_NANOSECONDS:
            columns[clock] = table.spelling(clock).reset_index(drop=True)
        return pd.DataFrame(columns, copy=False)

    def split(self, frame: pd.DataFrame) -> Iterator[tuple[Hashable, pd.DataFrame]]:
        """Each key as a plain Python value, with its rows."""
        for key, rows in frame.groupby(self.by, sort=False, observed=True):
            yield key.item() if isinstance(key, np.number | np.bool_) else key, rows

    def variables(self, rows: pd.DataFrame) -> tuple[dict[str, np.ndarray], list[str], Span]:
        """A stream's events, what had to be done to get them, and when it ran."""
        table = Table(dict(rows.items()), lambda row: _place(rows.index[row]), settled=self.settled)
        if (events := self.reading.events(table)) is None:
            raise InputError(f"none of its rows has a time in {self.reading.clock!r}")
        variables, complete, gapless = dict(events.variables), events.complete.copy(), 0
        if (gaps := self._agreeing_gaps(rows, events)) is not None:
            variables["gap"] = gaps
            complete &= ~np.isnan(gaps)
        elif None in self.reading.sources.values():
            complete[0], gapless = False, 1
        notes = [events.doubt] if events.doubt else []
        if events.out_of_order:
            notes.append(f"Sorted the rows by time: {events.out_of_order:,} came out of order.")
        if dropped := len(rows) - gapless - int(complete.sum()):
            notes.append(f"Dropped {dropped:,} of {len(rows):,} rows with a missing value.")
        return {name: values[complete] for name, values in variables.items()}, notes, events.span

    def _agreeing_gaps(self, rows: pd.DataFrame, events: Events) -> np.ndarray | None:
        if self.own_gap is None or events.span is None or events.out_of_order:
            return None
        column, taken = rows[self.own_gap], events.variables["gap"]
        if column.dtype.kind not in "iuf" or not 1 < len(taken) == len(column):
            return None
        gaps = column.to_numpy(np.float64, na_value=np.nan)
        rounding = 4 * np.spacing(float(max(map(abs, events.span))))
        return gaps if np.allclose(gaps[1:], taken[1:], rtol=1e-9, atol=rounding) else None


def _without(table: Table, name: str) -> Table:
    return replace(table, columns={n: c for n, c in table.columns.items() if n != name})


def _place(number: int) -> str:
    partition, row = divmod(int(number), PARTITION_STRIDE)
    return f"partition {partition}, row {row}" if partition else f"row {row}"
