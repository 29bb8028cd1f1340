"""A variable with few distinct values, which may stand for text."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions.base import counted, probabilities, same_length
from vcapp.distributions.numerics.paths import branch_series
from vcapp.distributions.numerics.series import Series
from vcapp.distributions.phase_type import DiscretePhaseType, check_dense
from vcapp.errors import InputError


class Discrete(DiscretePhaseType):
    """Takes ``values[i]``, any real number, with probability ``weights[i]``.

    It is a discrete phase-type distribution over labelled values: absorption at step i stands for
    the i-th smallest value, and each value is one series. Values are stored in order.

    With ``labels``, the values are the codes 0, 1, ... of the labels. ``rvs`` then gives labels,
    ``pmf`` takes labels or codes, and the other methods work on the codes.

    Examples
    --------
    >>> Discrete([64, 1518], [0.75, 0.25]).mean()
    427.5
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
        """Refused, as the steps of a ``Discrete`` are not its values."""
        raise InputError("a Discrete is a list of values, with no chain of phases to work on")

    def _scaled(self, factor: float) -> "Discrete":
        return Discrete(scaled_values(self.values, factor), self.weights)

    def var(self) -> float:
        """The variance."""
        return float(self.weights @ (self.values - self.mean()) ** 2)

    def atoms(self) -> tuple[Floats, Floats]:
        """All the values that can occur, in order, and their weights."""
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


def all_whole(values: Floats) -> bool:
    """Whether all are whole numbers, and small enough for that to be more than rounding."""
    return bool((values == np.floor(values)).all() and np.abs(values).max(initial=0) <= 2.0**53)


def scaled_values(values: Floats, factor: float) -> Floats:
    """The products, made whole if all of them are but for the rounding of ``factor``."""
    products = values * factor
    whole = np.round(products)
    return whole if np.allclose(products, whole, rtol=1e-15, atol=0) else products


def merged_atoms(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Point masses in order, with equal values joined."""
    distinct, index = np.unique(values, return_inverse=True)
    return distinct + 0.0, np.bincount(index, weights, len(distinct)).astype(float)


def atom_tail(x: Floats, values: Floats, weights: Floats, upper: bool) -> Floats:
    """The weight of the sorted ``values`` above x if ``upper``, else at or below it."""
    sums = np.r_[np.cumsum(weights[::-1])[::-1], 0.0] if upper else np.r_[0.0, np.cumsum(weights)]
    return sums[np.searchsorted(values, x, side="right")]


def atom_mass(x: Floats, values: Floats, weights: Floats) -> Floats:
    """The weight that the sorted ``values`` have at exactly x."""
    index = np.searchsorted(values, x)
    return np.where(np.r_[values, np.nan][index] == x, np.r_[weights, 0.0][index], 0.0)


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
