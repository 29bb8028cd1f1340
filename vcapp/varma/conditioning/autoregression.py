"""A standardised base as an autoregression, whose precision matrix is banded.

A VAR(p) is one already. A base with a moving-average part is replaced by the VAR(m) that has its
correlations up to lag m, with m so large that more lags would hardly improve a prediction.
"""

from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats
from vcapp.varma.state_space import StateSpace, block_toeplitz

_MOST_STATES = 512  # m k, for a base with a moving-average part
_NEGLIGIBLE = 1e-7  # nats a step
_NUGGET = 1e-9  # the variance that is added to the values of a singular base


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A VAR(m) of k variables with unit variances."""

    #: ((m + 1) k, (m + 1) k), lower triangular: makes m + 1 successive steps independent and
    #: standard normal. Its last k rows serve every later step too.
    whitening: Floats
    variables: int

    @classmethod
    def of(cls, process: StateSpace) -> "Autoregression":
        """The autoregression of ``process``, divided by its deviations."""
        from scipy.linalg import solve_triangular

        k, n = process.output.shape
        order = n // k if process.is_history else max(_MOST_STATES, n) // k
        matrix = block_toeplitz(process.correlation(np.arange(order + 1)))
        root = _root(matrix)
        if not process.is_history:
            entropies = np.log(root.diagonal()).reshape(-1, k).sum(axis=1)
            size = k * (1 + int(np.argmax(entropies - entropies[-1] < _NEGLIGIBLE)))
            root = root[:size, :size]
        return cls(np.ascontiguousarray(solve_triangular(root, np.eye(len(root)), lower=True)), k)

    @property
    def order(self) -> int:
        """m."""
        return len(self.whitening) // self.variables - 1

    @property
    def hidden_deviations(self) -> Floats:
        """(k,): the deviation of one value, given all the others before and after it."""
        k = self.variables
        return np.asarray((self.whitening[-k:] ** 2).reshape(-1, k).sum(axis=0) ** -0.5)

    def continued(self, past: Floats, steps: int, rng: np.random.Generator) -> Floats:
        """(paths, steps, k): what follows ``past``, which is (paths, any steps, k)."""
        paths, known, k = past.shape
        values = np.empty(((known + steps) * k, paths))
        values[: known * k] = past.reshape(paths, -1).T
        rng.standard_normal(out=values[known * k :])
        weights = np.empty((k, 0))
        for now in range(known * k, len(values), k):
            used = min(now, self.order * k)
            if weights.shape[1] != used + k:
                rows = self.whitening[used : used + k, : used + k]
                weights = np.linalg.solve(rows[:, used:], np.hstack([-rows[:, :used], np.eye(k)]))
            values[now : now + k] = weights @ values[now - used : now + k]
        return values[known * k :].T.reshape(paths, steps, k)


def _root(matrix: Floats) -> Floats:
    """The Cholesky factor, with the least nugget that leaves no value certain."""
    nugget = 0.0
    while True:
        try:
            root = np.linalg.cholesky(matrix + nugget * np.eye(len(matrix)))
            if root.diagonal().min() ** 2 >= _NUGGET / 2:
                return np.asarray(root, np.float64)
        except np.linalg.LinAlgError:
            pass
        nugget = max(10 * nugget, _NUGGET)
