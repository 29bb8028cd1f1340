"""The Dataset convention: the dimension ``event``, and one variable a column."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

#: Some events, as one array for each variable.
Columns = dict[str, np.ndarray]
#: What the argument ``missing`` takes. None is "drop", unless the data remembers "keep".
Missing: TypeAlias = Literal["keep", "drop"] | None

_MANY_ROWS, _LOOKED_AT = 1 << 14, 1 << 10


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
    """Find the missing values of a variable: NaN among numbers, and None among labels.

    Parameters
    ----------
    values : numpy.ndarray or xarray.DataArray
        The variable's values.

    Returns
    -------
    numpy.ndarray of bool
        True where a value is missing.

    Examples
    --------
    >>> import numpy as np, vcapp
    >>> vcapp.trace.missing_mask(np.array(["GET", None, "PUT"]))
    array([False,  True, False])
    """
    values = np.asarray(values)
    if found := _by_identity(values):
        return np.asarray(pd.isna(found[1])[found[0]])
    return np.asarray(pd.isna(values))


def factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What ``pandas.factorize`` gives, several times as fast where rows share a few objects."""
    if not (found := _by_identity(values)):
        return cast(tuple[np.ndarray, np.ndarray], pd.factorize(values))
    codes, distinct = pd.factorize(found[1])
    same = len(distinct) == len(codes)
    return found[0] if same else codes[found[0]], distinct


def _by_identity(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's number among the objects, and the objects, if a long column has few of them."""
    if values.dtype != object or values.ndim != 1 or len(values) < _MANY_ROWS:
        return None
    if len(set(map(id, values[:: len(values) // _LOOKED_AT]))) > _LOOKED_AT // 2:
        return None
    # The bytes of an array of objects are their addresses.
    addresses = np.frombuffer(np.ascontiguousarray(values).data, np.intp)
    codes, distinct = pd.factorize(addresses, size_hint=_LOOKED_AT)
    rows, start = np.full(len(distinct), -1), 0
    while rows[-1] < 0:  # the codes rise in the order in which the objects first come
        stop = min(2 * start + _LOOKED_AT, len(codes))
        rows[codes[start:stop]], start = np.arange(start, stop), stop
    return codes, values[rows]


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
