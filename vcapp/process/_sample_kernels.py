"""The fused sampling kernel: base, pick and draw, one block of events at a time."""

import numpy as np

from vcapp import _random
from vcapp._jit import inline, kernel, step
from vcapp._random import BLOCK
from vcapp._random_arrays import fill_normal, fill_uniform, padded
from vcapp._typing import Floats, Ints, Words
from vcapp.distributions._variate_kernels import (
    CONSTANT,
    MORE,
    SCALE,
    SHAPE,
    SPREAD,
    draw_series,
    locate,
)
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


@inline
def _is_simple(stages: Floats, row: np.uint64) -> bool:
    """Whether a series is an atom or one gamma stage."""
    return (stages[row, SHAPE] >= 0) & (stages[row, MORE] == 0)


@step
def _try_series(
    base: Floats,
    uppers: Floats,
    guide: Ints,
    firsts: Ints,
    stages: Floats,
    normals: Floats,
    uniforms: Floats,
    values: Floats,
    doubtful: Ints,
) -> np.uint64:
    """Give each event a candidate of its series' first stage, without a branch on the outcome.

    That settles nearly every simple series. The other events are listed in
    ``doubtful``, and their number is returned.
    """
    count = np.uint64(0)
    for event in range(len(values)):
        row = np.uint64(firsts[_piece(base[event], uppers, guide)])
        shape, y = stages[row, SHAPE], stages[row, SPREAD] * normals[event]
        values[event] = stages[row, CONSTANT] + stages[row, SCALE] * (1 + y) * (1 + y) * (1 + y)
        taken = _is_simple(stages, row) & _random.is_surely_gamma(shape, y, uniforms[event])
        doubtful[count] = event
        count += np.uint64(not taken)
    return count


@step
def _look_up(base: Floats, uppers: Floats, guide: Ints, pieces: Floats, values: Floats) -> None:
    for event in range(len(values)):
        values[event] = _evaluate(base[event], pieces, _piece(base[event], uppers, guide))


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
    variables: Ints,
    first: int,
    last: int,
    out: Floats,
    integers: Ints,
) -> None:
    """Fill ``out[variables, first:last]`` from the start of a block, and advance ``state``.

    ``integers`` is ``out`` seen as int64, and takes the variables that are ``whole``.
    """
    k = len(out)
    size = padded(min(BLOCK, last - first))
    base = np.empty(padded(size * k + width))
    z, normals, uniforms = np.empty(size), np.empty(size), np.empty(size)
    doubtful = np.empty(size, np.int64)
    for start in range(first, last, BLOCK):
        block, count = first_block + (start - first) // BLOCK, min(BLOCK, last - start)
        filter_block(key, block, panels, width, state, count * k, base)
        for variable in variables:
            values, guide = out[variable, start : start + count], guides[variable]
            for event in range(count):
                z[event] = base[np.uint64(event * k + variable)] * scales[variable]
            if kinds[variable] == QUANTILE:
                _look_up(z, uppers, guide, pieces, values)
            else:
                candidates = _random.seed(key, block, 1 + variable)
                fill_normal(candidates, normals)
            if kinds[variable] == SERIES:
                fill_uniform(candidates, uniforms)
                left = _try_series(
                    z, uppers, guide, firsts, stages, normals, uniforms, values, doubtful
                )
                stream = _random.seed(key, block, 1 + k + variable)
                for event in doubtful[:left]:
                    row = np.uint64(firsts[_piece(z[event], uppers, guide)])
                    shape, y = stages[row, SHAPE], stages[row, SPREAD] * normals[event]
                    if not (
                        _is_simple(stages, row) and _random.is_gamma(shape, y, uniforms[event])
                    ):
                        values[event], stream = draw_series(stages, int(row), stream)
            elif kinds[variable] == BRANCH_QUANTILE:
                for event in range(count):
                    cell = min(max((z[event] + REACH) * (PIECES / (2 * REACH)), 0.0), PIECES - 1.0)
                    first = firsts[_piece(normals[event], uppers, guide)]
                    values[event] = _evaluate(z[event], pieces, np.uint64(first + np.int64(cell)))
            if whole[variable]:
                for event in range(count):
                    z[event] = min(np.floor(values[event] + 0.5), _LARGEST_INTEGER)
                for event in range(count):
                    integers[variable, np.uint64(start + event)] = np.int64(z[event])


@kernel
def running_sum(gaps: np.ndarray, clock: float, out: Floats) -> None:
    """The times after ``clock``. NumPy's ``cumsum`` takes three times as long."""
    for event in range(len(gaps)):
        clock += gaps[event]
        out[event] = clock
