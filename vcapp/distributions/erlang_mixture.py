"""An Erlang mixture with what real columns need: exact atoms, an offset, and whole numbers.

The rounded value floor(shift + X + 1/2) is j when X lies in a cell of width 1, so its tails are
those of X at the cells' borders. Its moments are sums over the cells: term by term for the first
2,048 cells of a branch and, where a branch is wider, by the integral that the rest of the sum
equals to about 1e-8 (Euler-Maclaurin).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions import _erlang
from vcapp.distributions._paths import branch_series
from vcapp.distributions.base import (
    WithDensity,
    WithMass,
    counted,
    nonnegative,
    same_length,
    shifted_moment,
)
from vcapp.distributions.discrete import all_whole, atom_mass, atom_tail, merged_atoms
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.series import Series
from vcapp.errors import InputError

_SUMMED_CELLS = 2048
_CELL_RULE = leggauss(6)
_TAIL_RULE = leggauss(96)


class ErlangMixture(WithDensity, WithMass):
    """``atom_values[i]`` with probability ``atom_weights[i]``, and otherwise ``shift + body``.

    If ``integer``, that sum is rounded to the nearest whole number, halves upward, and every
    method describes the rounded value.

    ``pmf`` is the probability of exactly x. ``pdf`` is that probability where there is one, and
    the density elsewhere, so that ``logpdf(values).sum()`` is always the log-likelihood.
    """

    body: HyperErlang
    atom_values: Floats
    atom_weights: Floats
    shift: float
    _body_weight: float

    def __init__(
        self,
        body: HyperErlang,
        atom_values: ArrayLike = (),
        atom_weights: ArrayLike = (),
        shift: float = 0.0,
        integer: bool = False,
    ) -> None:
        if not isinstance(body, HyperErlang):
            raise InputError(f"body must be a HyperErlang, not {body!r}")
        if not isinstance(integer, bool | np.bool_):
            raise InputError(f"integer must be True or False, not {integer!r}")
        values = finite_array(atom_values, "atom_values", ndim=1)
        weights = nonnegative(atom_weights, "atom_weights")
        same_length(atom_values=values, atom_weights=weights)
        values, weights = merged_atoms(values[weights > 0], weights[weights > 0])
        if weights.sum() >= 1:
            raise InputError(
                f"atom_weights sum to {weights.sum():.6g}, which leaves nothing for the body: "
                "lower them, or use Discrete"
            )
        if integer and not all_whole(values):
            raise InputError(f"with integer=True, atom_values must be whole, not {values}")
        self._set(
            body=body,
            atom_values=values,
            atom_weights=weights,
            shift=float(finite_array(shift, "shift", ndim=0)),
            integer=bool(integer),
            _body_weight=float(1 - weights.sum()),
        )

    @property
    def states(self) -> int:
        """The number of the body's phases. An atom has none."""
        return self.body.states

    def mean(self) -> float:
        """The expected value."""
        return float(self._series.weights @ self._series.means)

    def var(self) -> float:
        """The variance."""
        mean, (means, variances) = self.mean(), self._branch_moments
        body = self.body.weights @ (variances + (self._lowest - mean + means) ** 2)
        return float(self._body_weight * body + self.atom_weights @ (self.atom_values - mean) ** 2)

    def support(self) -> tuple[float, float]:
        """The lowest and the highest possible value."""
        return float(self.atom_values.min(initial=self._lowest)), np.inf

    def atoms(self) -> tuple[Floats, Floats]:
        """The point masses that are kept exact: their values, in order, and their weights."""
        return self.atom_values, self.atom_weights

    def series(self) -> Series:
        """One series for each branch and each atom, in order of their means."""
        return self._series

    def logpmf(self, x: ArrayLike) -> Any:
        """The log of P(X = x)."""
        logs = self._log_likelihood(x)
        if self.integer:
            return logs
        return np.where(np.isin(x, self.atom_values) | np.isnan(logs), logs, -np.inf)[()]

    @property
    def _lowest(self) -> float:
        """The lowest value of the body."""
        if not self.integer:
            return self.shift
        whole = np.floor(self.shift)
        return float(whole + (self.shift - whole >= 0.5))

    @cached_property
    def _cells(self) -> list[tuple[Floats, Floats]]:
        """For each branch, nodes and weights for expectations of the value above the lowest."""
        offset = self.shift - self._lowest
        branches = zip(self.body.shapes.astype(float), self.body.rates, strict=True)
        with np.errstate(divide="ignore", over="ignore"):
            return [_rounded_rule(shape, rate, offset) for shape, rate in branches]

    @cached_property
    def _branch_moments(self) -> tuple[Floats, Floats]:
        """Each branch's mean above the lowest value, and its variance."""
        if not self.integer:
            means = self.body.shapes / self.body.rates
            return means, means / self.body.rates
        means = np.array([weights @ nodes for nodes, weights in self._cells])
        pairs = zip(self._cells, means, strict=True)
        return means, np.array([weights @ (nodes - mean) ** 2 for (nodes, weights), mean in pairs])

    @cached_property
    def _series(self) -> Series:
        body, none = self.body, np.zeros(len(self.atom_values), dtype=np.int64)
        return branch_series(
            weights=np.r_[self._body_weight * body.weights, self.atom_weights],
            means=np.r_[self._lowest + self._branch_moments[0], self.atom_values],
            constants=np.r_[np.full(len(body.weights), self.shift), self.atom_values],
            shapes=np.r_[body.shapes, none],
            rates=np.r_[body.rates, none],
            rounded=self.integer,
        )

    def _moment(self, order: int) -> float:
        if self.integer:
            body = self.body.weights @ [w @ (self._lowest + x) ** order for x, w in self._cells]
        else:
            body = shifted_moment([self.body.moment(k) for k in range(order + 1)], self.shift)
        return float(self._body_weight * body + self.atom_weights @ self.atom_values**order)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        tail = self.body.sf if upper else self.body.cdf
        if self.integer:
            cells, index = np.unique(np.floor(x), return_inverse=True)
            body = tail(cells - self.shift + 0.5)[index]
        else:
            body = tail(x - self.shift)
        return self._body_weight * body + atom_tail(x, self.atom_values, self.atom_weights, upper)

    def _log_density(self, x: Floats) -> Floats:
        atoms = np.log(atom_mass(x, self.atom_values, self.atom_weights))
        if not self.integer:
            body = np.log(self._body_weight) + self.body.logpdf(x - self.shift)
            return np.where(atoms > -np.inf, atoms, body)
        centres, index = np.unique(x - self.shift, return_inverse=True)
        branches = zip(self.body.weights, self.body.shapes * 1.0, self.body.rates, strict=True)
        terms = [np.log(weight) + _log_cell(centres, *branch) for weight, *branch in branches]
        body = np.log(self._body_weight) + _erlang.log_sum(np.array(terms))
        return np.logaddexp(atoms, body[index])

    def _describe(self) -> str:
        parts = [counted(len(self.body.weights), "branch", "branches")]
        if len(self.atom_values):
            parts.append(counted(len(self.atom_values), "atom"))
        if self.integer:
            parts.append("whole numbers")
        if self.shift and self._lowest:
            parts.append(f"from {self.support()[0]:.6g}")
        return ", ".join(parts)

    def _table(self) -> Mapping[str, Any]:
        series = self._series
        shapes, rates = np.full((2, len(series)), "atom", dtype=object)
        staged = np.diff(series.starts) > 0
        shapes[staged], rates[staged], rates[~staged] = series.shapes, series.rates, ""
        return {"weight": series.weights, "mean": series.means, "shape": shapes, "rate": rates}


def _log_cell(centres: Floats, shape: Any, rate: Any) -> Floats:
    """The log probability that an Erlang variable is within 1/2 of each centre."""
    left, right = np.maximum(centres - 0.5, 0.0), np.maximum(centres + 0.5, 0.0)
    inner, outer = np.empty((2, len(centres)))
    high = centres * rate > shape
    inner[high], outer[high] = _erlang.tail(np.array([left, right])[:, high], shape, rate, True)
    outer[~high], inner[~high] = _erlang.tail(np.array([left, right])[:, ~high], shape, rate, False)
    mass = np.maximum(inner - outer, 0.0)
    result = np.log(mass)
    # Where the difference cancels or underflows, the density is integrated instead.
    poor = (mass < np.maximum(1e-4 * inner, 1e-290)) & (right > 0)
    if poor.any():
        nodes, weights = (column[:, None] for column in _CELL_RULE)
        half = np.where(left > 0, 0.5, right / 2)[poor]
        logs = _erlang.log_density(right[poor] - half + half * nodes, shape, rate)
        result[poor] = _erlang.log_sum(logs + np.log(half * weights))
    return result


def _rounded_rule(shape: Any, rate: Any, offset: float) -> tuple[Floats, Floats]:
    """Nodes and weights for expectations of ``offset`` plus an Erlang variable, rounded."""
    first = max(np.floor((shape - 9 * np.sqrt(shape)) / rate) - 1, 0.0)
    last = np.ceil((shape + 9 * np.sqrt(shape) + 60) / rate) + 1
    # A branch that starts far from 0 and is wide has no corner to sum through.
    summed = 0 if first > 0 and last - first > 256 else min(last - first + 1, _SUMMED_CELLS)
    nodes, widths = first + np.arange(summed), np.ones(int(summed))
    if first + summed <= last:
        start = first + summed - 0.5
        half = (last - start) / 2
        nodes = np.r_[nodes, start + half * (1 + _TAIL_RULE[0])]
        widths = np.r_[widths, half * _TAIL_RULE[1]]
    weights = widths * np.exp(_log_cell(nodes - offset, shape, rate))
    return nodes, weights / weights.sum()
