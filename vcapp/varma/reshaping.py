"""A family of bases around a given one, each of which is valid by construction.

Some variables of Z get moving averages at several time scales s,

    u[t] = (1 - 1/s) u[t-1] + Z[t-1] / s,

and each of those variables is replaced by itself plus a combination of the others and of all the
averages. That is a stable linear filter of Z, so the result is again a stationary Gaussian VARMA
process. The filter can add or remove correlation at each scale, and in either direction between two
variables. The other variables, and the correlations among them, stay as they are.

The *features* are Z[t] and the averages. For each changed variable, what the features add to it is
made uncorrelated with unit variance. The parameters θ are the loadings on those, so θ = 0 is the
given base, and |θ| is the deviation of what is added.
"""

from collections.abc import Sequence

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.model import VARMA
from vcapp.varma.state_space import StateSpace

_LEAST_VARIANCE = 1e-6  # of a combination of features that is worth a parameter


class Reshaping:
    """The bases that filter the variables ``changed`` of ``base``. ``lags`` start from 0."""

    def __init__(
        self, base: VARMA, changed: Sequence[int], scales: Sequence[float], lags: Ints
    ) -> None:
        self.base, self.changed = base, list(changed)
        #: For each average: its variable, and the weight of that variable's latest value.
        self.sources = np.tile(self.changed, len(scales))
        self.rates = np.repeat(1 / np.array(scales, dtype=np.float64), len(changed))
        self._features = _with_averages(base.state_space, self.sources, self.rates)
        self._covariance = self._features.covariance(lags)
        k, cov = base.dimension, self._covariance[0]
        self._identity = np.eye(k, len(cov)) / base.state_space.deviations[:, None]
        usable = [*self.changed, *range(k, len(cov))]
        added = [_whitened(cov, variable, usable) for variable in changed]
        self._directions = np.vstack(added)
        #: For each parameter: which of the changed variables it acts on.
        self.owners = np.repeat(np.arange(len(changed)), [len(rows) for rows in added])

    def weights(self, theta: Floats) -> Floats:
        """(k, features): each variable of the new base, with variance 1, from the features."""
        weights = self._identity.copy()
        for owner, variable in enumerate(self.changed):
            own = theta * (self.owners == owner)
            weights[variable] = (weights[variable] + own @ self._directions) / np.sqrt(
                1 + own @ own
            )
        return weights

    def correlation(self, theta: Floats) -> Floats:
        """(lags, k, k): the new base's correlations."""
        weights = self.weights(theta)
        return np.clip(weights @ self._covariance @ weights.T, -1, 1)

    def gradient(self, theta: Floats, slopes: Floats) -> Floats:
        """The gradient in θ of a function whose gradient in ``correlation`` is ``slopes``."""
        weights, cov = self.weights(theta), self._covariance
        by_weight = slopes @ weights @ cov.mT + slopes.mT @ weights @ cov
        rows = np.array(self.changed)[self.owners]
        by_weight = by_weight.sum(axis=0)[rows]
        squares = 1 + np.bincount(self.owners, theta**2)[self.owners]
        change = self._directions / np.sqrt(squares)[:, None]
        change -= weights[rows] * (theta / squares)[:, None]
        return (by_weight * change).sum(axis=1)

    def process(self, theta: Floats) -> VARMA:
        """The new base."""
        weights, features, k = self.weights(theta), self._features, self.base.dimension
        direct = weights[:, :k]  # turns the old innovations into the new
        gain: np.ndarray = np.linalg.solve(direct.T, features.gain[:, :k].T).T
        cov = direct @ self.base.cov @ direct.T
        return VARMA.from_state_space(
            StateSpace(features.transition, gain, weights @ features.output, cov)
        )


def _with_averages(process: StateSpace, sources: Ints, rates: Floats) -> StateSpace:
    """The features as a process. The averages have no innovations of their own."""
    (k, n), count = process.output.shape, len(rates)
    taken = rates[:, None] * np.eye(k)[sources]
    transition = np.block(
        [[process.transition, np.zeros((n, count))], [taken @ process.output, np.diag(1 - rates)]]
    )
    gain = np.pad(np.vstack([process.gain, taken]), [(0, 0), (0, count)])
    output = np.vstack([np.pad(process.output, [(0, 0), (0, count)]), np.eye(count, n + count, n)])
    return StateSpace(transition, gain, output, np.pad(process.cov, (0, count)))


def _whitened(cov: Floats, variable: int, usable: list[int]) -> Floats:
    """Combinations of the usable features: uncorrelated, also with ``variable``, of variance 1."""
    unit = np.eye(len(cov))
    others = [feature for feature in usable if feature != variable]
    rest = unit[others] - np.outer(cov[others, variable] / cov[variable, variable], unit[variable])
    rest /= np.sqrt(cov.diagonal()[others, None])
    variances, vectors = np.linalg.eigh(rest @ cov @ rest.T)
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), range(len(others))])
    kept = variances > _LEAST_VARIANCE
    return (vectors[:, kept] / np.sqrt(variances[kept])).T @ rest
