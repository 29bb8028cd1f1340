"""Rules about the values of one variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf, log10, nextafter
from typing import Any

import numpy as np
import pandas as pd

from vcapp.distributions.base import flag
from vcapp.errors import InputError
from vcapp.rules.base import (
    ROUNDING,
    Rule,
    Value,
    amount,
    listed,
    places,
    plain,
    several,
    times,
    value_set,
)


@dataclass(frozen=True, repr=False)
class ValueRule(Rule):
    """A rule about one variable."""

    variable: str

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)


@dataclass(frozen=True, repr=False)
class Bounds(ValueRule):
    """The rule that a variable stays within a range, both ends included.

    Parameters
    ----------
    variable : str
        The name of the variable.
    low : float, optional
        The smallest value. By default there is no lower bound.
    high : float, optional
        The largest value. By default there is no upper bound.

    Examples
    --------
    >>> from vcapp.rules import Bounds
    >>> print(Bounds("load", 0, 100))
    0 <= load <= 100
    """

    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        low = None if self.low in (None, -inf) else amount(self.low, "low")
        high = None if self.high in (None, inf) else amount(self.high, "high")
        self._store(low=low, high=high)
        if (low is None and high is None) or self.limits[0] > self.limits[1]:
            raise InputError(
                f"the bounds of {self.variable!r} need a low, a high, or both in order, "
                f"not {low} and {high}"
            )

    @property
    def limits(self) -> tuple[float, float]:
        """Both bounds, with infinity for an absent one."""
        return -inf if self.low is None else self.low, inf if self.high is None else self.high

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        values, (low, high) = self._numbers(columns[0]), self.limits
        return (values < low) | (values > high)

    def _scaled(self, variable: str, factor: float) -> Rule:
        return Bounds(variable, *(limit * factor for limit in self.limits))

    def __str__(self) -> str:
        (low, above), (high, below) = _end(self.limits[0], -inf), _end(self.limits[1], inf)
        if self.high is None:
            return f"{self.variable} >{above} {low}"
        return ("" if self.low is None else f"{low} <{above} ") + f"{self.variable} <{below} {high}"


def _end(limit: float, outward: float) -> tuple[str, str]:
    """A bound and "=", or for the float next to a round number, that number and nothing."""
    beyond = nextafter(limit, outward)
    if abs(limit) < 2**53 and len(repr(beyond)) < min(len(repr(float(limit))) - 1, 12):
        return repr(plain(beyond)), ""
    return repr(limit), "="


@dataclass(frozen=True, repr=False)
class MultipleOf(ValueRule):
    """The rule that a variable is a whole multiple of a step.

    Parameters
    ----------
    variable : str
        The name of the variable.
    step : float
        The step, such as 1 for whole numbers or 0.01 for two decimals.

    Examples
    --------
    >>> from vcapp.rules import MultipleOf
    >>> print(MultipleOf("price", 0.01))
    price has 2 decimals
    """

    step: float

    def __post_init__(self) -> None:
        self._store(step=amount(self.step, "step"))
        if not 1e-15 <= self.step <= 1e15:
            raise InputError(f"step must be between 1e-15 and 1e15, not {self.step}")

    @property
    def fraction(self) -> Fraction:
        """The step as the ratio of whole numbers that it stands for."""
        simple = Fraction(self.step).limit_denominator(100_000)
        return simple if float(simple) == self.step else Fraction(f"{self.step:.15g}")

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        steps = self._numbers(columns[0]) / self.step
        return np.abs(steps - np.rint(steps)) > 1e-9 + 1e-14 * np.abs(steps)

    def _scaled(self, variable: str, factor: float) -> Rule:
        step = self.step * factor
        short = float(f"{step:.12g}")
        return MultipleOf(variable, short if abs(short - step) < ROUNDING * step / 1e3 else step)

    def __str__(self) -> str:
        decimals = round(-log10(self.step))
        if self.step == 1:
            return f"{self.variable} is a whole number"
        if decimals > 0 and self.step == float(f"1e-{decimals}"):
            return f"{self.variable} has {decimals} decimal{'s' * (decimals > 1)}"
        return f"{self.variable} is a multiple of {self.step:.12g}"


class SetRule(ValueRule):
    """A rule that keeps a variable within a set."""

    @property
    def allowed(self) -> tuple[Value, ...]:
        """The values that the variable may take."""
        raise NotImplementedError

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        return places(columns[0], (*self.allowed, None)) < 0

    def _named(self) -> dict[str, Sequence[Value]]:
        return {self.variable: self.allowed}


@dataclass(frozen=True, repr=False)
class OneOf(SetRule):
    """The rule that a variable takes only certain values, as a status or a port does.

    Parameters
    ----------
    variable : str
        The name of the variable.
    values : list
        The values that are allowed.

    Examples
    --------
    >>> from vcapp.rules import OneOf
    >>> print(OneOf("status", [200, 404, 304]))
    status is 200, 304 or 404
    """

    values: Sequence[Any]

    def __post_init__(self) -> None:
        self._store(values=value_set(self.values, "values"))

    @property
    def allowed(self) -> tuple[Value, ...]:
        return tuple(self.values)

    def _scaled(self, variable: str, factor: float) -> Rule:
        return replace(self, values=[times(value, factor) for value in self.values])

    def __str__(self) -> str:
        return f"{self.variable} is {listed(self.values)}"


@dataclass(frozen=True, repr=False)
class Boolean(SetRule):
    """The rule that a variable is true or false.

    Samples have it as bool, or as floats if it can be missing.

    Parameters
    ----------
    variable : str
        The name of the variable.

    Examples
    --------
    >>> from vcapp.rules import Boolean
    >>> print(Boolean("cached"))
    cached is true or false
    """

    def __post_init__(self) -> None:
        self._store()

    @property
    def allowed(self) -> tuple[Value, ...]:
        return 0, 1

    def _scaled(self, variable: str, factor: float) -> Rule:
        return OneOf(variable, [0, factor])

    def __str__(self) -> str:
        return f"{self.variable} is true or false"


@dataclass(frozen=True, repr=False)
class Category(SetRule):
    """The rule that a variable is a pandas categorical. Samples have it as one too.

    Parameters
    ----------
    variable : str
        The name of the variable.
    categories : list
        The categories, in their order.
    ordered : bool, default False
        Whether the categorical is ordered.

    Examples
    --------
    >>> from vcapp.rules import Category
    >>> Category("tier", ["free", "paid"]).holds({"tier": ["paid", "trial"]}).tolist()
    [True, False]
    """

    categories: Sequence[Any]
    ordered: bool = False

    def __post_init__(self) -> None:
        given = several(self.categories)
        if len(value_set(given, "categories")) < len(given):
            raise InputError(f"the categories of {self.variable!r} must be distinct")
        # Their types are kept, since 1, 1.0 and True make different dtypes.
        kept = tuple(value.item() if isinstance(value, np.generic) else value for value in given)
        self._store(categories=kept, ordered=flag(self.ordered, "ordered"))

    @property
    def allowed(self) -> tuple[Value, ...]:
        return tuple(map(plain, self.categories))

    @property
    def dtype(self) -> pd.CategoricalDtype:
        """The variable's type in a sample."""
        return pd.CategoricalDtype(list(self.categories), self.ordered)

    def _scaled(self, variable: str, factor: float) -> Rule:
        return replace(self, categories=[times(value, factor) for value in self.allowed])

    def __str__(self) -> str:
        kind = "an ordered category" if self.ordered else "a category"
        return f"{self.variable} is {kind}: {listed(self.allowed)}"
