"""Constructors of the named phase-type distributions, from their usual parameters."""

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
    """Build an exponential distribution, which has one phase.

    Parameters
    ----------
    rate : float
        The rate, which is one over the mean.

    Returns
    -------
    HyperErlang
        The distribution.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.exponential(4).mean()
    0.25
    """
    return erlang(1, rate)


def erlang(shape: int, rate: float) -> HyperErlang:
    """Build an Erlang distribution: the sum of exponential phases of one rate.

    Parameters
    ----------
    shape : int
        The number of phases.
    rate : float
        The rate of each phase.

    Returns
    -------
    HyperErlang
        The distribution, with the mean ``shape / rate``.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.erlang(3, 2).mean()
    1.5
    """
    return HyperErlang([1], [shape], [rate])


def hyperexponential(weights: ArrayLike, rates: ArrayLike) -> HyperErlang:
    """Build a hyperexponential distribution: a mixture of exponential distributions.

    Parameters
    ----------
    weights : array_like
        The probability of each phase. They must sum to 1.
    rates : array_like
        The rate of each phase.

    Returns
    -------
    HyperErlang
        The distribution.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.hyperexponential([0.5, 0.5], [1, 4]).mean()
    0.625
    """
    rates = _rates(rates)
    return HyperErlang(weights, np.ones(len(rates)), rates)


def hypoexponential(rates: ArrayLike) -> PhaseType:
    """Build a hypoexponential distribution: the sum of exponential phases of any rates.

    Parameters
    ----------
    rates : array_like
        The rate of each phase.

    Returns
    -------
    PhaseType
        The distribution.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.hypoexponential([1, 2, 4]).mean()
    1.75
    """
    rates = _rates(rates)
    return bidiagonal(np.eye(1, len(rates))[0], rates)


def bidiagonal(alpha: ArrayLike, rates: ArrayLike) -> PhaseType:
    """Build a line of phases that may be entered anywhere, and is left at its end.

    Parameters
    ----------
    alpha : array_like
        The probability of starting in each phase.
    rates : array_like
        The rate of each phase.

    Returns
    -------
    PhaseType
        The distribution, whose generator is bidiagonal.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.bidiagonal([0.5, 0.5], [1, 2]).mean()
    1.0
    """
    alpha, rates = finite_array(alpha, "alpha", ndim=1), _rates(rates)
    same_length(alpha=alpha, rates=rates)
    return from_chain(alpha, line_moves(rates))


def coxian(rates: ArrayLike, onward: ArrayLike) -> PhaseType:
    """Build a Coxian distribution: a line of phases, entered at the first and left after any.

    Parameters
    ----------
    rates : array_like
        The rate of each phase.
    onward : array_like
        For each phase but the last, the probability of going on to the next phase.

    Returns
    -------
    PhaseType
        The distribution.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.coxian([2, 1], [0.5]).mean()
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
    """Build a feedback-Erlang distribution: an Erlang time that may be repeated.

    Parameters
    ----------
    length : int
        The number of phases.
    rate : float
        The rate of each phase.
    feedback : float
        The probability of returning from the last phase to the first, from 0 to below 1.

    Returns
    -------
    PhaseType
        The distribution.

    References
    ----------
    Reinecke (2012), section 2.3.2.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> round(forms.feedback_erlang(3, 6, 0.5).mean(), 6)
    1.0
    """
    blocks = checked_blocks([(length, rate, feedback)])
    return _of_branches(np.eye(1, blocks[0].length)[0], [blocks])


def fe_diagonal(alpha: ArrayLike, blocks: Iterable[Sequence[float]]) -> PhaseType:
    """Build an FE-diagonal distribution: feedback-Erlang blocks in a line.

    Parameters
    ----------
    alpha : array_like
        The probability of starting in each phase, block after block.
    blocks : list of (length, rate, feedback)
        The blocks in order, each with the parameters of `feedback_erlang`.

    Returns
    -------
    PhaseType
        The distribution.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> round(forms.fe_diagonal([1, 0, 0], [(2, 4, 0.5), (1, 2, 0)]).mean(), 6)
    1.5
    """
    return _of_branches(alpha, [checked_blocks(blocks)])


def hyper_feedback_erlang(
    alpha: ArrayLike, blocks: Iterable[Sequence[float]], repeats: Sequence[int] | None = None
) -> PhaseType:
    """Build a hyper-feedback-Erlang distribution: feedback-Erlang blocks as parallel branches.

    Parameters
    ----------
    alpha : array_like
        The probability of starting in each phase, branch after branch.
    blocks : list of (length, rate, feedback)
        The block of each branch, with the parameters of `feedback_erlang`.
    repeats : list of int, optional
        For the extended form: how many copies of its block each branch has in a line.

    Returns
    -------
    PhaseType
        The distribution.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> blocks = [(2, 4, 0.5), (1, 2, 0)]
    >>> round(forms.hyper_feedback_erlang([0.5, 0, 0.5], blocks).mean(), 6)
    0.75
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
