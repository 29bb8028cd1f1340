"""The compiled steps of a model with a profile: the change of clock, and the choice of rows."""

import math

import numpy as np

from vcapp._compiled.jit import inline, kernel
from vcapp._compiled.random_streams import BLOCK, next_word, seed
from vcapp._typing import Floats, Ints, Words

#: The columns of ``pieces``, which has a row for each piece of a lap whose rate is not 0. They are
#: the even clock at its beginning and its end, the time at both, one over its rate if that is
#: constant and otherwise 0, its first rate, and twice its slope.
FROM, TO, BEGIN, END, PACE, RATE, BEND = range(7)
#: The columns of ``spans``, which has a row for each time between changes of the local clock. They
#: are the even clock at its end, and what the lap's even clock and its time are ahead by.
UNTIL, EVEN_AHEAD, TIME_AHEAD = range(3)

_STREAM = 1 << 41  # beyond those of any model and its rules
_U = np.uint64


@kernel
def change_clock(
    time: Floats,
    gaps: Floats,
    origin: float,
    rate: float,
    clock: float,
    spans: Floats,
    pieces: Floats,
    guide: np.ndarray,
    density: float,
    lap_total: float,
    lap_length: float,
) -> None:
    """Turn a stationary model's ``time`` into the profile's, with the ``gaps`` from ``clock``.

    The even clock is ``(time - origin) * rate``. ``guide[int(x * density)]`` is a piece that begins
    at or before x. A lap of infinite length does not repeat. Events after its total never come,
    and get an infinite time.
    """
    event, span, last_piece, top = 0, 0, _U(len(pieces) - 1), len(guide) - 1.0
    while event < len(time):
        even = (time[event] - origin) * rate
        while span < len(spans) - 1 and even >= spans[span, UNTIL]:
            span += 1
        ahead, behind = spans[span, EVEN_AHEAD], -spans[span, TIME_AHEAD]
        if lap_length < np.inf:
            laps = np.floor((even + ahead) / lap_total)
            ahead, behind = ahead - laps * lap_total, behind + laps * lap_length
        elif even + ahead >= lap_total:
            time[event:], gaps[event:] = np.inf, np.inf
            return
        limit = min(spans[span, UNTIL], lap_total - ahead)
        while True:
            x = max(even + ahead, 0.0)
            piece = _U(guide[_U(np.int64(min(x * density, top)))])
            piece += _U((x >= pieces[piece, TO]) & (piece < last_piece))
            while x >= pieces[piece, TO] and piece < last_piece:
                piece += _U(1)
            x -= pieces[piece, FROM]
            into = x * pieces[piece, PACE]
            if pieces[piece, PACE] == 0 and x > 0:
                first = pieces[piece, RATE]
                into = 2 * x / (first + math.sqrt(max(first * first + pieces[piece, BEND] * x, 0)))
            now = max(min(pieces[piece, BEGIN] + into, pieces[piece, END]) + behind, clock)
            time[_U(event)], gaps[_U(event)], clock = now, now - clock, now
            event += 1
            if event == len(time):
                break
            even = (time[_U(event)] - origin) * rate
            if even >= limit:
                break


@kernel
def split(kinds: np.ndarray, values: np.ndarray, parent: int, child: int, above: float) -> None:
    """Move the rows of the kind ``parent`` whose value is above a threshold to ``child``."""
    old, new = np.uint8(parent), np.uint8(child)
    for row in range(len(kinds)):
        kinds[row] = new if (kinds[row] == old) & (values[row] > above) else kinds[row]


@kernel
def choose_rows(
    key: Words,
    first_block: int,
    kinds: np.ndarray,
    time: Floats,
    shifts: Floats,
    slot_length: float,
    keep: Floats,
    wanted: Floats,
    targets: Ints,
    sources: Ints,
) -> int:
    """Find the rows that give way to others of their block, and those others. Give their number.

    A row stays with the probability ``keep[slot, kind]``. Otherwise a kind is drawn from the
    cumulative ``wanted[slot]``, and its next row is taken: first those that gave way themselves.
    """
    slots, classes = keep.shape
    ends, begins = np.empty(2 * classes + 1, np.int64), np.empty(2 * classes + 1, np.int64)
    ordered, groups = np.empty(BLOCK, np.int64), np.empty(BLOCK, np.uint8)
    leaving, slot_of = np.empty(BLOCK + 1, np.int64), np.empty(BLOCK + 1, np.int64)
    chances = np.empty(BLOCK + 1)
    count, slot, until = 0, 0, -np.inf
    for start in range(0, len(kinds), BLOCK):
        state = seed(key, first_block + start // BLOCK, _STREAM)
        left, ends[:] = 0, 0
        for row in range(BLOCK):
            if time[_U(start + row)] >= until:
                slot, until = _slot(time[start + row], shifts, slot_length, slots)
            word, state = next_word(state)
            kind = np.int64(kinds[_U(start + row)])
            stays = np.int64(np.int64(word >> _U(32)) * 2.0**-32 < keep[_U(slot), _U(kind)])
            groups[row] = 2 * kind + stays
            ends[_U(2 * kind + stays + 1)] += 1
            leaving[_U(left)], slot_of[_U(left)] = row, slot
            chances[_U(left)] = np.int64(word & _U(0xFFFFFFFF)) * 2.0**-32
            left += int(1 - stays)
        # A counting sort of the rows by their groups.
        for group in range(2 * classes):
            ends[group + 1] += ends[group]
        begins[:] = ends
        for row in range(BLOCK):
            ordered[_U(ends[groups[row]])] = row
            ends[groups[row]] += 1
        following = begins[::2].copy()
        for one in range(left):
            drawn, shares = 0, wanted[slot_of[one]]
            for other in range(classes - 1):
                drawn += 1 if chances[one] >= shares[other] else 0
            low, high, place = begins[2 * drawn], begins[2 * drawn + 2], following[drawn]
            if low < high:
                targets[count], sources[count] = start + leaving[one], start + ordered[place]
                following[drawn] = place + 1 if place + 1 < high else low
                count += 1
    return count


@inline
def _slot(now: float, shifts: Floats, length: float, slots: int) -> tuple[int, float]:
    """The slot of the cycle at a time, and the time until which it lasts."""
    span = 0
    while span + 1 < len(shifts) and now >= shifts[span + 1, 0]:
        span += 1
    passed = int((now + shifts[span, 1]) / length)
    until = (passed + 1) * length - shifts[span, 1]
    if span + 1 < len(shifts):
        until = min(until, shifts[span + 1, 0])
    return passed % slots, until
