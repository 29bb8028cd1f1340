"""The loops that mend the rows of a block.

A broken event is mended by the first of these that works:

1. It swaps one variable's value with another event, which leaves every marginal as it was.
2. It borrows that value from another event, which keeps its own.
3. The value is set to what the rule asks for.
4. It takes all the linked variables from an event that keeps the rules.
"""

from typing import Any

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._compiled.random_streams import BLOCK, State, next_word, seed
from vcapp._typing import Floats, Words
from vcapp.rules._kernels import rounded
from vcapp.rules.repair._check_kernels import (
    Program,
    breaks_any,
    cost_of,
    derive_block,
    excess_of,
    mark_broken,
    put,
    sum_of,
)

_FIRST_TRIES, _NEIGHBOURS, _SWEEPS = 24, 128, 12
_NO_GAIN = 1e-9


@kernel
def mend(p: Program, x: Floats, spare: Floats, key: Words, block: int, stream: int) -> bool:
    """Mend whole blocks in place, and say whether that worked.

    ``spare`` is an event that keeps the rules, for a block that has none. It may be empty.
    """
    broken, rows = np.zeros(x.shape[1], np.bool_), np.empty(BLOCK, np.int64)
    totals = np.empty(BLOCK)
    for start in range(0, x.shape[1], BLOCK):
        derive_block(p, x, start, totals, rows)
        if not mark_broken(p, x, start, totals, rows, broken[start : start + BLOCK]):
            continue
        state = seed(key, block + start // BLOCK, stream)
        if not _mend_block(p, x, spare, start, broken, rows, state):
            return False
    return True


@bare
def _mend_block(
    p: Program, x: Floats, spare: Floats, start: int, broken: Any, rows: Any, state: State
) -> bool:
    count = _listed(broken, start, rows)
    effort = _FIRST_TRIES * count
    for sweep in range(_SWEEPS + 4):
        if not count:
            return True
        swapping = sweep < _SWEEPS
        if swapping and not effort:
            continue
        tries = min(effort // count, BLOCK) if swapping else 128 if sweep == _SWEEPS else BLOCK
        tries = max(tries, _FIRST_TRIES)
        pool, moved = count if swapping and sweep else 0, 0
        for i in rows[:count]:
            if broken[i]:
                word, state = next_word(state)
                luck = np.int64(word >> np.uint64(1))
                done = _mend_row(p, x, i, start, luck, tries, sweep, rows[:pool], broken)
                moved += done
        if swapping and sweep and moved * 50 < count:
            effort = 0
        count = _listed(broken, start, rows)
    if count == BLOCK and not len(spare):
        return False
    for i in rows[:count]:
        word, state = next_word(state)
        j = start + np.int64(word >> np.uint64(52))
        while count < BLOCK and broken[j]:
            word, state = next_word(state)
            j = start + np.int64(word >> np.uint64(52))
        for v in range(len(x)):
            x[v, i] = x[v, j] if count < BLOCK else spare[v]
    return True


@bare
def _mend_row(
    p: Program,
    x: Floats,
    i: int,
    start: int,
    luck: Any,
    tries: int,
    sweep: int,
    pool: Any,
    broken: Any,
) -> bool:
    """One attempt at each check that an event breaks. Whether any value changed."""
    swapping, moved = sweep < _SWEEPS, False
    for c in range(len(p.checks)):
        check = p.checks[c]
        if not (check.swaps if swapping else check.borrows) or not excess_of(p, x, c, i):
            continue
        choices = check.moves_end - check.moves
        # The terms of a sum take turns. Otherwise the first is the one that depends on the other.
        turn = luck >> 32 if check.table < 0 else 0
        for choice in range(choices):
            v = p.lists[check.moves + (turn + choice) % choices]
            j = _partner(p, x, c, v, i, start, luck, tries, pool, sweep)
            if j >= 0:
                own = x[v, i]
                put(p, x, v, i, x[v, j])
                if swapping:
                    put(p, x, v, j, own)
                    broken[j] = breaks_any(p, x, j)
            elif swapping or not ((sweep > _SWEEPS or check.has_value) and _force(p, x, c, v, i)):
                continue
            moved = True
            if not excess_of(p, x, c, i):
                break
    broken[i] = breaks_any(p, x, i)
    return moved


@bare
def _partner(
    p: Program,
    x: Floats,
    c: int,
    v: int,
    i: int,
    start: int,
    luck: Any,
    tries: int,
    pool: Any,
    sweep: int,
) -> int:
    """The event whose value of v mends check c and is nearest, or else helps most; or -1.

    Every other candidate is from ``pool``, if that has any. A swap must not cost the partner more
    than it gains.
    """
    own, check = x[v, i], p.checks[c]
    excess, cost = excess_of(p, x, c, i), cost_of(p, x, v, i)
    best, nearest, most = -1, np.inf, _NO_GAIN
    # Neighbours in time come first, which keeps slow changes where they are.
    swapping, reach = sweep < _SWEEPS, BLOCK if sweep else _NEIGHBOURS
    first, stride = luck & 0xFFFFF, (luck >> 20) & (BLOCK - 1) | 1
    for t in range(tries):
        j = start + ((i + ((first + t * stride) & (reach - 1)) - reach // 2) & (BLOCK - 1))
        if t & 1 and t >> 1 < len(pool):
            j = pool[(first % len(pool) + (t >> 1)) % len(pool)]
        other = x[v, j]
        distance = abs(other - own) if check.table < 0 else 0.0
        if other == own or distance >= nearest or (other != other and not check.about_missing):
            continue
        put(p, x, v, i, other)
        left = excess_of(p, x, c, i)
        if left >= excess or (left > 0 and nearest < np.inf):
            continue
        gain, harm = cost - cost_of(p, x, v, i), 0.0
        if swapping and gain > _NO_GAIN:
            harm -= cost_of(p, x, v, j)
            put(p, x, v, j, own)
            harm += cost_of(p, x, v, j)
            put(p, x, v, j, other)
        if gain > _NO_GAIN and left == 0 and harm <= 0:
            best, nearest = j, distance
            if distance == 0:
                break
        elif nearest == np.inf and gain - harm > most:
            best, most = j, gain - harm
    put(p, x, v, i, own)
    return best


@bare
def _force(p: Program, x: Floats, c: int, v: int, i: int) -> bool:
    """Set v to the check's own value, or move it to the check's limit, if that helps."""
    check, variable, own = p.checks[c], p.variables[v], x[v, i]
    cost, value = cost_of(p, x, v, i), check.value
    if check.table >= 0:
        if not check.has_value or v != p.lists[check.moves]:
            return False
    else:
        total = sum_of(p, x, check.terms, check.terms_end, i)
        put(p, x, v, i, own + (1 + abs(own)))
        slope = np.rint((sum_of(p, x, check.terms, check.terms_end, i) - total) / (1 + abs(own)))
        put(p, x, v, i, own)
        if not abs(slope) > 0 or variable.low > variable.high:
            return False
        change = ((check.high if total > check.high else check.low) - total) / slope
        value, nudge = own + change, 1e-11 * (abs(own) + abs(change)) + 1e-300
        if variable.numerator:
            value = rounded(value, variable.numerator, variable.denominator)
            nudge = variable.numerator / variable.denominator
        put(p, x, v, i, value)
        if excess_of(p, x, c, i):
            value += nudge if (total < check.low) == (slope > 0) else -nudge
            if variable.numerator:
                value = rounded(value, variable.numerator, variable.denominator)
        value = min(max(value, variable.low), variable.high)
    put(p, x, v, i, value)
    if cost_of(p, x, v, i) < cost - _NO_GAIN:
        return True
    put(p, x, v, i, own)
    return False


@bare
def _listed(broken: Any, start: int, rows: Any) -> int:
    count = 0
    for i in range(start, start + BLOCK):
        rows[count] = i
        count += broken[i]
    return count
