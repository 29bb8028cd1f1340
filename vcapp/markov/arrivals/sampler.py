"""A MAP as the flat arrays that the sampling kernel reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vcapp._typing import Floats, Words
from vcapp.distributions import HyperErlang
from vcapp.distributions.numerics.chain import off_diagonal
from vcapp.distributions.numerics.variates import pack
from vcapp.errors import InputError
from vcapp.markov._chain_kernels import first_state
from vcapp.markov.arrivals import _sample_kernels as kernels
from vcapp.markov.chains import upper_ends
from vcapp.models.sampler import BlockSampler, Drawn, Position

_MOST_MOVES = 1e7


class ChainSampler(BlockSampler):
    """Walks the chain. A line of phases with one rate and no choice is one Erlang draw."""

    dtypes: Mapping[str, Any] = {"gap": np.float64}

    def __init__(self, d0: Floats, d1: Floats, start: Floats, shares: Floats) -> None:
        n, rates = len(d0), -np.diag(d0)
        if (steps := shares @ rates / (shares @ d1.sum(axis=1))) > _MOST_MOVES:
            raise InputError(
                f"this MAP changes its phase {steps:.3g} times for each event, but at most "
                f"{_MOST_MOVES:g} can be sampled: merge the phases that alternate this fast"
            )
        moves = np.stack([off_diagonal(d0), d1], axis=2).reshape(n, 2 * n)
        # The likeliest first, which shortens the search.
        choices = [np.argsort(-row, kind="stable")[: np.count_nonzero(row)] for row in moves]
        only = [int(own[0]) // 2 if len(own) == 1 and own[0] % 2 == 0 else -1 for own in choices]
        stages, ends = [], []
        for end in range(n):
            shape = 1
            while only[end] >= 0 and rates[only[end]] == rates[end]:
                end, shape = only[end], shape + 1
            stages.append(pack(HyperErlang([1], [shape], [rates[end]]).series())[1])
            ends.append(end)
        self._start = upper_ends(start)
        self._tables = (
            np.concatenate(stages),
            np.cumsum([0, *map(len, choices)])[ends],
            np.concatenate([upper_ends(row[own]) for row, own in zip(moves, choices, strict=True)]),
            np.concatenate(choices),
        )

    def start(self, key: Words) -> Position:
        """The stationary start of the sample ``key``: just after an event."""
        return Position(key, 0, first_state(key, self._start))

    def draw(self, at: Position, n: int) -> Drawn:
        """The next n events."""
        gaps, time = np.empty(n), np.empty(n)
        phase = kernels.arrivals(at.key, at.block, at.state, at.clock, *self._tables, gaps, time)
        return Drawn({"gap": gaps}, time, at.after(n, phase, time))
