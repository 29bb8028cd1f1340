"""Representations of the same distribution that can carry more correlation."""

from vcapp.distributions.transformations.expansion import add_phase, clone_phase, split_phase
from vcapp.distributions.transformations.lag1 import Lag1Range, lag1_range
from vcapp.distributions.transformations.map_forms import widest_form
from vcapp.distributions.transformations.similarity import (
    annealed,
    optimal_two_phase,
    similarity_step,
    step_bounds,
)
from vcapp.distributions.transformations.wider import wider_forms

__all__ = [
    "Lag1Range",
    "add_phase",
    "annealed",
    "clone_phase",
    "lag1_range",
    "optimal_two_phase",
    "similarity_step",
    "split_phase",
    "step_bounds",
    "wider_forms",
    "widest_form",
]
