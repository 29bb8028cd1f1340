"""Any stretch of a sample, without the values before it.

Only the base's state passes from block to block, and it does so linearly: after T events it is
A^T x + (what the noise of those events adds). The noise is keyed by the block, so the state can be
rebuilt by running the base alone from zero, over so many earlier blocks that A^T x is lost in
rounding. T comes from the powers of A themselves: with repeated poles, they fall much later than
the powers of the spectral radius do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcapp._random import BLOCK
from vcapp._typing import Floats, Words
from vcapp.process.sampler import Position, Sampler
from vcapp.varma import _kernels
from vcapp.varma.simulation import BlockFilter
from vcapp.varma.state_space import StateSpace

_FORGOTTEN = 1e-15  # of a standard deviation
_MOST_DOUBLINGS = 40
_BLOCKS_AT_ONCE = 8


def memory_in_blocks(process: StateSpace) -> int:
    """The number of blocks after which the state no longer depends on where it began."""
    from scipy.linalg import schur

    if not len(process.transition):
        return 0
    deviations = np.sqrt(np.abs(process.state_covariance.diagonal()))
    deviations[deviations == 0] = 1
    # Powers of a companion matrix can cancel to rounding error. Those of its Schur form do not.
    triangle = schur(process.transition * deviations / deviations[:, None])[0]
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


@dataclass(frozen=True, eq=False)
class Seeker:
    """All that a worker needs to draw any stretch of a model's samples."""

    sampler: Sampler
    base: BlockFilter
    #: What `memory_in_blocks` gives.
    memory: int
    #: Each variable's labels, or None.
    labels: tuple[Sequence[str] | None, ...]

    def positions(self, key: Words, starts: Sequence[int]) -> list[Position]:
        """The starts of the blocks that hold these events, which must be in order."""
        block = max(starts[0] // BLOCK - self.memory, 0)
        state = np.zeros(len(self.base.state_root)) if block else self.base.stationary_state(key)
        found = []
        for start in starts:
            self._advance(key, state, block, start // BLOCK)
            block = start // BLOCK
            found.append(Position(key, block, state.copy(), 0.0))
        return found

    def draw(self, at: Position, start: int, stop: int) -> list[np.ndarray]:
        """Each variable's values for the events from ``start`` to ``stop``."""
        skipped = start - at.block * BLOCK
        columns = self.sampler.draw(at, skipped + stop - start)[0]
        if skipped > stop - start:  # a view would keep the skipped values in memory
            columns, skipped = [values[skipped:].copy() for values in columns], 0
        return [
            values[skipped:] if labels is None else np.array(labels, object)[values[skipped:]]
            for values, labels in zip(columns, self.labels, strict=True)
        ]

    def _advance(self, key: Words, state: Floats, first: int, last: int) -> None:
        base, size = self.base, BLOCK * self.base.variables
        scratch = np.empty(min(last - first, _BLOCKS_AT_ONCE) * size)
        for block in range(first, last, _BLOCKS_AT_ONCE):
            out = scratch[: (last - block) * size]
            _kernels.simulate(key, block, base.panels, base.width, state, base.variables, out)
