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

    An irregular time column becomes the variable ``gap``, the interarrival time in seconds, and the
    first event is dropped. A regular time column or a row counter becomes a coordinate. Data that
    has a ``gap`` keeps it. ``trace.attrs["notes"]`` lists all that was done. A variable's
    ``attrs["kind"]`` says if it is a "boolean", a "category" or a "code".

    The coordinate ``time`` is in seconds since the first row. If the times were dates,
    ``attrs["start"]`` is that row's local date in ISO 8601, and ``attrs["time_zone"]`` names the
    zone if it is known. A regular series, in which rows may be absent, has its step in seconds as
    ``attrs["step"]``.

    Parameters
    ----------
    data : DataFrame, Series, Dataset, dict of arrays or array_like
        The events, one in each row. A long Dask DataFrame or a Dataset that is backed by Dask gives
        a trace that is backed by Dask.
    columns : str or list of str, optional
        The variables to keep, in order. ``"gap"``, the interarrival time, is one of them, and also
        names a bare list of interarrival times. Columns with no header are called ``x0``, ``x1``,
        and so on. The default is every column that can be modelled.
    time : str or False, optional
        The time column, or False if there is none. By default it is found by name or content.
    time_unit : {"ns", "100ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of a time column of numbers. By default it is found from the column's name, or from
        its size as a count since 1970, and is otherwise seconds.
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin". It matters at a clock change.
    day_first : bool, optional
        Whether 01/02/2024 is in February. By default the dates decide, and a warning is given if
        they leave it open.
    spread : bool, float or "auto", default False
        Whether to spread the events at random within the ticks of a coarse clock. A number is the
        tick in seconds, True finds the tick from the gaps, and "auto" spreads the events only if
        the clock is too coarse for them, as `vcapp.trace.best_reading` does.
    missing : {"drop", "keep"}, optional
        "keep" keeps the rows with an empty field, as NaN among numbers and None among labels. Rows
        with no time or no gap are dropped all the same. The default is "drop", except for
        a trace whose ``attrs["missing"]`` is "keep".
    durations : bool, default False
        Whether every later time in a row, such as ``end``, becomes a variable ``until_end``, the
        seconds from the event to that time. Otherwise only times that are plain numbers do, and
        dates are left out.

    Returns
    -------
    xarray.Dataset
        The trace.

    Raises
    ------
    InputError
        If there is no event or no usable column, or a value is invalid. The message names its row.

    Warns
    -----
    TraceWarning
        If rows were out of order and were sorted, or had a missing value and were dropped.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.as_trace({"time": [0.0, 0.1, 0.4], "size": [60, 1500, 40]}).gap.values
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

    Parameters
    ----------
    trace : xarray.Dataset
        The trace, or any other data that `vcapp.as_trace` takes.
    tick : float, optional
        The resolution of the clock in seconds. By default it is found from the gaps.
    rng : int or numpy.random.Generator, default 0
        The seed. The default is fixed, so that the same file always gives the same model.

    Returns
    -------
    xarray.Dataset
        The trace with new gaps and times. Each tick keeps its number of events.

    Raises
    ------
    InputError
        If the trace has no ``gap``, or no tick is given and the gaps show none.

    Examples
    --------
    >>> import vcapp
    >>> trace = vcapp.trace.spread_events({"gap": [0.0, 0.0, 1.0, 0.0, 2.0]}, tick=1.0)
    >>> bool((trace["gap"] > 0).all())
    True
    """
    return spread_within_ticks(as_trace(trace), tick, rng)


def best_reading(trace: Any) -> xr.Dataset:
    """Spread a trace's events within their ticks if its clock is too coarse for them.

    A clock is too coarse if events share times by chance, and either most gaps are 0 or the median
    gap is at most ten ticks. Batch arrivals on a fine clock, a regular series, and a long trace
    that is backed by Dask stay as they are. Reading with ``spread="auto"`` does the same, and gives
    no warning about the clock.

    Parameters
    ----------
    trace : xarray.Dataset
        The trace, or any other data that `vcapp.as_trace` takes.

    Returns
    -------
    xarray.Dataset
        The trace, spread or unchanged.

    Examples
    --------
    >>> import numpy as np, vcapp
    >>> minutes = np.sort(np.random.default_rng(0).integers(500, size=400))
    >>> bool(vcapp.trace.best_reading({"time": 60 * minutes}).gap.all())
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
    # With no dtype, pandas 3 would copy labels into its own strings.
    series = {
        str(name): pd.Series(
            array.values, dtype=object if array.dtype == object else None, copy=False
        )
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
