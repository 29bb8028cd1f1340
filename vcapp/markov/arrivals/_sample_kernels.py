"""The compiled walk of a MAP."""

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import kernel
from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Ints, Words
from vcapp.distributions.numerics.variate_kernels import draw_series, locate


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
