"""The named forms, from their usual parameters."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, positive, whole_number
from vcapp._typing import Floats
from vcapp.distributions.base import nonnegative, same_length
from vcapp.distributions.forms.basic_series import line_moves
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics.blocks import Branches, branch_moves, checked_blocks
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain
from vcapp.errors import InputError


def exponential(rate: float) -> HyperErlang:
    """One phase."""
    return erlang(1, rate)


def erlang(shape: int, rate: float) -> HyperErlang:
    """The sum of ``shape`` phases of one rate."""
    return HyperErlang([1], [shape], [rate])


def hyperexponential(weights: ArrayLike, rates: ArrayLike) -> HyperErlang:
    """With probability ``weights[i]``, one phase of rate ``rates[i]``."""
    rates = _rates(rates)
    return HyperErlang(weights, np.ones(len(rates)), rates)


def hypoexponential(rates: ArrayLike) -> PhaseType:
    """The sum of one phase of each rate."""
    rates = _rates(rates)
    return bidiagonal(np.eye(1, len(rates))[0], rates)


def bidiagonal(alpha: ArrayLike, rates: ArrayLike) -> PhaseType:
    """A line of phases that is entered by ``alpha`` and left at its end."""
    alpha, rates = finite_array(alpha, "alpha", ndim=1), _rates(rates)
    same_length(alpha=alpha, rates=rates)
    return from_chain(alpha, line_moves(rates))


def coxian(rates: ArrayLike, onward: ArrayLike) -> PhaseType:
    """A line that is entered at its start. After phase i it goes on with probability ``onward[i]``.

    Examples
    --------
    >>> coxian([2, 1], [0.5]).mean()
    1.0
    """
    rates, onward = _rates(rates), nonnegative(onward, "onward")
    if len(onward) != len(rates) - 1 or (onward > 1).any():
        raise InputError(
            f"onward must be {len(rates) - 1} probabilities, one for each phase but the last, "
            f"not {onward.tolist()}"
        )
    return PhaseType(np.eye(1, len(rates))[0], np.diag(rates[:-1] * onward, k=1) - np.diag(rates))


def feedback_erlang(length: int, rate: float, feedback: float) -> PhaseType:
    """An Erlang distribution that is repeated, each time with the probability ``feedback``."""
    blocks = checked_blocks([(length, rate, feedback)])
    return _of_branches(np.eye(1, blocks[0].length)[0], [blocks])


def fe_diagonal(alpha: ArrayLike, blocks: Iterable[Sequence[float]]) -> PhaseType:
    """Blocks (length, rate, feedback) in a line. ``alpha`` has an entry for each phase."""
    return _of_branches(alpha, [checked_blocks(blocks)])


def hyper_feedback_erlang(
    alpha: ArrayLike, blocks: Iterable[Sequence[float]], repeats: Sequence[int] | None = None
) -> PhaseType:
    """Blocks (length, rate, feedback) side by side. ``alpha`` has an entry for each phase.

    In the extended form, branch i has its block ``repeats[i]`` times in a line.
    """
    checked = checked_blocks(blocks)
    counts = finite_array(np.ones(len(checked)) if repeats is None else repeats, "repeats", 1)
    same_length(blocks=checked, repeats=counts)
    pairs = zip(checked, counts.tolist(), strict=True)
    return _of_branches(alpha, [[b] * whole_number(n, "repeats", 1, 5000) for b, n in pairs])


def _of_branches(alpha: ArrayLike, branches: Branches) -> PhaseType:
    alpha = finite_array(alpha, "alpha", ndim=1)
    states = sum(block.length for branch in branches for block in branch)
    check_size(states, "this form")
    if len(alpha) != states:
        raise InputError(f"alpha has {len(alpha)} entries, but the blocks have {states} phases")
    return from_chain(alpha, branch_moves(branches))


def _rates(values: ArrayLike) -> Floats:
    rates = finite_array(values, "rates", ndim=1)
    if not len(rates):
        raise InputError("rates is empty, but a distribution needs at least one phase")
    positive(rates.min(), f"rates[{rates.argmin()}]")
    return rates
