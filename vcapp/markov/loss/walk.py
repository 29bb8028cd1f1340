"""One run of a loss model, which takes its packets all at once or as they come."""

import numpy as np

from vcapp._compiled import random_streams
from vcapp._typing import Floats, Seed
from vcapp.distributions.numerics.chain import off_diagonal
from vcapp.markov import chains

_NO_GAPS = np.empty(0)


class LossWalk:
    """The packets' fates from a stationary start. They do not depend on how packets are batched."""

    def __init__(
        self, transitions: Floats, loss: Floats, stationary: Floats, timed: bool, rng: Seed
    ) -> None:
        from vcapp.markov._chain_kernels import first_state
        from vcapp.markov.loss import _kernels as kernels

        moves = off_diagonal(transitions) if timed else transitions
        leaving, key = moves.sum(axis=1), random_streams.new_key(rng)
        self._timed, self._losses = timed, kernels.losses
        self._tables = np.array([chains.upper_ends(row) for row in moves]), leaving, loss
        self._moves, self._fates = np.empty((2, 4), dtype=np.uint64)
        first = first_state(key, chains.upper_ends(stationary))
        self._place = first, kernels.begin(key, leaving[first], self._moves, self._fates)

    def lost(self, packets: int, gaps: Floats = _NO_GAPS) -> np.ndarray:
        """Whether each of the next packets is lost. A walk in time needs the gap before each."""
        return self._advance(packets, gaps if self._timed else _NO_GAPS, self._fates)

    def wait(self, seconds: float) -> None:
        """Let time pass without a packet."""
        if self._timed:
            self._advance(1, np.array([seconds]), self._fates.copy())

    def _advance(self, packets: int, gaps: Floats, fates: np.ndarray) -> np.ndarray:
        lost = np.empty(packets, dtype=bool)
        self._place = self._losses(*self._place, self._moves, fates, *self._tables, gaps, lost)
        return lost
