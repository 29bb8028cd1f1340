"""A normal distribution times the likelihood of a cell's pieces: its mass, moments and draws."""

import math

import numpy as np

from vcapp._compiled.jit import bare, kernel, step
from vcapp._typing import Floats, Ints

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_FAR = 1e100  # stands in for infinity, whose products with 0 are NaN


@bare
def _mills(a: float) -> float:
    """P(Z > a) over the density at a ≥ 0."""
    if a < 25:
        return 0.5 * math.erfc(a * _ROOT_HALF) * math.exp(0.5 * a * a + _LOG_ROOT_TAU)
    r = 1 / (a * a)
    return (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))) / a


@step
def truncated(a: float, b: float) -> tuple[float, float, float]:
    """The log of P(a < Z < b) for a standard normal Z, and Z's mean and variance there."""
    a, b, sign = max(a, -_FAR), min(b, _FAR), 1.0
    if b < 0:
        a, b, sign = -b, -a, -1.0
    width = b - a
    if width * max(1.0, b) < 1e-3:
        middle = (a + b) / 2
        log_mass = math.log(max(width, 1e-300)) - 0.5 * middle * middle - _LOG_ROOT_TAU
        return log_mass, sign * middle, width * width / 12
    if a > 0:
        at_a, at_b = 1.0, math.exp(-0.5 * width * (a + b))
        mass = _mills(a) - at_b * _mills(b)
        log_mass = math.log(mass) - 0.5 * a * a - _LOG_ROOT_TAU
    else:
        at_a, at_b = math.exp(-0.5 * a * a - _LOG_ROOT_TAU), math.exp(-0.5 * b * b - _LOG_ROOT_TAU)
        mass = 0.5 * (math.erf(b * _ROOT_HALF) - math.erf(a * _ROOT_HALF))
        log_mass = math.log(mass)
    mean = (at_a - at_b) / mass
    most = min(1 / max(a, 1.0) ** 2, width * width / 12)
    variance = 1 + (a * at_a - b * at_b) / mass - mean * mean
    return log_mass, sign * mean, most if a > 100 else min(max(variance, 0.01 * most), most)


@bare
def tilted(
    mean: float, deviation: float, pieces: Floats, first: int, end: int
) -> tuple[float, float, float]:
    """The log likelihood of a cell under this normal, and its mean and variance given that."""
    top, total, centre, spread = -np.inf, 0.0, 0.0, 0.0
    for i in range(first, end):
        log_mass, m, v = truncated(
            (pieces[i, 0] - mean) / deviation, (pieces[i, 1] - mean) / deviation
        )
        log_mass += pieces[i, 2]
        if log_mass > top:
            total, top = total * math.exp(top - log_mass), log_mass
        weight = math.exp(log_mass - top)
        total += weight
        share, away = weight / total, m - centre
        centre += share * away
        spread = (1 - share) * (spread + share * away * away) + share * v
    return top + math.log(total), mean + deviation * centre, deviation * deviation * spread


@kernel
def tilt_all(
    means: Floats, deviations: Floats, pieces: Floats, firsts: Ints, ends: Ints, out: Floats
) -> None:
    """Fill the three rows of ``out`` with `tilted` of each cell."""
    for i in range(len(means)):
        out[0, i], out[1, i], out[2, i] = tilted(
            means[i], deviations[i], pieces, firsts[i], ends[i]
        )


@bare
def _between(a: float, b: float, rng: np.random.Generator) -> float:
    """A standard normal value from a to b, by rejection (Robert 1995)."""
    sign = 1.0
    if b < 0:
        a, b, sign = -b, -a, -1.0
    nearest = max(a, 0.0)
    if not (b - a) * max(nearest, 0.5) >= 1:
        while True:
            z = a + (b - a) * rng.random()
            if not rng.standard_exponential() < 0.5 * (z - nearest) * (z + nearest):
                return sign * z
    rate = (nearest + math.sqrt(nearest * nearest + 4)) / 2
    while True:
        z = rng.standard_normal() if a <= 0 else a + rng.standard_exponential() / rate
        if a <= z <= b and (a <= 0 or rng.standard_exponential() >= 0.5 * (z - rate) ** 2):
            return sign * z


@bare
def draw_tilted(
    mean: float, deviation: float, pieces: Floats, first: int, end: int, rng: np.random.Generator
) -> float:
    """A value of this normal, given a cell's pieces."""
    chosen = first
    if end - first > 1:
        best = -np.inf
        for i in range(first, end):  # the largest of the log masses with Gumbel noise
            a, b = (pieces[i, 0] - mean) / deviation, (pieces[i, 1] - mean) / deviation
            score = pieces[i, 2] - math.log(rng.standard_exponential())
            if score - 0.5 * max(a, -b, 0.0) ** 2 > best:
                score += truncated(a, b)[0]
                if score > best:
                    best, chosen = score, i
    a, b = (pieces[chosen, 0] - mean) / deviation, (pieces[chosen, 1] - mean) / deviation
    return mean + deviation * _between(a, b, rng)
