"""The compiled passes that fit a variable's tables.

Each *decision* is one choice in one event. It has its event, its node among the choices, the side
that was taken, and the odds that the tables so far give the right side.
"""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Ints

_U = np.uint64
#: The largest change of the log odds in one step of Newton's method.
_LONGEST_STEP = 3.0


@kernel
def derivatives(sides: np.ndarray, odds: np.ndarray, out: np.ndarray) -> None:
    """The slope and the curvature of each decision's log likelihood."""
    for d in range(len(odds)):
        p = odds[d] / (np.float32(1) + odds[d])
        out[d, 0], out[d, 1] = sides[d] - p, p * (np.float32(1) - p)


@kernel
def gather(
    rows: np.ndarray, events: np.ndarray, nodes: np.ndarray, terms: np.ndarray, sums: Floats
) -> None:
    """Add the derivatives up by the event's row in a table, and by node."""
    for d in range(len(nodes)):
        row, node = rows[events[d]], nodes[d]
        sums[row, node, 0] += terms[d, 0]
        sums[row, node, 1] += terms[d, 1]


@kernel
def multiply(
    rows: np.ndarray, events: np.ndarray, nodes: np.ndarray, factors: np.ndarray, odds: np.ndarray
) -> None:
    """Apply a change of one table to the odds."""
    for d in range(len(nodes)):
        changed = odds[d] * factors[rows[events[d]], nodes[d]]
        odds[d] = min(max(changed, np.float32(1e-12)), np.float32(1e12))


@kernel
def newton_step(sums: Floats, old: Floats, links: Floats, ridge: float, smoothing: float) -> Floats:
    """The change of a table under a penalty on its entries, and on steps between linked rows.

    The equations are tridiagonal in the rows, and are solved for all nodes at once.
    """
    rows, nodes = old.shape
    upper, new = np.empty((rows, nodes)), np.empty((rows, nodes))
    for r in range(rows):
        before, after = smoothing * links[r - 1] if r else 0.0, smoothing * links[r]
        for n in range(nodes):
            pivot = sums[r, n, 1] + ridge + before + after
            right = sums[r, n, 0] + sums[r, n, 1] * old[r, n]
            if r:
                pivot -= before * upper[r - 1, n]
                right += before * new[r - 1, n]
            upper[r, n], new[r, n] = after / pivot, right / pivot
    for r in range(rows - 2, -1, -1):
        for n in range(nodes):
            new[r, n] += upper[r, n] * new[r + 1, n]
    for r in range(rows):
        for n in range(nodes):
            new[r, n] = min(max(new[r, n] - old[r, n], -_LONGEST_STEP), _LONGEST_STEP)
    return new


@kernel
def held_out_gain(sums: Floats, links: Floats, ridge: float, smoothing: float) -> float:
    """The log likelihood that a new table gains on each of two folds when fitted to the other."""
    nothing, gain = np.zeros(sums.shape[1:3]), 0.0
    for fold in range(2):
        step, other = newton_step(sums[fold], nothing, links, ridge, smoothing), sums[1 - fold]
        for r in range(step.shape[0]):
            for n in range(step.shape[1]):
                gain += step[r, n] * (other[r, n, 0] - 0.5 * step[r, n] * other[r, n, 1])
    return gain


@kernel
def best_split(
    members: Ints,
    values: np.ndarray,
    size: int,
    ordered: bool,
    firsts: Ints,
    nodes: np.ndarray,
    terms: np.ndarray,
    width: int,
    ridge: float,
) -> tuple[float, int, int]:
    """The gain beyond chance, and the ends, of the best range of a context to split off."""
    sums, counts = np.zeros((size, width, 2), np.float32), np.zeros(size, np.int64)
    for event in members:
        value = values[_U(event)]
        counts[value] += 1
        for d in range(firsts[_U(event)], firsts[_U(event + 1)]):
            sums[value, nodes[_U(d)], 0] += terms[_U(d), 0]
            sums[value, nodes[_U(d)], 1] += terms[_U(d), 1]
    total, part = np.zeros((width, 2), np.float32), np.zeros((width, 2), np.float32)
    for value in range(size):
        if counts[value]:
            for n in range(width):
                total[n, 0] += sums[value, n, 0]
                total[n, 1] += sums[value, n, 1]
    best, low, high, weight = 0.0, 0, -1, np.float32(ridge)
    for value in range(size):
        if not counts[value]:
            continue
        for n in range(width):
            part[n, 0] += sums[value, n, 0]
            part[n, 1] += sums[value, n, 1]
        for alone in range(0 if ordered else 1, 2):
            inside, gain = sums[value] if alone else part, np.float32(0)
            for n in range(width):
                g, h, all_g, all_h = inside[n, 0], inside[n, 1], total[n, 0], total[n, 1]
                gain += (g * g - h) / (h + weight) - (all_g * all_g - all_h) / (all_h + weight)
                gain += ((all_g - g) ** 2 - (all_h - h)) / (all_h - h + weight)
            if gain > best:
                best, low, high = gain, value * alone, value
    return best / 2, low, high
