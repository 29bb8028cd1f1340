"""The tables of the ``branch_quantile`` coupling (Kriege 2012, definition 5.2).

A branch is picked independently of the base, and the value is that branch's quantile. Given the
base value, the mean is then the weighted sum of the branches' quantiles.
"""

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from vcapp._typing import Floats
from vcapp.distributions.numerics.series import Series
from vcapp.process.couplings.quantile_table import DEGREE
from vcapp.process.couplings.transfer import REACH, Transfer

#: Every branch's table has this many even pieces, from -REACH to REACH.
PIECES = 192

_KNOTS = np.linspace(-REACH, REACH, PIECES + 1)
_SMOOTH_FROM = 64.0  # rounding a branch with a larger deviation leaves its correlations as they are


def is_branched(series: Series) -> bool:
    """Whether each series is an Erlang branch or an atom."""
    return not series.geometric and bool((np.diff(series.starts) <= 1).all())


def branch_tables(series: Series) -> list[Transfer]:
    """Each branch's quantile, before any rounding, as a function of the base value."""
    tables = []
    for constant, first, end in zip(
        series.constants, series.starts, series.starts[1:], strict=False
    ):
        coefficients = np.zeros((PIECES, DEGREE + 1))
        if end > first:
            coefficients += _gamma_table(float(series.shapes[first])) / series.rates[first]
        coefficients[:, 0] += constant
        tables.append(Transfer(_KNOTS, coefficients))
    return tables


def branch_mean(series: Series, tables: list[Transfer], power: int) -> Transfer:
    """The mean of the value to this power, given the base value."""
    jumps = [_jumps(series, branch) for branch in range(len(series))]

    def mean(z: Floats) -> Floats:
        total = np.zeros(len(z))
        for weight, table, places in zip(series.weights, tables, jumps, strict=True):
            total += weight * (table(z) if places is None else np.floor(table(z) + 0.5)) ** power
        return total

    knots = np.unique(np.concatenate([_KNOTS, *(j for j in jumps if j is not None)]))
    return Transfer.interpolating(mean, knots, DEGREE)


def _gamma_table(shape: float) -> Floats:
    def quantile(z: Floats) -> Floats:
        tail = ndtr(-np.abs(z))
        return np.where(z < 0, gammaincinv(shape, tail), gammainccinv(shape, tail))

    return Transfer.interpolating(quantile, _KNOTS, DEGREE).coefficients


def _jumps(series: Series, branch: int) -> Floats | None:
    """The base values at which a rounded branch steps up; None if it counts as smooth."""
    stage = series.starts[branch]
    if not series.rounded or series.starts[branch + 1] == stage:
        return None
    shape, rate = float(series.shapes[stage]), series.rates[stage]
    constant = series.constants[branch]
    if np.sqrt(shape) / rate > _SMOOTH_FROM:
        return None
    low, high = (constant + f(shape, ndtr(-REACH)) / rate for f in (gammaincinv, gammainccinv))
    borders = np.maximum(np.arange(np.floor(low), high) + 0.5 - constant, 0) * rate
    scores = np.where(
        borders < shape, ndtri(gammainc(shape, borders)), -ndtri(gammaincc(shape, borders))
    )
    return scores[np.abs(scores) < REACH]
