"""Finding the rules of the Bellcore trace, and keeping them in a sample, on one core."""

from collections.abc import Iterator

import numpy as np

import vcapp
from benchmarks.harness import TRACES, Result, in_turn, one_core
from vcapp.rules import Ruled, find_rules

EVENTS = 4_000_000


def run() -> Iterator[Result]:
    trace = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    plain = vcapp.fit(trace, lags=20)
    ruled = Ruled(plain, find_rules(trace))
    with one_core():
        finding, fitting = in_turn(lambda: find_rules(trace), lambda: vcapp.fit(trace), repeats=5)
        with_rules, without, floor = in_turn(
            lambda: ruled.sample(EVENTS, rng=0),
            lambda: plain.sample(EVENTS, rng=0),
            lambda: np.random.default_rng(0).standard_normal(2 * EVENTS),
            repeats=9,
        )
    yield Result("time of `find_rules` over `fit`", finding / fitting, "≤ 0.5", f"{finding:.3f} s")
    added = with_rules - without
    name = "time that rules add to `sample`, over `standard_normal`"
    yield Result(name, added / floor, "≤ 0.25", f"{added / EVENTS * 5e8:.1f} ns a value")
