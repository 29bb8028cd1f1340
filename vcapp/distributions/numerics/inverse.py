"""The generalised inverse of a non-decreasing function, for many levels at once.

The search halves the *floats* between its bounds, not the distance, so it needs no idea of the
scale. Levels share their first midpoints, which are evaluated once. When a bracket is narrow,
interpolation finishes in a few steps; where it stalls, halving takes over again.
"""

from collections.abc import Callable

import numpy as np

from vcapp._typing import Floats, Ints

_MAGNITUDE = np.int64(2**63 - 1)
_SHARED_STEPS = 24
_INTERPOLATED_STEPS = 4


def first_reaching(
    function: Callable[[Floats], Floats],
    levels: Floats,
    bounds: tuple[float, float],
    jumps: Floats,
    integer: bool,
    slack: Floats,
) -> Floats:
    """The smallest x within ``bounds`` with ``function(x) >= level``, for each level.

    The function is continuous but at ``jumps`` or, if ``integer``, constant between whole
    numbers. A jump that misses a level by no more than its ``slack`` has reached it.
    """
    result = np.full(len(levels), np.nan)
    if len(jumps) and len(levels):
        index = np.minimum(np.searchsorted(function(jumps), levels - slack), len(jumps) - 1)
        before, after = function(np.nextafter(jumps, -np.inf)), function(jumps)
        hit = (before[index] < levels) & (levels - slack <= after[index])
        result[hit] = jumps[index[hit]]
    open_ = np.flatnonzero(np.isnan(result))
    goal = (levels - slack if integer else levels)[open_]
    ends = np.clip(np.array(bounds, dtype=float), -1e300, 1e300)
    ends[0] = np.nextafter(ends[0], -np.inf)
    low, high = (np.full(len(open_), end) for end in ends)
    below, above = (value - goal for value in function(ends))
    step = 0
    while len(open_):
        first, last = _rank(low), _rank(high)
        middle = _unrank((first >> 1) + (last >> 1) + (first & last & 1))
        if not integer and 0 <= step - _SHARED_STEPS < _INTERPOLATED_STEPS:
            guess = low + (high - low) * (below / np.minimum(below - above, -5e-324))
            middle = np.where((guess > low) & (guess < high), guess, middle)
        points, index = np.unique(np.floor(middle) if integer else middle, return_inverse=True)
        miss = function(points)[index] - goal
        reached = miss >= 0
        low, below = np.where(reached, low, middle), np.where(reached, below, miss)
        high, above = np.where(reached, middle, high), np.where(reached, miss, above)
        done = np.nextafter(low, np.inf) >= high
        if integer:
            done |= np.floor(high) - np.floor(low) <= 1
            result[open_] = np.floor(high)
        else:
            close = (np.abs(miss) <= 1e-14 * np.abs(goal)) & (step >= _SHARED_STEPS)
            done |= close
            result[open_] = np.where(close, middle, high)
        open_, goal, low, high, below, above = (
            array[~done] for array in (open_, goal, low, high, below, above)
        )
        step += 1
    return result


def _rank(x: Floats) -> Ints:
    """Consecutive integers for consecutive floats."""
    bits = x.view(np.int64)
    return np.where(bits < 0, -(bits & _MAGNITUDE), bits)


def _unrank(rank: Ints) -> Floats:
    return np.copysign(np.abs(rank).view(np.float64), rank)
