"""A session model of the NASA log and of a shop: its speed against the model inside it."""

from collections.abc import Iterator
from functools import partial

import dask

import vcapp
from benchmarks.harness import TRACES, Result, best_time
from vcapp.sessions import demo_shop

EVENTS = 1_000_000


def run() -> Iterator[Result]:
    models = {
        "NASA": vcapp.fit_sessions(TRACES / "nasa-ipsc.swf.gz", idle="30min"),
        "a shop": vcapp.fit_sessions(demo_shop()),
    }
    for name, model in models.items():
        with dask.config.set(num_workers=1):
            whole, inner = (best_time(partial(m.sample, EVENTS, 0)) for m in (model, model.ranks))
        detail = f"{EVENTS / whole / 1e6:.1f} million events/s"
        yield Result(f"speed of sessions over their ranks, {name}", inner / whole, "≥ 0.1", detail)
