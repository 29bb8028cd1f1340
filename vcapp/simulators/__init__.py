"""Models inside other programs: an endless stream, Ciw, SimPy, the wall clock, and C++.

The distributions for Ciw are in ``vcapp.simulators.ciw``, which needs Ciw itself.
"""

from vcapp.simulators.replay import Lateness, Replay
from vcapp.simulators.sampler_file import export
from vcapp.simulators.simpy import simpy_source
from vcapp.simulators.stream import Event, Stream

__all__ = ["Event", "Lateness", "Replay", "Stream", "export", "simpy_source"]
