"""Whole arrays of random numbers, made without a branch so that they run on vector instructions.

Number i of a stream is a function of i alone: SplitMix64's output function (Steele, Lea and Flood
2014) of a counter, with a second key between its rounds, so that two streams never run into each
other. Normal numbers come in pairs from the Box-Muller transform, and reach out to 9.3. Its
logarithm, sine and cosine are series that are exact to rounding, since the C library's would not
vectorise.
"""

import math

import numpy as np

from vcapp._jit import inline, step
from vcapp._random import GOLDEN, State, scramble
from vcapp._typing import Floats

_U = np.uint64
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Highest power first, in the square of the argument.
_ARTANH = tuple(1 / n for n in range(19, 0, -2))
_SINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(21, 0, -2))
_COSINE = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(20, -1, -2))


@inline
def padded(count: int) -> int:
    """``count`` rounded up to whole vectors, so that no number is rounded in another way."""
    return (count + 127) & ~127


@inline
def _open_unit(word: np.uint64) -> float:
    return float(np.int64(word >> _U(1)) | 1) * 2.0**-63


@inline
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@inline
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from √½ to √2
    ratio = (mantissa - 1) / (mantissa + 1)
    return exponent * math.log(2) + 2 * ratio * _horner(_ARTANH, ratio * ratio)


@inline
def fill_uniform(stream: State, out: Floats) -> None:
    """Uniform numbers above 0 and up to 1, independent of the stream's normal numbers."""
    for i in range(len(out)):
        out[i] = _open_unit(scramble(stream[2] + _U(i) * GOLDEN, stream[3]))


@step
def fill_normal(stream: State, out: Floats) -> None:
    """Standard normal numbers. The length of ``out`` must come from ``padded``."""
    for pair in range(len(out) // 2):
        counter = stream[0] + _U(2 * pair) * GOLDEN
        radius = math.sqrt(-2 * _log(_open_unit(scramble(counter, stream[1]))))
        half = np.int64(scramble(counter + GOLDEN, stream[1])) * (math.pi * 2.0**-64)
        sine, cosine = half * _horner(_SINE, half * half), _horner(_COSINE, half * half)
        out[2 * pair] = radius * (cosine - sine) * (cosine + sine)
        out[2 * pair + 1] = radius * 2 * sine * cosine
