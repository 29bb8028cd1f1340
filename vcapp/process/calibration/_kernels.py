"""The compiled parts of a calibration's trial runs."""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Ints

#: Base values from -REACH to REACH are cut into CELLS even cells.
CELLS = 16_384
REACH = 6.0


@kernel
def features(base: Floats, sources: Ints, rates: Floats, out: np.ndarray) -> None:
    """Write each event's base values and moving averages. ``base`` has more events, to warm up."""
    k, skipped = base.shape[1], len(base) - len(out)
    averages = np.zeros(len(rates))
    for event in range(len(base)):
        row = np.uint64(max(event - skipped, 0))
        for variable in range(k):
            out[row, variable] = base[event, variable]
        for i in range(len(rates)):
            out[row, np.uint64(k + i)] = averages[i]
            averages[i] += rates[i] * (base[event, np.uint64(sources[i])] - averages[i])


@kernel
def look_up(
    z: np.ndarray, levels: np.ndarray, rows: np.ndarray, table: np.ndarray, out: Floats
) -> None:
    """Write the values that the base values ``z`` and the independent ``levels`` stand for."""
    mask = table.shape[1] - 1
    for event in range(len(z)):
        cell = min(max(int((z[event] + REACH) * (CELLS / (2 * REACH))), 0), CELLS - 1)
        out[event] = table[rows[np.uint64(cell)], np.uint64(levels[event] & mask)]
