"""The search for rules: candidates from an excerpt of a trace, confirmed on all of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import combinations
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import compute, is_lazy
from vcapp.rules.arithmetic import OneHot, Sum
from vcapp.rules.base import Rule, places, several
from vcapp.rules.finding import labels, numbers, single
from vcapp.rules.labels import Follows
from vcapp.rules.parsing import as_rule
from vcapp.rules.values import OneOf
from vcapp.trace import as_traces, is_text
from vcapp.trace.dataset import Columns

_EXCERPT_ROWS, _EXCERPT_VALUES, _STRETCHES = 1 << 17, 1 << 20, 16
_ROUNDS = 3
_EXAMPLES = 1024  # of the rows that break one rule in one chunk


def find_rules(trace: Any) -> tuple[Rule, ...]:
    """Find what holds in every row of a trace, and would not have held by chance.

    Parameters
    ----------
    trace : Dataset, DataFrame, array_like or list
        A trace, what `as_trace` takes, or a list of those, which are pooled. It may have missing
        values, and be in Dask chunks.

    Returns
    -------
    tuple of Rule
        The rules between variables, and then those about single ones.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.rules import find_rules
    >>> a, b = np.random.default_rng(0).normal(size=(2, 500))
    >>> find_rules({"a": a, "b": b, "total": a + b})
    (<Sum: total = a + b>,)
    """
    traces = _as_traces(trace)
    attrs = {str(name): array.attrs for name, array in traces[0].items()}
    if not (n := sum(each.sizes["event"] for each in traces)):
        return ()
    share = min(_EXCERPT_ROWS, max(_EXCERPT_VALUES // len(attrs), 5000)) / n
    excerpt = _joined([_excerpt(each, share) for each in traces])
    rules = _candidates(excerpt, attrs)
    if share >= 1:
        return tuple(rule for rule in rules if rule.holds(excerpt).all())
    # The rows that speak against a rule join the excerpt, so that a weaker rule can be found.
    for remaining in reversed(range(_ROUNDS)):
        results = _on_chunks(traces, partial(_counterexamples, rules))
        wrong = set().union(*(places for places, _ in results))
        if not remaining or not any(len(next(iter(rows.values()))) for _, rows in results):
            break
        excerpt = _joined([excerpt, *(rows for _, rows in results)])
        rules = _candidates(excerpt, attrs)
    return tuple(rule for at, rule in enumerate(rules) if at not in wrong)


def broken(rules: Iterable[Rule | str], trace: Any) -> dict[Rule, float]:
    """The share of a trace's rows that break each rule.

    Parameters
    ----------
    rules : list of Rule or str
        The rules to check.
    trace : Dataset, DataFrame, array_like or list
        A trace or a sample, what `as_trace` takes, or a list of those.

    Returns
    -------
    dict
        The share of the rows that break each rule, by rule.

    Examples
    --------
    >>> from vcapp.rules import broken
    >>> broken(["a <= b"], {"a": [1, 5, 2, 3], "b": [2, 4, 7, 3]})
    {<Order: a <= b>: 0.25}
    """
    traces = _as_traces(trace)
    checked = [as_rule(rule, [*map(str, traces[0].data_vars)]) for rule in several(rules)]
    counts = np.sum(_on_chunks(traces, partial(_count, checked)), axis=0)
    n = sum(each.sizes["event"] for each in traces)
    return dict(zip(checked, (counts / max(n, 1)).tolist(), strict=True))


def _as_traces(data: Any) -> list[xr.Dataset]:
    """A Dataset over events is taken as it is, so that no column becomes a time or a counter."""
    over_events = isinstance(data, xr.Dataset) and set(data.dims) == {"event"} and len(data)
    if over_events and all(isinstance(array.dtype, np.dtype) for array in data.values()):
        return [data]
    return as_traces(data, lazy=True, missing="keep")


def _columns(trace: xr.Dataset) -> Columns:
    return {str(name): np.asarray(array.values) for name, array in trace.items()}


def _joined(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _excerpt(trace: xr.Dataset, share: float) -> Columns:
    """A share of the rows: stretches from all over a trace in memory, or a lazy one's start."""
    n = trace.sizes["event"]
    size = ceil(share * n)
    if n <= size or size < _STRETCHES or is_lazy(trace):
        return _columns(trace.reset_coords(drop=True).isel(event=slice(size)).compute())
    length = size // _STRETCHES
    starts = np.linspace(0, n - length, _STRETCHES).astype(np.int64)
    return _columns(trace.isel(event=np.add.outer(starts, np.arange(length)).ravel()))


def _on_chunks(traces: Sequence[xr.Dataset], call: Callable[[Columns], Any]) -> list[Any]:
    if not any(map(is_lazy, traces)):
        return [call(_columns(trace)) for trace in traces]
    from vcapp.trace.chunked.chunks import Chunks

    tasks = [task for each in map(Chunks, traces) for task in each.map([call] * len(each.sizes))]
    return compute(tasks, "Checking rules")


def _count(rules: Sequence[Rule], columns: Columns) -> list[int]:
    return [int(np.count_nonzero(~rule.holds(columns))) for rule in rules]


def _counterexamples(rules: Sequence[Rule], columns: Columns) -> tuple[set[int], Columns]:
    """The places of the broken rules, and some rows that break them or that a table lacks."""
    wrong, rows = set(), [np.empty(0, np.intp)]
    for at, rule in enumerate(rules):
        against = ~rule.holds(columns)
        if against.any():
            wrong.add(at)
        if isinstance(rule, Follows):
            unknown = places(columns[rule.source], [*dict(rule.table), None]) < 0
            against |= unknown & ~pd.isna(columns[rule.variable])
        if len(found := np.flatnonzero(against)):
            frame = pd.DataFrame({name: columns[name][found] for name in rule.variables}, found)
            distinct = frame.drop_duplicates().index.to_numpy()
            rows.append(distinct if isinstance(rule, OneOf) else distinct[:_EXAMPLES])
            if not rule._named():
                total = frame.sum(axis=1)
                rows.append(np.array([total.idxmin(), total.idxmax()]))
    chosen = np.unique(np.concatenate(rows))
    return wrong, {name: values[chosen] for name, values in columns.items()}


def _candidates(columns: Columns, attrs: Mapping[str, Mapping[str, Any]]) -> list[Rule]:
    k = len(columns)
    kinds = {n: r for n, v in columns.items() if (r := single.kind_of(n, v, attrs[n]))}
    coded = {
        name: labels.CodedColumn(name, values, is_text(values) or name in kinds)
        for name, values in columns.items()
    }
    # Flags count and add up, whereas other labels and codes do not.
    amounts = {
        name: values.astype(np.float64)
        for name, values in columns.items()
        if not is_text(values) and coded[name].missing > 1
        if name not in kinds or set(coded[name].values) <= {0, 1, None}
    }
    plain = [name for name in amounts if name not in kinds]
    steps = {name: rule for name in plain if (rule := single.step_of(name, columns[name], k))}
    related = _relations(amounts, coded, {name: rule.step for name, rule in steps.items()})
    for each in related:
        if isinstance(each, Follows):  # a number between two keys would have no entry
            for name in set(each.variables) & set(plain):
                kinds[name] = OneOf(name, coded[name].values[:-1])
    flags = {name for rule in related if isinstance(rule, OneHot) for name in rule.columns}
    own: list[Rule | None] = []
    for name in columns:
        if name in kinds:
            own.append(kinds[name])
        elif name in plain and name not in flags:
            own += [steps.get(name), single.bounds_of(name, amounts[name], k)]
    return [*related, *filter(None, own)]


def _relations(
    amounts: Columns, coded: Mapping[str, labels.CodedColumn], steps: Mapping[str, float]
) -> list[Rule]:
    found = numbers.sums(amounts, steps) if len(amounts) > 1 else []
    totals = {rule.total for rule in found if isinstance(rule, Sum)}
    flags = {name for rule in found if isinstance(rule, OneHot) for name in rule.columns}
    functions = labels.functions(coded, {name for name in coded if name in totals})
    found += functions
    # What a variable that follows from another keeps, that one's rules mostly say already.
    follows = {rule.variable: rule.source for rule in functions}
    twins = {
        name for name, source in follows.items() if coded[name].missing == coded[source].missing
    }
    twins |= {r.total for r in found if isinstance(r, Sum) and len(r.parts) == 1}  # type: ignore[misc]

    def line(name: str) -> set[str]:
        return {name} | (line(follows[name]) if name in follows else set())

    free = {n: v for n, v in amounts.items() if n not in flags}
    if len(free) > 1:
        comparisons = numbers.orders(free, found) + numbers.limits(free, found)
        found += [r for r in comparisons if not set.intersection(*map(line, r.variables))]
    linked = {frozenset(pair) for rule in found for pair in combinations(rule.variables, 2)}
    usable = [each for each in coded.values() if np.count_nonzero(each.counts) > 1]
    for first, second in combinations(usable, 2):
        names = {first.name, second.name}
        settled = names in linked or bool(names & twins or line(first.name) & line(second.name))
        if not settled or first.counts[-1] or second.counts[-1]:
            found += labels.between(first, second, len(coded) ** 2, only_missing=settled)
    return found
