"""Symmetric matrices with a band of varying width, and the Gaussians whose precisions they are.

Only the lower triangle is kept, in one flat array. Row u has the columns ``first[u]`` to u, and
column v of it is at ``rows[u] + v``. ``first`` never falls, so a Cholesky factor has the same form.
"""

import math

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._typing import Floats, Ints
from vcapp.varma.conditioning._piece_kernels import draw_tilted

_U = np.uint64


@bare
def _dot(x: Floats, i: int, y: Floats, j: int, count: int) -> float:
    total = 0.0
    for n in range(count):
        total += x[_U(i + n)] * y[_U(j + n)]
    return total


@bare
def _add(factor: float, x: Floats, i: int, y: Floats, j: int, count: int) -> None:
    for n in range(count):
        y[_U(j + n)] += factor * x[_U(i + n)]


@kernel
def assemble(
    whitening: Floats, k: int, known: Floats, cells: Ints, rows: Ints, band: Floats, pull: Floats
) -> None:
    """Add up the precision of the hidden ``cells``, and that times their mean.

    ``known`` is flat, with 0 at the hidden cells. ``whitening`` is an `Autoregression`'s.
    """
    size, flat = len(whitening), whitening.ravel()
    weights, low, high = np.empty(size), 0, 0
    for cell in range(len(known)):
        start = max(cell // k * k + k - size, 0)
        while high < len(cells) and cells[high] <= cell:
            high += 1
        while low < high and cells[low] < start:
            low += 1
        if low == high:
            continue
        row = (cell - start) * size
        residual = _dot(flat, row, known, start, cell - start + 1)
        for u in range(low, high):
            weight = weights[u - low] = flat[row + cells[u] - start]
            pull[u] -= weight * residual
            _add(weight, weights, 0, band, rows[u] + low, u - low + 1)


@kernel
def factorise(
    band: Floats, extra: Floats, pull: Floats, first: Ints, rows: Ints, factor: Floats, y: Floats
) -> None:
    """The Cholesky factor L of ``band`` with ``extra`` on its diagonal, and y with L y = pull."""
    for u in range(len(first)):
        row, low = rows[u], first[u]
        for v in range(low, u):
            shared = _dot(factor, row + low, factor, rows[v] + low, v - low)
            factor[row + v] = (band[row + v] - shared) / factor[rows[v] + v]
        left = band[row + u] - _dot(factor, row + low, factor, row + low, u - low)
        factor[row + u] = math.sqrt(max(left, 1e-14 * band[row + u]) + extra[u])
        y[u] = (pull[u] - _dot(factor, row + low, y, low, u - low)) / factor[row + u]


@kernel
def moments(factor: Floats, y: Floats, first: Ints, rows: Ints, variances: Floats) -> None:
    """Turn ``y`` into the means, and ``factor`` into the covariances (Takahashi's recursion)."""
    count = len(first)
    for u in range(count - 1, -1, -1):
        y[u] /= factor[rows[u] + u]
        _add(-y[u], factor, rows[u] + first[u], y, first[u], u - first[u])
    column, product, last = np.empty(count), np.empty(count), count - 1
    for u in range(count - 1, -1, -1):
        while first[last] > u:
            last -= 1
        pivot, below = factor[rows[u] + u], last - u
        for i in range(below):
            column[i] = factor[rows[u + 1 + i] + u] / pivot
            at = rows[u + 1 + i] + u + 1
            product[i] = _dot(factor, at, column, 0, i + 1)
            _add(column[i], factor, at, product, 0, i)
        for i in range(below):
            factor[rows[u + 1 + i] + u] = -product[i]
        variances[u] = factor[rows[u] + u] = 1 / pivot**2 + _dot(column, 0, product, 0, below)


@kernel
def draw(
    band: Floats,
    pull: Floats,
    factor: Floats,
    y: Floats,
    first: Ints,
    rows: Ints,
    sites: Floats,
    pieces: Floats,
    spans: Ints,
    start: int,
    sweeps: int,
    wanted: Ints,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Fill each row of ``out`` with a draw of the ``wanted`` cells, which begin at ``start``.

    Cells are drawn from the last backward, each with its own site swapped for its pieces. Gibbs
    sweeps then renew those whose neighbours were all drawn.
    """
    count = len(first)
    z, later = np.empty(count), np.empty(count)
    for replication in range(len(out)):
        z[start:] = y[start:]
        for u in range(count - 1, start - 1, -1):
            pivot, low = factor[rows[u] + u], max(first[u], start)
            if spans[0, u] == spans[1, u]:
                z[u] = (z[u] + rng.standard_normal()) / pivot
            else:
                precision = max(pivot * pivot - sites[0, u], 1e-9)
                mean = (z[u] * pivot - sites[1, u]) / precision
                z[u] = draw_tilted(mean, precision**-0.5, pieces, spans[0, u], spans[1, u], rng)
            _add(-z[u], factor, rows[u] + low, z, low, u - low)
        for sweep in range(sweeps + 1 if sweeps else 0):  # the first only fills ``later``
            for u in range(start, count):
                row, low = rows[u], max(first[u], start)
                if sweep and first[u] >= start:
                    deviation = 1 / math.sqrt(band[row + u])
                    mean = pull[u] - later[u] - _dot(band, row + low, z, low, u - low)
                    mean *= deviation * deviation
                    if spans[0, u] == spans[1, u]:
                        z[u] = mean + deviation * rng.standard_normal()
                    else:
                        z[u] = draw_tilted(mean, deviation, pieces, spans[0, u], spans[1, u], rng)
                later[u] = 0
                _add(z[u], band, row + low, later, low, u - low)
        for i in range(len(wanted)):
            out[replication, i] = z[wanted[i]]
