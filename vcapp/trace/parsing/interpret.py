"""From a table to a trace: which column is the time, and which are the variables."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._checks import one_of
from vcapp.errors import InputError
from vcapp.trace.parsing.builder import SOURCE, Draft
from vcapp.trace.parsing.coarse_clock import (
    ADVICE,
    Spread,
    coarse_clock_advice,
    coarse_tick,
    spread_within_ticks,
)
from vcapp.trace.parsing.columns import as_numbers
from vcapp.trace.parsing.date_parts import with_split_times
from vcapp.trace.parsing.names import (
    is_unnamed,
    means_instant,
    means_time,
    suggests_gap,
)
from vcapp.trace.parsing.selection import Columns, Time, chosen, listed, matches, resolve
from vcapp.trace.parsing.table import EmptyTrace, Table
from vcapp.trace.parsing.time_column import UNTIL, find_time
from vcapp.trace.parsing.timestamps import UNITS, read_clock


def table_to_trace(
    table: Table,
    columns: Columns = None,
    time: Time = None,
    time_unit: str | None = None,
    spread: Spread = False,
) -> xr.Dataset:
    """Give each column of a table its meaning. The arguments are those of `as_trace`."""
    if not len(table):
        raise EmptyTrace
    if time_unit is not None:
        one_of(time_unit, "time_unit", UNITS)
    table = with_split_times(table)
    own_gap = next(iter(matches("gap", table.columns)), None)
    columns = [columns] if isinstance(columns, str) else columns
    columns = list(columns) if isinstance(columns, Iterable) else columns
    asked = {name for name in columns if isinstance(name, str)} if isinstance(columns, list) else ()
    until = {UNTIL + name: name for name in table.columns if UNTIL + name in asked}
    wanted = chosen(columns, [*table.columns, *until, *["gap"] * (not own_gap)])
    clock: str | None = None
    if time is not None and time is not False:
        clock = resolve(time, table.columns)
        if own_gap:
            table = _gap_set_aside(table, own_gap, clock)
            trace = table_to_trace(table, columns, time, time_unit, spread)
            if f"{own_gap}_" in trace:
                trace[f"{own_gap}_"].attrs[SOURCE] = own_gap
            return trace
    elif time is None and not (table.settled and "time" not in table.columns):
        clock = table.time or find_time(table, wanted or (), guess=not (own_gap or table.settled))

    draft = Draft(table, {"time_column": "", "rows_dropped": 0}, list(table.notes))
    for doubt in table.doubts:
        draft.warn(doubt)
    if own_gap and time is not False:
        clock = _keep_time(draft, own_gap, clock, wanted or ())
    elif clock:
        wanted = wanted and list(dict.fromkeys("gap" if n == clock else n for n in wanted))
        draft.add_gaps(clock, time_unit, "gap" in wanted if wanted else clock == table.time)
    elif wanted and "gap" in wanted and not own_gap:
        own_gap = _bare_gaps(table, wanted)
        wanted = [own_gap if name == "gap" else name for name in wanted]
        draft.notes.append(f"Column {own_gap!r} was taken for gap, the seconds between events.")
    if time_unit not in (None, "s") and not draft.attrs["time_column"]:
        why = f"{own_gap!r} is kept as it is" if own_gap else "name one with time= (--time)"
        draft.warn(f"The unit {time_unit!r} was not used, as there is no time column: {why}.")

    for name in wanted or table.usual or table.columns:
        if name in until and name not in table.columns:
            if not draft.time_columns:
                raise InputError(
                    f"{name!r} needs a time to count from: name one with time= (--time)"
                )
            draft.add_duration(until[name])
        elif name not in table.columns or name == clock:
            continue
        elif wanted or name == own_gap or table.settled or name in table.required:
            draft.add(name)
        elif name not in draft.time_columns:
            draft.consider(name, timed=bool(clock), time_is_open=time is None)
    if table.usual and not wanted:
        draft.name_the_others()
    if wanted:
        draft.variables = {name: draft.variables[name] for name in wanted}
    gap = None if own_gap or spread else draft.variables.get("gap")
    if gap and (advice := coarse_clock_advice(gap.values[draft.rows])):
        draft.warn(advice)
        draft.attrs[ADVICE] = advice
    return spread_if_asked(draft.finish({own_gap: "gap"} if own_gap else {}), spread)


def spread_if_asked(trace: xr.Dataset, spread: Spread) -> xr.Dataset:
    """The trace as the argument ``spread`` of `as_trace` wants it."""
    if spread is False or spread is None:
        return trace
    if isinstance(spread, str) and spread == "auto":
        tick = coarse_tick(trace["gap"].values) if "gap" in trace.data_vars else None
        return trace if tick is None else spread_within_ticks(trace, tick, rng=0)
    return spread_within_ticks(trace, None if spread is True else spread, rng=0)


def _bare_gaps(table: Table, wanted: Sequence[str]) -> str:
    """The column that is meant by ``gap`` in data that has no times."""
    others = [name for name in table.columns if name not in wanted]
    found = [n for n in others if suggests_gap(n) or (is_unnamed(n) and len(others) == 1)]
    if len(found) != 1 or table.columns[found[0]].is_monotonic_increasing:
        raise InputError(
            f"there is no 'gap', since no time column was found among {listed(table.columns)}: "
            "name one with time= (--time) or, if a column has the seconds between events, call "
            "it gap"
        )
    return found[0]


def _gap_set_aside(table: Table, gap: str, time: str) -> Table:
    """The table, ready for a time column that the user names beside a column ``gap``."""
    if not _is_no_gap(table, gap, time):
        raise InputError(
            f"the data already has a column {gap!r}, so it takes no time column: "
            f"leave the choice of {time!r} out, or rename {gap!r}"
        )
    note = f"Column {gap!r} is called '{gap}_': it is not the time between events."
    renamed = table.renamed(f"{name}_" if name == gap else name for name in table.columns)
    return replace(renamed, notes=(*table.notes, note))


def _keep_time(draft: Draft, gap: str, name: str | None, wanted: Sequence[str]) -> str | None:
    """Beside a ``gap``, the times themselves are only a coordinate."""
    table = draft.table
    if "time" in table.columns and table.columns["time"].is_monotonic_increasing:
        name = "time"  # as in a sample, however short
    if name is None or name in wanted:
        return None
    values = table.columns[name].to_numpy()
    may_be_duration = values.dtype.kind in "iuf" and means_time(name) and not means_instant(name)
    if may_be_duration and np.count_nonzero(values[1:] < values[:-1]) > 0.2 * len(values):
        return None
    draft.coordinates[name] = values
    if not table.settled and _is_no_gap(table, gap, name):
        draft.warn(
            f"Column {gap!r} was taken for the seconds between events, but does not follow "
            f"the times in {name!r}: to use those, say time={name!r} (--time)."
        )
    return name


def _is_no_gap(table: Table, gap: str, time: str) -> bool:
    """Whether a column that is named like the gaps has nothing to do with the times beside it."""
    head = Table({name: table.columns[name].iloc[:2000] for name in (gap, time)})
    try:
        clock = read_clock(head, time)
    except InputError:
        return False
    own = as_numbers(head.columns[gap]).to_numpy(float, na_value=np.nan)
    own, steps = (
        own[clock.known][np.argsort(clock.ticks, kind="stable")],
        np.diff(np.sort(clock.ticks)),
    )
    if len(steps) < 100 or np.count_nonzero(steps) < len(steps) / 2:
        return False
    ranks = pd.DataFrame({"step": steps, "before": own[1:], "after": own[:-1]}).corr("spearman")
    return bool(ranks["step"].iloc[1:].max() < 0.2)
