"""The fused sampling kernel: base, pick and draw, one block of events at a time."""

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import kernel, step
from vcapp._compiled.lanes import Array, on_lanes
from vcapp._compiled.random_arrays import ALL_SURE, LANES, fill_normal, fill_uniform, padded
from vcapp._compiled.random_streams import BLOCK, State
from vcapp._typing import Floats, Ints, Words
from vcapp.distributions.numerics.variate_kernels import draw_series, locate
from vcapp.process.couplings.branches import PIECES
from vcapp.process.couplings.quantile_table import DEGREE
from vcapp.process.couplings.transfer import REACH
from vcapp.varma._kernels import filter_block

#: Base values from -GUIDE_REACH to GUIDE_REACH are cut into GUIDE_CELLS even cells. A guide gives
#: the first piece that each cell meets, so Φ is never evaluated and nothing is searched for long.
GUIDE_CELLS = 2048
GUIDE_REACH = 5.0

#: The columns of a row of ``pieces``; the polynomial's coefficients follow, lowest power first.
LEFT, INVERSE_WIDTH, LOWEST, HIGHEST, COEFFICIENTS = range(5)

#: The columns of a row of ``candidates``, which draw a series that is an atom or one gamma stage.
#: Any other series has a NaN there, so that its candidate is never accepted.
CONSTANT, SHAPE, SPREAD, SCALE = range(4)

#: The couplings, in the order of ``coupling.KINDS``.
SERIES, QUANTILE, BRANCH_QUANTILE = range(3)

_LARGEST_INTEGER = 9e18
_U = np.uint64


@step
def _find_pieces(z: Floats, uppers: Floats, guide: Ints, found: np.ndarray) -> None:
    for event in range(len(z)):
        cell = (z[event] + GUIDE_REACH) * (GUIDE_CELLS / (2 * GUIDE_REACH))
        found[event] = np.int32(min(max(cell, 0.0), GUIDE_CELLS - 1.0))
    for event in range(len(z)):
        found[event] = locate(z[event], uppers, guide[found[event]])


@step
def _evaluate(z: Floats, rows: np.ndarray, pieces: Floats, values: Floats) -> None:
    for event in range(len(z)):
        row = _U(rows[event]) * _U(COEFFICIENTS + DEGREE + 1)
        t = (z[event] - pieces[row + _U(LEFT)]) * pieces[row + _U(INVERSE_WIDTH)]
        t, value = min(max(t, 0.0), 1.0), 0.0
        for power in range(DEGREE, -1, -1):
            value = value * t + pieces[row + _U(COEFFICIENTS + power)]
        values[event] = min(max(value, pieces[row + _U(LOWEST)]), pieces[row + _U(HIGHEST)])


@on_lanes
def _try_series(
    found: Array, normals: Array, uniforms: Array, candidates: Array, values: Array, sure: Array
) -> None:
    """Give each event its candidate, and flag those that pass ``is_gamma``'s quick test."""
    for group in values.steps(LANES):
        at = group * LANES
        constant, shape, spread, scale = candidates.rows(found.load(at, LANES) << 2, 4)
        y, u = spread * normals.load(at, LANES), uniforms.load(at, LANES)
        values.store(at, constant + scale * ((1 + y) * (1 + y) * (1 + y)))
        sure.store(group, random_streams.surely_gamma(shape, y, u).packed())


@step
def _draw_series(
    stream: State,
    found: np.ndarray,
    normals: Floats,
    uniforms: Floats,
    candidates: Floats,
    firsts: Ints,
    stages: Floats,
    values: Floats,
) -> None:
    """A value of each event's series: its candidate, or else a new one from ``stream``."""
    sure = np.empty(len(values) // LANES, np.uint8)
    _try_series(found, normals, uniforms, candidates, values, sure)
    for group in range(len(sure)):
        if sure[group] == ALL_SURE:
            continue
        for event in range(group * LANES, (group + 1) * LANES):
            row = _U(4) * _U(found[event])
            shape, spread = candidates[row + _U(SHAPE)], candidates[row + _U(SPREAD)]
            if np.isnan(shape) or not random_streams.is_gamma(
                shape, spread * normals[event], uniforms[event]
            ):
                values[event], stream = draw_series(stages, firsts[found[event]], stream)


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
    candidates: Floats,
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

    ``pieces`` and ``candidates`` are flat, with their rows end to end. ``integers`` is ``out`` seen
    as int64, and takes the variables that are ``whole``.
    """
    k = len(out)
    size = padded(min(BLOCK, last - first))
    base, found = np.empty(padded(size * k + width)), np.empty(size, np.uint32)
    z, normals, uniforms, values = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for start in range(first, last, BLOCK):
        block, count = first_block + (start - first) // BLOCK, min(BLOCK, last - start)
        filter_block(key, block, panels, width, state, count * k, base)
        for event in range(count, size):
            z[event] = 0
        for variable in variables:
            kind, scale = kinds[variable], scales[variable]
            for event in range(count):
                z[event] = base[_U(event * k + variable)] * scale
            if kind != QUANTILE:
                fill_normal(random_streams.seed(key, block, 1 + variable), normals)
            _find_pieces(normals if kind == BRANCH_QUANTILE else z, uppers, guides[variable], found)
            if kind == BRANCH_QUANTILE:
                for event in range(size):
                    cell = min(max((z[event] + REACH) * (PIECES / (2 * REACH)), 0.0), PIECES - 1.0)
                    found[event] = firsts[found[event]] + np.int64(cell)
            if kind != SERIES:
                _evaluate(z, found, pieces, values)
            else:
                fill_uniform(random_streams.seed(key, block, 1 + k + variable), uniforms)
                stream = random_streams.seed(key, block, 1 + 2 * k + variable)
                _draw_series(stream, found, normals, uniforms, candidates, firsts, stages, values)
            if whole[variable]:
                for event in range(count):
                    rounded = min(np.floor(values[event] + 0.5), _LARGEST_INTEGER)
                    integers[variable, _U(start + event)] = np.int64(rounded)
            else:
                for event in range(count):
                    out[variable, _U(start + event)] = values[event]
