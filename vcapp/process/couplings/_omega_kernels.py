"""The compiled sums behind ω."""

import math

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats


@kernel
def hermite_sums(points: Floats, masses: Floats, before: Floats, out: Floats) -> None:
    """out[n] = Σ masses · He_n(points) / sqrt((n + 1)!). Overwrites ``masses``.

    ``before`` is zeroed scratch space.
    """
    for n in range(len(out)):
        root, scale = math.sqrt(n), 1 / math.sqrt(n + 1)
        total = 0.0
        for i in range(len(points)):
            current = masses[i]
            total += current
            masses[i] = (points[i] * current - root * before[i]) * scale
            before[i] = current
        out[n] = total * scale


@kernel
def mehler(hermite: Floats, rho: Floats, values: Floats, slopes: Floats) -> None:
    """Σ_n hermite[a, n] hermite[b, n] rho^(n + 1) and its derivative, for each rho[lag, a, b]."""
    for lag in range(rho.shape[0]):
        for a in range(rho.shape[1]):
            for b in range(rho.shape[2]):
                x, power, value, slope = rho[lag, a, b], 1.0, 0.0, 0.0
                for n in range(hermite.shape[1]):
                    term = hermite[a, n] * hermite[b, n] * power
                    value += term
                    slope += (n + 1) * term
                    power *= x
                    if abs(power) < 1e-15:
                        break
                values[lag, a, b], slopes[lag, a, b] = value * x, slope


@kernel
def blur(
    knots: Floats,
    coefficients: Floats,
    centres: Floats,
    spread: float,
    nodes: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """The mean of a piecewise polynomial around each of the increasing ``centres``."""
    root_half, pieces, first = math.sqrt(0.5), len(coefficients), 0
    for index in range(len(centres)):
        centre = centres[index]
        while first < pieces and knots[first + 1] < centre - 9 * spread:
            first += 1
        total = 0.5 * coefficients[0, 0] * math.erfc((centre - knots[0]) / spread * root_half)
        beyond = 0.5 * math.erfc((knots[pieces] - centre) / spread * root_half)
        for power in range(coefficients.shape[1]):
            total += coefficients[pieces - 1, power] * beyond
        for piece in range(first, pieces):
            low = max((knots[piece] - centre) / spread, -9.0)
            high = min((knots[piece + 1] - centre) / spread, 9.0)
            if low > 9:
                break
            mass = 0.5 * (math.erf(high * root_half) - math.erf(low * root_half))
            total += coefficients[piece, 0] * mass
            if not coefficients[piece, 1:].any():
                continue
            panels = int((high - low) / 2) + 1
            width = (high - low) / panels
            for panel in range(panels):
                for node in range(len(nodes)):
                    w = low + (panel + nodes[node]) * width
                    t = (centre + spread * w - knots[piece]) / (knots[piece + 1] - knots[piece])
                    rise = 0.0
                    for power in range(coefficients.shape[1] - 1, 0, -1):
                        rise = (rise + coefficients[piece, power]) * t
                    density = math.exp(-0.5 * w * w) / math.sqrt(2 * math.pi)
                    total += rise * density * weights[node] * width
        out[index] = total
