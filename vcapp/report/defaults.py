"""What ``compare`` chooses by itself: the order of labels, the queue and the lags."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Ints
from vcapp.cycles import find_cycle
from vcapp.cycles.fitting.calendar import Timed
from vcapp.cycles.fitting.detection import TWO_CYCLES
from vcapp.errors import InputError
from vcapp.models import Model
from vcapp.queueing import Queue
from vcapp.queueing.workload import queue_variables
from vcapp.report.names import calibration_of, clock_of
from vcapp.trace import is_text, lag_list
from vcapp.trace.dataset import gap_variable, present

LAGS = 30


def labels_of(values: xr.DataArray, marginals: Sequence[Any]) -> tuple[str, ...]:
    """The first model's labels in its order, and then those that it lacks."""
    known = [label for marginal in marginals for label in marginal.labels]
    return tuple(dict.fromkeys([*known, *sorted(present(pd.unique(values.values)))]))


def _is_amount(values: xr.DataArray) -> bool:
    return not is_text(values) and bool(values.min() >= 0 < values.max())


def arrivals_of(trace: xr.Dataset, variables: Sequence[str]) -> str | None:
    """The variable that gives the times between jobs, if one can."""
    name = gap_variable([str(name) for name in trace.data_vars])
    return name if name in variables and _is_amount(trace[name]) else None


def _can_be_negative(name: str, models: Iterable[Model]) -> bool:
    marginals = (m.marginals.get(name) or m.marginals[m.variables[0]] for m in models)
    return any(marginal.support()[0] < 0 for marginal in marginals)


def sizes_of(trace: xr.Dataset, arrivals: str | None, models: Collection[Model]) -> list[str]:
    """The variables that service could be proportional to."""
    amounts = [str(n) for n, values in trace.items() if n != arrivals and _is_amount(values)]
    return [name for name in amounts if not _can_be_negative(name, models)]


def queue_for(
    queue: Queue | bool,
    names: Sequence[str],
    arrivals: str | None,
    sizes: list[str],
    models: Collection[Model],
) -> Queue | None:
    """The queue that was given, or that of a calibration, or else the default one."""
    if isinstance(queue, Queue):
        gaps, *_ = queue_variables(names, queue.service)
        if not arrivals:
            raise InputError(f"a queue needs arrivals, but {gaps!r} cannot be interarrival times")
        return queue
    if not queue or not arrivals or _can_be_negative(arrivals, models):
        return None
    for calibration in filter(None, map(calibration_of, models)):
        if calibration.queue.service in (None, *sizes):
            return calibration.queue
    return Queue(service=sizes[0] if len(sizes) == 1 else None)


def lags_for(lags: int | Iterable[int] | None, models: Iterable[Model], events: int) -> Ints:
    """The lags that were given, or else the usual ones and those that a model was fitted to."""
    most = max(events // 4, 1)
    if lags is not None:
        chosen = lag_list(lags)
        if chosen[-1] > max(events // 2, 1):
            raise InputError(
                f"lag {chosen[-1]:,} is too large for this trace: give at most {events // 2:,}"
            )
        return chosen
    chosen = lag_list(LAGS)
    for model in models:
        if model.diagnostics:
            chosen = np.union1d(chosen, model.diagnostics.target["lag"].values)
    return chosen[chosen <= most]


def period_of(
    parts: list[xr.Dataset], timed: Sequence[Timed], models: Iterable[Model]
) -> float | None:
    """The seconds of the trace's cycle, or else of a model's that the trace has twice."""
    if len({each.start is None for each in timed}) != 1:
        return None
    if found := find_cycle(parts).period:
        return found.length()
    periods = (clock.profile.period for clock in map(clock_of, models) if clock)
    twice = (p for p in periods if p and TWO_CYCLES <= sum(t.cycles(p) for t in timed) < 10_000)
    return max(twice, default=None)
