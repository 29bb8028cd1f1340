"""From ids to reuse distances and back, on arrays and in blocks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from vcapp._typing import Floats, Ints
from vcapp.reuse.layout import (
    DEPTH,
    HEIR,
    HELD,
    LENGTH,
    LEVELS,
    PER_OCTAVE,
    PLACE,
    POOLED,
    REQUESTS,
)

#: The cache sizes, in blocks, for which `Stack` counts hits.
SIZES = np.floor(2 ** (np.arange(LEVELS) / PER_OCTAVE) + 1e-9)
#: The stack keeps twice the longest distance that was asked for, within these bounds.
_SHALLOWEST, _DEEPEST = 1 << 18, 1 << 26
_FIRST_ROOM = 1 << 12


class Sharing(NamedTuple):
    """How each request shares blocks with earlier ones. A distance is 0 where there is no block."""

    #: The leading blocks that an earlier request had, and the reuse distance of those not hot.
    shared: np.ndarray
    distance: np.ndarray
    #: The first of them, if they were used more recently than the rest, and their distance.
    hot: np.ndarray
    hot_distance: np.ndarray

    @classmethod
    def of_keys(cls, distances: np.ndarray) -> "Sharing":
        """That of requests of one block."""
        none = np.zeros(len(distances))
        return cls(distances > 0, distances, none, none)

    def mended(self) -> Floats:
        """A row for each request, with no value missing or negative and no more hot than shared."""
        rows = np.clip(np.nan_to_num(np.column_stack(self).astype(np.float64)), 0, _DEEPEST)
        rows[:, 2] = np.minimum(rows[:, 2], rows[:, 0])
        return rows

    def hits(self, sizes: np.ndarray) -> Floats:
        """The number of blocks that hit an LRU cache of each size."""
        shared, distance, hot, hot_distance = self.mended().T
        places = np.searchsorted(sizes, np.r_[distance, hot_distance])
        counts = np.bincount(places, np.r_[shared - hot, hot], len(sizes) + 1)
        return np.cumsum(counts, dtype=np.float64)[:-1]


def prefix_numbers(ids: np.ndarray, lengths: Ints) -> Ints:
    """A number from 0 for each block, which two share if they and all before them are equal."""
    codes, starts = pd.factorize(ids)[0], np.cumsum(lengths) - lengths
    depths = np.arange(len(codes)) - np.repeat(starts, lengths)
    sums = np.cumsum(pd.util.hash_array(pd.util.hash_array(codes) + depths.astype(np.uint64)))
    before = np.concatenate([np.zeros(1, np.uint64), sums])[starts]
    return np.asarray(pd.factorize(sums - np.repeat(before, lengths))[0], np.int64)


def sharing_of(blocks: Ints, lengths: Ints) -> Sharing:
    """Measure requests of these ``lengths``, whose blocks are numbered as by `prefix_numbers`."""
    from vcapp.reuse._kernels import measure

    out = np.zeros((4, len(lengths)), np.int64)
    measure(blocks, lengths, out)
    return Sharing(*out)


class Stack:
    """Gives ids to one request after another, so that LRU caches hit as `Sharing` says.

    Each request takes its prefix from the earlier one that comes nearest to what it asks for. The
    hits that a cache of each size then has too many or too few are made up for by later requests.
    The ids depend on no random number, nor on how the requests are cut into calls.
    """

    def __init__(self) -> None:
        self._table, self._tree = np.zeros((0, 5), np.int64), np.zeros(1, np.int64)
        self._pool, self._counters = np.zeros(0, np.int64), np.zeros(4, np.int64)
        self._owed, self._hits = np.zeros(len(SIZES)), np.zeros(len(SIZES), np.int64)
        self._longest, self._farthest = 0, 0.0

    @property
    def hits(self) -> Ints:
        """The blocks so far that hit a cache of each of the `SIZES`."""
        return np.cumsum(self._hits)

    def ids(self, lengths: np.ndarray, sharing: Sharing) -> Ints:
        """The ids of the next requests, end to end."""
        from vcapp.reuse._kernels import rebuild

        lengths, asked = np.array(lengths, np.int64), sharing.mended()
        self._longest = max(self._longest, int(lengths.max(initial=0)))
        path = np.empty((self._longest, 3), np.int64)
        ids = rest = np.empty(lengths.sum(), np.int64)
        while len(lengths):
            state = self._table, self._tree, self._pool, self._counters, self._owed, self._hits
            done = rebuild(*state, path, lengths, asked, rest)
            self._farthest = asked[:done, 1].max(initial=self._farthest)
            rest, lengths, asked = rest[lengths[:done].sum() :], lengths[done:], asked[done:]
            if len(lengths):
                self._make_room(int(lengths[0]))
        return ids

    def _make_room(self, blocks: int) -> None:
        """Drop the requests that hold nothing or lie too deep, and leave as much room again."""
        from vcapp.reuse._kernels import settle_heirs

        table = self._table[: self._counters[REQUESTS]]
        settle_heirs(table)
        held = table[:, LENGTH] - table[:, HELD]
        above = held.sum() - np.cumsum(held)
        kept = (held > 0) & (above < np.clip(2 * self._farthest, _SHALLOWEST, _DEEPEST))
        table, held = table[kept], held[kept]
        table[:, HEIR] = (np.cumsum(kept) - 1)[table[:, HEIR]]
        count, depth, starts = len(table), int(held.sum()), np.cumsum(held) - held
        sources = np.repeat(table[:, PLACE] + table[:, HELD] - starts, held) + np.arange(depth)
        table[:, PLACE] = starts - table[:, HELD]
        room = 1 << max(count + count // 2, _FIRST_ROOM).bit_length()
        self._pool = np.pad(self._pool[sources], (0, max(depth, 32 * _FIRST_ROOM) + blocks))
        self._table = np.pad(table, ((0, room - 1 - count), (0, 0)))
        sums, nodes = np.cumsum(np.pad(held, (1, room - 1 - count))), np.arange(room)
        self._tree = sums - sums[nodes & (nodes - 1)]
        self._counters[[REQUESTS, POOLED, DEPTH]] = count, depth, depth
