"""The VAR(H) process that has given correlations at lags 0 to H.

Correlations belong to a process exactly when their block-Toeplitz matrix, the covariance of
(Z[t], ..., Z[t+H]), is positive semidefinite. Regressing its last block on the others is the
Yule-Walker system (Kriege and Buchholz 2016, equations 14 and 15), whose solution is then stable.
"""

import numpy as np

from vcapp._typing import Floats
from vcapp.varma.model import VARMA
from vcapp.varma.state_space import block_toeplitz


def yule_walker(correlation: Floats, is_valid: bool = False) -> VARMA:
    """The VAR(H) with this (H + 1, k, k) correlation, which must be positive definite.

    If it ``is_valid``, as the repair's check shows, the poles need not be computed.
    """
    from scipy.linalg import cho_factor, cho_solve

    k = correlation.shape[1]
    matrix = block_toeplitz(correlation)
    past, link = matrix[:-k, :-k], matrix[:-k, -k:]
    factor = cho_factor(past.T, lower=True, check_finite=False) if is_valid and past.size else None
    weights = cho_solve(factor, link, check_finite=False) if factor else np.linalg.solve(past, link)
    cov = correlation[0] - link.T @ weights
    ar, cov = weights.reshape(-1, k, k)[::-1].transpose(0, 2, 1), (cov + cov.T) / 2
    return VARMA._stable(ar, cov) if is_valid else VARMA(ar, None, cov)
