"""The loops that mend the rows of a block.

``x`` has a row for each variable and a column for each event, with labels as their codes. Each
derived variable has one more row, for the value that was drawn: it stands where the derivation
says nothing. A broken event is mended by the first of these that works:

1. It swaps one variable's value with another event, which leaves every marginal as it was.
2. It borrows that value from another event, which keeps its own.
3. The value is set to what the rule asks for.
4. It takes all the linked variables from an event that keeps the rules.
"""

from typing import Any, NamedTuple

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._compiled.random_streams import BLOCK, State, next_word, seed
from vcapp._typing import Floats, Words

#: A variable: its keys (the values that tables tell apart), the checks that it bears on, whether
#: others are derived from it, and the step and limits of a value that is set.
VARIABLE = np.dtype(
    [(name, np.int64) for name in ("keys", "key_count", "text", "bears", "bears_end", "feeds")]
    + [(name, np.float64) for name in ("numerator", "denominator", "low", "high")]
)
#: A weighted sum of terms between two limits, or with ``table`` >= 0, two terms whose keys a table
#: allows. ``moves`` are the variables that may mend it, and ``value`` is one for the first of them.
CHECK = np.dtype(
    [(name, np.int64) for name in ("terms", "terms_end", "table", "moves", "moves_end")]
    + [(name, np.int64) for name in ("swaps", "borrows", "about_missing", "has_value")]
    + [(name, np.float64) for name in ("low", "high", "weight", "value")]
)
#: A variable as a weighted sum of terms, or with ``table`` >= 0, by the key of its one term.
DERIVATION = np.dtype(
    [(name, np.int64) for name in ("variable", "drawn", "terms", "terms_end", "table")]
    + [("constant", np.float64)]
)
TERM = np.dtype([("variable", np.int64), ("weight", np.float64)])

_FIRST_TRIES, _NEIGHBOURS, _SWEEPS = 24, 128, 12
_LEAST_COST = 1e-4  # of a broken check, however small its excess
_NO_GAIN = 1e-9


class Program(NamedTuple):
    """The rules of some linked variables. Records point into the flat arrays after them."""

    variables: Any
    checks: Any
    derivations: Any
    terms: Any
    lists: Any
    numbers: Floats
    forbidden: Any


@kernel
def round_and_clip(
    values: np.ndarray, numerator: float, denominator: float, low: float, high: float
) -> None:
    """Round to multiples of a fraction, unless it is 0, and clip. NaN stays."""
    if numerator:
        for i in range(len(values)):
            values[i] = _rounded(values[i], numerator, denominator)
    for i in range(len(values)):
        if values[i] < low:
            values[i] = low
        elif values[i] > high:
            values[i] = high


@kernel
def snap(values: np.ndarray, allowed: np.ndarray) -> None:
    """Replace each value with the nearest of some that are in order. NaN stays."""
    for i in range(len(values)):
        value = values[i]
        at = _last_not_above(allowed, 0, len(allowed), value)
        if value != allowed[at] and value == value:
            above = min(at + 1, len(allowed) - 1)
            values[i] = allowed[above if allowed[above] - value < value - allowed[at] else at]


@kernel
def mend(p: Program, x: Floats, spare: Floats, key: Words, block: int, stream: int) -> bool:
    """Mend whole blocks in place, and say whether that worked.

    ``spare`` is an event that keeps the rules, for a block that has none. It may be empty.
    """
    broken, rows = np.empty(x.shape[1], np.bool_), np.empty(BLOCK, np.int64)
    for start in range(0, x.shape[1], BLOCK):
        state = seed(key, block + start // BLOCK, stream)
        if not _mend_block(p, x, spare, start, broken, rows, state):
            return False
    return True


@bare
def _mend_block(
    p: Program, x: Floats, spare: Floats, start: int, broken: Any, rows: Any, state: State
) -> bool:
    broken[start : start + BLOCK] = False
    for d in range(len(p.derivations)):
        for i in range(start, start + BLOCK):
            _derive(p, x, d, i)
    for c in range(len(p.checks)):
        for i in range(start, start + BLOCK):
            broken[i] |= _excess(p, x, c, i) > 0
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
        if not (check.swaps if swapping else check.borrows) or not _excess(p, x, c, i):
            continue
        choices = check.moves_end - check.moves
        # The terms of a sum take turns. Otherwise the first is the one that depends on the other.
        turn = luck >> 32 if check.table < 0 else 0
        for choice in range(choices):
            v = p.lists[check.moves + (turn + choice) % choices]
            j = _partner(p, x, c, v, i, start, luck, tries, pool, sweep)
            if j >= 0:
                own = x[v, i]
                _put(p, x, v, i, x[v, j])
                if swapping:
                    _put(p, x, v, j, own)
                    broken[j] = _breaks_any(p, x, j)
            elif swapping or not ((sweep > _SWEEPS or check.has_value) and _force(p, x, c, v, i)):
                continue
            moved = True
            if not _excess(p, x, c, i):
                break
    broken[i] = _breaks_any(p, x, i)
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
    excess, cost = _excess(p, x, c, i), _cost(p, x, v, i)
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
        _put(p, x, v, i, other)
        left = _excess(p, x, c, i)
        if left >= excess or (left > 0 and nearest < np.inf):
            continue
        gain, harm = cost - _cost(p, x, v, i), 0.0
        if swapping and gain > _NO_GAIN:
            harm -= _cost(p, x, v, j)
            _put(p, x, v, j, own)
            harm += _cost(p, x, v, j)
            _put(p, x, v, j, other)
        if gain > _NO_GAIN and left == 0 and harm <= 0:
            best, nearest = j, distance
            if distance == 0:
                break
        elif nearest == np.inf and gain - harm > most:
            best, most = j, gain - harm
    _put(p, x, v, i, own)
    return best


@bare
def _force(p: Program, x: Floats, c: int, v: int, i: int) -> bool:
    """Set v to the check's own value, or move it to the check's limit, if that helps."""
    check, variable, own = p.checks[c], p.variables[v], x[v, i]
    cost, value = _cost(p, x, v, i), check.value
    if check.table >= 0:
        if not check.has_value or v != p.lists[check.moves]:
            return False
    else:
        total = _sum(p, x, check.terms, check.terms_end, i)
        _put(p, x, v, i, own + (1 + abs(own)))
        slope = np.rint((_sum(p, x, check.terms, check.terms_end, i) - total) / (1 + abs(own)))
        _put(p, x, v, i, own)
        if not abs(slope) > 0 or variable.low > variable.high:
            return False
        change = ((check.high if total > check.high else check.low) - total) / slope
        value, nudge = own + change, 1e-11 * (abs(own) + abs(change)) + 1e-300
        if variable.numerator:
            value = _rounded(value, variable.numerator, variable.denominator)
            nudge = variable.numerator / variable.denominator
        _put(p, x, v, i, value)
        if _excess(p, x, c, i):
            value += nudge if (total < check.low) == (slope > 0) else -nudge
            if variable.numerator:
                value = _rounded(value, variable.numerator, variable.denominator)
        value = min(max(value, variable.low), variable.high)
    _put(p, x, v, i, value)
    if _cost(p, x, v, i) < cost - _NO_GAIN:
        return True
    _put(p, x, v, i, own)
    return False


@bare
def _listed(broken: Any, start: int, rows: Any) -> int:
    count = 0
    for i in range(start, start + BLOCK):
        rows[count] = i
        count += broken[i]
    return count


@bare
def _breaks_any(p: Program, x: Floats, i: int) -> bool:
    total = 0.0
    for c in range(len(p.checks)):
        total += _excess(p, x, c, i)
    return total > 0


@bare
def _cost(p: Program, x: Floats, v: int, i: int) -> float:
    """How far an event is from keeping the checks that v bears on."""
    total = 0.0
    for at in range(p.variables[v].bears, p.variables[v].bears_end):
        total += _excess(p, x, p.lists[at], i)
    return total


@bare
def _excess(p: Program, x: Floats, c: int, i: int) -> float:
    check = p.checks[c]
    if check.table >= 0:
        a, b = p.terms[check.terms].variable, p.terms[check.terms + 1].variable
        cell = _key(p, a, x[a, i]) * (p.variables[b].key_count + 2) + _key(p, b, x[b, i])
        return 1.0 if p.forbidden[check.table + cell] else 0.0
    total = _sum(p, x, check.terms, check.terms_end, i)
    if total > check.high:
        return _LEAST_COST + (total - check.high) * check.weight
    return _LEAST_COST + (check.low - total) * check.weight if total < check.low else 0.0


@bare
def _put(p: Program, x: Floats, v: int, i: int, value: float) -> None:
    x[v, i] = value
    if p.variables[v].feeds:
        for d in range(len(p.derivations)):
            _derive(p, x, d, i)


@bare
def _derive(p: Program, x: Floats, d: int, i: int) -> None:
    how = p.derivations[d]
    if how.table >= 0:
        source = p.terms[how.terms].variable
        value = p.numbers[how.table + _key(p, source, x[source, i])]
    else:
        value = how.constant + _sum(p, x, how.terms, how.terms_end, i)
        variable = p.variables[how.variable]
        if variable.numerator:
            value = _rounded(value, variable.numerator, variable.denominator)
    drawn = x[how.drawn, i]
    x[how.variable, i] = value if value == value and drawn == drawn else drawn


@bare
def _sum(p: Program, x: Floats, first: int, end: int, i: int) -> float:
    total = 0.0
    for t in range(first, end):
        total += p.terms[t].weight * x[p.terms[t].variable, i]
    return total


@bare
def _key(p: Program, v: int, value: float) -> int:
    """A value's place among the keys of v. After them come any other value, and a missing one."""
    variable = p.variables[v]
    count = variable.key_count
    if value != value:
        return count + 1
    if variable.text or not count:
        return min(int(value), count) if count else 0
    at = _last_not_above(p.numbers, variable.keys, count, value)
    return at - variable.keys if p.numbers[at] == value else count


@bare
def _last_not_above(numbers: Any, at: int, count: int, value: float) -> int:
    while count > 1:
        half = count >> 1
        at += half * (numbers[at + half] <= value)
        count -= half
    return at


@bare
def _rounded(value: float, numerator: float, denominator: float) -> float:
    return np.rint(value * (denominator / numerator)) * numerator / denominator
