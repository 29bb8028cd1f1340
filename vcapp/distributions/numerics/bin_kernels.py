"""The pass over all the values that fills a summary's cells."""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Ints


@kernel
def gather(values: Floats, edges: Floats, cells: np.ndarray, counts: Ints, table: Floats) -> bool:
    """Count the values into their cells, and tell whether all of them are whole.

    ``edges`` is sorted, starts with -inf, and is padded with +inf to a power of two; ``cells`` is
    zeroed scratch space. A row of ``table`` starts as (inf, -inf, 0, 0), and gets its cell's lowest
    and highest value and the sums of the distances from the lowest and of their squares.
    """
    # A block of values is bisected in step, so that no search waits for its own last result.
    for start in range(0, len(values), 512):
        block, found = values[start : start + 512], cells[start : start + 512]
        step = len(edges) // 2
        while step:
            for i in range(len(block)):
                found[i] += step * (edges[np.uint32(found[i] + step)] <= block[i])
            step //= 2
    whole = True
    for i in range(len(values)):
        cell, value = cells[i], values[i]
        whole &= value == np.floor(value)
        counts[cell] += 1
        if value < table[cell, 0]:
            table[cell, 0] = value
        if value > table[cell, 1]:
            table[cell, 1] = value
    for i in range(len(values)):
        cell = cells[i]
        distance = values[i] - table[cell, 0]
        table[cell, 2] += distance
        table[cell, 3] += distance * distance
    return whole
