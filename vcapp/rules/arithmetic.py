"""Rules that compare or add the numbers of an event."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcapp.distributions.base import flag
from vcapp.errors import InputError
from vcapp.rules.base import ROUNDING, Rule, amount, several


@dataclass(frozen=True, repr=False)
class Order(Rule):
    """The rule that one variable is at most another.

    Parameters
    ----------
    smaller : str
        The name of the smaller variable.
    larger : str
        The name of the larger variable.
    strict : bool, default False
        Whether equal values break the rule.

    Examples
    --------
    >>> from vcapp.rules import Order
    >>> print(Order("cached", "input"))
    cached <= input
    """

    smaller: str
    larger: str
    strict: bool = False

    def __post_init__(self) -> None:
        self._store(strict=flag(self.strict, "strict"))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.smaller, self.larger

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        smaller, larger = map(self._numbers, columns)
        return smaller >= larger if self.strict else smaller > larger

    def __str__(self) -> str:
        return f"{self.smaller} {'<' if self.strict else '<='} {self.larger}"


@dataclass(frozen=True, repr=False)
class SumLimit(Rule):
    """The rule that the sum of some variables does not exceed a limit.

    Parameters
    ----------
    parts : list of str
        The variables that are added, at least two.
    limit : float or str
        A number, or the name of another variable.

    Examples
    --------
    >>> from vcapp.rules import SumLimit
    >>> print(SumLimit(["input", "output"], 4096))
    input + output <= 4096
    """

    parts: Sequence[str]
    limit: float | str

    def __post_init__(self) -> None:
        self._store(parts=_names(self.parts, 2), limit=_name_or_number(self.limit, "limit"))

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.parts, self.limit) if isinstance(self.limit, str) else tuple(self.parts)

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        numbers = [*map(self._numbers, columns)]
        limit: Any = numbers.pop() if isinstance(self.limit, str) else self.limit
        return np.asarray(sum(numbers) - limit > ROUNDING * (sum(map(abs, numbers)) + abs(limit)))

    def __str__(self) -> str:
        return f"{' + '.join(self.parts)} <= {self.limit}"


@dataclass(frozen=True, repr=False)
class Sum(Rule):
    """The rule that a variable, or a fixed number, is the sum of some variables.

    Parameters
    ----------
    total : str or float
        The name of the variable that holds the sum, or the fixed sum.
    parts : list of str
        The variables that are added.
    offset : float, default 0
        A constant that is added to the parts, such as the size of a header.
    tolerance : float, default 0
        The difference that is allowed beyond floating-point error, for columns that were
        rounded separately.

    Examples
    --------
    >>> from vcapp.rules import Sum
    >>> print(Sum("total", ["input", "output"]))
    total = input + output
    """

    total: str | float
    parts: Sequence[str]
    offset: float = 0
    tolerance: float = 0

    def __post_init__(self) -> None:
        self._store(
            total=_name_or_number(self.total, "total"),
            parts=_names(self.parts, 1 if isinstance(self.total, str) else 2),
            offset=amount(self.offset, "offset"),
            tolerance=amount(self.tolerance, "tolerance"),
        )
        if self.tolerance < 0:
            raise InputError(f"tolerance must not be negative, not {self.tolerance}")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.total, *self.parts) if isinstance(self.total, str) else tuple(self.parts)

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        numbers = [*map(self._numbers, columns)]
        total: Any = numbers.pop(0) if isinstance(self.total, str) else self.total
        slack = self.tolerance + ROUNDING * (sum(map(abs, numbers)) + abs(total))
        return np.asarray(abs(sum(numbers) + self.offset - total) > slack)

    def _scaled(self, variable: str, factor: float) -> Rule | None:
        return None if variable == self.total else self

    def __str__(self) -> str:
        parts = " + ".join(self.parts)
        if self.offset:
            parts += f" {'+' if self.offset > 0 else '-'} {abs(self.offset)}"
        sides = (self.total, parts) if isinstance(self.total, str) else (parts, self.total)
        return "{} = {}".format(*sides) + (f", within {self.tolerance}" if self.tolerance else "")


@dataclass(frozen=True, repr=False)
class OneHot(Rule):
    """The rule that exactly one of some variables is 1, and the others are 0.

    Parameters
    ----------
    columns : list of str
        The names of the variables, at least two.

    Examples
    --------
    >>> from vcapp.rules import OneHot
    >>> OneHot(["get", "put"]).holds({"get": [1, 1], "put": [0, 1]}).tolist()
    [True, False]
    """

    columns: Sequence[str]

    def __post_init__(self) -> None:
        self._store(columns=_names(self.columns, 2))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.columns)

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        values = np.array([*map(self._numbers, columns)])
        kept = ((values == 1).sum(axis=0) == 1) & ((values != 0).sum(axis=0) == 1)
        return ~kept & ~np.isnan(values).any(axis=0)

    def _scaled(self, variable: str, factor: float) -> None:
        return None

    def __str__(self) -> str:
        return f"exactly one of {', '.join(self.columns)} is 1"


def _names(given: Sequence[str], least: int) -> tuple[str, ...]:
    if len(names := several(given)) < least:
        raise InputError(f"this rule needs a list of at least {least} variables, not {given!r}")
    return names


def _name_or_number(given: str | float, name: str) -> str | float:
    return given if isinstance(given, str) else amount(given, name)
