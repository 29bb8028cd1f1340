"""Representations with more states (Buchholz, Felko and Kriege 2013, section 5; Kriege 2012, 6.4).

A phase of rate λ is a phase of rate μ ≥ λ that is preceded, with the probability 1 - λ/μ, by one
of rate λ. And two copies of a phase may share its incoming moves in any way.
"""

import numpy as np

from vcapp._checks import positive, whole_number
from vcapp._typing import Floats
from vcapp.distributions.forms.arguments import check_phase_type
from vcapp.distributions.forms.convert import to_canonical
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError


def clone_phase(distribution: PhaseType, phase: int | None = None) -> PhaseType:
    """Add one state: a copy of a phase that takes over its initial probability.

    A MAP can then tell a short interarrival time that began in that phase from a long one that
    ended there.

    Parameters
    ----------
    distribution : PhaseType
        The distribution.
    phase : int, optional
        The index of the phase to copy. The default is the last.

    Returns
    -------
    PhaseType
        The same distribution with one more state.

    References
    ----------
    Buchholz, Felko and Kriege (2013), section 5.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> transformations.clone_phase(forms.bidiagonal([0.25, 0.75], [1, 2])).alpha.tolist()
    [0.25, 0.0, 0.75]
    """
    check_phase_type(distribution, "clone_phase")
    phase = _phase(distribution, phase)
    alpha, generator = _copied(distribution, phase, 1)
    alpha[[phase, phase + 1]] = 0.0, distribution.alpha[phase]
    return PhaseType(alpha, generator)


def split_phase(
    distribution: PhaseType, phase: int | None = None, rate: float | None = None
) -> PhaseType:
    """Add two states, by splitting a phase into a long path and a short one.

    The long path is the phase followed by a faster one. The short path is a copy of that faster
    phase alone.

    Parameters
    ----------
    distribution : PhaseType
        The distribution.
    phase : int, optional
        The index of the phase to split. The default is the last.
    rate : float, optional
        The rate of the faster phase. The default is twice that of the phase.

    Returns
    -------
    PhaseType
        The same distribution with two more states.

    References
    ----------
    Buchholz, Felko and Kriege (2013), section 5.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> transformations.split_phase(forms.exponential(1)).alpha.tolist()
    [0.5, 0.0, 0.5]
    """
    check_phase_type(distribution, "split_phase")
    phase = _phase(distribution, phase)
    alpha, generator = _copied(distribution, phase, 2)
    _divide(alpha, generator, phase, phase + 2, rate)
    return PhaseType(alpha, generator)


def add_phase(distribution: PhaseType, rate: float | None = None) -> PhaseType:
    """Append one phase to the series canonical form of a distribution.

    Each elementary series becomes two, so a series coupling can reach higher correlations.

    Parameters
    ----------
    distribution : PhaseType
        An acyclic distribution.
    rate : float, optional
        The rate of the new phase. The default is twice that of the last, fastest phase.

    Returns
    -------
    PhaseType
        The same distribution with one more state.

    References
    ----------
    Kriege (2012), section 6.4.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> transformations.add_phase(forms.exponential(1)).generator.tolist()
    [[-1.0, 1.0], [0.0, -2.0]]
    """
    check_phase_type(distribution, "add_phase")
    canonical = to_canonical(distribution)
    phase = canonical.states - 1
    alpha, generator = _copied(canonical, phase, 1)
    _divide(alpha, generator, phase, phase + 1, rate)
    return PhaseType(alpha, generator)


def _phase(distribution: PhaseType, phase: int | None) -> int:
    last = distribution.states - 1
    return last if phase is None else whole_number(phase, "phase", most=last)


def _copied(distribution: PhaseType, phase: int, copies: int) -> tuple[Floats, Floats]:
    """The representation with copies of a phase right behind it, which nothing enters yet."""
    new = np.arange(phase + 1, phase + 1 + copies)
    index = np.insert(np.arange(distribution.states), phase, [phase] * copies)
    alpha, generator = distribution.alpha[index], distribution.generator[np.ix_(index, index)]
    alpha[new], generator[:, new], generator[new, phase] = 0.0, 0.0, 0.0
    generator[new, new] = generator[phase, phase]
    return alpha, generator


def _divide(alpha: Floats, generator: Floats, phase: int, short: int, rate: float | None) -> None:
    """Speed up the copies up to ``short``, lead the phase into the first, and enter the last."""
    own = -generator[phase, phase]
    rate = 2 * own if rate is None else positive(rate, "rate")
    if rate < own:
        raise InputError(f"rate is {rate:g}, but must be at least that of the phase, {own:g}")
    generator[phase + 1 : short + 1] *= rate / own
    generator[phase] = 0.0
    for entries in (alpha[None], generator):
        entries[:, short] += entries[:, phase] * (own / rate)
        entries[:, phase] *= (rate - own) / rate
    generator[phase, [phase, phase + 1]] = -own, own
