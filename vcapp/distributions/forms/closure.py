"""Mixtures, sums, minima and maxima of independent phase-type variables (Neuts 1981, section 2.2).

Each works on continuous distributions or on discrete ones, and keeps acyclic ones acyclic. For a
minimum or maximum both chains run side by side, on the pairs of their phases.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._typing import Floats
from vcapp.distributions.base import probabilities, same_length
from vcapp.distributions.forms.arguments import Chain, check_phase_type
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.phase_type import check_size, from_chain
from vcapp.errors import InputError

Parts = tuple[Floats, Floats]


def mixture(distributions: Sequence[Chain], weights: ArrayLike) -> Chain:
    """Mix phase-type distributions.

    Parameters
    ----------
    distributions : list of PhaseType, or list of DiscretePhaseType
        The components.
    weights : array_like
        The probability of each component. They must sum to 1.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The mixture. It is a `HyperErlang` if all the components are.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.mixture([forms.exponential(1), forms.erlang(3, 1)], [0.5, 0.5]).mean()
    2.0
    """
    parts: list[Any] = list(distributions)
    discrete, shares = _kind(parts, "a mixture"), probabilities(weights, "weights")
    same_length(distributions=parts, weights=shares)
    if all(isinstance(part, HyperErlang) for part in parts):
        rows = [(w * p.weights, p.shapes, p.rates) for w, p in zip(shares, parts, strict=True)]
        joined: Any = HyperErlang(*np.hstack(rows))
        return joined
    check_size(sum(part.states for part in parts), "the mixture")
    starts, moves = zip(*(part.chain() for part in parts), strict=True)
    start = np.concatenate([share * own for share, own in zip(shares, starts, strict=True)])
    return from_chain(start, reduce(_beside, moves), discrete)


def convolution(*distributions: Chain) -> Chain:
    """Build the distribution of the sum of independent phase-type variables.

    Parameters
    ----------
    *distributions : PhaseType or DiscretePhaseType
        The terms, all continuous or all discrete.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The sum. Its number of states is the sum of theirs.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.convolution(forms.exponential(1), forms.exponential(2)).mean()
    1.5
    """

    def add(first: Parts, second: Parts, discrete: bool) -> Parts:
        moves, n = _beside(first[1], second[1]), len(first[0])
        moves[:n, n:] = np.outer(first[1][:, -1], np.r_[second[0], 0.0])
        return np.r_[first[0], 0 * second[0]], moves

    return _combined(distributions, "the sum", add, sum)


def minimum(*distributions: Chain) -> Chain:
    """Build the distribution of the minimum of independent phase-type variables.

    Parameters
    ----------
    *distributions : PhaseType or DiscretePhaseType
        The variables, all continuous or all discrete.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The minimum. Its number of states is the product of theirs.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.minimum(forms.exponential(1), forms.exponential(3)).mean()
    0.25
    """

    def least(first: Parts, second: Parts, discrete: bool) -> Parts:
        start, moves, running = _together(first, second, discrete)
        rows = moves[running == 2]
        ending = rows[:, running < 2].sum(axis=1)
        return start[running == 2], np.column_stack([rows[:, running == 2], ending])

    return _combined(distributions, "the minimum", least, prod)


def maximum(*distributions: Chain) -> Chain:
    """Build the distribution of the maximum of independent phase-type variables.

    Parameters
    ----------
    *distributions : PhaseType or DiscretePhaseType
        The variables, all continuous or all discrete.

    Returns
    -------
    PhaseType or DiscretePhaseType
        The maximum. Two variables with m and n states give m n + m + n states.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> forms.maximum(forms.exponential(1), forms.exponential(1)).mean()
    1.5
    """

    def greatest(first: Parts, second: Parts, discrete: bool) -> Parts:
        start, moves, _ = _together(first, second, discrete)
        return start[:-1], moves[:-1]

    return _combined(distributions, "the maximum", greatest, lambda n: prod(k + 1 for k in n) - 1)


def _combined(
    parts: Sequence[Any],
    name: str,
    combine: Callable[[Parts, Parts, bool], Parts],
    size: Callable[[list[int]], int],
) -> Any:
    discrete = _kind(parts, name)
    check_size(size([part.states for part in parts]), name)
    chains = [part.chain() for part in parts]
    start, moves = reduce(lambda a, b: combine(a, b, discrete), chains)
    return from_chain(start, moves, discrete)


def _kind(parts: Sequence[Any], name: str) -> bool:
    """Whether the distributions are discrete."""
    for part in parts:
        check_phase_type(part, name, discrete=True)
    if len({part.integer for part in parts}) != 1:
        raise InputError(f"{name} needs one or more distributions, all continuous or all discrete")
    return bool(parts[0].integer)


def _beside(first: Floats, second: Floats) -> Floats:
    m, n = len(first), len(second)
    moves = np.zeros((m + n, m + n + 1))
    moves[:m, :m], moves[:m, -1], moves[m:, m:] = first[:, :-1], first[:, -1], second
    return moves


def _together(first: Parts, second: Parts, discrete: bool) -> tuple[Floats, Floats, np.ndarray]:
    """The chain on pairs of phases, absorbed ones included, and how many of each pair still run."""
    a, b = (np.vstack([moves, np.zeros(len(moves) + 1)]) for _, moves in (first, second))
    if discrete:
        a, b = (moves + np.diag(np.maximum(1 - moves.sum(axis=1), 0.0)) for moves in (a, b))
        moves = np.kron(a, b)
        np.fill_diagonal(moves, 0.0)
    else:
        moves = np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b)
    running = np.add.outer(*(np.r_[np.ones(len(own) - 1), 0] for own in (a, b))).ravel()
    return np.pad(np.outer(first[0], second[0]), (0, 1)).ravel(), moves, running
