"""The fused sampling kernel: base, pick and draw, one block of events at a time."""

import numpy as np

from vcapp import _random
from vcapp._jit import inline, kernel
from vcapp._random import BLOCK
from vcapp._typing import Floats, Ints, Words
from vcapp.distributions._variate_kernels import draw_series, locate
from vcapp.process.branches import PIECES
from vcapp.process.transfer import REACH
from vcapp.varma._kernels import filter_block

#: Base values from -GUIDE_REACH to GUIDE_REACH are cut into GUIDE_CELLS even cells. A guide gives
#: the first piece that each cell meets, so Φ is never evaluated and nothing is searched for long.
GUIDE_CELLS = 2048
GUIDE_REACH = 5.0

#: The columns of a row of ``pieces``; the polynomial's coefficients follow, lowest power first.
LEFT, INVERSE_WIDTH, LOWEST, HIGHEST, COEFFICIENTS = range(5)

#: The couplings, in the order of ``coupling.KINDS``.
SERIES, QUANTILE, BRANCH_QUANTILE = range(3)

_LARGEST_INTEGER = 9e18


@inline
def _piece(z: float, uppers: Floats, guide: Ints) -> np.uint64:
    cell = min(max((z + GUIDE_REACH) * (GUIDE_CELLS / (2 * GUIDE_REACH)), 0.0), GUIDE_CELLS - 1.0)
    return locate(z, uppers, guide[np.uint64(np.int64(cell))])


@inline
def _evaluate(z: float, pieces: Floats, row: np.uint64) -> float:
    t = min(max((z - pieces[row, LEFT]) * pieces[row, INVERSE_WIDTH], 0.0), 1.0)
    value = pieces[row, COEFFICIENTS + 5]
    for power in range(4, -1, -1):
        value = value * t + pieces[row, COEFFICIENTS + power]
    return min(max(value, pieces[row, LOWEST]), pieces[row, HIGHEST])


@kernel
def sample(
    key: Words,
    first_block: int,
    panels: Floats,
    width: int,
    state: Floats,
    scales: Floats,
    guides: Ints,
    uppers: Floats,
    pieces: Floats,
    firsts: Ints,
    stages: Floats,
    kinds: Ints,
    whole: np.ndarray,
    gap: int,
    clock: float,
    out: Floats,
    integers: Ints,
    time: Floats,
) -> None:
    """Fill ``out`` (k, n) from the start of a block, and advance ``state``.

    ``integers`` is ``out`` seen as int64, and takes the variables that are ``whole``. If ``gap`` is
    a variable's index, ``time`` takes its running sum from ``clock``.
    """
    k, n = out.shape
    base = np.empty(min(BLOCK, n) * k + width)
    for start in range(0, n, BLOCK):
        block, count = first_block + start // BLOCK, min(BLOCK, n - start)
        filter_block(key, block, panels, width, state, count * k, base)
        for variable in range(k):
            values, guide = out[variable, start : start + count], guides[variable]
            for event in range(count):
                values[event] = base[np.uint64(event * k + variable)] * scales[variable]
            if kinds[variable] == SERIES:
                stream = _random.seed(key, block, 1 + variable)
                for event in range(count):
                    first = firsts[_piece(values[event], uppers, guide)]
                    values[event], stream = draw_series(stages, first, stream)
            elif kinds[variable] == BRANCH_QUANTILE:
                stream = _random.seed(key, block, 1 + variable)
                for event in range(count):
                    pick, stream = _random.normal(stream)
                    z = values[event]
                    cell = min(max((z + REACH) * (PIECES / (2 * REACH)), 0.0), PIECES - 1.0)
                    row = firsts[_piece(pick, uppers, guide)] + np.int64(cell)
                    values[event] = _evaluate(z, pieces, np.uint64(row))
            else:
                for event in range(count):
                    z = values[event]
                    values[event] = _evaluate(z, pieces, _piece(z, uppers, guide))
            if whole[variable]:
                for event in range(count):
                    values[event] = min(np.floor(values[event] + 0.5), _LARGEST_INTEGER)
            if variable == gap:
                for event in range(count):
                    clock += values[event]
                    time[np.uint64(start + event)] = clock
            if whole[variable]:
                for event in range(count):
                    integers[variable, np.uint64(start + event)] = np.int64(values[event])
