"""The compiled passes that fit a variable's tables.

Each *decision* is one choice in one event. It has its event, its node among the choices, the side
that was taken, and the odds that the tables so far give the right side.
"""

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._typing import Floats, Ints

_U = np.uint64
#: The largest change of the log odds in one step of Newton's method.
_LONGEST_STEP = 3.0
#: The priors' scales, for an entry and for a step between linked rows.
_SMALL_UP_TO, _SMOOTH_UP_TO = 2.0, 0.7
_TREE_RIDGE = np.float32(2)
#: The split of a larger leaf is sought among about so many of its events.
_SEARCHED = 8192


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

    Each penalty is that of a Cauchy prior, as a quadratic about the old table. It yields to large
    values, so that what never happens can become very unlikely. The equations are tridiagonal in
    the rows, and are solved for all nodes at once.
    """
    rows, nodes = old.shape
    upper, new, link = np.zeros((rows, nodes)), np.zeros((rows, nodes)), np.zeros(nodes)
    for r in range(rows):
        last, following = max(r - 1, 0), min(r + 1, rows - 1)
        for n in range(nodes):
            before, step = link[n], old[following, n] - old[r, n]
            link[n] = smoothing * links[r] / (1 + step * step / _SMOOTH_UP_TO**2)
            pivot = sums[r, n, 1] + ridge / (1 + old[r, n] ** 2 / _SMALL_UP_TO**2)
            pivot += before * (1 - upper[last, n]) + link[n]
            right = sums[r, n, 0] + sums[r, n, 1] * old[r, n] + before * new[last, n]
            upper[r, n], new[r, n] = link[n] / pivot, right / pivot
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


@bare
def _gain(inside: np.ndarray, total: np.ndarray) -> float:
    """Twice the worth of both sides, less what chance gives. Slopes come first, then curvatures."""
    gain, width = np.float32(0), len(total) // 2
    for n in range(width):
        g, h = inside[n], inside[_U(width + n)]
        other_g, other_h = total[n] - g, total[_U(width + n)] - h
        own, other = h + _TREE_RIDGE, other_h + _TREE_RIDGE
        gain += ((g * g - h) * other + (other_g * other_g - other_h) * own) / (own * other)
    return gain  # type: ignore[return-value]


@kernel
def best_split(
    members: Ints,
    values: np.ndarray,
    ordered: np.ndarray,
    firsts: Ints,
    nodes: np.ndarray,
    terms: np.ndarray,
    sums: np.ndarray,
) -> tuple[float, int, int, int]:
    """The gain beyond chance of the best range of a context to split off, the context and the ends.

    ``values`` is (contexts, events). ``sums`` is room for the sums by value, and stays 0..
    """
    stride, width = len(members) // _SEARCHED + 1, _U(sums.shape[1] // 2)
    members = members[::stride]
    places = np.zeros(len(members) + 1, np.int64)
    for i, event in enumerate(members):
        places[i + 1] = places[i] + firsts[event + 1] - firsts[event]
    taken, owners = np.empty(places[-1], np.uint8), np.empty(places[-1], np.uint32)
    slopes, total = np.empty((places[-1], 2), np.float32), np.zeros(sums.shape[1], np.float32)
    for i, event in enumerate(members):
        for d in range(places[i], places[i + 1]):
            source = _U(firsts[event] + d - places[i])
            taken[d], owners[d] = nodes[source], i
            slopes[d, 0], slopes[d, 1] = terms[source, 0], terms[source, 1]
            total[taken[d]] += slopes[d, 0]
            total[width + taken[d]] += slopes[d, 1]

    part, own = np.zeros_like(total), np.empty(len(members), np.uint8)
    seen, unsplit = np.zeros(len(sums), np.bool_), _gain(part, total)
    best, split = 0.0, (0, 0, 0)
    for context in range(len(values)):
        for i, event in enumerate(members):
            own[i] = values[context, _U(event)]
            seen[own[i]] = True
        for d in range(len(taken)):
            sums[own[owners[d]], taken[d]] += slopes[d, 0]
            sums[own[owners[d]], width + taken[d]] += slopes[d, 1]
        part[:] = 0
        for value in range(len(sums)):
            if seen[value]:
                alone = _gain(sums[value], total) - unsplit
                if alone > best:
                    best, split = alone, (context, value, value)
                for n in range(len(part)):
                    part[n] += sums[value, n]
                    sums[value, n] = 0
                below = _gain(part, total) - unsplit if ordered[context] else 0.0
                if below > best:
                    best, split = below, (context, 0, value)
                seen[value] = False
    return best * stride / 2, split[0], split[1], split[2]
