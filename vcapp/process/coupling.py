"""How a base value becomes a value of a marginal.

``series``
    The base value picks an elementary series, in order of their means, and the value is drawn from
    that series (Kriege and Buchholz 2016, equation 8). The draw's own noise limits the correlation.
``quantile``
    The value is the marginal's quantile at the base value's probability (ARTA and VARTA). No
    coupling reaches a wider range of correlation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp import _checks
from vcapp._typing import Floats
from vcapp.distributions import Distribution
from vcapp.distributions.series import Series
from vcapp.errors import InputError
from vcapp.process.quantile_table import quantile_table
from vcapp.process.transfer import Transfer

KINDS = ("series", "quantile")

#: Terms of ω's power series: enough for 1e-9 up to a base correlation of 0.99.
TERMS = 2048


@dataclass(frozen=True, eq=False)
class Coupling:
    """A marginal with its way of following the base."""

    marginal: Distribution
    kind: str

    @cached_property
    def series(self) -> Series:
        """The marginal's elementary series."""
        return self.marginal.series()

    @cached_property
    def transfer(self) -> Transfer:
        """The mean of the value, given the base value."""
        if self.kind == "series":
            return Transfer.steps(self.series.means, self.series.weights)
        return quantile_table(self.marginal)

    @cached_property
    def standardised(self) -> Transfer:
        """``transfer`` for the marginal's standard score."""
        return self.transfer.standardised(self.marginal.mean(), self.marginal.std())

    @cached_property
    def hermite(self) -> Floats:
        """The Hermite coefficients of ``standardised``, from the first power."""
        return self.standardised.hermite_coefficients(TERMS)


def couple(name: str, marginal: Distribution, kind: str) -> Coupling:
    """Check a variable's marginal and coupling. ``auto`` takes series with different means."""
    _checks.one_of(kind, f"the coupling of {name!r}", ("auto", *KINDS))
    if not isinstance(marginal, Distribution):
        raise InputError(f"the marginal of {name!r} must be a distribution, not {marginal!r}")
    if not marginal.var() > 0:
        raise InputError(f"the marginal of {name!r} is constant, so it has no correlation")
    if name == "gap" and (marginal.labels is not None or marginal.support()[0] < 0):
        raise InputError("the marginal of 'gap' must give times, which are never negative")
    if kind == "series" and not marginal.has_series:
        raise InputError(
            f"the marginal of {name!r} has no elementary series, as only an acyclic phase-type "
            "distribution does: use the coupling 'quantile'"
        )
    if kind != "auto":
        return Coupling(marginal, kind)
    if marginal.has_series:
        candidate = Coupling(marginal, "series")
        if np.ptp(candidate.series.means) > 1e-9 * marginal.std():
            return candidate
    return Coupling(marginal, "quantile")
