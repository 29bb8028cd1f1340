"""The loops over one column."""

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._typing import Floats

_SLOT_BITS = 13


@kernel
def number_words(words: np.ndarray, numbers: np.ndarray, rows: np.ndarray) -> int:
    """Number the words from 0, with ``rows`` as a place of each number, and return the count.

    Different words never share a number. Equal ones do, unless another took their slot between.
    """
    slots, count = np.zeros(1 << _SLOT_BITS, np.uint32), 1
    rows[0] = 0
    for i in range(len(words)):
        slot = _slot(words[i])
        if words[rows[slots[slot]]] != words[i]:
            slots[slot], rows[count] = count, i
            count += 1
        numbers[i] = slots[slot]
    return count


@kernel
def round_to(values: Floats, numerator: float, denominator: float) -> None:
    """Round to multiples of a fraction."""
    for i in range(len(values)):
        values[i] = rounded(values[i], numerator, denominator)


@kernel
def snap(values: np.ndarray, allowed: np.ndarray) -> None:
    """Replace each value with the nearest of some that are in order. NaN stays."""
    known = np.full(1 << _SLOT_BITS, allowed[0])
    for value in allowed:
        known[_slot(value)] = value
    for i in range(len(values)):
        value = values[i]
        if value == value and known[_slot(value)] != value:
            at = last_not_above(allowed, 0, len(allowed), value)
            above = min(at + 1, len(allowed) - 1)
            values[i] = allowed[above if allowed[above] - value < value - allowed[at] else at]


@bare
def last_not_above(numbers: np.ndarray, at: int, count: int, value: float) -> int:
    """Among ``count`` numbers in order from ``at`` on, the place of the last up to a value."""
    while count > 1:
        half = count >> 1
        at += half * (numbers[at + half] <= value)
        count -= half
    return at


@bare
def rounded(value: float, numerator: float, denominator: float) -> float:
    """The nearest multiple of a fraction, as the float that its decimals would be read as."""
    return np.rint(value * (denominator / numerator)) * numerator / denominator


@bare
def _slot(value: float) -> np.uint64:
    word = np.uint64(np.int64(min(max(value, -(2**62)), 2**62)))
    return word * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - _SLOT_BITS)
