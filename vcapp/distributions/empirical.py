"""A distribution that follows a column closely: uniform pieces and atoms, with no phases."""

from collections.abc import Mapping
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from vcapp._checks import finite_array
from vcapp._display.wording import counted
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution, WithAtoms, flag, probabilities, same_length
from vcapp.distributions.numerics.atoms import all_whole, atom_mass, scaled_values
from vcapp.distributions.numerics.moments import nearest_whole
from vcapp.errors import InputError


class Empirical(WithAtoms):
    """A histogram-like distribution, made of uniform pieces and atoms (point masses).

    ``fit_distribution(values, "empirical")`` makes one from data. ``pmf`` is the probability of
    exactly x. ``pdf`` is that probability at an atom, and the density elsewhere.

    Parameters
    ----------
    lows, highs : array_like
        The two ends of each piece. The pieces must be in ascending order and must not overlap. A
        piece whose ends are equal is an atom.
    weights : array_like
        The probability of each piece. They must sum to 1.
    integer : bool, default False
        Whether a piece holds only the whole numbers between its ends, both included.

    Raises
    ------
    InputError
        If the lengths disagree, the pieces are out of order, or the weights are not probabilities.

    Examples
    --------
    >>> from vcapp.distributions import Empirical
    >>> Empirical([0, 1], [0, 3], [0.5, 0.5]).mean()
    1.0
    """

    lows: Floats
    highs: Floats
    weights: Floats

    def __init__(
        self, lows: ArrayLike, highs: ArrayLike, weights: ArrayLike, integer: bool = False
    ) -> None:
        lows, highs = finite_array(lows, "lows", ndim=1), finite_array(highs, "highs", ndim=1)
        weights, integer = probabilities(weights, "weights"), flag(integer, "integer")
        same_length(lows=lows, highs=highs, weights=weights)
        if integer and not all_whole(np.r_[lows, highs]):
            raise InputError("with integer=True, lows and highs must be whole numbers")
        if (wrong := np.flatnonzero(_disordered(lows, highs, integer))).size:
            raise InputError(
                f"piece {wrong[0]} runs from {lows[wrong[0]]:g} to {highs[wrong[0]]:g}, but must "
                "run upward, and begin after the piece before it"
            )
        kept = weights > 0
        self._set(lows=lows[kept], highs=highs[kept], weights=weights[kept], integer=integer)

    @property
    def states(self) -> int:
        """The number of phases: none."""
        return 0

    def mean(self) -> float:
        return float(self.weights @ (self.lows + self.highs) / 2)

    def var(self) -> float:
        within = (self._widths**2 - self.integer) / 12
        return float(self.weights @ (within + ((self.lows + self.highs) / 2 - self.mean()) ** 2))

    def support(self) -> tuple[float, float]:
        return float(self.lows[0]), float(self.highs[-1])

    def atoms(self) -> tuple[Floats, Floats]:
        return self.lows[self.lows == self.highs], self.weights[self.lows == self.highs]

    def corners(self) -> Floats:
        """The ends of the pieces."""
        return np.union1d(self.lows, self.highs)

    @cached_property
    def _widths(self) -> Floats:
        return self.highs - self.lows + self.integer

    @cached_property
    def _outside(self) -> tuple[Floats, Floats]:
        """The weight below each piece, and above it."""
        below, above = np.cumsum(self.weights[:-1]), np.cumsum(self.weights[:0:-1])[::-1]
        return np.r_[0.0, below], np.r_[above, 0.0]

    def _moment(self, order: int) -> float:
        from scipy.special import bernoulli

        values, masses = self.atoms()
        wide = self.lows < self.highs
        nodes, rule = leggauss(order // 2 + 1)
        points = ((self.lows + self.highs)[wide, None] + self._widths[wide, None] * nodes) / 2
        powers = points**order
        # j^k is the mean over j ± 1/2 of the Bernoulli polynomial B_k(x + 1/2).
        for j in range(2, order + 1, 2) if self.integer else ():
            powers += (
                comb(order, j) * (2.0 ** (1 - j) - 1) * bernoulli(j)[j] * points ** (order - j)
            )
        return float(masses @ values**order + self.weights[wide] @ powers @ rule / 2)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        piece = np.searchsorted(self.lows, x, side="right") - 1
        x, widths = np.floor(x) if self.integer else x, self._widths[piece]
        part = self.highs[piece] - x if upper else x - self.lows[piece] + self.integer
        share = np.divide(part, widths, out=np.full(len(x), float(not upper)), where=widths > 0)
        return self._outside[upper][piece] + self.weights[piece] * np.clip(share, 0, 1)

    def _log_density(self, x: Floats) -> Floats:
        piece = np.searchsorted(self.lows, x, side="right") - 1
        density = np.where(x <= self.highs[piece], self.weights[piece] / self._widths[piece], 0.0)
        mass = atom_mass(x, *self.atoms())
        return np.log(np.where(mass > 0, mass, density))

    def _invert(self, levels: Floats, upper: bool, slack: float = 0.0) -> Floats:
        outside, slacks = self._outside[upper], slack + 1e-14 * levels
        if upper:
            piece = np.searchsorted(-outside, -levels - slacks)
            share = 1 - (levels - outside[piece]) / self.weights[piece]
        else:
            piece = np.searchsorted(outside[1:], levels - slacks)
            share = (levels - outside[piece]) / self.weights[piece]
        if self.integer:
            steps = np.ceil((share - slacks / self.weights[piece]) * self._widths[piece]) - 1
        else:
            steps = share * self._widths[piece]
        return np.clip(self.lows[piece] + steps, self.lows[piece], self.highs[piece])

    def _scaled(self, factor: float) -> Distribution:
        lows, highs = scaled_values(np.array([self.lows, self.highs]), factor)
        if self.integer and (self.lows < self.highs).any():
            ends = nearest_whole(lows), nearest_whole(highs)
            if all_whole(ends[0]) and all_whole(ends[1]) and not _disordered(*ends, True).any():
                rounded = Empirical(*ends, self.weights, integer=True)
                if self._is_scaled(rounded, factor):
                    return rounded
            return Empirical(lows, highs, self.weights)
        return Empirical(lows, highs, self.weights, self.integer and all_whole(lows))

    def _describe(self) -> str:
        atoms = len(self.atoms()[0])
        sizes = [(len(self.weights) - atoms, "piece"), (atoms, "atom")]
        parts = [counted(*size) for size in sizes if size[0]]
        return ", ".join(parts + ["whole numbers"] * self.integer)

    def _table(self) -> Mapping[str, Any]:
        return {"from": self.lows, "to": self.highs, "weight": self.weights}


def _disordered(lows: Floats, highs: Floats, integer: bool) -> np.ndarray:
    repeated = np.r_[False, highs[1:] == lows[:-1]]
    return (highs < lows) | (lows < np.r_[-np.inf, highs[:-1] + integer]) | repeated
