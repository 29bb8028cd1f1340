"""The block sampler that makes another one's events keep some rules."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._typing import Words
from vcapp.errors import InputError
from vcapp.models._kernels import running_sum
from vcapp.models.sampler import BlockSampler, Drawn, Position, sliced
from vcapp.rules.arithmetic import OneHot, Sum
from vcapp.rules.base import Rule
from vcapp.rules.labels import Follows, When
from vcapp.rules.repair.domain import Domain
from vcapp.rules.repair.group import Group, derivations
from vcapp.rules.values import Boolean, OneOf, SetRule, ValueRule
from vcapp.trace.dataset import Columns

_FIRST_STREAM = 1 << 40  # beyond those of any model
_STRETCH = 8 * BLOCK  # the events that are mended at a time, which then stay in the cache


class RulesSampler(BlockSampler):
    """Another sampler's events, mended so that each keeps every rule.

    Parameters
    ----------
    inner : BlockSampler
        The arrays that it draws are mended in place, unless it hands out the same ones again.
    rules : list of Rule
        The rules that every event must keep.

    Raises
    ------
    InputError
        If a rule does not fit the variables, or no event can keep them all.

    Examples
    --------
    >>> import vcapp
    >>> from vcapp.rules import Bounds, RulesSampler
    >>> RulesSampler(vcapp.MAP.poisson(1).sampler(), [Bounds("gap", high=2)]).rules
    (<Bounds: gap <= 2>,)
    """

    def __init__(self, inner: BlockSampler, rules: Iterable[Rule]) -> None:
        self._inner, self.rules = inner, tuple(dict.fromkeys(rules))
        given = {name: np.dtype(dtype) for name, dtype in inner.dtypes.items()}
        for rule in self.rules:
            _check(rule, given)
        self._domains = _domains(self.rules, given)
        linking = [
            rule
            for rule in self.rules
            if not isinstance(rule, ValueRule) or given[rule.variable].kind == "O"
        ]
        first, again = (inner.draw(inner.start(new_key(0)), BLOCK).columns for _ in range(2))
        #: The variables that cannot be mended in place, since the inner sampler keeps their arrays.
        self._lent = {n for n in self._domains if np.may_share_memory(first[n], again[n])}
        trial = self._own(first)
        for name, domain in self._domains.items():
            domain.enforce(trial[name])
        self._groups = [
            Group(linked, self._domains, trial, stream)
            for stream, linked in enumerate(_linked(linking), _FIRST_STREAM)
        ]
        changed = {name: d.dtype for name, d in self._domains.items() if not d.text}
        for rule in self.rules:
            if isinstance(rule, Boolean) and changed[rule.variable].kind == "i":
                changed[rule.variable] = np.dtype(bool)
        self.dtypes = {**inner.dtypes, **changed}

    def start(self, key: Words) -> Position:
        return Position(key, 0, self._inner.start(key))

    def draw(self, at: Position, n: int) -> Drawn:
        columns, time, after = self._inner.draw(at.state, -(-n // BLOCK) * BLOCK)
        own = self._own(columns)
        if timed := "gap" in own:
            time = np.empty(len(own["gap"])) if time is None or "gap" in self._lent else time
        for start in range(0, n, _STRETCH):
            rows = slice(start, start + _STRETCH)
            stretch = {name: values[rows] for name, values in own.items()}
            for name, domain in self._domains.items():
                domain.enforce(stretch[name])
            for group in self._groups:
                group.mend(stretch, at.key, at.block + start // BLOCK)
            if timed and time is not None:
                running_sum(stretch["gap"], time[start - 1] if start else at.clock, time[rows])
        columns |= {name: own[name].astype(self.dtypes[name], copy=False) for name in own}
        drawn = sliced(Drawn(columns, time, None), 0, n)
        return drawn._replace(after=at.after(n, after, drawn.time))

    def _own(self, columns: Columns) -> Columns:
        """The variables that have rules, in arrays that may be changed and that fit any result."""
        return {
            name: np.require(
                values.copy() if name in self._lent else values, domain.dtype, ["C", "W"]
            )
            for name, values in columns.items()
            if (domain := self._domains.get(name))
        }


def _check(rule: Rule, dtypes: Mapping[str, np.dtype]) -> None:
    """Refuse a rule about a variable that is absent or of another type."""
    if not isinstance(rule, Rule):
        raise InputError(f"a rule must be a Rule, not {rule!r:.60}")
    named = rule._named()
    for name in rule.variables:
        if name not in dtypes:
            raise InputError(
                f"the rule '{rule}' names {name!r}, but the variables are {', '.join(dtypes)}"
            )
        text = dtypes[name].kind == "O"
        if any(v is not None and isinstance(v, str) != text for v in named.get(name, [0])):
            raise InputError(
                f"{name!r} holds {'text' if text else 'numbers'}, but the rule '{rule}' takes it "
                f"for {'numbers' if text else 'text'}"
            )


def _domains(rules: Sequence[Rule], dtypes: Mapping[str, np.dtype]) -> dict[str, Domain]:
    own: dict[str, list[Rule]] = {name: [] for rule in rules for name in rule.variables}
    kinds = dict(dtypes)
    for rule in rules:
        if isinstance(rule, ValueRule):
            own[rule.variable].append(rule)
        elif isinstance(rule, OneHot):
            for name in rule.columns:
                own[name].append(OneOf(name, [0, 1]))
        elif isinstance(rule, Follows) or (isinstance(rule, When) and rule.how == "always"):
            values = rule._named()[rule.variable]
            if not all(isinstance(value, int) for value in values):
                kinds[rule.variable] = np.result_type(kinds[rule.variable], float)
    domains = {name: Domain(name, own[name], kinds[name]) for name in own}
    for name, rule in derivations(rules).items():
        if isinstance(rule, Sum) and not any(isinstance(each, SetRule) for each in own[name]):
            constants: list[Any] = [rule.offset, 0 if isinstance(rule.total, str) else rule.total]
            whole = all(domains[other].step.denominator == 1 for other in rule.variables)
            whole &= all(domains[other].step for other in rule.variables)
            if not whole or not all(isinstance(constant, int) for constant in constants):
                domains[name] = Domain(name, own[name], np.dtype(float))
    return domains


def _linked(rules: Sequence[Rule]) -> list[list[Rule]]:
    """The rules in groups that share no variable."""
    groups: list[set[str]] = []
    for rule in rules:
        names = set(rule.variables)
        touched = [group for group in groups if group & names]
        groups = [group for group in groups if not group & names] + [names.union(*touched)]
    return [[rule for rule in rules if rule.variables[0] in group] for group in groups]
