"""Forecasts against statsmodels' simulation, and how imputation grows with the length."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import norm
from statsmodels.tsa.api import VAR, VARMAX

import vcapp
from benchmarks.harness import TRACES, Result, best_time


def run() -> Iterator[Result]:
    weather = pd.read_csv(TRACES / "jfk-weather.csv.gz", index_col=0, parse_dates=True).asfreq("h")
    filled = weather.interpolate()
    scores = ((filled - filled.mean()) / filled.std())[-500:]
    for lags in 2, 6:
        base = vcapp.VARMA.from_statsmodels(VAR(scores).fit(lags, trend="n"))
        rows = np.hstack([*base.ar]).ravel(), np.linalg.cholesky(base.cov)[np.tril_indices(6)]
        with warnings.catch_warnings(action="ignore"):
            results = VARMAX(scores.to_numpy(), order=(lags, 0), trend="n").filter(
                np.concatenate(rows), cov_type="none"
            )
            rival = best_time(partial(results.simulate, 24, anchor="end", repetitions=1000), 1)
        gaussian = vcapp.VCAPP(dict.fromkeys(scores, norm()), base)
        seasonal = vcapp.fit(weather, lags, cycle="1D")
        for name, model, history in (
            ("Gaussian", gaussian, scores),
            ("weather", seasonal, weather[-500:]),
        ):
            ours = best_time(partial(model.forecast, history, 24, 1000), 3)
            yield Result(
                f"speed of 1,000 paths of a {name} VAR({lags}) over `VARMAX.simulate`",
                rival / ours,
                "≥ 10",
                f"{1e3 * ours:.0f} ms against {rival:.2f} s",
            )
    sample = seasonal.sample(16_000, rng=0).vcapp.to_pandas()
    holed = sample.mask(np.random.default_rng(0).random(sample.shape) < 0.1)
    short, long = (best_time(partial(seasonal.impute, holed[:n]), 2) for n in (2000, 16_000))
    detail = f"{long:.2f} s for 16,000 rows, {short:.2f} s for 2,000"
    yield Result(
        "time of `impute` for a row, in a series 8 times as long", long / short / 8, "≤ 1.3", detail
    )
