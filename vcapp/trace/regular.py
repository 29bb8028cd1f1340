"""Telling readings at a regular step, of which some may be absent, from the times of events.

Events on a coarse clock also lie on a grid, but if they fill most ticks, many share one.
"""

from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats

_FEWEST_STEPS = 10
#: A collector that runs every so many seconds, or less often, may be early or late by 2% of that.
_SLOW = 10
_JITTER, _ROUNDING = 0.02, 1e-4


class Tally(NamedTuple):
    """How the times between rows fit a step."""

    steps: int = 0
    #: Those of one step, and those of any whole number of steps from one up.
    single: int = 0
    whole: int = 0
    #: The number of steps that they last together.
    length: float = 0.0

    @classmethod
    def of(cls, gaps: Floats, step: float) -> "Tally":
        ratios = gaps / step
        counts = np.rint(ratios)
        fits = np.abs(ratios - counts) <= (_JITTER if step >= _SLOW else _ROUNDING)
        single, whole = (
            np.count_nonzero(fits & (counts == 1)),
            np.count_nonzero(fits & (counts > 0)),
        )
        return cls(len(gaps), int(single), int(whole), float(ratios.sum()))

    def is_regular(self, step: float) -> bool:
        """Whether the rows are readings. One in a hundred may be astray, as at a clock change."""
        if self.steps < _FEWEST_STEPS or self.whole < 0.99 * self.steps:
            return False
        if 2 * self.steps >= self.length:
            return 3 * self.single >= 2 * self.steps
        # Mostly holes: opening hours or a long outage, unless these are packets sent back to back.
        return step >= 1 and self.single >= 0.95 * self.steps


def step_with_holes(gaps: Floats) -> float | None:
    """The step in seconds, if the times between rows are those of a regular series."""
    if len(gaps) < _FEWEST_STEPS:
        return None
    some = gaps[:: 1 + len(gaps) // 2000]
    step = float(np.quantile(some, 0.5, method="lower"))
    if not 0 < step < np.inf or 2 * Tally.of(some, step).single < len(some):
        return None
    return step if Tally.of(gaps, step).is_regular(step) else None
