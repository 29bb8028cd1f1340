"""Long samples, a trace larger than memory, and many streams, on Dask.

Peak memory is that of a process of its own. A machine's two "cores" may be threads of one, so each
speed-up stands beside that of plain ``standard_normal``. ``VCAPP_SCALE=0.01`` is a quick check.
"""

import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import dask
import numpy as np
import pandas as pd
from distributed import Client

import vcapp
from benchmarks.harness import TRACES, Result, best_time

SCALE = float(os.environ.get("VCAPP_SCALE", 1))
SAMPLED, FITTED, TIMED = (int(SCALE * events) for events in (1e9, 2e8, 1e8))
STREAMS, STREAM_EVENTS = max(int(SCALE * 1000), 20), 500
LIMIT = 1.5 * 2**30


def run() -> Iterator[Result]:
    model = vcapp.fit(vcapp.read_trace(TRACES / "bellcore-100k.TL"), lags=20)
    for name, work, events in ("sampled and reduced", _reduce, SAMPLED), ("fitted", _fit, FITTED):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            peak, cpu = pool.submit(_measured, work, model, events).result()
        detail = f"{peak / 2**20:,.0f} MiB; {cpu / events * 1e9:.0f} ns of CPU an event"
        yield Result(f"peak memory over 1.5 GiB, {events:,} {name}", peak / LIMIT, "< 1", detail)

    graph = best_time(lambda: model.sample(10**11, 0, chunks="auto"), 2)
    eager = best_time(lambda: model.sample(10**7, 0))
    detail = f"{graph:.2f} s; seconds at most are wanted"
    yield Result("time of a graph for 1e11 events over drawing 1e7", graph / eager, "", detail)

    yield _speed_up("`standard_normal` (the control)", "", _normals)
    yield _speed_up("sampling", "≥ 1.7", lambda cores: _reduce(model, TIMED, cores))

    frame = model.sample(STREAMS * STREAM_EVENTS, 0).to_dataframe().drop(columns="gap")
    frame["user"] = np.arange(len(frame)) // STREAM_EVENTS
    one, two = (_fit_many(frame, workers) for workers in (1, 2))
    name = f"two cores over one, `fit_many` on {STREAMS:,} streams"
    yield Result(name, one / two, "≥ 1.7", f"{two:.1f} s against {one:.1f} s, worker processes")


def _reduce(model: vcapp.VCAPP, events: int, cores: int = 2) -> None:
    model.sample(events, 0, chunks="auto").mean().compute(num_workers=cores)


def _fit(model: vcapp.VCAPP, events: int) -> None:
    """The trace is a lazy sample, so the time includes drawing it once for each pass."""
    with dask.config.set(num_workers=2), warnings.catch_warnings(action="ignore"):
        vcapp.fit(model.sample(events, 0, chunks="auto"), lags=20)


def _measured(work: Callable[..., None], model: vcapp.VCAPP, events: int) -> tuple[int, float]:
    """The process's peak memory in bytes, and the CPU time of the work."""
    work(model, 100_000)
    start = time.process_time()
    work(model, events)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024), time.process_time() - start


def _normals(cores: int) -> None:
    with ThreadPoolExecutor(cores) as pool:
        seeds = range(max(TIMED >> 20, 2))
        list(pool.map(lambda s: np.random.default_rng(s).standard_normal(1 << 20).sum(), seeds))


def _speed_up(name: str, target: str, work: Callable[[int], None]) -> Result:
    one, two = best_time(lambda: work(1)), best_time(lambda: work(2))
    return Result(
        f"two cores over one, {name}", one / two, target, f"{two:.2f} s against {one:.2f} s"
    )


def _fit_many(frame: pd.DataFrame, workers: int) -> float:
    """The time on a local cluster whose workers have started and loaded the kernels."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=workers, **options), warnings.catch_warnings(action="ignore"):
        vcapp.process.fit_many(frame[frame["user"] < 16], "user", lags=5)
        return best_time(lambda: vcapp.process.fit_many(frame, "user", lags=5), 2)
