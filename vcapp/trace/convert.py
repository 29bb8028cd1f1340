"""The one way from data to a trace."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp._typing import Seed
from vcapp.trace.dataset import Missing, keeps_missing, provenance, variables_of
from vcapp.trace.kinds import kind_in, without_kind
from vcapp.trace.parsing.builder import Draft
from vcapp.trace.parsing.coarse_clock import Spread, spread_within_ticks
from vcapp.trace.parsing.interpret import (
    spread_if_asked,
    table_to_trace,
)
from vcapp.trace.parsing.names import (
    suggests_time,
)
from vcapp.trace.parsing.selection import Columns, Time, chosen
from vcapp.trace.parsing.table import EmptyTrace, Table, as_table, is_keep
from vcapp.trace.parsing.time_column import find_time


def as_trace(
    data: Any,
    columns: Columns = None,
    time: Time = None,
    *,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    spread: Spread = False,
    missing: Missing = None,
    durations: bool = False,
) -> xr.Dataset:
    """Make a trace: a Dataset over ``event`` whose variables are float64, int64 or text.

    An irregular time column becomes the variable ``gap``, the seconds since the previous event, and
    the first event is dropped. A regular time column or a row counter becomes a coordinate. Data
    that has a ``gap`` keeps it. Rows out of order are sorted and rows with a missing value are
    dropped, each with a `TraceWarning`; ``trace.attrs["notes"]`` lists all that was done. A
    variable's ``attrs["kind"]`` says if it is a "boolean", a "category" or a "code".

    The coordinate ``time`` is in seconds since the first row. If the times were dates,
    ``attrs["start"]`` is that row's local date in ISO 8601, and ``attrs["time_zone"]`` names the
    zone if it is known. A regular series, in which rows may be absent, has its step in seconds as
    ``attrs["step"]``.

    Parameters
    ----------
    data
        A DataFrame, Series, dict of arrays, Dataset, or an array with one row an event. Columns
        with no name are ``x0``, ``x1``, ... A long Dask DataFrame or Dask-backed Dataset gives a
        Dask-backed trace.
    columns
        The variables to keep, in order; ``"gap"`` is one, and also names a bare list of gaps. By
        default, all that can be modelled.
    time
        The time column. By default it is found by name or content; False means there is none.
    time_unit
        The unit of a time column of numbers: ns, 100ns, us, ms, s, min, h or d. By default its name
        or its size as a count from 1970 decides, or else it is seconds.
    time_zone
        The zone of dates that state none, such as "Europe/Berlin". It matters at a clock change.
    day_first
        Whether 01/02/2024 is in February. By default the dates decide, or a warning says that
        they do not.
    spread
        Whether to spread the events at random within the ticks of a coarse clock. A number is the
        tick in seconds; True finds it from the gaps; "auto" decides as `best_reading` does.
    missing
        "keep" makes an empty field data: NaN among numbers, None among labels. Rows with no time
        or no gap are still dropped. The default is "drop", except for a trace that remembers
        "keep" in its ``attrs["missing"]``.
    durations
        Whether every later time in a row, such as ``end``, becomes a variable ``until_end``, the
        seconds from the event. By default dates are left out, and only plain numbers become one.

    Examples
    --------
    >>> as_trace({"time": [0.0, 0.1, 0.4], "size": [60, 1500, 40]}).gap.values
    array([0.1, 0.3])
    """
    keep = is_keep(missing, keeps_missing(data))
    dates: dict[str, Any] = {"time_zone": time_zone, "day_first": day_first, "durations": durations}
    if is_lazy(data):
        from vcapp.trace.chunked.lazy_trace import lazy_trace, partitions_of

        if (
            time is None
            and time_unit is None
            and spread in (False, None, "auto")
            and _is_trace(data)
        ):
            names = [str(name) for name in data.data_vars]
            trace = data[chosen(columns, names) or names]
            if keeps_missing(trace) and not keep:
                from vcapp.trace.chunked.complete import without_missing

                return without_missing(trace)
            return trace.assign_attrs(missing="keep") if keep else trace
        missing = "keep" if keep else "drop"
        parts = partitions_of(data)
        return lazy_trace(parts, columns, time, time_unit, spread, missing=missing, **dates)
    if _is_trace(data) and time is None and time_unit is None:
        return spread_if_asked(_recheck(data, columns, keep), spread)
    table = replace(as_table(data), keeps_missing=keep, **dates)
    return table_to_trace(table, columns, time, time_unit, spread)


def spread_events(trace: Any, tick: float | None = None, rng: Seed = 0) -> xr.Dataset:
    """Move each event to a random time within its tick of the clock, keeping their order.

    ``tick`` is in seconds; by default it is found from the gaps. The default ``rng`` is fixed, so
    that the same file always gives the same model.
    """
    return spread_within_ticks(as_trace(trace), tick, rng)


def best_reading(trace: Any) -> xr.Dataset:
    """The trace with its events spread within their ticks, if its clock is too coarse for them.

    That is so if events share times by chance, and either most gaps are 0 or the usual gap is at
    most ten ticks. Batches that a fine clock sees, and a regular series, stay as they are. So does
    a long trace that is backed by Dask. Reading with ``spread="auto"`` does the same, with no
    warning that advises spreading.

    Parameters
    ----------
    trace
        What `as_trace` takes.

    Examples
    --------
    >>> minutes = np.sort(np.random.default_rng(0).integers(500, size=400))
    >>> bool(best_reading({"time": 60 * minutes}).gap.all())
    True
    """
    return as_trace(trace, spread="auto")


def _is_trace(data: Any) -> bool:
    """Whether the columns of ``data`` have been given their meaning already."""
    if not isinstance(data, xr.Dataset) or set(data.dims) != {"event"} or not data.data_vars:
        return False
    if not all(
        isinstance(name, str) and array.ndim == 1 for name, array in variables_of(data).items()
    ):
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


def _recheck(trace: xr.Dataset, columns: Columns, keep: bool) -> xr.Dataset:
    """A trace's values may have been changed since it was made, so they are checked again."""
    if not trace.sizes["event"]:
        raise EmptyTrace
    names = [str(name) for name in trace.data_vars]
    trace = trace[chosen(columns, names) or names]
    series = {
        str(name): pd.Series(array.values, copy=False)
        for name, array in variables_of(trace).items()
    }
    kinds = {name: kind_in(trace.variables[name].attrs) for name in series}
    attrs = dict(trace.attrs)
    if keeps_missing(trace):
        del attrs["missing"]
    table = Table(series, settled=True, keeps_missing=keep, kinds=kinds)
    draft = Draft(table, attrs, provenance(trace))
    for name in series:
        draft.require(name)
    draft.coordinates = {str(n): c.values for n, c in trace.coords.items() if c.ndim == 1}
    result = draft.finish({})
    for key in set(result.variables) & set(trace.variables):
        variable = result.variables[key]
        variable.attrs = without_kind(trace.variables[key].attrs) | variable.attrs
    return result.assign_coords({n: c for n, c in trace.coords.items() if c.ndim == 0})
