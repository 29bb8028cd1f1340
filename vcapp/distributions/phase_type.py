"""Phase-type distributions: the time until a Markov chain is absorbed.

With the initial vector π, the generator D0 and M = (-D0)^-1, the continuous kind has
P(X > x) = π exp(D0 x) 1 and E[X^k] = k! π M^k 1. With the transitions T, the discrete kind has
P(X > x) = π T^x 1 on 1, 2, ... (Kriege and Buchholz 2016, section 2.2).
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions.base import (
    Distribution,
    WithDensity,
    WithMass,
    blockwise,
    nonnegative,
    probabilities,
    real_array,
)
from vcapp.distributions.numerics.chain import (
    State,
    Uniformised,
    advance,
    decay_rates,
    generator_of,
    log_flow,
    off_diagonal,
    reachable,
    sojourns,
    transform,
)
from vcapp.distributions.numerics.moments import step_moments
from vcapp.distributions.numerics.paths import chain_series, phase_order
from vcapp.distributions.numerics.series import Series
from vcapp.errors import InputError

#: A structured distribution builds its dense matrix only up to this many states.
MOST_DENSE_STATES = 5000


class _AbsorptionTime(Distribution):
    """What the continuous and the discrete kind share."""

    _alpha: Floats
    _matrix: Floats
    #: The initial vector over the n phases that can be reached.
    _start: Floats
    #: (n, n + 1) the rates or probabilities of going to another of them, or (last) of ending.
    _moves: Floats

    def _build(self, alpha: ArrayLike, matrix: Floats, name: str, row_sum: float) -> None:
        start = probabilities(alpha, "alpha")
        if matrix.shape != (len(start), len(start)):
            raise InputError(
                f"{name} must be {len(start)} by {len(start)}, as alpha has {len(start)} "
                f"entries, but has the shape {matrix.shape}"
            )
        between = nonnegative(off_diagonal(matrix), name, ndim=2)
        exits = row_sum - matrix.sum(axis=1)
        size = np.abs(matrix).sum(axis=1)
        if (wrong := np.flatnonzero(exits < -1e-9 * size)).size:
            raise InputError(
                f"row {wrong[0]} of {name} sums to {matrix[wrong[0]].sum():.10g}, "
                f"but must sum to at most {row_sum:g}"
            )
        exits[exits < 2.0**-51 * size] = 0.0
        if (trapped := np.flatnonzero(~reachable(between.T > 0, exits > 0))).size:
            raise InputError(
                f"phase {trapped[0]} of {name} never ends: it must lead to a phase whose row "
                f"sums to less than {row_sum:g}"
            )
        live = reachable(between > 0, start > 0)
        moves = np.column_stack([between[np.ix_(live, live)], exits[live]])
        self._set(_alpha=start, _matrix=matrix, _start=start[live], _moves=moves, _live=live)

    @property
    def alpha(self) -> Floats:
        """The probability of starting in each phase (π)."""
        return self._alpha

    @property
    def states(self) -> int:
        """The number of phases."""
        return len(self._alpha)

    def mean(self) -> float:
        """The expected value."""
        return float(self._moment(1))

    def chain(self) -> tuple[Floats, Floats]:
        """The n phases that can be reached: their initial vector, and their (n, n + 1) moves.

        Entry (i, j) is the rate or probability of going from i to another phase j or, in the last
        column, of ending. Unlike a generator, it has no entry that is a difference of others.
        """
        return self._start, self._moves

    def series(self) -> Series:
        """The elementary series, in order of their means.

        Paths through the same rates are merged. A cyclic distribution, or one with more than
        20,000 different series, raises ``InputError``.
        """
        if isinstance(self._series, str):
            raise InputError(self._series)
        return self._series

    @cached_property
    def _series(self) -> Series | str:
        """The series, or why there are none."""
        try:
            return chain_series(self._start, self._moves, geometric=self.integer)
        except InputError as error:
            return str(error)

    @cached_property
    def _sojourns(self) -> Floats:
        """The expected time in phase j, having started in phase i."""
        return sojourns(generator_of(self._moves))

    @abstractmethod
    def _state(self, x: Floats) -> State: ...

    def _tail(self, x: Floats, upper: bool) -> Floats:
        absorbed, log_alive, _ = self._state(x)
        alive = np.exp(log_alive)
        wanted, other = (alive, absorbed) if upper else (absorbed, alive)
        return np.where(wanted < other, wanted, 1 - other)

    @cached_property
    def _sampler(self) -> Callable[[int, np.random.Generator], Floats]:
        """The generator that the cost model expects to be fastest."""
        from vcapp.distributions.generators.fastest import fastest

        return fastest(self)

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        return self._sampler(n, rng)

    def _table(self) -> Mapping[str, Any]:
        shown = range(self.states if self.states <= 12 else 0)
        columns = {f"to {phase}": self._matrix[:, phase] for phase in shown}
        return {"phase": range(self.states), "alpha": self._alpha, **columns}


class PhaseType(_AbsorptionTime, WithDensity):
    """A continuous phase-type distribution, acyclic or not.

    ``alpha`` (π) gives the first phase and sums to 1. ``generator`` (D0) has the rates between
    the phases; what a row's sum lacks of 0 is that phase's rate of ending.

    Examples
    --------
    >>> PhaseType([1, 0], [[-2, 2], [0, -1]]).mean()
    1.5
    """

    def __init__(self, alpha: ArrayLike, generator: ArrayLike) -> None:
        self._build(alpha, finite_array(generator, "generator", ndim=2), "generator", row_sum=0)

    @property
    def generator(self) -> Floats:
        """The rates between the phases (D0)."""
        return self._matrix

    def support(self) -> tuple[float, float]:
        """The lowest and the highest possible value."""
        return 0.0, np.inf

    def laplace(self, s: ArrayLike) -> Any:
        """E[exp(-s X)], for real or complex s; infinite where the expectation does not exist."""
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
        """The density over the survival function, right even where both underflow."""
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


class DiscretePhaseType(_AbsorptionTime, WithMass):
    """A discrete phase-type distribution on 1, 2, ..., acyclic or not.

    ``alpha`` (τ) gives the first phase and sums to 1. ``transitions`` (T) has the probabilities
    of each step; what a row's sum lacks of 1 is that phase's probability of ending.

    Examples
    --------
    >>> DiscretePhaseType([1], [[0.75]]).mean()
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
        """The lowest and the highest possible value."""
        return self._support

    def hazard(self, x: ArrayLike) -> Any:
        """P(X = x) given X ≥ x."""
        mass = self.pmf(points := real_array(x, "x"))
        with np.errstate(invalid="ignore"):
            return mass / (mass + self.sf(points))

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


def check_dense(states: int, instead: str) -> None:
    """Refuse to build a matrix that would fill the memory."""
    if states > MOST_DENSE_STATES:
        raise InputError(
            f"this distribution has {states:,} states, and a dense form is built for at most "
            f"{MOST_DENSE_STATES:,}: use its {instead}"
        )


def from_chain(start: Floats, moves: Floats, discrete: bool = False) -> Any:
    """The ``PhaseType`` or ``DiscretePhaseType`` whose ``chain()`` this is."""
    if discrete:
        staying = np.maximum(1 - moves.sum(axis=1), 0.0)
        return DiscretePhaseType(start, moves[:, :-1] + np.diag(staying))
    return PhaseType(start, generator_of(moves))


def check_size(
    states: int, what: str, most: int = MOST_DENSE_STATES, way_out: str = "use fewer states"
) -> None:
    """Refuse a result that would pass a stated size."""
    if states > most:
        raise InputError(
            f"{what} would have {states:,} states, and the bound is {most:,}: {way_out}"
        )
