"""The regime model, which keeps any kind of dependence between cells of the marginals."""

from vcapp.regimes.diagnostics import RegimeDiagnostics
from vcapp.regimes.fitting.single import fit_regimes
from vcapp.regimes.model import RegimeModel

__all__ = ["RegimeDiagnostics", "RegimeModel", "fit_regimes"]
