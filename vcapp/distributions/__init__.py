"""Marginal distributions: their classes, their elementary series, and fitting them to a column."""

from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import Bins, Survey, ks_distance, summarise, survey
from vcapp.distributions.comparison import compare_fits, compare_samples
from vcapp.distributions.discrete import Discrete, DiscretePhaseType
from vcapp.distributions.empirical import Empirical
from vcapp.distributions.erlang_mixture import ErlangMixture
from vcapp.distributions.fitters.methods import METHODS
from vcapp.distributions.fitters.mixtures.peaks import add_peak, remove_peak
from vcapp.distributions.fitters.moments import from_moments
from vcapp.distributions.fitting import fit_distribution
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.mixture import PhaseTypeMixture
from vcapp.distributions.numerics.series import Series
from vcapp.distributions.phase_type import PhaseType
from vcapp.distributions.scipy_distribution import ScipyDistribution, as_distribution
from vcapp.distributions.transformations import wider_forms

__all__ = [
    "METHODS",
    "Bins",
    "Discrete",
    "DiscretePhaseType",
    "Distribution",
    "Empirical",
    "ErlangMixture",
    "HyperErlang",
    "PhaseType",
    "PhaseTypeMixture",
    "ScipyDistribution",
    "Series",
    "Survey",
    "add_peak",
    "as_distribution",
    "compare_fits",
    "compare_samples",
    "fit_distribution",
    "from_moments",
    "ks_distance",
    "remove_peak",
    "summarise",
    "survey",
    "wider_forms",
]
