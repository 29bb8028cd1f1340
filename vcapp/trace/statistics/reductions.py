"""Passes over traces that are backed by Dask: what is done to a chunk, and how results merge."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import compute
from vcapp._typing import Ints
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.trace.dataset import Columns, is_text
from vcapp.trace.parsing.columns import check_gaps, check_labels
from vcapp.trace.statistics import lagged_sums as lagged
from vcapp.trace.statistics.lagged_sums import LaggedSums
from vcapp.trace.statistics.stretches import Stretch

#: From a chunk's columns and its first event's number to things that have a ``merge``, by name.
Gather = Callable[[Columns, int], Mapping[Any, Any]]


class Found(NamedTuple):
    """What a pass finds in consecutive chunks."""

    #: The complete events in each chunk.
    sizes: list[int]
    stretch: Stretch | None
    gathered: dict[Any, Any]

    def merge(self, later: "Found") -> "Found":
        stretch = self.stretch and later.stretch and self.stretch.merge(later.stretch)
        gathered = {name: part.merge(later.gathered[name]) for name, part in self.gathered.items()}
        return Found(self.sizes + later.sizes, stretch, gathered)


class LabelCounts(NamedTuple):
    """How often each label of a text variable occurs."""

    name: str
    counts: Counter[str]

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "LabelCounts":
        codes, labels = pd.factorize(values)
        return cls(name, Counter()).merge(
            cls(name, Counter(dict(zip(labels, np.bincount(codes).tolist(), strict=True))))
        )

    def merge(self, other: "LabelCounts") -> "LabelCounts":
        counts = self.counts + other.counts
        check_labels(self.name, len(counts))
        return LabelCounts(self.name, counts)


class Passes:
    """Traces that are read chunk by chunk. Events with a missing value go, unless ``keep``."""

    def __init__(self, traces: Sequence[xr.Dataset], keep: bool = False) -> None:
        from vcapp.trace.chunked.chunks import Chunks

        self._keep = keep
        self.names = [str(name) for name in traces[0].data_vars]
        self.texts = [name for name in self.names if is_text(traces[0][name])]
        self._chunks = [Chunks(trace) for trace in traces]
        self._sizes = [chunks.sizes for chunks in self._chunks]

    @property
    def lengths(self) -> list[int]:
        """The events in each trace. After the first pass, only the complete ones."""
        return [sum(sizes) for sizes in self._sizes]

    def run(
        self,
        label: str,
        gather: Gather | None = None,
        lags: Ints | None = None,
        orders: Mapping[str, Sequence[str]] | None = None,
    ) -> tuple[dict[Any, Any], LaggedSums | None]:
        """What ``gather`` finds, and the sums at ``lags``, with labels coded by their ``orders``.

        A pass that finds events missing has given ``gather`` wrong numbers: see ``lengths``.
        """
        starts = accumulate((size for sizes in self._sizes for size in sizes), initial=0)
        step = partial(_look, gather, lags, orders or {}, self._keep)
        trees = [
            chunks.reduce([partial(step, next(starts)) for _ in chunks.sizes], Found.merge)
            for chunks in self._chunks
        ]
        results: list[Found] = compute(trees, label)
        before, self._sizes = sum(self.lengths), [found.sizes for found in results]
        if not sum(self.lengths):
            raise InputError("every row misses a value (NaN): leave a column out")
        if dropped := before - sum(self.lengths):
            warn(
                f"Dropped {dropped:,} of {before:,} rows with a missing value (NaN).", TraceWarning
            )
        whole = results[0]._replace(stretch=None)
        for found in results[1:]:
            whole = whole.merge(found)
        sums = [found.stretch.sums for found in results if found.stretch and found.stretch.sums]
        with np.errstate(over="ignore", invalid="ignore"):
            return whole.gathered, lagged.combine(sums) if sums else None

    def lagged_sums(self, lags: Ints) -> tuple[LaggedSums, dict[str, list[str]]]:
        """The sums, and each text variable's sorted labels. It takes one pass, or two for text."""
        orders = {}
        if self.texts:
            found, _ = self.run("counting labels", partial(count_labels, self.texts))
            orders = {name: sorted(found[name].counts) for name in self.texts}
        sums = self.run("correlating", None, lags, orders)[1]
        assert sums is not None
        return sums, orders


def count_labels(names: Sequence[str], columns: Columns, _: int = 0) -> dict[str, LabelCounts]:
    """A `Gather` for the labels of text variables."""
    return {name: LabelCounts.of(name, columns[name]) for name in names}


def complete_events(columns: Columns, keep: bool = False) -> Columns:
    """A chunk's values checked, as float64, int64 or text, less the events that miss one.

    With ``keep``, only those go that miss their gap.
    """
    checked, missing = {}, []
    for name, values in columns.items():
        if is_text(values):
            values = values.astype(object, copy=False)
            if not all(isinstance(label, str) for label in pd.unique(values)):
                absent = pd.isna(values)
                values = values.astype(str).astype(object)
                values[absent] = None
                if not keep:
                    missing.append(absent)
        elif values.dtype.kind == "f":
            values = values.astype(np.float64, copy=False)
            if not np.isfinite(values).all():
                if np.isinf(values).any():
                    raise InputError(
                        f"column {name!r} holds {values[np.isinf(values)][0]}, but values must be "
                        "finite: correct or remove that row, or leave the column out"
                    )
                if not keep or name == "gap":
                    missing.append(np.isnan(values))
        else:
            values = values.astype(
                np.float64 if values.dtype == np.uint64 else np.int64, copy=False
            )
        checked[name] = values
    if missing:
        kept = ~np.logical_or.reduce(missing)
        checked = {name: values[kept] for name, values in checked.items()}
    if "gap" in checked:
        check_gaps(checked["gap"])
    return checked


def label_codes(name: str, values: np.ndarray, order: Sequence[str]) -> Ints:
    """Each label's place in ``order``."""
    codes, labels = pd.factorize(values)
    places = pd.Index(order, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    if (places < 0).any():
        unknown = labels[places.argmin()]
        raise InputError(f"{name!r} has the label {unknown!r}, which its marginal lacks")
    return np.asarray(places[codes], dtype=np.int64)


def _look(
    gather: Gather | None,
    lags: Ints | None,
    orders: Mapping[str, Sequence[str]],
    keep: bool,
    start: int,
    columns: Columns,
) -> Found:
    columns = complete_events(columns, keep)
    columns |= {name: label_codes(name, columns[name], order) for name, order in orders.items()}
    values = list(columns.values())
    stretch = None if lags is None else Stretch.of(values, lags)
    return Found([len(values[0])], stretch, dict(gather(columns, start)) if gather else {})
