"""Ciw on a model against Ciw on its own distributions, and the C++ sampler against Python's."""

import gc
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import ciw
import numpy as np

import vcapp
from benchmarks.harness import TRACES, Result, best_time
from vcapp.markov import MAP
from vcapp.models import Independent
from vcapp.rules import Ruled
from vcapp.sessions import demo_shop
from vcapp.simulators import export
from vcapp.simulators.ciw import Arrivals, Service

CUSTOMERS = 20_000
EVENTS = 1_000_000
LOAD = 0.5


def run() -> Iterator[Result]:
    trace = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    model = vcapp.fit(trace, lags=20)
    yield from _ciw(trace, model)
    yield from _cpp(_kinds(trace, model))


def _kinds(trace: Any, model: Any) -> dict[str, Any]:
    regimes = vcapp.fit_regimes(trace)
    return {
        "Bellcore": model,
        "a MAP": MAP.from_moments(1, 4, 0.2),
        "independent values": Independent(model.marginals),
        "a regime model": regimes,
        "rules": Ruled(model, ["gap has 6 decimals", "x1 + gap <= 1500"]),
        "a schedule": model.with_schedule({0: 100, 60: 500}, between="ramps", repeat=200),
        "sessions": vcapp.fit_sessions(demo_shop(), by="user"),
    }


def _ciw(trace: Any, model: Any) -> Iterator[Result]:
    gap, size = (model.marginals[name].mean() for name in model.variables)
    scale = LOAD * gap / size
    rivals = {
        "model": (Arrivals(model), Service("x1", scale)),
        "exponentials": (ciw.dists.Exponential(1 / gap), ciw.dists.Exponential(1 / (LOAD * gap))),
        "PhaseType": (_phase_type(trace["gap"].values), _phase_type(scale * trace["x1"].values)),
    }
    times = dict.fromkeys(rivals, np.inf)
    for _ in range(7):  # in turns, so that a slow spell of the machine hits all alike
        for name, pair in rivals.items():
            times[name] = min(times[name], _simulation_time(*pair))
    for name, target in ("PhaseType", "≤ 1"), ("exponentials", "≤ 1.2"):
        ours, theirs = (times[each] / CUSTOMERS * 1e6 for each in ("model", name))
        detail = f"{ours:.1f} µs against {theirs:.1f} µs a customer"
        yield Result(f"time of Ciw on a model over its {name}", ours / theirs, target, detail)


def _phase_type(values: np.ndarray) -> Any:
    """Ciw's own class, with only five phases."""
    fitted = vcapp.fit_distribution(values, "hyper_erlang", states=5)
    start, moves = fitted.chain()
    generator = np.vstack([moves, np.zeros(len(start) + 1)]).round()  # Ciw wants exact sums
    generator -= np.diag(generator.sum(axis=1))
    start = np.floor(start * 2**30) / 2**30
    start[start.argmax()] += 1 - start.sum()
    return ciw.dists.PhaseType([*start.tolist(), 0.0], generator.tolist())


def _simulation_time(arrivals: Any, service: Any) -> float:
    network = ciw.create_network(
        arrival_distributions=[arrivals], service_distributions=[service], number_of_servers=[1]
    )
    ciw.seed(0)
    gc.collect()
    start = time.process_time()
    ciw.Simulation(network).simulate_until_max_customers(CUSTOMERS)
    return time.process_time() - start


def _cpp(models: dict[str, Any]) -> Iterator[Result]:
    if not (compiler := shutil.which("c++")):
        return
    here = Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as folder:
        program, file = Path(folder, "rate"), Path(folder, "model.vcapp")
        flags = "-std=c++17", "-O2", f"-I{vcapp.get_include()}"
        subprocess.run([compiler, *flags, here / "sampler_rate.cpp", "-o", program], check=True)
        for name, model in models.items():
            export(model, file)
            fast, standard, _ = subprocess.check_output([program, str(EVENTS), file]).split()
            bulk = best_time(partial(model.sample, EVENTS, rng=0), 5)
            rates = [f"{EVENTS / float(seconds) / 1e6:.1f}" for seconds in (fast, standard, bulk)]
            detail = "{} (`FastGenerator`), {} (mt19937_64), {} (`sample`) million events/s"
            title = f"rate of C++ over `sample`, {name}"
            yield Result(title, bulk / float(fast), "≥ 0.5", detail.format(*rates))
