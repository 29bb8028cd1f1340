"""The old places of classes that have moved, so that the pickles of every release still load.

A pickle names each class by its module. A stand-in for each old module imports the new one only
when a class is asked for.
"""

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

#: Each old module's classes, and where they are now. All names are below ``vcapp``.
MOVED = {
    "_sampling": {"Position": "models.sampler:Position"},
    "distributions.forms.blocks": {
        "Block": "distributions.numerics.blocks:Block",
        "SignedForm": "distributions.numerics.blocks:SignedForm",
    },
    "distributions.series": {"Series": "distributions.numerics.series:Series"},
    "markov.diagnostics": {
        "Figures": "markov.arrivals.diagnostics:Figures",
        "MAPDiagnostics": "markov.arrivals.diagnostics:MAPDiagnostics",
    },
    "markov.model": {"MAP": "markov.arrivals.model:MAP"},
    "process.collection": {
        "ModelCollection": "models.collection:ModelCollection",
        "Outcome": "models.collection:Outcome",
    },
    "process.coupling": {"Coupling": "process.couplings.kinds:Coupling"},
    "report.evidence": {
        "Evidence": "report.checks.measurements:Measurements",
        "Probe": "report.checks.measurements:Probe",
    },
}


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if place := MOVED[self.__name__.removeprefix("vcapp.")].get(name):
            return resolve_name(f"vcapp.{place}")
        raise AttributeError(f"module {self.__name__!r} has moved, and has no attribute {name!r}")


def register() -> None:
    """Make the old modules importable."""
    sys.modules.update({f"vcapp.{old}": _StandIn(f"vcapp.{old}") for old in MOVED})
