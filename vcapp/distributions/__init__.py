"""Marginal distributions: their classes, their elementary series, and fitting them to a column."""

from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import Bins, Survey, ks_distance, summarise, survey
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.erlang_mixture import ErlangMixture
from vcapp.distributions.fitting import METHODS, fit_distribution
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.phase_type import DiscretePhaseType, PhaseType
from vcapp.distributions.series import Series

__all__ = [
    "METHODS",
    "Bins",
    "Discrete",
    "DiscretePhaseType",
    "Distribution",
    "ErlangMixture",
    "HyperErlang",
    "PhaseType",
    "Series",
    "Survey",
    "fit_distribution",
    "ks_distance",
    "summarise",
    "survey",
]
