"""The variables that rules link, and those rules as a program for the kernels."""

from collections.abc import Mapping, Sequence
from math import inf, nextafter
from typing import Any

import numpy as np

from vcapp._typing import Floats, Words
from vcapp.errors import InputError
from vcapp.rules.arithmetic import OneHot, Order, Sum, SumLimit
from vcapp.rules.base import ROUNDING, Rule, Value, by_address, factorized, in_order
from vcapp.rules.labels import Follows, When
from vcapp.rules.repair import _check_kernels as layout
from vcapp.rules.repair.block import mend
from vcapp.rules.repair.domain import Domain, contradiction
from vcapp.rules.values import Bounds, MultipleOf, SetRule
from vcapp.trace.dataset import Columns

_MOST_CELLS = 1 << 24
#: Mending could lose fewer complete events than this by chance.
_FEWEST_TESTED = 50


def derivations(rules: Sequence[Rule]) -> dict[str, Rule]:
    """The variables that are computed from others, each with its rule, in the order to do it.

    A sum whose total is taken, or is a number, gives one of its parts. A rule that would close a
    circle gives nothing, and is kept by swaps.
    """
    chosen: dict[str, Rule] = {}

    def sources(name: str) -> set[str]:
        direct = set(chosen[name].variables) - {name} if name in chosen else set()
        return direct.union(*map(sources, direct))

    for rule in sorted(rules, key=lambda rule: not isinstance(rule, Follows)):
        options: list[Any] = []
        if isinstance(rule, Follows):
            options = [rule.variable]
        elif isinstance(rule, Sum):
            options = [rule.total, *reversed(rule.parts)]
        for name in sorted(options, key=lambda name: name == "gap"):
            free = isinstance(name, str) and name not in chosen
            if free and not any(name in sources(other) for other in rule.variables):
                chosen[name] = rule
                break
    return {name: chosen[name] for name in sorted(chosen, key=lambda name: len(sources(name)))}


def as_sum(rule: Rule) -> tuple[dict[str, float], float, float] | None:
    """A rule as weights of variables and the limits of their sum, if it is of that form."""
    weights = dict.fromkeys(rule.variables, 1.0)
    match rule:
        case Bounds():
            return weights, *rule.limits
        case OneHot():
            return weights, 1, 1
        case Order():
            return weights | {rule.larger: -1}, -inf, -1e-300 if rule.strict else 0
        case SumLimit(limit=str(name)):
            return weights | {name: -1}, -inf, 0
        case SumLimit(limit=float() | int() as limit):
            return weights, -inf, limit + ROUNDING / 2 * abs(limit)
        case Sum(total=str(name)):
            return weights | {name: -1}, -rule.offset, -rule.offset
        case Sum(total=float() | int() as total):
            return weights, total - rule.offset, total - rule.offset
    return None


class Group:
    """Some linked variables, which are mended together.

    ``trial`` is a block of them, which gives the scale of each sum and shows that the rules can
    be kept.
    """

    def __init__(
        self, rules: Sequence[Rule], domains: Mapping[str, Domain], trial: Columns, stream: int
    ) -> None:
        self.names = [name for name in trial if any(name in rule.variables for rule in rules)]
        self._rules, self._derived, self._stream = rules, derivations(rules), stream
        self._keys: dict[str, list[Any]] = {}
        #: The labels of each text variable, in the order of their codes. The keys come first.
        self._labels: dict[str, list[Any]] = {}
        for name in self.names:
            named = {value for rule in rules for value in rule._named().get(name, ())}
            if name in self._derived or domains[name].text:
                named |= set(domains[name].allowed or ())
            self._keys[name] = sorted(named - {None}, key=in_order)
            if domains[name].text:
                self._labels[name] = _extended(self._keys[name], factorized(trial[name])[1])
        x, _ = self._encoded(trial)
        self._program = _Compiler(self, domains, x).compiled(rules)
        tested = self._tested(x)
        kept = mend(self._program, x, None, np.zeros(4, np.uint64), 0, stream)
        # A missing value keeps any comparison, so rules may seem to be kept by emptying a variable.
        if not kept or ((tested >= _FEWEST_TESTED) & (self._tested(x) == 0)).any():
            own = [rule for name in self.names for rule in domains[name].rules]
            raise contradiction(list(dict.fromkeys([*rules, *own])))
        self._spare = x[:, 0].copy()

    def mend(self, columns: Columns, key: Words, block: int) -> None:
        """Make some whole blocks keep the rules, in place."""
        if len(self.names) == 1:  # text within a set, for which its few objects tell enough
            objects = {name: by_address(columns[name])[1] for name in self.names}
            if all(rule.holds(objects).all() for rule in self._rules):
                return
        x, labels = self._encoded(columns)
        before = {name: x[self.names.index(name)].copy() for name in labels}
        mend(self._program, x, self._spare, key, block, self._stream)
        for name, values in zip(self.names, x, strict=False):
            if name not in labels:
                columns[name][:] = values
                continue
            # By their bits, so that NaN equals itself.
            changed = np.flatnonzero(values.view(np.int64) != before[name].view(np.int64))
            codes = np.fmin(values[changed], len(labels[name])).astype(np.intp)
            columns[name][changed] = np.array([*labels[name], None], dtype=object)[codes]

    def _tested(self, x: Floats) -> np.ndarray:
        """For each rule about numbers, the events that have all of its variables."""
        rows = [[*map(self.names.index, rule.variables)] for rule in self._rules if as_sum(rule)]
        return np.array([np.count_nonzero(~np.isnan(x[own]).any(axis=0)) for own in rows])

    def _encoded(self, columns: Columns) -> tuple[Floats, dict[str, list[Any]]]:
        x = np.empty((len(self.names) + len(self._derived), len(columns[self.names[0]])))
        labels = {}
        for name, row in zip(self.names, x, strict=False):
            if name in self._labels:
                numbers, objects = by_address(columns[name])
                codes, seen = factorized(objects)
                labels[name] = _extended(self._labels[name], seen)
                code = {label: at for at, label in enumerate(labels[name])}
                np.array([*map(code.get, seen), np.nan])[codes].take(numbers, out=row, mode="clip")
            else:
                row[:] = columns[name]
        for at, name in enumerate(self._derived, len(self.names)):
            x[at] = x[self.names.index(name)]
        return x, labels


def _extended(labels: list[Any], more: list[Any]) -> list[Any]:
    return list(dict.fromkeys([*labels, *more]))


class _Compiler:
    """Builds the flat arrays of a group's program."""

    def __init__(self, group: Group, domains: Mapping[str, Domain], x: Floats) -> None:
        self._names, self._derived, self._keys = group.names, group._derived, group._keys
        self._domains, self._x = domains, x
        self._row = {name: at for at, name in enumerate(self._names)}
        self._drawn = {name: at for at, name in enumerate(self._derived, len(self._names))}
        self._checks: list[dict[str, Any]] = []
        self._bears: list[list[int]] = [[] for _ in x]
        self._terms: list[tuple[int, float]] = []
        self._lists: list[int] = []
        self._numbers: list[float] = []
        self._forbidden: list[np.ndarray] = [np.empty(0, bool)]

    def compiled(self, rules: Sequence[Rule]) -> layout.Program:
        derived = [self._derivation(name, rule) for name, rule in self._derived.items()]
        checked = [rule for rule in rules if not self._is_exact(rule)]
        for name, rule in self._derived.items():
            if isinstance(rule, Sum):
                checked += [r for r in self._domains[name].rules if not isinstance(r, MultipleOf)]
        for rule in checked:
            if form := as_sum(rule):
                self._add_sum(rule, *form)
        tables: dict[Any, list[Rule]] = {}
        for rule in checked:
            if not as_sum(rule):
                value = (rule.value,) if isinstance(rule, When) and rule.how == "always" else ()
                missing = any(None in values for values in rule._named().values())
                tables.setdefault((rule.variables, missing, value), []).append(rule)
        for (names, missing, value), alike in tables.items():
            self._add_table(alike, names, missing, value)
        variables = [self._variable(at, name) for at, name in enumerate([*self._row, *self._drawn])]
        return layout.Program(
            _records(variables, layout.VARIABLE),
            _records(self._checks, layout.CHECK),
            _records(derived, layout.DERIVATION),
            np.array(self._terms, layout.TERM),
            np.array(self._lists, np.int64),
            np.array(self._numbers, np.float64),
            np.concatenate(self._forbidden),
        )

    def _is_exact(self, rule: Rule) -> bool:
        """Whether deriving a variable keeps the rule, with no rounding that could break it."""
        for name in (name for name, its in self._derived.items() if its is rule):
            step, others = self._domains[name].step, (self._domains[n].step for n in rule.variables)
            return isinstance(rule, Follows) or not step or all(s and not s % step for s in others)
        return False

    def _derivation(self, name: str, rule: Rule) -> dict[str, Any]:
        record = {"variable": self._row[name], "drawn": self._drawn[name], "table": -1}
        if form := as_sum(rule):
            weights, total, _ = form
            own = weights.pop(name)
            others = {other: -weight / own for other, weight in weights.items()}
            return record | self._add_terms(others) | {"constant": total / own}
        assert isinstance(rule, Follows)
        table, domain = dict(rule.table), self._domains[name]
        if len(domain.permitted([*table.values()])) < len(table):
            raise contradiction([rule, *domain.rules])
        record["table"] = len(self._numbers)
        codes = self._codes(name)
        self._numbers += [codes[table.get(key)] for key in self._keys[rule.source]] + [np.nan] * 2
        return record | self._add_terms({rule.source: 1})

    def _add_sum(self, rule: Rule, weights: dict[str, float], low: float, high: float) -> None:
        values = np.nan_to_num(self._x[[self._row[name] for name in weights]])
        if isinstance(rule, Sum):
            slack = rule.tolerance + ROUNDING / 100 * np.median(np.abs(values).sum(axis=0))
            low, high = low - slack, high + slack
        spread = np.abs(values - values.mean(axis=1, keepdims=True)).mean(axis=1).sum()
        record = {"table": -1, "low": low, "high": high, "weight": 1 / (spread or 1)}
        # To set one of several flags at random would favour the rare ones.
        record["borrows"] = not isinstance(rule, OneHot)
        self._add_check(record | self._add_terms(weights), rule.variables, False)

    def _add_table(
        self, rules: list[Rule], names: tuple[str, ...], missing: bool, value: tuple[Value, ...]
    ) -> None:
        first, second = names[0], names[-1]
        a, b = self._examples(first), self._examples(second)
        if len(a) * len(b) > _MOST_CELLS and first != second:
            raise InputError(f"the rule '{rules[0]}' names too many values: use fewer labels")
        grid = {second: np.tile(b, len(a)), first: np.repeat(a, len(b))}
        record: dict[str, Any] = {"table": sum(map(len, self._forbidden)), "borrows": True}
        self._forbidden.append(~np.logical_and.reduce([rule.holds(grid) for rule in rules]))
        if isinstance(rules[0], SetRule):
            value = tuple(self._domains[first].allowed or ())[:1]
        settable = first not in self._derived and first != "gap"
        if value and settable and self._domains[first].permitted(value):
            record |= {"has_value": True, "value": self._codes(first)[value[0]]}
        record |= self._add_terms({first: 1})
        record["terms_end"] = self._add_terms({second: 1})["terms_end"]
        self._add_check(record, names, missing)

    def _add_check(self, record: dict[str, Any], names: Sequence[str], missing: bool) -> None:
        moves = list(dict.fromkeys(row for name in names for row in self._roots(name, missing)))
        for row in {row for name in names for row in self._roots(name, True)}:
            self._bears[row].append(len(self._checks))
        moves = [row for row in moves if row != self._row.get("gap")] or moves
        swaps = len(names) > 1 or names[0] in self._derived
        record |= {"swaps": swaps, "about_missing": missing, "moves": len(self._lists)}
        self._lists += moves
        self._checks.append(record | {"moves_end": len(self._lists)})

    def _roots(self, name: str, drawn: bool) -> list[int]:
        """The rows that decide a variable. Its drawn value decides whether it is missing."""
        if name not in self._derived:
            return [self._row[name]]
        sources = [other for other in self._derived[name].variables if other != name]
        return [self._drawn[name]] * drawn + [r for s in sources for r in self._roots(s, drawn)]

    def _add_terms(self, weights: Mapping[str, float]) -> dict[str, Any]:
        self._terms += [(self._row[name], weight) for name, weight in weights.items()]
        return {"terms": len(self._terms) - len(weights), "terms_end": len(self._terms)}

    def _codes(self, name: str) -> dict[Value, float]:
        """What stands for each key in the kernels."""
        keys = self._keys[name]
        codes = range(len(keys)) if self._domains[name].text else keys
        return {None: np.nan, **dict(zip(keys, codes, strict=True))}

    def _examples(self, name: str) -> np.ndarray:
        """Each key, some other value, and a missing one."""
        keys = self._keys[name]
        if self._domains[name].text:
            return np.array([*keys, max(keys, default="") + "?", None], dtype=object)
        return np.array([*keys, nextafter(max(keys, default=0), inf), np.nan])

    def _variable(self, row: int, name: str) -> dict[str, Any]:
        domain, keys = self._domains[name], self._keys[name]
        sources = {n for rule in self._derived.values() for n in rule.variables}
        record = {"keys": len(self._numbers), "key_count": len(keys), "text": domain.text}
        record |= {"bears": len(self._lists), "feeds": name in sources}
        self._numbers += [] if domain.text else keys
        self._lists += self._bears[row]
        # No value that is set makes a variable negative that never was, or leaves a set.
        low = domain.low if (self._x[row] < 0).any() else max(domain.low, 0)
        return record | {
            "bears_end": len(self._lists),
            "numerator": domain.step.numerator,
            "denominator": domain.step.denominator,
            "low": low if domain.allowed is None else inf,
            "high": domain.high if domain.allowed is None else -inf,
        }


def _records(rows: Sequence[Mapping[str, Any]], dtype: Any) -> np.ndarray:
    return np.array([tuple(row.get(name, 0) for name in dtype.names) for row in rows], dtype)
