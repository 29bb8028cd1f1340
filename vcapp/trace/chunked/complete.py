"""Dropping the events that miss a value from a trace that is backed by Dask."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from vcapp._scheduling import compute
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.trace.dataset import missing_mask, provenance
from vcapp.trace.kinds import WHOLE, are_whole


def without_missing(trace: xr.Dataset) -> xr.Dataset:
    """The complete events, still lazy. It takes one pass, to count them."""
    sizes = next(v.chunksizes["event"] for v in trace.variables.values() if v.chunks is not None)
    arrays = {n: v.chunk({"event": sizes}).data for n, v in trace.variables.items() if v.ndim}
    complete = da.map_blocks(_complete, *(arrays[name] for name in trace.data_vars), dtype=bool)
    marked = [name for name, array in trace.items() if WHOLE in array.attrs]
    counts, *whole = compute(
        [
            _of_each_chunk(np.count_nonzero, complete),
            *(_of_each_chunk(are_whole, arrays[name]) for name in marked),
        ],
        "counting",
    )
    before, after = trace.sizes["event"], int(counts.sum())
    if not after:
        raise InputError(
            "every row misses a value (NaN): leave out the column that is mostly empty"
        )
    integers = {name for name, chunks in zip(marked, whole, strict=True) if chunks.all()}
    variables = dict(trace.variables)
    for name, array in arrays.items():
        dtype = np.dtype(np.int64) if name in integers else array.dtype
        shape = {"chunks": (tuple(counts.tolist()),), "meta": np.empty(0, dtype)}
        kept = da.map_blocks(partial(_taken, dtype), array, complete, dtype=dtype, **shape)
        attrs = {key: value for key, value in trace[name].attrs.items() if key != WHOLE}
        variables[name] = xr.Variable("event", kept, attrs)
    attrs = {key: value for key, value in trace.attrs.items() if key != "missing"}
    if dropped := before - after:
        warn(
            note := f"Dropped {dropped:,} of {before:,} rows with a missing value (NaN).",
            TraceWarning,
        )
        attrs["rows_dropped"] = attrs.get("rows_dropped", 0) + dropped
        attrs["notes"] = "\n".join([*provenance(trace), note])
    coords = {name: variables.pop(name) for name in trace.coords}
    return xr.Dataset(variables, coords, attrs)


def _complete(*columns: np.ndarray) -> np.ndarray:
    return np.asarray(~np.logical_or.reduce([missing_mask(values) for values in columns]))


def _of_each_chunk(function: Any, array: da.Array) -> da.Array:
    return da.map_blocks(partial(_as_array, function), array, chunks=(1,), meta=np.empty(0, int))


def _as_array(function: Any, values: np.ndarray) -> np.ndarray:
    return np.array([function(values)], dtype=int)


def _taken(dtype: np.dtype, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.asarray(values[rows], dtype)
