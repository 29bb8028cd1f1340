"""``fit_auto``: read the data as well as it can be read, and choose a model of it."""

import os
from typing import Any

import xarray as xr

from vcapp.auto.cyclic import with_or_without_cycle
from vcapp.auto.selection import select
from vcapp.auto.series import select_series
from vcapp.cycles import Profiled, fit_with_cycle
from vcapp.cycles.periods import as_periods
from vcapp.io.traces import is_large, read_trace
from vcapp.models import Model
from vcapp.process.fitting.stretches import as_series
from vcapp.trace import as_traces
from vcapp.trace.dataset import Missing
from vcapp.trace.pooling import check_variables


def fit_auto(trace: Any, *, missing: Missing = "keep", cycle: Any = "auto") -> Model:
    """Find the model whose samples are most like the trace. It needs no options.

    It keeps missing values, makes later times durations, spreads the events of a coarse clock, and
    finds the rules that every row keeps. Then it fits independent draws, a VCAPP and regime models
    of several sizes, and holds a short sample of each against the trace. The simplest model wins a
    tie. Of a web log it also reads the methods and the paths, which a load test needs, and of
    a file of LLM requests with ``hash_ids``, how they share prefixes.

    For a regular series it finds the seasons, and returns a VCAPP that can forecast.

    Parameters
    ----------
    trace
        The path of a file that `read_trace` can read, or what `as_trace` takes, or a list of
        either, which are pooled. To choose the columns, pass the result of `read_trace`.
    missing : {"keep", "drop"}
        Whether an empty field is part of the data, or its row is dropped.
    cycle : "auto", Timedelta, str or None
        The period with which the rate varies. By default it is sought, and a steady trace has
        none. With one, the candidates are fitted to the trace without its cycle, and the result is
        a `vcapp.cycles.Profiled`. A cycle that was only found is left out if the model is much
        closer to the trace without it.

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
    >>> from vcapp.trace import demo_trace
    >>> model = fit_auto(demo_trace(3000))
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
    best: dict[str, Any] = {"missing": missing, "spread": "auto", "durations": True}
    paths = data if isinstance(data, list | tuple) and data else [data]
    if all(_is_path(path, alone=paths is not data) for path in paths):
        chunks = "auto" if is_large(paths) else None
        data = [read_trace(p, chunks=chunks, paths=True, prefixes="auto", **best) for p in paths]
        data = data if len(data) > 1 else data[0]
    return as_traces(data, lazy=True, **best)


def _is_path(item: Any, alone: bool) -> bool:
    """Texts in a list are paths only if they exist, since they may be a sequence of labels."""
    if isinstance(item, str) and not alone:
        return os.path.exists(os.path.expanduser(item))  # noqa: PTH110, PTH111 (they never raise)
    return isinstance(item, str | os.PathLike)
