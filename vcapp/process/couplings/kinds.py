"""How a base value becomes a value of a marginal.

``series``
    The base value picks an elementary series, in order of their means, and the value is drawn from
    that series (Kriege and Buchholz 2016, equation 8). The draw's own noise limits the correlation.
``quantile``
    The value is the marginal's quantile at the base value's probability (ARTA and VARTA). No
    coupling reaches a wider range of correlation.
``branch_quantile``
    An Erlang branch is picked independently of the base, and the value is that branch's quantile
    (Kriege 2012, definition 5.2). The pick's own noise limits the correlation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vcapp import _checks
from vcapp._typing import Floats
from vcapp.distributions import Distribution, ErlangMixture, HyperErlang
from vcapp.distributions.numerics.series import Series
from vcapp.errors import InputError
from vcapp.models.base import checked_marginals
from vcapp.process.couplings.branches import branch_mean, branch_tables, is_branched
from vcapp.process.couplings.quantile_rises import quantile_rises
from vcapp.process.couplings.quantile_table import quantile_table
from vcapp.process.couplings.transfer import Transfer, hermite_of_rises

KINDS = ("series", "quantile", "branch_quantile")

#: Terms of ω's power series: enough for 1e-9 up to a base correlation of 0.99.
TERMS = 2048
#: So many serve as well up to 0.87, which few base correlations pass.
FIRST_TERMS = 256


@dataclass(frozen=True, eq=False)
class Coupling:
    """A marginal with its way of following the base."""

    marginal: Distribution
    kind: str
    #: The power of the value that ``transfer`` and what follows from it describe.
    power: int = 1

    def __reduce__(self) -> tuple[type, tuple[Distribution, str, int]]:
        return Coupling, (self.marginal, self.kind, self.power)  # without the large tables

    @cached_property
    def series(self) -> Series:
        """The marginal's elementary series."""
        return self.marginal.series()

    @property
    def is_noisy(self) -> bool:
        """Whether the value has randomness of its own, which the quantile coupling would remove."""
        return self.kind != "quantile" and (self.kind != "series" or len(self.series.shapes) > 0)

    @cached_property
    def branches(self) -> list[Transfer]:
        """Each series' quantile, for ``branch_quantile``."""
        return branch_tables(self.series)

    @cached_property
    def transfer(self) -> Transfer:
        """The mean of the value, given the base value."""
        if self.kind == "series":
            means = self.series.means if self.power == 1 else self.series.moments(self.power)
            return Transfer.steps(means, self.series.weights)
        if self.kind == "branch_quantile":
            return branch_mean(self.series, self.branches, self.power)
        return quantile_table(self.marginal, self.power) ** self.power

    @cached_property
    def mean_and_deviation(self) -> tuple[float, float]:
        """Of the value. The deviation is never 0, though a power may be constant."""
        if self.power == 1:
            return self.marginal.mean(), self.marginal.std()
        if self.is_noisy:
            mean, square = (self.marginal.moment(n * self.power) for n in (1, 2))
        else:  # the table is more accurate than scipy's numerical moments
            mean, square = self.transfer.mean(), self.transfer.joint_mean(self.transfer, 1)
        return mean, float(np.sqrt(max(square - mean**2, 1e-12 * square)))

    @cached_property
    def standardised(self) -> Transfer:
        """``transfer`` for the marginal's standard score."""
        return self.transfer.standardised(*self.mean_and_deviation)

    @cached_property
    def hermite(self) -> Floats:
        """The Hermite coefficients of ``standardised``, from the first power."""
        return self.standardised.hermite_coefficients(TERMS)

    @cached_property
    def first_hermite(self) -> Floats:
        """The first of those."""
        return self.standardised.hermite_coefficients(FIRST_TERMS)

    @cached_property
    def quick_hermite(self) -> Floats:
        """The same, without a quantile table where that can be spared. ω is then right to 1e-4."""
        tabled = self.kind == "quantile" and self.power == 1
        if not (tabled and isinstance(self.marginal, HyperErlang | ErlangMixture)):
            return self.first_hermite
        scores, rises = quantile_rises(self.marginal)
        return hermite_of_rises(scores, rises / self.mean_and_deviation[1], FIRST_TERMS)


def couple_all(
    marginals: Mapping[str, Any], coupling: str | Mapping[str, str]
) -> dict[str, Coupling]:
    """Check the marginals and the choice of coupling, and join them."""
    marginals = checked_marginals(marginals)
    kinds = _checks.by_variable(coupling, list(marginals), "coupling", "auto")
    return {name: couple(name, marginal, kinds[name]) for name, marginal in marginals.items()}


def couple(name: str, marginal: Any, kind: str) -> Coupling:
    """Check a variable's marginal and coupling. ``auto`` takes series with different means."""
    _checks.one_of(kind, f"the coupling of {name!r}", ("auto", *KINDS))
    marginal = checked_marginal(name, marginal)
    if kind == "series" and not marginal.has_series:
        raise InputError(
            f"the marginal of {name!r} has no elementary series, as only an acyclic phase-type "
            "distribution does: use the coupling 'quantile'"
        )
    if kind == "branch_quantile" and not (marginal.has_series and is_branched(marginal.series())):
        raise InputError(
            f"the marginal of {name!r} is no mixture of Erlang branches, as the coupling "
            "'branch_quantile' needs: use 'quantile'"
        )
    if kind != "auto":
        return Coupling(marginal, kind)
    if marginal.has_series:
        candidate = Coupling(marginal, "series")
        if candidate.series.means[-1] - candidate.series.means[0] > 1e-9 * marginal.std():
            return candidate
    return Coupling(marginal, "quantile")


def checked_marginal(name: str, given: Any) -> Distribution:
    """A distribution, ours or scipy's, that can be this variable's marginal."""
    marginal = checked_marginals({name: given})[name]
    if not np.isfinite(variance := marginal.var()):
        raise InputError(
            f"the marginal of {name!r} has an infinite variance, so it has no Pearson correlation: "
            "use a lighter tail, a truncated family such as truncpareto, or the method 'empirical'"
        )
    if not variance > 0:
        raise InputError(f"the marginal of {name!r} is constant, so it has no correlation")
    return marginal
