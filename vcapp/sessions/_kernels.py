"""The loops of a session model's sampler."""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._compiled.random_streams import seed, uniform
from vcapp._typing import Floats, Ints, Words

#: A session is cut off after this many events.
LONGEST = 1 << 22
_STREAM = 0


@kernel
def walk(
    key: Words,
    first: int,
    classes: Ints,
    bounds: Ints,
    shares: Floats,
    targets: Ints,
    odds: Floats,
    stages: Ints,
    stage_odds: Floats,
    moves: Ints,
    lengths: Ints,
) -> int:
    """Write the moves of as many whole sessions as fit, and return the number of those sessions.

    State s has the plain moves from ``bounds[2s]``, and the closing moves from ``bounds[2s + 1]``.
    ``shares`` are cumulative within each of these lists. Sessions are numbered from ``first``.
    """
    used = 0
    for session in range(len(classes)):
        random = seed(key, first + session, _STREAM)
        state = own = classes[session]
        length = stage = 0
        while length < LONGEST:
            low, middle, high = bounds[2 * state], bounds[2 * state + 1], bounds[2 * state + 2]
            if low == high:
                break
            if used + length == len(moves):
                return session
            if low < middle < high:
                while stage < len(stages) and stages[stage] <= length:
                    stage += 1
                closing = odds[state] * stage_odds[own, stage]
                u, random = uniform(random)
                if u * (1 + closing) < closing:
                    low = middle
            u, random = uniform(random)
            while shares[low] <= u:
                low += 1
            moves[used + length] = low
            state, length = targets[low], length + 1
        lengths[session] = length
        used += length
    return len(classes)


@kernel
def quantiles(
    ranks: Floats,
    moves: Ints,
    spans: Ints,
    guide: Ints,
    pieces: Floats,
    whole: bool,
    out: Floats,
) -> None:
    """Each rank's quantile in the table of its move.

    ``spans`` has the first piece of each move's table, and their number. A piece is (last rank,
    first rank, value at the first rank, slope). ``guide`` has the piece at evenly spaced ranks.
    """
    for i in range(len(moves)):
        u = min(ranks[i], 1 - 2.0**-40) if ranks[i] > 0 else 0.0
        piece = guide[spans[moves[i], 0] + int(u * spans[moves[i], 1])]
        while pieces[piece, 0] <= u:
            piece += 1
        value = pieces[piece, 2] + (u - pieces[piece, 1]) * pieces[piece, 3]
        out[i] = np.floor(value) if whole else value


@kernel
def place(starts: Floats, lengths: Ints, number: int, time: Floats, sessions: Ints) -> int:
    """Turn the think times in ``time`` into times, number the sessions, and return the next number.

    A session that starts before time 0 takes its first steps at those of its times that are not
    negative. Its other rows get the session -1.
    """
    first = 0
    for session in range(len(starts)):
        clock, kept, end = starts[session], first, first + lengths[session]
        for row in range(first, end):
            if row > first:
                clock += time[row]
            if clock >= 0:
                time[kept], sessions[kept] = clock, number
                kept += 1
        for row in range(kept, end):
            sessions[row] = -1
        number += kept > first
        first = end
    return number
