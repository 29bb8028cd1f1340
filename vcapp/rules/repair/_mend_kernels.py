"""One sweep over the broken events of a block. `_check_kernels` describes ``x`` and the program."""

from typing import Any

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._compiled.random_streams import BLOCK, next_word, seed
from vcapp._typing import Floats, Words
from vcapp.rules._kernels import rounded
from vcapp.rules.repair._check_kernels import Program, breaks_any, cost_of, excess_of, put, sum_of

#: The ways of a sweep. Neighbours in time come first, which keeps slow changes where they are.
SWAP_NEARBY, SWAP, BORROW, SET = range(4)
#: So many partners are compared, even if the first of them would do.
FEWEST_TRIES = 24

_NEIGHBOURS = 128
_NO_GAIN = 1e-9


@kernel
def sweep(
    p: Program,
    x: Floats,
    start: int,
    broken: Any,
    way: int,
    tries: int,
    key: Words,
    block: int,
    stream: int,
) -> int:
    """One attempt at each check that each event fails. The number of values that it moved."""
    state, rows, moved = seed(key, block, stream), np.empty(BLOCK, np.int64), 0
    count = 0
    for at in range(BLOCK):
        rows[count] = start + at
        count += broken[at]
    pool = rows[: count * (way == SWAP)]
    for i in rows[:count]:
        word, state = next_word(state)
        luck = np.int64(word >> np.uint64(1))
        if not broken[i - start]:  # a swap has mended it since
            continue
        for c in range(len(p.checks)):
            check = p.checks[c]
            if (way <= SWAP and not check.swaps) or (way > SWAP and not check.borrows):
                continue
            choices = check.moves_end - check.moves
            # The terms of a sum take turns. Otherwise the first is the one that depends.
            turn = luck >> 32 if check.table < 0 else 0
            for choice in range(choices):
                excess = excess_of(p, x, c, i)
                if not excess:
                    break
                v = p.lists[check.moves + (turn + choice) % choices]
                own, cost = x[v, i], cost_of(p, x, v, i)
                j = _partner(p, x, c, v, i, excess, cost, start, luck, tries, pool, way)
                if j >= 0:
                    value = x[v, j]
                    if way <= SWAP:
                        put(p, x, v, j, own)
                        broken[j - start] = breaks_any(p, x, j)
                    moved += 1
                elif way == SET or (way == BORROW and check.has_value):
                    value = _forced(p, x, c, v, i, own, cost)
                else:
                    value = own
                put(p, x, v, i, value)
        broken[i - start] = breaks_any(p, x, i)
    return moved


@bare
def _partner(
    p: Program,
    x: Floats,
    c: int,
    v: int,
    i: int,
    excess: float,
    cost: float,
    start: int,
    luck: Any,
    tries: int,
    pool: Any,
    way: int,
) -> int:
    """The event whose value of v mends check c and is nearest, or else helps most; or -1.

    Every other candidate is from ``pool``, if that has any. A swap must not cost the partner more
    than it gains. Event i may be left with any value of v.
    """
    own, check = x[v, i], p.checks[c]
    best, nearest, most = -1, np.inf, _NO_GAIN
    reach = _NEIGHBOURS if way == SWAP_NEARBY else BLOCK
    first, stride = luck & 0xFFFFF, (luck >> 20) & (BLOCK - 1) | 1
    in_pool = first % max(len(pool), 1)
    for t in range(min(tries, reach)):
        if nearest == 0 or (nearest < np.inf and t >= FEWEST_TRIES):
            break
        j = start + ((i + ((first + t * stride) & (reach - 1)) - reach // 2) & (BLOCK - 1))
        if t & 1 and t >> 1 < len(pool):
            in_pool = in_pool + 1 if in_pool + 1 < len(pool) else 0
            j = pool[in_pool]
        other = x[v, j]
        distance = abs(other - own) if check.table < 0 else 0.0
        unfit = (other == own) | (distance >= nearest) | (j == i)
        if unfit or (other != other and not check.about_missing):
            continue
        put(p, x, v, i, other)
        left = excess_of(p, x, c, i)
        if left >= excess or (left > 0 and nearest < np.inf):
            continue
        gain, harm = cost - cost_of(p, x, v, i), 0.0
        if way <= SWAP and gain > _NO_GAIN:
            for sign in range(-1, 2, 2):  # before the swap and after it, which is then undone
                harm += sign * cost_of(p, x, v, j)
                put(p, x, v, j, own if sign < 0 else other)
        if gain > _NO_GAIN and left == 0 and harm <= 0:
            best, nearest = j, distance
        elif nearest == np.inf and gain - harm > most:
            best, most = j, gain - harm
    return best


@bare
def _forced(p: Program, x: Floats, c: int, v: int, i: int, own: float, cost: float) -> float:
    """The check's own value for v, or that at the check's limit, if it helps, and else ``own``."""
    check, variable = p.checks[c], p.variables[v]
    value = check.value
    if check.table >= 0:
        if not check.has_value or v != p.lists[check.moves]:
            return own
    else:
        put(p, x, v, i, own + (1 + abs(own)))
        farther = sum_of(p, x, check.terms, check.terms_end, i)
        put(p, x, v, i, own)
        total = sum_of(p, x, check.terms, check.terms_end, i)
        slope = np.rint((farther - total) / (1 + abs(own)))
        if not abs(slope) > 0 or variable.low > variable.high:
            return own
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
    return value if cost_of(p, x, v, i) < cost - _NO_GAIN else own
