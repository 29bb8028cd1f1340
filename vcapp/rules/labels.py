"""Rules that say which values go with which labels. A code, such as a status, is a label too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vcapp._checks import one_of
from vcapp.errors import InputError
from vcapp.rules.base import (
    Rule,
    Value,
    in_order,
    listed,
    places,
    plain,
    several,
    shown,
    times,
    value_set,
)

Pairs = tuple[tuple[Value, Value], ...]


@dataclass(frozen=True, repr=False)
class Follows(Rule):
    """The rule that one variable is determined by another, as a country is by a city.

    Parameters
    ----------
    variable : str
        The variable that is determined.
    source : str
        The variable that determines it.
    table : dict
        The value of ``variable`` for each value of ``source``. It is stored as sorted pairs.
        The rule says nothing about a value that the table lacks.

    Examples
    --------
    >>> from vcapp.rules import Follows
    >>> print(Follows("country", "city", {"Lyon": "FR", "Paris": "FR", "Rome": "IT"}))
    country follows from city
    """

    variable: str
    source: str
    table: Any

    def __post_init__(self) -> None:
        self._store(table=_pairs(self.table, "table"))
        if len(dict(self.table)) < len(self.table):
            raise InputError(f"the table must give one value for each value of {self.source!r}")

    @property
    def variables(self) -> tuple[str, ...]:
        return self.variable, self.source

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        keys, results = zip(*self.table, strict=True)
        distinct = list(dict.fromkeys(results))
        key, found = places(columns[1], keys), places(columns[0], (*distinct, None))
        wanted = places(np.array(results, dtype=object), distinct)
        return (key >= 0) & (found != len(distinct)) & (found != wanted[key])

    def _named(self) -> dict[str, Sequence[Value]]:
        return dict(zip((self.source, self.variable), zip(*self.table, strict=True), strict=True))

    def _scaled(self, variable: str, factor: float) -> Rule:
        return replace(self, table=_scaled_pairs(self.table, variable == self.source, factor))

    def __str__(self) -> str:
        return f"{self.variable} follows from {self.source}"


@dataclass(frozen=True, repr=False)
class When(Rule):
    """The rule that for certain labels, a variable always, never or only then has a value.

    Parameters
    ----------
    source : str
        The variable that has the labels.
    labels : value or list of values
        The labels for which the rule applies. None stands for a missing value.
    variable : str
        The variable that the rule restricts.
    value : str, number or None
        The value in question. None stands for a missing value.
    how : {"always", "never", "only"}, default "always"
        Whether the variable always has the value with these labels, never has it with them, or
        has it with no other label.

    Examples
    --------
    >>> from vcapp.rules import When
    >>> print(When("status", 304, "size", 0))
    size is 0 where status is 304
    >>> print(When("method", ["POST", "PUT"], "body", None, "never"))
    body is never missing where method is 'POST' or 'PUT'
    """

    source: str
    labels: Any
    variable: str
    value: Any
    how: str = "always"

    def __post_init__(self) -> None:
        one_of(self.how, "how", ("always", "never", "only"))
        self._store(labels=value_set(self.labels, "labels", missing=True), value=plain(self.value))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.variable, self.source

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        has, chosen = places(columns[0], [self.value]) == 0, places(columns[1], self.labels) >= 0
        if self.how == "never":
            return chosen & has
        if self.how == "only":
            return has & ~chosen & ~pd.isna(columns[1])
        return chosen & ~has & ~pd.isna(columns[0])

    def _named(self) -> dict[str, Sequence[Value]]:
        return {self.variable: [self.value], self.source: self.labels}

    def _scaled(self, variable: str, factor: float) -> Rule:
        if variable == self.source:
            return replace(self, labels=[times(label, factor) for label in self.labels])
        return replace(self, value=times(self.value, factor))

    def __str__(self) -> str:
        never, only = "never " * (self.how == "never"), "only " * (self.how == "only")
        return (
            f"{self.variable} is {never}{shown(self.value)} "
            f"{only}where {self.source} is {listed(self.labels)}"
        )


@dataclass(frozen=True, repr=False)
class Never(Rule):
    """The rule that certain pairs of labels never occur in the same event.

    Parameters
    ----------
    first : str
        The name of the first variable.
    second : str
        The name of the second variable.
    pairs : list of tuple
        The forbidden pairs of their labels.

    Examples
    --------
    >>> from vcapp.rules import Never
    >>> print(Never("system", "browser", [("Linux", "Safari")]))
    (system, browser) is never ('Linux', 'Safari')
    """

    first: str
    second: str
    pairs: Any

    def __post_init__(self) -> None:
        self._store(pairs=_pairs(self.pairs, "pairs"))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.first, self.second

    def _breaks(self, *columns: np.ndarray) -> np.ndarray:
        found, banned = np.int64(0), np.int64(0)
        for values, side in zip(columns, zip(*self.pairs, strict=True), strict=True):
            labels = list(dict.fromkeys(side))
            found = found * (len(labels) + 1) + places(values, labels) + 1
            banned = banned * (len(labels) + 1) + places(np.array(side, dtype=object), labels) + 1
        return np.isin(found, banned)

    def _named(self) -> dict[str, Sequence[Value]]:
        return dict(zip(self.variables, zip(*self.pairs, strict=True), strict=True))

    def _scaled(self, variable: str, factor: float) -> Rule:
        return replace(self, pairs=_scaled_pairs(self.pairs, variable == self.first, factor))

    def __str__(self) -> str:
        words = [f"({shown(first)}, {shown(second)})" for first, second in self.pairs[:2]]
        if len(self.pairs) > 2:
            words[1] = f"{len(self.pairs) - 1:,} other pairs"
        return f"({self.first}, {self.second}) is never {' or '.join(words)}"


def _pairs(given: Any, name: str) -> Pairs:
    items = given.items() if isinstance(given, Mapping | pd.Series) else several(given)
    pairs: set[Any] = {tuple(map(plain, several(item))) for item in items}
    if not pairs or any(len(pair) != 2 or None in pair for pair in pairs):
        raise InputError(f"{name} must hold pairs of values, none missing, not {given!r:.60}")
    return tuple(sorted(pairs, key=lambda pair: tuple(map(in_order, pair))))


def _scaled_pairs(pairs: Pairs, first: bool, factor: float) -> Pairs:
    return tuple((times(a, factor), b) if first else (a, times(b, factor)) for a, b in pairs)
