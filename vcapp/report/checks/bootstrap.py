"""Whether a difference is more than chance: a parametric bootstrap.

If the model were true, the trace would be one more of its samples. So a statistic is taken of R
samples as long as the trace, and the trace's value is held against their prediction interval,

    mean ± t(R - 1) s sqrt(m / n + 1 / R),

where n is the trace's length and m the samples', which is less only for a very long trace. The
level of t is shared out among all the values that are judged (Bonferroni). Statistics of heavy
tails are skewed, so each side has its own s, and never less than the common one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vcapp._typing import Floats

#: How often a true model is meant to be told, in any check, that it differs.
FALSE_ALARMS = 0.01
_USUAL_SAMPLES = 20


@dataclass(frozen=True)
class Chance:
    """The reach of chance in a comparison of ``checks`` checks; ``shorter`` is m / n."""

    checks: int
    shorter: float

    @staticmethod
    def about(centre: Floats, samples: Floats | None) -> Floats:
        """The samples, or with none, as many that do not scatter: then ``least_error`` decides."""
        return np.repeat(centre[None], _USUAL_SAMPLES, axis=0) if samples is None else samples

    def exceeded(
        self,
        found: ArrayLike,
        samples: Floats,
        *,
        tests: int | None = None,
        least_error: ArrayLike = 0.0,
    ) -> NDArray[np.bool_]:
        """Where ``found`` lies outside what the ``samples``, one a row, predict.

        ``tests`` is the number of values in this check that vary separately, by default all.
        ``least_error`` is a floor for the standard error.
        """
        from scipy.special import stdtrit

        count = len(samples)
        centre = samples.mean(axis=0)
        difference = np.asarray(found) - centre
        deviations = samples - centre
        same_side = np.where(deviations * difference > 0, deviations, 0.0)
        squares = np.maximum(np.sum(deviations**2, axis=0), 2 * np.sum(same_side**2, axis=0))
        error = np.sqrt(squares / (count - 1) * (self.shorter + 1 / count))
        level = FALSE_ALARMS / (2 * self.checks * (tests or difference.size))
        reach = -stdtrit(count - 1, level) * np.maximum(error, least_error)
        return np.asarray(np.abs(difference) > reach)
