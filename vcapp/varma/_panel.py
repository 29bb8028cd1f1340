"""A matrix-vector product on vector instructions, for use inside kernels.

numba would keep the sums in memory, which makes a small product three times as slow.
"""

import numpy as np

from vcapp._compiled.lanes import Array, Carried, on_lanes
from vcapp._typing import Floats

#: The rows of a matrix that are multiplied at once.
PANEL = 32

_CACHE_LINE = 8  # numbers


def to_panels(matrix: Floats) -> Floats:
    """(panels, columns, PANEL): the matrix padded with rows of zeros, and cut into panels."""
    padded = np.pad(matrix, [(0, -len(matrix) % PANEL), (0, 0)])
    space = np.empty(padded.size + _CACHE_LINE)
    aligned = space[-space.ctypes.data // 8 % _CACHE_LINE :][: padded.size]
    panels = aligned.reshape(-1, matrix.shape[1], PANEL)
    panels[:] = padded.reshape(-1, PANEL, matrix.shape[1]).transpose(0, 2, 1)
    return panels


@on_lanes
def multiply(panels: Array, vector: Array, out: Array) -> None:
    """Write matrix @ ``vector`` to ``out``, which has room for the padded rows too."""
    for panel in out.steps(PANEL):
        total = Carried(panels.load(0, PANEL).like(0))
        for column in vector.steps():
            factors = panels.load((panel * vector.size + column) * PANEL, PANEL)
            total.set(total.get() + factors * vector.load(column, 1).shuffled([0] * PANEL))
        out.store(panel * PANEL, total.get())
