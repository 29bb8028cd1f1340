"""Finds the rules between numbers: sums, one-hot columns, orders and limits on sums."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import comb, exp

import numpy as np

from vcapp._typing import Floats
from vcapp.rules.arithmetic import OneHot, Order, Sum, SumLimit
from vcapp.rules.base import Rule
from vcapp.rules.finding.chance import evidence, log_choices, needed, run_starts
from vcapp.rules.finding.single import upper_limit

Numbers = Mapping[str, Floats]

_ROWS_FOR_SUMS = 2000
_PATTERNS = 8  # of missing values, in each of which sums are sought
_MOST_TERMS = 2000  # in all the sums of one size above two that are tried for a limit


def sums(numbers: Numbers, steps: Mapping[str, float]) -> list[Rule]:
    """The columns that are sums of others, the sums that are constant, and one-hot columns."""
    found: list[Rule] = []
    spent: set[str] = set()
    for rows in _complete_rows(numbers):
        present = {n: v[rows] for n, v in numbers.items() if n not in spent}
        present = {n: v for n, v in present.items() if np.abs(v).max() < 1e100 and np.ptp(v)}
        relations = list(_relations(present))
        for name, signs in sorted(relations, key=lambda each: _is_mixed(each[1])):
            rule = _as_rule(_with_totals(signs, found), numbers, steps)
            size = len(signs)
            tried = log_choices(len(numbers), size) + size * np.log(2)
            if rule and evidence(rule, numbers) > needed(1) + tried:
                found.append(rule)
                spent.add(name)
    return found


def _complete_rows(numbers: Numbers) -> Iterator[np.ndarray]:
    """Some rows from all over the trace, and some in which columns with holes have values."""
    present = [~np.isnan(values) for values in numbers.values()]
    holed = sorted((each for each in present if not each.all()), key=np.count_nonzero, reverse=True)
    masks = [np.ones_like(present[0]), *holed[:_PATTERNS]]
    if holed:  # as many columns at once as leave enough rows
        both = np.logical_and.accumulate(holed)
        masks += list(both[both.sum(axis=1) > 2 * len(numbers) + 20][-1:])
    for mask in {mask.tobytes(): mask for mask in masks}.values():
        if len(rows := np.flatnonzero(mask)) > 2:
            # A rare flag must not look constant.
            rare = [rows[np.argmax(values[rows])] for values in numbers.values()]
            yield np.union1d(rows[:: -(-len(rows) // _ROWS_FOR_SUMS)], rare)


def _relations(numbers: Numbers) -> Iterator[tuple[str, dict[str, int]]]:
    """Each column that smaller ones give, with the signs under which they add up to a constant.

    The columns are orthogonalised in turn, so that the work grows with the square of their number.
    """
    names = sorted(numbers, key=lambda name: float(np.abs(numbers[name]).mean()))
    if len(names) < 2:
        return
    centred = np.array([numbers[name] - numbers[name].mean() for name in names])
    norms = np.linalg.norm(centred, axis=1)
    # basis = recipe @ centred, with orthonormal rows.
    basis, recipe, size = np.empty_like(centred), np.zeros((len(names), len(names))), 0
    for at, column in enumerate(centred):
        along = basis[:size] @ column
        rest = column - along @ basis[:size]
        again = basis[:size] @ rest
        rest -= again @ basis[:size]
        weights, left = (along + again) @ recipe[:size], float(np.linalg.norm(rest))
        signs = np.rint(weights) * (np.abs(weights) * norms > left)
        close = np.linalg.norm(column - signs @ centred) < 0.05 * norms[at]
        if close and np.abs(signs).max() == 1:
            terms = {names[i]: int(signs[i]) for i in np.flatnonzero(signs)}
            yield names[at], terms | {names[at]: -1}
        elif left > 1e-9 * norms[at]:
            weights[at] = -1
            basis[size], recipe[size] = rest / left, -weights / left
            size += 1


def _is_mixed(signs: Mapping[str, int]) -> bool:
    return min(sum(sign == side for sign in signs.values()) for side in (1, -1)) > 1


def _with_totals(signs: dict[str, int], found: Sequence[Rule]) -> dict[str, int]:
    """In a + b = c + d, a known total in place of one side."""
    for rule in found if _is_mixed(signs) else ():
        if isinstance(rule, Sum) and isinstance(rule.total, str) and rule.total not in signs:
            for side in 1, -1:
                if {name for name, sign in signs.items() if sign == side} == set(rule.parts):
                    return {n: s for n, s in signs.items() if s != side} | {rule.total: side}
    return signs


def _as_rule(signs: dict[str, int], numbers: Numbers, steps: Mapping[str, float]) -> Rule | None:
    sides = [[name for name in numbers if signs.get(name) == side] for side in (-1, 1)]
    totals, parts = sorted(sides, key=len)
    if len(totals) > 1:
        return None
    difference = sum(numbers[name] for name in totals) - sum(numbers[name] for name in parts)
    usual = float(np.nanmedian(difference))
    # Columns that were each rounded may be off by half a step each, but whole numbers count.
    slack = float(f"{sum(steps.get(name, 0) % 1 for name in signs) / 2:.3g}")
    options: list[Rule] = [] if totals else [OneHot(parts)]
    for tolerance in 0, slack:
        for constant in 0.0, float(round(usual)), float(f"{usual:.10g}"):
            if totals:
                options.append(Sum(totals[0], parts, constant, tolerance))
            else:
                options.append(Sum(-constant, parts, 0, tolerance))
    return next((rule for rule in dict.fromkeys(options) if rule.holds(numbers).all()), None)


def orders(numbers: Numbers, known: Sequence[Rule]) -> list[Rule]:
    """The pairs with a <= b that no sum and no chain of other pairs accounts for."""
    names, values = list(numbers), np.array(list(numbers.values()))
    low, high = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
    few = values[:, :: max(values.shape[1] // 64, 1)]
    possible = ~(few[:, None] > few).any(axis=2) & (high[:, None] >= low)
    implied = np.eye(len(names), dtype=bool)
    for rule in known:
        if isinstance(rule, Sum) and rule.total in numbers and set(rule.parts) <= set(names):
            total, parts = names.index(str(rule.total)), [names.index(part) for part in rule.parts]
            for part in parts:
                implied[part, total] = sum(low[p] for p in parts if p != part) + rule.offset >= 0
                implied[total, part] = len(parts) == 1
    found = {}
    for a, b in np.argwhere(possible & ~implied):
        if not (values[a] > values[b]).any():
            rule = Order(names[a], names[b], strict=not (values[a] == values[b]).any())
            # At most these rows could break it, in any order.
            exposed = min((values[a] >= low[b]).sum(), (values[b] <= high[a]).sum())
            enough = needed(len(names) ** 2)
            if exposed > enough / 4 and evidence(rule, numbers) > enough:
                found[a, b] = rule
    steps = implied & ~np.eye(len(names), dtype=bool)
    for pair in found:
        steps[pair] = True
    steps &= ~np.isnan(values).any(axis=1)  # a chain through a missing value says nothing

    def is_chained(a: int, b: int, strict: bool) -> bool:
        for middle in np.flatnonzero(steps[a]):
            links = found.get((a, middle)), found.get((middle, b))
            leads = (links[1] or implied[middle, b]) and middle != b and not steps[middle, a]
            if leads and (not strict or any(link and link.strict for link in links)):
                return True
        return False

    return [rule for (a, b), rule in found.items() if not is_chained(a, b, rule.strict)]


def limits(numbers: Numbers, known: Sequence[Rule]) -> list[Rule]:
    """The sums that end at a hard limit, which independent parts would often pass."""
    flags = [n for n, v in numbers.items() if np.isin(v[~np.isnan(v)], (0, 1)).all()]
    taken = {name for rule in known if isinstance(rule, OneHot) for name in rule.columns}
    found = _exclusive({name: numbers[name] for name in flags if name not in taken})
    names = [name for name in numbers if name not in flags]
    if len(names) < 2:
        return found
    values = np.array([numbers[name] for name in names])
    offsets = (np.arange(len(names)) * 0.618034 % 1 * values.shape[1]).astype(int)
    shifted = np.array([*map(np.roll, values, offsets)])
    covered = [set(rule.parts) for rule in known if isinstance(rule, Sum)]
    for size in range(2, len(names) + 1):
        tried = comb(len(names), size)
        if size > 2 and tried * size > _MOST_TERMS:
            continue
        for first in map(list, combinations(range(len(names) - 1), size - 1)):
            rest = slice(first[-1] + 1, None)
            tops = np.fmax.reduce(values[first].sum(axis=0) + values[rest], axis=1)
            passing = (shifted[first].sum(axis=0) + shifted[rest] > tops[:, None]).sum(axis=1)
            for last in np.flatnonzero(passing > needed(tried) / 2) + rest.start:
                parts = [names[at] for at in (*first, int(last))]
                if any(earlier <= set(parts) for earlier in covered):
                    continue
                if rule := _limit(parts, numbers, tried):
                    found.append(rule)
                    covered.append(set(parts))
    return found


def _limit(parts: list[str], numbers: Numbers, tried: int) -> Rule | None:
    columns = np.array([numbers[name] for name in parts])
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    total = columns[:, run_starts(*columns)].sum(axis=0)
    digits = 13 - int(np.ceil(np.log10(np.abs(total).max() + 1e-200)))
    if (limit := upper_limit(total.round(min(digits, 15)), 1)) is None:
        return None
    rule = SumLimit(parts, limit)
    return rule if evidence(rule, numbers) > needed(tried) else None


def _exclusive(flags: Numbers) -> list[Rule]:
    """Groups of three or more flags of which at most one is set."""
    if len(flags) < 3:
        return []
    names, ones = list(flags), np.array([values == 1 for values in flags.values()], np.float32)
    together, free = ones @ ones.T, list(np.argsort(-ones.sum(axis=1), kind="stable"))
    found: list[Rule] = []
    while free:
        group = [free.pop(0)]
        for other in free:
            if not together[other, group].any():
                group.append(other)
        if len(group) > 2:
            rule = SumLimit([names[at] for at in sorted(group)], 1)
            if evidence(rule, flags) > needed(exp(min(log_choices(len(names), len(group)), 700))):
                found.append(rule)
                free = [at for at in free if at not in group]
    return found
