"""The VAR(H) process that has given correlations at lags 0 to H.

Correlations belong to a process exactly when their block-Toeplitz matrix, the covariance of
(Z[t], ..., Z[t+H]), is positive semidefinite. Regressing its last block on the others is the
Yule-Walker system (Kriege and Buchholz 2016, equations 14 and 15), whose solution is then stable.
"""

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.model import VARMA


def toeplitz_index(lags: int, k: int) -> Ints:
    """For each entry of the block-Toeplitz matrix, its place in a flat (lags, k, k) array."""
    places = np.arange(lags * k * k).reshape(lags, k, k)
    by_distance = np.concatenate([places[:0:-1].transpose(0, 2, 1), places])
    distance = np.arange(lags) - np.arange(lags)[:, None]
    return by_distance[distance + lags - 1].transpose(0, 2, 1, 3).reshape(lags * k, lags * k)


def block_toeplitz(correlation: Floats) -> Floats:
    """The covariance of H + 1 successive events, from a (H + 1, k, k) correlation."""
    return correlation.ravel()[toeplitz_index(*correlation.shape[:2])]


def yule_walker(correlation: Floats) -> VARMA:
    """The VAR(H) with this (H + 1, k, k) correlation, which must be positive definite."""
    k = correlation.shape[1]
    matrix = block_toeplitz(correlation)
    past, link = matrix[:-k, :-k], matrix[:-k, -k:]
    weights = np.linalg.solve(past, link)
    cov = correlation[0] - link.T @ weights
    return VARMA(weights.reshape(-1, k, k)[::-1].transpose(0, 2, 1), None, (cov + cov.T) / 2)
