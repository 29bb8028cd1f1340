"""Tails of the discrete families for which scipy has only the probabilities.

scipy adds them up anew for each point, which takes memory in proportion to the point, and has no
digits in the upper tail. Here they are added once, from both ends. Beyond the table, probabilities
are taken to fall as a power k^-s, so that the tail above k is the integral from k + 1/2.
"""

from typing import Any

import numpy as np

from vcapp._typing import Floats
from vcapp.errors import InputError

FAMILIES = ("betabinom", "betanbinom", "logser", "nhypergeom", "zipf")
_LENGTHS = (2**10, 2**15, 2**20)


class SummedTails:
    """The distribution function of a frozen family that begins at a finite value."""

    def __init__(self, frozen: Any) -> None:
        self._low, high = map(float, frozen.support())
        for length in _LENGTHS:
            masses = frozen.pmf(self._low + np.arange(min(length, high - self._low + 1)))
            ended = len(masses) > high - self._low or (masses[-1] == 0 and masses.sum() > 0.5)
            if ended:
                break
        self._length, self._power, beyond = len(masses), 1.0, 0.0
        if not ended:
            self._power = float(np.log2(masses[length // 2 - 1] / masses[-1])) - 1
            beyond = masses[-1] * length * (1 + 0.5 / length) ** -self._power / self._power
        if not (self._power > 0 and abs(masses.sum() + beyond - 1) < 1e-6):
            raise InputError(
                f"this {frozen.dist.name} is spread over more than {length:,} values, too many to "
                "add up: use a continuous family"
            )
        self._below = np.r_[0.0, np.cumsum(masses)]
        self._above = np.cumsum(np.r_[beyond, masses[::-1]])[::-1]

    def tail(self, x: Floats, upper: bool) -> Floats:
        """The probability above x if ``upper``, else that up to x."""
        count = np.maximum(np.floor(x) - self._low + 1, 0)
        index = np.minimum(count, self._length).astype(np.int64)
        stretch = np.maximum((count + 0.5) / (self._length + 0.5), 1)
        above = self._above[index] * stretch**-self._power
        if upper:
            return np.where(above < 0.5, above, 1 - self._below[index])
        return np.where(above < 0.5, 1 - above, self._below[index])
