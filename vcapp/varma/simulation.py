"""Simulation of a Gaussian base from an exactly stationary start, or from any later block.

One event at a time, each value would wait for the one before. So several events are made in one
step: they, and the state after them, are one matrix times (the state, independent normal numbers).
That product runs on vector instructions.

Only the state passes from block to block, and it does so linearly: after T events it is
A^T x + (what the noise of those events adds). The noise is keyed by the block, so the state can be
rebuilt by starting from zero, enough blocks earlier that A^T x is lost in rounding. T comes from
the powers of A themselves: with repeated poles, they fall much later than the powers of the
spectral radius do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Words
from vcapp.varma import _kernels
from vcapp.varma._panel import PANEL, to_panels
from vcapp.varma.state_space import LONG_STATE, StateSpace, square_root

_FORGOTTEN = 1e-15  # of a standard deviation
_MOST_DOUBLINGS = 40
_BLOCKS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class BlockFilter:
    """A state-space process in the form that the kernels run."""

    #: Maps (state, ``width`` normal numbers) to (``width`` values, next state). A long state of
    #: the latest values has no rows, and only then are there fewer rows than columns.
    panels: Floats
    #: The values in a step: those of a whole number of events that divides a block.
    width: int
    #: (n, n) each: a square root of the state's stationary covariance, and A.
    state_root: Floats
    transition: Floats
    variables: int
    #: The events after which the state is forgotten, if that is known already.
    reach: int | None = None

    @classmethod
    def of(cls, process: StateSpace) -> "BlockFilter":
        """The filter that makes ``process``."""
        process = process.well_conditioned
        k, n = process.output.shape
        width = k * 2 ** max(0, int(np.log2(PANEL / k)))
        noise_root = square_root(process.cov)
        state, rows = np.eye(n, n + width), []
        for first in range(n, n + width, k):
            noise = noise_root @ np.eye(k, n + width, first)
            rows.append(process.output @ state + noise)
            if process.is_history and n > LONG_STATE:  # the transition only shifts
                state = np.vstack([state[k:], rows[-1]])
            else:
                state = process.transition @ state + process.gain @ noise
        if not (process.is_history and n >= PANEL):
            rows.append(state)
        panels = to_panels(np.vstack(rows))
        reach = process.without_poles[1] if process.without_poles else None
        root = square_root(process.state_covariance)
        return cls(panels, width, root, process.transition, k, reach)

    @cached_property
    def memory(self) -> int:
        """The number of blocks after which the state no longer depends on where it began."""
        from scipy.linalg import schur

        if not len(self.transition):
            return 0
        if self.reach is not None:
            return self.reach // BLOCK + 1
        deviations = np.linalg.norm(self.state_root, axis=1)
        deviations[deviations == 0] = 1
        # Powers of a companion matrix can cancel to rounding error. Those of its Schur form do not.
        triangle = schur(self.transition * deviations / deviations[:, None])[0]
        with np.errstate(all="ignore"):
            powers = [np.linalg.matrix_power(triangle, BLOCK)]
            while not np.linalg.norm(powers[-1]) <= _FORGOTTEN:
                if len(powers) > _MOST_DOUBLINGS:
                    return 1 << _MOST_DOUBLINGS
                powers.append(powers[-1] @ powers[-1])
            remembered, power = 0, np.eye(len(triangle))
            for doublings in reversed(range(len(powers) - 1)):
                if np.linalg.norm(longer := power @ powers[doublings]) > _FORGOTTEN:
                    remembered, power = remembered + (1 << doublings), longer
        return remembered + 1

    def stationary_state(self, key: Words) -> Floats:
        """The state before the first event of the sample ``key``."""
        return self.state_root @ np.random.default_rng(key).standard_normal(len(self.state_root))

    def states(self, key: Words, blocks: Sequence[int]) -> list[Floats]:
        """The states before these blocks, which must be in order, from one run over them."""
        reached, size = max(blocks[0] - self.memory, 0), BLOCK * self.variables
        state = np.zeros(len(self.state_root)) if reached else self.stationary_state(key)
        scratch, found = np.empty(min(blocks[-1] - reached, _BLOCKS_AT_ONCE) * size), []
        for block in blocks:
            for first in range(reached, block, _BLOCKS_AT_ONCE):
                self.run(key, first, state, scratch[: (block - first) * size])
            found.append(state.copy())
            reached = block
        return found

    def simulate(self, key: Words, n: int) -> Floats:
        """(n, k): the first n events of the sample ``key``."""
        out = np.empty(n * self.variables)
        self.run(key, 0, self.stationary_state(key), out)
        return out.reshape(n, self.variables)

    def run(self, key: Words, block: int, state: Floats, out: Floats) -> None:
        """Fill the flat ``out`` from the start of a block, and advance ``state``."""
        _kernels.simulate(key, block, self.panels, self.width, state, self.variables, out)
