"""Forecasts, imputations and sampled years of a regular series: their speed and their errors."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import norm
from statsmodels.tsa.api import VAR, VARMAX

import vcapp
from benchmarks.harness import TRACES, Result, best_time

AHEAD, ORIGINS, PATHS = 6, 200, 400
CONTINUOUS = ["temp", "humid", "pressure"]


def run() -> Iterator[Result]:
    weather = pd.read_csv(TRACES / "jfk-weather.csv.gz", index_col=0, parse_dates=True).asfreq("h")
    yield from speeds(weather)
    yield from forecasts(weather)
    yield from imputations(weather)
    yield from years(weather)


def speeds(weather: pd.DataFrame) -> Iterator[Result]:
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


def forecasts(weather: pd.DataFrame) -> Iterator[Result]:
    """Fitted on the first 75%, against a VAR(24) whose forecasts are normal."""
    cut = len(weather) * 3 // 4
    model, rival = vcapp.fit_auto(weather[:cut]), VAR(weather[:cut].interpolate()).fit(24)
    origins = np.linspace(cut, len(weather) - AHEAD, ORIGINS).astype(int)
    truth = np.array([weather.to_numpy()[t : t + AHEAD] for t in origins])
    drawn = (model.forecast(weather[t - 300 : t], AHEAD, PATHS, rng=t) for t in origins)
    paths = np.array([each.to_dataarray().transpose(..., "variable") for each in drawn])
    paths = np.sort(paths.swapaxes(0, 1), axis=0)
    weights = (2 * np.arange(PATHS) - PATHS + 1) / PATHS / (PATHS - 1)
    ours = np.nanmean(np.abs(paths - truth).mean(axis=0) - np.tensordot(weights, paths, 1), (0, 1))
    deviations, filled = np.sqrt(rival.mse(AHEAD).diagonal(0, 1, 2)), weather.interpolate()
    for name, pasts in {
        "sees only the past": [weather[t - 300 : t].interpolate() for t in origins],
        "has its gaps interpolated from later values": [filled[t - 300 : t] for t in origins],
    }.items():
        z = (truth - [rival.forecast(past.to_numpy()[-24:], AHEAD) for past in pasts]) / deviations
        theirs = deviations * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
        ratios = pd.Series(ours / np.nanmean(theirs, (0, 1)), weather.columns)
        what = f"CRPS over that of a VAR(24) that {name}"
        yield Result(f"mean {what}", ratios.mean(), "≤ 0.9", _listed(ratios))
        yield Result(f"worst {what}", ratios.max(), "≤ 1.05", str(ratios.idxmax()))
    covered = pd.Series(_coverage(paths, truth), weather.columns)[CONTINUOUS]
    yield Result("coverage of 90% forecasts", covered.mean(), "0.86 to 0.94", _listed(covered))


def imputations(weather: pd.DataFrame) -> Iterator[Result]:
    """A tenth of the values is hidden, before the fit."""
    for length in 1, 12:
        starts = np.random.default_rng(0).random((len(weather) // length + 1, 6)) < 0.1
        hidden = starts.repeat(length, axis=0)[: len(weather)]
        holed, truth = weather.mask(hidden), weather.where(hidden)
        filled = vcapp.fit_auto(holed).impute(holed, 100, rng=0)
        drawn = filled.to_dataarray().transpose(..., "variable").values
        line = holed.interpolate(limit_direction="both")
        ratios = (truth - drawn.mean(axis=0)).abs().mean() / (truth - line).abs().mean()
        what = f"imputations in runs of {length}"
        yield Result(f"error of {what} over a line's", ratios.mean(), "< 1", _listed(ratios))
        covered = pd.Series(_coverage(drawn, truth.to_numpy()), weather.columns)[CONTINUOUS]
        yield Result(f"coverage of 90% {what}", covered.mean(), "0.85 to 0.95", _listed(covered))


def years(weather: pd.DataFrame) -> Iterator[Result]:
    model, months = vcapp.fit(weather, cycle=["1D", "1Y"]), pd.DatetimeIndex(weather.index).month
    samples = (model.sample(len(weather), rng=seed)["temp"].values for seed in range(40))
    misses = [(weather["temp"] - each).groupby(months).mean().abs().max() for each in samples]
    detail = f"{np.sum(np.less(misses, 2))} of 40 years are within 2 degrees in every month"
    yield Result("worst monthly mean of a median year", float(np.median(misses)), "≤ 2", detail)


def _coverage(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """For each variable, which is the last axis: how often the 90% interval has the true value."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
    axes = tuple(range(truth.ndim - 1))
    return ((low <= truth) & (truth <= high)).sum(axes) / (~np.isnan(truth)).sum(axes)


def _listed(figures: pd.Series) -> str:
    return ", ".join(f"{name} {value:.3f}" for name, value in figures.items())
