"""Mixtures of Erlang distributions, kept as three short vectors however many phases they have."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, whole_number
from vcapp._display.wording import counted
from vcapp._typing import Floats, Ints
from vcapp.distributions.absorption import check_dense
from vcapp.distributions.base import Distribution, probabilities, same_length
from vcapp.distributions.numerics import erlang
from vcapp.distributions.numerics.chain import MOST_DENSE_STATES
from vcapp.distributions.numerics.paths import branch_series
from vcapp.distributions.numerics.series import Series
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError

#: The narrowest branch has a standard deviation of a millionth of its mean.
MOST_SHAPE = 10**12
_MOST_ROUGH_BRANCHES = 256  # each takes a row of memory


class HyperErlang(PhaseType):
    """A hyper-Erlang distribution: a mixture of Erlang distributions, called its branches.

    With probability ``weights[i]``, a value is the sum of ``shapes[i]`` exponential phases of rate
    ``rates[i]``. Large shapes cost no extra time. The matrices ``alpha`` and ``generator`` are
    built on request, for up to 5,000 states.

    Parameters
    ----------
    weights : array_like
        The probability of each branch. They must sum to 1.
    shapes : array_like of int
        The number of phases in each branch, from 1 to 10^12.
    rates : array_like
        The rate of the phases in each branch, which must be positive.

    Raises
    ------
    InputError
        If the lengths disagree, or a value is out of its range.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.HyperErlang([0.5, 0.5], [1, 4000], [1, 1000]).mean()
    2.5
    """

    weights: Floats
    shapes: Ints
    rates: Floats

    def __init__(self, weights: ArrayLike, shapes: ArrayLike, rates: ArrayLike) -> None:
        weights = probabilities(weights, "weights")
        shapes = finite_array(shapes, "shapes", ndim=1)
        rates = finite_array(rates, "rates", ndim=1)
        same_length(weights=weights, shapes=shapes, rates=rates)
        for branch, (shape, rate) in enumerate(zip(shapes.tolist(), rates.tolist(), strict=True)):
            if not (1 <= shape <= MOST_SHAPE and shape.is_integer()):
                whole_number(shape, f"shapes[{branch}]", least=1, most=MOST_SHAPE)
            if rate <= 0:
                raise InputError(f"rates[{branch}] is {rate:g}, but must be positive")
        self._set(weights=weights, shapes=shapes.astype(np.int64), rates=rates)

    @property
    def states(self) -> int:
        """The number of phases: the sum of the shapes."""
        return int(self.shapes.sum())

    @property
    def alpha(self) -> Floats:
        """The probability of starting in each phase (π), branch after branch."""
        check_dense(self.states, "weights, shapes and rates")
        alpha = np.zeros(self.states)
        alpha[np.cumsum(self.shapes) - self.shapes] = self.weights
        return alpha

    @property
    def generator(self) -> Floats:
        """The rates between the phases (D0), branch after branch."""
        check_dense(self.states, "weights, shapes and rates")
        rates = np.repeat(self.rates, self.shapes)
        onward = rates.copy()
        onward[np.cumsum(self.shapes) - 1] = 0.0
        return np.diag(onward[:-1], k=1) - np.diag(rates)

    def chain(self) -> tuple[Floats, Floats]:
        """The phases that can be reached: their initial vector, and their moves."""
        return PhaseType(self.alpha, self.generator).chain()

    _draw = Distribution._draw  # draws from the elementary series, which needs no chain

    def _scaled(self, factor: float) -> "HyperErlang":
        return HyperErlang(self.weights, self.shapes, self.rates / factor)

    def var(self) -> float:
        means = self.shapes / self.rates
        return float(self.weights @ (means / self.rates + (means - self.mean()) ** 2))

    @cached_property
    def _series(self) -> Series:
        means = self.shapes / self.rates
        return branch_series(self.weights, means, 0 * means, self.shapes, self.rates, rounded=False)

    @cached_property
    def _branches(self) -> tuple[Floats, Floats, Floats]:
        """The weights, shapes and rates of the branches that can be taken, all as floats."""
        taken = self.weights > 0
        return self.weights[taken], self.shapes[taken].astype(float), self.rates[taken]

    def _moment(self, order: int) -> float:
        weights, shapes, rates = self._branches
        if order == 1:
            return float(weights @ (shapes / rates))
        return float(weights @ np.prod((shapes + np.arange(order)[:, None]) / rates, axis=0))

    def _tail(self, x: Floats, upper: bool) -> Floats:
        return erlang.mixture_tail(x, *self._branches, upper)

    def _rough_cdf(self, x: Floats) -> tuple[Floats, float]:
        weights, shapes, rates = self._branches
        if len(weights) > _MOST_ROUGH_BRANCHES:
            return super()._rough_cdf(x)
        from vcapp.distributions.numerics.bin_kernels import cdf_misses

        x, out = np.maximum(x, 0.0), np.zeros((len(weights) + 1, len(x)))
        branches = np.array([weights, shapes, shapes / rates])
        cdf_misses(np.array([x, np.cbrt(x)]), np.empty((len(weights), 0)), branches, out)
        return -out[-1], 1e-3

    def _log_density(self, x: Floats) -> Floats:
        weights, shapes, rates = (column[:, None] for column in self._branches)
        return erlang.log_sum(np.log(weights) + erlang.log_density(x, shapes, rates))

    @cached_property
    def _decay(self) -> float:
        return float(self._branches[2].min())

    def _transform(self, points: np.ndarray) -> np.ndarray:
        from scipy.special import log1p

        weights, shapes, rates = self._branches
        return np.exp(-shapes * log1p(points[:, None] / rates)) @ weights

    def _hazard(self, x: Floats) -> Floats:
        weights, shapes, rates = (column[:, None] for column in self._branches)
        tails = np.log(weights) + erlang.log_survival(x, shapes, rates)
        return np.exp(self._log_density(x) - erlang.log_sum(tails))

    def _describe(self) -> str:
        branches = counted(len(self.weights), "branch", "branches")
        # A count too large for any matrix says only that some branch is narrow.
        countable = self.states <= MOST_DENSE_STATES
        return f"{branches}, {counted(self.states, 'state')}" if countable else branches

    def _table(self) -> Mapping[str, Any]:
        means = self.shapes / self.rates
        return {"weight": self.weights, "shape": self.shapes, "rate": self.rates, "mean": means}
