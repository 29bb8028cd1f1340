"""The compiled simulation of a Gaussian base. ``simulation.BlockFilter`` lays out the arrays."""

import numpy as np

from vcapp import _random
from vcapp._jit import inline, kernel
from vcapp._random import BLOCK
from vcapp._typing import Floats, Words

#: Rows of the filter's matrix that are multiplied at once.
ROWS = 4


@inline
def _multiply(matrix: Floats, vector: Floats, out: Floats) -> None:
    for row in range(0, len(matrix), ROWS):
        r0, r1, r2, r3 = np.uint64(row), np.uint64(row + 1), np.uint64(row + 2), np.uint64(row + 3)
        a = b = c = d = 0.0
        for column in range(len(vector)):
            x = vector[column]
            a += matrix[r0, column] * x
            b += matrix[r1, column] * x
            c += matrix[r2, column] * x
            d += matrix[r3, column] * x
        out[r0], out[r1], out[r2], out[r3] = a, b, c, d


@inline
def filter_block(
    key: Words, block: int, matrix: Floats, width: int, state: Floats, count: int, out: Floats
) -> None:
    """Write the first ``count`` values of a block, event after event, and advance ``state``.

    Values come ``width`` at a time, so ``out`` needs room for the rest of the last step.
    """
    stream = _random.seed(key, block, 0)
    size, step = np.uint64(len(state)), np.uint64(width)
    is_history = len(matrix) < matrix.shape[1]
    inputs, outputs = np.zeros(matrix.shape[1]), np.empty(len(matrix))
    for i in range(size):
        inputs[i] = state[i]
    for start in range(0, count, width):
        for i in range(step):
            inputs[size + i], stream = _random.normal(stream)
        _multiply(matrix, inputs, outputs)
        for i in range(step):
            out[np.uint64(start) + i] = inputs[size + i] = outputs[i]
        latest = inputs if is_history else outputs
        for i in range(size):
            inputs[i] = latest[step + i]
    for i in range(size):
        state[i] = inputs[i]


@kernel
def simulate(
    key: Words, first_block: int, matrix: Floats, width: int, state: Floats, k: int, out: Floats
) -> None:
    """Fill ``out``, which holds whole steps of k values an event, from the start of a block."""
    for start in range(0, len(out), BLOCK * k):
        count = min(BLOCK * k, len(out) - start)
        block = first_block + start // (BLOCK * k)
        filter_block(key, block, matrix, width, state, count, out[start:])
