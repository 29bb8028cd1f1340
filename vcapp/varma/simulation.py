"""Simulation of a Gaussian base from an exactly stationary start.

One event at a time, each value would wait for the one before. So several events are made in one
step: they, and the state after them, are one matrix times (the state, independent normal numbers).
That product runs on vector instructions.
"""

from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats, Words
from vcapp.varma import _kernels
from vcapp.varma.state_space import StateSpace, square_root

_STEP_VALUES = 32  # fewer leave the vector units idle, more add work for each value


@dataclass(frozen=True, eq=False)
class BlockFilter:
    """A state-space process in the form that the kernels run."""

    #: Maps (state, ``width`` normal numbers) to (``width`` values, next state). Where the state is
    #: the latest values its rows are left out, and only then are there fewer rows than columns.
    matrix: Floats
    #: The values in a step: those of a whole number of events that divides a block.
    width: int
    #: (n, n): a square root of the state's stationary covariance.
    state_root: Floats
    variables: int

    @classmethod
    def of(cls, process: StateSpace) -> "BlockFilter":
        """The filter that makes ``process``."""
        k, n = process.output.shape
        width = k * 2 ** max(0, int(np.log2(_STEP_VALUES / k)))
        noise_root = square_root(process.cov)
        state, rows = np.eye(n, n + width), []
        for first in range(n, n + width, k):
            noise = noise_root @ np.eye(k, n + width, first)
            rows.append(process.output @ state + noise)
            state = process.transition @ state + process.gain @ noise
        exact = np.vstack(rows if process.is_history else [*rows, state])
        height = -(-len(exact) // _kernels.ROWS) * _kernels.ROWS
        matrix = np.zeros((height, max(height + 1, n + width) if process.is_history else height))
        matrix[: len(exact), : n + width] = exact
        return cls(matrix, width, square_root(process.state_covariance), k)

    def stationary_state(self, key: Words) -> Floats:
        """The state before the first event of the sample ``key``."""
        return self.state_root @ np.random.default_rng(key).standard_normal(len(self.state_root))

    def simulate(self, key: Words, n: int) -> Floats:
        """(n, k): the first n events of the sample ``key``."""
        k = self.variables
        out = np.empty(-(-n * k // self.width) * self.width)
        _kernels.simulate(key, 0, self.matrix, self.width, self.stationary_state(key), k, out)
        return out[: n * k].reshape(n, k)
