"""The compiled chain of cells, and the values within them. ``cell_chain`` lays out the arrays."""

from functools import reduce
from operator import add, and_

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import bare, kernel
from vcapp._compiled.lanes import Array, Carried, Lanes, on_lanes
from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Ints, Words
from vcapp.regimes.chain import (
    AVERAGES,
    BUDGETS,
    HISTORY,
    LEADING,
    LEFT,
    MOST_CELLS,
    MOST_INPUTS,
    MOST_TABLES,
    MOST_TREES,
    SLOTS,
)

CELL, AVERAGE, LEVEL, BUDGET, PEAK = range(len(SLOTS))
#: ``numbers`` is (variables, MOST_CELLS, 4), and ``memory`` is (variables, 2), both flattened.
#: These are their columns, and the units in which they count.
SCORE, AMOUNT, RANK, LEVEL_AMOUNT = range(4)
SCORE_UNIT, AMOUNT_UNIT, RANK_UNIT = 256, 1024, 64
#: The unit of the log odds, and that of a choice's difference in rank between its sides.
ODDS_UNIT, SLOPE_UNIT = 256, 16
#: A choice's logistic noise is one of 2^NOISE_BITS quantiles.
NOISE_BITS = 12
_LEVELS = (np.arange(1 << NOISE_BITS) + 0.5) / (1 << NOISE_BITS)
NOISE = np.floor(ODDS_UNIT * np.log(_LEVELS / (1 - _LEVELS))).astype(np.int16)
#: A required mean is classed by its leading bits as a float32, from 2^-14 on in 1/32 octaves.
BUDGET_SHIFT, FIRST_BUDGET, BUDGET_STEPS = 18, (127 - 14) << 5, 1024
#: The choices whose log odds are summed at once, and the ranks that are multiplied at once.
WIDE = 32
#: A variable's row of ``plan`` has a context's offset and a first row for each table and each input
#: of the trees, then each tree's first row, the number of choices, and their usual depth.
FIRST_INPUT, FIRST_TREE = 2 * MOST_TABLES, 2 * (MOST_TABLES + MOST_INPUTS)
CHOICES, DEPTH = FIRST_TREE + MOST_TREES, FIRST_TREE + MOST_TREES + 1
#: The words of one tree's leaves.
WORDS = MOST_CELLS // 64
#: The steps of the guide from a probability to a piece.
GUIDE = 2048

_U = np.uint64
_SLOTS, _NUMBERS = len(SLOTS), 4 * MOST_CELLS
#: The required mean is that of the rest of the run together with this many events at its level.
_SOFT = 4
#: What a run spends beyond its budget passes to the next, up to this many halves of a budget.
_CARRY = 3
_EXCHANGES = 6
_SHARES = (1 << 16) // (np.maximum(np.arange(256), 1) + _SOFT)
_FIRST_CLASS = (np.searchsorted(LEFT, np.arange(256)) * BUDGETS).astype(np.uint8)


@bare
def _level(row: np.ndarray, v: int, numbers: np.ndarray) -> int:
    return numbers[_U(v * _NUMBERS + 4 * row[_U(LEADING + _SLOTS * v + LEVEL)] + LEVEL_AMOUNT)]


@bare
def _begin_run(row: np.ndarray, v: int, memory: Ints, numbers: np.ndarray, carry: int) -> None:
    total = _level(row, v, numbers) * row[_U(LEADING + _SLOTS * v + BUDGET)]
    limit, budget = total * carry >> 1, _U(2 * v + AMOUNT)
    memory[budget] = total + min(max(memory[budget], -limit), limit)


@bare
def _begin_event(row: np.ndarray, v: int, memory: Ints, numbers: np.ndarray) -> int:
    """Fill in a variable's average and the first class of its budget. Give the required mean."""
    own, average = _U(LEADING + _SLOTS * v), memory[_U(2 * v + SCORE)] >> 5
    row[own + _U(AVERAGE)] = min(max(average + AVERAGES // 2, 0), AVERAGES - 1)
    left = row[own + _U(BUDGET)]
    row[own + _U(BUDGET)] = _FIRST_CLASS[left]
    mean = (memory[_U(2 * v + AMOUNT)] + _SOFT * _level(row, v, numbers)) * _SHARES[left]
    least = 1 << 12  # the product is 2^26 times the mean
    bits = np.float32(min(max(mean, least), (least << 32) - (1 << 24))).view(np.int32)
    return int(bits >> BUDGET_SHIFT) - (26 << 5) - FIRST_BUDGET


@bare
def _remember(memory: Ints, v: int, numbers: np.ndarray, cell: int) -> int:
    """Take a cell into the moving average and out of the budget. Give its rank."""
    own, score = _U(v * _NUMBERS + 4 * cell), _U(2 * v + SCORE)
    memory[score] += (numbers[own + _U(SCORE)] - memory[score]) >> 2
    memory[_U(2 * v + AMOUNT)] -= numbers[own + _U(AMOUNT)]
    return numbers[own + _U(RANK)]


@kernel
def observe(rows: np.ndarray, numbers: np.ndarray, errors: Ints, required: np.ndarray) -> None:
    """Complete the rows of a trace, whose cells they hold. Each run's budget is off by an error."""
    memory, run = np.zeros(2 * len(errors), np.int64), -1
    for event in range(len(rows)):
        row = rows[event]
        run += row[1]
        for v in range(len(errors)):
            if row[1]:
                _begin_run(row, v, memory, numbers, 0)
                memory[2 * v + AMOUNT] += errors[v, run]
            required[v, event] = _begin_event(row, v, memory, numbers)
            _remember(memory, v, numbers, row[LEADING + _SLOTS * v + CELL])


@bare
def _order_lap(key: Words, lap: int, regimes: Ints, order: Ints, spare: Ints) -> None:
    """Turn A B C D into A C B D a few times, where A, B and C end in one regime.

    If the last entry of ``regimes`` is -1, the last stretch then goes to a random joint.
    """
    stream, joints = random_streams.seed(key, lap, -1), len(order) - 1
    for i in range(len(order)):
        order[i] = i
    for _ in range(_EXCHANGES if joints else 0):
        u, stream = random_streams.uniform(stream)
        regime, visits = regimes[int(u * joints)], 0
        for i in range(joints):
            spare[visits] = i + 1
            visits += regimes[order[i]] == regime
        for i in range(min(visits, 3)):
            u, stream = random_streams.uniform(stream)
            other = i + int(u * (visits - i))
            spare[i], spare[other] = spare[other], spare[i]
        if visits >= 3:
            a, c = min(spare[0], spare[1], spare[2]), max(spare[0], spare[1], spare[2])
            b = spare[0] + spare[1] + spare[2] - a - c
            for i in range(c - a):
                spare[i] = order[b + i if b + i < c else b + i - c + a]
            for i in range(c - a):
                order[a + i] = spare[i]
    u, stream = random_streams.uniform(stream)
    for i in range(joints if regimes[-1] == -1 else 0, 1 + int(u * (joints - 1)), -1):
        order[i], order[i - 1] = order[i - 1], order[i]


@kernel
def follow_laps(
    key: Words, first: int, script: np.ndarray, ends: Ints, regimes: Ints, rows: np.ndarray
) -> None:
    """Copy the script's rows in a sample's order, from its event ``first`` on."""
    order, spare = np.empty(len(regimes), np.int64), np.empty(len(regimes), np.int64)
    (lap, skipped), done = divmod(first, len(script)), 0
    while done < len(rows):
        _order_lap(key, lap, regimes, order, spare)
        for stretch in order:
            start = min(ends[stretch] + skipped, ends[stretch + 1])
            count = min(ends[stretch + 1] - start, len(rows) - done)
            source, target = script[start : start + count].ravel(), rows[done:].ravel()
            for i in range(len(source)):
                target[i] = source[i]
            skipped, done = skipped - (start - ends[stretch]), done + count
        lap += 1


@on_lanes
def _sum_log_odds(
    row: Array,
    plan: Array,
    masks: Array,
    weights: Array,
    lines: Array,
    tilt: Array,
    ranks: Array,
    here: Lanes,
    totals: Array,
) -> None:
    """The log odds of all of one variable's choices. ``lines`` has their biases, then slopes."""
    choices = plan.load(CHOICES, 1)

    def start(entry: int, width: Lanes | int) -> Lanes:
        value = row.load(plan.load(entry, 1), 1).resized(64, signed=False)
        return plan.load(entry + 1, 1) + value * width

    starts = [start(entry, choices) for entry in range(0, FIRST_INPUT, 2)]
    size = MOST_TREES * WORDS
    allowed = (masks.load(start(entry, size), size) for entry in range(FIRST_INPUT, FIRST_TREE, 2))
    leaves = reduce(and_, reversed([*allowed]))  # the first inputs tend to be known last
    for tree in range(MOST_TREES):
        leaf = leaves.shuffled(range(tree * WORDS, (tree + 1) * WORDS)).lowest_bit()
        starts.append(plan.load(FIRST_TREE + tree, 1) + leaf * choices)

    products = Carried(tilt.load(0, WIDE // 2).resized(32).like(0))
    for part in tilt.steps(WIDE):
        factors = tilt.load(part * WIDE, WIDE), ranks.load(here + part * WIDE, WIDE)
        products.set(products.get() + (factors[0].resized(32) * factors[1].resized(32)).folded())
    tilted = products.get()
    while (half := len(tilted) // 2) > 0:
        tilted = tilted.shuffled(range(half)) + tilted.shuffled(range(half, 2 * half))
    tilted = tilted.halved(10).clipped(255).resized(16).shuffled([0] * WIDE)  # in 64ths

    for part in ((choices + (WIDE - 1)) >> 5).times():
        place = part * WIDE
        total = reduce(add, (weights.load(first + place, WIDE).resized(16) for first in starts))
        line = lines.load(place, WIDE) + (lines.load(place + MOST_CELLS, WIDE) * tilted).halved(2)
        totals.store(place, (total << 4) + line)


@bare
def _walk(
    stream: random_streams.State, totals: np.ndarray, children: np.ndarray, depth: int
) -> tuple[int, random_streams.State]:
    """The cell that the choices lead to.

    A cell is the node ``MOST_CELLS + cell``, which leads to itself. So the walk can take a fixed
    number of steps, which the processor foresees, and only seldom needs more.
    """
    node = _U(0)
    while node < MOST_CELLS:
        low, stream = random_streams.next_word(stream)
        high, stream = random_streams.next_word(stream)
        for _ in range(depth):
            both, right = _U(children[node]), totals[node] > NOISE[low & _U(len(NOISE) - 1)]
            node = both >> _U(16) if right else both & _U(0xFFFF)
            low = low >> _U(NOISE_BITS) | high << _U(64 - NOISE_BITS)
            high >>= _U(NOISE_BITS)
    return int(np.int64(node)) - MOST_CELLS, stream


@bare
def _choose(
    stream: random_streams.State,
    rows: np.ndarray,
    ranks: np.ndarray,
    memory: Ints,
    totals: np.ndarray,
    numbers: np.ndarray,
    budgets: np.ndarray,
    plans: Ints,
    masks: Words,
    weights: np.ndarray,
    lines: np.ndarray,
    tilts: np.ndarray,
    children: np.ndarray,
) -> None:
    """Draw the cells of all rows but the first ``HISTORY``."""
    here, reach = 0, tilts.shape[1]
    for event in range(HISTORY, len(rows)):
        row = rows[_U(event)]
        for v in range(len(plans)):
            if row[1]:
                _begin_run(row, v, memory, numbers, _CARRY)
            step = _begin_event(row, v, memory, numbers)
            row[_U(LEADING + _SLOTS * v + BUDGET)] += budgets[_U(v * BUDGET_STEPS + step)]
        for v in range(len(plans)):
            own, plan = _U(LEADING + _SLOTS * v + CELL), plans[v]
            cell = int(row[own]) + 0
            if plan[CHOICES] and not cell:
                _sum_log_odds(row, plan, masks, weights, lines[v], tilts[v], ranks, here, totals)
                cell, stream = _walk(stream, totals, children[v], plan[DEPTH])
            row[own], ranks[_U(here + reach)] = cell, _remember(memory, v, numbers, cell)
            here += 1


@kernel
def choose_cells(
    key: Words, block: int, rows: np.ndarray, ranks: np.ndarray, memory: Ints, arrays: tuple
) -> None:
    """Draw whole blocks into rows that follow their history. ``ranks`` begins with its past."""
    totals, k = np.zeros(2 * MOST_CELLS, np.int16), len(memory) // 2
    for start in range(0, len(rows) - HISTORY, BLOCK):
        stream = random_streams.seed(key, block + start // BLOCK, 0)
        part = rows[start : start + HISTORY + BLOCK]
        _choose(stream, part, ranks[start * k :], memory, totals, *arrays)


@kernel
def draw_values(
    key: Words,
    block: int,
    variable: int,
    cells: np.ndarray,
    spans: Floats,
    guide: np.ndarray,
    pieces: Floats,
    whole: bool,
    out: np.ndarray,
) -> None:
    """The quantile at a uniform probability within each event's cell.

    A row of ``spans`` is a cell's lowest probability and its width. A row of ``pieces`` is its
    highest and lowest probability, lowest value and slope. Missing values lie beyond 1.
    """
    for start in range(0, len(out), BLOCK):
        stream = random_streams.seed(key, block + start // BLOCK, 1 + variable)
        for event in range(start, min(start + BLOCK, len(out))):
            u, stream = random_streams.uniform(stream)
            cell = cells[_U(event)]
            level = spans[cell, 0] + u * spans[cell, 1]
            piece = _U(guide[_U(np.int64(level * GUIDE))])
            piece += _U(level >= pieces[piece, 0])
            while level >= pieces[piece, 0]:
                piece += _U(1)
            value = pieces[piece, 2] + (level - pieces[piece, 1]) * pieces[piece, 3]
            out[_U(event)] = np.floor(value) if whole else value
