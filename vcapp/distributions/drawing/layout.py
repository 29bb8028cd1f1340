"""Chains and blocks as the arrays that the kernels read."""

from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions.numerics.blocks import Branches
from vcapp.distributions.numerics.chain import transient


class BlockLayout(NamedTuple):
    """Branches of feedback-Erlang blocks, with the places at which they are entered."""

    #: (entries,) the probability of each.
    weights: Floats
    #: (entries, 3) its block, the phases from it to that block's end, and its branch's end.
    entries: Ints
    #: (blocks, 3) each one's length, rate and feedback.
    blocks: Floats

    @classmethod
    def of(cls, start: Floats, branches: Branches) -> "BlockLayout":
        """The layout of branches that are entered by ``start``."""
        blocks = np.array([block for branch in branches for block in branch], dtype=float)
        lengths, sizes = blocks[:, 0].astype(np.int64), [len(branch) for branch in branches]
        owners = np.repeat(np.arange(len(blocks)), lengths)
        left = np.cumsum(lengths)[owners] - np.arange(len(owners))
        ends = np.repeat(np.cumsum(sizes), sizes)[owners]
        return cls(start[start > 0], np.column_stack([owners, left, ends])[start > 0], blocks)

    @classmethod
    def of_hyper_erlang(cls, weights: Floats, shapes: Ints, rates: Floats) -> "BlockLayout":
        """The layout of Erlang branches, however long."""
        index = np.arange(len(shapes))
        entries = np.column_stack([index, shapes, index + 1])
        blocks = np.column_stack([shapes, rates, 0.0 * index])
        return cls(weights[weights > 0], entries[weights > 0], blocks)

    def visited(self) -> tuple[Floats, Floats, Floats]:
        """From each entry: the number of blocks, and the mean and greatest number of phases."""
        first, left, end = self.entries.T
        lengths, feedbacks = self.blocks[:, 0], self.blocks[:, 2]
        means, loops = (np.r_[0, np.cumsum(x)] for x in (lengths / (1 - feedbacks), feedbacks > 0))
        mean = means[end] - means[first] - lengths[first] + left
        return (end - first) * 1.0, mean, np.where(loops[end] > loops[first], np.inf, mean)


def cumulated(rows: Floats) -> Floats:
    """Rows of weights as distribution functions that end in exactly 1."""
    sums = np.cumsum(np.atleast_2d(rows), axis=1)
    return sums / sums[:, -1:]


def horizon_of(start: Floats, moves: Floats) -> float:
    """A power of two that fewer values pass than a uniform number can tell."""
    time = 2.0 ** np.floor(-np.log2(moves.sum(axis=1).min()))
    while start @ transient(moves, time)[:, :-1].sum(axis=1) > 2.0**-54:
        time *= 2
    return float(time)


def ladder_of(moves: Floats, horizon: float, levels: int) -> Floats:
    """(levels, n, n + 1) the chain's state after a half, a quarter, ... of ``horizon``."""
    steps = [transient(moves, horizon / 2.0**levels)]
    while len(steps) < levels:
        step = steps[-1][:, :-1] @ steps[-1]
        step[:, -1] += steps[-1][:, -1]
        steps.append(step / step.sum(axis=1, keepdims=True))
    return np.array(steps[::-1])
