"""Turn a measured trace into a compact stochastic model, and the model into synthetic workload.

Each name is imported on first use, so that ``import vcapp`` and ``vcapp --help`` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vcapp import _moved
from vcapp._shipped import get_include
from vcapp.errors import FitWarning, InputError, ReplayWarning, TraceWarning, VcappError
from vcapp.io import accessor as _accessor

if TYPE_CHECKING:
    from vcapp.auto import fit_auto as fit_auto
    from vcapp.auto import fit_sessions as fit_sessions
    from vcapp.distributions import DiscretePhaseType as DiscretePhaseType
    from vcapp.distributions import HyperErlang as HyperErlang
    from vcapp.distributions import PhaseType as PhaseType
    from vcapp.distributions import fit_distribution as fit_distribution
    from vcapp.io import load as load
    from vcapp.io import read_trace as read_trace
    from vcapp.io import save as save
    from vcapp.io import write_trace as write_trace
    from vcapp.markov import MAP as MAP
    from vcapp.markov import fit_map as fit_map
    from vcapp.models import Model as Model
    from vcapp.process import VCAPP as VCAPP
    from vcapp.process import fit as fit
    from vcapp.process import fit_many as fit_many
    from vcapp.queueing import Queue as Queue
    from vcapp.regimes import RegimeModel as RegimeModel
    from vcapp.regimes import fit_regimes as fit_regimes
    from vcapp.report import compare as compare
    from vcapp.trace import as_trace as as_trace
    from vcapp.trace import correlation as correlation
    from vcapp.varma import VARMA as VARMA

__version__ = "0.1.0"

_PACKAGE_OF = {
    "DiscretePhaseType": "distributions",
    "HyperErlang": "distributions",
    "MAP": "markov",
    "Model": "models",
    "PhaseType": "distributions",
    "Queue": "queueing",
    "RegimeModel": "regimes",
    "VARMA": "varma",
    "VCAPP": "process",
    "as_trace": "trace",
    "compare": "report",
    "correlation": "trace",
    "fit": "process",
    "fit_auto": "auto",
    "fit_distribution": "distributions",
    "fit_many": "process",
    "fit_map": "markov",
    "fit_regimes": "regimes",
    "fit_sessions": "auto",
    "load": "io",
    "read_trace": "io",
    "save": "io",
    "write_trace": "io",
}

__all__ = [
    "FitWarning",
    "InputError",
    "ReplayWarning",
    "TraceWarning",
    "VcappError",
    "get_include",
    *_PACKAGE_OF,
]


_accessor.register()
_moved.register()


def __getattr__(name: str) -> Any:
    if name in _PACKAGE_OF:
        return getattr(import_module(f"vcapp.{_PACKAGE_OF[name]}"), name)
    if name in (
        *_PACKAGE_OF.values(),
        "cycles",
        "link",
        "loadtests",
        "reuse",
        "rules",
        "sessions",
        "simulators",
        "studio",
    ):
        return import_module(f"vcapp.{name}")
    raise AttributeError(f"module 'vcapp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
