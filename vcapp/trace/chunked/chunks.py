"""Dask graphs over the chunks of a trace: a reduction as a tree, and the chunks in their order."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.optimization import cull

from vcapp._checks import whole_number
from vcapp._scheduling import compute, worker_count
from vcapp.errors import InputError
from vcapp.trace.dataset import Columns, has_time

Summary = TypeVar("Summary")

#: Begins the names of small tasks that depend on all earlier chunks. `in_order` runs them once.
CARRIED = "carried-"

_VALUES_IN_A_CHUNK = 1 << 21
_ALIGNMENT = 1 << 18  # a whole number of a sample's blocks, and of a Zarr store's chunks
_FAN_IN = 8


def chunk_size(chunks: Any, variables: int) -> int:
    """The events in a chunk that the argument ``chunks`` stands for."""
    if isinstance(chunks, str):
        if chunks != "auto":
            raise InputError(f"chunks must be a number of events or 'auto', not {chunks!r}")
        return max(_VALUES_IN_A_CHUNK // variables // _ALIGNMENT, 1) * _ALIGNMENT
    return whole_number(chunks, "chunks", least=1)


class Chunks:
    """The chunks of one trace. A trace in memory is cut up as well, to be pooled with others."""

    def __init__(self, trace: xr.Dataset, time: bool = False) -> None:
        timed = time and has_time(trace)
        trace = trace.drop_vars([name for name in trace.coords if not (timed and name == "time")])
        lazy = [array for array in trace.variables.values() if array.chunks is not None]
        sizes = lazy[0].chunksizes["event"] if lazy else chunk_size("auto", len(trace))
        self._arrays = {
            str(name): array.chunk({"event": sizes}).data for name, array in trace.variables.items()
        }
        self.sizes: list[int] = list(next(iter(self._arrays.values())).chunks[0])

    def map(self, calls: Sequence[Callable[[Columns], Any]]) -> list[Delayed]:
        """Each call's result on its chunk."""
        name = f"chunk-{uuid.uuid4().hex}"
        graph = self._graph(name, self._tasks(name, calls))
        return [Delayed((name, index), graph, layer=name) for index in range(len(calls))]

    def reduce(
        self, calls: Sequence[Callable[[Columns], Summary]], merge: Callable[..., Summary]
    ) -> Delayed:
        """The calls' results, with ``merge(earlier, later)`` applied to neighbours."""
        name = f"summary-{uuid.uuid4().hex}"
        tasks = self._tasks(name, calls)
        level = list(tasks)
        while len(level) > 1:
            groups = [level[at : at + _FAN_IN] for at in range(0, len(level), _FAN_IN)]
            level = [(name, len(tasks) + index) for index in range(len(groups))]
            for key, group in zip(level, groups, strict=True):
                tasks[key] = (partial(reduce, merge), group)
        return Delayed(level[0], self._graph(name, tasks), layer=name)

    def in_order(self, label: str) -> Iterator[Columns]:
        """The chunks that have events, computed a few at a time."""
        name = f"batch-{uuid.uuid4().hex}"
        tasks = self._tasks(name, [dict] * len(self.sizes))
        keys = [key for key, size in zip(tasks, self.sizes, strict=True) if size]
        graph = cull(dict(self._graph(name, tasks)), keys)[0]

        def values(wanted: list[Any]) -> list[Any]:
            wave = f"wave-{uuid.uuid4().hex}"
            needed = cull(graph, wanted)[0] | {wave: (list, wanted)}
            return list(compute([Delayed(wave, needed)], label)[0])

        carried = [key for key in graph if isinstance(key, tuple) and key[0].startswith(CARRIED)]
        if carried:
            graph.update(zip(carried, values(carried), strict=True))
        step = max(2 * worker_count(), _VALUES_IN_A_CHUNK // max(*self.sizes, 1 << 12))
        for first in range(0, len(keys), step):
            yield from values(keys[first : first + step])

    def _tasks(self, name: str, calls: Sequence[Callable[[Columns], Any]]) -> dict[Any, Any]:
        names = tuple(self._arrays)
        return {
            (name, index): (
                partial(_on_columns, call, names),
                *((array.name, index) for array in self._arrays.values()),
            )
            for index, call in enumerate(calls)
        }

    def _graph(self, name: str, tasks: dict[Any, Any]) -> HighLevelGraph:
        return HighLevelGraph.from_collections(name, tasks, list(self._arrays.values()))


def _on_columns(call: Callable[[Columns], Any], names: Sequence[str], *columns: Any) -> Any:
    return call(dict(zip(names, map(np.asarray, columns), strict=True)))
