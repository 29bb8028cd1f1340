"""``fit_auto``: read the data as well as it can be read, and choose a model of it."""

import os
from typing import Any

import xarray as xr

from vcapp.auto.cyclic import with_or_without_cycle
from vcapp.auto.selection import select
from vcapp.auto.series import select_series
from vcapp.cycles import Profiled, fit_with_cycle
from vcapp.cycles.periods import as_periods
from vcapp.io.best_reading import BEST_FILE_READING, BEST_READING
from vcapp.io.traces import is_large, read_trace
from vcapp.models import Model
from vcapp.process.fitting.stretches import as_series
from vcapp.trace import as_traces
from vcapp.trace.dataset import Missing
from vcapp.trace.pooling import check_variables


def fit_auto(trace: Any, *, missing: Missing = "keep", cycle: Any = "auto") -> Model:
    """Fit several kinds of model to a trace, and return the most realistic one.

    It needs no options. It keeps missing values, turns later timestamps into durations, spreads out
    events that share a tick of a coarse clock, and finds the rules that hold in every row. Then it
    fits independent draws, a VCAPP and regime models of several sizes, and compares a short sample
    of each with the trace. The simplest model wins a tie. From a web log it also reads the methods
    and paths, and from LLM requests with ``hash_ids`` it reads how they share prefixes.

    For a regular time series it finds the seasons, and returns a VCAPP that can forecast.

    The candidates are fitted on Dask's threads. The result does not depend on their number, which
    ``dask.config.set(num_workers=1)`` limits.

    Parameters
    ----------
    trace : path-like, Dataset, DataFrame, array_like or list
        A file that `read_trace` can read, anything that `as_trace` takes, or a list of either,
        which is pooled. To choose the columns, pass the result of `read_trace`.
    missing : {"keep", "drop"}, default "keep"
        Whether an empty field is modelled as part of the data, or its row is dropped.
    cycle : "auto", Timedelta, str or None, default "auto"
        The period with which the rate varies, such as "1D". "auto" looks for one. With a cycle, the
        candidates are fitted to the trace with the cycle removed, and the result is a
        `vcapp.cycles.Profiled`. A cycle that "auto" found is left out if the model is much closer
        to the trace without it.

    Returns
    -------
    Model
        Its ``selection`` is the table of the models that were tried, with their errors.

    Raises
    ------
    InputError
        If the data cannot be read, or has fewer than 10 events or over 100 variables.

    Warns
    -----
    FitWarning
        If even the best model is easy to tell from the trace, the rate has a trend, or the trace is
        too short to show its cycle.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.fit_auto(vcapp.trace.demo_trace(200))
    >>> model.selection["chosen"].sum().item()
    1
    """
    data = as_series(trace, _traces(trace, missing))
    check_variables(len(data.traces[0]), "fit_auto")
    if data.stretches:
        return select_series(data, cycle)
    model = fit_with_cycle(data.traces, cycle, select)
    if isinstance(model, Profiled) and as_periods(cycle) == "auto":
        return with_or_without_cycle(model, data.traces)
    return model


def _traces(data: Any, missing: Missing) -> list[xr.Dataset]:
    of_file: dict[str, Any] = BEST_FILE_READING | {"missing": missing}
    of_data: dict[str, Any] = BEST_READING | {"missing": missing}
    paths = data if isinstance(data, list | tuple) and data else [data]
    if all(_is_path(path, alone=paths is not data) for path in paths):
        chunks = "auto" if is_large(paths) else None
        data = [read_trace(p, chunks=chunks, **of_file) for p in paths]
        data = data if len(data) > 1 else data[0]
    return as_traces(data, lazy=True, **of_data)


def _is_path(item: Any, alone: bool) -> bool:
    """Texts in a list are paths only if they exist, since they may be a sequence of labels."""
    if isinstance(item, str) and not alone:
        return os.path.exists(os.path.expanduser(item))  # noqa: PTH110, PTH111 (they never raise)
    return isinstance(item, str | os.PathLike)
