"""The VCAPP: marginals coupled by a Gaussian base. Couplings, ω, fitting and sampling."""

from vcapp.models.collection import ModelCollection
from vcapp.process.diagnostics import Calibration, Diagnostics
from vcapp.process.fitting.labels import coded
from vcapp.process.fitting.many import fit_many
from vcapp.process.fitting.single import fit
from vcapp.process.model import VCAPP
from vcapp.process.seasonal.model import SeasonalVCAPP
from vcapp.process.solving.specification import correlation_range

__all__ = [
    "VCAPP",
    "Calibration",
    "Diagnostics",
    "ModelCollection",
    "SeasonalVCAPP",
    "coded",
    "correlation_range",
    "fit",
    "fit_many",
]
