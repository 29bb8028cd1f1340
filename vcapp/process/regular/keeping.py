"""The rules of a trace that a regular series' model keeps: bounds, decimals and orders.

`vcapp.rules` mends an order by swapping values between rows, which would tear a series and move
values out of their season. Here each row is mended alone, by the least change.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.models.sampler import AdjustingSampler, Drawn, Position, SeekingSampler
from vcapp.rules import Bounds, MultipleOf, Order, Rule
from vcapp.rules.repair.domain import Domain

_Columns = dict[str, np.ndarray]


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


def rules_table(rules: Iterable[Rule]) -> pd.DataFrame:
    """A row for each variable that has rules of its own, and one for each inequality."""
    texts: dict[str, list[str]] = {}
    for rule in rules:
        texts.setdefault(", ".join(rule.variables), []).append(str(rule))
    return pd.DataFrame({"every sampled row keeps": map("; ".join, texts.values())}, list(texts))


def beyond_the_trace(rules: Iterable[Rule], marginals: Mapping[str, Distribution]) -> list[Rule]:
    """The rules for new data. It may set a record, so only the marginals' own bounds hold."""
    ends = {name: np.array(marginal.support(), float) for name, marginal in marginals.items()}
    return [rule for rule in rules if not isinstance(rule, Bounds) or rule.holds(ends).all()]


class Keeper:
    """Rounds each value, and moves it if it is on the wrong side of another."""

    def __init__(self, rules: Sequence[Rule], dtypes: Mapping[str, Any]) -> None:
        self._orders = [rule for rule in rules if isinstance(rule, Order)]
        self._domains = {
            name: Domain(name, [r for r in rules if r.variables == (name,)], np.dtype(dtype))
            for name, dtype in dtypes.items()
            if any(name in rule.variables for rule in rules)
        }
        self.dtypes = {**dtypes, **{name: d.dtype for name, d in self._domains.items()}}

    def mended(self, columns: _Columns, drawn: _Columns | None = None) -> _Columns:
        """Flat columns that keep the rules. With masks in ``drawn``, only those values change."""
        for name, domain in self._domains.items():
            own = columns[name] = np.require(columns[name], domain.dtype, ["C", "W"])
            if drawn is None:
                domain.enforce(own)
            elif len(part := own[drawn[name]]):
                domain.enforce(part)
                own[drawn[name]] = part
        for _ in self._orders:  # a chain of orders takes a pass for each link
            moved = [self._moved(rule, -1, columns, drawn) for rule in self._orders]
            if drawn is not None:
                moved += [self._moved(rule, 1, columns, drawn) for rule in self._orders]
            if not any(moved):
                break
        return columns

    def _moved(self, rule: Order, way: int, columns: _Columns, drawn: _Columns | None) -> bool:
        """Where the rule is broken, lower the smaller value (-1) or raise the larger (1) enough."""
        name, other = rule.variables[::-way]
        broken, domain = ~rule.holds(columns), self._domains[name]
        if len(rows := np.flatnonzero(broken if drawn is None else broken & drawn[name])):
            limits = columns[other][rows]
            values = limits.astype(domain.dtype)
            domain.enforce(values)
            still = ~rule.holds({name: values, other: limits})
            step = way * float(domain.step)
            values[still] = (values + step if step else np.nextafter(values, way * np.inf))[still]
            domain.enforce(values)
            columns[name][rows] = values
        return bool(len(rows))


class KeepingSampler(AdjustingSampler):
    """Another sampler's rows, mended by a `Keeper`."""

    def __init__(self, inner: SeekingSampler, rules: Sequence[Rule]) -> None:
        self._inner, self._keeper = inner, Keeper(rules, inner.dtypes)
        self.dtypes = self._keeper.dtypes

    def values(self, at: Position, n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        columns = self._keeper.mended(self._inner.values(at, n, list(self.dtypes)))
        return {name: columns[name] for name in names}

    def draw(self, at: Position, n: int) -> Drawn:
        drawn = self._inner.draw(at, n)
        return drawn._replace(columns=self._keeper.mended(drawn.columns)) if n else drawn
