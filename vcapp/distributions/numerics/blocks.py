"""Feedback-Erlang blocks, and forms made of them (Reinecke 2012, section 2.3.2).

A block is a line of b phases of rate λ whose last phase leads back to its first with the
probability z. Its eigenvalues are -λ (1 - z^(1/b) ω) for the b-th roots of unity ω. Blocks that
follow each other make a branch. One branch is the FE-diagonal form, and branches of one block each
are the hyper-feedback-Erlang form.
"""

from collections.abc import Iterable, Sequence
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from vcapp._checks import finite_array, positive, whole_number
from vcapp._typing import Floats
from vcapp.distributions.numerics.chain import MOST_DENSE_STATES
from vcapp.errors import InputError


class Block(NamedTuple):
    """A feedback-Erlang block: a line of equal phases, whose last may lead back to its first.

    Attributes
    ----------
    length : int
        The number of phases (b).
    rate : float
        The rate of each phase (λ).
    feedback : float, default 0
        The probability of going back to the first phase after the last (z).

    Examples
    --------
    >>> from vcapp.distributions.forms import Block
    >>> Block(length=3, rate=2.0, feedback=0.25).mean
    2.0
    """

    length: int
    rate: float
    feedback: float = 0.0

    @property
    def decay(self) -> float:
        """The rate at which its tail falls: its dominant eigenvalue, without the sign."""
        if not self.feedback:
            return self.rate
        return float(-self.rate * np.expm1(np.log(self.feedback) / self.length))

    @property
    def mean(self) -> float:
        """The expected time from its first phase to its end."""
        return self.length / (self.rate * (1 - self.feedback))


class SignedForm(NamedTuple):
    """An initial vector that may have negative entries, with a generator.

    It describes a distribution if its density is nowhere negative. ``markovian`` turns it into a
    ``PhaseType``, and the generator ``acceptance_rejection`` draws from it as it is.

    Attributes
    ----------
    alpha : array_like
        The initial vector, of length n. Its entries sum to 1.
    generator : array_like
        The (n, n) rates between the phases.

    Examples
    --------
    >>> from vcapp.distributions.forms import SignedForm
    >>> SignedForm([2, -1], [[-1, 0], [0, -2]]).alpha
    [2, -1]
    """

    alpha: Any
    generator: Any


Branches = list[list[Block]]


def checked_blocks(blocks: Iterable[Sequence[float]]) -> list[Block]:
    """Blocks from a user's (length, rate, feedback) triples."""
    if not isinstance(blocks, Iterable) or not (given := list(blocks)):
        raise InputError(f"blocks must be a list of (length, rate, feedback), not {blocks!r}")
    result = []
    for index, block in enumerate(given):
        name = f"blocks[{index}]"
        values = finite_array(block, name, ndim=1).tolist()
        if len(values) not in (2, 3):
            raise InputError(f"{name} must be (length, rate, feedback), not {block!r}")
        length, rate, feedback = [*values, 0.0][:3]
        if not 0 <= feedback < 1:
            raise InputError(f"the feedback of {name} is {feedback:g}, but must be in [0, 1)")
        length = whole_number(length, f"the length of {name}", 1, MOST_DENSE_STATES)
        result.append(Block(length, positive(rate, f"the rate of {name}"), feedback))
    return result


def branch_moves(branches: Branches) -> Floats:
    """The (n, n + 1) moves of branches side by side."""
    n = sum(block.length for branch in branches for block in branch)
    moves, first = np.zeros((n, n + 1)), 0
    for branch in branches:
        for place, (length, rate, feedback) in enumerate(branch, start=1):
            last = first + length - 1
            moves[range(first, last), range(first + 1, last + 1)] = rate
            if length > 1:
                moves[last, first] = rate * feedback
            moves[last, last + 1 if place < len(branch) else n] = rate * (1 - feedback)
            first += length
    return moves


def find_branches(moves: Floats) -> Branches | None:
    """The branches of which these are the moves, or None if they have no such form.

    Neighbouring phases of equal rate make one block without feedback.
    """
    n, leaving = len(moves), moves.sum(axis=1)
    onward = np.r_[np.diag(moves, k=1)[:-1], 0.0] > 0
    backward = np.tril(moves[:, :n])
    forward = np.count_nonzero(np.triu(moves), axis=1)
    if (forward != 1).any() or (onward == (moves[:, n] > 0)).any():
        return None
    lasts, firsts = np.nonzero(backward)
    if (firsts[1:] <= lasts[:-1]).any():
        return None
    loops = dict(zip(firsts.tolist(), lasts.tolist(), strict=True))
    branches: Branches = [[]]
    first = 0
    while first < n:
        last, rate, branch = loops.get(first, first), float(leaving[first]), branches[-1]
        own = leaving[first : last + 1]
        if not onward[first:last].all() or not np.allclose(own, rate, rtol=1e-13, atol=0):
            return None
        block = Block(last - first + 1, rate, float(backward[last, first] / rate))
        plain = branch and not block.feedback and not branch[-1].feedback
        if plain and isclose(branch[-1].rate, rate, rel_tol=1e-14):
            block = Block(branch.pop().length + 1, rate)
        branch.append(block)
        if not onward[last]:
            branches.append([])
        first = last + 1
    return branches[:-1]


def is_repeated(branch: list[Block]) -> bool:
    """Whether all blocks of a branch are the same."""
    return bool(np.allclose(branch, branch[0], rtol=1e-13, atol=0))


def branch_transforms(branches: Branches, points: np.ndarray) -> np.ndarray:
    """(points, n) the Laplace transform of the time left from each phase."""
    columns = []
    for branch in reversed(branches):
        after = np.ones(len(points), dtype=complex)
        for length, rate, feedback in reversed(branch):
            powers = (rate / (rate + points[:, None])) ** np.arange(1, length + 1)
            after = after * (1 - feedback) / (1 - feedback * powers[:, -1])
            columns.append(after[:, None] * powers)
            after = columns[-1][:, -1]
    return np.hstack(columns)[:, ::-1]
