"""From partitions of a table to a trace that is backed by Dask.

The first rows decide what the columns mean. One pass then finds each partition's length and its
first and last time, from which come the order of the partitions and the gaps across their borders.
Neighbours that overlap in time are cut anew at their first times. A partition is an `Opener`, or a
``dask.delayed`` that gives one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from math import ceil
from numbers import Number
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed
from dask.highlevelgraph import HighLevelGraph

from vcapp._notes import Topic, is_about
from vcapp._scheduling import compute
from vcapp._warnings import held_back, warn
from vcapp.errors import InputError, TraceWarning
from vcapp.trace.chunked.chunks import Chunks, chunk_size
from vcapp.trace.chunked.cyclic import followed
from vcapp.trace.chunked.schema import Reading, concatenate, select
from vcapp.trace.dataset import Missing, make_trace, provenance
from vcapp.trace.kinds import WHOLE, Kind, kind_in, merged, without_kind
from vcapp.trace.parsing.coarse_clock import Spread
from vcapp.trace.parsing.interpret import table_to_trace
from vcapp.trace.parsing.selection import Columns, Time
from vcapp.trace.parsing.table import Opener, Table, as_table, one_dimension
from vcapp.trace.parsing.timestamps import is_cyclic
from vcapp.trace.regular import Tally

#: So many rows decide what the columns mean.
HEAD_ROWS = 100_000
#: Partitions that overlap in time are sorted together up to this many rows, or three partitions.
MOST_SORTED = 1 << 23

_EVEN = 1.12  # the longest step of a regular clock over its shortest, as rounding may make it
_IN_MEMORY = "read the trace into memory, with no chunks (--chunks none)"


@dataclass(frozen=True)
class _Scan:
    """What the first pass finds in a partition."""

    rows: int
    timed: int = 0
    #: The complete events after the first, and whether the first is complete.
    later: int = 0
    first_complete: bool = False
    dtypes: tuple[np.dtype, ...] = ()
    span: tuple[Fraction, Fraction] = (Fraction(), Fraction())
    untimed_ends: tuple[bool, bool] = (False, False)
    out_of_order: int = 0
    doubts: tuple[str, ...] = ()
    #: The shortest and the longest step of its clock.
    steps: tuple[float, float] = (np.inf, 0.0)
    #: How its times fit the step of a regular series.
    tally: Tally = field(default_factory=Tally)
    #: The columns that were left out as constant, but have another value here.
    varying: tuple[str, ...] = ()
    widened: frozenset[str] = frozenset()
    #: The kinds that its columns state, by variable.
    kinds: dict[str, Kind] = field(default_factory=dict)


def partitions_of(data: Any) -> list[Any]:
    """The partitions of a Dask DataFrame, Series or array, or of a lazy xarray object."""
    if isinstance(data, da.Array):
        data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
        pieces = list(data.to_delayed().ravel())
    elif isinstance(data, xr.Dataset | xr.DataArray):
        data = data.to_dataset(name=data.name or "x0") if isinstance(data, xr.DataArray) else data
        shape = one_dimension(data)
        coords = [str(name) for name, array in data.coords.items() if array.dims == shape]
        arrays = {name: ("event", data[name].data) for name in [*coords, *data.data_vars]}
        chunks = Chunks(xr.Dataset({f"_{name}": array for name, array in arrays.items()}))
        attrs = {name: without_kind(array.attrs) for name, array in data.items()}
        pieces = chunks.map([partial(_as_dataset, coords, attrs)] * len(chunks.sizes))
    else:
        pieces = data.to_delayed()
    return [delayed(partial(_opener, number))(piece) for number, piece in enumerate(pieces)]


def head_of(partitions: Sequence[Any]) -> tuple[Table, bool]:
    """The first partitions with at least `HEAD_ROWS` rows together, and whether that is all."""
    tables: list[Table] = []
    while len(tables) < len(partitions) and (rows := sum(map(len, tables))) < HEAD_ROWS:
        count = ceil((HEAD_ROWS - rows) * len(tables) / rows) if rows else len(tables) + 1
        batch = partitions[len(tables) : len(tables) + min(count, 8 * len(tables) + 1)]
        openers = batch if isinstance(batch[0], partial) else compute(batch, "reading")
        tables += [opener() for opener in openers]
    return concatenate(tables), len(tables) == len(partitions)


def lazy_trace(
    partitions: Sequence[Any],
    columns: Columns = None,
    time: Time = None,
    time_unit: str | None = None,
    spread: Spread = False,
    chunks: Any = "auto",
    missing: Missing = None,
    **dates: Any,
) -> xr.Dataset:
    """The trace of all partitions. ``dates`` are ``time_zone``, ``day_first`` and the like."""
    head, whole = head_of(partitions)
    head = replace(head, **dates).with_missing(missing)
    if whole:
        trace = table_to_trace(head, columns, time, time_unit, spread)
        return trace.chunk(chunk_size(chunks, len(trace)))
    if spread and spread != "auto":
        raise InputError(f"spread (--spread) needs the whole trace: leave it out, or {_IN_MEMORY}")
    with held_back(TraceWarning) as said:
        model = table_to_trace(head, columns, time, time_unit)
    reading = Reading.of(head, model)
    notes = [note for note in provenance(model) if note not in said]
    notes.append(f"The first {len(head):,} rows decided what the columns mean.")
    doubts = [text for text in said if not is_about(text, Topic.ROWS_DROPPED, Topic.ROWS_SORTED)]

    unused = () if columns else set(head.usual or head.columns) - set(reading.columns)
    values = {name: head.columns[name].dropna() for name in sorted(unused)}
    constants = {name: v.iloc[0] for name, v in values.items() if _is_constant(v)}
    if head.keeps_missing:
        constants |= {name: None for name, v in values.items() if not len(v)}
    cyclic = reading.clock is not None and is_cyclic(head, reading.clock)
    dated = followed(reading, partitions) if cyclic else None
    scans = _scanned(reading, partitions := dated or partitions, constants)
    doubts += [
        f"Column {name!r} is constant at first, but not throughout: to model it, name it among "
        "the columns (--columns)."
        for scan in scans
        for name in scan.varying
    ]
    rows, timed = sum(scan.rows for scan in scans), sum(scan.timed for scan in scans)
    disorder = sum(scan.out_of_order for scan in scans)
    doubts += [doubt for scan in scans for doubt in scan.doubts if doubt]
    if reading.clock:
        if cyclic and not dated:
            _check_one_cycle(reading.clock, scans)
        partitions, scans, moved = _in_time_order(reading, partitions, scans)
        disorder += moved
        clock = reading.read_clock(head)
        assert clock is not None
        model.attrs.update(clock.dating(min(scan.span[0] for scan in scans if scan.timed)))
        if reading.step and not _stays_regular(reading.step, scans):
            del model.attrs["step"]
            if columns is None:
                doubts.append(
                    f"The times in {reading.clock!r} are even at first, but not throughout: "
                    "to model the gaps, name 'gap' among the columns (--columns)."
                )
    trace = _assembled(reading, partitions, scans)
    _set_kinds(trace, model, scans)
    gapless = None in reading.sources.values() and timed > 0
    dropped = rows - gapless - trace.sizes["event"]
    if disorder:
        doubts.append(f"Sorted the rows by {reading.clock!r}: {disorder:,} came out of order.")
    if dropped:
        doubts.append(f"Dropped {dropped:,} of {rows:,} rows with a missing value or time.")
    for doubt in dict.fromkeys(doubts):
        notes.append(doubt)
        warn(doubt, TraceWarning)
    trace.attrs = model.attrs | {"rows_dropped": dropped, "notes": "\n".join(notes)}
    trace.attrs.update({"rows_out_of_order": disorder} if disorder else {})
    return trace


def _stays_regular(step: float, scans: list[_Scan]) -> bool:
    shortest, longest = min(s.steps[0] for s in scans), max(s.steps[1] for s in scans)
    tally = Tally(*map(sum, zip(*(scan.tally for scan in scans), strict=True)))
    return longest <= _EVEN * shortest or tally.is_regular(step)


def _set_kinds(trace: xr.Dataset, model: xr.Dataset, scans: list[_Scan]) -> None:
    """Give the variables the kinds of the first rows, as far as all partitions bear them out."""
    scans = [scan for scan in scans if scan.timed]
    for at, name in enumerate(map(str, trace.data_vars)):
        kind = merged([kind_in(model[name].attrs), *(scan.kinds.get(name, {}) for scan in scans)])
        kind.pop(WHOLE, None)
        if trace[name].dtype.kind == "f":
            if all(scan.dtypes[at].kind == "i" or name in scan.widened for scan in scans):
                kind[WHOLE] = 1
            elif model[name].dtype.kind == "i" and kind.get("kind") != "category":
                kind = {}
        trace.variables[name].attrs.update(without_kind(model[name].attrs) | kind)


def _is_constant(column: pd.Series) -> bool:
    first = column.iloc[0] if len(column) else None
    return isinstance(first, str | Number) and bool((column == first).all())


def _scanned(reading: Reading, partitions: Sequence[Any], constants: dict[str, Any]) -> list[_Scan]:
    scan = delayed(partial(_scan, reading, constants))
    return compute([scan(partition) for partition in partitions], "reading")


def _check_one_cycle(clock: str, scans: list[_Scan]) -> None:
    """Partitions whose order does not tell their day or year must all lie within one."""
    spans = [scan.span for scan in scans if scan.timed]
    if any(not -3600 <= b[0] - a[1] < 300 * 86400 for a, b in pairwise(spans)):
        raise InputError(
            f"the times in {clock!r} lack the day or the year, and start again part way through, "
            f"so they cannot be read in chunks: {_IN_MEMORY}"
        )


def _in_time_order(
    reading: Reading, partitions: Sequence[Any], scans: list[_Scan]
) -> tuple[Sequence[Any], list[_Scan], int]:
    """Partitions that follow each other in time, their scans, and the borders out of order."""
    timed = [index for index, scan in enumerate(scans) if scan.timed]
    moved = sum(scans[a].span[1] > scans[b].span[0] for a, b in pairwise(timed))
    if not moved:
        return partitions, scans, 0
    order = sorted(timed, key=lambda index: scans[index].span)
    if all(scans[a].span[1] <= scans[b].span[0] for a, b in pairwise(order)):
        whole = [replace(scans[index], untimed_ends=(False, False)) for index in order]
        return [partitions[index] for index in order], whole, moved
    cuts = sorted({scans[index].span[0] for index in order})
    recut, waiting = [], order[::-1]
    current: list[int] = []
    for low, high in zip(cuts, [*cuts[1:], None], strict=True):
        current = [index for index in current if scans[index].span[1] >= low]
        while waiting and scans[waiting[-1]].span[0] == low:
            current.append(waiting.pop())
        if len(current) > 3 and sum(scans[index].rows for index in current) > MOST_SORTED:
            raise InputError(
                f"the rows are not in the order of {reading.clock!r}, and {len(current)} "
                "partitions overlap in time: sort them first (Dask's sort_values does that), or "
                f"{_IN_MEMORY}"
            )
        sources = [partitions[index] for index in sorted(current)]
        recut.append(delayed(partial(partial, _between, reading, low, high))(*sources))
    return recut, _scanned(reading, recut, {}), moved


def _assembled(reading: Reading, partitions: Sequence[Any], scans: list[_Scan]) -> xr.Dataset:
    gapped = None in reading.sources.values()
    timed = [scan for scan in scans if scan.timed]
    dtypes = [np.result_type(*kinds) for kinds in zip(*(s.dtypes for s in timed), strict=True)]
    pieces, sizes = [], []
    previous: _Scan | None = None
    for partition, scan in zip(partitions, scans, strict=True):
        if not scan.timed:
            previous = None if scan.rows else previous
            continue
        gap = 0.0 if scan.first_complete else None
        if gapped and gap is not None:
            joined = previous and not (previous.untimed_ends[1] or scan.untimed_ends[0])
            gap = float(scan.span[0] - previous.span[1]) if previous and joined else None
        previous = scan
        if size := scan.later + (gap is not None):
            offset = float(scan.span[0] - timed[0].span[0])
            pieces.append(delayed(partial(_load, reading, gap, offset, dtypes, size))(partition))
            sizes.append(size)
    if not pieces:
        raise InputError(
            "every row misses a value (NaN): leave out the column that is mostly empty"
        )

    def array(index: int, dtype: Any) -> Any:
        name = f"column-{index}-{pieces[0].key}"
        tasks: dict[Any, Any] = {
            (name, at): (getitem, piece.key, index) for at, piece in enumerate(pieces)
        }
        graph = HighLevelGraph.from_collections(name, tasks, pieces)
        return da.Array(graph, name, (tuple(sizes),), meta=np.empty(0, dtype))

    variables = {name: array(at, dtypes[at]) for at, name in enumerate(reading.sources)}
    has_time = (reading.clock or reading.keeps_time) and "time" not in variables
    return make_trace(variables, array(len(dtypes), np.float64) if has_time else None)


def _as_dataset(
    coords: list[str], attrs: dict[Any, Any], columns: dict[str, np.ndarray]
) -> xr.Dataset:
    arrays = {name[1:]: ("row", values, attrs.get(name[1:])) for name, values in columns.items()}
    return xr.Dataset(arrays).set_coords(coords)


def _opener(number: int, data: Any) -> Opener:
    return partial(_table, number, data)


def _table(number: int, data: Any) -> Table:
    return replace(as_table(data), locate=f"partition {number}, row {{}}".format)


def _between(reading: Reading, low: Fraction, high: Fraction | None, *openers: Opener) -> Table:
    """The rows of several partitions whose times lie from ``low`` to below ``high``."""
    kept = []
    for table in (opener() for opener in openers):
        clock = reading.read_clock(table)
        assert clock is not None
        in_ticks = ceil if clock.ticks.dtype.kind == "i" else float
        inside = clock.ticks >= in_ticks(low / clock.tick)
        if high is not None:
            inside &= clock.ticks < in_ticks(high / clock.tick)
        kept.append(select(table, np.flatnonzero(clock.known)[inside]))
    return concatenate(kept)


def _scan(reading: Reading, constants: dict[str, Any], opener: Opener) -> _Scan:
    table = opener()
    if (events := reading.events(table)) is None:
        return _Scan(len(table), doubts=table.doubts)
    steps = np.diff(events.time) if events.time is not None else np.empty(0)
    return _Scan(
        len(table),
        len(events.complete),
        int(events.complete[1:].sum()),
        bool(events.complete[0]),
        tuple(values.dtype for values in events.variables.values()),
        events.span or _Scan.span,
        events.untimed_ends,
        events.out_of_order,
        (*table.doubts, events.doubt),
        (steps.min(initial=np.inf), steps.max(initial=0.0)),
        Tally.of(steps, reading.step) if reading.step else Tally(),
        tuple(
            name
            for name, value in constants.items()
            if name in table.columns and _varies(table.columns[name], value, reading.keeps_missing)
        ),
        events.widened,
        {name: table.kind(source) for name, source in reading.sources.items() if source},
    )


def _varies(column: pd.Series, value: Any, keeps_missing: bool) -> bool:
    """Whether a column is not always ``value``, which is None for one that was empty."""
    if value is None:
        return bool(column.notna().any())
    return not (column if keeps_missing else column.dropna()).isin([value]).all()


def _load(
    reading: Reading,
    gap: float | None,
    offset: float,
    dtypes: list[np.dtype],
    size: int,
    opener: Opener,
) -> list[np.ndarray]:
    """A partition's variables, then its times. With no ``gap``, its first event is dropped."""
    table = opener()
    events = reading.events(table)
    if events is None or events.complete[1:].sum() + (gap is not None) != size:
        place = f" from {table.locate(0)} on" if len(table) else ""
        raise InputError(f"the data{place} has changed: open it again")
    if gap:
        events.variables["gap"][0] = gap
    events.complete[0] = gap is not None
    rows = slice(int(gap is None), None) if events.complete[1:].all() else events.complete
    columns = zip(events.variables.values(), dtypes, strict=True)
    times = [] if events.time is None else [events.time[rows] + offset]
    return [values[rows].astype(dtype, copy=False) for values, dtype in columns] + times
