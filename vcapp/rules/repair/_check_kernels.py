"""A group's rules as flat arrays, and the loops that derive variables and check events by them.

``x`` has a row for each variable and a column for each event, with labels as their codes. Each
derived variable has one more row, for the value that was drawn: it stands where the derivation
says nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats
from vcapp.rules._kernels import last_not_above, rounded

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

_LEAST_COST = 1e-4  # of a broken check, however small its excess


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
def derive_and_check(p: Program, x: Floats) -> np.ndarray:
    """Derive the variables of whole blocks, a column at a time, and mark the broken events."""
    broken = np.zeros(x.shape[1], np.bool_)
    numbers, keys = np.empty(BLOCK), np.empty(BLOCK, np.int64)
    for start in range(0, x.shape[1], BLOCK):
        _derive_block(p, x, start, numbers, keys)
        _check_block(p, x, start, numbers, keys, broken[start:])
    return broken


@bare
def _derive_block(p: Program, x: Floats, start: int, values: Floats, keys: Any) -> None:
    for how in p.derivations:
        if how.table >= 0:
            keys[:] = how.table
            _add_keys(p, x, p.terms[how.terms].variable, start, np.int64(1), keys)
            for i in range(BLOCK):
                values[i] = p.numbers[np.uint64(keys[i])]
        else:
            _sums(p, x, how.terms, how.terms_end, start, values)
            variable, constant = p.variables[how.variable], how.constant
            numerator, denominator = variable.numerator, variable.denominator
            for i in range(BLOCK):
                value = constant + values[i]
                values[i] = rounded(value, numerator, denominator) if numerator else value
        drawn, out = x[how.drawn, start:], x[how.variable, start:]
        for i in range(BLOCK):
            out[i] = _unless_missing(values[i], drawn[i])


@bare
def _check_block(
    p: Program, x: Floats, start: int, totals: Floats, cells: Any, broken: Any
) -> None:
    for check in p.checks:
        if check.table >= 0:
            a, b = p.terms[check.terms].variable, p.terms[check.terms + 1].variable
            cells[:] = check.table
            _add_keys(p, x, a, start, p.variables[b].key_count + 2, cells)
            _add_keys(p, x, b, start, np.int64(1), cells)
            for i in range(BLOCK):
                broken[i] |= p.forbidden[np.uint64(cells[i])]
        else:
            _sums(p, x, check.terms, check.terms_end, start, totals)
            low, high = check.low, check.high
            for i in range(BLOCK):
                broken[i] |= (totals[i] < low) | (totals[i] > high)


@bare
def _sums(p: Program, x: Floats, first: int, end: int, start: int, out: Floats) -> None:
    out[:] = 0
    for t in range(first, end):
        weight, values = p.terms[t].weight, x[p.terms[t].variable, start:]
        for i in range(BLOCK):
            out[i] += weight * values[i]


@bare
def _add_keys(p: Program, x: Floats, v: int, start: int, factor: Any, out: Any) -> None:
    variable, values = p.variables[v], x[v, start:]
    first, count = variable.keys, variable.key_count
    if variable.text:
        for i in range(BLOCK):
            out[i] += factor * _key_of_label(count, values[i])
    else:
        for i in range(BLOCK):
            out[i] += factor * _key_of_number(p.numbers, first, count, values[i])


@bare
def breaks_any(p: Program, x: Floats, i: int) -> bool:
    """Whether event i fails a check."""
    total = 0.0
    for c in range(len(p.checks)):
        total += excess_of(p, x, c, i)
    return total > 0


@bare
def cost_of(p: Program, x: Floats, v: int, i: int) -> float:
    """How far an event is from keeping the checks that v bears on."""
    total = 0.0
    for at in range(p.variables[v].bears, p.variables[v].bears_end):
        total += excess_of(p, x, p.lists[at], i)
    return total


@bare
def excess_of(p: Program, x: Floats, c: int, i: int) -> float:
    """How far event i is from passing check c: 0 if it passes."""
    check = p.checks[c]
    if check.table >= 0:
        a, b = p.terms[check.terms].variable, p.terms[check.terms + 1].variable
        cell = _key(p, a, x[a, i]) * (p.variables[b].key_count + 2) + _key(p, b, x[b, i])
        return 1.0 if p.forbidden[check.table + cell] else 0.0
    total = sum_of(p, x, check.terms, check.terms_end, i)
    if total > check.high:
        return _LEAST_COST + (total - check.high) * check.weight
    return _LEAST_COST + (check.low - total) * check.weight if total < check.low else 0.0


@bare
def put(p: Program, x: Floats, v: int, i: int, value: float) -> None:
    """Set a value of event i, and derive the event's other variables anew."""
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
        value = how.constant + sum_of(p, x, how.terms, how.terms_end, i)
        variable = p.variables[how.variable]
        if variable.numerator:
            value = rounded(value, variable.numerator, variable.denominator)
    x[how.variable, i] = _unless_missing(value, x[how.drawn, i])


@bare
def sum_of(p: Program, x: Floats, first: int, end: int, i: int) -> float:
    """The weighted sum of some terms, for event i."""
    total = 0.0
    for t in range(first, end):
        total += p.terms[t].weight * x[p.terms[t].variable, i]
    return total


@bare
def _unless_missing(derived: float, drawn: float) -> float:
    return derived if (derived == derived) & (drawn == drawn) else drawn


@bare
def _key(p: Program, v: int, value: float) -> int:
    """A value's place among the keys of v. After them come any other value, and a missing one."""
    variable = p.variables[v]
    if variable.text:
        return _key_of_label(variable.key_count, value)
    return _key_of_number(p.numbers, variable.keys, variable.key_count, value)


@bare
def _key_of_label(count: int, code: float) -> Any:
    return np.int32(code if code < count else count if code == code else count + 1)


@bare
def _key_of_number(numbers: Floats, first: int, count: int, value: float) -> int:
    at = last_not_above(numbers, first, count, value)
    return at - first if count and numbers[at] == value else count + (value != value)
