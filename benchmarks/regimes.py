"""The speed of regime models, of fit_auto and of compare. All rows but one are for one core."""

import os
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dask
import numpy as np
from statsmodels.tsa.api import VAR

import vcapp
from benchmarks.harness import TRACES, Result, best_time
from benchmarks.realism import SERVICES

EVENTS = 2_000_000


def run() -> Iterator[Result]:
    with one_core():
        yield from map(sampling, SERVICES)
    yield from fitting()


def sampling(name: str) -> Result:
    with warnings.catch_warnings(action="ignore", category=vcapp.TraceWarning):
        model = vcapp.fit_auto(TRACES / name)
    values = EVENTS * len(model.variables)
    ours, floor = in_turn(
        lambda: model.sample(EVENTS, rng=0),
        lambda: np.random.default_rng(0).standard_normal(values),
        repeats=9,
    )
    detail = f"{ours / values * 1e9:.1f} ns against {floor / values * 1e9:.1f} ns a value"
    title = f"time of a regime sample of `{name}` over `standard_normal`"
    return Result(title, ours / floor, "≤ 4", detail)


def fitting() -> Iterator[Result]:
    trace = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    model = vcapp.fit_auto(trace)
    long = model.sample(1_000_000, rng=0)
    matrix = np.column_stack([long[name] for name in model.variables])
    with one_core():
        ours, rival, judging = in_turn(
            lambda: vcapp.fit_auto(trace),
            lambda: VAR(matrix).fit(30),
            lambda: vcapp.compare(trace, model),
            repeats=3,
        )
    detail = f"{ours:.1f} s for 100,000 events against {rival:.1f} s for a million"
    yield Result("time of `fit_auto` over statsmodels' VAR(30)", ours / rival, "≤ 1", detail)
    yield Result("time of `compare` over `fit_auto`", judging / ours, "≤ 0.5", f"{judging:.1f} s")

    with dask.config.set(num_workers=2):
        both = best_time(lambda: vcapp.fit_auto(trace))
    yield Result("speed of `fit_auto` on two cores over one", ours / both, "> 1", f"{both:.1f} s")

    with one_core():
        longer = best_time(lambda: vcapp.fit_auto(long), 1)
        small, large = (peak_memory(data) for data in (trace, long))
    detail = f"{longer:.1f} s for a million events"
    yield Result("time of `fit_auto` for ten times the events", longer / ours, "≤ 12", detail)
    detail = f"{large / 1e6:.0f} MB for a million events"
    yield Result("memory of `fit_auto` for ten times the events", large / small, "≤ 12", detail)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep Dask to the calling thread and, where the system allows, that thread to one core."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, {max(allowed)})
    try:
        with dask.config.set(scheduler="sync", num_workers=1):
            yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


def in_turn(*functions: Callable[[], object], repeats: int) -> list[float]:
    """The shortest time of each. They take turns, so that a busy spell slows all alike."""
    times = [[best_time(function, 1) for function in functions] for _ in range(repeats)]
    return np.min(times, axis=0).tolist()


def peak_memory(trace: object) -> int:
    tracemalloc.start()
    vcapp.fit_auto(trace)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
