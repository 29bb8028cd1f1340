"""A trace in the making: its variables one by one, and the record of what was done to them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from vcapp._display.wording import counted, seconds
from vcapp._notes import Note, Topic
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.trace.dataset import is_text, make_trace, over_events
from vcapp.trace.kinds import WHOLE
from vcapp.trace.losses import becomes_constant, lost_class
from vcapp.trace.parsing.columns import (
    ENOUGH_ROWS,
    Column,
    Unusable,
    check_gaps,
    check_labels,
    is_counter,
    kind_of,
    read_column,
    reason_to_leave_out,
)
from vcapp.trace.parsing.names import suggests_code
from vcapp.trace.parsing.selection import listed
from vcapp.trace.parsing.table import Table
from vcapp.trace.parsing.time_column import UNTIL, is_later_time, never_falls, time_until, timeline
from vcapp.trace.parsing.timestamps import clock_columns, read_clock

#: A gap is a pause if it is this share of the time of at least so many events.
_PAUSE, _EVENTS_AROUND_A_PAUSE = 0.9, 200

#: The attribute of a variable that names its column, if that has another name.
SOURCE = "column"
_KEEP = "missing='keep' (--missing keep) keeps all rows and columns"
#: So many columns with missing values are held against so many with labels.
_EXAMINED = 20


@dataclass
class Draft:
    """Its arrays have one value for each row of the table."""

    table: Table
    attrs: dict[str, Any]
    notes: list[str]
    #: By the name of their column. The gaps of a time column are under "gap".
    variables: dict[str, Column] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    #: The variables that nobody asked for, and the columns of those that are durations.
    optional: set[str] = field(default_factory=set)
    later: dict[str, str] = field(default_factory=dict)
    #: The columns that the times were read from.
    time_columns: tuple[str, ...] = ()
    #: The rows that are events, in order.
    rows: slice | np.ndarray = field(default_factory=lambda: slice(None))

    def warn(self, sentence: str, kind: Topic | None = None) -> None:
        """Tell the user now, and in the notes."""
        self.notes.append(sentence)
        warn(Note(kind, sentence) if kind else sentence, TraceWarning)

    def add_gaps(self, name: str, unit: str | None, needed: bool) -> None:
        """Order the rows by a time column. A regular series has no ``gap``, unless ``needed``."""
        clock, size = read_clock(self.table, name, unit), len(self.table)
        line = timeline(clock)
        rows = slice(None) if line.rows is None else line.rows
        later = slice(1, None) if line.rows is None else line.rows[1:]
        untimed = size - len(line.time)
        self.attrs.update(time_column=name, time_unit=clock.unit, rows_dropped=untimed)
        self.coordinates["time"] = line.time
        if line.rows is not None:
            self.coordinates["time"] = np.zeros(size)
            self.coordinates["time"][rows] = line.time
        self.attrs.update(clock.dating(clock.first))

        self.time_columns = clock_columns(self.table, name) if clock.unit == "date" else (name,)
        others = [other for other in self.time_columns if other != name]
        source = f"Column {name!r} ({clock.reading}{f', with {listed(others)}' * bool(others)})"

        readings = line.even or len(self.table.columns) > len(self.time_columns)
        if line.step and readings and not needed:
            self.rows, self.attrs["step"] = rows, line.step
            absent = 0 if line.even else round(line.time[-1] / line.step) + 1 - len(line.time)
            holes = f" with {counted(absent, 'row')} absent" if absent > 0 else ""
            self.notes.append(
                f"{source} is the time, in even steps of "
                f"{line.step:.6g} s{holes}, so there is no gap to model."
            )
        elif len(line.gaps) == 0:
            raise InputError(
                f"the trace has one time in {name!r}, but an interarrival time needs two"
            )
        else:
            gaps = np.zeros(size)
            gaps[later] = line.gaps
            self.rows = later
            self.variables["gap"] = Column(gaps, np.isnan(gaps) if untimed else None)
            self.notes.append(f"{source} became gap, in seconds.")
            self._note_pause(line.gaps)
        if clock.doubt:
            self.warn(clock.doubt)
        if line.out_of_order:
            self.attrs["rows_out_of_order"] = line.out_of_order
            late = counted(line.out_of_order, "row")
            self.warn(f"Sorted the rows by {name!r}: {late} came out of order.", Topic.ROWS_SORTED)
        if untimed:
            first = self.table.locate(int(clock.known.argmin()))
            self.warn(
                f"Dropped {counted(untimed, 'row')} with no time in {name!r} (first: {first}).",
                Topic.ROWS_DROPPED,
            )

    def _note_pause(self, gaps: np.ndarray) -> None:
        longest = np.fmax.reduce(gaps, initial=0)
        if len(gaps) >= _EVENTS_AROUND_A_PAUSE and longest > _PAUSE * np.sum(gaps, where=gaps > 0):
            self.notes.append(
                f"One pause, before event {np.nanargmax(gaps) + 1:,}, lasts {seconds(longest)}, "
                "which is nearly all of the trace's time. A model would repeat it. If the file "
                "joins two recordings, or that time is wrong, fit the parts as separate traces."
            )

    def name_the_others(self) -> None:
        """Note the columns of a known format that are no variables unless they are asked for."""
        usual = {*(self.table.usual or ()), *self.time_columns}
        if others := [name for name in self.table.columns if name not in usual]:
            self.notes.append(f"The file also has {listed(others)}, which are read on request.")

    def require(self, name: str) -> np.ndarray:
        """Make a column a variable, or say why it cannot be one."""
        try:
            self.variables[name] = read_column(self.table, name)
        except Unusable as reason:
            raise InputError(f"column {name!r} cannot be a variable: it {reason}") from None
        return self.variables[name].values

    def add(self, name: str) -> None:
        """The same for a column that is new to the trace, and so may have too many labels."""
        self.require(name)
        check_labels(name, self.variables[name].labels)

    def add_duration(self, name: str) -> None:
        """Make a later time the seconds from the event to it."""
        self.variables[UNTIL + name] = time_until(self.table, name, *self._clock)
        self.later[UNTIL + name] = name

    @property
    def _clock(self) -> tuple[str, str | None]:
        unit = self.attrs["time_unit"]
        return self.attrs["time_column"], None if unit == "date" else unit

    def consider(self, name: str, timed: bool, time_is_open: bool) -> None:
        """Make a column that nobody asked for a variable, or note why it is left out."""
        table, alone = self.table, len(self.table.columns) == 1
        try:
            column = read_column(table, name)
            if not alone and column.missing is None and is_counter(name, column.values):
                self.coordinates[name] = column.values
                raise Unusable("counts the rows")
            reason = reason_to_leave_out(name, column, table.raw and not alone, table.keeps_missing)
        except Unusable as unusable:
            reason = str(unusable)
        rising = not reason and not is_text(column.values) and never_falls(column.present)
        if rising and timed and table.raw:
            reason = "never decreases, so it is a running count or another time"
        free = self.time_columns and UNTIL + name not in table.columns
        if free and is_later_time(table, name, *self._clock):
            if reason and not table.durations:
                reason += "; durations=True (--durations) makes it the seconds from the event"
            else:
                self.add_duration(name)
                column = self.variables.pop(name := UNTIL + name)
                reason = reason_to_leave_out("", column, True, table.keeps_missing)
        if reason:
            self.notes.append(f"Left out {name!r}: it {reason}.")
            return
        self.variables[name] = column
        self.optional.add(name)
        if rising and time_is_open and not timed:
            self.warn(
                f"Column {name!r} never decreases, but was kept as a variable: "
                f"if it is the time, say so with time={name!r} (--time)."
            )

    def finish(self, names: dict[str, str]) -> xr.Dataset:
        """The trace, in which some variables get new ``names``."""
        if not self.variables:
            raise InputError(" ".join(["no column can be a variable.", *self.notes]))
        keep = self.table.keeps_missing
        if not keep:
            self._spare_classes()
        self.notes += [column.note for column in self.variables.values() if column.note]
        self._drop_incomplete_rows(
            [n for n in self.variables if not keep or names.get(n, n) == "gap"]
        )
        if "event" in self.variables:  # xarray would take it for the dimension's index
            names = names | {"event": "event_"}
            self.notes.append(
                "Column 'event' is called 'event_', since 'event' is the name of the trace's "
                "dimension."
            )
        variables = {names.get(n, n): c.filled(self.rows) for n, c in self.variables.items()}
        if "gap" in variables:
            check_gaps(variables["gap"], self._place)
        guess = not self.table.settled or "time_column" not in self.attrs
        kinds = {}
        for source, column in self.variables.items():
            if (name := names.get(source, source)) != "gap":
                own = self.later.get(source, source)
                kinds[name] = kind_of(self.table, own, column, variables[name], guess)
                if not keep and kinds[name].pop(WHOLE, None):
                    variables[name] = variables[name].astype(np.int64)
        coordinates = {n: v for n, v in self.coordinates.items() if n not in variables}
        trace = make_trace(variables).assign_coords(
            {name: over_events(values[self.rows]) for name, values in coordinates.items()}
        )
        for source in self.variables.keys() & self.table.attrs.keys():
            stated = {k: v for k, v in self.table.attrs[source].items() if k != SOURCE}
            trace.variables[names.get(source, source)].attrs.update(stated)
        for source, name in names.items():
            if source in self.variables and source != name:
                trace[name].attrs[SOURCE] = source
        for name in self.later.keys() & variables.keys():
            trace.variables[name].attrs[SOURCE] = self.later[name]
        for name, kind in kinds.items():
            trace.variables[name].attrs.update(kind)
        if keep:
            self.attrs["missing"] = "keep"
        trace.attrs = {**self.attrs, "notes": "\n".join(self.notes)} if self.notes else self.attrs
        return trace

    def _place(self, event: int) -> str:
        return self.table.locate(int(np.arange(len(self.table))[self.rows][event]))

    def _missing(self) -> dict[str, np.ndarray]:
        """For each variable that misses a value, the events that do."""
        masks = {
            n: c.missing[self.rows] for n, c in self.variables.items() if c.missing is not None
        }
        return {name: mask for name, mask in masks.items() if mask.any()}

    def _spare_classes(self) -> None:
        """Leave out an optional column rather than a large class of rows; tell of a small one."""
        missing = self._missing()
        missing.pop("gap", None)
        if not missing:
            return
        values = {n: c.filled(self.rows) for n, c in self.variables.items() if n != "gap"}
        classes = [n for n, each in values.items() if is_text(each) or suggests_code(n)][:_EXAMINED]
        for name in sorted(missing, key=lambda name: -missing[name].sum())[:_EXAMINED]:
            rows, size = missing[name], len(missing[name])
            others = [n for n in self.variables if n != name and n in values]
            found = [(c, n) for n in classes if n in others and (c := lost_class(values[n], rows))]
            flat = (n for n in others if size >= ENOUGH_ROWS and becomes_constant(values[n], rows))
            constant = next(flat, None)
            if found:
                (label, count), other = max(found, key=lambda each: each[0][1])
                which = f"in the {count:,} rows whose {other!r} is {label!r}"
            elif constant:
                count, which = int(rows.sum()), f"wherever {constant!r} has an unusual value"
            else:
                continue
            if name in self.optional and count >= (0.05 if constant else 0.1) * size:
                del self.variables[name], missing[name]
                self.warn(
                    f"Left out {name!r}: it is empty {which}, and those rows would be lost; "
                    f"{_KEEP}."
                )
            else:
                self.warn(
                    f"Column {name!r} is empty {which}, so those rows are dropped; {_KEEP}.",
                    Topic.ROWS_DROPPED,
                )
        if missing and len(dropped := np.logical_or.reduce([*missing.values()])) >= ENOUGH_ROWS:
            for name in [n for n in self.variables if n in self.optional]:
                if len(self.variables) > 1 and becomes_constant(values[name], dropped):
                    del self.variables[name]
                    self.warn(f"Left out {name!r}: it is constant in the complete rows; {_KEEP}.")

    def _drop_incomplete_rows(self, needed: list[str]) -> None:
        """The gaps were taken before, so each event that stays keeps its own."""
        missing = {name: rows for name, rows in self._missing().items() if name in needed}
        if not missing:
            return
        rows = np.arange(len(self.table))[self.rows]
        incomplete = np.logical_or.reduce(list(missing.values()))
        if incomplete.all():
            raise InputError(
                f"every row misses a value (NaN) in {listed(missing)}: leave out the column that "
                "is mostly empty"
            )
        count = int(incomplete.sum())
        self.rows = rows[~incomplete]
        self.attrs["rows_dropped"] = self.attrs.get("rows_dropped", 0) + count
        self.warn(
            f"Dropped {counted(count, 'row')} of {len(self.table):,} with a missing value (NaN) in "
            f"{listed(missing)} (first: {self.table.locate(int(rows[incomplete].min()))}).",
            Topic.ROWS_DROPPED,
        )
