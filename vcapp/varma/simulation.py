"""Simulation of a Gaussian base from an exactly stationary start.

One event at a time, each value would wait for the one before. So several events are made in one
step: they, and the state after them, are one matrix times (the state, independent normal numbers).
That product runs on vector instructions.
"""

from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats, Words
from vcapp.varma import _kernels
from vcapp.varma._panel import PANEL, to_panels
from vcapp.varma.state_space import StateSpace, square_root


@dataclass(frozen=True, eq=False)
class BlockFilter:
    """A state-space process in the form that the kernels run."""

    #: Maps (state, ``width`` normal numbers) to (``width`` values, next state). A long state of
    #: the latest values has no rows, and only then are there fewer rows than columns.
    panels: Floats
    #: The values in a step: those of a whole number of events that divides a block.
    width: int
    #: (n, n): a square root of the state's stationary covariance.
    state_root: Floats
    variables: int

    @classmethod
    def of(cls, process: StateSpace) -> "BlockFilter":
        """The filter that makes ``process``."""
        k, n = process.output.shape
        width = k * 2 ** max(0, int(np.log2(PANEL / k)))
        noise_root = square_root(process.cov)
        state, rows = np.eye(n, n + width), []
        for first in range(n, n + width, k):
            noise = noise_root @ np.eye(k, n + width, first)
            rows.append(process.output @ state + noise)
            state = process.transition @ state + process.gain @ noise
        if not (process.is_history and n >= PANEL):
            rows.append(state)
        panels = to_panels(np.vstack(rows))
        return cls(panels, width, square_root(process.state_covariance), k)

    def stationary_state(self, key: Words) -> Floats:
        """The state before the first event of the sample ``key``."""
        return self.state_root @ np.random.default_rng(key).standard_normal(len(self.state_root))

    def simulate(self, key: Words, n: int) -> Floats:
        """(n, k): the first n events of the sample ``key``."""
        k = self.variables
        out = np.empty(n * k)
        _kernels.simulate(key, 0, self.panels, self.width, self.stationary_state(key), k, out)
        return out.reshape(n, k)
