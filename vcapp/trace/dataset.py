"""The Dataset convention: the dimension ``event``, and one variable a column."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

#: Some events, as one array for each variable.
Columns = dict[str, np.ndarray]
#: What the argument ``missing`` takes. None is "drop", unless the data remembers "keep".
Missing: TypeAlias = Literal["keep", "drop"] | None


def make_trace(columns: Mapping[str, np.ndarray], time: np.ndarray | None = None) -> xr.Dataset:
    """Label arrays of one length as a trace, with no check and no copy."""
    return xr.Dataset(
        {name: over_events(values) for name, values in columns.items()},
        coords=None if time is None else {"time": over_events(time)},
    )


def over_events(values: np.ndarray) -> xr.Variable:
    """An array as it is, along ``event``."""
    return xr.Variable(("event",), values, fastpath=True)


def variables_of(trace: xr.Dataset) -> dict[Any, xr.Variable]:
    """The bare variables. To make one DataArray, xarray goes through all the others."""
    return {name: trace.variables[name] for name in trace.data_vars}


def is_text(values: np.ndarray | xr.DataArray | xr.Variable) -> bool:
    """Whether a trace's variable holds labels rather than numbers."""
    return values.dtype.kind in "OUT"


def missing_mask(values: np.ndarray | xr.DataArray) -> np.ndarray:
    """Which of a variable's values are missing: NaN among numbers, None among labels."""
    return np.asarray(pd.isna(np.asarray(values)))


def present(values: np.ndarray) -> np.ndarray:
    """The values that are not missing."""
    missing = missing_mask(values)
    return values[~missing] if missing.any() else values


def keeps_missing(data: Any) -> bool:
    """Whether ``data`` is a trace whose missing values are part of it."""
    return isinstance(data, xr.Dataset) and str(data.attrs.get("missing")) == "keep"


def is_sample(data: Any) -> bool:
    """Whether ``data`` is like a model's sample: it has ``gap`` and ``time``, and was not read."""
    timed = isinstance(data, xr.Dataset) and "gap" in data.data_vars and has_time(data)
    return timed and "time_column" not in data.attrs


def has_time(trace: xr.Dataset) -> bool:
    """Whether each event has a ``time``, as a coordinate."""
    return "time" in trace.coords and trace["time"].dims == ("event",)


def numeric_values(traces: Sequence[xr.Dataset], name: str) -> list[np.ndarray]:
    """One variable of each trace as numbers: a label is its rank among all the traces' labels."""
    parts = [trace[name].values for trace in traces]
    if not is_text(parts[0]):
        return parts
    codes, _ = pd.factorize(np.concatenate(parts, dtype=object), sort=True)
    return np.split(codes, np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64))


def provenance(trace: xr.Dataset) -> list[str]:
    """The sentences that say how a trace was made from its data."""
    return str(trace.attrs.get("notes", "")).splitlines()


def gap_variable(names: Sequence[str]) -> str | None:
    """The variable that spaces the events: ``gap``, or else the only one."""
    return "gap" if "gap" in names else names[0] if len(names) == 1 else None
