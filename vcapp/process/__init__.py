"""The VCAPP: marginals coupled by a Gaussian base. Couplings, ω, fitting and sampling."""

from vcapp.process.collection import ModelCollection
from vcapp.process.diagnostics import Calibration, Diagnostics
from vcapp.process.fitting import fit
from vcapp.process.labels import coded
from vcapp.process.many import fit_many
from vcapp.process.model import VCAPP
from vcapp.process.specification import correlation_range

__all__ = [
    "VCAPP",
    "Calibration",
    "Diagnostics",
    "ModelCollection",
    "coded",
    "correlation_range",
    "fit",
    "fit_many",
]
