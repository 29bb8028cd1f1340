"""The one way from data to a trace."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._checks import one_of
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.trace.clock import UNITS, read_clock
from vcapp.trace.columns import (
    MOST_LABELS,
    Column,
    Unusable,
    is_counter,
    read_column,
    reason_to_leave_out,
)
from vcapp.trace.dataset import is_text, make_trace, over_events, provenance
from vcapp.trace.names import means_instant, means_time, suggests_time
from vcapp.trace.scheduling import is_lazy
from vcapp.trace.table import Table, as_table, tidy
from vcapp.trace.ticks import coarse_clock_advice, spread_events
from vcapp.trace.timeline import find_time, never_falls, timeline

Columns: TypeAlias = str | Iterable[str] | None
Time: TypeAlias = str | Literal[False] | None


def as_trace(
    data: Any,
    columns: Columns = None,
    time: Time = None,
    *,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    spread: bool | float = False,
) -> xr.Dataset:
    """Make a trace: a Dataset over ``event`` whose variables are float64, int64 or text.

    An irregular time column becomes the variable ``gap``, the seconds since the previous event, and
    the first event is dropped. A regular time column or a row counter becomes a coordinate. Data
    that has a ``gap`` keeps it. Rows out of order are sorted and rows with a missing value are
    dropped, each with a `TraceWarning`; ``trace.attrs["notes"]`` lists all that was done.

    Parameters
    ----------
    data
        A DataFrame, Series, dict of arrays, Dataset, or an array with one row an event. Columns
        with no name are ``x0``, ``x1``, ... A long Dask DataFrame or Dask-backed Dataset gives a
        Dask-backed trace.
    columns
        The variables to keep, in order; ``"gap"`` is one. By default, all that can be modelled.
    time
        The time column. By default it is found by name or content; False means there is none.
    time_unit
        The unit of a time column of numbers: ns, us, ms, s, min, h or d. By default its name or
        its size as a count from 1970 decides, or else it is seconds.
    time_zone
        The zone of dates that state none, such as "Europe/Berlin". It matters at a clock change.
    day_first
        Whether 01/02/2024 is in February. By default the dates decide, or a warning says that
        they do not.
    spread
        Whether to spread the events at random within the ticks of a coarse clock. A number is the
        tick in seconds; True finds it from the gaps.

    Examples
    --------
    >>> as_trace({"time": [0.0, 0.1, 0.4], "size": [60, 1500, 40]}).gap.values
    array([0.1, 0.3])
    """
    if is_lazy(data):
        from vcapp.trace.partitions import lazy_trace, partitions_of

        if time is None and time_unit is None and not spread and _is_trace(data):
            names = [str(name) for name in data.data_vars]
            return data[_wanted(columns, names) or names]
        dates = {"time_zone": time_zone, "day_first": day_first}
        return lazy_trace(partitions_of(data), columns, time, time_unit, spread, **dates)
    if _is_trace(data) and time is None and time_unit is None:
        return _spread(_recheck(data, columns), spread)
    table = replace(as_table(data), time_zone=time_zone, day_first=day_first)
    return table_to_trace(table, columns, time, time_unit, spread)


@dataclass
class _Draft:
    """A trace in the making. Its arrays have one value for each row of the table."""

    variables: dict[str, Column] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    #: The rows that are events, in order.
    rows: slice | np.ndarray = field(default_factory=lambda: slice(None))
    attrs: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def warn(self, sentence: str) -> None:
        self.notes.append(sentence)
        warn(sentence, TraceWarning)


def table_to_trace(
    table: Table,
    columns: Columns = None,
    time: Time = None,
    time_unit: str | None = None,
    spread: bool | float = False,
) -> xr.Dataset:
    """Give each column of a table its meaning. The arguments are those of `as_trace`."""
    if not len(table):
        raise InputError("the trace is empty: it has no events")
    if time_unit is not None:
        one_of(time_unit, "time_unit", UNITS)
    own_gap = next(iter(_matches("gap", table.columns)), None)
    wanted = _wanted(columns, [*table.columns] if own_gap else [*table.columns, "gap"])
    draft = _Draft(attrs={"time_column": "", "rows_dropped": 0}, notes=list(table.notes))

    clock: str | None
    if time is not None and time is not False:
        clock = resolve(time, table.columns)
        if own_gap and _is_no_gap(table, own_gap, clock):
            renamed = table.renamed(f"{n}_" if n == own_gap else n for n in table.columns)
            note = f"Column {own_gap!r} is called '{own_gap}_': it is not the time between events."
            renamed = replace(renamed, notes=(*table.notes, note))
            return table_to_trace(renamed, columns, time, time_unit, spread)
        if own_gap:
            raise InputError(
                f"the data already has a column {own_gap!r}, so it takes no time column: "
                f"leave the choice of {clock!r} out, or rename {own_gap!r}"
            )
    elif time is False or (table.settled and "time" not in table.columns):
        clock = None
    else:
        clock = table.time or find_time(table, wanted or (), guess=not (own_gap or table.settled))
    if own_gap and time is not False:
        clock = _keep_time(draft, table, clock, wanted or ())
        if clock and not table.settled and _is_no_gap(table, own_gap, clock):
            draft.warn(
                f"Column {own_gap!r} was taken for the seconds between events, but does not follow "
                f"the times in {clock!r}: to use those, say time={clock!r} (--time)."
            )
    elif clock:
        wanted = wanted and list(dict.fromkeys("gap" if n == clock else n for n in wanted))
        _add_gaps(
            draft, table, clock, time_unit, "gap" in wanted if wanted else clock == table.time
        )
    if wanted and "gap" in wanted and not own_gap and not clock:
        raise InputError(
            f"there is no 'gap', since no time column was found among {_listed(table.columns)}: "
            "name one with time= (--time)"
        )

    for name in wanted or table.usual or table.columns:
        if name in table.columns and name != clock:
            chosen = wanted is not None or name == own_gap or table.settled
            _add_column(draft, table, name, chosen, timed=bool(clock), warn=time is None)
    if wanted:
        draft.variables = {name: draft.variables[name] for name in wanted}
    if own_gap in draft.variables:
        draft.variables = {"gap" if n == own_gap else n: c for n, c in draft.variables.items()}
    gap = None if own_gap or spread else draft.variables.get("gap")
    if gap and (advice := coarse_clock_advice(gap.values[draft.rows])):
        draft.warn(advice)
    return _spread(_finish(draft, table), spread)


def _spread(trace: xr.Dataset, spread: bool | float) -> xr.Dataset:
    if spread is False or spread is None:
        return trace
    return spread_events(trace, None if spread is True else spread)


def _is_trace(data: Any) -> bool:
    """Whether the columns of ``data`` have been given their meaning already."""
    if not isinstance(data, xr.Dataset) or set(data.dims) != {"event"} or not data.data_vars:
        return False
    if not all(isinstance(name, str) and array.ndim == 1 for name, array in data.items()):
        return False
    if "time_column" in data.attrs or ("gap" in data.data_vars and "time" in data.coords):
        return True
    if is_lazy(data):
        arrays = data.variables.items()
        if all(a.dtype.kind in "biuf" and not suggests_time(str(name)) for name, a in arrays):
            return True
        if any(array.dtype.kind in "mM" for array in data.values()):
            return False
        data = data.head(event=10_000).compute()
    return find_time(as_table(data), guess=False) is None


def _recheck(trace: xr.Dataset, columns: Columns) -> xr.Dataset:
    """A trace's values may have been changed since it was made, so they are checked again."""
    if not trace.sizes["event"]:
        raise InputError("the trace is empty: it has no events")
    names = [str(name) for name in trace.data_vars]
    trace = trace[_wanted(columns, names) or names]
    table = Table({str(name): pd.Series(array.values, copy=False) for name, array in trace.items()})
    draft = _Draft(attrs=dict(trace.attrs), notes=provenance(trace))
    draft.variables = {name: _required(table, name, settled=True) for name in table.columns}
    draft.coordinates = {str(n): c.values for n, c in trace.coords.items() if c.ndim == 1}
    result = _finish(draft, table)
    for name in set(result.variables) & set(trace.variables):
        result[name].attrs.update(trace[name].attrs)
    return result.assign_coords({n: c for n, c in trace.coords.items() if c.ndim == 0})


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")


def _matches(name: str, names: Iterable[str]) -> list[str]:
    """The name itself, or else those that differ from it only in case and padding."""
    names = list(names)
    folded = tidy(name).casefold()
    return [name] if name in names else [other for other in names if other.casefold() == folded]


def resolve(name: Any, names: Iterable[str]) -> str:
    """The one of ``names`` that the user means by ``name``."""
    found = _matches(name, names) if isinstance(name, str) else []
    if len(found) != 1:
        raise InputError(f"there is no column {name!r}: choose from {_listed(names)}")
    return found[0]


def _wanted(columns: Columns, names: Sequence[str]) -> list[str] | None:
    if columns is None:
        return None
    listed = (
        list(columns)
        if isinstance(columns, Iterable) and not isinstance(columns, str)
        else [columns]
    )
    if not listed:
        raise InputError(f"columns is empty: choose from {_listed(names)}")
    return list(dict.fromkeys(resolve(name, names) for name in listed))


def _keep_time(draft: _Draft, table: Table, name: str | None, wanted: Sequence[str]) -> str | None:
    """Beside a ``gap``, the times themselves are only a coordinate."""
    if "time" in table.columns and table.columns["time"].is_monotonic_increasing:
        name = "time"  # as in a sample, however short
    if name is None or name in wanted:
        return None
    values = table.columns[name].to_numpy()
    may_be_duration = values.dtype.kind in "iuf" and means_time(name) and not means_instant(name)
    if may_be_duration and np.count_nonzero(values[1:] < values[:-1]) > 0.2 * len(values):
        return None
    draft.coordinates[name] = values
    return name


def _is_no_gap(table: Table, gap: str, time: str) -> bool:
    """Whether a column that is named like the gaps has nothing to do with the times beside it."""
    head = Table({name: table.columns[name].iloc[:2000] for name in (gap, time)})
    try:
        clock = read_clock(head, time)
    except InputError:
        return False
    own = pd.to_numeric(head.columns[gap], errors="coerce").to_numpy(float, na_value=np.nan)
    own, steps = (
        own[clock.known][np.argsort(clock.ticks, kind="stable")],
        np.diff(np.sort(clock.ticks)),
    )
    if len(steps) < 100 or np.count_nonzero(steps) < len(steps) / 2:
        return False
    ranks = pd.DataFrame({"step": steps, "before": own[1:], "after": own[:-1]}).corr("spearman")
    return bool(ranks["step"].iloc[1:].max() < 0.2)


def _add_gaps(draft: _Draft, table: Table, name: str, unit: str | None, needed: bool) -> None:
    clock = read_clock(table, name, unit)
    line = timeline(clock)
    rows = slice(None) if line.rows is None else line.rows
    later = slice(1, None) if line.rows is None else line.rows[1:]
    untimed = len(table) - len(line.time)
    draft.attrs.update(time_column=name, time_unit=clock.unit, rows_dropped=untimed)
    draft.coordinates["time"] = line.time
    if line.rows is not None:
        draft.coordinates["time"] = np.zeros(len(table))
        draft.coordinates["time"][rows] = line.time

    if line.regular and not needed:
        draft.rows = rows
        draft.notes.append(
            f"Column {name!r} ({clock.reading}) is the time, in even steps of "
            f"{np.nanmean(line.gaps):.6g} s, so there is no gap to model."
        )
    elif len(line.gaps) == 0:
        raise InputError(f"the trace has one time in {name!r}, but it takes two to make a gap")
    else:
        gaps = np.zeros(len(table))
        gaps[later] = line.gaps
        draft.rows = later
        draft.variables["gap"] = Column(gaps, np.isnan(gaps) if untimed else None)
        draft.notes.append(f"Column {name!r} ({clock.reading}) became gap, in seconds.")
    if clock.doubt:
        draft.warn(clock.doubt)
    if line.out_of_order:
        draft.attrs["rows_out_of_order"] = line.out_of_order
        draft.warn(f"Sorted the rows by {name!r}: {_rows(line.out_of_order)} came out of order.")
    if untimed:
        first = table.locate(int(clock.known.argmin()))
        draft.warn(f"Dropped {_rows(untimed)} with no time in {name!r} (first: {first}).")


def _required(table: Table, name: str, settled: bool = False) -> Column:
    try:
        return read_column(table, name, settled)
    except Unusable as reason:
        raise InputError(f"column {name!r} cannot be a variable: it {reason}") from None


def _add_column(
    draft: _Draft, table: Table, name: str, chosen: bool, timed: bool, warn: bool
) -> None:
    if chosen:
        column = draft.variables[name] = _required(table, name, table.settled)
        if is_text(column.values) and (labels := len(pd.unique(column.values))) > MOST_LABELS:
            raise InputError(
                f"column {name!r} has {labels:,} distinct labels, above the limit of "
                f"{MOST_LABELS:,} categories: group them, or leave the column out"
            )
        return
    alone = len(table.columns) == 1
    try:
        column = read_column(table, name)
        if not alone and column.missing is None and is_counter(name, column.values):
            draft.coordinates[name] = column.values
            raise Unusable("counts the rows")
        reason = reason_to_leave_out(name, column, table.raw and not alone)
    except Unusable as unusable:
        reason = str(unusable)
    rising = not reason and not is_text(column.values) and never_falls(column.present)
    if rising and timed and table.raw:
        reason = "never decreases, so it is a running count or another time"
    if reason:
        draft.notes.append(f"Left out {name!r}: it {reason}.")
    else:
        draft.variables[name] = column
        if rising and warn and not timed:
            draft.warn(
                f"Column {name!r} never decreases, but was kept as a variable: "
                f"if it is the time, say so with time={name!r} (--time)."
            )


def _rows(count: int) -> str:
    return f"{count:,} row" + "s" * (count != 1)


def _finish(draft: _Draft, table: Table) -> xr.Dataset:
    if not draft.variables:
        raise InputError(" ".join(["no column can be a variable.", *draft.notes]))
    draft.notes += [column.note for column in draft.variables.values() if column.note]
    _drop_incomplete_rows(draft, table)
    variables = {name: column.values[draft.rows] for name, column in draft.variables.items()}
    if "gap" in variables:
        _check_gaps(variables["gap"], draft, table)
    if "event" in variables:  # xarray would take it for the dimension's index
        variables = {"event_" if name == "event" else name: v for name, v in variables.items()}
        draft.notes.append("Column 'event' is called 'event_', since the dimension has its name.")
    trace = make_trace(variables).assign_coords(
        {n: over_events(v[draft.rows]) for n, v in draft.coordinates.items() if n not in variables}
    )
    trace.attrs = {**draft.attrs, "notes": "\n".join(draft.notes)} if draft.notes else draft.attrs
    return trace


def _drop_incomplete_rows(draft: _Draft, table: Table) -> None:
    """The gaps were taken before, so each event that stays keeps its own."""
    missing = {
        name: column.missing[draft.rows]
        for name, column in draft.variables.items()
        if column.missing is not None and column.missing[draft.rows].any()
    }
    if not missing:
        return
    rows = np.arange(len(table))[draft.rows]
    incomplete = np.logical_or.reduce(list(missing.values()))
    if incomplete.all():
        raise InputError(
            f"every row misses a value (NaN) in {_listed(missing)}: leave a column out"
        )
    count = int(incomplete.sum())
    draft.rows = rows[~incomplete]
    draft.attrs["rows_dropped"] = draft.attrs.get("rows_dropped", 0) + count
    draft.warn(
        f"Dropped {_rows(count)} of {len(table):,} with a missing value (NaN) in "
        f"{_listed(missing)} (first: {table.locate(int(rows[incomplete].min()))})."
    )


def _check_gaps(gaps: np.ndarray, draft: _Draft, table: Table) -> None:
    if is_text(gaps):
        raise InputError(
            f"'gap' must hold seconds, not text such as {gaps[0]!r}: rename the column"
        )
    if gaps.min() < 0:
        index = int((gaps < 0).argmax())
        raise InputError(
            f"{table.locate(int(np.arange(len(table))[draft.rows][index]))}: the gap {gaps[index]} "
            "is negative, but a gap is the time since the previous event: sort the events by time "
            "first, or rename the column"
        )
