"""Finds which values go with which labels: functions, constants, and pairs that never occur."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from vcapp.rules.base import Rule, factorized
from vcapp.rules.finding.chance import log_choices, needed, of_absence, run_starts
from vcapp.rules.labels import Follows, Never, When

#: Numbers count as labels if there are at most so many: of any rule, and in a function's table.
_FEW, _MOST_KEYS = 32, 1024
_REPEATS = 5  # of each such number, on average
_MOST_CONSTANTS = 16  # for one pair of variables
#: The evidence for one more label in a rule that is beyond doubt.
_LIKELY = 3.0


class CodedColumn:
    """A variable as codes, the most frequent value first. The last code is for a missing value."""

    def __init__(self, name: str, values: np.ndarray, is_label: bool) -> None:
        codes, seen = factorized(values)
        counts = np.bincount(codes + 1, minlength=len(seen) + 1)
        order = np.argsort(-counts[1:], kind="stable")
        self.name, self.missing = name, len(seen)
        self.values: list[Any] = [*map(seen.__getitem__, order.tolist()), None]
        self.codes = np.append(np.argsort(order), len(seen))[codes]
        self.counts = np.append(counts[1:][order], counts[0])
        self.starts = run_starts(self.codes)
        self.runs = np.bincount(self.codes[self.starts], minlength=len(self.values))
        #: Whether its values are names, and whether they are that or else few numbers.
        self.is_label = is_label
        self.is_discrete = is_label or len(seen) <= min(_FEW, len(values) / _REPEATS)
        self._rows: dict[int, np.ndarray] = {}

    def rows_of(self, code: int) -> np.ndarray:
        """The rows that have a value."""
        if code not in self._rows:
            self._rows[code] = np.flatnonzero(self.codes == code)
        return self._rows[code]

    @cached_property
    def marked(self) -> list[int]:
        """The values that a rule may be about: a missing one, and of numbers 0 and a large atom."""
        codes = [self.missing]
        if not self.is_label:
            codes += [self.values.index(0)] if 0 in self.values else []
            towers = self.missing > 2 and self.counts[0] > 3 * self.counts[1] + 10
            codes += [0] if towers and not self.is_discrete else []
        return [code for code in dict.fromkeys(codes) if self.counts[code]]

    @cached_property
    def as_source(self) -> tuple[np.ndarray, list[Any], np.ndarray]:
        """Codes, their values, and whether a rule may name each. Most numbers are one class."""
        if self.is_discrete:
            return self.codes, self.values, self.counts > 0
        classes = np.zeros(len(self.values), np.intp)
        classes[self.marked] = np.arange(len(self.marked)) + 1
        values = ["other", *(self.values[code] for code in self.marked)]
        return classes[self.codes], values, np.arange(len(values)) > 0


def functions(variables: Mapping[str, CodedColumn], spent: Collection[str]) -> list[Follows]:
    """The variables that follow from another, each from those that have the fewest values."""
    ranked = sorted(variables.values(), key=lambda each: (-each.missing, not each.is_label))
    ranked = [each for each in ranked if each.missing > 1 and each.name != "gap"]
    enough, found = needed(len(variables) ** 2), []
    sources: dict[str, set[str]] = {}  # all that each variable follows from
    twins: set[str] = set()
    for at, target in enumerate(ranked):
        above = sources[target.name] = set()
        for source in reversed(ranked[:at] if target.name not in spent else []):
            if source.name in above | twins or source.missing > _MOST_KEYS * (1 + source.is_label):
                continue
            # A value that was seen once shows nothing, and a table of those copies the trace.
            if (source.counts[:-1] == 1).sum() > 0.2 * source.counts[:-1].sum():
                continue
            if not source.is_label and source.runs[:-1].sum() < _REPEATS * source.missing:
                continue  # as for measurements in rows that were logged twice
            if table := _table(source, target, enough):
                found.append(Follows(target.name, source.name, table))
                if not source.counts[-1]:
                    above |= {source.name} | sources[source.name]
                    twins |= {target.name} if source.missing == target.missing else set()
    return found


def _table(source: CodedColumn, target: CodedColumn, enough: float) -> dict[Any, Any]:
    result = np.full(len(source.values), -1)
    for rows in slice(2048), slice(None):
        keys, values = source.codes[rows], target.codes[rows]
        both = (keys != source.missing) & (values != target.missing)
        keys, values = keys[both], values[both]
        result[keys] = values
        if not len(keys) or (result[keys] != values).any():
            return {}
    starts = run_starts(keys)
    sizes, repeats = np.unique(np.bincount(keys[starts]), return_counts=True)
    counts = np.bincount(values[starts])
    counts, sizes = counts[counts > 0], np.maximum(sizes, 1)
    # Independent draws agree m times with the probability sum(share ** m).
    agreeing = -logsumexp(np.outer(sizes, np.log(counts / counts.sum())), axis=1) @ repeats
    # Of all the orders of the values, at most so many are a function of the keys.
    tables = np.log(np.maximum((counts >= sizes[:, None]).sum(axis=1), 1)) @ repeats
    orders = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
    if max(agreeing, orders - tables) <= enough:
        return {}
    return {source.values[key]: target.values[result[key]] for key in np.flatnonzero(result >= 0)}


def conditions(
    source: CodedColumn, target: CodedColumn, tried: int, only_missing: bool
) -> Iterator[When]:
    """For the labels of ``source``, the values that ``target`` always or never has."""
    codes, labels, nameable = source.as_source
    if only_missing and not source.is_discrete:
        nameable = nameable & [label is None for label in labels]
    if not nameable.any():
        return
    states = [target.missing] if target.counts[-1] else []
    if not only_missing:
        states += _constants(codes, nameable, target, needed(tried)) + target.marked
    in_all = np.bincount(codes, minlength=len(labels)) if states else 0
    for state in dict.fromkeys(states):
        hits = np.bincount(codes[target.rows_of(state)], minlength=len(labels))
        known = in_all
        if state != target.missing:
            known = known - np.bincount(codes[target.rows_of(target.missing)], None, len(labels))
        if not _could_avoid(known, hits, tried) and not _could_avoid(known, known - hits, tried):
            continue
        rows = slice(None) if state == target.missing else target.codes != target.missing
        keys, has = codes[rows], target.codes[rows] == state
        value = target.values[state]
        always = _without(keys, ~has, nameable, tried)
        if always.any():
            yield When(source.name, _chosen(labels, always), target.name, value)
        if state not in target.marked:
            continue
        # Numbers of all other classes can be named too, by saying where alone the value occurs.
        seen = np.bincount(keys[has], minlength=len(labels)) > 0
        everyone = np.bincount(keys, minlength=len(labels)) > 0
        never = _without(keys, has, nameable if source.is_discrete else everyone, tried)
        unknown = np.array([label is None for label in labels])
        whole = never.any() and (never | seen | unknown | ~everyone).all()
        if whole and nameable[seen].all() and (not source.is_discrete or seen.sum() <= never.sum()):
            yield When(source.name, _chosen(labels, seen), target.name, value, "only")
            never &= unknown
        if (never := never & nameable).any():
            yield When(source.name, _chosen(labels, never), target.name, value, "never")


def _could_avoid(rows: Any, hits: np.ndarray, tried: int) -> bool:
    """Whether the labels that never have a state are enough for `_without`, by their counts."""
    return bool(-rows[hits == 0].sum() * np.log1p(-hits.sum() / (rows.sum() + 1)) > needed(tried))


def _chosen(labels: list[Any], which: np.ndarray) -> list[Any]:
    return [labels[at] for at in np.flatnonzero(which)]


def _constants(
    codes: np.ndarray, nameable: np.ndarray, target: CodedColumn, enough: float
) -> list[int]:
    """The values of ``target`` that are the only one of some labels, if that may be no accident."""
    values = target.codes
    if target.counts[-1]:
        codes, values = codes[values != target.missing], values[values != target.missing]
    one = np.zeros(len(nameable), np.intp)
    one[codes] = values
    pure = nameable.copy()
    pure[codes[one[codes] != values]] = False
    if not pure.any():
        return []
    rows = np.bincount(codes, minlength=len(nameable))[pure]
    surprise = np.maximum(rows - 1, 0) * np.log(len(values) / target.counts[one[pure]])
    total = np.bincount(one[pure], surprise)
    best = np.argsort(-total, kind="stable")[:_MOST_CONSTANTS]
    return [int(code) for code in best if total[code] > enough]


def _without(keys: np.ndarray, has: np.ndarray, nameable: np.ndarray, tried: int) -> np.ndarray:
    """The labels in whose rows a state never occurs, unless that may be chance."""
    n, size = len(keys), len(nameable)
    rows, hits = np.bincount(keys, minlength=size), np.bincount(keys[has], minlength=size)
    clear = nameable & (rows > 0) & (hits == 0)
    if not clear.any() or not hits.any():
        return np.zeros(size, bool)
    starts = run_starts(keys)
    runs = np.bincount(keys[starts], minlength=size)
    state = hits.sum(), (run_starts(has) & has).sum()
    alone = clear & (of_absence(rows, runs, *state, n) > needed(tried * size))
    # Rare labels count together, allowing for the many groups that could have been chosen.
    within = clear[keys]
    together = of_absence(within.sum(), (run_starts(within) & within).sum(), *state, n)
    choices = log_choices((rows > 0).sum(), clear.sum())
    if not alone.any() and together <= needed(tried) + choices:
        return alone
    others = np.count_nonzero(hits)
    share = (hits.sum() - others) / (rows[hits > 0].sum() - others + 1)
    return alone | (clear & (-runs * np.log1p(-share) > _LIKELY))


def absent_pairs(first: CodedColumn, second: CodedColumn, tried: int) -> list[tuple[Any, Any]]:
    """The pairs of labels that never occur, although they would be frequent."""
    n, enough = len(first.codes), needed(tried * first.missing * second.missing)
    # Codes are in order of frequency, and only the frequent can have enough evidence.
    a, b = (
        int((one.counts[:-1] * -np.log1p(-other.counts[0] / (n + 1)) > enough).sum())
        for one, other in ((first, second), (second, first))
    )
    if not a or not b:
        return []
    cells = np.minimum(first.codes, a) * (b + 1) + np.minimum(second.codes, b)
    counts = np.bincount(cells, minlength=(a + 1) * (b + 1)).reshape(a + 1, b + 1)
    rows, columns = np.nonzero(counts[:a, :b] == 0)
    if not len(rows):
        return []
    sides = first.counts[rows], first.runs[rows], second.counts[columns], second.runs[columns]
    if first.counts[-1] or second.counts[-1]:  # only rows that have both could show the pair
        both = (first.codes != first.missing) & (second.codes != second.missing)
        n, sides = int(both.sum()), (*_among(first, both, rows), *_among(second, both, columns))
    sure = of_absence(*sides, n) > enough
    return [
        (first.values[row], second.values[column])
        for row, column in zip(rows[sure], columns[sure], strict=True)
    ]


def _among(variable: CodedColumn, rows: np.ndarray, wanted: np.ndarray) -> tuple[Any, Any]:
    """The rows and runs of some values, within some rows."""
    codes, size = variable.codes[rows], len(variable.values)
    runs = np.bincount(codes[run_starts(codes)], minlength=size)
    return np.bincount(codes, minlength=size)[wanted], runs[wanted]


def between(first: CodedColumn, second: CodedColumn, tried: int, only_missing: bool) -> list[Rule]:
    """The rules between two variables, without those that the others already state."""
    if (first.is_label, first.is_discrete, -first.missing) < (
        second.is_label,
        second.is_discrete,
        -second.missing,
    ):
        first, second = second, first
    found: list[Rule] = [
        rule
        for source, target in ((first, second), (second, first))
        for rule in conditions(source, target, tried, only_missing)
    ]
    labelled = first.is_discrete and second.is_discrete and not only_missing
    pairs = absent_pairs(first, second, tried) if labelled else []
    if not found and not pairs:
        return []
    # Each value that a rule names, one that none does, and a missing one, in all combinations.
    sides = []
    for at, each in enumerate((first, second)):
        named = {v for rule in found for v in rule._named()[each.name]} | {p[at] for p in pairs}
        other = [v for v in each.values[: len(named) + 1] if v not in named][:1]
        sides.append(np.array([*{*named, *other, *[None][: each.counts[-1]]}], dtype=object))
    grid = {
        first.name: np.repeat(sides[0], len(sides[1])),
        second.name: np.tile(sides[1], len(sides[0])),
    }
    allowed, kept = np.ones(len(sides[0]) * len(sides[1]), bool), []
    for rule in found:
        if (allowed & ~(holds := rule.holds(grid))).any():
            allowed &= holds
            kept.append(rule)
    still = set(zip(grid[first.name][allowed], grid[second.name][allowed], strict=True))
    pairs = [pair for pair in pairs if pair in still]
    return [*kept, Never(first.name, second.name, pairs)] if pairs else kept
