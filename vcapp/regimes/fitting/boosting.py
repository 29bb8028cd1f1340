"""Fit the tables that choose one variable's cell.

Tables are added one at a time. Each candidate is fitted to one half of the events and scored on the
other, which also picks its penalties, and the one that gains most is taken. So a context that only
chance favours is left out. Decision trees then add what the contexts do together, and backfitting
by Newton's method settles all tables.
"""

import heapq
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.regimes.chain import (
    MOST_CELLS,
    MOST_INPUTS,
    MOST_TABLES,
    MOST_TREES,
    UNIT,
    Context,
    OddsTable,
    ways,
)
from vcapp.regimes.fitting import _kernels as kernels

_RIDGES = (0.1, 1.0, 5.0, 30.0)
_SMOOTHINGS = (0.0, 5.0, 50.0, 500.0)
#: The gain in log likelihood, in all and for each event, that makes a table worth its cost.
_LEAST_GAIN, _LEAST_GAIN_EACH = 6.0, 2e-4
_SPLIT_GAIN = 0.8
_FOLD = 64  # consecutive events in one fold
_SWEEPS = 3
#: A table is fitted to twice the events of a fold, and shares its work with later ones.
_EASING = 0.5


class Candidate(NamedTuple):
    """A context's value in each event."""

    values: np.ndarray
    #: For each of its possible values, 1 if the next one is its neighbour in size, and else 0.
    links: Floats


@dataclass
class _Term:
    """A table while it is fitted."""

    candidate: Candidate
    ridge: float
    smoothing: float
    weights: Floats
    contexts: tuple[Context, ...] = ()
    splits: Ints = field(default_factory=lambda: np.empty((0, 5), np.int64))


class Booster:
    """The decisions that lead to each event's cell, and the tables that predict them."""

    def __init__(self, cells: np.ndarray, choices: Ints) -> None:
        paths = ways(choices)
        depths = np.array([len(way) for way in paths])
        steps = np.array([step for way in paths for step in way], np.uint8).reshape(-1, 2)
        self._firsts = np.r_[0, np.cumsum(depths[cells])]
        self._events = np.repeat(np.arange(len(cells), dtype=np.uint32), depths[cells])
        shift = (np.cumsum(depths) - depths)[cells] - self._firsts[:-1]
        self._nodes, self._sides = steps[
            np.arange(len(self._events)) + shift[self._events]
        ].T.copy()
        self._width, self._count = len(choices), len(cells)
        self._odds = np.ones(len(self._nodes), np.float32)
        self._terms = np.empty((len(self._nodes), 2), np.float32)
        self._folds = (np.arange(len(cells)) // _FOLD % 2).astype(np.uint16)
        everywhere = Candidate(np.zeros(len(cells), np.uint8), np.zeros(1))
        self._bias = _Term(everywhere, 1e-3, 0.0, np.zeros((1, self._width)))
        self._tables: list[_Term] = []

    def fit(
        self, contexts: list[Context], read: Callable[[Context], Candidate], entries: int
    ) -> tuple[Floats, tuple[OddsTable, ...]]:
        """The bias, and tables of at most so many entries, which use some of the ``contexts``."""
        for _ in range(4):
            self._update(self._bias)
        room = entries // self._width
        room -= self._add_tables(contexts, read, room * 2 // 3)
        used = [term.contexts[0] for term in self._tables]
        near = [c for c in contexts if c.slot == "peak" or (c.slot == "cell" and c.lag <= 1)]
        inputs = {c: read(c) for c in [*dict.fromkeys(used + near)][:MOST_INPUTS]}
        for _ in range(MOST_TREES):
            self._sweep()
            if not (leaves := self._add_tree(inputs, min(MOST_CELLS, room))):
                break
            room -= leaves
        for _ in range(_SWEEPS):
            self._sweep()
        tables = (OddsTable(t.contexts, _quantised(t.weights), t.splits) for t in self._tables)
        return self._bias.weights[0].round(3), tuple(tables)

    def _add_tables(
        self, contexts: list[Context], read: Callable[[Context], Candidate], room: int
    ) -> int:
        """Add the best contexts, and count their rows. A gain is seldom larger the second time."""
        waiting = [(-np.inf, number, -1, (0.0, 0.0)) for number in range(len(contexts))]
        least, rows = max(_LEAST_GAIN, _LEAST_GAIN_EACH * self._count), 0
        kernels.derivatives(self._sides, self._odds, self._terms)
        while waiting and len(self._tables) < MOST_TABLES and -waiting[0][0] > least:
            _, number, age, penalties = heapq.heappop(waiting)
            candidate = read(contexts[number])
            if rows + len(candidate.links) > room:
                continue
            if age < len(self._tables):
                gain, penalties = self._score(candidate)
                heapq.heappush(waiting, (-gain, number, len(self._tables), penalties))
                continue
            rows += len(candidate.links)
            self._add(candidate, *penalties, contexts=(contexts[number],))
            kernels.derivatives(self._sides, self._odds, self._terms)
        return rows

    def _score(self, candidate: Candidate) -> tuple[float, tuple[float, float]]:
        size = len(candidate.links)
        sums = self._sums(candidate.values + self._folds * np.uint16(size), 2 * size)
        sums = sums.reshape(2, size, self._width, 2)
        penalties = product(_RIDGES, _SMOOTHINGS if candidate.links.any() else (0.0,))
        return max((kernels.held_out_gain(sums, candidate.links, *p), p) for p in penalties)

    def _add(self, candidate: Candidate, ridge: float, smoothing: float, **rest: Any) -> None:
        weights = np.zeros((len(candidate.links), self._width))
        self._tables.append(_Term(candidate, ridge * _EASING, smoothing * _EASING, weights, **rest))
        for _ in range(2):
            self._update(self._tables[-1])

    def _add_tree(self, inputs: Mapping[Context, Candidate], most: int) -> int:
        """Grow a tree on what is left unexplained, best split first. Count its leaves."""
        kernels.derivatives(self._sides, self._odds, self._terms)
        values = np.array([candidate.values for candidate in inputs.values()])
        ordered = np.array([candidate.links.any() for candidate in inputs.values()])
        sums = np.zeros((MOST_CELLS, 64 * -(-self._width // 32)), np.float32)  # whole vectors
        decisions = self._firsts, self._nodes, self._terms

        def entry(members: Ints, parent: tuple[int, int]) -> tuple[Any, ...]:
            gain, *split = kernels.best_split(members, values, ordered, *decisions, sums)
            return -gain, parent, split, members

        splits: list[list[int]] = []
        leaves = [entry(np.arange(self._count), (-1, 0))]
        while len(leaves) < most and -leaves[0][0] > _SPLIT_GAIN:
            _, (parent, side), (number, low, high), members = heapq.heappop(leaves)
            if splits:
                splits[parent][side] = len(splits)
            splits.append([number, low, high, 0, 0])
            found = values[number][members]
            within = (low <= found) & (found <= high)
            heapq.heappush(leaves, entry(members[within], (len(splits) - 1, 3)))
            heapq.heappush(leaves, entry(members[~within], (len(splits) - 1, 4)))
        if not splits:
            return 0
        rows = np.empty(self._count, np.uint8)
        for row, (_, (parent, side), _, members) in enumerate(leaves):
            rows[members], splits[parent][side] = row, ~row
        tree = Candidate(rows, np.zeros(len(leaves)))
        ridge = max(self._score(tree)[1][0], 0.5)  # the splits have seen both folds
        self._add(tree, ridge, 0.0, contexts=tuple(inputs), splits=np.array(splits))
        return len(leaves)

    def _sweep(self) -> None:
        for term in (*self._tables, self._bias):
            self._update(term)

    def _update(self, term: _Term) -> None:
        values, links = term.candidate
        kernels.derivatives(self._sides, self._odds, self._terms)
        sums = self._sums(values, len(links))
        step = kernels.newton_step(sums, term.weights, links, term.ridge, term.smoothing)
        term.weights += step
        factors = np.exp(step).astype(np.float32)
        kernels.multiply(values, self._events, self._nodes, factors, self._odds)

    def _sums(self, rows: np.ndarray, size: int) -> Floats:
        sums = np.zeros((size, self._width, 2))
        kernels.gather(rows, self._events, self._nodes, self._terms, sums)
        return sums


def _quantised(weights: Floats) -> np.ndarray:
    return np.clip(np.rint(weights * UNIT), -127, 127).astype(np.int8)
