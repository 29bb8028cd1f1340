"""Whole fits with compact bases or many variables, against a Gaussian VAR alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from statsmodels.tsa.api import VAR

import vcapp
from benchmarks.harness import TRACES, Result, best_time


def run() -> Iterator[Result]:
    gaps = vcapp.read_trace(TRACES / "bellcore-gaps.txt.gz")
    packets = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    million = vcapp.fit(packets).sample(1_000_000, rng=0).to_dataarray().values.T
    rival = best_time(lambda: VAR(million).fit(30), 1)
    for name, trace, lags in (
        ("100 lags of the gaps", gaps, 100),
        ("far lags of the gaps", gaps, [1, 10, 100, 1000, 10_000]),
        ("30 bivariate lags", packets, 30),
    ):
        fit = partial(vcapp.fit, trace, lags, order="auto")
        model, ours = fit(), best_time(fit, 2)
        error = float(abs(model.correlation(lags) - vcapp.correlation(trace, lags)).max())
        detail = (
            f"{ours:.2f} s against {rival:.1f} s; {model.base.coefficients} coefficients, "
            f"within {error:.4f}"
        )
        yield Result(f"speed of `auto` for {name} over VAR(30)", rival / ours, "> 1", detail)

    base = vcapp.VARMA([0.6 * np.eye(10) + 0.02], None, np.eye(10) + 0.3)
    wide = np.exp(0.4 * base.sample(80_000, rng=0))
    ours, rival = best_time(lambda: vcapp.fit(wide, 50), 2), best_time(lambda: VAR(wide).fit(50), 1)
    detail = f"{ours:.2f} s against {rival:.1f} s"
    yield Result("speed of `fit` for ten variables over VAR(50)", rival / ours, "> 1", detail)
