"""The quantile function on the normal scale, z ↦ F⁻¹(Φ(z)), as a table of polynomial pieces.

The table is built from the cdf alone, with no root-finding: values y give scores z = Φ⁻¹(F(y)), and
y is interpolated as a function of z. An interval is cut until the interpolant is right, between its
nodes, to 1e-10 in z (more loosely far out, where that adds little to
the variance). An atom is a constant piece with its exact value.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtr, ndtri

from vcapp._typing import Floats
from vcapp.distributions import Distribution
from vcapp.process.couplings.transfer import REACH, Transfer

DEGREE = 5

_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2  # nodes and checks, in turn
_TOLERANCE = 1e-10
_FARTHEST = 37.0  # Φ(-z) underflows soon after
_CROWDED = 4000  # so many failing intervals mean that the cdf itself is less accurate than asked
_EXACT_INTEGERS = 4096  # whole values around the median that each get a piece of their own
_SHORTEST_RUN = 64  # of whole values that one polynomial may serve


def quantile_table(marginal: Distribution, power: int = 1) -> Transfer:
    """The table for any distribution. That of an integer one gives values to be rounded.

    It reaches as far into the tails as the variance of the value to this ``power`` needs.
    """
    atoms, weights = marginal.atoms()
    if weights.sum() > 1 - 1e-12:
        return Transfer.steps(atoms[weights > 0], weights[weights > 0])
    return _PieceCollector(marginal, atoms, power).build()


class _PieceCollector:
    """Collects pieces as rows of (lowest value, highest value, first score, coefficients).

    An integer distribution is handled on the half-integers, where its rounded value changes.
    """

    def __init__(self, marginal: Distribution, atoms: Floats, power: int) -> None:
        self.marginal, self.atoms, self.power = marginal, atoms, power
        self.median = float(marginal.ppf(0.5))
        self.deviation = marginal.std()
        self.rows: list[Floats] = []

    def build(self) -> Transfer:
        edges = self._first_edges()
        low, high = edges[:-1], edges[1:]
        if not self.marginal.integer:
            self._add(self.atoms, self.atoms, self._score(np.nextafter(self.atoms, -np.inf)))
        tolerance = _TOLERANCE
        while len(low):
            if self.marginal.integer:
                low, high = self._add_whole_values(low, high)
            low, high = self._cut(*self._add_polynomials(low, high, tolerance))
            tolerance *= 100 if len(low) > _CROWDED else 1
        rows = np.vstack(self.rows)
        rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        knots = np.maximum.accumulate(np.append(rows[:, 2], self._score(edges[-1:])))
        wide = np.diff(knots) > 0
        return Transfer(np.append(knots[:-1][wide], knots[-1]), rows[wide, 3:])

    def _score(self, values: Floats) -> Floats:
        if self.marginal.integer:
            values = np.floor(values)
        scores, lower = np.empty(values.shape), values < self.median
        scores[lower] = ndtri(np.clip(self.marginal.cdf(values[lower]), 0, 1))
        scores[~lower] = -ndtri(np.clip(self.marginal.sf(values[~lower]), 0, 1))
        return np.clip(scores, -_FARTHEST, _FARTHEST)

    def _first_edges(self) -> Floats:
        """Quantiles at even scores, out to where a tail no longer adds to the variance."""
        mean = self.marginal.mean()
        tails = ndtr(-np.arange(0, _FARTHEST, 0.5))
        usual = int(2 * REACH) + 1
        parts = [self.atoms, self.marginal.corners()]

        def matters(values: Floats, tail: Floats) -> np.ndarray:
            return ((values - mean) / self.deviation) ** (2 * self.power) * tail > 1e-13

        for quantile in (self.marginal.ppf, self.marginal.isf):
            with np.errstate(all="ignore"):
                values = np.asarray(quantile(tails[:usual]), dtype=np.float64)
                if matters(values[-1], tails[usual - 1]):
                    far = quantile(tails[usual:])
                    values = np.append(values, far[matters(far, tails[usual:])])
            parts.append(values[np.isfinite(values)])
        edges = np.unique(np.concatenate(parts))
        return np.union1d(edges - 0.5, edges + 0.5) if self.marginal.integer else edges

    def _add(self, low: Floats, high: Floats, score: Floats, rise: Floats | None = None) -> None:
        rise = np.zeros((len(low), DEGREE)) if rise is None else rise
        self.rows.append(np.column_stack([low, high, score, low, rise]))

    def _add_whole_values(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Give each value of the short intervals its own piece, and return the others."""
        short = (high - low <= _SHORTEST_RUN) & (np.abs(high) < 2**52)
        runs = [np.arange(a + 0.5, b) for a, b in zip(low[short], high[short], strict=True)]
        values = np.concatenate([np.empty(0), *runs])
        self._add(values, values, self._score(values - 0.5))
        return low[~short], high[~short]

    def _add_polynomials(
        self, low: Floats, high: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Add the intervals that one polynomial serves, and return the others."""
        span = high - low
        values = low[:, None] + span[:, None] * _POINTS
        if self.marginal.integer:
            values = np.floor(values) + 0.5
        values[:, -1] = np.where(np.isin(high, self.atoms), np.nextafter(high, -np.inf), high)
        scores = self._score(values)
        width = scores[:, -1] - scores[:, 0]
        nearest = np.abs(scores).min(axis=1)
        allowed = tolerance * np.minimum(np.exp(nearest**2 / 4), 1e4)
        share = (
            (values[:, DEGREE] - self.median) / self.deviation * np.exp(-(nearest**2) / 4)
        ) ** 2
        allowed = np.minimum(allowed, 10 * tolerance / np.clip(share, 1e-4, 1))  # heavy tails

        # Where the scores or the values cannot be told apart, a straight line is all there is.
        good = (width <= allowed) | (span <= 128 * np.spacing(np.abs(high)))
        shape = np.tile(np.eye(1, DEGREE), (len(low), 1))
        rows = np.flatnonzero(~good & (np.diff(scores) > 1e-4 * width[:, None]).all(axis=1))
        t = (scores[rows] - scores[rows, :1]) / width[rows, None]
        y = (values[rows] - low[rows, None]) / span[rows, None]
        powers = polynomial.polyvander(t, DEGREE)[..., 1:]
        shape[rows] = np.linalg.solve(powers[:, 2::2], y[:, 2::2, None])[..., 0]
        error = np.abs(np.einsum("ijk,ik->ij", powers, shape[rows]) - y).max(axis=1, initial=0)
        good[rows] = (error * width[rows] <= allowed[rows]) & (error < 1e-3)
        if self.marginal.integer and self.deviation < 1e4:  # else rounding is lost in ω's error
            reach = _EXACT_INTEGERS / 2
            good &= (width <= allowed) | (low > self.median + reach) | (high < self.median - reach)
        self._add(low[good], high[good], scores[good, 0], shape[good] * span[good, None])
        return low[~good], high[~good]

    def _cut(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Cut each interval in three: evenly, or by ratio where it spans orders of magnitude."""
        edges = np.linspace(low, high, 4, axis=1)
        vast = (low > 0) & (high > 8 * low)
        edges[vast] = np.geomspace(low[vast], high[vast], 4, axis=1)
        if self.marginal.integer:
            edges = np.floor(edges) + 0.5
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        return low[high > low], high[high > low]
