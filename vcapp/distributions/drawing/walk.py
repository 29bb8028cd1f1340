"""The generator ``walk``, which serves any chain, continuous or discrete."""

from typing import NamedTuple

import numpy as np

from vcapp._compiled import random_streams
from vcapp._typing import Floats, Words


class Walk(NamedTuple):
    """A chain's alias tables. See ``_walk_kernels.walk``."""

    start: Floats
    limits: Words
    targets: Words
    bits: int
    means: Floats
    geometric: bool

    @classmethod
    def of(cls, start: Floats, moves: Floats, geometric: bool) -> "Walk":
        """The tables of a chain."""
        from vcapp.distributions.drawing._walk_kernels import alias_tables

        n, leaving = len(start), moves.sum(axis=1)
        outcomes = np.stack([moves[:, :-1], np.outer(moves[:, -1], start)], axis=2).reshape(n, -1)
        bits = (int(np.count_nonzero(outcomes, axis=1).max()) - 1).bit_length()
        outcomes = np.pad(outcomes, [(0, 0), (0, max(2**bits - 2 * n, 0))])
        own = np.argsort(-outcomes, axis=1, kind="stable")[:, : 2**bits]
        shares = np.take_along_axis(outcomes, own, axis=1) * (2**bits / leaving[:, None])
        aliases = np.tile(np.arange(2**bits), (n, 1))
        alias_tables(shares, aliases)
        targets = np.stack([own, np.take_along_axis(own, aliases, axis=1)], axis=2)
        limits = np.round(np.clip(shares, 0, 1) * 2.0**53).astype(np.uint64)
        with np.errstate(divide="ignore"):  # a geometric stay is an exponential one rounded up
            means = 1 / (-np.log1p(-np.minimum(leaving, 1.0)) if geometric else leaving)
        return cls(start, limits.ravel(), targets.astype(np.uint64).ravel(), bits, means, geometric)

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """``n`` independent values."""
        from vcapp.distributions.drawing._walk_kernels import walk

        drawn = int(np.searchsorted(np.cumsum(self.start), rng.random()))
        first = min(drawn, np.flatnonzero(self.start)[-1])
        key, out = random_streams.new_key(rng), np.empty(n)
        walk(key, self.limits, self.targets, self.bits, self.means, int(first), self.geometric, out)
        return out
