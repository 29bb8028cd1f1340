"""What every model of events shares: the base class, sampling in blocks, summaries and plots."""

from vcapp.models.base import Independent, Model, Scaled, as_model
from vcapp.models.collection import ModelCollection
from vcapp.models.sampler import FunctionSampler
from vcapp.models.summary import Summary

__all__ = [
    "FunctionSampler",
    "Independent",
    "Model",
    "ModelCollection",
    "Scaled",
    "Summary",
    "as_model",
]
