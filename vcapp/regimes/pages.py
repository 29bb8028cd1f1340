"""A variable's tree of choices, cut into pages: subtrees that the kernel decides at once.

A page's exits lie side by side in the lanes of a vector, in order. Each choice has the lane of the
first exit to its right. Small pages share a vector.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.regimes import _kernels as kernels
from vcapp.regimes._kernels import LEVELS, WIDE
from vcapp.regimes.chain import MOST_CELLS, MOST_TABLES, MOST_TREES, CellChoice, Context

#: The offset that a table which is not there reads. That slot is 0 or 1.
_UNUSED = 1
_CACHE_LINE = 64


class Subtree(NamedTuple):
    """A subtree. Its lists go by lane, and the first lane has no choice."""

    #: Its first lane. At 0, it begins a new vector.
    lane: int
    #: Each is ``~cell``, or the number of the page that goes on from there.
    exits: list[int]
    #: Each lane's choice, that choice's level in the page, and the number of exits to its right.
    choices: list[int]
    depths: list[int]
    widths: list[int]

    def bits(self) -> list[int]:
        """The page's lanes, and for each level those of its choices and of their right exits."""
        words = [(1 << len(self.exits)) - 1, *[0] * (2 * LEVELS)]
        for lane in range(1, len(self.exits)):
            words[1 + 2 * self.depths[lane]] |= 1 << lane
            words[2 + 2 * self.depths[lane]] |= (1 << self.widths[lane]) - 1 << lane
        return [word << self.lane for word in words]


def pages(choices: Ints) -> list[Subtree]:
    """The pages of a tree, the root's first. Each takes the highest choices that fit."""
    children, roots = choices.tolist(), [0 if len(choices) else ~0]
    found, lane = [], 0

    def add(node: int, depths: dict[int, int], page: Subtree) -> int:
        """Put a subtree into the page, and count its exits."""
        if node not in depths:
            page.exits.append(node if node < 0 else len(roots))
            roots.extend([node] * (node >= 0))
            return 1
        left, place = add(children[node][0], depths, page), len(page.exits)
        page.choices.append(node)
        page.depths.append(depths[node])
        page.widths.append(0)
        page.widths[place] = add(children[node][1], depths, page)
        return left + page.widths[place]

    for root in roots:  # which grows
        depths: dict[int, int] = {}
        for node, depth in (waiting := [(root, 0)]):
            if node >= 0 and depth < LEVELS and len(depths) < WIDE - 1:
                depths[node] = depth
                waiting += [(child, depth + 1) for child in children[node]]
        lane = lane if lane + len(depths) < WIDE else 0
        found.append(Subtree(lane, [], [-1], [0], [0]))
        lane += add(root, depths, found[-1])
    return found


def lay_out(
    variables: Sequence[CellChoice], odds: Sequence[Floats], size: Callable[[Context], int]
) -> tuple[np.ndarray, ...]:
    """The kernels' ``plans``, ``entries`` and ``lines``. Variable v begins on page v.

    ``odds`` has each variable's biases and slopes. ``size`` counts the values of a context.
    """
    k = len(variables)
    entries: list[np.ndarray] = []
    plans: dict[int, list[int]] = {}
    lines: dict[int, np.ndarray] = {}
    for v, own in enumerate(variables):
        tables, cut = _Tables(v, variables, size), pages(own.choices)
        numbers = [v, *range(first := k + len(plans) - v, first + len(cut) - 1)]
        terms = np.pad(odds[v], [(0, 0), (0, 1)])
        for number, page in zip(numbers, cut, strict=True):
            if not page.lane:
                start = sum(part.size for part in entries)
                entries.append(tables.blank.copy())
            lanes = slice(page.lane, page.lane + len(page.exits))
            entries[-1][tables.lines, lanes] = tables.weights[:, page.choices]
            plans[number] = [word % 2**64 for word in tables.plan(start, page)]
            exits = [~each if each < 0 else MOST_CELLS + numbers[each] for each in page.exits]
            lines[number] = np.zeros((4, WIDE), np.uint16)
            lines[number][:, lanes] = np.array([*terms[:, page.choices], page.depths, exits], int)
            lines[number][kernels.EXIT] = lines[number][kernels.EXIT, ::-1]
    order = sorted(plans)
    return (
        _aligned(np.array([plans[page] for page in order], np.uint64)),
        _aligned(np.concatenate(entries)),
        _aligned(np.array([lines[page] for page in order])),
    )


class _Tables:
    """One variable's tables as lines of ``WIDE`` bytes.

    Each value of a context has a line of weights, and then one with a bit for each leaf of the
    trees that the value allows. Each leaf has a line of weights. The first context is always the
    cell that was drawn last.
    """

    def __init__(
        self, v: int, variables: Sequence[CellChoice], size: Callable[[Context], int]
    ) -> None:
        own, k = variables[v], len(variables)
        trees = [table for table in own.tables if len(table.splits)]
        plain = [table for table in own.tables if not len(table.splits)]
        latest = Context("cell", (v - 1) % k, int(v == 0))
        plain.sort(key=lambda table: table.contexts[0] != latest)
        contexts = [table.contexts[0] for table in plain]
        skipped = int(latest not in contexts)
        contexts[:0] = [latest] * skipped
        contexts += dict.fromkeys(c for tree in trees for c in tree.contexts if c not in contexts)
        sizes = [2 * size(context) for context in contexts]
        firsts = [*accumulate([4, *sizes, *(len(tree.weights) for tree in trees)])]
        self.blank = np.zeros((firsts[-1], WIDE), np.int8)
        self.blank[1 : firsts[len(contexts)] : 2] = -1
        masks = self.blank.view("<u8").reshape(len(self.blank), MOST_TREES, kernels.WORDS)
        for number, tree in enumerate(trees):
            for context, allowed in zip(tree.contexts, tree.possible_leaves, strict=True):
                at = contexts.index(context)
                masks[firsts[at] + 1 : firsts[at + 1] : 2, number] = allowed[: sizes[at] // 2]
        spans = [np.arange(a, b, 2) for a, b in pairwise(firsts[skipped:][: len(plain) + 1])]
        #: The lines that hold weights, and those weights, with a last column for no choice.
        self.lines = np.concatenate([*spans, np.arange(firsts[len(contexts)], firsts[-1])])
        rows = [np.empty((0, len(own.choices)), np.int8), *(t.weights for t in plain + trees)]
        self.weights = np.pad(np.concatenate(rows), [(0, 0), (0, 1)])
        self._roots = [*[*firsts[len(contexts) : -1], *[0] * MOST_TREES][:MOST_TREES], firsts[0]]
        self._contexts = [(c.offset(k), firsts[at]) for at, c in enumerate(contexts)][1:]

    def plan(self, start: int, page: Subtree) -> list[int]:
        """The row of ``plans`` for a page whose entries begin at this byte."""
        contexts = [*self._contexts, *[(_UNUSED, 0)] * MOST_TABLES]
        further = max(len(self._contexts) - MOST_TABLES, 0)
        places = [x for offset, line in contexts for x in (offset, start + line * WIDE)]
        roots = [start + line * WIDE for line in self._roots]
        return [*roots, further, *page.bits(), *places, *[0] * kernels.PLAN][: kernels.PLAN]


def _aligned(array: np.ndarray) -> np.ndarray:
    """A flat copy that begins on a cache line, so that no row lies across two."""
    room = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = room[-room.ctypes.data % _CACHE_LINE :][: array.nbytes].view(array.dtype)
    copy[:] = array.ravel()
    return copy
