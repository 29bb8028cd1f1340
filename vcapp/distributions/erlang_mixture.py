"""The default fit's class: Erlang branches beside atoms, in structured form for any shape."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._display.wording import counted
from vcapp._typing import Floats
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.mixture import PhaseTypeMixture
from vcapp.distributions.numerics import erlang
from vcapp.distributions.numerics.moments import log_cell, rounded_mean_and_variance, rounded_rule
from vcapp.distributions.numerics.paths import branch_series
from vcapp.distributions.numerics.series import Series
from vcapp.distributions.phase_type import PhaseType


class ErlangMixture(PhaseTypeMixture):
    """A mixture of Erlang branches and atoms, which is what the default fit usually gives.

    It is a `PhaseTypeMixture` whose body is a `HyperErlang`, so no method costs more for a branch
    with more phases.

    Parameters
    ----------
    body : HyperErlang
        The distribution of the values that are not atoms, before the shift.
    atom_values : array_like, optional
        The values that have a probability of their own. By default there are none.
    atom_weights : array_like, optional
        The probability of each of those values. Their sum must be below 1.
    shift : float, default 0
        The number that is added to a value of the body.
    integer : bool, default False
        Whether the shifted value is rounded to the nearest whole number.

    Raises
    ------
    InputError
        If the body is of another class, the weights leave nothing for it, or ``integer`` is set and
        an atom is not a whole number.

    Examples
    --------
    >>> from vcapp.distributions import ErlangMixture, HyperErlang
    >>> sizes = ErlangMixture(HyperErlang([1], [4], [0.01]), [1500], [0.25], integer=True)
    >>> round(sizes.mean())
    675
    """

    _BODY = HyperErlang

    body: HyperErlang

    @cached_property
    def _above(self) -> tuple[float, float]:
        means, variances = self._branch_moments
        mean = float(self.body.weights @ means)
        return mean, float(self.body.weights @ (variances + (means - mean) ** 2))

    def _rounded_moments(self, order: int) -> list[float]:
        weights = self.body.weights
        return [float(weights @ [w @ x**k for x, w in self._cells]) for k in range(order + 1)]

    @cached_property
    def _cells(self) -> list[tuple[Floats, Floats]]:
        """For each branch, nodes and weights for expectations of the value above the lowest."""
        offset = self.shift - self._lowest
        branches = zip(self.body.shapes.astype(float), self.body.rates, strict=True)
        with np.errstate(divide="ignore", over="ignore"):
            return [rounded_rule(shape, rate, offset) for shape, rate in branches]

    @cached_property
    def _branch_moments(self) -> tuple[Floats, Floats]:
        """Each branch's mean above the lowest value, and its variance."""
        if not self.integer:
            means = self.body.shapes / self.body.rates
            return means, means / self.body.rates
        shapes, offset = self.body.shapes.astype(float), self.shift - self._lowest
        return rounded_mean_and_variance(shapes, self.body.rates, offset)

    @cached_property
    def _series(self) -> Series:
        body, none = self.body, np.zeros(len(self.atom_values), dtype=np.int64)
        return branch_series(
            weights=np.concatenate([self._body_weight * body.weights, self.atom_weights]),
            means=np.concatenate([self._lowest + self._branch_moments[0], self.atom_values]),
            constants=np.concatenate([np.full(len(body.weights), self.shift), self.atom_values]),
            shapes=np.concatenate([body.shapes, none]),
            rates=np.concatenate([body.rates, none]),
            rounded=self.integer,
        )

    def _log_cells(self, centres: Floats) -> Floats:
        branches = zip(self.body.weights, self.body.shapes * 1.0, self.body.rates, strict=True)
        terms = [np.log(weight) + log_cell(centres, *branch) for weight, *branch in branches]
        return erlang.log_sum(np.array(terms))

    def _describe_body(self) -> str:
        return counted(len(self.body.weights), "branch", "branches")

    def _table(self) -> Mapping[str, Any]:
        series = self._series
        shapes, rates = np.full((2, len(series)), "atom", dtype=object)
        staged = np.diff(series.starts) > 0
        shapes[staged], rates[staged], rates[~staged] = series.shapes, series.rates, ""
        return {"weight": series.weights, "mean": series.means, "shape": shapes, "rate": rates}


def beside_atoms(
    body: PhaseType, values: ArrayLike, weights: ArrayLike, shift: float, integer: bool
) -> PhaseTypeMixture:
    """A mixture of the class that suits its body."""
    kind = ErlangMixture if isinstance(body, HyperErlang) else PhaseTypeMixture
    return kind(body, values, weights, shift, integer)
