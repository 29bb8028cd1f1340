"""Compiled choices of a chain's state, for MAPs and loss models alike."""

import numpy as np

from vcapp._compiled import random_streams
from vcapp._compiled.jit import inline, kernel
from vcapp._typing import Floats, Words
from vcapp.distributions.numerics.variate_kernels import locate


@inline
def pick(u: float, uppers: Floats) -> int:
    return int(np.int64(locate(u, uppers, 0)))


@kernel
def first_state(key: Words, uppers: Floats) -> int:
    """A state by its cumulative probabilities, from a stream that no block uses."""
    u, _ = random_streams.uniform(random_streams.seed(key, 0, 1))
    return pick(u, uppers)
