"""The table of all that a model file can hold. A new kind of object is one more entry."""

from vcapp.distributions import (
    Discrete,
    DiscretePhaseType,
    Distribution,
    Empirical,
    ErlangMixture,
    HyperErlang,
    PhaseType,
    PhaseTypeMixture,
    ScipyDistribution,
)
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import CODECS, Codec, Reader
from vcapp.io.model_files.kinds import (
    collection_codec,
    custom_codec,
    map_codec,
    profile_codec,
    regime_codec,
    rules_codec,
    session_codec,
    vcapp_codec,
)
from vcapp.io.model_files.selection_codec import decode, encode
from vcapp.markov import LossModel
from vcapp.models import Independent, Model, Scaled
from vcapp.varma.model import VARMA, StateSpaceVARMA

__all__ = ["CODECS", "decode", "encode"]

_STATE_SPACE = ("transition", "gain", "output", "cov")


def _mixture(body: type) -> dict[str, Reader]:
    atoms = {"atom_values": fields.vector, "atom_weights": fields.vector}
    return {"body": fields.nested(body), **atoms, "shift": fields.number, "integer": fields.flag}


CODECS |= {
    "vcapp": vcapp_codec.CODEC,
    "seasonal": vcapp_codec.SEASONAL_CODEC,
    "regimes": regime_codec.CODEC,
    "collection": collection_codec.CODEC,
    "map": map_codec.CODEC,
    "independent": Codec(
        Independent,
        {"variables": fields.variables_with({"marginal": fields.nested(Distribution)})},
        take_apart=lambda model: {
            "variables": [{"name": n, "marginal": m} for n, m in model.marginals.items()]
        },
        build=lambda variables: Independent({n: v["marginal"] for n, v in variables.items()}),
    ),
    "scaled": Codec(
        Scaled, {"model": fields.nested(Model), "variable": fields.text, "factor": fields.number}
    ),
    "ruled": rules_codec.CODEC,
    "profiled": profile_codec.CODEC,
    "sessions": session_codec.CODEC,
    "loss_model": Codec(
        LossModel,
        {"transitions": fields.between_phases, "loss": fields.by_phase, "driven_by": fields.text},
    ),
    "varma": Codec(VARMA, {"ar": fields.matrices, "ma": fields.matrices, "cov": fields.matrix}),
    "state_space": Codec(
        StateSpaceVARMA,
        dict.fromkeys(_STATE_SPACE, fields.matrix),
        take_apart=lambda base: {name: getattr(base.state_space, name) for name in _STATE_SPACE},
    ),
    "phase_type": Codec(PhaseType, {"alpha": fields.by_phase, "generator": fields.between_phases}),
    "discrete_phase_type": Codec(
        DiscretePhaseType, {"alpha": fields.by_phase, "transitions": fields.between_phases}
    ),
    "hyper_erlang": Codec(
        HyperErlang, dict.fromkeys(("weights", "shapes", "rates"), fields.by_branch)
    ),
    "discrete": Codec(
        Discrete,
        {"values": fields.vector, "weights": fields.vector, "labels": fields.list_of(fields.text)},
        optional={"labels"},
    ),
    "erlang_mixture": Codec(ErlangMixture, _mixture(HyperErlang)),
    "phase_type_mixture": Codec(PhaseTypeMixture, _mixture(PhaseType)),
    "empirical": Codec(
        Empirical,
        {
            "lows": fields.vector,
            "highs": fields.vector,
            "weights": fields.vector,
            "integer": fields.flag,
        },
    ),
    "scipy": Codec(
        ScipyDistribution,
        {
            "family": fields.text,
            "parameters": fields.mapping_of(fields.number),
            "zeros": fields.number,
            "rounded": fields.flag,
        },
        optional={"zeros", "rounded"},
    ),
    "custom": custom_codec.CODEC,  # last, since it takes any model
}
