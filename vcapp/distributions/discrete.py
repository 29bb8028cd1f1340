"""Discrete phase-type distributions, and the lists of values that they become when scaled.

With the initial vector τ and the transitions T, P(X > x) = τ T^x 1 on 1, 2, ... (Kriege and
Buchholz 2016, section 2.2).
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array
from vcapp._display.wording import counted
from vcapp._typing import Floats
from vcapp.distributions.absorption import AbsorptionTime, check_dense
from vcapp.distributions.base import (
    Distribution,
    WithMass,
    nonnegative,
    probabilities,
    real_array,
    same_length,
)
from vcapp.distributions.empirical import Empirical
from vcapp.distributions.numerics.atoms import (
    all_whole,
    atom_mass,
    atom_tail,
    merged_atoms,
    scaled_values,
)
from vcapp.distributions.numerics.chain import State, advance, log_flow
from vcapp.distributions.numerics.moments import step_moments
from vcapp.distributions.numerics.paths import branch_series
from vcapp.distributions.numerics.series import Series
from vcapp.errors import InputError

_MOST_LISTED = 100_000


class DiscretePhaseType(AbsorptionTime, WithMass):
    """A discrete phase-type distribution: the number of steps until a Markov chain is absorbed.

    Its values are 1, 2, ..., and P(X > x) = τ T^x 1. The chain may have cycles.

    Parameters
    ----------
    alpha : array_like of shape (n,)
        The probability of starting in each phase (τ). It must sum to 1.
    transitions : array_like of shape (n, n)
        The probability of a step from each phase to each phase (T). One minus a row's sum is that
        phase's probability of absorption.

    Raises
    ------
    InputError
        If these are not probabilities, the shapes disagree, or a phase never leads to absorption.

    References
    ----------
    Kriege and Buchholz (2016), *Traffic Modeling with Phase-Type Distributions and VARMA
    Processes*, section 2.2.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.DiscretePhaseType([1], [[0.75]]).mean()
    4.0
    """

    integer = True
    _live: np.ndarray

    def __init__(self, alpha: ArrayLike, transitions: ArrayLike) -> None:
        self._build(alpha, nonnegative(transitions, "transitions", 2), "transitions", row_sum=1)

    @property
    def transitions(self) -> Floats:
        """The probabilities of a step between the phases (T)."""
        return self._matrix

    def support(self) -> tuple[float, float]:
        return self._support

    def hazard(self, x: ArrayLike) -> Any:
        """Evaluate the hazard function.

        Parameters
        ----------
        x : array_like
            The steps at which to evaluate it.

        Returns
        -------
        float or ndarray
            The probability that X = x, given that X ≥ x.
        """
        mass = self.pmf(points := real_array(x, "x"))
        with np.errstate(invalid="ignore"):
            return mass / (mass + self.sf(points))

    def _scaled(self, factor: float) -> Distribution:
        return tabulated(self).scaled(factor)

    @cached_property
    def _step(self) -> Floats:
        """The whole chain's transitions, the absorbing phase last."""
        staying = np.r_[np.diag(self._matrix)[self._live], 1.0]
        return np.vstack([self._moves, np.zeros(len(staying))]) + np.diag(staying)

    @cached_property
    def _support(self) -> tuple[float, float]:
        links, here, ends = self._step[:-1] > 0, self._start > 0, []
        for steps in range(1, len(here) + 1):
            after = here @ links
            here = after[:-1]
            if after[-1]:
                ends.append(float(steps))
        return ends[0], np.inf if here.any() else ends[-1]

    def _state(self, x: Floats) -> State:
        return advance(self._starts(len(x)), self._step, np.floor(x))

    def _log_density(self, x: Floats) -> Floats:
        return log_flow(self._starts(len(x)), self._step, x - 1, self._moves[:, -1])

    def _starts(self, count: int) -> Floats:
        return np.tile(np.r_[self._start, 0.0], (count, 1))

    def _moment(self, order: int) -> float:
        return step_moments(self._start, self._step[:-1, :-1], self._sojourns, order)[-1]


class Discrete(DiscretePhaseType):
    """A distribution on a finite list of numbers or text labels.

    It counts as a discrete phase-type distribution in which absorption at step i stands for the
    i-th smallest value. Each value is one elementary series.

    Parameters
    ----------
    values : array_like
        The possible values, which may be any real numbers. They are stored in ascending order.
    weights : array_like
        The probability of each value. They must sum to 1.
    labels : list of str, optional
        The labels of a categorical variable, whose ``values`` must then be the codes 0, 1, 2 etc.
        ``rvs`` gives labels, ``pmf`` takes labels or codes, and the other methods work on codes.

    Raises
    ------
    InputError
        If the lengths disagree, the weights are not probabilities, or a label is repeated.

    Examples
    --------
    >>> from vcapp.distributions import Discrete
    >>> Discrete([64, 1518], [0.75, 0.25]).mean()
    427.5
    >>> float(Discrete([0, 1], [0.5, 0.5], labels=["GET", "PUT"]).pmf("GET"))
    0.5
    """

    values: Floats
    weights: Floats

    def __init__(
        self, values: ArrayLike, weights: ArrayLike, labels: Iterable[str] | None = None
    ) -> None:
        values = finite_array(values, "values", ndim=1)
        weights = probabilities(weights, "weights")
        same_length(values=values, weights=weights)
        if labels is not None:
            labels = _checked_labels(labels, values)
        values, weights = merged_atoms(values, weights)
        self._set(values=values, weights=weights, labels=labels, integer=all_whole(values))

    @property
    def states(self) -> int:
        """The number of phases: one for each value."""
        return len(self.values)

    @property
    def alpha(self) -> Floats:
        """The probability of starting in each phase (τ); phase i is i + 1 steps from the end."""
        return self.weights

    @property
    def transitions(self) -> Floats:
        """The steps between the phases (T): each leads to the one before it."""
        check_dense(self.states, "values and weights")
        return np.eye(self.states, k=-1)

    def chain(self) -> tuple[Floats, Floats]:
        """Raise an error, because a ``Discrete`` has no chain whose steps are its values."""
        raise InputError("a Discrete is a list of values, with no chain of phases to work on")

    _draw = Distribution._draw  # draws from the elementary series, which needs no chain

    def _scaled(self, factor: float) -> "Discrete":
        return Discrete(scaled_values(self.values, factor), self.weights)

    def var(self) -> float:
        return float(self.weights @ (self.values - self.mean()) ** 2)

    def atoms(self) -> tuple[Floats, Floats]:
        return self.values[self.weights > 0], self.weights[self.weights > 0]

    def logpmf(self, x: ArrayLike) -> Any:
        """The log of P(X = x), where x may be a label."""
        if self.labels is not None and np.asarray(x).dtype.kind in "OUT":
            codes = {label: code for code, label in enumerate(self.labels)}
            x = np.vectorize(lambda label: codes.get(label, -1), otypes=[float])(x)
        return super().logpmf(x)

    @cached_property
    def _support(self) -> tuple[float, float]:
        values, _ = self.atoms()
        return float(values[0]), float(values[-1])

    @cached_property
    def _series(self) -> Series:
        shapes, rates = np.zeros(self.states, dtype=np.int64), np.zeros(self.states)
        return branch_series(self.weights, self.values, self.values, shapes, rates, rounded=False)

    def _moment(self, order: int) -> float:
        values, weights = self.atoms()
        return float(weights @ values**order)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        return atom_tail(x, self.values, self.weights, upper)

    def _log_density(self, x: Floats) -> Floats:
        return np.log(atom_mass(x, self.values, self.weights))

    def _describe(self) -> str:
        return counted(self.states, "label" if self.labels else "value")

    def _table(self) -> Mapping[str, Any]:
        return {"value": self.labels or self.values, "weight": self.weights}


def _checked_labels(labels: Iterable[str], values: Floats) -> tuple[str, ...]:
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"labels must be a list of texts, not {labels!r}")
    texts = list(labels)
    same_length(values=values, labels=texts)
    for label in texts:
        if not isinstance(label, str):
            raise InputError(f"labels must be texts, but one is {label!r}")
    label, count = Counter(texts).most_common(1)[0]
    if count > 1:
        raise InputError(f"the label {label!r} is given {count} times, but labels must differ")
    if not np.array_equal(values, np.arange(len(texts))):
        raise InputError(f"with labels, values must be their codes 0 to {len(texts) - 1}, in order")
    return tuple(map(str, texts))


def tabulated(distribution: Any) -> Distribution:
    """A distribution of whole numbers as the list of its values or, if too many, as pieces."""
    low, high = float(distribution.ppf(1e-16)), float(distribution.isf(1e-16))
    if high - low < _MOST_LISTED:
        values = np.arange(low, high + 1)
        weights = distribution.pmf(values)
        return Discrete(values[weights > 0], weights[weights > 0] / weights.sum())
    if max(-low, high) <= 2.0**53:
        from scipy.special import ndtr

        tails = ndtr(-np.linspace(0, 8.2, 2048))
        highs = np.union1d(distribution.ppf(tails), distribution.isf(tails))
        lows = np.r_[highs[0], highs[:-1] + 1]
        weights = np.maximum(-np.diff(distribution.sf(highs), prepend=1.0), 0.0)
        pieces = Empirical(lows, highs, weights, integer=True)
        if distribution._is_scaled(pieces, 1.0):
            return pieces
    raise InputError(
        f"{distribution!r} cannot be scaled, because its tail is too heavy to list its values: "
        "use a continuous distribution"
    )
