"""The E step and EM for a chain, on times whose differences are powers of two.

Node k of a ``Grid`` lies 2^levels[k] ticks after the one before it, so the chain moves from node to
node by one of a few matrices, each the square of the last. The log-likelihood's gradient in the
generator is carried back through the nodes and then through the squarings. Its entry (i, i) is the
expected time in phase i, and its entry (i, j) times that move's rate is the expected number of such
moves: all that EM needs (Asmussen, Nerman and Olsson 1996). The cost grows only with the logarithm
of the ratio of the rates.
"""

import math

import numpy as np

from vcapp._compiled.jit import inline, kernel
from vcapp._typing import Floats, Ints


@inline
def _product(left: Floats, right: Floats, out: Floats) -> None:
    """Add the product to ``out``."""
    for i in range(len(out)):
        for k in range(len(right)):
            factor = left[i, k]
            if factor != 0:
                for j in range(out.shape[1]):
                    out[i, j] += factor * right[k, j]


@kernel
def _ladder(moves: Floats, tick: float, top: int) -> tuple[Floats, Floats, Floats, int]:
    """The steps of 2^k ticks for k from -below to ``top``, absorption last.

    A step that would underflow is the square of the last over a divisor. Also returned are those
    divisors, the log of what each step has been scaled down by in all, and ``below``.
    """
    n, fastest = len(moves), 0.0
    first = np.zeros((n + 1, n + 1))
    for i in range(n):
        for j in range(n + 1):
            first[i, j] += moves[i, j]
            first[i, i] -= moves[i, j]
        fastest = max(fastest, -first[i, i])
    below = max(math.ceil(math.log2(fastest * tick)) + 11, 6) if tick else 0
    steps = np.zeros((below + top + 1, n + 1, n + 1))
    for i in range(n + 1):
        for j in range(n + 1):
            first[i, j] *= tick / 2.0**below if tick else 1.0
            steps[0, i, j] = first[i, j] + (i == j)
    if tick:
        square, cube = np.zeros((n + 1, n + 1)), np.zeros((n + 1, n + 1))
        _product(first, first, square)
        _product(square, first, cube)
        for i in range(n + 1):
            for j in range(n + 1):
                steps[0, i, j] += square[i, j] / 2 + cube[i, j] / 6
    divisors, logs = np.ones(len(steps)), np.zeros(len(steps))
    for level in range(1, len(steps)):
        _product(steps[level - 1], steps[level - 1], steps[level])
        largest = 1e-300
        for i in range(n):
            for j in range(n):
                largest = max(largest, steps[level, i, j])
        scaled = largest < 1e-10 or logs[level - 1] != 0
        if scaled:
            divisors[level], logs[level] = largest, 2 * logs[level - 1] + math.log(largest)
        for i in range(n):
            total = 0.0
            for j in range(n + 1):
                total += steps[level, i, j]
            if scaled:
                total, steps[level, i, n] = largest, 0.0
            for j in range(n + 1):
                # Dropping what is all but 0 keeps the arithmetic clear of slow subnormal numbers.
                entry = steps[level, i, j] / total
                steps[level, i, j] = entry if entry > 1e-140 else 0.0
    return steps, divisors, logs, below


@kernel
def expect(
    start: Floats,
    moves: Floats,
    tick: float,
    levels: Ints,
    weights: Floats,
    entered: Floats,
    counts: Floats,
) -> float:
    """The log-likelihood. A ``tick`` of 0 stands for a discrete chain, whose tick is its step.

    ``weights`` is (nodes, 2): of the values that end at a node, and of those known to pass it.
    ``entered`` gets the gradient in ``start``. ``counts`` (n, n + 1) gets the expected number of
    each move and, on the diagonal, the expected time or number of steps in each phase.
    """
    n, nodes, top = len(start), len(levels), 0
    for level in levels:
        top = max(top, level)
    steps, divisors, logs, below = _ladder(moves, tick, top)
    rows, scales = np.zeros((nodes, n)), np.ones(nodes)
    total, log_alive = 0.0, 0.0
    for node in range(nodes):
        alive, ending = 0.0, 0.0
        for i in range(n):
            if node == 0:
                rows[0, i] = start[i]
            elif rows[node - 1, i] > 1e-140:
                for j in range(n):
                    rows[node, j] += rows[node - 1, i] * steps[below + levels[node], i, j]
        for i in range(n):
            alive += rows[node, i]
            ending += rows[node, i] * moves[i, n]
        if not alive > 0 or (weights[node, 0] > 0 and not ending > 0):
            return -math.inf
        for i in range(n):
            rows[node, i] /= alive
        scales[node] = alive
        log_alive += logs[below + levels[node]] if node else 0.0
        if weights[node, 0] > 0:
            total += weights[node, 0] * (log_alive + math.log(ending))
        log_alive += math.log(alive)
        total += weights[node, 1] * log_alive

    slopes, back = np.zeros((len(steps), n, n)), np.zeros(n)
    for i in range(n):
        entered[i] = counts[i, n] = 0.0
    for node in range(nodes - 1, -1, -1):
        ending = 0.0
        for i in range(n):
            ending += rows[node, i] * moves[i, n]
        share = weights[node, 0] / ending if weights[node, 0] > 0 else 0.0
        for i in range(n):
            counts[i, n] += share * rows[node, i] * moves[i, n]
            back[i] = (entered[i] + share * moves[i, n] + weights[node, 1]) / scales[node]
        level = below + levels[node]
        for i in range(n):
            entered[i] = 0.0 if node else back[i]
            for j in range(n if node else 0):
                slopes[level, i, j] += rows[node - 1, i] * back[j]
                entered[i] += steps[level, i, j] * back[j]

    turned = np.zeros((n, n))
    for level in range(len(steps) - 1, -1, -1):
        for i in range(n):
            for j in range(n):
                turned[i, j] = steps[max(level - 1, 0), j, i] / divisors[level]
        if level:
            _product(turned, slopes[level], slopes[level - 1])
            _product(slopes[level], turned, slopes[level - 1])
    slope = slopes[0]
    if tick:  # within the smallest step, by the trapezoid rule
        slope = np.zeros((n, n))
        _product(turned, slopes[0], slope)
        _product(slopes[0], turned, slope)
    unit = tick / 2.0 ** (below + 1) if tick else 1.0
    for i in range(n):
        for j in range(n):
            counts[i, j] = slope[i, j] * unit * (moves[i, j] if i != j else 1.0)
        if not tick:
            counts[i, i] *= steps[0, i, i]
            stays = counts[i, i]
            for j in range(n + 1):
                stays += counts[i, j] * (i != j)
            counts[i, i] = stays
    return total
