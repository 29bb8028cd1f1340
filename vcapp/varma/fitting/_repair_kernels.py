"""The compiled parts of a step of the repair."""

import math

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats

#: The loss is quadratic for errors below about this, and quartic above.
QUARTIC_FROM = 0.002


@kernel
def newton_step(
    base: Floats, reached: Floats, slopes: Floats, target: Floats, anchor: Floats, pulls: Floats
) -> None:
    """A Gauss-Newton step on each entry's loss + pulls[lag] (base - anchor)² / 2.

    ``base`` changes in place, and ``reached`` follows it along the slopes.
    """
    lags, k, _ = base.shape
    for lag in range(lags):
        for a in range(k):
            for b in range(k if lag else a):
                error, slope = reached[lag, a, b] - target[lag, a, b], slopes[lag, a, b]
                steepness = error * error * (1 / QUARTIC_FROM**2)
                gradient = slope * error * (1 + steepness)
                gradient += pulls[lag] * (base[lag, a, b] - anchor[lag, a, b])
                step = gradient / (slope * slope * (1 + 3 * steepness) + pulls[lag])
                moved = max(min(base[lag, a, b] - max(min(step, 0.2), -0.2), 1.0), -1.0)
                reached[lag, a, b] += slope * (moved - base[lag, a, b])
                base[lag, a, b] = moved
                if not lag:
                    base[0, b, a] = moved


@kernel
def small_parts_below(halves: Floats, floor: float, out: Floats) -> None:
    """``grid_repair._parts_below`` in closed form, for one or two variables."""
    last = halves.shape[2] - 1
    for j in range(halves.shape[1]):
        centre = halves[0, j, 0, 0] + halves[0, j, last, last] - floor
        tilt = halves[0, j, 0, 0] - halves[0, j, last, last]
        real = last * (halves[0, j, 0, last] + halves[0, j, last, 0])
        imaginary = halves[1, j, 0, last] - halves[1, j, last, 0]
        radius = math.sqrt(tilt * tilt + real * real + imaginary * imaginary) + 1e-300
        low, high = min(centre - radius, 0.0), min(centre + radius, 0.0)
        share = (high - low) / (2 * radius)
        out[0, j, 0, last] = out[0, j, last, 0] = share * real
        out[1, j, 0, last], out[1, j, last, 0] = share * imaginary, -share * imaginary
        out[0, j, 0, 0] = (low + high) / 2 + share * tilt
        out[0, j, last, last] = (low + high) / 2 - share * tilt
