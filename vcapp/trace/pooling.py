"""A list of traces that are to be pooled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp.errors import InputError
from vcapp.trace.convert import as_trace
from vcapp.trace.dataset import is_text
from vcapp.trace.parsing.coarse_clock import advising_once
from vcapp.trace.parsing.timestamps import UNITS


def as_traces(data: Any, lazy: bool = False) -> list[xr.Dataset]:
    """One trace or a list of them, as a list of traces with the same variables in one order.

    Those that are backed by Dask are loaded, unless ``lazy``.
    """
    if not lazy and is_lazy(data):
        return [as_trace(trace.compute()) for trace in as_traces(data, lazy=True)]
    if not _is_several(data):
        return [as_trace(data)]
    with advising_once():
        traces = _each_as_trace(data)
    names = list(traces[0].data_vars)
    for number, trace in enumerate(traces):
        if set(trace.data_vars) != set(names):
            raise InputError(
                f"traces are pooled only if they have the same variables, but trace 0 has {names} "
                f"and trace {number} has {list(trace.data_vars)}"
            )
        for name in names:
            if is_text(trace[name]) != is_text(traces[0][name]):
                raise InputError(f"{name!r} is text in only one of the traces 0 and {number}")
    return [trace[names] for trace in traces]


def _each_as_trace(parts: Sequence[Any]) -> list[xr.Dataset]:
    """Of frames with the same columns, the longest decides what those mean."""
    frames = all(isinstance(part, pd.DataFrame) for part in parts)
    alike = frames and all(part.columns.equals(parts[0].columns) for part in parts)
    longest = int(np.argmax([len(part) for part in parts])) if alike else 0
    traces: dict[int, xr.Dataset] = {}
    meaning: dict[str, Any] = {}
    for number in dict.fromkeys([longest, *range(len(parts))]):
        try:
            trace = traces[number] = as_trace(parts[number], **meaning)
        except InputError as error:
            raise InputError(f"trace {number} of the list: {error}") from None
        if alike and number == longest and "event_" not in trace:
            unit = trace.attrs.get("time_unit")
            meaning = {
                "columns": list(trace.data_vars),
                "time": trace.attrs["time_column"] or False,
                "time_unit": unit if unit in UNITS else None,
            }
    return [traces[number] for number in range(len(parts))]


def _is_several(data: Any) -> bool:
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0]
    if isinstance(first, xr.Dataset):
        return True
    if isinstance(first, Mapping):  # not records, which hold one value a key
        return all(np.ndim(value) for value in first.values())
    if isinstance(first, list | tuple):  # not rows, which are many and short
        return len(first) > len(data) or len({np.size(part) for part in data}) > 1
    return bool(getattr(first, "ndim", 0))
