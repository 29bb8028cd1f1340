"""Compiled draws from elementary series. ``variates.pack`` lays out the arrays."""

import math

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._compiled.random_streams import BLOCK, State
from vcapp._typing import Floats, Ints, Words

#: The columns of a row of ``stages``. A series is a run of rows, the last of which has MORE = 0.
CONSTANT, SHAPE, SPREAD, SCALE, MORE = range(5)


@inline
def locate(x: float, uppers: Floats, guess: int) -> np.uint64:
    """The first interval from ``guess`` on whose upper end lies above ``x``."""
    index = np.uint64(guess)  # unsigned, which spares numba's check for negative indices
    while x >= uppers[index]:
        index += np.uint64(1)
    return index


@inline
def draw_series(stages: Floats, first: int, state: State) -> tuple[float, State]:
    """One value of the series that starts at row ``first``."""
    row = np.uint64(first)
    value = stages[row, CONSTANT]
    while True:
        shape = stages[row, SHAPE]
        if shape > 0:
            ratio, state = random_streams.gamma(shape, stages[row, SPREAD], state)
            value += ratio * stages[row, SCALE]
        elif shape < 0:
            for _ in range(int(-shape)):
                u, state = random_streams.uniform(state)
                value += np.floor(math.log(u) * stages[row, SCALE])
        if stages[row, MORE] == 0:
            return value, state
        row += np.uint64(1)


@kernel
def draw_chosen(key: Words, firsts: Ints, stages: Floats, out: Floats) -> None:
    """One value of each series whose first row is in ``firsts``."""
    state = random_streams.seed(key, 0, 0)
    for event in range(len(out)):
        out[event], state = draw_series(stages, firsts[event], state)


@kernel
def draw_mixture(
    key: Words, uppers: Floats, guide: Ints, firsts: Ints, stages: Floats, out: Floats
) -> None:
    """Independent values: pick a series by its weight, then draw from it."""
    for start in range(0, len(out), BLOCK):
        state = random_streams.seed(key, start // BLOCK, 0)
        for event in range(start, min(start + BLOCK, len(out))):
            u, state = random_streams.uniform(state)
            series = locate(u, uppers, guide[np.uint64(u * len(guide))])
            out[np.uint64(event)], state = draw_series(stages, firsts[series], state)
