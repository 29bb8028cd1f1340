"""Variates of a cyclic distribution, by walking its chain."""

import numpy as np

from vcapp._jit import kernel
from vcapp._typing import Floats


@kernel
def walk(
    cumulative: Floats, rates: Floats, geometric: bool, rng: np.random.Generator, out: Floats
) -> None:
    """Fill ``out`` with times to absorption.

    Row i < n of ``cumulative`` is the distribution function of the phase after i, where n is
    absorption; row n is that of the first phase. A geometric stay is an exponential one rounded up.
    """
    n = len(rates)
    for i in range(len(out)):
        total = 0.0
        phase = n
        while True:
            level = rng.random()
            row = phase
            phase = 0
            while cumulative[row, phase] <= level:
                phase += 1
            if phase == n:
                break
            stay = rng.standard_exponential() / rates[phase]
            total += np.floor(stay) + 1.0 if geometric else stay
        out[i] = total
