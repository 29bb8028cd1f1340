"""All that a regime fit takes from its traces: bins of all values, and an excerpt of the events.

A trace that is backed by Dask is read in two passes, and gives the same digest as one in memory.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp._typing import Floats
from vcapp.distributions import Bins
from vcapp.distributions.bins import summarise, survey
from vcapp.errors import InputError
from vcapp.process.fitting.trace_summary import FEWEST_EVENTS, about
from vcapp.trace import is_text
from vcapp.trace.dataset import Columns, keeps_missing, present
from vcapp.trace.statistics.reductions import LabelCounts, Passes

#: An excerpt has at most this many values, counting half a value more for each event.
MOST_VALUES = 2_400_000
_STRETCHES = 32


@dataclass(frozen=True, eq=False)
class Digest:
    """Labels are numbered from the most frequent on, and missing values are NaN."""

    events: int
    #: Of the values that are present.
    bins: dict[str, Bins]
    labels: dict[str, tuple[str, ...]]
    #: The variables whose numbers name rather than measure.
    codes: frozenset[str]
    #: All events, or evenly spread stretches of a long trace. Pooled traces follow each other.
    excerpt: dict[str, Floats]

    def decoded(self) -> Columns:
        """The excerpt with its labels as text."""
        events: Columns = dict(self.excerpt)
        for name, labels in self.labels.items():
            codes = np.nan_to_num(events[name], nan=-1).astype(np.int64)
            events[name] = np.array([*labels, None], object)[codes]
        return events


class _Stretches(NamedTuple):
    parts: list[dict[str, Floats]]

    def merge(self, later: "_Stretches") -> "_Stretches":
        return _Stretches(self.parts + later.parts)


def digest(traces: list[xr.Dataset]) -> Digest:
    """The digest of traces that have the same variables."""
    names = [str(name) for name in traces[0].data_vars]
    if is_lazy(traces):
        passes = Passes(traces, keep=keeps_missing(traces[0]))
        found, _ = passes.run("surveying", _survey)
        events = sum(passes.lengths)
    else:
        columns = {name: np.concatenate([t[name].values for t in traces]) for name in names}
        found, events = _survey(columns, 0), len(columns[names[0]])
    if events < FEWEST_EVENTS:
        raise InputError(f"the trace has {events} event(s); a fit needs at least {FEWEST_EVENTS}")
    counts = {
        name: dict(sorted(found[name].counts.items(), key=lambda item: (-item[1], item[0])))
        for name in names
        if is_text(traces[0][name])
    }
    labels = {name: tuple(seen) for name, seen in counts.items()}
    for name in names:
        if not (counts[name] if name in counts else found[name].count):
            raise InputError(f"{name!r} is missing in every row: leave that column out")
    grids = {name: found[name].grid() for name in names if name not in labels}
    second = partial(_summarise, grids, labels, events)
    found = passes.run("summarising", second)[0] if is_lazy(traces) else second(columns, 0)
    bins = {name: _counted(counts[name]) if name in counts else found[name] for name in names}
    excerpt = {name: np.concatenate([part[name] for part in found[None].parts]) for name in names}
    codes = frozenset(name for name in names if traces[0][name].attrs.get("kind") == "code")
    return Digest(events, bins, labels, codes, excerpt)


def _survey(columns: Columns, start: int) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, values in columns.items():
        with about(name):
            known = present(values)
            found[name] = LabelCounts.of(name, known) if is_text(known) else survey(known, start)
    return found


def _summarise(
    grids: Mapping[str, Floats],
    labels: Mapping[str, tuple[str, ...]],
    total: int,
    columns: Columns,
    start: int,
) -> dict[Any, Any]:
    most = int(MOST_VALUES / (len(columns) + 0.5))
    kept: Any = slice(None)
    if total > most:
        numbers = start + np.arange(len(next(iter(columns.values()))))
        kept = numbers % -(-total // _STRETCHES) < most // _STRETCHES
    part = {name: columns[name][kept].astype(np.float64) for name in grids}
    for name, order in labels.items():
        places = pd.Index(order, dtype=object).get_indexer(columns[name][kept])
        part[name] = np.where(places < 0, np.nan, places)
    bins = {name: summarise(present(columns[name]), grid) for name, grid in grids.items()}
    return {**bins, None: _Stretches([part])}


def _counted(counts: Mapping[str, int]) -> Bins:
    codes, nothing = np.arange(float(len(counts))), np.zeros(len(counts))
    return Bins(codes, np.array([*counts.values()]), codes, codes, nothing, nothing, True)
