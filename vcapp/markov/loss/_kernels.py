"""The compiled walk of a loss model."""

import math

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._typing import Floats, Words
from vcapp.markov._chain_kernels import pick


@inline
def _keep(state: random_streams.State, words: Words) -> None:
    words[0], words[1], words[2], words[3] = state


@kernel
def begin(key: Words, leaving: float, moves: Words, fates: Words) -> float:
    """Seed the streams of the chain and of the packets' fates. Gives the first state's length."""
    u, path = random_streams.uniform(random_streams.seed(key, 0, 0))
    _keep(path, moves)
    _keep(random_streams.seed(key, 0, 2), fates)
    return -math.log(u) / leaving


@kernel
def losses(
    now: int,
    left: float,
    moves: Words,
    fates: Words,
    uppers: Floats,
    leaving: Floats,
    loss: Floats,
    gaps: Floats,
    lost: np.ndarray,
) -> tuple[int, float]:
    """Mark the lost packets. The chain steps at each packet if ``gaps`` is empty, else in time.

    The chain has a stream of its own, so in time its path does not depend on the packets. Both
    streams are advanced in place. Gives the last state, and the time that is left in it.
    """
    path, trials = (
        (moves[0], moves[1], moves[2], moves[3]),
        (fates[0], fates[1], fates[2], fates[3]),
    )
    for packet in range(len(lost)):
        if len(gaps):
            left -= gaps[packet]
            while left < 0:
                u, path = random_streams.uniform(path)
                now = pick(u, uppers[now])
                u, path = random_streams.uniform(path)
                left -= math.log(u) / leaving[now]
        else:
            u, path = random_streams.uniform(path)
            now = pick(u, uppers[now])
        u, trials = random_streams.uniform(trials)
        lost[packet] = u < loss[now]
    _keep(path, moves)
    _keep(trials, fates)
    return now, left
