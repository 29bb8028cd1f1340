"""The loops that fill a summary's cells, and that hold Erlang branches against them."""

import math

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._typing import Floats, Ints

#: Below this shape, a distribution function is summed term by term.
_SUMMED_CDF = 8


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


@bare
def quick_exp(x: float) -> float:
    """exp(x) for x ≤ 0, to eleven digits where it matters. It stays above exp(-300).

    That floor keeps every branch alive, and the arithmetic clear of slow subnormal numbers.
    """
    x = (x if x > -300.0 else -300.0) * (1 / 1024)
    x = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(10):
        x *= x
    return x


@kernel
def cdf_misses(ends: Floats, shares: Floats, branches: Floats, out: Floats) -> float:
    """Write each share's distribution function less its branch's, at the ends of the cells.

    The rows of ``ends`` are those points and their cube roots. The last row of ``out`` gets the sum
    of the others, and the result is its largest magnitude.

    ``branches`` has their weights, shapes and means. If ``shares`` has no cells, ``out`` must be
    zeroed. A branch's function is right to 0.001: the cube root of an Erlang variable is nearly
    normal (Wilson and Hilferty 1931), and Φ is formula 26.2.19 of Abramowitz and Stegun.
    """
    count, points = len(shares), ends.shape[1]
    for j in range(points):
        out[count, j] = 0.0
    for b in range(count):
        weight, shape, mean = branches[0, b], branches[1, b], branches[2, b]
        below = 0.0
        for i in range(shares.shape[1]):
            out[b, 2 * i] = below
            below += shares[b, i]
            out[b, 2 * i + 1] = below
        if shape < _SUMMED_CDF:
            rate = shape / mean
            for j in range(points):
                x, series = ends[0, j] * rate, 0.0
                x = x if x < 100.0 else 100.0
                for term in range(_SUMMED_CDF - 1, 0, -1):
                    series = series * x * (1 / term) + (1.0 if term <= shape else 0.0)
                out[b, j] -= weight * (1 - series * quick_exp(-x))
        else:
            scale, centre, root = 3 * math.sqrt(shape), 1 - 1 / (9 * shape), mean ** (-1 / 3)
            for j in range(points):
                score = (ends[1, j] * root - centre) * scale
                x = abs(score) if abs(score) < 9.0 else 9.0
                y = 0.0032776263 + x * (0.0000380036 + x * (0.0000488906 + x * 0.000005383))
                y = 1 + x * (0.049867347 + x * (0.0211410061 + x * y))
                for _ in range(4):
                    y *= y
                y = 0.5 / y
                out[b, j] -= weight * (1 - y if score > 0 else y)
        for j in range(points):
            out[count, j] += out[b, j]
    largest = 0.0
    for j in range(points):
        if abs(out[count, j]) > largest:
            largest = abs(out[count, j])
    return largest
