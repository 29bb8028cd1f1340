"""The forward-backward pass of a hidden Markov chain whose observations are a few codes."""

import math

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Ints

#: The backward pass starts afresh this often, which bounds memory and stays in the cache.
PIECE = 16_384


@kernel
def forward_backward(
    codes: np.ndarray, borders: Ints, start: Floats, steps: Floats, pairs: Floats
) -> float:
    """The log-likelihood of the runs between ``borders``: start · Π steps[code] · 1 for each.

    Adds its derivative by each entry of ``steps`` to ``pairs``.
    """
    n = np.uint64(len(start))
    one = np.uint64(1)
    ahead, behind, work = np.empty((PIECE + 1, len(start))), np.empty(n), np.empty(n)
    factors = np.empty(PIECE)
    result, product = 0.0, 1.0
    for run in range(len(borders) - 1):
        for i in range(n):
            ahead[0, i] = start[i]
        for first in range(borders[run], borders[run + 1], PIECE):
            piece = codes[first : min(first + PIECE, borders[run + 1])]
            size = np.uint64(len(piece))
            for t in range(size):
                code, total = piece[t], 0.0
                for j in range(n):
                    value = 0.0
                    for i in range(n):
                        value += ahead[t, i] * steps[code, i, j]
                    ahead[t + one, j] = value
                    total += value
                # Scaling is rare, which keeps divisions and logarithms out of the loop.
                factors[t], product = 1.0, total
                if not 1e-30 < total < 1e30:
                    if not total > 0:
                        return -np.inf
                    factors[t], product = 1 / total, 1.0
                    result += math.log(total)
                    for j in range(n):
                        ahead[t + one, j] /= total
            for i in range(n):
                behind[i] = 1 / product
            for back in range(size):
                at = size - one - back
                code, factor = piece[at], factors[at]
                for i in range(n):
                    value, weight = 0.0, ahead[at, i] * factor
                    for j in range(n):
                        value += steps[code, i, j] * behind[j]
                        pairs[code, i, j] += weight * behind[j]
                    work[i] = value * factor
                behind, work = work, behind
            result += math.log(product)
            for i in range(n):
                ahead[0, i] = ahead[size, i] / product
    return result
