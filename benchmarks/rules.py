"""Finding the rules of the Bellcore trace, and keeping them in a sample."""

from collections.abc import Iterator

import dask
import numpy as np

import vcapp
from benchmarks.harness import TRACES, Result, best_time
from vcapp.rules import Ruled, find_rules

EVENTS = 4_000_000


def run() -> Iterator[Result]:
    trace = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    plain = vcapp.fit(trace, lags=20)
    ruled = Ruled(plain, find_rules(trace))

    finding, fitting = best_time(lambda: find_rules(trace)), best_time(lambda: vcapp.fit(trace))
    yield Result("time of `find_rules` over `fit`", finding / fitting, "≤ 0.5", f"{finding:.3f} s")

    with dask.config.set(num_workers=1):
        without = best_time(lambda: plain.sample(EVENTS, rng=0), 7)
        added = best_time(lambda: ruled.sample(EVENTS, rng=0), 7) - without
    floor = best_time(lambda: np.random.default_rng(0).standard_normal(2 * EVENTS), 7)
    detail = f"{added / EVENTS * 5e8:.1f} ns a value"
    name = "time that rules add to `sample`, over `standard_normal`"
    yield Result(name, added / floor, "≤ 0.25", detail)
