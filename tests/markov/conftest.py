from math import factorial

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from vcapp import MAP


@pytest.fixture(scope="session")
def figures():
    """A MAP's figures from its matrices alone, once they are seen to be valid and irreducible."""

    def of(model):
        d0, d1 = np.array(model.d0), np.array(model.d1)
        n, rates = len(d0), -np.diag(d0)
        assert (d1 >= 0).all() and (d0 + np.diag(rates) >= 0).all()
        assert (np.abs((d0 + d1).sum(axis=1)) <= 1e-12 * rates).all()
        assert connected_components(d0 + d1 > 0, connection="strong")[0] == 1
        times = np.linalg.inv(-d0)
        steps = times @ d1
        start = np.linalg.solve((np.eye(n) - steps + 1).T, np.ones(n))
        m1, m2, m3 = (
            factorial(k) * start @ np.linalg.matrix_power(times, k).sum(axis=1) for k in (1, 2, 3)
        )
        left, right = start @ times @ steps, times.sum(axis=1)
        lag1, lag2 = ((row @ right - m1**2) / (m2 - m1**2) for row in (left, left @ steps))
        return {"mean": m1, "scv": m2 / m1**2 - 1, "third": m3, "lag1": lag1, "lag2": lag2}

    return of


@pytest.fixture(scope="session")
def dense():
    """A MAP in which every move is possible."""
    d1 = np.array([[6.0, 0.3, 0.1], [0.05, 0.4, 0.1], [0.2, 0.1, 1.5]])
    d0 = np.array([[0, 0.2, 0.5], [0.1, 0, 0.05], [0.3, 0.2, 0]])
    return MAP(d0 - np.diag((d0 + d1).sum(axis=1)), d1)


@pytest.fixture(scope="session")
def balance():
    """The stationary vector of a generator, by a singular value decomposition."""

    def of(generator):
        (vector,) = null_space(generator.T).T
        return vector / vector.sum()

    return of


@pytest.fixture(scope="session")
def bellcore(traces):
    return np.loadtxt(traces / "bellcore-gaps.txt.gz")
