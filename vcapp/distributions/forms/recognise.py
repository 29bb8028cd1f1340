"""Which form a distribution has, and whether two are the same."""

from itertools import pairwise

import numpy as np

from vcapp._checks import positive
from vcapp.distributions.base import Distribution
from vcapp.distributions.discrete import DiscretePhaseType
from vcapp.distributions.forms.arguments import chain_of
from vcapp.distributions.numerics.blocks import Block, find_branches, is_repeated
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType
from vcapp.distributions.scipy_distribution import as_distribution
from vcapp.errors import InputError

_LEVELS = np.r_[np.geomspace(1e-10, 0.01, 9), np.linspace(0.03, 0.5, 24)]


def forms_of(distribution: PhaseType | DiscretePhaseType) -> set[str]:
    """Name the forms that a distribution has as it is written, without converting it.

    Parameters
    ----------
    distribution : PhaseType or DiscretePhaseType
        The distribution.

    Returns
    -------
    set of str
        Those that apply of ``acyclic``, ``coxian``, ``bidiagonal``, ``canonical``,
        ``hyperexponential``, ``hyper_erlang``, ``fe_diagonal``, ``monocyclic``,
        ``hyper_feedback_erlang`` and ``extended_hyper_feedback_erlang``.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> sorted(forms.forms_of(forms.coxian([2, 1], [0.5])))
    ['acyclic', 'coxian']
    """
    start, moves = chain_of(distribution, "forms_of", discrete=True)
    acyclic, found = phase_order(moves) is not None, find_branches(moves)
    between = moves[:, :-1]
    has = {
        "acyclic": acyclic,
        "coxian": start[0] == 1 and not (between - np.diag(np.diag(between, 1), 1)).any(),
    }
    if found is not None:
        line, single = len(found) == 1, all(len(branch) == 1 for branch in found)
        rising = all(a.decay <= b.decay * (1 + 1e-12) for a, b in pairwise(found[0]))
        has |= {
            "fe_diagonal": line,
            "monocyclic": line and rising,
            "bidiagonal": line and acyclic,
            "canonical": line and acyclic and rising,
            "extended_hyper_feedback_erlang": all(map(is_repeated, found)),
            "hyper_feedback_erlang": single,
            "hyper_erlang": single and acyclic and np.count_nonzero(start) == len(found),
            "hyperexponential": not between.any(),
        }
    return {name for name, holds in has.items() if holds}


def blocks_of(distribution: PhaseType) -> list[list[Block]]:
    """List the feedback-Erlang blocks of a distribution.

    Parameters
    ----------
    distribution : PhaseType
        A distribution that is written as such blocks.

    Returns
    -------
    list of list of Block
        The blocks of each branch, in order. An FE-diagonal form has one branch.

    Raises
    ------
    InputError
        If the distribution is not written as blocks. `to_monocyclic` converts it.

    Examples
    --------
    >>> from vcapp.distributions import forms
    >>> [[block]] = forms.blocks_of(forms.feedback_erlang(3, 6, 0.5))
    >>> block.length, float(block.feedback)
    (3, 0.5)
    """
    found = find_branches(chain_of(distribution, "blocks_of")[1])
    if found is None:
        raise InputError(
            "this distribution is not written as feedback-Erlang blocks: convert it with "
            "to_monocyclic first"
        )
    return found


def equivalent(first: Distribution, second: Distribution, *, tolerance: float = 1e-9) -> bool:
    """Check whether two distributions are the same, whatever their forms or classes.

    Parameters
    ----------
    first, second : Distribution or frozen scipy.stats distribution
        The two distributions.
    tolerance : float, default 1e-9
        The largest difference allowed between the cdfs, at 66 quantiles of each. It also bounds the
        relative difference of the first three moments, which reflect the far tail.

    Returns
    -------
    bool
        Whether they agree.

    Examples
    --------
    >>> from scipy.stats import gamma
    >>> from vcapp.distributions import forms
    >>> forms.equivalent(forms.erlang(2, 1), gamma(2))
    True
    """
    tolerance = positive(tolerance, "tolerance")
    pair = as_distribution(first), as_distribution(second)
    if pair[0].labels != pair[1].labels:
        return False
    for order in (1, 2, 3):
        a, b = (one.moment(order) for one in pair)
        size = max(abs(a), abs(b), pair[0].std() ** order)
        if np.isfinite(size) and abs(a - b) > order * tolerance * size:
            return False
    points = np.concatenate([np.r_[one.ppf(_LEVELS), one.isf(_LEVELS)] for one in pair])
    return bool(np.abs(pair[0].cdf(points) - pair[1].cdf(points)).max() <= tolerance)
