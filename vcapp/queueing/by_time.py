"""A queue's figures for each step of a cycle or a schedule, such as each hour of the week."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._progress import progress
from vcapp._typing import Floats, Ints
from vcapp.cycles import Profiled, find_cycle
from vcapp.cycles.fitting.calendar import Timed
from vcapp.cycles.periods import DAY, HOUR, as_period
from vcapp.errors import InputError
from vcapp.models.timing import as_seconds
from vcapp.queueing.result import FIGURES, QUANTILES
from vcapp.queueing.simulation import Station
from vcapp.queueing.workload import Jobs, Workload

_MOST_STEPS, _USUAL_STEPS = 2016, 24
_MOST_CYCLES, _MOST_RUNS = 2000, 200


def run_by_time(
    queue: Any,
    workload: Workload,
    means: tuple[float, ...],
    cycle: Any,
    step: Any,
    events: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    """What `Queue.by_time` returns, but for its attributes."""
    length, repeats = _length(workload, cycle)
    hourly = length % DAY == 0 and length <= _MOST_STEPS * HOUR
    width = HOUR if hourly else length / _USUAL_STEPS
    width = width if step is None else _checks.positive(as_seconds(step, "step"), "step")
    steps = round(length / width)
    if abs(steps * width - length) > 1e-9 * length or steps > _MOST_STEPS:
        raise InputError(
            f"step must cut the {length:g} s into at most {_MOST_STEPS:,} equal parts, which "
            f"{width:g} s does not"
        )
    stations = [Station(load, queue.servers, queue.waiting_room, steps) for load in queue.load]
    arrivals, watched = np.zeros((2, steps))
    with progress(None, "running the queue") as bar:
        for jobs, times in _timed(queue, workload, means, length, repeats, events, rng):
            gaps, work, passed = _cut(jobs, times / width, means[0] / width)
            slots = passed % steps
            arrivals += np.bincount(slots, work >= 0, steps)
            watched += np.bincount(slots, gaps, steps) * means[0]
            for station in stations:
                if jobs.fresh:
                    station.empty()
                station.serve(gaps, work, slots)
            bar.update(len(jobs.gaps))

    service = queue.load * queue.servers * means[0]
    found = [station.by_batch() for station in stations]
    data: dict[str, Any] = {}
    for name, meaning in (FIGURES | {"wait_quantile": "waiting time"}).items():
        values = np.stack([one[name] for one in found])
        if name in ("mean_wait", "mean_response", "wait_quantile"):
            values = (values.T * service).T
        data[name] = ("load", "time", "quantile")[: values.ndim], values, {"long_name": meaning}
    rate = np.divide(arrivals, watched, np.full(steps, np.nan), where=watched > 0)
    data["rate"] = "time", rate, {"long_name": "arrivals a second"}
    coords = {
        "load": np.array(queue.load),
        "mean_service": ("load", service),
        "time": pd.to_timedelta(np.arange(steps) * width, unit="s"),
        "quantile": list(QUANTILES),
    }
    return xr.Dataset(data, coords)


def _length(workload: Workload, cycle: Any) -> tuple[float, bool]:
    """The seconds over which the figures are given, and whether those repeat."""
    model = workload.model
    if isinstance(model, Profiled) and not model.profile.period:
        length = model.profile.times[-1] if cycle is None else as_period(cycle).length()
        if length:
            return float(length), False
    if cycle is not None:
        return as_period(cycle).length(), True
    if isinstance(model, Profiled) and model.profile.period:
        return model.profile.period, True
    if model is None and (period := find_cycle(workload.traces).period):
        return period.length(), True
    raise InputError("the workload has no cycle and no schedule: give a cycle, such as '1D'")


def _timed(
    queue: Any,
    workload: Workload,
    means: tuple[float, ...],
    length: float,
    repeats: bool,
    events: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Jobs, Floats]]:
    """Successive jobs, with their times on the cycle's clock."""
    if (model := workload.model) is None:
        times = np.concatenate([Timed.of(trace).times for trace in workload.traces])
        for jobs in workload.jobs(events, means, queue.exponential, rng):
            yield jobs, times[jobs.position : jobs.position + len(jobs.gaps)]
        return
    count = int(np.ceil(events / max(model._expected(length), 1.0)))
    runs, duration = (1, min(count, _MOST_CYCLES) * length) if repeats else (count, length)
    for _ in range(min(runs, _MOST_RUNS)):
        clock = 0.0
        for jobs in workload.jobs(events, means, queue.exponential, rng, duration):
            times = clock + np.cumsum(jobs.gaps) * means[0]
            clock = times[-1]
            if isinstance(model, Profiled):
                begins, shifts = model.shifts.T
                times = times + shifts[begins.searchsorted(times, "right") - 1]
            yield jobs, times
        if not repeats:  # the queue drains until the end
            rest = np.array([max(length * (1 - 1e-12) - clock, 0)])
            yield Jobs(rest / means[0], -np.ones(1), 0, not clock), clock + rest


def _cut(jobs: Jobs, ends: Floats, unit: float) -> tuple[Floats, Floats, Ints]:
    """Gaps cut at the ends of steps, where the work is -1 for no job, and each one's step.

    ``ends`` are the jobs' times in steps, and ``unit`` is the number of steps in a gap of 1.
    """
    begins = ends - jobs.gaps * unit
    firsts = np.floor(begins + 1e-9 * np.minimum(jobs.gaps * unit, 1)).astype(np.int64)
    counts = np.maximum(np.floor(ends).astype(np.int64) - firsts, 0) + 1
    job, lasts = np.repeat(np.arange(len(ends)), counts), np.cumsum(counts) - 1
    passed = np.arange(len(job)) + (firsts - lasts + counts - 1)[job]
    parts = np.maximum(np.minimum(ends[job], passed + 1) - np.maximum(begins[job], passed), 0)
    work = np.full(len(job), -1.0)
    work[lasts] = jobs.work
    return np.where(counts[job] == 1, jobs.gaps[job], parts / unit), work, passed
