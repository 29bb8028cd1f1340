"""The compiled simulation of a Gaussian base. ``simulation.BlockFilter`` lays out the arrays."""

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._compiled.random_arrays import fill_normal, padded
from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Words
from vcapp.varma._panel import PANEL, multiply


@inline
def filter_block(
    key: Words, block: int, panels: Floats, width: int, state: Floats, count: int, out: Floats
) -> None:
    """Write the first ``count`` values of a block, event after event, and advance ``state``.

    Values come ``width`` at a time, so ``out`` needs room for ``padded(count + width)``.
    """
    fill_normal(random_streams.seed(key, block, 0), out[: padded(count + width)])
    size, step = np.uint64(len(state)), np.uint64(width)
    inputs, outputs = np.empty(panels.shape[1]), np.empty(len(panels) * PANEL)
    latest = inputs if len(outputs) < len(inputs) else outputs
    for i in range(size):
        inputs[i] = state[i]
    for start in range(0, count, width):
        for i in range(step):
            inputs[size + i] = out[np.uint64(start) + i]
        multiply(panels, inputs, outputs)
        for i in range(step):
            out[np.uint64(start) + i] = inputs[size + i] = outputs[i]
        for i in range(size):
            inputs[i] = latest[step + i]
    for i in range(size):
        state[i] = inputs[i]


@kernel
def simulate(
    key: Words, first_block: int, panels: Floats, width: int, state: Floats, k: int, out: Floats
) -> None:
    """Fill ``out``, which holds k values an event, from the start of a block."""
    base = np.empty(padded(BLOCK * k + width))
    for start in range(0, len(out), BLOCK * k):
        count = min(BLOCK * k, len(out) - start)
        block = first_block + start // (BLOCK * k)
        filter_block(key, block, panels, width, state, count, base)
        for i in range(count):
            out[np.uint64(start + i)] = base[i]
