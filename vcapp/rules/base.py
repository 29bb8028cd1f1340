"""What every rule offers, and the checks and words that the kinds of rule share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.rules._kernels import number_words

#: A value that a rule names: a label, a number, or None for a missing value.
Value: TypeAlias = str | int | float | None

#: The relative error that arithmetic on floats is forgiven.
ROUNDING = 1e-12

_LISTED = 6


class Rule(ABC):
    """The base class of statements that are true of every event.

    ``str(rule)`` gives a rule in words. Rules are immutable, and equal if they say the same.

    Examples
    --------
    >>> from vcapp.rules import Order
    >>> Order("a", "b").holds({"a": [1, 5], "b": [2, 4]}).tolist()
    [True, False]
    """

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The variables that the rule is about."""

    def holds(self, columns: Mapping[str, Any]) -> np.ndarray:
        """Whether each row keeps the rule.

        A row with a missing value in one of the rule's variables keeps it, unless the rule is
        about missing values.

        Parameters
        ----------
        columns : dict of arrays, DataFrame or Dataset
            The rows to check. They must have the rule's variables.

        Returns
        -------
        numpy.ndarray of bool
            True for each row that keeps the rule.
        """
        if absent := [name for name in self.variables if name not in columns]:
            raise InputError(f"the rule '{self}' needs the variable {absent[0]!r}, which is absent")
        return ~self._breaks(*(np.asarray(columns[name]) for name in self.variables))

    @abstractmethod
    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        """The rows that break the rule, given the columns of `variables`."""

    def _scaled(self, variable: str, factor: float) -> "Rule | None":
        """The rule once one of its variables is multiplied, or None if it has no such form."""
        return self

    def _named(self) -> dict[str, Sequence[Value]]:
        """The single values that the rule tells from all others, for each variable."""
        return {}

    def _store(self, **fields: Any) -> None:
        """Replace the arguments of a frozen dataclass with their checked forms."""
        self.__dict__.update(fields)
        names = self.variables
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"a rule names its variables by text, not by {name!r}")
        if len(set(names)) < len(names):
            raise InputError(f"a rule must name each variable once, not {', '.join(names)}")

    def _numbers(self, values: np.ndarray) -> Floats:
        if values.dtype.kind == "O":
            values = np.where(pd.isna(values), np.nan, values)
        try:
            return values.astype(np.float64, copy=False)
        except (TypeError, ValueError):
            raise InputError(f"the rule '{self}' needs numbers, but is given text") from None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


def plain(value: Any) -> Value:
    """A label or a number in the one form that rules keep. NaN is None, and True is 1."""
    if isinstance(value, str):
        return str(value)
    if value is None or value is pd.NA or (isinstance(value, Real) and value != value):
        return None
    if isinstance(value, int | np.integer | np.bool_) and abs(int(value)) < 2**63:
        return int(value)
    if not isinstance(value, float | np.floating) or not isfinite(value):
        raise InputError(f"a rule's value must be text or a finite number, not {value!r:.40}")
    number = float(value)
    return int(number) if abs(number) < 2**53 and number.is_integer() else number


def amount(value: Any, name: str) -> float:
    """A number in the form of `plain`."""
    checked = plain(value)
    if checked is None or isinstance(checked, str):
        raise InputError(f"{name} must be a number, not {value!r}")
    return checked


def several(given: Any) -> tuple[Any, ...]:
    """A collection's items, or else the one thing given."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def in_order(value: Value) -> tuple[bool, bool, Any]:
    """The key that sorts numbers before labels, and those before a missing value."""
    return value is None, isinstance(value, str), 0 if value is None else value


def value_set(given: Any, name: str, missing: bool = False) -> tuple[Value, ...]:
    """At least one value, each once and in order."""
    values = set(map(plain, several(given)))
    if not values or (None in values and not missing):
        raise InputError(f"{name} must hold at least one value, and no missing one")
    return tuple(sorted(values, key=in_order))


def places(values: np.ndarray, among: Sequence[Value]) -> np.ndarray:
    """Each value's place in a list, or -1. None in the list stands for any missing value."""
    codes, distinct = factorized(values)
    place = {value: at for at, value in enumerate(among)}
    found = [place.get(value, -1) for value in (*distinct, None)]
    return np.array(found, dtype=np.intp)[codes]


def factorized(values: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """A code for each value, -1 if it is missing, and the value of each code."""
    if values.dtype.kind != "O" or not values.size:
        codes, distinct = pd.factorize(values.ravel())
        return codes.reshape(values.shape), distinct.tolist()
    numbers, objects = by_address(values.ravel())
    codes, distinct = pd.factorize(objects)
    return codes[numbers].reshape(values.shape), distinct.tolist()


def by_address(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column of objects, not empty, as places in a list that may have repeats, and that list.

    A column of labels refers to a few objects, whose addresses are far quicker to hash. This is the
    compiled form for a sampler's blocks. Readers load no numba, and use `trace.dataset.factorize`.
    """
    labels = np.ascontiguousarray(labels)
    numbers, rows = np.empty(len(labels), np.intp), np.empty(len(labels), np.uintp)
    count = number_words(np.frombuffer(labels.data, np.intp), numbers, rows)
    return numbers, labels[rows[:count]]


def times(value: Value, factor: float) -> Value:
    """A number multiplied. Anything else stays."""
    return value if value is None or isinstance(value, str) else plain(value * float(factor))


def shown(value: Value) -> str:
    """A value as a statement has it."""
    return "missing" if value is None else repr(value)


def listed(values: Sequence[Value]) -> str:
    """A few alternatives in words."""
    words = [shown(value) for value in values[:_LISTED]]
    if len(values) > _LISTED:
        words[-1] = f"{len(values) - _LISTED + 1:,} others"
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
