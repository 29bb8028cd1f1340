"""The random streams of all compiled samplers. ``random_arrays`` draws from them in bulk.

A sample is cut into blocks of ``BLOCK`` events, and each block has streams of its own, seeded from
(key, block, stream). A value therefore never depends on how the work was cut into chunks.

A stream is the generator xoshiro256++ (Blackman and Vigna 2021), seeded through SplitMix64. Its
state is a tuple that each function takes and returns, so that it stays in registers: several times
as fast as a call into NumPy's generator. Normal numbers come from the ziggurat method (Marsaglia
and Tsang 2000), gamma numbers from the same authors' cube of a normal number. Both are exact.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from vcapp import _checks
from vcapp._compiled.jit import inline, step
from vcapp._typing import Floats, Seed, Words

#: Events in a block. Changing it changes every seeded sample.
BLOCK = 4096

State: TypeAlias = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
LAYERS = 1024
_TAIL_START = 4.038849846109504  # the edge at which this many layers of equal area reach the top


def _ziggurat_edges() -> Floats:
    """The half-widths of the layers, from the base (widened to hold the tail's area) to 0."""
    height = math.exp(-0.5 * _TAIL_START**2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    while len(edges) < LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * EDGES**2)


def new_key(rng: Seed) -> Words:
    """The 256 bits that stand for a whole sample. Drawing them advances a given generator."""
    return _checks.generator(rng).integers(2**64, size=4, dtype=np.uint64)


@inline
def scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's output for the state ``word``."""
    word += _GOLDEN
    word = (word ^ (word >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _U(27))) * _U(0x94D049BB133111EB)
    return word ^ (word >> _U(31))


@inline
def seed(key: Words, block: int, stream: int) -> State:
    """The start of one stream of one block."""
    a = scramble(scramble(key[0] ^ _U(block)) ^ _U(stream))
    b = scramble(a ^ key[1] ^ _U(block))
    c = scramble(b ^ key[2])
    return a, b, c, scramble(c ^ key[3])


def advanced(state: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """The generator's next word and its state after that, for words or for vectors of them."""
    a, b, c, d = state
    total = a + d
    word = ((total << _U(23)) | (total >> _U(41))) + a
    c ^= a
    d ^= b
    return word, (a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19)))


next_word = inline(advanced)


@inline
def uniform(state: State) -> tuple[float, State]:
    """A uniform number strictly between 0 and 1."""
    word, state = next_word(state)
    return float(np.int64(word >> _U(11)) | 1) * 2.0**-53, state


@inline
def _in_layer(state: State) -> tuple[float, np.uint64, State]:
    """A point anywhere in the ziggurat: its distance from 0, with a sign, and its layer."""
    word, state = next_word(state)
    layer = word & _U(LAYERS - 1)
    return (np.int64(word) >> 11) * 2.0**-52 * EDGES[layer], layer, state


@inline
def normal(state: State) -> tuple[float, State]:
    """A standard normal number."""
    x, layer, state = _in_layer(state)
    if abs(x) < EDGES[layer + _U(1)]:
        return x, state
    return normal_at_edge(layer, state)


@step
def normal_at_edge(layer: np.uint64, state: State) -> tuple[float, State]:
    """``normal``, given that its first point lies in this layer, beyond the width of the next."""
    while True:
        side, state = uniform(state)
        sign, inner = 2 * side - 1, EDGES[layer + _U(1)]
        while layer == 0:
            u, state = uniform(state)
            v, state = uniform(state)
            excess = -math.log(u) / _TAIL_START
            if -2 * math.log(v) > excess * excess:
                return math.copysign(_TAIL_START + excess, sign), state
        x = math.copysign(inner, sign) + sign * (EDGES[layer] - inner)
        u, state = uniform(state)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + _U(1)]
        if low + u * (high - low) < math.exp(-0.5 * x * x):
            return x, state
        x, layer, state = _in_layer(state)
        if abs(x) < EDGES[layer + _U(1)]:
            return x, state


def surely_gamma(offset_shape: Any, y: Any, u: Any) -> Any:
    """The quick half of ``is_gamma``: its probability is at least 1 - 3dy⁴/(4 min(1, 1 + y))."""
    bound = 0.75 * offset_shape * (y * y) * (y * y)
    return (u > bound) & (u * (1 + y) > bound)


_is_surely_gamma = inline(surely_gamma)


@inline
def is_gamma(offset_shape: float, y: float, u: float) -> bool:
    """Whether a uniform u accepts the candidate (1 + y)³ of ``gamma``."""
    if _is_surely_gamma(offset_shape, y, u):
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
