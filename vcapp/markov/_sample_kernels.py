"""Compiled walks of a MAP and of a loss model."""

import math

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Ints, Words
from vcapp.distributions.numerics.variate_kernels import draw_series, locate


@inline
def _pick(u: float, uppers: Floats) -> int:
    return int(np.int64(locate(u, uppers, 0)))


@kernel
def first_state(key: Words, uppers: Floats) -> int:
    """A state by its cumulative probabilities, from a stream that no block uses."""
    u, _ = random_streams.uniform(random_streams.seed(key, 0, 1))
    return _pick(u, uppers)


@kernel
def arrivals(
    key: Words,
    block: int,
    phase: int,
    clock: float,
    stages: Floats,
    firsts: Ints,
    uppers: Floats,
    outcomes: Ints,
    gaps: Floats,
    times: Floats,
) -> int:
    """Fill ``gaps`` and ``times``, and give the last phase.

    A phase's row of ``stages`` is the time until its next choice, whose cumulative probabilities
    begin at ``firsts[phase]``. An outcome is twice the next phase, plus 1 with an event.
    """
    for start in range(0, len(gaps), BLOCK):
        state = random_streams.seed(key, block + start // BLOCK, 0)
        for event in range(start, min(start + BLOCK, len(gaps))):
            gap, outcome = 0.0, 0
            while not outcome & 1:
                stay, state = draw_series(stages, phase, state)
                u, state = random_streams.uniform(state)
                outcome = outcomes[locate(u, uppers, firsts[np.uint64(phase)])]
                gap, phase = gap + stay, outcome >> 1
            gaps[np.uint64(event)] = gap
    for event in range(len(gaps)):
        clock += gaps[event]
        times[event] = clock
    return phase


@kernel
def losses(
    key: Words,
    now: int,
    uppers: Floats,
    leaving: Floats,
    loss: Floats,
    gaps: Floats,
    lost: np.ndarray,
) -> None:
    """Mark the lost packets. The chain steps at each packet if ``gaps`` is empty, else in time.

    The chain has a stream of its own, so in time its path does not depend on the packets.
    """
    path, trials = random_streams.seed(key, 0, 0), random_streams.seed(key, 0, 2)
    u, path = random_streams.uniform(path)
    left = -math.log(u) / leaving[now]
    for packet in range(len(lost)):
        if len(gaps):
            left -= gaps[packet]
            while left < 0:
                u, path = random_streams.uniform(path)
                now = _pick(u, uppers[now])
                u, path = random_streams.uniform(path)
                left -= math.log(u) / leaving[now]
        else:
            u, path = random_streams.uniform(path)
            now = _pick(u, uppers[now])
        u, trials = random_streams.uniform(trials)
        lost[packet] = u < loss[now]
