"""The forms of a phase-type distribution: building, recognising, converting and combining them.

Every function returns a plain ``PhaseType``, ``HyperErlang`` or ``DiscretePhaseType``.
"""

from vcapp.distributions.forms.build import (
    bidiagonal,
    coxian,
    erlang,
    exponential,
    fe_diagonal,
    feedback_erlang,
    hyper_feedback_erlang,
    hyperexponential,
    hypoexponential,
)
from vcapp.distributions.forms.closure import convolution, maximum, minimum, mixture
from vcapp.distributions.forms.convert import (
    markovian,
    to_canonical,
    to_coxian,
    to_hyperexponential,
    to_monocyclic,
    to_triangular,
)
from vcapp.distributions.forms.plot import plot_phases
from vcapp.distributions.forms.recognise import blocks_of, equivalent, forms_of
from vcapp.distributions.numerics.blocks import Block, SignedForm

__all__ = [
    "Block",
    "SignedForm",
    "bidiagonal",
    "blocks_of",
    "convolution",
    "coxian",
    "equivalent",
    "erlang",
    "exponential",
    "fe_diagonal",
    "feedback_erlang",
    "forms_of",
    "hyper_feedback_erlang",
    "hyperexponential",
    "hypoexponential",
    "markovian",
    "maximum",
    "minimum",
    "mixture",
    "plot_phases",
    "to_canonical",
    "to_coxian",
    "to_hyperexponential",
    "to_monocyclic",
    "to_triangular",
]
