"""ω, the map from a base correlation to the process's correlation, and its inverse.

With g and h the standardised conditional means of two variables, ω(ρ) = E[g(X) h(Y)] for standard
normal X and Y with correlation ρ (Kriege and Buchholz 2016, equation 13, for the series coupling).
By Mehler's formula that is the power series Σ g_n h_n ρⁿ in their Hermite coefficients, so one
vector for each variable serves every pair and lag.

The series converges slowly near ±1 when g and h jump. What it leaves out is at most |ρ|^(N+1) times
the root of the two variances that N terms leave unexplained. Where that bound passes 1e-9, the
expectation is integrated directly.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from vcapp._typing import Floats
from vcapp.process.couplings import _omega_kernels as kernels
from vcapp.process.couplings.kinds import TERMS, Coupling
from vcapp.process.couplings.transfer import product_means

_ACCURACY = 1e-9


class Omega:
    """ω for every pair of k variables. It works on (lags, k, k) arrays, entry by entry."""

    def __init__(self, couplings: Sequence[Coupling]) -> None:
        self._transfers = [coupling.standardised for coupling in couplings]
        self._hermite = np.array([coupling.hermite for coupling in couplings])
        ends = np.array([product_means(self._transfers, sign) for sign in (-1, 1)])
        #: (k, k) each: the range of correlation that each pair can have.
        self.lowest, self.highest = np.clip(ends, -1, 1)
        signs = (-1.0) ** np.arange(1, TERMS + 1)
        self._left_out = ends - [(self._hermite * s) @ self._hermite.T for s in (signs, 1)]
        unexplained = np.sqrt(np.abs(self._left_out[1].diagonal()))
        self._tail_bound = np.outer(unexplained, unexplained)

    def __call__(self, rho: Floats) -> Floats:
        """The process's correlations for the base correlations ``rho``."""
        values = self.with_slope(rho)[0]
        for lag, a, b in self._beyond_series(rho):
            values[lag, a, b] = self._integral(a, b, rho[lag, a, b])
        return np.clip(values, self.lowest, self.highest)

    def with_slope(self, rho: Floats) -> tuple[Floats, Floats]:
        """ω and its derivative, quickly, for optimisers: exact up to ±0.99 and at ±1.

        In between, one high power stands in for the terms left out, and errs by up to 0.002.
        """
        values, slopes = np.empty(rho.shape), np.empty(rho.shape)
        kernels.mehler(self._hermite, np.array(rho, dtype=np.float64, order="C"), values, slopes)
        near = np.abs(rho) > 0.99
        power = 4 * TERMS
        rest = np.where(rho < 0, *self._left_out)[near] * np.abs(rho[near]) ** power
        values[near] += rest
        slopes[near] += power * rest / rho[near]
        return values, slopes

    def inverse(self, target: Floats) -> Floats:
        """The base correlations that give ``target``; ±1 where it is out of reach."""
        above, below = target >= self.highest, target <= self.lowest
        inert = self.highest - self.lowest < 1e-12  # no base correlation makes a difference
        settled = above | below | inert
        low, high, rho = -np.ones(target.shape), np.ones(target.shape), np.zeros(target.shape)
        for _ in range(100):  # Newton's method, kept inside a bracket
            values, slopes = self.with_slope(rho)
            error = np.where(settled, 0, values - target)
            if np.abs(error).max() < 1e-13:
                break
            low, high = np.where(error < 0, rho, low), np.where(error > 0, rho, high)
            step = rho - error / np.maximum(slopes, 1e-300)
            inside = (np.abs(error) < 1e-13) | ((low < step) & (step < high))
            rho = np.where(inside, np.clip(step, low, high), (low + high) / 2)
        rho = np.where(inert, 0.0, np.where(above, 1.0, np.where(below, -1.0, rho)))
        for lag, a, b in self._beyond_series(rho):
            rho[lag, a, b] = self._solve(a, b, target[lag, a, b], np.sign(rho[lag, a, b]))
        return rho

    def _beyond_series(self, rho: Floats) -> np.ndarray:
        size = np.abs(rho)
        return np.argwhere((size < 1) & (size ** (TERMS + 1) * self._tail_bound > _ACCURACY))

    def _integral(self, a: int, b: int, rho: float) -> float:
        """The second function is blurred, at a cost that grows with its pieces and their degree."""
        pair = self._transfers[a], self._transfers[b]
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


def process_correlation(omega: Omega, base_correlation: Floats) -> Floats:
    """The process's correlations from the base's, both from lag 0."""
    values = omega(base_correlation)
    np.fill_diagonal(values[0], 1)  # a value shares its draw, not only its base value, with itself
    return values
