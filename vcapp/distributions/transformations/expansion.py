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
    """One more state: a copy of a phase, the last by default, that takes over its initial share.

    A MAP can then tell a short gap that began there from a long one that ended there.
    """
    check_phase_type(distribution, "clone_phase")
    phase = _phase(distribution, phase)
    alpha, generator = _copied(distribution, phase, 1)
    alpha[[phase, phase + 1]] = 0.0, distribution.alpha[phase]
    return PhaseType(alpha, generator)


def split_phase(
    distribution: PhaseType, phase: int | None = None, rate: float | None = None
) -> PhaseType:
    """Two more states: a phase, the last by default, becomes a long way and a short one.

    The long way is the phase followed by one of a higher ``rate``, by default twice its own; the
    short way is a copy of that faster phase alone.

    Examples
    --------
    >>> split_phase(PhaseType([1], [[-1]])).alpha
    array([0.5, 0. , 0.5])
    """
    check_phase_type(distribution, "split_phase")
    phase = _phase(distribution, phase)
    alpha, generator = _copied(distribution, phase, 2)
    _divide(alpha, generator, phase, phase + 2, rate)
    return PhaseType(alpha, generator)


def add_phase(distribution: PhaseType, rate: float | None = None) -> PhaseType:
    """One more state behind the series canonical form, by default twice as fast as its last.

    Each elementary series becomes two, which widens the range of a series coupling.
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
