"""A base of a given order (p, q), in the form that least squares tunes.

The parameters are the coefficients and a triangular root of the innovations' covariance. An
unstable choice has no covariance, so the optimiser never steps onto one. Derivatives are exact to
rounding: each is the imaginary part after a tiny imaginary step (Squire and Trapp 1998).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.model import VARMA

_STEP = 1e-30
_BATCH = 1 << 18  # entries of transition matrices that are worked on at once


@dataclass(frozen=True, eq=False)
class Polynomials:
    """A VARMA(p, q) of k variables whose poles may be as large as ``limit``."""

    order: tuple[int, int]
    variables: int
    limit: float
    parameters: Floats

    @classmethod
    def near(cls, base: VARMA, order: tuple[int, int], limit: float) -> "Polynomials":
        """``base``, which must have no higher order, with zeros for the further coefficients."""
        k = base.dimension
        ar, ma = (np.zeros((count, k, k)) for count in order)
        ar[: len(base.ar)], ma[: len(base.ma)] = base.ar, base.ma
        root = np.linalg.cholesky(base.cov + 1e-10 * np.eye(k))[np.tril_indices(k)]
        limit = max(limit, (1 + base.spectral_radius) / 2)
        return cls(order, k, limit, np.r_[ar.ravel(), ma.ravel(), root])

    def at(self, parameters: Floats) -> "Polynomials":
        """The same order with other parameters."""
        return Polynomials(self.order, self.variables, self.limit, parameters)

    def work(self, lags: Ints) -> float:
        """About how many multiplications a step of least squares takes."""
        n, k, count = max(self.order) * self.variables, self.variables, len(self.parameters)
        each_lag = 1e5 + count * k * (20 * n * n + k * count)  # the first term is Python's
        return float(300 * count * n**3 + len(lags) * each_lag)

    def covariance(self, lags: Ints) -> Floats:
        """(lags, k, k), for lags that start with 0; NaN if a pole is beyond the limit."""
        if self._schur[1] > self.limit:
            return np.full((len(lags), self.variables, self.variables), np.nan)
        return self._covariances(self.parameters[None], lags)[0]

    def jacobian(self, lags: Ints) -> Floats:
        """(parameters, lags, k, k): the derivatives of ``covariance``."""
        stepped = self.parameters + 1j * _STEP * np.eye(len(self.parameters))
        size = max(1, _BATCH // len(self._schur[0]) ** 2)
        parts = np.split(stepped, range(size, len(stepped), size))
        return np.concatenate([self._covariances(part, lags).imag for part in parts]) / _STEP

    def base(self) -> VARMA:
        """The process, scaled to unit variances."""
        ar, ma, root = (part[0] for part in self._unpack(self.parameters[None]))
        scales = np.sqrt(self.covariance(np.zeros(1, dtype=np.int64))[0].diagonal())
        ratios, root = scales / scales[:, None], root / scales[:, None]
        return VARMA(ar * ratios, ma * ratios, root @ root.T)

    def _unpack(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (p, q), k = self.order, self.variables
        matrices = batch[:, : (p + q) * k * k].reshape(len(batch), p + q, k, k)
        root = np.zeros((len(batch), k, k), dtype=batch.dtype)
        rows, columns = np.tril_indices(k)
        root[:, rows, columns] = batch[:, (p + q) * k * k :]
        return matrices[:, :p], matrices[:, p:], root

    def _systems(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The transition, the gain of standard noise, and the root, for each parameter vector."""
        (p, q), k = self.order, self.variables
        ar, ma, root = self._unpack(batch)
        n = max(p, q, 1) * k
        transition = np.tile(np.eye(n, k=k, dtype=batch.dtype), (len(batch), 1, 1))
        transition[:, : p * k, :k] = ar.reshape(len(batch), p * k, k)
        gain = np.zeros((len(batch), n, k), dtype=batch.dtype)
        gain[:, : p * k] = transition[:, : p * k, :k]
        gain[:, : q * k] += ma.reshape(len(batch), q * k, k)
        return transition, gain @ root, root

    @cached_property
    def _schur(self) -> tuple[Floats, float]:
        """The basis in which powers of the transition keep their digits, and the largest pole."""
        from scipy.linalg import schur

        triangle, basis = schur(self._systems(self.parameters[None])[0][0])
        return basis, float(np.abs(np.linalg.eigvals(triangle)).max())

    def _covariances(self, batch: np.ndarray, lags: Ints) -> np.ndarray:
        transition, gain, root = self._systems(batch)
        basis, radius = self._schur
        transition, gain = basis.T @ transition @ basis, basis.T @ gain
        output = basis[: self.variables]

        # Each doubling sums twice as many terms of the state's covariance (Smith 1968).
        state, powers = gain @ gain.swapaxes(1, 2), [transition]
        terms = len(basis) + 30 / (1 - radius)
        while 2 ** (len(powers) - 1) < max(terms, lags[-1]):
            state = state + powers[-1] @ state @ powers[-1].swapaxes(1, 2)
            powers.append(powers[-1] @ powers[-1])

        seen = state @ output.T
        result = [output @ seen + root @ root.swapaxes(1, 2)]
        carried = transition @ seen + gain @ root.swapaxes(1, 2)
        for step in np.diff(lags[1:], prepend=1).tolist():
            for bit in range(step.bit_length()):
                if step >> bit & 1:
                    carried = powers[bit] @ carried
            result.append(carried.swapaxes(1, 2) @ output.T)
        return np.stack(result, axis=1)
