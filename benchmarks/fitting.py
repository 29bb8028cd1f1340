"""The whole default fit of a million bivariate events, against a Gaussian VAR(30) alone."""

from collections.abc import Iterator

import dask
import numpy as np
from statsmodels.tsa.api import VAR

import vcapp
from benchmarks.harness import TRACES, Result, best_time


def run() -> Iterator[Result]:
    with dask.config.set(num_workers=1):  # a long fit would use every core
        yield from _on_one_core()


def _on_one_core() -> Iterator[Result]:
    source = vcapp.fit(vcapp.read_trace(TRACES / "bellcore-100k.TL"))
    long = source.sample(10_000_000, rng=0)
    trace = long.isel(event=slice(1_000_000))
    matrix = np.column_stack([trace[name] for name in source.variables])

    ours = best_time(lambda: vcapp.fit(trace), 5)
    rival = best_time(lambda: VAR(matrix).fit(30), 2)
    detail = f"{ours:.2f} s against {rival:.1f} s"
    yield Result("speed of `fit` over statsmodels' VAR(30)", rival / ours, "≥ 10", detail)

    longer = best_time(lambda: vcapp.fit(long))
    detail = f"{longer:.2f} s for 1e7 events"
    yield Result("time of `fit` for ten times the events", longer / ours, "≤ 12", detail)
