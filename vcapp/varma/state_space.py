"""A Gaussian process as a VAR(1) state that is seen through a matrix.

    x[t+1] = A x[t] + B e[t],    Z[t] = C x[t] + e[t],    e[t] ~ N(0, Σ)

The state's stationary covariance solves the Lyapunov equation P = A P A' + B Σ B', which stands in
for the Kronecker system of Kriege and Buchholz (2016, equation 9). Then

    Cov(Z[t], Z[t]) = C P C' + Σ,    Cov(Z[t+h], Z[t]) = C A^(h-1) (A P C' + B Σ).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.spectral import autocovariances, first_covariances

#: An autoregression with more numbers in its state goes by its spectrum, if it can.
LONG_STATE = 256
#: Beyond this, one whose spectrum is too large goes by its impulse response, if it can.
_VERY_LONG_STATE = 1024


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A process of k variables with a state of n numbers."""

    transition: Floats  #: (n, n), A
    gain: Floats  #: (n, k), B
    output: Floats  #: (k, n), C
    cov: Floats  #: (k, k), Σ
    #: The state is the latest values of Z, oldest first, which simulation need not compute twice.
    is_history: bool = False

    @classmethod
    def from_polynomials(cls, ar: Floats, ma: Floats, cov: Floats) -> "StateSpace":
        """The VAR(1) embedding of a VARMA(p, q), with max(p, q) k states."""
        k = len(cov)
        n = max(len(ar), len(ma)) * k
        transition, gain = np.eye(n, k=k), np.zeros((n, k))
        if len(ma) == 0:
            output = ar[::-1].transpose(1, 0, 2).reshape(k, n)
            if n:
                transition[-k:], gain[-k:] = output, np.eye(k)
            return cls(transition, gain, output, cov, is_history=True)
        # Block i of the state is what the past contributes to Z[t+i].
        transition[: len(ar) * k, :k] = gain[: len(ar) * k] = ar.reshape(-1, k)
        gain[: len(ma) * k] += ma.reshape(-1, k)
        return cls(transition, gain, np.eye(k, n), cov)

    def polynomials(self) -> tuple[Floats, Floats]:
        """The ``ar`` and ``ma`` of the same process, of the lowest order that the state allows.

        With p the observability index, C A^p = Σ ar[i] C A^(p-1-i), so that the autoregression
        removes the state. What it leaves of the impulse response is ``ma``.
        """
        k, p = len(self.cov), self._observability_index()
        if p == 0:
            return np.empty((0, k, k)), np.empty((0, k, k))
        rows = [self.output]
        for _ in range(p):
            rows.append(rows[-1] @ self.transition)
        seen = np.vstack(rows[-2::-1])
        sizes = np.maximum(np.linalg.norm(seen, axis=0), 1e-300)
        weights = np.linalg.lstsq((seen / sizes).T, (rows[-1] / sizes).T, rcond=1e-15)[0]
        ar = weights.reshape(p, k, k).transpose(0, 2, 1)
        impulse = np.array([np.eye(k), *(row @ self.gain for row in rows[:-1])])
        ma = impulse[1:] - [(ar[: j + 1] @ impulse[j::-1]).sum(axis=0) for j in range(p)]
        return _trimmed(ar), _trimmed(ma)

    def _observability_index(self) -> int:
        """How many successive values of Z it takes to show all of the state that ever shows."""
        n = len(self.transition)
        basis, block, index = np.empty((0, n)), self.output, 0
        while len(basis) < n:
            block = block / np.maximum(np.linalg.norm(block, axis=1, keepdims=True), 1e-300)
            for _ in range(2):  # once leaves rounding errors along the basis
                block = block - block @ basis.T @ basis
            _, sizes, directions = np.linalg.svd(block, full_matrices=False)
            new = directions[sizes > 1e-12]
            if not len(new):
                break
            basis, block, index = np.vstack([basis, new]), new @ self.transition, index + 1
        return index

    @cached_property
    def poles(self) -> np.ndarray:
        """The eigenvalues of the transition matrix."""
        return np.linalg.eigvals(self.transition)

    @cached_property
    def all_covariances(self) -> Floats | None:
        """Those at every lag that has any, if this is a long autoregression and surely stable."""
        if not self.is_history or len(self.transition) <= LONG_STATE:
            return None
        return autocovariances(self._ar, self.cov)

    @cached_property
    def without_poles(self) -> tuple[Floats, int] | None:
        """The first covariances and the lag that is forgotten, if neither needs the poles.

        The process is then surely stable.
        """
        if (known := self.all_covariances) is not None:
            return known, 2 * len(known)
        if not self.is_history or len(self.transition) <= _VERY_LONG_STATE:
            return None
        return first_covariances(self._ar, self.cov)

    @property
    def _ar(self) -> Floats:
        k = len(self.cov)
        return self.output.reshape(k, -1, k).transpose(1, 0, 2)[::-1]

    @cached_property
    def _triangular(self) -> "tuple[Floats, StateSpace] | None":
        """An orthogonal basis and the process in it, if that spares the transition's powers.

        With several poles near 1, powers of a companion matrix cancel to nothing but rounding
        error, and those of its Schur form do not.
        """
        from scipy.linalg import schur

        if self.without_poles:
            return None
        if not np.tril(self.transition, -2).any() or np.sum(np.abs(1 - self.poles) < 0.05) < 2:
            return None
        triangle, basis = schur(self.transition)
        return basis, StateSpace(triangle, basis.T @ self.gain, self.output @ basis, self.cov)

    @cached_property
    def state_covariance(self) -> Floats:
        """(n, n): the stationary covariance P of the state. It may be singular."""
        from scipy.linalg import solve_discrete_lyapunov

        if known := self.without_poles:
            return block_toeplitz(known[0][: len(self.transition) // len(self.cov)])
        if self._triangular:
            basis, process = self._triangular
            return basis @ process.state_covariance @ basis.T
        noise = self.gain @ self.cov @ self.gain.T
        if not noise.size:
            return noise
        solution = solve_discrete_lyapunov(self.transition, noise, method="bilinear")
        return (solution + solution.T) / 2

    @cached_property
    def well_conditioned(self) -> "StateSpace":
        """The form to simulate: the Schur form, if this one would blow up the start's rounding.

        That happens with several poles near 1. The Schur form is dense, and so slower to run.
        """
        if not self._triangular:
            return self
        cov = self.state_covariance
        sizes = np.sqrt(np.maximum(cov.diagonal(), 1e-300))
        sound = np.linalg.eigvalsh(cov / np.outer(sizes, sizes))[0] > 1e-10
        return self if sound else self._triangular[1]

    def covariance(self, lags: Ints) -> Floats:
        """(lags, k, k): ``[i, a, b]`` is Cov(a at t, b at t + lags[i]), for increasing lags."""
        if (known := self.all_covariances) is not None:
            near = np.minimum(lags, len(known) - 1)
            return np.where((near == lags)[:, None, None], known[near], 0.0)
        if self._triangular:
            return self._triangular[1].covariance(lags)
        seen = self.state_covariance @ self.output.T
        carried, reached = self.transition @ seen + self.gain @ self.cov, 1
        result = np.empty((len(lags), *self.cov.shape))
        for row, lag in enumerate(lags):
            if lag == 0:
                variance = self.output @ seen + self.cov
                result[row] = (variance + variance.T) / 2
                continue
            if lag > reached:
                carried = np.linalg.matrix_power(self.transition, lag - reached) @ carried
            result[row], reached = (self.output @ carried).T, lag
        return result

    @cached_property
    def deviations(self) -> Floats:
        """(k,): each variable's standard deviation."""
        return np.sqrt(self.covariance(np.zeros(1, dtype=np.int64))[0].diagonal())

    def correlation(self, lags: Ints) -> Floats:
        """``covariance`` on the scale of unit variances."""
        scales = np.outer(self.deviations, self.deviations)
        return np.clip(self.covariance(lags) / scales, -1, 1)


def _trimmed(matrices: Floats) -> Floats:
    """Without the last matrices, where they are zero but for rounding."""
    used = np.flatnonzero(np.abs(matrices).max(axis=(1, 2)) > 1e-14)
    return np.ascontiguousarray(matrices[: used.max(initial=-1) + 1])


def square_root(cov: Floats) -> Floats:
    """A matrix S with S S' = ``cov``, which may be singular or have very unequal scales."""
    scales = np.sqrt(np.maximum(cov.diagonal(), 0))
    divisors = np.where(scales > 0, scales, 1)
    values, vectors = np.linalg.eigh(cov / np.outer(divisors, divisors))
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    return scales[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def toeplitz_index(lags: int, k: int) -> Ints:
    """For each entry of the block-Toeplitz matrix, its place in a flat (lags, k, k) array."""
    return block_toeplitz(np.arange(lags * k * k).reshape(lags, k, k))


def block_toeplitz(correlation: np.ndarray) -> np.ndarray:
    """The covariance of H + 1 successive events, from a (H + 1, k, k) correlation."""
    lags, k, _ = correlation.shape
    # Each row of blocks is a window on one long row, which holds the lags -H to H.
    row = np.empty((k, 2 * lags - 1, k), correlation.dtype)
    row[:, : lags - 1], row[:, lags - 1 :] = (
        correlation[:0:-1].transpose(2, 0, 1),
        correlation.swapaxes(0, 1),
    )
    variable, lag, entry = row.strides
    windows = np.ndarray(
        (lags, k, lags * k), row.dtype, row, (lags - 1) * lag, (-lag, variable, entry)
    )
    return windows.copy().reshape(lags * k, lags * k)
