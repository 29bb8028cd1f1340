"""Lagged sums of consecutive stretches of a trace, which merge with no overlap between them.

A stretch keeps the sums of the pairs inside it, and its first and last H events. The pairs that
cross a border are those of (tail + head), less those of the tail and of the head alone. That holds
for stretches of any length, so a chunk may be empty or shorter than the lags.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.trace.statistics import lagged_sums
from vcapp.trace.statistics.lagged_sums import LaggedSums


class Stretch(NamedTuple):
    """Consecutive events. ``head`` and ``tail`` are (k, at most H)."""

    lags: Ints
    sums: LaggedSums | None  #: None if there are no events
    head: Floats
    tail: Floats

    @classmethod
    def of(cls, columns: Sequence[np.ndarray], lags: Ints) -> "Stretch":
        """The stretch with these k columns."""
        n, reach = len(columns[0]), int(lags[-1])
        head = np.array([column[:reach] for column in columns], dtype=np.float64)
        tail = np.array([column[max(n - reach, 0) :] for column in columns], dtype=np.float64)
        return cls(lags, _sums(columns, lags) if n else None, head, tail)

    def merge(self, later: "Stretch") -> "Stretch":
        """This stretch and the one that follows it."""
        if self.sums is None or later.sums is None:
            return later if self.sums is None else self
        parts, reach = [self.sums, later.sums], int(self.lags[-1])
        if reach:
            parts.append(_sums(list(np.hstack([self.tail, later.head])), self.lags))
            parts += [_negated(_sums(list(end), self.lags)) for end in (self.tail, later.head)]
        head, tail = np.hstack([self.head, later.head]), np.hstack([self.tail, later.tail])
        with np.errstate(over="ignore", invalid="ignore"):
            sums = lagged_sums.combine(parts)
        return Stretch(self.lags, sums, head[:, :reach], tail[:, max(tail.shape[1] - reach, 0) :])


def _sums(columns: Sequence[np.ndarray], lags: Ints) -> LaggedSums:
    with np.errstate(over="ignore", invalid="ignore"):
        return lagged_sums.chunk(columns, lags)


def _negated(sums: LaggedSums) -> LaggedSums:
    return sums._replace(
        pairs=-sums.pairs, sources=-sums.sources, targets=-sums.targets, products=-sums.products
    )
