"""Checks of the distributions that the toolbox is given."""

from typing import Any, TypeVar

import numpy as np

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions.discrete import DiscretePhaseType
from vcapp.distributions.mixture import PhaseTypeMixture
from vcapp.distributions.numerics.blocks import SignedForm
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError

#: Either kind, where the result is of the kind that was given.
Chain = TypeVar("Chain", PhaseType, DiscretePhaseType)


def chain_of(distribution: Any, purpose: str, discrete: bool = False) -> tuple[Floats, Floats]:
    """The chain of a phase-type distribution, which may be a discrete one if ``discrete``."""
    check_phase_type(distribution, purpose, discrete)
    return distribution.chain()


def check_phase_type(distribution: Any, purpose: str, discrete: bool = False) -> None:
    """Refuse what is not a phase-type distribution."""
    if isinstance(distribution, (PhaseType, DiscretePhaseType) if discrete else PhaseType):
        return
    way_out = "fit_distribution(it, 'acyclic') gives a phase-type approximation"
    if isinstance(distribution, PhaseTypeMixture):
        way_out = "use its .body, the phase-type part without the atoms, shift and rounding"
    kind = "phase-type" if discrete else "continuous phase-type"
    raise InputError(f"{purpose} needs a {kind} distribution, not {distribution!r:.80}: {way_out}")


def acyclic_order(moves: Floats, purpose: str) -> list[int]:
    """The phases in an order in which no move leads back."""
    order = phase_order(moves)
    if order is None:
        raise InputError(
            f"{purpose} needs an acyclic distribution, which visits each phase at most once, but "
            "this one is cyclic: fit_distribution(it, 'acyclic') gives an acyclic approximation, "
            "and to_monocyclic(it) an exact form with cycles"
        )
    return order


def signed_chain(form: SignedForm) -> tuple[Floats, Floats]:
    """The vector and the moves of a form whose vector may have negative entries."""
    alpha = finite_array(form.alpha, "alpha", ndim=1)
    if abs(alpha.sum() - 1) > 1e-9:
        raise InputError(f"alpha must sum to 1, not {alpha.sum():.10g}")
    return alpha, PhaseType(np.full(len(alpha), 1 / len(alpha)), form.generator).chain()[1]
