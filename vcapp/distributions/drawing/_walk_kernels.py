"""The fastest way to play a chain: alias tables, ziggurat sojourns and no branch on the path.

Ending and starting anew are one move, so the loop runs on from value to value and the processor has
nothing to mispredict. The methods are Walker's (1977) and Marsaglia and Tsang's (2000).
"""

import math

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._compiled.random_streams import State
from vcapp._typing import Floats, Ints, Words

_U = np.uint64
_LAYERS = 256
_TAIL_START = 7.69711747013104972  # the edge at which 256 layers of equal area reach the top


def _ziggurat_edges() -> Floats:
    height = math.exp(-_TAIL_START)
    area = (_TAIL_START + 1) * height
    edges = [area / height, _TAIL_START]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(-math.log(height))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-_EDGES)


@inline
def _exponential(state: State) -> tuple[float, State]:
    beyond = 0.0
    while True:
        word, state = random_streams.next_word(state)
        layer = word & _U(_LAYERS - 1)
        x = np.int64(word >> _U(11)) * 2.0**-53 * _EDGES[layer]
        if x < _EDGES[layer + _U(1)]:
            return beyond + x, state
        if layer == 0:
            beyond += _TAIL_START
            continue
        u, state = random_streams.uniform(state)
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + _U(1)]
        if low + u * (high - low) < math.exp(-x):
            return beyond + x, state


@kernel
def alias_tables(shares: Floats, aliases: Ints) -> None:
    """Turn rows that have the mean 1 into the shares that each cell keeps, and fill its alias."""
    width = shares.shape[1]
    for row in range(len(shares)):
        large = 0
        for cell in range(width):
            small = cell
            while shares[row, small] < 1 and aliases[row, small] == small:
                while large < width and shares[row, large] < 1:
                    large += 1
                if large == width:
                    break
                aliases[row, small] = large
                shares[row, large] -= 1 - shares[row, small]
                small = large


@kernel
def walk(
    key: Words,
    limits: Words,
    targets: Words,
    bits: int,
    means: Floats,
    first: int,
    geometric: bool,
    out: Floats,
) -> None:
    """Fill ``out`` with times to absorption, beginning in the phase ``first``.

    A phase has 2^bits cells. A cell has two targets: twice the next phase, plus 1 if the value
    ends before it. The second is taken if a random word reaches the cell's limit.
    """
    state = random_streams.seed(key, 0, 0)
    phase, done, total, shift = _U(first), _U(0), 0.0, _U(bits)
    mask = (_U(1) << shift) - _U(1)
    while done < _U(len(out)):
        stay, state = _exponential(state)
        total += np.floor(stay * means[phase]) + 1.0 if geometric else stay * means[phase]
        word, state = random_streams.next_word(state)
        cell = (phase << shift) | (word & mask)
        target = targets[cell + cell + _U(word >> _U(11) >= limits[cell])]
        out[done] = total
        ended, phase = target & _U(1), target >> _U(1)
        done += ended
        total *= 1.0 - np.int64(ended)
