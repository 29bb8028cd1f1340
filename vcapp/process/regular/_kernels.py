"""The compiled look-up in the tables of seasons and couplings."""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats

_MOST_CELLS = 1 << 13
_U = np.uint64


@kernel
def piecewise(knots: Floats, coefficients: Floats, x: Floats, out: Floats) -> None:
    """The polynomial pieces of a `Transfer` at ``x``. The outer ones go on beyond their knots.

    Even cells tell between which pieces to search, and most leave no choice.
    """
    last, cells = len(coefficients) - 1, min(len(x) // 2 + 1, _MOST_CELLS)
    origin, density = knots[0], cells / (knots[-1] - knots[0])
    firsts = np.zeros(cells + 2, np.int64)
    for knot in knots[1:-1]:
        firsts[int(min((knot - origin) * density, cells)) + 1] += 1
    for cell in range(cells + 1):
        firsts[cell + 1] += firsts[cell]
    for i in range(len(x)):
        value = x[i]
        place = (value - origin) * density
        cell = int(min(place, cells)) if place > 0 else 0
        low, high = firsts[_U(cell)], min(firsts[_U(cell + 1)], last)
        while low < high:
            middle = (low + high + 1) >> 1
            low, high = (middle, high) if value >= knots[_U(middle)] else (low, middle - 1)
        piece = _U(low)
        along = (value - knots[piece]) / (knots[_U(low + 1)] - knots[piece])
        total = coefficients[piece, -1]
        for power in range(coefficients.shape[1] - 2, -1, -1):
            total = total * along + coefficients[piece, _U(power)]
        out[i] = total
