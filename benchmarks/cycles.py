"""What a rate profile adds to the time of sampling."""

from collections.abc import Iterator
from functools import partial

import dask

import vcapp
from benchmarks.harness import TRACES, Result, in_turn
from vcapp.cycles import Profiled

EVENTS = 5_000_000


def run() -> Iterator[Result]:
    packets = vcapp.fit(vcapp.read_trace(TRACES / "bellcore-100k.TL"), lags=20)
    flights = vcapp.fit_regimes(
        vcapp.read_trace(TRACES / "nyc-departures.csv.gz", missing="keep"), cycle="1W"
    )
    assert isinstance(flights, Profiled)
    ramps = packets.with_schedule({0: 0, "10min": 2000, "20min": 500}, between="ramps", repeat="1h")
    cases = {
        "a bivariate VCAPP, with a schedule of ramps": ramps,
        "the same, with the departures' weekly profile": packets.with_schedule(flights.profile),
        "the departures' model, with its profile": Profiled(flights.model, flights.profile),
        "the same, with its mix of rows too": flights,
    }
    with dask.config.set(num_workers=1):
        for name, model in cases.items():
            assert isinstance(model, Profiled)
            events = EVENTS if model.model is packets else EVENTS // 10
            draws = (partial(each.sample, events, rng=0) for each in (model, model.model))
            varying, steady = in_turn(*draws, repeats=7)
            detail = f"{varying / events * 1e9:.1f} ns against {steady / events * 1e9:.1f} an event"
            yield Result(
                f"time of `sample` over that without: {name}", varying / steady, "≤ 1.25", detail
            )
