"""The compiled loops of ``growth``. ``shares`` is (branches, cells) throughout.

The loops over cells call no library function, so that they run on vector instructions. Every fit
waits for these kernels to compile once, so they make no arrays and use none of NumPy's functions.
"""

import math

from vcapp._compiled.jit import bare, kernel
from vcapp._typing import Floats, Ints
from vcapp.distributions.hyper_erlang import MOST_SHAPE
from vcapp.distributions.numerics.bin_kernels import quick_exp

_MOST_SHAPE = float(MOST_SHAPE)
#: Below a ceiling, a branch's mean keeps this many standard deviations away from it.
_CLEARANCE = 5.0
#: Below this shape, a tail is summed term by term.
_SUMMED_TAIL = 300


@bare
def _least_shape(mean: float, ceiling: float) -> float:
    """The shape that keeps a branch below the ceiling, by the normal score of the cube root."""
    if ceiling == math.inf:
        return 1.0
    root = _CLEARANCE / 3 / max((ceiling / mean) ** (1 / 3) - 1, 1e-6)
    return min(max(root * root, 1.0), _MOST_SHAPE)


@kernel
def em_steps(
    table: Floats, shares: Floats, steps: int, within: float, ceiling: float, room: Floats
) -> None:
    """EM steps with real shapes, from Minka's (2002) closed form for a gamma distribution's.

    The rows of ``table`` are the cells' weights, mean logarithms, means and variances. ``room`` is
    (2, cells) scratch space.
    """
    count, cells = shares.shape
    for _ in range(steps):
        for i in range(cells):
            room[0, i], room[1, i] = -math.inf, 0.0
        for b in range(count):
            weight = log = mean = 0.0
            for i in range(cells):
                weight += shares[b, i]
                log += shares[b, i] * table[1, i]
                mean += shares[b, i] * table[2, i]
            mean = max(mean / weight, 1e-200)
            gap = max(math.log(mean) - log / weight, 0.5 / _MOST_SHAPE)
            shape = (3 - gap + math.sqrt((gap - 3) * (gap - 3) + 24 * gap)) / (12 * gap)
            # Left alone, EM would widen again the branches that were split for being too wide.
            least = max(weight * mean * mean * min(count, 8) / within, _least_shape(mean, ceiling))
            # A branch that is narrowed too abruptly loses all its values.
            shape = min(max(max(shape, min(least, 9 * shape)), 1.0), _MOST_SHAPE)
            peak = shape * (math.log(shape) - 1) - math.lgamma(shape)
            if shape > 1000:
                peak = 0.5 * math.log(shape / (2 * math.pi)) - 1 / (12 * shape)
            height, centre, inverse = math.log(weight) + peak, math.log(mean) - 1, 1 / mean
            for i in range(cells):
                value = height + shape * (table[1, i] - centre - table[2, i] * inverse)
                shares[b, i] = value
                room[0, i] = value if value > room[0, i] else room[0, i]
        for b in range(count):
            for i in range(cells):
                shares[b, i] = quick_exp(shares[b, i] - room[0, i])
                room[1, i] += shares[b, i]
        for i in range(cells):
            room[1, i] = table[0, i] / room[1, i]
        for b in range(count):
            for i in range(cells):
                shares[b, i] *= room[1, i]


@kernel
def match_moments(
    table: Floats, shares: Floats, variance: float, rounding: float, ceiling: float, out: Floats
) -> tuple[float, float]:
    """Write weights, whole shapes and means to the first three of the four rows of ``out``.

    What rounding a shape costs in variance, the narrower branches make up. The result is the
    variance within the branches, and that of the mixture.
    """
    count, cells = shares.shape
    total = between = left = 0.0
    for b in range(count):
        weight = mean = spread = 0.0
        for i in range(cells):
            weight += shares[b, i]
            mean += shares[b, i] * table[2, i]
        mean = max(mean / weight, 1e-200)
        for i in range(cells):
            spread += shares[b, i] * (table[3, i] + (table[2, i] - mean) * (table[2, i] - mean))
        out[0, b], out[2, b], out[3, b] = weight, mean, spread
        total += weight
    for b in range(count):
        weight, mean, spread = out[0, b] / total, out[2, b], out[3, b]
        # Take out the blur, and what rounding will add. That rule fails for a branch on one or two
        # numbers, which needs about the second variance to spill as its share does.
        blur = weight * rounding
        spread = max(spread - 2 * blur, 0.65 * spread - 0.4 * blur)
        out[0, b], out[3, b] = weight, max(spread, max(weight * mean * mean, 1e-280) / _MOST_SHAPE)
        between += weight * (mean - 1) * (mean - 1)
        left += out[3, b]
    owed, inside = variance - between - left, 0.0
    for _ in range(count):
        b, left = 0, 0.0
        for other in range(count):
            left += out[3, other]
            b = other if out[3, other] > out[3, b] else b
        spread, exponential = out[3, b], max(out[0, b] * out[2, b] * out[2, b], 1e-280)
        factor = 1.0 if abs(owed) < 1e-4 * variance else min(max(1 + owed / left, 0.6), 1.25)
        shape = max(exponential / (factor * spread) + 0.5, _least_shape(out[2, b], ceiling))
        out[1, b], out[3, b] = math.floor(min(shape, _MOST_SHAPE)), 0.0
        owed += spread - exponential / out[1, b]
        inside += exponential / out[1, b]
    return inside, inside + between


@kernel
def tail_error(checks: Floats, branches: Floats) -> tuple[float, int]:
    """The worst error of the upper tail's log probability over its goal, and which check has it.

    Each row of ``checks`` has two points, between which the tail should have a probability, then
    that probability and the goal. The last row of ``branches`` is scratch space.
    """
    worst, where = -math.inf, 0
    for b in range(branches.shape[1]):
        branches[3, b] = branches[2, b] ** (-1 / 3)
    for check in range(len(checks)):
        for side in range(2):
            total, root = 0.0, checks[check, side] ** (1 / 3)
            for b in range(branches.shape[1]):
                shape, ratio = branches[1, b], checks[check, side] / branches[2, b]
                score = (root * branches[3, b] - 1 + 1 / (9 * shape)) * math.sqrt(4.5 * shape)
                if abs(score) > 6:
                    tail = 0.0 if score > 0 else 1.0
                elif shape < _SUMMED_TAIL:
                    tail, term = 0.0, math.exp(-ratio * shape)
                    for n in range(int(shape)):
                        tail += term
                        term *= ratio * shape / (n + 1)
                else:
                    tail = 0.5 * math.erfc(score)
                total += branches[0, b] * tail
            error = math.log(min(max(total / checks[check, 2], 0.01), 100.0)) / checks[check, 3]
            error *= 2 * side - 1
            if error > worst:
                worst, where = error, check
    return worst, where


@kernel
def blame(misses: Floats, least: float, out: Floats) -> None:
    """Raise each branch's ``out`` to the largest miss above ``least`` in which it has most part."""
    count = len(out)
    for j in range(misses.shape[1]):
        total = misses[count, j]
        if abs(total) > least:
            culprit = 0
            for b in range(count):
                culprit = b if misses[b, j] * total > misses[culprit, j] * total else culprit
            out[culprit] = max(out[culprit], abs(total))


@kernel
def halve(masses: Floats, rows: Ints, shares: Floats) -> None:
    """Cut each of the ``rows`` of ``shares`` amid its ``masses``. The last rows get the tops."""
    for n in range(len(rows)):
        row, new, left = rows[n], len(shares) - len(rows) + n, 0.0
        for i in range(masses.shape[1]):
            left += masses[n, i] / 2
        for i in range(masses.shape[1]):
            lower = min(max(left / max(masses[n, i], 1e-300), 1e-9), 1 - 1e-9)
            left -= masses[n, i]
            shares[new, i] = shares[row, i] * (1 - lower)
            shares[row, i] *= lower
