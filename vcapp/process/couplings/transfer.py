"""A function g of a standard normal value, as polynomial pieces with jumps allowed between them.

Every coupling comes down to such a function: the mean of a variable given its base value. This
module has the Gaussian integrals of it that ω needs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.special import ndtri

from vcapp._typing import Floats
from vcapp.process.couplings import _omega_kernels as kernels

#: The base values that matter: one in 4e18 lies beyond ± this.
REACH = 9.0

_NODES, _WEIGHTS = legendre.leggauss(8)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_PANEL = 0.1  # short enough for eight nodes to follow the last Hermite polynomial
_KNOTS_IN_A_GROUP = 8000


@dataclass(frozen=True, eq=False)
class Transfer:
    """m pieces. Beyond the outer knots the function is constant."""

    #: (m + 1,) increasing; piece i holds from ``knots[i]`` up to, but not at, ``knots[i + 1]``.
    knots: Floats
    #: (m, degree + 1), lowest power first, in a variable that runs from 0 to 1 over the piece.
    coefficients: Floats

    @classmethod
    def steps(cls, values: Floats, weights: Floats) -> "Transfer":
        """The step function that takes each value, in turn, with its probability."""
        below, above = weights[:-1].cumsum(), weights[:0:-1].cumsum()[::-1]
        inner = np.where(below < above, ndtri(below), -ndtri(above))
        inner = np.maximum.accumulate(inner)
        reach = max(REACH, np.abs(inner).max(initial=0) + 1)
        return cls(np.concatenate([[-reach], inner, [reach]]), values[:, None])

    @classmethod
    def interpolating(
        cls, function: Callable[[Floats], Floats], knots: Floats, degree: int
    ) -> "Transfer":
        """The interpolant of a function that is smooth between the knots."""
        nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
        points = knots[:-1, None] + np.diff(knots)[:, None] * nodes
        values = function(points.ravel()).reshape(points.shape)
        return cls(knots, np.linalg.solve(polynomial.polyvander(nodes, degree), values.T).T)

    def __call__(self, z: Floats) -> Floats:
        piece, position = self._locate(np.clip(z, self.knots[0], self.knots[-1]))
        return polynomial.polyval(position, self.coefficients[piece].T, tensor=False)

    def standardised(self, mean: float, deviation: float) -> "Transfer":
        """(g - mean) / deviation."""
        coefficients = self.coefficients.copy()
        coefficients[:, 0] -= mean
        return Transfer(self.knots, coefficients / deviation)

    def __pow__(self, power: int) -> "Transfer":
        result, terms = self.coefficients, self.coefficients.shape[1]
        for _ in range(power - 1):
            padded = np.pad(result, [(0, 0), (0, terms - 1)])
            shifted = [np.roll(padded, i, axis=1) for i in range(terms)]
            result = np.einsum("ipd,pi->pd", shifted, self.coefficients)
        return Transfer(self.knots, result)

    def mean(self) -> float:
        """E[g(Z)]."""
        nodes, weights = _gaussian_rule(self.knots)
        return float(weights @ self(nodes))

    def hermite_coefficients(self, count: int) -> Floats:
        """E[g(Z) He_n(Z)] / sqrt(n!) for n = 1 to ``count``.

        By parts, each is an integral over dg, in which a jump is a single point.
        """
        points = self.knots[1:-1]
        rises = self.coefficients[1:, 0] - self.coefficients[:-1].sum(axis=1)
        if self.coefficients[:, 1:].any():
            sloped = np.count_nonzero(self.coefficients[:, 1:], axis=1) > 0
            nodes, weights = _even_rule(self.knots)
            piece, position = self._locate(nodes)
            keep = sloped[piece]
            derivative = polynomial.polyder(self.coefficients[piece[keep]].T)
            slopes = polynomial.polyval(position[keep], derivative, tensor=False)
            points = np.concatenate([points, nodes[keep]])
            rises = np.concatenate(
                [rises, slopes * weights[keep] / np.diff(self.knots)[piece[keep]]]
            )
        return hermite_of_rises(points, rises, count)

    def joint_mean(self, other: "Transfer", rho: float) -> float:
        """E[g(X) h(Y)] for standard normal X and Y whose correlation ``rho`` is not near 0."""
        blurred = other._blurred(np.sqrt((1 - rho) * (1 + rho)))
        nodes, weights = _gaussian_rule(np.union1d(self.knots, blurred.knots / rho))
        return float(weights @ (self(nodes) * blurred(rho * nodes)))

    def _blurred(self, spread: float) -> "Transfer":
        """z ↦ E[g(z + spread W)]. It is a polynomial wherever no knot is within nine spreads."""
        if spread == 0:
            return self

        def mean_around(centres: Floats) -> Floats:
            out = np.empty(len(centres))
            pieces = np.array(self.knots), np.array(self.coefficients, order="C")
            kernels.blur(*pieces, centres, spread, _NODES, _WEIGHTS, out)
            return out

        cell = 0.75 * spread
        cells = np.unique(np.unique(np.floor(self.knots / cell))[:, None] + np.arange(-12, 14))
        return Transfer.interpolating(mean_around, cells * cell, degree=7)

    def _locate(self, z: Floats) -> tuple[np.ndarray, Floats]:
        """The piece of each z, and how far along it z lies."""
        piece = np.searchsorted(self.knots[1:-1], z, side="right")
        return piece, (z - self.knots[piece]) / (self.knots[piece + 1] - self.knots[piece])


def hermite_of_rises(points: Floats, rises: Floats, count: int) -> Floats:
    """The Hermite coefficients 1 to ``count`` of a step function that rises at these points."""
    out = np.empty(count)
    kernels.hermite_sums(np.array(points), rises * _density(points), np.zeros(len(points)), out)
    return out


def product_means(transfers: Sequence[Transfer], sign: int) -> Floats:
    """E[g(Z) h(sign Z)] for every pair. The pairs of two groups of functions share their nodes."""
    k, most = len(transfers), max(len(each.knots) for each in transfers)
    size = int(np.clip(_KNOTS_IN_A_GROUP // most, 1, 32))
    means = np.zeros((k, k))
    for a, b in combinations_with_replacement(range(0, k, size), 2):
        rows, columns = transfers[a : a + size], transfers[b : b + size]
        knots = [*(g.knots for g in rows), *(sign * h.knots for h in columns)]
        nodes, weights = _gaussian_rule(np.unique(np.concatenate(knots)))
        left, right = [g(nodes) * weights for g in rows], [h(sign * nodes) for h in columns]
        means[a : a + size, b : b + size] = np.array(left) @ np.array(right).T
    return np.triu(means) + np.triu(means, 1).T


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _gaussian_rule(knots: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for E[f(Z)], where f is smooth between the knots."""
    nodes, weights = _even_rule(knots)
    return nodes, weights * _density(nodes)


def _even_rule(knots: Floats) -> tuple[Floats, Floats]:
    """The same for the plain integral."""
    edges = np.union1d(knots, np.arange(min(knots[0], -REACH), max(knots[-1], REACH), _PANEL))
    widths = np.diff(edges)[:, None]
    nodes = (edges[:-1, None] + widths * _NODES).ravel()
    return nodes, (widths * _WEIGHTS).ravel()
