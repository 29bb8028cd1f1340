"""ω, the map from a base correlation to the process's correlation, and its inverse.

With g and h the standardised conditional means of two variables, ω(ρ) = E[g(X) h(Y)] for standard
normal X and Y with correlation ρ (Kriege and Buchholz 2016, equation 13, for the series coupling).
By Mehler's formula that is the power series Σ g_n h_n ρⁿ in their Hermite coefficients, so one
vector for each variable serves every pair and lag.

The series converges slowly near ±1 when g and h jump. What it leaves out is at most |ρ|^(N+1) times
the root of the two variances that N terms leave unexplained. Where that bound passes 1e-9, the
expectation is integrated directly. All that is prepared only once a correlation comes near ±1.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from vcapp._typing import Floats
from vcapp.process.couplings import _omega_kernels as kernels
from vcapp.process.couplings.kinds import FIRST_TERMS, TERMS, Coupling
from vcapp.process.couplings.transfer import product_means

_ACCURACY = 1e-9
#: Up to this base correlation, the series' first terms are all that a float can hold.
_MODERATE = 0.87


class Omega:
    """ω for every pair of k variables. It works on (lags, k, k) arrays, entry by entry.

    If ``quick``, it may err by up to 1e-4 for the quantile couplings of Erlang mixtures.
    """

    def __init__(self, couplings: Sequence[Coupling], quick: bool = False) -> None:
        self._couplings = list(couplings)
        self._first = np.array([c.quick_hermite if quick else c.first_hermite for c in couplings])

    @property
    def lowest(self) -> Floats:
        """(k, k): the lowest correlation that each pair can have."""
        return np.clip(self._ends[0], -1, 1)

    @property
    def highest(self) -> Floats:
        """(k, k): the highest."""
        return np.clip(self._ends[1], -1, 1)

    def range_around(self, value: float, a: int, b: int) -> tuple[float, float]:
        """The range of one pair's correlation, or a part of that range that holds ``value``."""
        low, high = self.reach(_MODERATE)[:, a, b]
        if low <= value <= high:
            return low, high
        pair = Omega([self._couplings[a], self._couplings[b]])
        return pair.lowest[0, 1], pair.highest[0, 1]

    def reach(self, limit: float) -> Floats:
        """(2, k, k): ω at minus and plus ``limit``, which errs by less than limit^256."""
        return (self._first * _powers(limit)) @ self._first.T

    @cached_property
    def _hermite(self) -> Floats:
        return np.array([coupling.hermite for coupling in self._couplings])

    @cached_property
    def _ends(self) -> Floats:
        transfers = [coupling.standardised for coupling in self._couplings]
        return np.array([product_means(transfers, sign) for sign in (-1, 1)])

    @cached_property
    def _left_out(self) -> Floats:
        """(2, k, k): what the series lacks at ±1."""
        signs = (-1.0) ** np.arange(1, TERMS + 1)
        return self._ends - [(self._hermite * s) @ self._hermite.T for s in (signs, 1)]

    def __call__(self, rho: Floats) -> Floats:
        """The process's correlations for the base correlations ``rho``."""
        if np.abs(rho).max(initial=0) <= _MODERATE:
            return _series(self._first, rho)[0]
        values = self.with_slope(rho)[0]
        for lag, a, b in self._beyond_series(rho):
            values[lag, a, b] = self._integral(a, b, rho[lag, a, b])
        return np.clip(values, self.lowest, self.highest)

    def with_slope(self, rho: Floats) -> tuple[Floats, Floats]:
        """ω and its derivative, quickly, for optimisers: exact up to ±0.99 and at ±1.

        In between, one high power stands in for the terms left out, and errs by up to 0.002.
        """
        if np.abs(rho).max(initial=0) <= _MODERATE:
            return _series(self._first, rho)
        values, slopes = _series(self._hermite, rho)
        near = np.abs(rho) > 0.99
        power = 4 * TERMS
        rest = (
            np.where(rho < 0, self._left_out[0], self._left_out[1])[near]
            * np.abs(rho[near]) ** power
        )
        values[near] += rest
        slopes[near] += power * rest / rho[near]
        return values, slopes

    def inverse(self, target: Floats) -> Floats:
        """The base correlations that give ``target``; ±1 where it is out of reach."""
        low, high = self.reach(_MODERATE)
        if ((low + _ACCURACY < target) & (target < high - _ACCURACY)).all():
            return self._newton(target, _MODERATE, True)
        above, below = target >= self.highest, target <= self.lowest
        inert = self.highest - self.lowest < 1e-12  # no base correlation makes a difference
        rho = self._newton(target, 1.0, ~(above | below | inert))
        rho = np.where(inert, 0.0, np.where(above, 1.0, np.where(below, -1.0, rho)))
        for lag, a, b in self._beyond_series(rho):
            rho[lag, a, b] = self._solve(a, b, target[lag, a, b], np.sign(rho[lag, a, b]))
        return rho

    def _newton(self, target: Floats, limit: float, wanted: np.ndarray | bool) -> Floats:
        """Newton's method for the ``wanted`` entries, kept inside a bracket within ±``limit``."""
        high = np.full(target.shape, limit)
        low, rho = -high, self._guess(target) * wanted
        for _ in range(100):
            values, slopes = self.with_slope(rho)
            error = (values - target) * wanted
            if not np.count_nonzero(moving := np.abs(error) >= 1e-13):
                break
            np.copyto(low, rho, where=error < 0)
            np.copyto(high, rho, where=error > 0)
            step = rho - error / np.maximum(slopes, 1e-300)
            np.copyto(step, (low + high) / 2, where=(step <= low) | (high <= step))
            np.copyto(rho, step, where=moving)
        return rho

    def _guess(self, target: Floats) -> Floats:
        """The root of the series' first two terms, or a value near it, within ±0.8."""
        first, second = (np.outer(terms, terms) for terms in self._first.T[:2])
        root = np.sqrt(np.maximum(first * first + 4 * second * target, 0))
        return np.maximum(np.minimum(2 * target / (np.abs(first) + root + 1e-300), 0.8), -0.8)

    def _beyond_series(self, rho: Floats) -> np.ndarray:
        size, unexplained = np.abs(rho), np.sqrt(np.abs(self._left_out[1].diagonal()))
        bound = size ** (TERMS + 1) * np.outer(unexplained, unexplained)
        return np.argwhere((size < 1) & (bound > _ACCURACY))

    def _integral(self, a: int, b: int, rho: float) -> float:
        """The second function is blurred, at a cost that grows with its pieces and their degree."""
        pair = self._couplings[a].standardised, self._couplings[b].standardised
        plain, intricate = sorted(pair, key=lambda transfer: transfer.coefficients.size)
        return intricate.joint_mean(plain, rho)

    def _solve(self, a: int, b: int, target: float, sign: float) -> float:
        """Invert near ±1, over the angle arccos |ρ|, in which ω has a finite slope."""
        from scipy.optimize import brentq

        @cache  # the root finder asks for both ends again
        def miss(angle: float) -> float:
            return self._integral(a, b, sign * np.cos(angle)) - target

        if sign * miss(0.3) >= 0:  # ω is flat from here to the end
            return sign * np.cos(0.3)
        if sign * miss(0) <= 0:  # the target is at the end, give or take rounding
            return sign
        return sign * np.cos(brentq(miss, 0, 0.3, xtol=1e-10))


def _series(hermite: Floats, rho: Floats) -> tuple[Floats, Floats]:
    values, slopes = np.empty(rho.shape), np.empty(rho.shape)
    kernels.mehler(hermite, np.array(rho, dtype=np.float64, order="C"), values, slopes)
    return values, slopes


@cache
def _powers(limit: float) -> Floats:
    return np.array([[[-limit]], [[limit]]]) ** np.arange(1, FIRST_TERMS + 1)


def without_ones(correlation: Floats) -> Floats:
    """A copy with zeros on the diagonal of lag 0, where ω has no say and 1 would be costly."""
    correlation = correlation.copy()
    correlation[0].flat[:: correlation.shape[1] + 1] = 0
    return correlation


def process_correlation(omega: Omega, base_correlation: Floats) -> Floats:
    """The process's correlations from the base's, both from lag 0."""
    values = omega(without_ones(base_correlation))
    np.fill_diagonal(values[0], 1)  # a value shares its draw, not only its base value, with itself
    return values
