"""Continuous phase-type distributions: the time until a Markov chain is absorbed.

With the initial vector π, the generator D0 and M = (-D0)^-1, P(X > x) = π exp(D0 x) 1 and
E[X^k] = k! π M^k 1 (Kriege and Buchholz 2016, section 2.2).
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions.absorption import AbsorptionTime
from vcapp.distributions.base import WithDensity, blockwise, real_array
from vcapp.distributions.discrete import DiscretePhaseType  # released pickles look for it here
from vcapp.distributions.numerics.chain import (
    MOST_DENSE_STATES,
    State,
    Uniformised,
    decay_rates,
    generator_of,
    transform,
)
from vcapp.distributions.numerics.paths import phase_order
from vcapp.errors import InputError


class PhaseType(AbsorptionTime, WithDensity):
    """A continuous phase-type (PH) distribution: the time until a Markov chain is absorbed.

    P(X > x) = π exp(D0 x) 1. The chain may have cycles.

    Parameters
    ----------
    alpha : array_like of shape (n,)
        The probability of starting in each phase (π). It must sum to 1.
    generator : array_like of shape (n, n)
        The sub-generator (D0), which holds the transition rates between the phases. Minus a row's
        sum is that phase's rate of absorption.

    Raises
    ------
    InputError
        If the shapes disagree, a rate is negative, or a phase never leads to absorption.

    References
    ----------
    Kriege and Buchholz (2016), *Traffic Modeling with Phase-Type Distributions and VARMA
    Processes*, section 2.2.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.PhaseType([1, 0], [[-2, 2], [0, -1]]).mean()
    1.5
    """

    def __init__(self, alpha: ArrayLike, generator: ArrayLike) -> None:
        self._build(alpha, finite_array(generator, "generator", ndim=2), "generator", row_sum=0)

    @property
    def generator(self) -> Floats:
        """The rates between the phases (D0)."""
        return self._matrix

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def laplace(self, s: ArrayLike) -> Any:
        """Evaluate the Laplace-Stieltjes transform.

        Parameters
        ----------
        s : array_like
            Real or complex points.

        Returns
        -------
        scalar or ndarray
            E[exp(-s X)], which is infinite where the expectation does not exist.
        """
        points = np.asarray(s)
        points = points if np.iscomplexobj(points) else real_array(s, "s")
        result = np.where(np.isnan(points), np.nan, np.where(points.real > 0, 0.0, np.inf))
        result = result.astype(points.dtype)
        inside = np.isfinite(points) & (points.real > -self._decay)
        result[inside] = self._transform(points[inside])
        return result[()]

    @cached_property
    def _decay(self) -> float:
        """The rate at which the tail falls."""
        if phase_order(self._moves) is not None:
            return float(self._moves.sum(axis=1).min())
        return float(decay_rates(self._moves).real.min())

    def _transform(self, points: np.ndarray) -> np.ndarray:
        return transform(self._start, self._moves, points)

    def hazard(self, x: ArrayLike) -> Any:
        """Evaluate the hazard rate.

        Parameters
        ----------
        x : array_like
            The points at which to evaluate it.

        Returns
        -------
        float or ndarray
            The ratio ``pdf(x) / sf(x)``, which is accurate even where both underflow to 0.
        """
        points = real_array(x, "x")
        result = np.where(np.isnan(points), np.nan, np.where(points > 0, self._decay, 0.0))
        inside = (points >= 0) & np.isfinite(points)
        result[inside] = blockwise(self._hazard, points[inside])
        return result[()]

    def _hazard(self, x: Floats) -> Floats:
        return self._state(x)[2] @ self._moves[:, -1]

    def _scaled(self, factor: float) -> "PhaseType":
        return PhaseType(self.alpha, self.generator / factor)

    @cached_property
    def _chain(self) -> Uniformised:
        moves = np.vstack([self._moves, np.zeros(len(self._start) + 1)])
        return Uniformised(np.r_[self._start, 0.0], moves)

    def _state(self, x: Floats) -> State:
        return self._chain.at(x)

    def _log_density(self, x: Floats) -> Floats:
        return self._chain.log_density(x)

    def _moment(self, order: int) -> float:
        row = self._start
        for k in range(1, order + 1):
            row = k * (row @ self._sojourns)
            if np.isinf(row).any():
                return np.inf
        return float(row.sum())


def from_chain(start: Floats, moves: Floats, discrete: bool = False) -> Any:
    """The ``PhaseType`` or ``DiscretePhaseType`` whose ``chain()`` this is."""
    if discrete:
        staying = np.maximum(1 - moves.sum(axis=1), 0.0)
        return DiscretePhaseType(start, moves[:, :-1] + np.diag(staying))
    return PhaseType(start, generator_of(moves))


def check_size(
    states: int, what: str, most: int = MOST_DENSE_STATES, way_out: str = "use fewer states"
) -> None:
    """Raise an error if a result would have more than ``most`` states."""
    if states > most:
        raise InputError(
            f"{what} would have {states:,} states, and the bound is {most:,}: {way_out}"
        )
