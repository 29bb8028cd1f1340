"""The marginal under which a series is best predicted.

A slow series holds few independent values, so the bumps of its histogram are chance, and they bend
its forecasts. Here the quantile, as a function of the normal score, is smoothed by local linear
regression. The widest smoothing gives a normal distribution. The width is that under which a short
autoregression of the scores gives the values the highest likelihood.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from vcapp._typing import Floats
from vcapp.distributions import Empirical

_WIDTHS = 0.15, 0.3, 0.6, 1.2, 2.4  # in normal scores
_SCORES = np.linspace(-5, 5, 201)
_POINTS, _MOST_VALUES, _ORDER = 2000, 50_000, 3
_FEWEST_DISTINCT, _HEAVIEST_ATOM = 50, 0.05
_CROWDED_END, _BEYOND = 0.01, 0.25  # the share of the values in the last 2% of the range; of that
_NATURAL_BOUNDS = np.array([0.0, 1.0, 100.0])
_MOMENT_TOLERANCE = 0.025  # of the deviation
_SEASONAL_SHARE, _PHASE_BINS = 0.5, 12


def smooth_marginal(values: Floats, phases: Sequence[Floats]) -> Empirical | None:
    """From values in order, with NaN, and their phases. None if they have atoms or a hard end."""
    present = ~np.isnan(values)
    ordered = np.sort(values[present])
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) < _FEWEST_DISTINCT or counts.max() > _HEAVIEST_ATOM * len(ordered):
        return None
    if counts[[0, -1]].max() > max(3, 0.002 * len(ordered)):
        return None
    count = min(len(ordered), _POINTS)
    z = np.linspace(-1, 1, count) * -ndtri(0.5 / len(ordered))
    quantiles = np.quantile(ordered, ndtr(z), method="hazen")
    ranks = pd.Series(values).rank(pct=True)
    explained = sum(
        ranks.groupby((p * _PHASE_BINS).astype(int)).transform("mean").var() for p in phases
    )
    seasonal = explained > _SEASONAL_SHARE * ranks.var()  # then the bumps are the seasons'
    memory = float(np.clip(np.nan_to_num(ranks.autocorr()), 0, 0.9999))
    chance = 1.36 * np.sqrt((1 + memory) / (1 - memory) / len(ordered))  # the KS test's 5% point

    best, most = None, -np.inf
    for width in _WIDTHS[:1] if seasonal else _WIDTHS:
        marginal = _pieces(_smoothed(z, quantiles, width), ordered)
        if marginal is None:
            continue
        misses = marginal.mean() - ordered.mean(), marginal.std() - ordered.std()
        if np.abs(misses).max() > _MOMENT_TOLERANCE * ordered.std():
            continue
        near = np.abs(marginal.cdf(quantiles) - ndtr(z)).max() < chance + counts.max() / len(
            ordered
        )
        if near and (score := _likelihood(values[-_MOST_VALUES:], marginal)) > most:
            best, most = marginal, score
    return best


def _smoothed(z: Floats, quantiles: Floats, width: float) -> Floats:
    """The quantile at `_SCORES`. Beyond the data it goes on straight."""
    centres = np.clip(_SCORES, z[0], z[-1])[:, None]
    reach = width * np.maximum(1, np.abs(centres) - 1)  # the tails have fewer values
    weights = np.exp(-(((z - centres) / reach) ** 2 + z**2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    middle, level = weights @ z, weights @ quantiles
    away = z - middle[:, None]
    slopes = (weights * away) @ quantiles / (weights * away**2).sum(axis=1)
    return np.maximum.accumulate(level + slopes * (_SCORES - middle))


def _pieces(edges: Floats, ordered: Floats) -> Empirical | None:
    """Uniform pieces between the edges, within the bounds that the values may have."""
    least, most = ordered[[0, -1]]
    span, natural = most - least, _NATURAL_BOUNDS if least >= 0 else np.empty(0)
    low = max([least - _BEYOND * span, *natural[:1]])
    high = min([most + _BEYOND * span, *natural[natural >= most]])
    low = least if np.mean(ordered < least + 0.02 * span) > _CROWDED_END else low
    high = most if np.mean(ordered > most - 0.02 * span) > _CROWDED_END else high
    bounds = np.unique(np.clip([least, *edges, most], low, high))
    if whole := bool((ordered == np.rint(ordered)).all()):
        bounds = np.unique([np.ceil(bounds[0]) - 0.5, *np.floor(bounds[1:]) + 0.5])
    weights = np.maximum(np.diff(ndtr(np.interp(bounds, edges, _SCORES))), 1e-9)
    if len(weights) < 2:
        return None
    return Empirical(
        bounds[:-1] + whole / 2, bounds[1:] - whole / 2, weights / weights.sum(), whole
    )


def _likelihood(values: Floats, marginal: Empirical) -> float:
    """For each value, but for a constant."""
    scores = ndtri(np.clip(marginal.cdf(values), 1e-7, 1 - 1e-7))
    windows = np.lib.stride_tricks.sliding_window_view(scores, _ORDER + 1)
    whole = ~np.isnan(windows).any(axis=1)
    if whole.sum() < 5 * _ORDER:
        return 0.0
    past, now = windows[whole, :-1], windows[whole, -1]
    errors = now - past @ np.linalg.lstsq(past, now)[0]
    slopes = marginal.logpdf(values[_ORDER:][whole]) + now**2 / 2
    return float(slopes.mean() - np.log(errors.std() + 1e-12))
