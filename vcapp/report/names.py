"""The names that every comparison has beside those of its models, and a model's calibration."""

from vcapp.models import Model
from vcapp.process import VCAPP, Calibration

TRACE = "trace"
INDEPENDENT = "independent"
BOOTSTRAP = "block bootstrap"
RESERVED = (TRACE, INDEPENDENT, BOOTSTRAP)


def calibration_of(model: Model) -> Calibration | None:
    """The record of a model's calibration on a queue, if it has one."""
    return model.diagnostics.calibration if isinstance(model, VCAPP) and model.diagnostics else None
