"""The names that every comparison has beside those of its models, and a model's calibration."""

from vcapp.cycles import Profiled
from vcapp.models import Model
from vcapp.process import VCAPP, Calibration
from vcapp.sessions import SessionModel

TRACE = "trace"
INDEPENDENT = "independent"
BOOTSTRAP = "block bootstrap"
RESERVED = (TRACE, INDEPENDENT, BOOTSTRAP)


def clock_of(model: Model | None) -> Profiled | None:
    """The part of a model that has its rate profile: itself, or the starts of its sessions."""
    inner = model.starts if isinstance(model, SessionModel) else model
    return inner if isinstance(inner, Profiled) else None


def calibration_of(model: Model) -> Calibration | None:
    """The record of a model's calibration on a queue, if it has one."""
    return model.diagnostics.calibration if isinstance(model, VCAPP) and model.diagnostics else None
