"""The compiled steps of a model with a profile: the change of clock, and the choice of rows."""

import math

import numpy as np

from vcapp._compiled.jit import bare, inline, kernel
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
_RUN = 128  # events that are mapped at a time; it divides a block
_ASKEW = 32  # keeps the rows of a table from falling on the same lines of the cache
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
    and get an infinite time. The events must be whole blocks.
    """
    evens, mapped = np.empty(_RUN), np.empty(_RUN + 1)
    span = 0
    for start in range(0, len(time), _RUN):
        times, steps = time[start : start + _RUN], gaps[start : start + _RUN]
        for event in range(_RUN):
            evens[event] = (times[event] - origin) * rate
        done = 0
        while done < _RUN:  # once for each lap and span that the run touches
            while span < len(spans) - 1 and evens[done] >= spans[span, UNTIL]:
                span += 1
            ahead, behind = spans[span, EVEN_AHEAD], -spans[span, TIME_AHEAD]
            if lap_length < np.inf:
                laps = np.floor((evens[done] + ahead) / lap_total)
                ahead, behind = ahead - laps * lap_total, behind + laps * lap_length
            elif evens[done] + ahead >= lap_total:
                mapped[done + 1 :] = np.inf
                break
            limit, stop = min(spans[span, UNTIL], lap_total - ahead), _RUN
            while stop > done + 1 and evens[stop - 1] >= limit:
                stop -= 1
            some, out = evens[done:stop], mapped[done + 1 : stop + 1]
            _invert(some, ahead, behind, pieces, guide, density, out)
            done = stop
        mapped[0], astray = clock, 0
        for event in range(_RUN):
            gap = mapped[event + 1] - mapped[event]
            times[event], steps[event] = mapped[event + 1], gap
            astray += 0 if gap >= 0 else 1
        if astray:  # by rounding, or after the end
            for event in range(_RUN):
                times[event] = now = max(times[event], clock)
                steps[event], clock = now - clock if now < np.inf else now, now
        clock = times[_RUN - 1]


@bare
def _invert(
    evens: Floats,
    ahead: float,
    behind: float,
    pieces: Floats,
    guide: np.ndarray,
    density: float,
    out: Floats,
) -> None:
    """The times of some readings of the even clock, in order and within one lap."""
    first = _piece(evens[0] + ahead, pieces, guide, density)
    begin, end = pieces[first, BEGIN], pieces[first, END]
    if evens[len(evens) - 1] + ahead < pieces[first, TO]:  # these loops work on whole vectors
        shift, pace = ahead - pieces[first, FROM], pieces[first, PACE]
        rate, bend = pieces[first, RATE], pieces[first, BEND]
        if pace:
            for event in range(len(evens)):
                out[event] = _before(begin + (evens[event] + shift) * pace, end) + behind
        else:
            for event in range(len(evens)):
                out[event] = _before(begin + _ramp(evens[event] + shift, rate, bend), end) + behind
        return
    for event in range(len(evens)):
        piece = _piece(evens[event] + ahead, pieces, guide, density)
        x = evens[event] + ahead - pieces[piece, FROM]
        into = x * pieces[piece, PACE]
        if pieces[piece, PACE] == 0:
            into = _ramp(x, pieces[piece, RATE], pieces[piece, BEND])
        out[event] = _before(pieces[piece, BEGIN] + into, pieces[piece, END]) + behind


@bare
def _piece(x: float, pieces: Floats, guide: np.ndarray, density: float) -> np.uint64:
    """The piece in which the even clock shows x. A last row, which never ends, stops the search."""
    piece = _U(guide[_U(np.int64(_before(abs(x) * density, len(guide) - 1.0)))])
    piece += _U(x >= pieces[piece, TO])
    while x >= pieces[piece, TO]:
        piece += _U(1)
    return piece


@bare
def _ramp(x: float, rate: float, bend: float) -> float:
    """The time in which a linear rate adds up to x."""
    return 2 * x / (rate + math.sqrt(abs(rate * rate + bend * x)) + 1e-300)


@bare
def _before(time: float, end: float) -> float:
    return time if time < end else end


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
    # The rows of each kind that give way, and then those that stay.
    members = np.empty((2 * classes, BLOCK + _ASKEW), np.uint16)
    sizes = np.empty(2 * classes, np.int64)
    leaving, slot_of = np.empty(BLOCK + 1, np.uint16), np.empty(BLOCK + 1, np.int64)
    chances, following = np.empty(BLOCK + 1, np.uint32), np.empty(classes, np.int64)
    count, slot, until = 0, 0, -np.inf
    for start in range(0, len(kinds), BLOCK):
        state = seed(key, first_block + start // BLOCK, _STREAM)
        left, sizes[:], following[:] = 0, 0, 0
        for row in range(BLOCK):
            if time[_U(start + row)] >= until:
                slot, until = _slot(time[start + row], shifts, slot_length, slots)
            word, state = next_word(state)
            kind = np.int64(kinds[_U(start + row)])
            stays = np.int64(np.int64(word >> _U(32)) * 2.0**-32 < keep[_U(slot), _U(kind)])
            group = _U(2 * kind + stays)
            size = sizes[group]
            members[group, _U(size)], sizes[group] = row, size + 1
            leaving[_U(left)], slot_of[_U(left)], chances[_U(left)] = row, slot, np.uint32(word)
            left += int(1 - stays)
        for one in range(left):
            drawn, chance, own = 0, chances[one] * 2.0**-32, _U(slot_of[one])
            for other in range(classes - 1):
                drawn += 1 if chance >= wanted[own, other] else 0
            gone, place = sizes[_U(2 * drawn)], following[_U(drawn)]
            total = gone + sizes[_U(2 * drawn + 1)]
            if total > 0:
                stayed = np.int64(place >= gone)
                source = members[_U(2 * drawn + stayed), _U(place - stayed * gone)]
                targets[_U(count)], sources[_U(count)] = start + leaving[one], start + source
                following[_U(drawn)] = place + 1 if place + 1 < total else 0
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
