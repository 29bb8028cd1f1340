"""The random streams of all compiled samplers. ``_random_arrays`` draws from them in bulk.

A sample is cut into blocks of ``BLOCK`` events, and each block has streams of its own, seeded from
(key, block, stream). A value therefore never depends on how the work was cut into chunks.

A stream is the generator xoshiro256++ (Blackman and Vigna 2021), seeded through SplitMix64. Its
state is a tuple that each function takes and returns, so that it stays in registers: several times
as fast as a call into NumPy's generator. Normal numbers come from the ziggurat method (Marsaglia
and Tsang 2000), gamma numbers from the same authors' cube of a normal number. Both are exact.
"""

import math
from typing import TypeAlias

import numpy as np

from vcapp import _checks
from vcapp._jit import inline
from vcapp._typing import Floats, Seed, Words

#: Events in a block. Changing it changes every seeded sample.
BLOCK = 4096

State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_U = np.uint64
GOLDEN = _U(0x9E3779B97F4A7C15)
_NO_KEY = _U(0)
_LAYERS = 256
_TAIL_START = 3.6541528853610088  # the edge at which 256 layers of equal area reach the top


def _ziggurat_edges() -> Floats:
    """The half-widths of the layers, from the base (widened to hold the tail's area) to 0."""
    height = math.exp(-0.5 * _TAIL_START**2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


def new_key(rng: Seed) -> Words:
    """The 256 bits that stand for a whole sample. Drawing them advances a given generator."""
    return _checks.generator(rng).integers(2**64, size=4, dtype=np.uint64)


@inline
def scramble(word: np.uint64, key: np.uint64 = _NO_KEY) -> np.uint64:
    """SplitMix64's output for the state ``word``. Each key gives another such permutation."""
    word += GOLDEN
    word = ((word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)) ^ key
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@inline
def seed(key: Words, block: int, stream: int) -> State:
    """The start of one stream of one block."""
    a = scramble(scramble(key[0] ^ _U(block)) ^ _U(stream))
    b = scramble(a ^ key[1] ^ _U(block))
    c = scramble(b ^ key[2])
    return a, b, c, scramble(c ^ key[3])


@inline
def _word(state: State) -> tuple[np.uint64, State]:
    a, b, c, d = state
    total = a + d
    word = ((total << _U(23)) | (total >> _U(41))) + a
    c ^= a
    d ^= b
    return word, (a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19)))


@inline
def uniform(state: State) -> tuple[float, State]:
    """A uniform number strictly between 0 and 1."""
    word, state = _word(state)
    return float(np.int64(word >> _U(11)) | 1) * 2.0**-53, state


@inline
def normal(state: State) -> tuple[float, State]:
    """A standard normal number."""
    while True:
        word, state = _word(state)
        layer = word & _U(_LAYERS - 1)
        x = (np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + _U(1)]:
            return x, state
        u, state = uniform(state)
        if layer == 0:
            while True:
                excess = -math.log(u) / _TAIL_START
                u, state = uniform(state)
                if -2 * math.log(u) > excess * excess:
                    return math.copysign(_TAIL_START + excess, x), state
                u, state = uniform(state)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + _U(1)]
        if low + u * (high - low) < math.exp(-0.5 * x * x):
            return x, state


@inline
def is_surely_gamma(offset_shape: float, y: float, u: float) -> bool:
    """The quick half of ``is_gamma``: its probability is at least 1 - 3dy⁴/(4 min(1, 1 + y))."""
    return u * min(1 + y, 1.0) > 0.75 * offset_shape * (y * y) * (y * y)


@inline
def is_gamma(offset_shape: float, y: float, u: float) -> bool:
    """Whether a uniform u accepts the candidate (1 + y)³ of ``gamma``."""
    if is_surely_gamma(offset_shape, y, u):
        return True
    remainder = math.log1p(y) - y * (1 - y * (0.5 - y / 3))
    return y > -1 and math.log1p(-u) < 3 * offset_shape * remainder


@inline
def gamma(offset_shape: float, spread: float, state: State) -> tuple[float, State]:
    """A gamma number divided by d, given d = shape - 1/3 and 1/sqrt(9d), for a shape from 1.

    With y normal, the candidate (1 + y)³ has the probability exp(3d(log(1 + y) - y + y²/2 - y³/3)).
    """
    while True:
        x, state = normal(state)
        u, state = uniform(state)
        y = spread * x
        if is_gamma(offset_shape, y, u):
            return (1 + y) * (1 + y) * (1 + y), state
