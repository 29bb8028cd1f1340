"""Whole arrays of random numbers, made on vector instructions.

``LANES`` generators, which one stream seeds, run side by side. Normal numbers come from the
ziggurat's quick test alone, without a branch. The 0.4% that it leaves in doubt are then settled one
by one. A shorter array is the start of a longer one. Each array needs a stream of its own.
"""

from collections.abc import Iterator

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, step
from vcapp._compiled.lanes import Array, Carried, Lanes, on_lanes
from vcapp._compiled.random_streams import EDGES, LAYERS, State
from vcapp._typing import Floats, Words

#: Changing it changes every seeded sample.
LANES = 8
#: The byte of flags for ``LANES`` numbers of which none is in doubt.
ALL_SURE = 255

#: A number in doubt holds this plus its layer, which is then its lowest bits.
_DOUBT = 2.0**52


@inline
def padded(count: int) -> int:
    """``count`` rounded up to whole vectors, as the length of each array here must be."""
    return (count + LANES - 1) & -LANES


@step
def fill_uniform(stream: State, out: Floats) -> None:
    """Uniform numbers strictly between 0 and 1."""
    _uniforms(lane_seeds(stream)[0], out)


@step
def fill_normal(stream: State, out: Floats) -> None:
    """Standard normal numbers."""
    seeds, stream = lane_seeds(stream)
    sure = np.empty(len(out) // LANES, np.uint8)
    _try_normals(seeds, EDGES, out, sure)
    for group in range(len(sure)):
        if sure[group] != ALL_SURE:
            for i in range(group * LANES, (group + 1) * LANES):
                if out[i] >= _DOUBT:
                    out[i], stream = random_streams.normal_at_edge(
                        np.uint64(out[i] - _DOUBT), stream
                    )


@inline
def lane_seeds(stream: State) -> tuple[Words, State]:
    """The states of ``LANES`` generators, and the stream after it has seeded them."""
    seeds = np.empty(4 * LANES, np.uint64)
    for i in range(len(seeds)):
        word, stream = random_streams.next_word(stream)
        seeds[i] = random_streams.scramble(word)
    return seeds, stream


def words_for(seeds: Array, loop: Iterator[Lanes]) -> Iterator[tuple[Lanes, Lanes]]:
    """Each step of a compiled loop, with a random word for each of ``LANES`` lanes.

    The generators' states are left in ``seeds``, so that a further loop goes on from there.
    """
    state = [Carried(seeds.load(part * LANES, LANES)) for part in range(4)]
    for group in loop:
        words, after = random_streams.advanced(tuple(part.get() for part in state))
        for part, value in zip(state, after, strict=True):
            part.set(value)
        yield group, words
    for number, part in enumerate(state):
        seeds.store(seeds.size.like(number * LANES), part.get())


def _above(low: float, bits: Lanes) -> Lanes:
    """The float that is this many steps above ``low``, which is a power of 2."""
    return (bits | np.float64(low).view(np.uint64)).reinterpreted()


@on_lanes
def _uniforms(seeds: Array, out: Array) -> None:
    for group, words in words_for(seeds, out.steps(LANES)):
        out.store(group * LANES, _above(1.0, words >> 12) - (1 - 2.0**-53))


@on_lanes
def _try_normals(seeds: Array, edges: Array, out: Array, sure: Array) -> None:
    for group, words in words_for(seeds, out.steps(LANES)):
        layers = words & (LAYERS - 1)
        outer, inner = edges.rows(layers, 2)
        x = (_above(2.0, words >> 12) - 3.0) * outer
        inside = inner > abs(x)
        out.store(group * LANES, x.where(inside, _above(_DOUBT, layers)))
        sure.store(group, inside.packed())
