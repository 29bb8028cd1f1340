"""The rules of a trace that a sample of a regular series keeps: bounds, decimals and orders.

`vcapp.rules` mends an order by swapping values between rows, which would tear a series and move
values out of their season. Here each row is mended alone, by the least change.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from vcapp._typing import Words
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.models.sampler import Drawn, Position, SeekingSampler
from vcapp.rules import Bounds, MultipleOf, Order, Rule
from vcapp.rules.repair.domain import Domain


def can_keep(rule: Rule, marginals: Mapping[str, Distribution]) -> bool:
    """Whether a row of these variables can be made to keep the rule alone."""
    numbers = {n for n, marginal in marginals.items() if marginal.labels is None and n != "gap"}
    return isinstance(rule, Bounds | MultipleOf | Order) and numbers.issuperset(rule.variables)


def checked_rules(rules: Iterable[Rule], marginals: Mapping[str, Distribution]) -> tuple[Rule, ...]:
    """The rules, if all can be kept."""
    for rule in (rules := tuple(rules)):
        if not can_keep(rule, marginals):
            raise InputError(
                f"a series keeps only bounds, multiples and orders of its numbers, not '{rule}': "
                "remove that rule"
            )
    return rules


class KeepingSampler(SeekingSampler):
    """Another sampler's rows, with each value rounded, and lowered if it must be below another."""

    def __init__(self, inner: SeekingSampler, rules: Sequence[Rule]) -> None:
        self._inner, self._orders = inner, [rule for rule in rules if isinstance(rule, Order)]
        self._domains = {
            name: Domain(name, [r for r in rules if r.variables == (name,)], np.dtype(dtype))
            for name, dtype in inner.dtypes.items()
            if any(name in rule.variables for rule in rules)
        }
        self.dtypes = {**inner.dtypes, **{name: d.dtype for name, d in self._domains.items()}}

    @property
    def memory(self) -> int:
        return self._inner.memory

    def start(self, key: Words) -> Position:
        return self._inner.start(key)

    def positions(self, key: Words, events: Sequence[int]) -> list[Position]:
        return self._inner.positions(key, events)

    def values(self, at: Position, n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        columns = self._mended(self._inner.values(at, n, list(self.dtypes)))
        return {name: columns[name] for name in names}

    def draw(self, at: Position, n: int) -> Drawn:
        drawn = self._inner.draw(at, n)
        return drawn._replace(columns=self._mended(drawn.columns)) if n else drawn

    def _mended(self, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        for name, domain in self._domains.items():
            columns[name] = np.require(columns[name], domain.dtype, ["C", "W"])
            domain.enforce(columns[name])
        for _ in self._orders:  # a chain of orders takes a pass for each link
            if not sum(self._lowered(rule, columns) for rule in self._orders):
                break
        return columns

    def _lowered(self, rule: Order, columns: dict[str, np.ndarray]) -> bool:
        """Give the smaller variable the highest value that the rule allows, where it is broken."""
        rows, domain = np.flatnonzero(~rule.holds(columns)), self._domains[rule.smaller]
        if len(rows):
            limits = columns[rule.larger][rows]
            values = limits.astype(domain.dtype)
            domain.enforce(values)
            over = ~rule.holds({rule.smaller: values, rule.larger: limits})
            lower = values - float(domain.step) if domain.step else np.nextafter(values, -np.inf)
            values[over] = lower[over]
            domain.enforce(values)
            columns[rule.smaller][rows] = values
        return bool(len(rows))
