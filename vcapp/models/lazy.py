"""A sample as Dask arrays.

For each chunk, one task finds the sampler's position at its start, and one draws all its variables.
A sampler that can seek finds each position by itself. The times then need the total of all earlier
gaps. Those totals come from draws of the gaps alone, so no chunk waits in memory for another, and
work that needs no times pays nothing for them. With any other sampler, each chunk begins where the
one before it ended.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate
from operator import attrgetter, getitem
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from vcapp._checks import whole_number
from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Words
from vcapp.errors import InputError
from vcapp.models._kernels import running_sum
from vcapp.models.sampler import BlockSampler, Drawn, Position, SeekingSampler, joined, sliced
from vcapp.trace.chunked.chunks import CARRIED, chunk_size

_MOST_CHUNKS = 10**7

#: A chunk's place: (chunk,) or (replication, chunk).
Place = tuple[int, ...]


class _Plan:
    """What the tasks of a sample share."""

    def __init__(self, sampler: Any, keys: Words, sizes: tuple[int, ...]) -> None:
        self.sampler, self.keys = sampler, keys
        self.edges = np.fromiter(accumulate(sizes, initial=0), np.int64)

    def first(self, row: Place) -> Position:
        return self.sampler.start(self.keys[row].copy())

    def positions(self, place: Place, count: int = 1) -> list[Position]:
        starts = self.edges[:-1][place[-1] : place[-1] + count]
        return self.sampler.positions(self.keys[place[:-1]].copy(), starts.tolist())

    def draw(self, at: Position, place: Place, names: Sequence[str] = ()) -> Drawn:
        """A chunk. Unless the sampler seeks, it comes with the position that the next one needs."""
        start, stop = (self.edges[place[-1] : place[-1] + 2] - at.block * BLOCK).tolist()
        if isinstance(self.sampler, SeekingSampler):
            drawn = Drawn(
                self.sampler.values(at, stop, names or [*self.sampler.dtypes]), None, None
            )
        else:
            blocks = self.sampler.draw(at, stop - stop % BLOCK)
            drawn = joined([blocks, self.sampler.draw(blocks.after, stop % BLOCK)])
            drawn = drawn._replace(after=blocks.after)
        drawn = sliced(drawn, start)
        return joined([drawn]) if 2 * start > stop else drawn  # a view keeps what was skipped


def lazy_sample(sampler: BlockSampler, keys: Words, n: int, chunks: Any) -> xr.Dataset:
    """n events for one key, or for each row of ``keys`` along ``replication``."""
    sizes = _chunk_sizes(chunks, n, len(sampler.dtypes))
    layout = (*((1,) * count for count in keys.shape[:-1]), sizes)
    dims = ("replication", "event")[-len(layout) :]
    # The memory is found once, and sent to the workers with the sampler.
    memory = sampler.memory if isinstance(sampler, SeekingSampler) else 0
    token = tokenize(sampler, keys, np.array(sizes))
    shared = f"sampler-{token}"
    plan = Delayed(shared, {shared: _Plan(sampler, keys, sizes)})

    def step(name: str, function: Any, *inputs: Any, dtype: Any = object) -> da.Array:
        meta: np.ndarray = np.empty((0,) * len(layout), dtype)
        name = f"{name}-{tokenize(*inputs)}"
        return da.map_blocks(function, *inputs, chunks=layout, dtype=dtype, meta=meta, name=name)

    def listed(name: str, tasks: dict[Any, Any], *inputs: Any) -> da.Array:
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
        return da.Array(graph, name, layout, meta=np.empty((0,) * len(layout), object))

    rows = list(np.ndindex(keys.shape[:-1]))
    if memory:
        # Chunks that are shorter than the sampler's memory share one run over it.
        group = memory * BLOCK * len(sizes) // max(n, 1)
        if group < 2 or memory == 1:
            positions = step("seek", _position, plan)
        else:
            name = f"seek-{token}"
            positions = listed(name, _shared_positions(name, shared, rows, len(sizes), group), plan)
        drawn = step("draw", _draw, plan, positions)
    else:
        name = f"draw-{token}"
        drawn = listed(name, _chain(name, shared, rows, len(sizes)), plan)

    variables = {
        name: (dims, step("variable", _column, drawn, place, len(dims), dtype=dtype))
        for place, (name, dtype) in enumerate(sampler.dtypes.items())
    }
    if "gap" not in variables:
        return xr.Dataset(variables)
    if memory:
        totals = step("total", _total, plan, positions)
        name = f"{CARRIED}clock-{token}"
        clocks = listed(name, _running_sums(name, totals.name, rows, len(sizes)), totals)
        time = step("time", _times, variables["gap"][1], clocks, dtype=np.float64)
    else:
        time = step("time", _column, drawn, -1, len(dims), dtype=np.float64)
    return xr.Dataset(variables, {"time": (dims, time)})


def _chunk_sizes(chunks: Any, n: int, variables: int) -> tuple[int, ...]:
    if isinstance(chunks, Mapping) and set(chunks) == {"event"}:
        chunks = chunks["event"]
    if isinstance(chunks, tuple | list):
        sizes = tuple(whole_number(size, "a chunk's size") for size in chunks)
        if sum(sizes) != n:
            raise InputError(f"the sizes in chunks add up to {sum(sizes):,}, but n is {n:,}")
        return sizes or (0,)
    size = chunk_size(chunks, variables)
    full, rest = divmod(n, size)
    if full > _MOST_CHUNKS:
        raise InputError(
            f"chunks={size:,} cuts {n:,} events into {full:,} chunks, and a graph may have "
            f"{_MOST_CHUNKS:,}: use larger chunks"
        )
    return (size,) * full + (rest,) * (rest > 0 or n == 0)


def _chain(name: str, plan: str, rows: list[Place], chunks: int) -> dict[Any, Any]:
    tasks: dict[Any, Any] = {}
    for row in rows:
        start: Any = (partial(_Plan.first, row=row), plan)
        for chunk in range(chunks):
            at = (f"{CARRIED}position-{name}", *row, chunk)
            tasks[at] = start
            tasks[name, *row, chunk] = (partial(_Plan.draw, place=(*row, chunk)), plan, at)
            start = (attrgetter("after"), (name, *row, chunk))
    return tasks


def _shared_positions(
    name: str, plan: str, rows: list[Place], chunks: int, group: int
) -> dict[Any, Any]:
    tasks: dict[Any, Any] = {}
    for row in rows:
        for chunk in range(chunks):
            run = (f"run-{name}", *row, chunk // group)
            if chunk % group == 0:
                tasks[run] = (partial(_Plan.positions, place=(*row, chunk), count=group), plan)
            tasks[name, *row, chunk] = (getitem, run, chunk % group)
    return tasks


def _running_sums(name: str, totals: str, rows: list[Place], chunks: int) -> dict[Any, Any]:
    """One after the other, so that each is exactly the last time of the chunk before."""
    tasks: dict[Any, Any] = {(name, *row, 0): (float,) for row in rows}
    for row in rows:
        for chunk in range(chunks - 1):
            tasks[name, *row, chunk + 1] = (np.add, (name, *row, chunk), (totals, *row, chunk))
    return tasks


def _position(plan: _Plan, block_id: Place = ()) -> Position:
    return plan.positions(block_id)[0]


def _draw(plan: _Plan, at: Position, block_id: Place = ()) -> Drawn:
    return plan.draw(at, block_id)


def _column(drawn: Drawn, place: int, dimensions: int) -> np.ndarray:
    values: Any = [*drawn.columns.values(), drawn.time][place]
    return values[None] if dimensions > 1 else values


def _total(plan: _Plan, at: Position, block_id: Place = ()) -> float:
    times = _times(plan.draw(at, block_id, ["gap"]).columns["gap"], 0.0)
    return float(times[-1]) if times.size else 0.0


def _times(gaps: np.ndarray, clock: float) -> Floats:
    times = np.empty(gaps.shape)
    running_sum(gaps.ravel(), 0.0, times.ravel())
    times += clock
    return times
