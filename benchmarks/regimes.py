"""The speed of regime models, of fit_auto and of compare. All rows but one are for one core."""

import tracemalloc
import warnings
from collections.abc import Iterator

import dask
import numpy as np
from statsmodels.tsa.api import VAR

import vcapp
from benchmarks.harness import TRACES, Result, best_time, in_turn, one_core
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


def peak_memory(trace: object) -> int:
    tracemalloc.start()
    vcapp.fit_auto(trace)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
