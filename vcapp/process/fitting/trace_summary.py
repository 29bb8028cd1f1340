"""All that a fit takes from its traces: bins, correlations, and the order of each text's labels.

A trace in memory is read at once, and one that is backed by Dask in two passes. Both give the same.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vcapp._scheduling import is_lazy, side_by_side
from vcapp._typing import Floats, Ints
from vcapp.distributions import Bins, Discrete, Distribution, as_distribution, fit_distribution
from vcapp.distributions.bins import summarise, survey
from vcapp.errors import InputError
from vcapp.process.fitting.labels import label_order
from vcapp.process.fitting.stretches import SeriesPart
from vcapp.process.solving.base_order import with_guides
from vcapp.trace import is_text, make_trace, missing_mask
from vcapp.trace.dataset import Columns, present, variables_of
from vcapp.trace.statistics.correlations import (
    BareCorrelation,
    check_length,
    correlation_of,
    from_sums,
    pairwise_correlation,
)
from vcapp.trace.statistics.reductions import LabelCounts, Passes, count_labels, label_codes

FEWEST_EVENTS = 10

# The labels of a long trace are ordered by this many evenly spread stretches of it.
_STRETCHES, _STRETCH = 64, 1 << 14
_EXCERPT = ("excerpt",)  # a key that is no variable's name
_SPACED = ("spaced",)
_SPACED_EVENTS = 4096
_VALUES_FOR_THREADS = 250_000  # fewer are done before Dask has been imported


@dataclass(frozen=True, eq=False)
class TraceSummary:
    """Text is summarised and correlated by its codes in its marginal."""

    lengths: list[int]
    #: The marginal of each text variable.
    labelled: dict[str, Distribution]
    #: At the lags that were asked for, and their guides.
    correlation: BareCorrelation
    bins: dict[str, Bins]
    #: Some evenly spaced events.
    events: Columns


class _Excerpt(NamedTuple):
    """Pieces of the stretches that order the labels, each with its events' numbers."""

    pieces: list[tuple[Ints, Columns]]

    @classmethod
    def of(cls, columns: Columns, start: int, total: int) -> "_Excerpt":
        numbers = start + np.arange(len(next(iter(columns.values()))))
        kept = numbers % max(total // _STRETCHES, _STRETCH) < _STRETCH
        return cls([(numbers[kept], {name: values[kept] for name, values in columns.items()})])

    @classmethod
    def spaced(cls, columns: Columns, start: int, total: int) -> "_Excerpt":
        """Single events from all over the trace, in place of stretches."""
        step = -(-total // _SPACED_EVENTS)
        rows = np.arange(-start % step, len(next(iter(columns.values()))), step)
        return cls([(start + rows, {name: values[rows] for name, values in columns.items()})])

    def columns(self) -> Columns:
        return _joined([columns for _, columns in self.pieces])

    def merge(self, later: "_Excerpt") -> "_Excerpt":
        return _Excerpt(self.pieces + later.pieces)

    def traces(self, lengths: list[int]) -> list[xr.Dataset]:
        numbers = np.concatenate([numbers for numbers, _ in self.pieces])
        columns = self.columns()
        begins = (np.diff(numbers, prepend=-2) > 1) | np.isin(numbers, np.cumsum(lengths))
        return [
            make_trace({name: values[first:last] for name, values in columns.items()})
            for first, last in pairwise([*np.flatnonzero(begins), len(numbers)])
        ]


def gather(
    traces: list[xr.Dataset], lags: Ints, choices: Mapping[str, Any], states: Mapping[str, Any]
) -> TraceSummary:
    """The evidence for a fit with these choices of marginals and of their sizes."""
    lengths = [trace.sizes["event"] for trace in traces]
    _check_events(lengths, lags)
    if is_lazy(traces):
        return _gather_chunks(Passes(traces), lags, choices, states)
    _check_left_to_vary(traces)
    parts = [{str(name): v.values for name, v in variables_of(t).items()} for t in traces]
    return gather_columns(parts, lags, choices, states)


def gather_columns(
    parts: list[Columns], lags: Ints, choices: Mapping[str, Any], states: Mapping[str, Any]
) -> TraceSummary:
    """`gather` for the checked columns of traces that are long enough."""
    lengths, pooled = [len(next(iter(part.values()))) for part in parts], _joined(parts)
    labelled = {}
    if texts := [name for name, values in pooled.items() if is_text(values)]:
        starts = accumulate(lengths, initial=0)
        pieces = [
            _Excerpt.of(part, start, sum(lengths)).pieces[0]
            for part, start in zip(parts, starts, strict=False)
        ]
        counts = count_labels(texts, pooled)
        labelled = _labelled(counts, _Excerpt(pieces).traces(lengths), lags, choices, states)
        orders = _orders(labelled).items()
        parts = [
            part | {n: label_codes(n, part[n], order) for n, order in orders} for part in parts
        ]
        pooled = _joined(parts)
    calls: list[Callable[[], Any]] = [partial(correlation_of, parts, with_guides(lags))]
    calls += [partial(_summarised, name, values) for name, values in pooled.items()]
    measured, *bins = side_by_side(calls, sum(lengths) * len(pooled) >= _VALUES_FOR_THREADS)
    events = {name: v[:: -(-len(v) // _SPACED_EVENTS)].copy() for name, v in pooled.items()}
    return TraceSummary(lengths, labelled, measured, dict(zip(pooled, bins, strict=True)), events)


def _joined(parts: list[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _summarised(name: str, values: np.ndarray) -> Bins:
    with about(name):
        return summarise(values)


def gather_series(
    stretches: Sequence[SeriesPart],
    lags: Ints,
    choices: Mapping[str, Any],
    states: Mapping[str, Any],
) -> tuple[TraceSummary, list[Floats]]:
    """`gather` for a regular series with holes, and each stretch's (k, T) values or codes."""
    lengths, parts = [s.length for s in stretches], [s.columns() for s in stretches]
    _check_events(lengths, lags)
    known = {name: present(np.concatenate([p[name] for p in parts])) for name in parts[0]}
    for name, own in known.items():
        if len(own) < FEWEST_EVENTS or (own == own[0]).all():
            fault = f"has {len(own)} value(s)" if len(own) < FEWEST_EVENTS else "is constant"
            raise InputError(f"column {name!r} {fault}, so it cannot be fitted: leave it out")
    texts = [name for name, own in known.items() if is_text(own)]
    excerpt = [stretch.complete() for stretch in stretches] if texts else []
    labelled = _labelled(count_labels(texts, known), excerpt, lags, choices, states)
    for part, (name, order) in product(parts, _orders(labelled).items()):
        there, codes = ~missing_mask(part[name]), np.full(len(part[name]), np.nan)
        codes[there] = label_codes(name, part[name][there], order)
        part[name] = codes
    values = [np.array(list(part.values())) for part in parts]
    pooled, guided = np.hstack(values), with_guides(lags)
    bins = {name: _summarised(name, present(own)) for name, own in zip(known, pooled, strict=True)}
    whole = pooled[:, ~np.isnan(pooled).any(axis=0)]
    events = dict(zip(known, whole[:, :: 1 + whole.shape[1] // _SPACED_EVENTS], strict=True))
    measured = BareCorrelation(pairwise_correlation(values, guided), guided, list(known))
    return TraceSummary(lengths, labelled, measured, bins, events), values


@contextmanager
def about(name: str) -> Iterator[None]:
    """Name the variable in any error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"variable {name!r}: {error}") from None


def _check_events(lengths: list[int], lags: Ints) -> None:
    if sum(lengths) < FEWEST_EVENTS:
        raise InputError(
            f"the trace has {sum(lengths)} event(s); a fit needs at least {FEWEST_EVENTS}"
        )
    check_length(lengths, lags)


def _check_left_to_vary(traces: list[xr.Dataset]) -> None:
    """Dropping rows may have removed a whole class of events."""
    if not (dropped := sum(trace.attrs.get("rows_dropped", 0) for trace in traces)):
        return
    for name, array in traces[0].items():
        first = array.values[:1].tolist()[0]
        if all((trace[name].values == first).all() for trace in traces):
            raise InputError(
                f"column {name!r} is constant (always {first!r}) in what is left, as {dropped:,} "
                "row(s) with a missing value were dropped: leave it out, leave out the column that "
                "misses values, or use vcapp.fit_auto (--model auto), which keeps those rows"
            )


def _gather_chunks(
    passes: Passes, lags: Ints, choices: Mapping[str, Any], states: Mapping[str, Any]
) -> TraceSummary:
    total = None
    while total != sum(passes.lengths):  # once more if events were dropped, which moves the others
        total = sum(passes.lengths)
        found, _ = passes.run("surveying", partial(_survey_chunk, passes.texts, total))
    _check_events(passes.lengths, lags)
    labelled = {}
    if passes.texts:
        counts = {name: found[name] for name in passes.texts}
        labelled = _labelled(counts, found[_EXCERPT].traces(passes.lengths), lags, choices, states)
    orders = _orders(labelled)
    grids = {
        name: np.arange(float(len(orders[name]))) if name in orders else found[name].grid()
        for name in passes.names
    }
    guided = with_guides(lags)
    bins, sums = passes.run(
        "summarising", partial(_summarise_chunk, grids, sum(passes.lengths)), guided, orders
    )
    assert sums is not None
    events = bins.pop(_SPACED).columns()
    measured = from_sums(sums, guided, passes.names, orders)
    return TraceSummary(passes.lengths, labelled, measured, bins, events)


def _survey_chunk(texts: list[str], total: int, columns: Columns, start: int) -> dict[Any, Any]:
    found: dict[Any, Any] = {**count_labels(texts, columns)}
    for name in columns.keys() - texts:
        with about(name):
            found[name] = survey(columns[name], start)
    return found | ({_EXCERPT: _Excerpt.of(columns, start, total)} if texts else {})


def _summarise_chunk(
    grids: dict[str, Floats], total: int, columns: Columns, start: int
) -> dict[Any, Any]:
    bins: dict[Any, Any] = {name: summarise(columns[name], grid) for name, grid in grids.items()}
    return bins | {_SPACED: _Excerpt.spaced(columns, start, total)}


def _orders(labelled: Mapping[str, Distribution]) -> dict[str, Sequence[str]]:
    return {name: marginal.labels or () for name, marginal in labelled.items()}


def _labelled(
    counts: Mapping[str, LabelCounts],
    excerpt: list[xr.Dataset],
    lags: Ints,
    choices: Mapping[str, Any],
    states: Mapping[str, Any],
) -> dict[str, Distribution]:
    """The marginals of the text variables. A label that the excerpt lacks comes last."""
    marginals = {}
    for name, (_, seen) in counts.items():
        with about(name):
            if not isinstance(choices[name], str):
                if getattr(choices[name], "labels", None) is None:
                    raise InputError("it is text, so its marginal must be a Discrete with labels")
                marginals[name] = as_distribution(choices[name])
                continue
            labels = np.array(sorted(seen), dtype=object)
            weights = [seen[label] for label in labels]
            fitted = fit_distribution(labels, choices[name], states[name], weights=weights)
            _, shares = fitted.atoms()
        sampled = set().union(*(trace[name].values for trace in excerpt))
        present = np.array([label in sampled for label in labels])
        ordered = np.flatnonzero(present)[label_order(excerpt, name, lags)]
        order = np.append(ordered, np.flatnonzero(~present))
        marginals[name] = Discrete(np.arange(len(order)), shares[order], labels[order])
    return marginals
