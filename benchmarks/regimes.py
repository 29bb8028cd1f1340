"""The speed of regime models and of fit_auto, on the Bellcore packets."""

import tracemalloc
from collections.abc import Iterator

import dask
import numpy as np
from statsmodels.tsa.api import VAR

import vcapp
from benchmarks.harness import TRACES, Result, best_time

EVENTS = 4_000_000


def run() -> Iterator[Result]:
    trace = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    with dask.config.set(num_workers=1):
        model = vcapp.fit_auto(trace)
        ours = best_time(lambda: model.sample(EVENTS, rng=0), 5)
        floor = best_time(lambda: np.random.default_rng(0).standard_normal(2 * EVENTS), 5)
        detail = f"{ours / EVENTS * 5e8:.1f} ns against {floor / EVENTS * 5e8:.1f} ns a value"
        yield Result("time of a regime sample over `standard_normal`", ours / floor, "≤ 4", detail)

        long = model.sample(1_000_000, rng=0)
        matrix = np.column_stack([long[name] for name in model.variables])
        fitting = best_time(lambda: vcapp.fit_auto(trace), 2)
        rival = best_time(lambda: VAR(matrix).fit(30), 2)
        detail = f"{fitting:.1f} s for 100,000 events against {rival:.1f} s for a million"
        yield Result("time of `fit_auto` over statsmodels' VAR(30)", fitting / rival, "≤ 1", detail)

        judging = best_time(lambda: vcapp.compare(trace, model), 2)
        detail = f"{judging:.1f} s"
        yield Result("time of `compare` over `fit_auto`", judging / fitting, "≤ 0.5", detail)

        longer = best_time(lambda: vcapp.fit_auto(long), 1)
        detail = f"{longer:.1f} s for a million events"
        yield Result(
            "time of `fit_auto` for ten times the events", longer / fitting, "≤ 12", detail
        )

        small, large = (peak_memory(data) for data in (trace, long))
        detail = f"{large / 1e6:.0f} MB for a million events"
        yield Result("memory of `fit_auto` for ten times the events", large / small, "≤ 12", detail)


def peak_memory(trace: object) -> int:
    tracemalloc.start()
    vcapp.fit_auto(trace)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
