"""A phase-type distribution with what real columns need: exact atoms, an offset, whole numbers.

The rounded value floor(shift + X + 1/2) is j when X lies in a cell of width 1, so its tails are
those of X at the cells' borders.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, number
from vcapp._display.wording import counted
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution, WithAtoms, flag, nonnegative, same_length
from vcapp.distributions.discrete import tabulated
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.atoms import all_whole, atom_mass, atom_tail, merged_atoms
from vcapp.distributions.numerics.moments import nearest_whole, rounded_moments, shifted_moment
from vcapp.distributions.numerics.paths import with_atoms
from vcapp.distributions.numerics.series import Series
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError


class PhaseTypeMixture(WithAtoms):
    """A phase-type distribution with atoms, a shift and rounding.

    The value is ``atom_values[i]`` with probability ``atom_weights[i]``, and otherwise
    ``shift + body``. If ``integer``, that sum is rounded to the nearest whole number, halves
    upward, and every method describes the rounded value.

    ``pmf`` is the probability of exactly x. ``pdf`` is that probability where there is one, and
    the density elsewhere, so that ``logpdf(values).sum()`` is always the log-likelihood.

    Parameters
    ----------
    body : PhaseType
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
    >>> from vcapp.distributions import PhaseType, PhaseTypeMixture
    >>> waits = PhaseTypeMixture(PhaseType([1], [[-1]]), [0], [0.25])
    >>> waits.mean(), float(waits.pmf(0))
    (0.75, 0.25)
    """

    _BODY: ClassVar[type] = PhaseType

    body: PhaseType
    atom_values: Floats
    atom_weights: Floats
    shift: float
    _body_weight: float

    def __init__(
        self,
        body: PhaseType,
        atom_values: ArrayLike = (),
        atom_weights: ArrayLike = (),
        shift: float = 0.0,
        integer: bool = False,
    ) -> None:
        if not isinstance(body, self._BODY):
            raise InputError(f"body must be a {self._BODY.__name__}, not {body!r}")
        integer = flag(integer, "integer")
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
            shift=number(shift, "shift"),
            integer=integer,
            _body_weight=float(1 - weights.sum()),
        )

    @property
    def states(self) -> int:
        """The number of the body's phases. An atom has none."""
        return self.body.states

    def mean(self) -> float:
        """The expected value."""
        body = self._lowest + self._above[0]
        return float(self._body_weight * body + self.atom_weights @ self.atom_values)

    def var(self) -> float:
        """The variance."""
        mean, (above, variance) = self.mean(), self._above
        body = variance + (self._lowest - mean + above) ** 2
        return float(self._body_weight * body + self.atom_weights @ (self.atom_values - mean) ** 2)

    def support(self) -> tuple[float, float]:
        """The lowest and the highest possible value."""
        return float(self.atom_values.min(initial=self._lowest)), np.inf

    def atoms(self) -> tuple[Floats, Floats]:
        """The point masses that are kept exact: their values, in order, and their weights."""
        return self.atom_values, self.atom_weights

    def series(self) -> Series:
        """One series for each of the body's and each atom, in order of their means."""
        return self._series

    @property
    def _lowest(self) -> float:
        """The lowest value of the body."""
        return float(nearest_whole(self.shift)) if self.integer else self.shift

    @cached_property
    def _above(self) -> tuple[float, float]:
        """The mean of the body's value above its lowest, and its variance."""
        if not self.integer:
            return self.body.mean(), self.body.var()
        _, first, second = self._rounded_moments(2)
        return first, max(second - first**2, 0.0)

    def _rounded_moments(self, order: int) -> list[float]:
        """The moments 0 to ``order`` of the body's rounded value above its lowest."""
        return rounded_moments(*self.body.chain(), self.shift - self._lowest, order)

    @cached_property
    def _series(self) -> Series:
        return with_atoms(self.body.series(), self.shift, self.integer, *self.atoms())

    def _moment(self, order: int) -> float:
        if self.integer:
            above = self._rounded_moments(order)
        else:
            above = [self.body.moment(k) for k in range(order + 1)]
        body = shifted_moment(above, self._lowest)
        return float(self._body_weight * body + self.atom_weights @ self.atom_values**order)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        tail = self.body.sf if upper else self.body.cdf
        if self.integer:
            cells, index = np.unique(np.floor(x), return_inverse=True)
            body = tail(cells - self.shift + 0.5)[index]
        else:
            body = tail(x - self.shift)
        return self._body_weight * body + atom_tail(x, self.atom_values, self.atom_weights, upper)

    def _rough_cdf(self, x: Floats) -> tuple[Floats, float]:
        body, error = self.body._rough_cdf((np.floor(x) + 0.5 if self.integer else x) - self.shift)
        atoms = atom_tail(x, self.atom_values, self.atom_weights, upper=False)
        return self._body_weight * body + atoms, self._body_weight * error

    def _log_density(self, x: Floats) -> Floats:
        atoms = np.log(atom_mass(x, self.atom_values, self.atom_weights))
        if not self.integer:
            body = np.log(self._body_weight) + self.body.logpdf(x - self.shift)
            return np.where(atoms > -np.inf, atoms, body)
        centres, index = np.unique(x - self.shift, return_inverse=True)
        return np.logaddexp(atoms, np.log(self._body_weight) + self._log_cells(centres)[index])

    def _log_cells(self, centres: Floats) -> Floats:
        """The log probability that the body is within 1/2 of each centre."""
        borders = np.array([centres - 0.5, centres + 0.5])
        below, above = self.body.cdf(borders), self.body.sf(borders)
        mass = np.where(below[1] < 0.5, below[1] - below[0], above[0] - above[1])
        # Where the difference cancels or underflows, the density at the centre is closer.
        poor = mass < np.maximum(1e-7 * np.minimum(below[1], above[0]), 1e-290)
        logs = np.log(np.maximum(mass, 0.0))
        logs[poor] = self.body.logpdf(centres[poor])
        return logs

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        if isinstance(self.body, HyperErlang):
            return super()._draw(n, rng)
        values = self.shift + self.body._draw(n, rng)
        which = np.searchsorted(np.cumsum(self.atom_weights), rng.random(n), side="right")
        atomic = which < len(self.atom_values)
        values[atomic] = self.atom_values[which[atomic]]
        return nearest_whole(values) if self.integer else values

    def _scaled(self, factor: float) -> Distribution:
        body: Any = self.body.scaled(factor)
        values, weights, shift = self.atom_values * factor, self.atom_weights, self.shift * factor
        if not self.integer:
            return type(self)(body, values, weights, shift)
        # Neither form may begin below 0, or at it, if this one does not.
        floor = min(self._lowest, 1.0) if self._lowest >= 0 else -np.inf
        for other in (
            type(self)(body, nearest_whole(values), weights, max(shift, floor - 0.5), True),
            type(self)(body, values, weights, max(shift, min(floor, 0.0))),
        ):
            if self._is_scaled(other, factor):
                return other
        return tabulated(self).scaled(factor)

    def _describe_body(self) -> str:
        return counted(self.states, "state")

    def _describe(self) -> str:
        parts = [self._describe_body()]
        if len(self.atom_values):
            parts.append(counted(len(self.atom_values), "atom"))
        if self.integer:
            parts.append("whole numbers")
        if self.shift and self._lowest:
            parts.append(f"from {self.support()[0]:.6g}")
        return ", ".join(parts)

    def _table(self) -> Mapping[str, Any]:
        return self.body._table()
