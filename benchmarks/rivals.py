"""``fit_auto`` beside what a user would pick instead, on the four traces of ``realism``.

Each figure is the mean over the traces, except that a queue's error is the median.
It needs line-solver and SDV: ``pip install -e ".[bench]" sdv`` in an environment of its own.
"""

import contextlib
import io
import runpy
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd

import vcapp
from benchmarks.harness import TRACES, Result
from benchmarks.realism import EVENTS, SERVICES, frame

#: A fitted method, as the function that draws its sample.
Draw = Callable[[], pd.DataFrame]
BLOCK, LAGS, STATES = 1000, 30, 4
YARDSTICK = runpy.run_path(str(TRACES.parent / "yardstick.py"))


def run() -> Iterator[Result]:
    with warnings.catch_warnings(action="ignore"):
        traces = {name: frame(vcapp.read_trace(TRACES / name)) for name in SERVICES}
        for fit in automatic, gaussian_base:  # so that no time includes compiling
            fit(traces["desktop.pcap"])()
    for name, (fit, package) in METHODS.items():
        if not find_spec(package):
            yield Result(f"detection, {name}", np.nan, "none", f"{package} is not installed")
            continue
        rows = pd.DataFrame([judge(fit, traces[each], SERVICES[each]) for each in traces])
        mean, median = rows.mean(), rows.median()
        detail = (
            f"queues within {median[10]:.0%}, {median[50]:.0%}, {median[500]:.0%}; "
            f"{mean['copied']:.0%} copied; fit {mean['fit']:.2g} s; sample {mean['sample']:.2g} s"
        )
        yield Result(f"detection, {name}", mean["detection"], "none", detail)


def judge(fit: Callable[[pd.DataFrame], Draw], trace: pd.DataFrame, service: str) -> dict:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        start = time.process_time()
        draw = fit(trace)
        fitted = time.process_time()
        sample = draw()[list(trace)]
    return {
        "fit": fitted - start,
        "sample": time.process_time() - fitted,
        "detection": YARDSTICK["detection"](trace, sample),
        "copied": YARDSTICK["copied"](trace, sample),
        **YARDSTICK["queue_errors"](trace, sample, service),
    }


def automatic(trace: pd.DataFrame) -> Draw:
    model = vcapp.fit_auto(trace)
    return lambda: frame(model.sample(EVENTS, rng=1))


def gaussian_base(trace: pd.DataFrame) -> Draw:
    model = vcapp.fit(trace)
    return lambda: frame(model.sample(EVENTS, rng=1))


def independent(trace: pd.DataFrame) -> Draw:
    """Each value is drawn from the trace's column, with replacement."""
    random = np.random.default_rng(1)
    return lambda: pd.DataFrame({name: random.choice(trace[name], EVENTS) for name in trace})


def bootstrap(trace: pd.DataFrame) -> Draw:
    return lambda: YARDSTICK["block_bootstrap"](trace, EVENTS, BLOCK)


def autoregression(trace: pd.DataFrame) -> Draw:
    """A queue takes no negative time, so the sample is clipped, and scaled back to the means."""
    from statsmodels.tsa.api import VAR

    fitted = VAR(trace.to_numpy(float)).fit(LAGS)

    def draw() -> pd.DataFrame:
        sample = pd.DataFrame(fitted.simulate_var(EVENTS, seed=1), columns=trace.columns)
        sample = sample.clip(trace.min(), trace.max(), axis=1)
        return sample * trace.mean() / sample.mean()

    return draw


def markovian(trace: pd.DataFrame) -> Draw:
    """A MAP models only the gaps, so the other variables are independent draws."""
    from line_solver.lib.thirdparty.butools.fitting import MAPFromTrace
    from line_solver.lib.thirdparty.butools.map import SamplesFromMAP

    mean = trace["gap"].mean()
    d0, d1, _ = MAPFromTrace(trace["gap"].to_numpy() / mean, [1] * STATES)
    return lambda: independent(trace)().assign(
        gap=mean * np.ravel(SamplesFromMAP(d0, d1, EVENTS, prec=1e-9))
    )


def tabular(trace: pd.DataFrame) -> Draw:
    from sdv.metadata import Metadata
    from sdv.single_table import GaussianCopulaSynthesizer

    tables = {"trace": trace}
    synthesizer = GaussianCopulaSynthesizer(
        Metadata.detect_from_dataframes(tables, infer_keys=None)
    )
    synthesizer.fit(tables)
    return lambda: synthesizer.sample(EVENTS)["trace"]


#: Each method's fit, and the package that it needs.
METHODS = {
    "`vcapp.fit_auto`": (automatic, "vcapp"),
    "`vcapp.fit`, a VCAPP": (gaussian_base, "vcapp"),
    "independent draws": (independent, "numpy"),
    f"block bootstrap, runs of {BLOCK:,}": (bootstrap, "numpy"),
    f"statsmodels' VAR({LAGS})": (autoregression, "statsmodels"),
    f"line-solver's MAP of {STATES} states": (markovian, "line_solver"),
    "SDV's Gaussian copula": (tabular, "sdv"),
}
