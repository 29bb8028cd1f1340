"""The time until a Markov chain is absorbed, in continuous time or in discrete steps."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._typing import Floats
from vcapp.distributions.base import Distribution, nonnegative, probabilities
from vcapp.distributions.numerics.chain import (
    MOST_DENSE_STATES,
    State,
    generator_of,
    off_diagonal,
    reachable,
    sojourns,
)
from vcapp.distributions.numerics.paths import chain_series
from vcapp.distributions.numerics.series import Series
from vcapp.errors import InputError


class AbsorptionTime(Distribution):
    """The common base of the continuous and the discrete phase-type distributions."""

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
        return float(self._moment(1))

    def chain(self) -> tuple[Floats, Floats]:
        """The n phases that can be reached: their initial vector, and their (n, n + 1) moves.

        Entry (i, j) is the rate or probability of going from i to another phase j or, in the last
        column, of ending. Unlike a generator, it has no entry that is a difference of others.
        """
        return self._start, self._moves

    def series(self) -> Series:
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
        from vcapp.distributions.drawing.fastest import fastest

        return fastest(self)

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        return self._sampler(n, rng)

    def _table(self) -> Mapping[str, Any]:
        shown = range(self.states if self.states <= 12 else 0)
        columns = {f"to {phase}": self._matrix[:, phase] for phase in shown}
        return {"phase": range(self.states), "alpha": self._alpha, **columns}


def check_dense(states: int, instead: str) -> None:
    """Refuse to build a matrix that would fill the memory."""
    if states > MOST_DENSE_STATES:
        raise InputError(
            f"this distribution has {states:,} states, but its matrix is built only for up to "
            f"{MOST_DENSE_STATES:,}: use its {instead} instead"
        )
