"""A list of traces that are to be pooled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp.errors import InputError
from vcapp.trace.convert import as_trace
from vcapp.trace.dataset import Missing, is_text, keeps_missing
from vcapp.trace.kinds import WHOLE, fitting, kind_in, merged, without_kind
from vcapp.trace.parsing.coarse_clock import Spread, advising_once
from vcapp.trace.parsing.timestamps import UNITS

#: The work of each grows with the square of the variables, or faster. A VCAPP of so many is quick
#: only with few lags, and few values in each variable.
MOST_VARIABLES = {"fit": 450, "fit_regimes": 100, "fit_auto": 100, "compare": 128}


def check_variables(count: int, task: str) -> None:
    """Refuse more variables than the function named ``task`` can finish with."""
    if count > (most := MOST_VARIABLES[task]):
        raise InputError(
            f"the trace has {count:,} variables, above the limit of {most:,} for {task}: choose "
            "those to be modelled with columns= (--columns) where the trace is read"
        )


def as_traces(
    data: Any,
    lazy: bool = False,
    *,
    missing: Missing = None,
    spread: Spread = False,
    durations: bool = False,
) -> list[xr.Dataset]:
    """One trace or a list of them, as a list of traces with the same variables in one order.

    Those that are backed by Dask are loaded, unless ``lazy``. The options are as for `as_trace`.
    A function that cannot use missing values says ``missing="drop"``.
    """
    if not lazy and is_lazy(data):
        traces = as_traces(data, lazy=True, missing=missing, durations=durations)
        return [as_trace(trace.compute(), spread=spread) for trace in traces]
    if not is_several(data):
        return [as_trace(data, missing=missing, spread=spread, durations=durations)]
    with advising_once():
        traces = _each_as_trace(data, missing=missing, spread=spread, durations=durations)
    names = list(traces[0].data_vars)
    for number, trace in enumerate(traces):
        if set(trace.data_vars) != set(names):
            raise InputError(
                f"traces are pooled only if they have the same variables, but trace 0 has {names} "
                f"and trace {number} has {list(trace.data_vars)}"
            )
        for name in names:
            if is_text(trace.variables[name]) != is_text(traces[0].variables[name]):
                raise InputError(f"{name!r} is text in only one of the traces 0 and {number}")
    traces = [trace[names].copy() for trace in traces]
    if any(map(keeps_missing, traces)):
        traces = [trace.assign_attrs(missing="keep") for trace in traces]
    longest_first = sorted(traces, key=lambda trace: -trace.sizes["event"])
    for name in names:
        _share_kind([trace.variables[name] for trace in longest_first])
    return traces


def _share_kind(variables: list[xr.Variable]) -> None:
    """Give all the first kind that any states, if it holds for all, and otherwise none."""
    kinds = [kind for variable in variables if "kind" in (kind := kind_in(variable.attrs))]
    if not kinds:
        return
    kind = {key: value for key, value in merged(kinds).items() if key != WHOLE}
    if not all(v.chunks is not None or fitting(kind, v.values) for v in variables):
        kind = {}
    for variable in variables:
        whole = {WHOLE: 1} if WHOLE in kind_in(variable.attrs) else {}
        variable.attrs = without_kind(variable.attrs) | whole | kind


def _each_as_trace(parts: Sequence[Any], **options: Any) -> list[xr.Dataset]:
    """Of frames with the same columns, the longest decides what those mean."""
    frames = all(isinstance(part, pd.DataFrame) for part in parts)
    alike = frames and all(part.columns.equals(parts[0].columns) for part in parts)
    longest = int(np.argmax([len(part) for part in parts])) if alike else 0
    traces: dict[int, xr.Dataset] = {}
    meaning: dict[str, Any] = {}
    for number in dict.fromkeys([longest, *range(len(parts))]):
        try:
            trace = traces[number] = as_trace(parts[number], **meaning, **options)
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


def is_several(data: Any) -> bool:
    """Whether ``data`` is a list of traces, and not one trace given by its rows."""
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
