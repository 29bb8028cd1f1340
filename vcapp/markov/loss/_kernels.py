"""The compiled walk of a loss model."""

import math

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Words
from vcapp.markov._chain_kernels import pick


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
                now = pick(u, uppers[now])
                u, path = random_streams.uniform(path)
                left -= math.log(u) / leaving[now]
        else:
            u, path = random_streams.uniform(path)
            now = pick(u, uppers[now])
        u, trials = random_streams.uniform(trials)
        lost[packet] = u < loss[now]
