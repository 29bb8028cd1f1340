"""The traces of a regular series, with each row in its place and NaN in the holes."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp._typing import Ints
from vcapp.errors import InputError
from vcapp.process.regular.grid import TimeGrid, step_of
from vcapp.process.regular.readings import first_number, own_attrs, start_in, table_of, times_of
from vcapp.process.regular.results import with_zone
from vcapp.trace import Table, as_traces, is_text, make_trace
from vcapp.trace.dataset import Columns, has_time
from vcapp.trace.kinds import without_kind
from vcapp.trace.parsing.builder import SOURCE
from vcapp.trace.parsing.time_column import find_time, timeline
from vcapp.trace.parsing.timestamps import read_clock
from vcapp.trace.pooling import is_several


@dataclass(frozen=True, eq=False)
class SeriesPart:
    """One trace on its grid."""

    trace: xr.Dataset
    grid: TimeGrid
    #: Each event's row, or None if no row is absent.
    rows: Ints | None

    @property
    def length(self) -> int:
        """The number of rows, absent ones included."""
        return self.trace.sizes["event"] if self.rows is None else int(self.rows[-1]) + 1

    @property
    def has_holes(self) -> bool:
        """Whether a row is absent, or a value missing."""
        if self.rows is not None or is_lazy(self.trace):
            return self.rows is not None
        return any(pd.isna(array.values).any() for array in self.trace.values())

    def columns(self) -> Columns:
        """Each variable at every row: floats with NaN, or text with None."""
        columns = {}
        for name, array in self.trace.compute().items():
            own = np.full(self.length, None if is_text(array) else np.nan)
            own[slice(None) if self.rows is None else self.rows] = array.values
            columns[str(name)] = own
        return columns

    def filled(self) -> xr.Dataset:
        """`columns` as a trace."""
        return make_trace(self.columns())

    def complete(self) -> xr.Dataset:
        """The rows that miss no value, joined."""
        columns = {str(name): array.values for name, array in self.trace.compute().items()}
        kept = ~np.any([pd.isna(values) for values in columns.values()], axis=0)
        return make_trace({name: values[kept] for name, values in columns.items()})


class FitInput(NamedTuple):
    """Data that has been read. It has stretches only if it is a regular series."""

    traces: list[xr.Dataset]
    stretches: list[SeriesPart]


def read_for_fit(data: Any, seasonal: bool = False) -> FitInput:
    """The traces and, if they are a regular series, their stretches. Others lose incomplete rows.

    For a ``seasonal`` fit, months of the calendar are a step too, and so are rows with no time.
    """
    if isinstance(data, FitInput):
        return data
    parts = list(data) if is_several(data) else [data]
    keep = all(_may_have_holes(part, seasonal) for part in parts)
    traces = as_traces(data, lazy=True, missing="keep" if keep else "drop")
    if seasonal:
        traces = [_by_month(trace) for trace in traces]
    steps = [_step(trace) for trace in traces]
    if "gap" in traces[0] or "time" in traces[0].data_vars or not (all(steps) or seasonal):
        return FitInput(as_traces(traces, lazy=True, missing="drop") if keep else traces, [])
    return _placed(traces, parts, seasonal)


def _placed(traces: list[xr.Dataset], parts: list[Any], seasonal: bool) -> FitInput:
    steps = [_step(trace) for trace in traces]
    if not np.allclose([step or 0 for step in steps], steps[0] or 0, rtol=0.02, atol=0):
        if not seasonal:
            return FitInput(as_traces(traces, lazy=True, missing="drop"), [])
        raise InputError(f"series are pooled only at one step, not at {steps} s: resample them")
    pairs = zip(traces, parts, strict=True)
    return FitInput(traces, [_stretch(t, part, steps[0], seasonal) for t, part in pairs])


def as_series(data: Any, traces: list[xr.Dataset]) -> FitInput:
    """For traces that were read from ``data`` already: stretches only if they have a step."""
    months = [_by_month(trace) for trace in traces]
    if any("gap" in trace or "time" in trace.data_vars or not _step(trace) for trace in months):
        return FitInput(traces, [])
    parts = list(data) if is_several(data) else [data] * len(traces)
    originals = [
        p if isinstance(p, xr.Dataset | pd.DataFrame) else t
        for p, t in zip(parts, months, strict=True)
    ]
    return _placed(months, originals, seasonal=True)


def _may_have_holes(data: Any, seasonal: bool) -> bool:
    """Whether data has missing values that are holes in a series. Reading it would warn."""
    if isinstance(data, xr.Dataset) and "time_column" in data.attrs and not seasonal:
        return "step" in data.attrs and data.attrs.get("missing") == "keep"
    if is_lazy(data):
        return isinstance(data, xr.Dataset) and "time" in data.dims
    with suppress(InputError):  # reading will say what is wrong
        table = table_of(data)
        if "gap" in table.columns or not any(c.hasnans for c in table.columns.values()):
            return False
        if (name := find_time(table)) is None:
            return seasonal
        line = timeline(read_clock(table, name))
        return bool(line.step or (seasonal and _monthly_step(line.gaps)))
    return False


def _monthly_step(gaps: np.ndarray) -> float | None:
    grid = TimeGrid(step_of(gaps) if len(gaps) > 2 and gaps.min() > 0 else None)
    return grid.step if grid.months and np.median(gaps) < 1.5 * (grid.step or 0) else None


def _by_month(trace: xr.Dataset) -> xr.Dataset:
    """Months differ in length, so their trace has a gap, which a seasonal model does without."""
    if "gap" not in trace or len(trace) == 1 or "start" not in trace.attrs or is_lazy(trace):
        return trace
    step = _monthly_step(trace["gap"].values)
    return trace.drop_vars("gap").assign_attrs(step=step) if step else trace


def _step(trace: xr.Dataset) -> float | None:
    step = trace.attrs.get("step")
    return float(step) if has_time(trace) and isinstance(step, int | float | np.number) else None


def _stretch(trace: xr.Dataset, data: Any, step: float | None, seasonal: bool) -> SeriesPart:
    attrs = {str(name): _storable(without_kind(array.attrs)) for name, array in trace.items()}
    attrs = {name: own for name, own in (attrs | {"": _storable(own_attrs(data))}).items() if own}
    if not step:
        return SeriesPart(trace, TimeGrid(None, first_number(data), attrs), None)
    time = trace["time"]
    first, last = time[[0, -1]].values.tolist()
    rows = None
    if round((last - first) / step) + 1 != len(time) or _misses_values(trace):
        trace = trace.compute()
        rows = np.append(0, np.cumsum(np.rint(np.diff(time.values) / step))).astype(np.int64)
        if abs(last - first - rows[-1] * step) > step / 2 and step < 3600:  # the clock jitters
            step = (last - first) / int(rows[-1])
        rows = None if (np.diff(rows) == 1).all() else rows
    start: pd.Timestamp | float = first
    if (date := start_in(trace.attrs)) is not None:
        start = date + pd.Timedelta(seconds=first)
        if isinstance(data, xr.Dataset) and "time" in data.coords:
            start = with_zone(pd.DatetimeIndex([start]), data["time"].attrs)[0]
    elif seasonal and not is_lazy(data) and (name := trace.attrs["time_column"]):
        table = table_of(data)  # a trace counts from its first row, and later data may not
        if name in table.columns and not (isinstance(data, xr.Dataset) and "step" in data.attrs):
            start = times_of(Table({"time": table.columns[name]}), None)[1].start
    return SeriesPart(trace, TimeGrid(step, start, attrs), rows)


def _misses_values(trace: xr.Dataset) -> bool:
    if not is_lazy(trace) or trace.attrs.get("missing") != "keep":
        return False
    return bool(trace.isnull().any().to_dataarray().any())


def _storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that a model file can hold: text, numbers, and lists of those."""
    kept = {}
    for name, value in attrs.items():
        with suppress(TypeError, ValueError):
            plain = json.loads(json.dumps(np.asarray(value).tolist(), allow_nan=False))
            items = plain if isinstance(plain, list) else [plain]
            simple = all(isinstance(item, str | int | float) for item in items)
            if simple and isinstance(name, str) and name != SOURCE:
                kept[name] = plain
    return kept
