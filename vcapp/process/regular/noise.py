"""Measurement noise, which lies between a smooth series' coupling and its readings.

    reading = quantile(score) + noise

A series that rests at one level for long has a marginal that is dense there, so a sensor's small
jitter makes large steps of the score. A base has steps of one size at all levels. If it took on
those steps, they would become huge where the marginal is sparse. So the jitter is kept out of the
base: a reading tells only roughly where the score is, and a drawn value gets the jitter back.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.models.sampler import AdjustingSampler, Drawn, Position, SeekingSampler

#: The noise's density is taken as constant between these edges, which are in standard deviations.
EDGES = np.array([-8.0, -3.5, -2.0, -1.0, 1.0, 2.0, 3.5, 8.0])
LOG_DENSITIES = np.log(np.diff(ndtr(EDGES)) / np.diff(EDGES))

_FEWEST_STEPS, _FEWEST_DISTINCT = 100, 20
_PILED = 0.02  # the share of the values at an end, from which it is a bound that noise would blur
_TOO_ROUGH = 1.4  # the steps that a base would give, over the series' own
_MOST_NOISE = 0.15  # of the deviation, to which it then adds 1%
_NEIGHBOURS, _LAGS = 9, (1, 2, 4)


def find_noise(values: Floats) -> float:
    """The deviation of the noise in values in order, with NaN. It is 0 if none is needed."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < _FEWEST_DISTINCT or counts[[0, -1]].max() > _PILED * counts.sum():
        return 0.0
    table = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
    scores = np.interp(values, distinct, table)
    rows = np.flatnonzero(~np.isnan(np.diff(values)))
    if len(rows) < _FEWEST_STEPS:
        return 0.0
    # In a Gaussian base, a step does not depend on its midpoint. So they may be paired at random.
    middles, moves = (scores[rows] + scores[rows + 1]) / 2, np.diff(scores)[rows]
    moves, usual = np.random.default_rng(0).permutation(moves), np.abs(np.diff(values)[rows]).mean()
    before, after = (np.interp(middles + side * moves, table, distinct) for side in (-0.5, 0.5))
    if np.abs(after - before).mean() <= _TOO_ROUGH * usual:
        return 0.0
    level = steady(values)  # the noise counts most where it moves the score most
    below, above = (np.interp(level + side * usual, distinct, table) for side in (-1, 1))
    noise = float(np.sqrt(_nugget(values, (above - below) ** 2)))
    return noise if noise < _MOST_NOISE * np.nanstd(values) else 0.0


def _nugget(values: Floats, weights: Floats) -> float:
    """The weighted variogram, extended to lag 0. Longer lags count, as jitter may last a step."""

    def variogram(lag: int) -> float:
        squares = np.ma.masked_invalid((values[lag:] - values[:-lag]) ** 2)
        return float(np.ma.filled(np.ma.average(squares, weights=weights[lag:]), np.nan)) / 2

    return float(np.nanmax([0, *(2 * variogram(lag) - variogram(2 * lag) for lag in _LAGS)]))


def steady(values: Floats) -> Floats:
    """A rough guess at the values without their noise."""
    means = pd.Series(values).rolling(_NEIGHBOURS, min_periods=1, center=True).mean()
    return np.where(np.isnan(values), np.nan, means)


def checked_noise(
    noise: Mapping[str, float], marginals: Mapping[str, Distribution]
) -> dict[str, float]:
    """The deviations, if each is that of a variable which can have noise."""
    for name, deviation in noise.items():
        if name not in marginals or name == "gap" or marginals[name].labels is not None:
            raise InputError(f"only a series' numbers can have noise, not {name!r}: remove that")
        if not 0 < deviation < marginals[name].std():
            raise InputError(
                f"the noise of {name!r} must be above 0 and below the variable's standard "
                f"deviation, not {deviation:g}"
            )
    return dict(noise)


def with_noise(
    values: np.ndarray, noise: float, marginal: Distribution, rng: np.random.Generator
) -> np.ndarray:
    """The readings of these values, each of which is a value that the marginal has."""
    if not noise:
        return values
    noisy = np.clip(values + noise * rng.standard_normal(values.shape), *marginal.support())
    atoms, weights = marginal.atoms()
    if weights.sum() > 1 - 1e-9:
        noisy = atoms[np.searchsorted((atoms[1:] + atoms[:-1]) / 2, noisy)]
    return np.asarray(np.rint(noisy) if marginal.integer else noisy, values.dtype)


class NoisySampler(AdjustingSampler):
    """Another sampler's rows, with noise added to some variables."""

    def __init__(
        self,
        inner: SeekingSampler,
        noise: Mapping[str, float],
        marginals: Mapping[str, Distribution],
    ) -> None:
        self._inner, self.dtypes = inner, inner.dtypes
        self._noise = [(name, noise.get(name, 0.0), each) for name, each in marginals.items()]

    def values(self, at: Position, n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        return self._read(at, self._inner.values(at, n, names))

    def draw(self, at: Position, n: int) -> Drawn:
        drawn = self._inner.draw(at, n)
        return drawn._replace(columns=self._read(at, drawn.columns))

    def _read(self, at: Position, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each block has its own random stream, so a sample does not depend on its chunks."""
        for j, (name, noise, marginal) in enumerate(self._noise, len(self._noise)):
            if noise and name in columns:
                own = columns[name] = np.require(columns[name], requirements="W")
                for block, start in enumerate(range(0, len(own), BLOCK), at.block):
                    rng = np.random.default_rng([block, j, *at.key.tolist()])
                    part = own[start : start + BLOCK]
                    part[:] = with_noise(part, noise, marginal, rng)
        return columns
