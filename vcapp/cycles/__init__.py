"""Workload that varies in time: cycles, rate profiles and schedules."""

from vcapp.cycles import schedules
from vcapp.cycles.demo import demo_weeks
from vcapp.cycles.fitting.detection import Detection, find_cycle
from vcapp.cycles.fitting.fit import fit_with_cycle
from vcapp.cycles.model import Profiled
from vcapp.cycles.periods import Period
from vcapp.cycles.profile import RateProfile

__all__ = [
    "Detection",
    "Period",
    "Profiled",
    "RateProfile",
    "demo_weeks",
    "find_cycle",
    "fit_with_cycle",
    "schedules",
]
