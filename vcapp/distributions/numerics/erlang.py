"""Erlang densities and tails that stay accurate for any shape.

With shape k and r = x / mean, everything is written in the deviance k (r - 1 - log r), in which
nothing large cancels. Far tails of large shapes, where SciPy's series stops before it has
converged, use Temme's uniform expansion (NIST DLMF, section 8.12).
"""

import numpy as np

from vcapp._typing import Floats

_LARGE_SHAPE = 1e4
#: A term whose bound is this many powers of e below the largest cannot change a sum.
_NEGLIGIBLE = 46.0
_FEW_TERMS = 400  # are summed in less time than it takes to find the negligible ones


def log_peak(shapes: Floats) -> Floats:
    """log(k^k e^-k / Γ(k)): the log of x times the density, at the mean."""
    from scipy.special import gammaln

    inverse = 1 / shapes
    square = inverse * inverse
    stirling = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    return np.where(
        shapes > 20,
        0.5 * np.log(shapes / (2 * np.pi)) - stirling,
        shapes * (np.log(shapes) - 1) - gammaln(shapes),
    )


def log_density(x: Floats, shapes: Floats, rates: Floats) -> Floats:
    """The log density at x ≥ 0. The arguments broadcast."""
    safe = np.where(x > 0, x, 1.0)
    inside = log_peak(shapes) - shapes * _deviance(safe * (rates / shapes)) - np.log(safe)
    return np.where(x > 0, inside, np.where(shapes == 1, np.log(rates), -np.inf))


def tail(x: Floats, shapes: Floats, rates: Floats, upper: bool) -> Floats:
    """P(X > x) if ``upper``, else P(X ≤ x), for x ≥ 0. The arguments broadcast."""
    from scipy.special import gammainc, gammaincc

    exact = gammaincc if upper else gammainc
    if np.asarray(shapes).max(initial=0) <= _LARGE_SHAPE:
        return exact(shapes, x * rates)
    shapes, scaled = np.broadcast_arrays(shapes, x * rates)
    far = (shapes > _LARGE_SHAPE) & (np.abs(scaled - shapes) > 4 * np.sqrt(shapes))
    if not far.any():
        return exact(shapes, scaled)
    result = np.empty(scaled.shape)
    result[~far] = exact(shapes[~far], scaled[~far])
    ratio = np.clip(scaled[far] / shapes[far], 0.1, 10.0)
    small = _far_tail(ratio, shapes[far])
    result[far] = np.where((ratio > 1) == upper, small, 1 - small)
    return result


def log_survival(x: Floats, shapes: Floats, rates: Floats) -> Floats:
    """log P(X > x), also where that underflows. The arguments broadcast."""
    x, shapes, rates = np.broadcast_arrays(x, shapes, rates)
    logs = np.log(tail(x, shapes, rates, upper=True))
    far = logs < -600
    x, shapes, rates = x[far], shapes[far], rates[far]
    # Legendre's continued fraction for the ratio to the density converges in a few terms here.
    fraction = np.zeros(len(x))
    for term in range(12, 0, -1):
        fraction = term * (shapes - term) / (x * rates - shapes + 2 * term + 1 + fraction)
    logs[far] = log_density(x, shapes, rates) + np.log(x / (x * rates - shapes + 1 + fraction))
    return logs


def mixture_tail(x: Floats, weights: Floats, shapes: Floats, rates: Floats, upper: bool) -> Floats:
    """A tail of a mixture with positive weights, at a vector of points.

    Chernoff's bound, exp(-deviance), tells which branches count as wholly in or out at a point.
    Most narrow ones do, and cost no incomplete gamma function.
    """
    if len(x) * len(weights) <= _FEW_TERMS:
        return weights @ tail(x, shapes[:, None], rates[:, None], upper)
    ratio = np.outer(rates / shapes, x)
    whole = ratio < 1 if upper else ratio > 1
    log_weights = np.log(weights)[:, None]
    bound = log_weights - shapes[:, None] * _deviance(ratio)
    largest = np.where(whole, log_weights, bound).max(axis=0)
    needed = bound > np.maximum(largest - _NEGLIGIBLE, -750.0)
    branch, point = np.nonzero(needed)
    parts = whole.astype(float)
    parts[needed] = tail(x[point], shapes[branch], rates[branch], upper)
    return weights @ parts


def log_sum(terms: Floats) -> Floats:
    """log Σ exp over the first axis; several times as fast as SciPy's on these sizes."""
    largest = np.maximum(terms.max(axis=0), -1e308)
    return largest + np.log(np.exp(terms - largest).sum(axis=0))


def _deviance(ratio: Floats) -> Floats:
    ratio = np.clip(ratio, 5e-324, 1e308)
    return ratio - 1 - np.log(ratio)


def _far_tail(ratio: Floats, shapes: Floats) -> Floats:
    """The probability beyond ``ratio`` times the mean, on the side away from the mean."""
    from scipy.special import erfcx

    offset = ratio - 1
    deviance = _deviance(ratio)
    eta = np.copysign(np.sqrt(2 * deviance), offset)
    first = 1 / offset - 1 / eta
    second = 1 / eta**3 - 1 / offset**3 - 1 / offset**2 - 1 / (12 * offset)
    terms = first + (second + 25 / 6048 / shapes) / shapes
    correction = np.sign(offset) * terms / np.sqrt(2 * np.pi * shapes)
    return np.exp(-shapes * deviance) * (0.5 * erfcx(np.sqrt(shapes * deviance)) + correction)
