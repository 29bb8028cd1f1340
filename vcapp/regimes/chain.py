"""The fast part of a regime model: how each event's cells follow from what came before.

A variable's cells are the leaves of a binary tree, and a cell is reached by a few choices between
left and right. The log odds of each choice are a sum of entries from small tables, and a *context*
picks each table's row. A context is a number in the event's row of ``SLOTS``, or in an earlier
event's, or the leaf of a decision tree on several such numbers:

``regime``
    The regime of the run of events that this one is in.
``cell``
    A variable's cell, in this event or so many events before.
``average``
    A moving average of a variable's normal scores over the last few events.
``level``
    The class of a variable's mean over this run. For labels, it is the run's most frequent one.
``budget``
    The mean that the rest of the run must have for that, and how many events are left.
``peak``
    The number of events until the variable's next peak.

One more term, the *tilt*, is linear in the ranks of the values that were drawn last. It keeps the
weak rank correlations at far lags, for which no table is worth its cost.

All tables hold whole numbers, so a seed gives the same cells on every machine.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vcapp._typing import Floats, Ints

#: What an event's row has for each variable. Before them are the regime, and 1 if a run begins.
SLOTS = ("cell", "average", "level", "budget", "peak")
LEADING = 2
#: The farthest that a context looks back, in events.
HISTORY = 8
#: A table's entry is its log odds times this, and an entry of the tilt its coefficient times that.
UNIT, TILT_UNIT = 16, 1024
#: The classes of a moving average, and of the distance to a peak.
AVERAGES, DISTANCES = 32, 8
#: The classes of a required mean, and the most events that are left in each class of that number.
BUDGETS = 36
LEFT = (1, 2, 4, 8, 16, 255)
#: Contexts, cells and a tree's leaves are bytes.
MOST_CELLS = 256
#: The most that a variable has of plain tables, of trees, and of contexts in its trees.
MOST_TABLES, MOST_TREES, MOST_INPUTS = 8, 2, 12
#: The most values that the tilt looks back.
LONGEST_TILT = 256


class Context(NamedTuple):
    """A number in the row of this event or of an earlier one. Variables count in drawing order."""

    slot: str
    variable: int = 0
    lag: int = 0

    def offset(self, variables: int) -> int:
        """Its place from the start of the event's own row."""
        own = 0
        if self.slot != "regime":
            own = LEADING + len(SLOTS) * self.variable + SLOTS.index(self.slot)
        return own - self.lag * row_width(variables)


@dataclass(frozen=True, eq=False)
class OddsTable:
    """Terms of the log odds: a row for each value of a context, and a column for each choice."""

    contexts: tuple[Context, ...]
    weights: np.ndarray
    #: A decision tree's nodes, or none if the one context picks the row. Each is (context, low,
    #: high, next if within, next if not), where ``~row`` stands for a leaf. Parents come first.
    splits: Ints = field(default_factory=lambda: np.empty((0, 5), np.int64))

    @cached_property
    def possible_leaves(self) -> np.ndarray:
        """For each context and value, a bit for each leaf of the tree that the value allows."""
        values = np.arange(MOST_CELLS)
        boxes = {0: np.ones((len(self.contexts), MOST_CELLS), bool)}
        for node, (context, low, high, *sides) in enumerate(self.splits.tolist()):
            box, within = boxes.pop(node), (low <= values) & (values <= high)
            for following, allowed in zip(sides, (within, ~within), strict=True):
                boxes[following] = box.copy()
                boxes[following][context] &= allowed
        bits = np.zeros((len(self.contexts), MOST_CELLS, MOST_CELLS), bool)
        for leaf, box in boxes.items():
            bits[:, :, ~leaf] = box
        return np.packbits(bits, axis=2, bitorder="little").view("<u8")


@dataclass(frozen=True, eq=False)
class CellChoice:
    """How one variable is cut up, and how its cell is chosen."""

    #: Each cell's share of the trace, in the order of the values, and the share that the chain
    #: gives it. A cell's values are the marginal's quantiles over a span of the second width.
    shares: Floats
    spans: Floats
    #: Whether the first cell is that of missing values.
    missing: bool
    #: What each cell uses up of a run's budget: its mean, from 0 for the lowest cell, in a unit
    #: that makes the variable's mean 1. It is 0 for labels and for peaks.
    amounts: Floats
    #: The mean amount of a run at each level, and the edges between the classes of a required mean.
    levels: Floats
    budget_edges: Floats
    #: The choices as pairs of what comes next on the left and the right; ``~cell`` is a leaf.
    #: The highest cells may be left out: they are peaks, which the slow part places.
    choices: Ints
    #: The log odds of going right at each choice, before the tables.
    bias: Floats
    tables: tuple[OddsTable, ...] = ()
    #: The coefficients of the ranks that were drawn last, in any variable. The latest is first.
    tilt: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @cached_property
    def scores(self) -> Floats:
        """The normal score of each cell's middle. That of missing values is the lowest."""
        return np.clip(ndtri(np.clip(np.cumsum(self.shares) - self.shares / 2, 1e-9, 1)), -3, 3)

    @cached_property
    def ranks(self) -> Floats:
        """Each cell's middle rank, with a mean of 0 and a variance of 1. Missing values have 0."""
        present = self.shares[self.missing :]
        ranks = np.r_[[0.0] * self.missing, np.cumsum(present) - (present + present.sum()) / 2]
        return np.clip(ranks / max(np.sqrt(self.shares @ ranks**2), 1e-9), -4, 4)

    def size_of(self, slot: str) -> int:
        """The number of values that one of this variable's slots can have."""
        fixed = {"average": AVERAGES, "budget": len(LEFT) * BUDGETS, "peak": DISTANCES}
        return (fixed | {"cell": len(self.shares), "level": len(self.levels)})[slot]


def row_width(variables: int) -> int:
    """The number of bytes in an event's row."""
    return LEADING + len(SLOTS) * variables


def choice_tree(shares: Floats) -> Ints:
    """Choices that each halve the remaining weight as nearly as they can, parents first."""
    choices: list[list[int]] = []
    edges = np.r_[0, np.cumsum(shares + 0.02 / len(shares))]  # rare cells do not lie too deep

    def split(low: int, high: int) -> int:
        if high - low == 1:
            return ~low
        cut = low + 1 + int(np.abs(edges[low + 1 : high] - edges[[low, high]].mean()).argmin())
        choices.append([])
        node = len(choices) - 1
        choices[node] += [split(low, cut), split(cut, high)]
        return node

    split(0, len(shares))
    return np.array(choices, np.int64).reshape(-1, 2)


def ways(choices: Ints) -> list[list[tuple[int, int]]]:
    """For each cell, the choices that lead to it, each with 0 for left or 1 for right."""
    found: dict[int, list[tuple[int, int]]] = {0 if len(choices) else ~0: []}
    for node, sides in enumerate(choices.tolist()):
        for side, following in enumerate(sides):
            found[following] = [*found[node], (node, side)]
    return [found[~cell] for cell in range(len(choices) + 1)]


def side_sums(choices: Ints, values: Floats) -> Floats:
    """(choices, 2): the sums of a number of each cell over either side of each choice."""
    sums, each = [[0.0, 0.0] for _ in choices], values.tolist()
    for node, sides in reversed(list(enumerate(choices.tolist()))):
        sums[node] = [each[~after] if after < 0 else sum(sums[after]) for after in sides]
    return np.array(sums).reshape(-1, 2)


def log_odds(choices: Ints, shares: Floats) -> Floats:
    """The log odds of going right at each choice that give the cells these shares."""
    left, right = side_sums(choices, shares).T
    return np.log(right / left)
