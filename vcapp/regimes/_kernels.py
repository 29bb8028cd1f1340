"""The compiled chain of cells, and the values within them. ``pages`` lays out the arrays."""

from functools import reduce
from operator import add, or_

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import bare, kernel
from vcapp._compiled.lanes import Array, Carried, Lanes, joined, on_lanes
from vcapp._compiled.random_arrays import LANES, lane_seeds, words_for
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
#: A required mean is classed by its leading bits as a float32, from 2^-14 on in 1/32 octaves.
BUDGET_SHIFT, FIRST_BUDGET, BUDGET_STEPS = 18, (127 - 14) << 5, 1024
#: The choices are decided a *page* at a time: a subtree with at most so many exits and levels.
WIDE, LEVELS = 64, 8
#: A page's row of ``plans`` has where each tree's entries begin, where those of the latest cell do,
#: and the number of further contexts. Then come bits by lane: the page's own lanes, and for each
#: level those of its choices and of the exits to their right. Last are the offset and the first
#: entry of each table's context, and of each further one, which only the trees read.
LATEST, FURTHER, OWN_LANES = range(MOST_TREES, MOST_TREES + 3)
FIRST_TABLE = OWN_LANES + 1 + 2 * LEVELS
FIRST_FURTHER = FIRST_TABLE + 2 * MOST_TABLES
PLAN = FIRST_FURTHER + 2 * MOST_INPUTS
#: A page's rows of ``lines``. An exit is a cell, or ``MOST_CELLS`` plus the next page.
#: That row runs from the last lane to the first.
BIAS, SLOPE, DEPTH, EXIT = range(4)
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
#: The limits of a required mean, times 2^26.
_LEAST_MEAN, _MOST_MEAN = np.float32(2**12), np.float32(2**44 - 2**24)
_EXCHANGES = 6
_POOL = 256  # pages whose noise is drawn at once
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
    bits = np.float32(min(max(np.float32(mean), _LEAST_MEAN), _MOST_MEAN)).view(np.int32)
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


def _log2(numbers: Lanes) -> Lanes:
    """The logarithm of whole numbers in units of 2^-15, within 0.001, plus a constant."""
    linear = numbers.as_float32() >> 8
    fraction = linear & 0x7FFF
    arch = fraction * (fraction.like(0x8000) - fraction) >> 15
    return linear + (arch * (fraction.like(13857) - (fraction * 5217 >> 15)) >> 15)


@on_lanes
def fill_noise(seeds: Array, out: Array) -> None:
    """Logistic quantiles in ``ODDS_UNIT``, rounded down."""
    for group, drawn in words_for(seeds, out.steps(4 * LANES)):
        odd = drawn.recut(16).resized(32) & ((2 << NOISE_BITS) - 1) | 1
        log_odds = _log2(odd) - _log2(odd.like(2 << NOISE_BITS) - odd)
        scaled = (log_odds * round(np.log(2) * ODDS_UNIT * 16)).halved(19)
        out.store(group * len(odd), scaled.resized(16))


def _tilted(tilts: Array, ranks: Array, here: Lanes, latest: Lanes) -> Lanes:
    """The tilt in 64ths. The latest rank is apart, so that the others need not wait for it."""
    products = Carried(tilts.load(0, WIDE // 2).resized(32).like(0))
    for part in (tilts.size >> 6).few_times():
        factors = tilts.load(part * WIDE, WIDE), ranks.load(here + part * WIDE, WIDE)
        products.set(products.get() + (factors[0].resized(32) * factors[1].resized(32)).folded())
    total, last = products.get(), tilts.size - 1
    while (half := len(total) // 2) > 0:
        total = total.shuffled(range(half)) + total.shuffled(range(half, 2 * half))
    total += tilts.load(last, 1).resized(32) * latest.resized(32)
    return total.halved(10).clipped(255).resized(16)


@on_lanes
def _leave_page(
    page: Lanes,
    row: Array,
    plans: Array,
    entries: Array,
    lines: Array,
    tilts: Array,
    ranks: Array,
    here: Lanes,
    latest: Lanes,
    rank: Lanes,
    noise: Array,
    used: Lanes,
) -> Lanes:
    """The exit that a page's choices lead to.

    All choices are decided at once, and those of one level share their noise. The exits lie in
    order, and a choice has the lane of the first exit to its right. If it goes left, adding its bit
    to the bits of those exits clears them all. The last exit that is left is the one taken.
    """

    def plan(entry: Lanes | int) -> Lanes:
        return plans.load(page * PLAN + entry, 1)

    def line(number: int) -> Lanes:
        return lines.load((page * 4 + number) * WIDE, WIDE)

    def chosen(entry: Lanes | int) -> Lanes:
        return (row.load(plan(entry), 1).resized(64, signed=False) << 7) + plan(entry + 1)

    def weights(place: Lanes) -> Lanes:
        return entries.load(place, WIDE).resized(16)

    tilt, further = _tilted(tilts, ranks, here, rank), Carried(line(0).resized(8).like(-1))
    for number in plan(FURTHER).few_times():
        further.set(further.get() & entries.load(chosen(2 * number + FIRST_FURTHER) + WIDE, WIDE))
    leaves, total = further.get(), line(0).like(0)
    for entry in reversed(range(FIRST_TABLE, FIRST_FURTHER, 2)):
        leaves &= entries.load((place := chosen(entry)) + WIDE, WIDE)
        total += weights(place)

    # The latest cell comes from a register, which is sooner than from its row.
    place = (latest << 7) + plan(LATEST)
    words = (leaves & entries.load(place + WIDE, WIDE)).recut(64)
    taken, found = words.nonzero().packed().resized(64, signed=False), []
    for tree in range(MOST_TREES):
        word = (taken >> tree * WORDS).lowest_bit()
        leaf = (word << 6) + words.picked(word + tree * WORDS).lowest_bit()
        found.append(plan(tree) + leaf * WIDE)
    from_trees = reduce(add, map(weights, found))

    by_level, depths = noise.load(used * LEVELS, LEVELS), line(DEPTH)
    drawn = joined([by_level.picked(depths.shuffled(range(at, at + 32))) for at in (0, 32)])
    leaning = (line(SLOPE) * tilt.shuffled([0] * WIDE)).halved(2)
    needed = (drawn - line(BIAS) - leaning).halved(4)  # in the tables' unit
    left = ~(from_trees > needed - (total + weights(place))).packed()

    levels = [(plan(entry), plan(entry + 1)) for entry in range(OWN_LANES + 1, FIRST_TABLE, 2)]
    cleared = reduce(or_, (exits & ~(exits + (left & own)) for own, exits in levels))
    from_last = (plan(OWN_LANES) & ~cleared).leading_zeros()
    return lines.after((page * 4 + EXIT) * WIDE).load(from_last, 1)


@bare
def _choose(
    seeds: Words,
    noise: np.ndarray,
    rows: np.ndarray,
    ranks: np.ndarray,
    memory: Ints,
    numbers: np.ndarray,
    budgets: np.ndarray,
    tilts: np.ndarray,
    plans: Words,
    entries: np.ndarray,
    lines: np.ndarray,
) -> None:
    """Draw the cells of all rows but the first ``HISTORY``. Variable v begins on page v."""
    here, reach, used = 0, tilts.shape[1], _POOL
    latest = int(rows[HISTORY - 1, LEADING + _SLOTS * (len(tilts) - 1) + CELL]) + 0
    rank = int(ranks[reach - 1]) + 0
    for event in range(HISTORY, len(rows)):
        row = rows[_U(event)]
        for v in range(len(tilts)):
            if row[1]:
                _begin_run(row, v, memory, numbers, _CARRY)
            step = _begin_event(row, v, memory, numbers)
            row[_U(LEADING + _SLOTS * v + BUDGET)] += budgets[_U(v * BUDGET_STEPS + step)]
        for v in range(len(tilts)):
            own = _U(LEADING + _SLOTS * v + CELL)
            cell = int(row[own]) or MOST_CELLS + v  # a peak's is known
            while cell >= MOST_CELLS:
                if used == _POOL:
                    fill_noise(seeds, noise)
                    used = 0
                page = cell - MOST_CELLS
                cell = _leave_page(
                    page,
                    row,
                    plans,
                    entries,
                    lines,
                    tilts[v],
                    ranks,
                    here,
                    latest,
                    rank,
                    noise,
                    used,
                )
                used += 1
            latest, rank = cell, _remember(memory, v, numbers, cell)
            row[own], ranks[_U(here + reach)] = latest, rank
            here += 1


@kernel
def choose_cells(
    key: Words, block: int, rows: np.ndarray, ranks: np.ndarray, memory: Ints, arrays: tuple
) -> None:
    """Draw whole blocks into rows that follow their history. ``ranks`` begins with its past."""
    k, noise = len(memory) // 2, np.empty(_POOL * LEVELS, np.int16)
    for start in range(0, len(rows) - HISTORY, BLOCK):
        seeds, _ = lane_seeds(random_streams.seed(key, block + start // BLOCK, 0))
        part = rows[start : start + HISTORY + BLOCK]
        _choose(seeds, noise, part, ranks[start * k :], memory, *arrays)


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
