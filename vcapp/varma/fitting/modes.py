"""A base as a sum of decaying modes: a form that is stable and valid whatever its parameters.

    x_i[t+1] = λ_i x_i[t] + b_i · w[t],    Z[t] = Σ_i c_i x_i[t] + D w[t],    w[t] ~ N(0, I)

A mode is real, or one of a conjugate pair. With P_ij = b_i · b_j / (1 - λ_i λ_j),

    Cov(Z[t], Z[t+h]) = Σ_ij P_ij λ_i^h c_j c_i' + Σ_i λ_i^(h-1) D b_i c_i',

where D D' replaces the second sum at lag 0. A far lag costs no more than a near one, and poles near
1 lose no digits. With p k modes, the process is a VARMA(p, p).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.model import VARMA
from vcapp.varma.state_space import StateSpace


@dataclass(frozen=True, eq=False)
class Modes:
    """m modes of k variables. Of a conjugate pair only one is stored."""

    #: The largest modulus that a pole may have.
    limit: float
    paired: np.ndarray  #: (m,)
    #: (m,) each: a pole is ``limit`` tanh(decay) exp(i angle).
    decays: Floats
    angles: Floats
    inputs: np.ndarray  #: (m, k), b over sqrt(1 - |λ|²), so that a mode's variance is near 1
    loadings: np.ndarray  #: (m, k), c
    direct: Floats  #: (k, k), D, lower triangular

    @classmethod
    def white(cls, cov: Floats, limit: float) -> "Modes":
        """No modes: independent events."""
        none = np.empty((0, len(cov)), dtype=complex)
        direct = np.linalg.cholesky(cov + 1e-8 * np.eye(len(cov))).astype(np.float64)
        return cls(limit, np.empty(0, dtype=bool), np.empty(0), np.empty(0), none, none, direct)

    def plus(self, pole: complex, inputs: np.ndarray, loadings: np.ndarray) -> "Modes":
        """With one more mode, and with its conjugate if the pole is complex."""
        paired = pole.imag != 0
        radius = (abs(pole) if paired else pole.real) / self.limit
        # Where tanh is flat, a pole could never move again.
        reach = 1 - (1 - self.limit) / 2
        return replace(
            self,
            paired=np.append(self.paired, paired),
            decays=np.append(self.decays, np.arctanh(np.clip(radius, -reach, reach))),
            angles=np.append(self.angles, np.angle(pole) * paired),
            inputs=np.vstack([self.inputs, inputs if paired else inputs.real]),
            loadings=np.vstack([self.loadings, loadings if paired else loadings.real]),
        )

    @property
    def states(self) -> int:
        """The size of the state."""
        return len(self.paired) + int(self.paired.sum())

    @property
    def parameters(self) -> Floats:
        """All that can be tuned, as one vector."""
        vectors = np.hstack([self.inputs, self.loadings])
        own = np.column_stack([self.decays, vectors.real])
        pairs = np.column_stack([self.angles, vectors.imag])[self.paired]
        return np.r_[own.ravel(), pairs.ravel(), self.direct[np.tril_indices(len(self.direct))]]

    def at(self, parameters: Floats) -> "Modes":
        """The same kinds of mode with other parameters."""
        k, m = len(self.direct), len(self.paired)
        rows, triangle = np.split(parameters, [self.states * (2 * k + 1)])
        rows = rows.reshape(-1, 2 * k + 1)
        joined = rows[:m].astype(complex)
        joined[self.paired] += 1j * rows[m:]
        direct = np.zeros((k, k))
        direct[np.tril_indices(k)] = triangle
        first, inputs, loadings = joined[:, 0], joined[:, 1 : k + 1], joined[:, k + 1 :]
        return Modes(self.limit, self.paired, first.real, first.imag, inputs, loadings, direct)

    def work(self, lags: Ints) -> float:
        """About how many multiplications a step of least squares takes."""
        return float(len(lags) * self.direct.size * len(self.parameters) ** 2)

    @cached_property
    def _all(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """λ, b and c, with the conjugates at the end."""
        radii = self.limit * np.tanh(self.decays)
        stored = radii * np.exp(1j * self.angles), np.sqrt(1 - radii**2)[:, None] * self.inputs
        poles, b, c = (np.concatenate([x, x[self.paired].conj()]) for x in (*stored, self.loadings))
        return poles, b, c

    def covariance(self, lags: Ints) -> Floats:
        """(lags, k, k), for lags that start with 0."""
        poles, b, c = self._all
        seen = (b @ b.T / (1 - np.outer(poles, poles))) @ c
        carried = poles[:, None] * seen + b @ self.direct.T
        later = (carried.T * poles ** (lags[1:, None, None] - 1)) @ c
        return np.concatenate([[c.T @ seen + self.direct @ self.direct.T], later]).real

    def jacobian(self, lags: Ints) -> Floats:
        """(parameters, lags, k, k): the derivatives of ``covariance``."""
        k, m = len(self.direct), len(self.paired)
        by_pole, by_input, by_loading, by_direct = self._derivatives(lags)
        # A conjugate's derivatives are the conjugates, so a pair has twice the real part.
        poles, b, _ = (x[:m] for x in self._all)
        radii = self.limit * np.tanh(self.decays)
        pace, rest = self.limit - radii**2 / self.limit, 1 - radii**2
        by_decay = np.einsum("m,mhae->mhae", pace * np.exp(1j * self.angles), by_pole)
        by_decay -= np.einsum("mf,mfhae->mhae", (pace * radii / rest)[:, None] * b, by_input)
        by_input *= np.sqrt(rest)[:, None, None, None, None]
        own = np.concatenate([by_decay[:, None], by_input, by_loading], axis=1)
        pairs = -2 * own[self.paired].imag
        pairs[:, 0] = -2 * (poles[:, None, None, None] * by_pole)[self.paired].imag
        own = own.real * (1.0 + self.paired)[:, None, None, None, None]
        shape = (-1, len(lags), k, k)
        return np.concatenate([own.reshape(shape), pairs.reshape(shape), by_direct])

    def _derivatives(self, lags: Ints) -> tuple[np.ndarray, ...]:
        """By λ, b and c of the stored modes, each as if its conjugate stood still, and by D."""
        (poles, b, c), direct = self._all, self.direct
        k, m, eye = len(direct), len(self.paired), np.eye(len(direct))
        kernel = 1 / (1 - np.outer(poles, poles))
        state = b @ b.T * kernel
        state_slope = (state * kernel * poles)[:m]
        seen, driven = state @ c, b @ direct.T
        now, before, earlier = (
            (poles[:, None] ** np.maximum(lags - back, 0) * (lags >= back))[..., None]
            for back in range(3)
        )
        ahead, impulse = now * c[:, None], before * c[:, None]  # (mode, lag, target)

        def outer(source: np.ndarray, target: np.ndarray) -> np.ndarray:
            return source[..., :, None] * target[..., None, :]

        def summed(weights: np.ndarray) -> np.ndarray:
            return np.tensordot(weights, ahead, 1)

        lag = lags[:, None]
        faded = lag * before * seen[:, None] + (lag - 1) * earlier * driven[:, None]
        by_pole = outer((state_slope @ c)[:, None], ahead[:m]) + outer(faded[:m], c[:m, None])
        by_pole += outer(c[:m, None], summed(state_slope))

        mixed = kernel[:m, None] * b.T  # (mode, input, other mode)
        by_input = outer((mixed @ c)[:, :, None], ahead[:m, None])
        by_input += outer(c[:m, None, None], summed(mixed))
        by_input += outer(direct.T[:, None], impulse[:m, None])

        carried = now * seen[:, None] + before * driven[:, None]
        by_loading = outer(eye[:, None], summed(state[:m])[:, None])
        by_loading += outer(carried[:m, None], eye[:, None])

        rows, columns = np.tril_indices(k)
        by_direct = outer(eye[rows, None], np.tensordot(b.T, impulse, 1).real[columns])
        first = outer(eye[rows], direct.T[columns])
        by_direct[:, 0] = first + first.transpose(0, 2, 1)
        return by_pole, by_input, by_loading, by_direct

    def base(self) -> VARMA:
        """The process, scaled to unit variances. A pair becomes its real and imaginary part."""
        m, pairs = len(self.paired), np.flatnonzero(self.paired)
        poles, b, c = (x[:m] for x in self._all)
        second = m + np.arange(len(pairs))
        transition = np.diag(np.r_[poles.real, poles.real[pairs]])
        transition[pairs, second], transition[second, pairs] = -poles.imag[pairs], poles.imag[pairs]
        output = np.vstack([c.real * (1.0 + self.paired)[:, None], -2 * c.imag[pairs]]).T
        deviations = np.sqrt(self.covariance(np.zeros(1, dtype=np.int64))[0].diagonal())[:, None]
        direct = self.direct / deviations
        # The innovations D w must determine w.
        diagonal = direct.diagonal()
        np.fill_diagonal(direct, np.copysign(np.maximum(np.abs(diagonal), 1e-5), diagonal))
        gain = np.linalg.solve(direct.T, np.vstack([b.real, b.imag[pairs]]).T).T
        process = StateSpace(transition, gain, output / deviations, direct @ direct.T)
        return VARMA.from_state_space(process)
