"""An LRU stack of blocks, kept by request.

A later request takes over only a prefix of an earlier one. So the blocks that a request was the
last to use, which it *holds*, are always its last ones, and the stack is the list of requests with
the number that each holds. All blocks that one request holds have the same reuse distance: the sum
of those numbers from that request on. A Fenwick tree has the sums.
"""

import numpy as np

from vcapp._compiled.jit import inline, kernel, step
from vcapp._typing import Floats, Ints
from vcapp.reuse.layout import (
    DEPTH,
    FORK,
    FRESH,
    HEIR,
    HELD,
    LENGTH,
    LEVELS,
    PER_OCTAVE,
    PLACE,
    POOLED,
    REQUESTS,
)

#: The share of the hits that are owed which one request tries to make up for.
_GAIN = 1 / 32
#: A cache is owed at most this many times its size in hits. Any more is given up.
_MOST_OWED = 8.0
_CANDIDATES = 6


@inline
def _add(tree: Ints, request: int, blocks: int) -> None:
    at = request + 1
    while at < len(tree):
        tree[at] += blocks
        at += at & -at


@inline
def _before(tree: Ints, request: int) -> int:
    total = 0
    while request:
        total += tree[request]
        request &= request - 1
    return total


@inline
def _holder(tree: Ints, place: int) -> int:
    """The request that holds the block at this height. ``len(tree)`` is a power of 2."""
    at, stride = 0, len(tree) >> 1
    while stride:
        if tree[at + stride] <= place:
            at += stride
            place -= tree[at]
        stride >>= 1
    return at


@inline
def _level(distance: float) -> int:
    """That of the smallest cache which a block at this distance hits."""
    return min(int(np.ceil(PER_OCTAVE * np.log2(max(distance, 1.0)) - 1e-9)), LEVELS - 1)


@kernel
def measure(blocks: Ints, lengths: Ints, out: Ints) -> None:
    """Each request's shared blocks, their distance, its hot blocks and theirs, as rows of ``out``.

    ``blocks`` are numbered from 0, and each always follows the same one. The shared blocks are cut
    in two where that leaves the least variance in the logarithms of their distances.
    """
    tree, last = np.zeros(len(lengths) + 1, np.int64), np.full(len(blocks), -1)
    sizes, holders, logs = np.zeros(len(blocks), np.int64), last.copy(), np.zeros(len(blocks))
    first = depth = 0
    for request, length in enumerate(lengths):
        shared, parts, total = 0, 0, 0.0
        for block in range(first, first + length):
            holder = last[blocks[block]]
            if holder < 0:
                break
            if parts == 0 or holder != holders[parts - 1]:
                holders[parts], sizes[parts] = holder, 0
                logs[parts] = np.log(depth - _before(tree, holder))
                parts += 1
            sizes[parts - 1] += 1
            total += logs[parts - 1]
            shared += 1
        hot, hot_total, best, count, running = 0, 0.0, -1.0, 0, 0.0
        for part in range(parts):
            if count:
                apart = (total - running) / (shared - count) - running / count
                between = count * (shared - count) * apart**2
                if between > best:
                    hot, hot_total, best = count, running, between
            count += sizes[part]
            running += sizes[part] * logs[part]
            _add(tree, holders[part], -sizes[part])
        out[0, request], out[2, request] = shared, hot
        out[1, request] = round(np.exp((total - hot_total) / (shared - hot))) if shared else 0
        out[3, request] = round(np.exp(hot_total / hot)) if hot else 0
        for block in range(first, first + length):
            last[blocks[block]] = request
        _add(tree, request, length)
        first, depth = first + length, depth + length - shared


@inline
def _above(table: Ints, request: int) -> int:
    """The request that holds the block before this one's first, or -1."""
    held = table[request, HELD]
    if held == 0:
        return -1
    heir = table[request, HEIR]
    while table[heir, HELD] >= held:
        if table[table[heir, HEIR], HELD] >= table[heir, HELD]:  # halve the path
            table[heir, HEIR] = table[table[heir, HEIR], HEIR]
        heir = table[heir, HEIR]
    table[request, HEIR] = heir
    return heir


@step
def _path(table: Ints, tree: Ints, depth: int, request: int, path: Ints) -> int:
    """Fill rows with the holders of a request's blocks, the last first: who, up to where, level."""
    parts, end = 0, table[request, LENGTH]
    while request >= 0:
        path[parts, 0], path[parts, 1] = request, end
        path[parts, 2] = _level(depth - _before(tree, request))
        parts, end, request = parts + 1, table[request, HELD], _above(table, request)
    return parts


@step
def _near(table: Ints, count: int, centre: int, blocks: int, found: Ints, n: int) -> int:
    """Add the requests near ``centre`` that hold the end of a prefix of ``blocks`` blocks.

    The longest of those that are too short is added too.
    """
    most, longest = n + _CANDIDATES, centre
    for turn in range(min(128 + 32 * blocks, 4096, 2 * count)):
        request = centre + (turn + 1) // 2 * (1 if turn & 1 else -1)
        if 0 <= request < count and table[request, HELD] < min(blocks, table[request, LENGTH]):
            if table[request, LENGTH] >= blocks:
                found[n], n = request, n + 1
                if n == most:
                    return n
            elif table[request, LENGTH] > table[longest, LENGTH]:
                longest = request
    found[n] = longest
    return n + 1


@step
def _choose(
    table: Ints,
    tree: Ints,
    counters: Ints,
    length: int,
    asked: Floats,
    aim: Floats,
    found: Ints,
    path: Ints,
) -> tuple[int, int]:
    """The request to share a prefix with, and how many blocks, whose hits are nearest the aim.

    ``aim[level]`` is the sum of the hits that are wanted, from that level on. The cost is the sum
    over the levels of the squared error, less that of sharing nothing.
    """
    count, depth, levels = counters[REQUESTS], counters[DEPTH], len(aim)
    steepest, gain = 0, 0.0
    for level in range(_level(depth) + 1):
        if aim[level] > 0 and aim[level] ** 2 > gain * (levels - level):
            steepest, gain = level, aim[level] ** 2 / (levels - level)
    n, shared = 0, min(round(asked[0]), length)
    for search in range(3):
        if search < 2:
            blocks, distance = asked[2 * search], asked[2 * search + 1]
        else:
            blocks = aim[steepest] / (levels - steepest)
            distance = 2 ** ((steepest - 0.5) / PER_OCTAVE)
        if blocks >= 0.5:
            centre = _holder(tree, depth - round(min(max(distance, 1.0), depth)))
            n = _near(table, count, centre, min(int(blocks + 0.5), length), found, n)
    found[n] = _holder(tree, depth - 1)
    donor, taken, least = -1, 0, 0.0
    for candidate in found[: n + 1]:
        cost = 0.0
        for part in range(_path(table, tree, depth, candidate, path) - 1, -1, -1):
            holder, end, level = path[part, 0], min(path[part, 1], length), path[part, 2]
            start, weight = table[holder, HELD], levels - level
            if start >= end:
                break
            ideal = aim[level] / weight
            stop = shared if abs(ideal - shared) <= 1 + shared / 4 else round(ideal)
            stop = min(max(stop, start + 1), end)
            own = cost + weight * ((stop - ideal) ** 2 - (start - ideal) ** 2)
            if stop == shared and stop == table[holder, FORK] and stop > 1:
                own -= 2.0 * stop**2  # a prefix that was shared before stays the popular one
            if own < least - 1e-6:
                donor, taken, least = holder, stop, own
            cost += weight * ((end - ideal) ** 2 - (start - ideal) ** 2)
    return donor, taken


@kernel
def rebuild(
    table: Ints,
    tree: Ints,
    pool: Ints,
    counters: Ints,
    owed: Floats,
    hits: Ints,
    path: Ints,
    lengths: Ints,
    asked: Floats,
    ids: Ints,
) -> int:
    """Give requests their ``ids``, until the table or the pool is full. Returns how many.

    ``asked`` has a row for each request, as the columns of `measure`. ``owed`` has, for each
    level, the hits that were asked for and not yet given, and ``hits`` those given at that level.
    ``path`` is room for `_path`: a row for each block of the longest request so far.
    """
    found = np.empty(3 * _CANDIDATES + 4, np.int64)
    change, aim = np.zeros(LEVELS), np.zeros(LEVELS + PER_OCTAVE)
    limits = _MOST_OWED * (32 + 2 ** (np.arange(LEVELS) / PER_OCTAVE))
    first = 0
    for done, length in enumerate(lengths):
        request, place, depth = counters[REQUESTS], counters[POOLED], counters[DEPTH]
        if request == len(table) or place + length > len(pool):
            return done
        shared, distance, hot, hot_distance = asked[done]
        change[_level(distance)] += shared - hot
        change[_level(hot_distance)] += hot
        donor, taken = -1, 0
        if depth and length:
            top, wanted = _level(depth), 0.0  # what lies deeper than the stack has to wait
            for level in range(top + 1):
                wanted += change[level]
                aim[level] = wanted + _GAIN * owed[level]
            aim[top + 1 : top + PER_OCTAVE] = aim[top]
            for level in range(top + PER_OCTAVE - 2, -1, -1):
                aim[level] += aim[level + 1]
            donor, taken = _choose(
                table, tree, counters, length, asked[done], aim[: top + PER_OCTAVE], found, path
            )
        for part in range(_path(table, tree, depth, donor, path) if taken else 0):
            holder, end, level = path[part, 0], min(path[part, 1], taken), path[part, 2]
            start = table[holder, HELD]
            for block in range(start, end):
                pool[place + block] = pool[table[holder, PLACE] + block]
            table[holder, HELD], table[holder, HEIR] = end, request
            _add(tree, holder, start - end)
            change[level] -= end - start
            hits[level] += end - start
        for block in range(length):
            if block >= taken:
                pool[place + block] = counters[FRESH] + block - taken
            ids[first + block] = pool[place + block]
        table[request, LENGTH], table[request, HELD] = length, 0
        table[request, PLACE], table[request, FORK] = place, taken
        _add(tree, request, length)
        counters[REQUESTS], counters[POOLED] = request + 1, place + length
        counters[DEPTH], counters[FRESH] = depth + length - taken, counters[FRESH] + length - taken
        first, missed = first + length, 0.0
        for level in range(LEVELS):
            missed += change[level]
            change[level] = 0
            owed[level] = min(max(owed[level] + missed, -limits[level]), limits[level])
    return len(lengths)


@kernel
def settle_heirs(table: Ints) -> None:
    """Make each request's heir one that holds blocks, so that those with none can be dropped."""
    for request in range(len(table) - 1, -1, -1):
        _above(table, request)
