"""Sampling the default Bellcore model with 20 lags, against drawing as many normal numbers."""

import tracemalloc
from collections.abc import Iterator

import dask
import numpy as np
from statsmodels.tsa.api import VARMAX

import vcapp
from benchmarks.harness import TRACES, Result, best_time

EVENTS = 10_000_000


def run() -> Iterator[Result]:
    model = vcapp.fit(vcapp.read_trace(TRACES / "bellcore-100k.TL"), lags=20)

    def draw(events: int, cores: int = 1) -> float:
        with dask.config.set(num_workers=cores):
            return best_time(lambda: model.sample(events, rng=0), 7)

    ours, both = draw(EVENTS), draw(EVENTS, cores=2)
    floor = best_time(lambda: np.random.default_rng(0).standard_normal(2 * EVENTS), 7)
    detail = f"{ours / EVENTS * 5e8:.1f} ns against {floor / EVENTS * 5e8:.1f} ns a value"
    yield Result("time of `sample` over `standard_normal`", ours / floor, "≤ 2", detail)
    detail = f"{EVENTS / both / 1e6:.0f} million events a second"
    yield Result("the same, with `sample` on two cores", both / floor, "≤ 1.2", detail)

    base, count = model.base, 200_000
    rival = VARMAX(np.zeros((100, 2)), order=base.order, trend="n")
    ar = np.hstack(base.ar).ravel()
    parameters = np.append(ar, np.linalg.cholesky(base.cov)[np.tril_indices(2)])
    theirs = best_time(lambda: rival.simulate(parameters, count)) / count * EVENTS
    detail = (
        f"{EVENTS / ours / 1e6:.0f} against {EVENTS / theirs / 1e6:.2f} million events a second"
    )
    yield Result("speed of `sample` over `VARMAX.simulate`", theirs / ours, "≥ 25", detail)

    shorter = draw(EVENTS // 10)
    detail = f"{ours:.2f} s for 1e7 events"
    yield Result("time of `sample` for ten times the events", ours / shorter, "≤ 12", detail)

    tracemalloc.start()
    size = model.sample(EVENTS, rng=0).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Result("peak memory of `sample` over its result", peak / size, "≤ 1.5", f"{size:,} bytes")
