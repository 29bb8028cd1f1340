"""Keep a sample from having a trace's slow anomalies twice.

A yearly curve that was fitted to Y years has absorbed 1/Y of the variance of their warm and cold
months. The residuals lack that much, but an autoregression of a day or two cannot know it, and
would add it again. So samples pass the base through a filter that takes it out. Forecasts do not,
since new data brings new anomalies, which they must follow.
"""

from typing import NamedTuple

import numpy as np

from vcapp import _checks
from vcapp.errors import InputError
from vcapp.varma import VARMA

#: The range of `Damping.steps`. Beyond it the filter's poles are too near to 1 to compute with.
FEWEST_STEPS, MOST_STEPS = 1.0, 2000.0


class Damping(NamedTuple):
    """A filter whose power gain at ω radians a step is (kept + (steps ω)⁴) / (1 + (steps ω)⁴)."""

    steps: float
    kept: float

    def checked(self) -> "Damping":
        """Itself, if it is a filter."""
        steps, kept = (_checks.number(x, "the damping") for x in self)
        if not (FEWEST_STEPS <= steps <= MOST_STEPS and 0 < kept <= 1):
            raise InputError(
                f"the damping needs {FEWEST_STEPS:g} to {MOST_STEPS:g} steps, and a share above 0 "
                f"and up to 1 that is kept, not {steps:g} and {kept:g}"
            )
        return Damping(steps, kept)

    def applied(self, base: VARMA) -> VARMA:
        """The base with each variable filtered."""
        from scipy.signal import convolve

        corner, one = np.exp([0.75j * np.pi, -0.75j * np.pi]) / self.steps, np.eye(base.dimension)
        poles, zeros = (np.poly(np.exp(corner * s))[:, None, None] for s in (1, self.kept**0.25))
        ar = convolve(np.array([one, *-base.ar]), poles.real, method="direct")
        ma = convolve(np.array([one, *base.ma]), zeros.real, method="direct")
        return VARMA(-ar[1:], ma[1:], base.cov)
