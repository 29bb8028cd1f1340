"""Many short streams and many variables, against statsmodels' VAR(30).

Times on one core are CPU times, with Dask held to one thread. A third of the streams are slices of
the Bellcore trace, a third are slices of the Azure trace, and a third are lognormal.
"""

import resource
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import dask
import numpy as np
import pandas as pd
from distributed import Client
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

import vcapp
from benchmarks.harness import TRACES, Result, best_time, in_turn

EVENTS = 1000
#: The mean over the 200 streams of a model's largest error, as commit cc111c0 fits them.
RELEASED = {"ks": 0.012948, "correlation_error": 0.0030977}


def run() -> Iterator[Result]:
    with warnings.catch_warnings(action="ignore"):
        with dask.config.set(num_workers=1):
            yield from _streams()
            yield from _variables()
        yield from _growth()
        yield _two_cores()


def lognormal(events: int, variables: int, rng: np.random.Generator) -> np.ndarray:
    """Values whose logarithms have variance 1, are AR(1) at 0.6, and are correlated at 0.36."""
    common = rng.standard_normal((events + 50, 1))
    noise = 0.6 * common + 0.8 * rng.standard_normal((events + 50, variables))
    return np.exp(lfilter([0.8], [1, -0.6], noise, axis=0)[50:])


def streams(count: int, events: int = EVENTS) -> pd.DataFrame:
    """A table of bivariate streams, one after another."""
    bellcore, azure = (
        vcapp.read_trace(TRACES / name).to_dataarray().values.T
        for name in ("bellcore-100k.TL", "azure-llm-conv.csv")
    )
    rng, values = np.random.default_rng(0), np.empty((count, events, 2))
    for key in range(count):
        if key % 3 == 2:
            values[key] = lognormal(events, 2, rng)
        else:
            source = azure[:, [0, 1 + key % 2]] if key % 3 else bellcore
            values[key] = source[rng.integers(len(source) - events) :][:events]
    frame = pd.DataFrame(values.reshape(-1, 2), columns=["gap", "size"])
    return frame.assign(key=np.repeat(np.arange(count), events))


def _var(values: np.ndarray) -> None:
    VAR(values).fit(30)


def _streams() -> Iterator[Result]:
    frame = streams(200)
    each = frame[["gap", "size"]].to_numpy().reshape(200, EVENTS, 2).copy()
    fit = partial(vcapp.fit_many, frame, "key")
    summary = fit().summary
    assert summary["fitted"].all()
    ours, rival = in_turn(fit, lambda: list(map(_var, each)), repeats=3, clock=time.process_time)
    name = "time of `fit_many` over a VAR(30) on each, 200 streams of 1,000 events"
    yield Result(name, ours / rival, "≤ 1", f"{ours:.2f} s against {rival:.2f} s")
    for column, words in ("ks", "KS distance"), ("correlation_error", "correlation error"):
        mean, released = summary[column].mean(), RELEASED[column]
        name = f"their mean {words} over the release's"
        yield Result(name, mean / released, "≤ 1.1", f"{mean:.5f} against {released:.5f}")


def _variables() -> Iterator[Result]:
    times = []
    for count, repeats in (30, 2), (100, 1):
        values = lognormal(10_000, count, np.random.default_rng(0))
        works = [partial(vcapp.fit, pd.DataFrame(values).add_prefix("x")), partial(_var, values)]
        times.append(in_turn(*works, repeats=repeats, clock=time.process_time))
    (ours, rival), (our_wide, rival_wide) = times
    name = "time of `fit` over a VAR(30), 10,000 events of 30 lognormal variables"
    yield Result(name, ours / rival, "≤ 2", f"{ours:.2f} s against {rival:.2f} s")
    growth, rivals = our_wide / ours, rival_wide / rival
    detail = f"{growth:.1f} times to {our_wide:.1f} s, against {rivals:.1f} to {rival_wide:.1f} s"
    yield Result("its growth to 100 variables over that of VAR", growth / rivals, "≤ 1", detail)


def _growth() -> Iterator[Result]:
    costs = []
    for count in 1000, 10_000:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            costs.append(pool.submit(_costs, count).result())
    (few_time, few_memory), (many_time, many_memory) = costs
    detail = f"{many_time:.1f} s against {few_time:.1f} s"
    yield Result("time of 10,000 streams over 1,000", many_time / few_time, "≤ 12", detail)
    detail = f"{many_memory:,.0f} MiB against {few_memory:,.0f} MiB at the peak, with the table"
    yield Result("memory of 10,000 streams over 1,000", many_memory / few_memory, "≤ 12", detail)


def _costs(count: int) -> tuple[float, float]:
    """The CPU time, and the MiB that the table and its fit add to a process of its own."""
    with warnings.catch_warnings(action="ignore"):
        vcapp.fit_many(streams(12), "key")
        before = _peak()
        seconds = best_time(partial(vcapp.fit_many, streams(count), "key"), 1, time.process_time)
    return seconds, _peak() - before


def _peak() -> float:
    """In MiB. Linux's ``ru_maxrss`` would begin at the peak of the parent process."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _two_cores() -> Result:
    frame = streams(2000)
    fit = partial(vcapp.fit_many, frame, "key")
    one = best_time(fit, 1)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, **options):
        vcapp.fit_many(frame[frame["key"] < 100], "key")  # the workers load the kernels
        two = best_time(fit, 2)
    detail = f"{two:.1f} s on two worker processes against {one:.1f} s with no scheduler"
    return Result("two cores over one, `fit_many` on 2,000 streams", one / two, "≥ 1.7", detail)
