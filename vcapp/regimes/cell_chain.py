"""The fast and the slow part together, as the flat arrays that the kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Ints, Words
from vcapp.regimes import _kernels as kernels
from vcapp.regimes.chain import (
    HISTORY,
    MOST_CELLS,
    CellChoice,
    Context,
    row_width,
    side_sums,
    ways,
)
from vcapp.regimes.pages import lay_out
from vcapp.regimes.runs import RunSequence

_WARM_UP = 256  # events that are drawn before the first, so that it has a past
_ROW_BYTES = 1 << 19  # that are drawn at a time, and so stay in the cache
_LARGEST_BIAS = 15.0  # with all tables and the tilt at their largest, the sum fits 16 bits


class ChainState(NamedTuple):
    """What the chain remembers between two events."""

    #: The number of events from the start of the first lap.
    event: int
    #: The last rows, the last ranks, and each variable's moving average and budget.
    rows: np.ndarray
    ranks: np.ndarray
    memory: Ints


class CellChain:
    """Draws the cells of variables, which are given in drawing order."""

    def __init__(self, variables: Sequence[CellChoice], runs: RunSequence) -> None:
        self.runs, k = runs, len(variables)
        longest = max(1, *(len(own.tilt) for own in variables))
        self._reach = 1 + -(-(longest - 1) // kernels.WIDE) * kernels.WIDE
        tilts = np.zeros((k, self._reach), np.int16)
        for v, own in enumerate(variables):
            tilts[v, ::-1][: len(own.tilt)] = own.tilt
        budgets = np.concatenate([budget_classes(own.budget_edges) for own in variables])
        odds = [log_odds_lines(own) for own in variables]
        pages = lay_out(variables, odds, lambda context: context_size(context, variables, runs))
        self.arrays = bookkeeping(variables), budgets, tilts, *pages

    def start(self, key: Words, event: int | None = None) -> ChainState:
        """The state at an event of the first lap, by default at a random one."""
        k, lap = len(self.runs.peaks), self.runs.events
        first = int(key[0] % np.uint64(lap)) if event is None else event
        before = _WARM_UP + (first - _WARM_UP) % lap % self.runs.length  # from the start of a run
        rows, ranks = np.zeros((HISTORY, row_width(k)), np.uint8), np.zeros(self._reach, np.int16)
        blank = ChainState((first - before) % lap, rows, ranks, np.zeros(2 * k, np.int64))
        return self.draw(key, -1, blank, before)[1]

    def draw(self, key: Words, block: int, at: ChainState, n: int) -> tuple[np.ndarray, ChainState]:
        """The cells of the next n events, as (variables, events), and the state after them."""
        k = len(self.runs.peaks)
        size = min(max(_ROW_BYTES // (row_width(k) * BLOCK), 1) * BLOCK, max(n, 1))
        rows = np.empty((HISTORY + size, row_width(k)), np.uint8)
        ranks = np.empty(self._reach + size * k, np.int16)
        cells, slow = np.empty((k, n), np.uint8), (self.runs.script, *self.runs.stretches)
        offsets = [Context("cell", v).offset(k) for v in range(k)]
        for start in range(0, n, size):
            part, memory = rows[: HISTORY + min(size, n - start)], at.memory.copy()
            part[:HISTORY], ranks[: self._reach] = at.rows, at.ranks
            kernels.follow_laps(key, at.event, *slow, part[HISTORY:])
            kernels.choose_cells(key, block + start // BLOCK, part, ranks, memory, self.arrays)
            for v, offset in enumerate(offsets):
                cells[v, start : start + size] = part[HISTORY:, offset]
            count = len(part) - HISTORY
            past = ranks[count * k :][: self._reach].copy()
            at = ChainState(at.event + count, part[count:].copy(), past, memory)
        return cells, at


def bookkeeping(variables: Sequence[CellChoice]) -> np.ndarray:
    """The kernels' ``numbers``: each cell's score, amount and rank, and each level's amount."""
    numbers = np.zeros((len(variables), MOST_CELLS, 4), np.int32)
    units = kernels.SCORE_UNIT, kernels.AMOUNT_UNIT, kernels.RANK_UNIT, kernels.AMOUNT_UNIT
    for v, own in enumerate(variables):
        for column, values in enumerate([own.scores, own.amounts, own.ranks, own.levels]):
            numbers[v, : len(values), column] = np.rint(values * units[column])
    return numbers.ravel()


def required_means() -> Floats:
    """The required mean that each of the kernels' steps stands for."""
    steps = np.arange(kernels.BUDGET_STEPS, dtype=np.int32) + kernels.FIRST_BUDGET
    return (steps << kernels.BUDGET_SHIFT).view(np.float32).astype(np.float64)


def budget_classes(edges: Floats) -> np.ndarray:
    """The class of each step of the required mean."""
    return np.searchsorted(edges, required_means()).astype(np.uint8)


def log_odds_lines(own: CellChoice) -> Floats:
    """(2, choices): each choice's bias and its slope in the tilt, in the kernels' units."""
    bias = np.clip(own.bias, -_LARGEST_BIAS, _LARGEST_BIAS) * kernels.ODDS_UNIT
    return np.rint([bias, slopes(own) * kernels.SLOPE_UNIT])


def slopes(own: CellChoice) -> Floats:
    """How much higher the mean rank is on the right of each choice than on its left."""
    means = side_sums(own.choices, own.shares * own.ranks) / side_sums(own.choices, own.shares)
    return np.clip(means[:, 1] - means[:, 0], -7.9, 7.9)


def usual_depth(own: CellChoice) -> int:
    """The number of choices that decides nearly all events. The C++ sampler walks that far."""
    depths = np.array([len(way) for way in ways(own.choices)])
    reached = np.cumsum(np.bincount(depths, own.shares[: len(depths)]))
    return min(int(np.searchsorted(reached, 0.9 * reached[-1])), 128 // kernels.NOISE_BITS)


def context_size(context: Context, variables: Sequence[CellChoice], runs: RunSequence) -> int:
    """The number of values that a context can have."""
    if context.slot == "regime":
        return runs.count
    return variables[context.variable].size_of(context.slot)
