"""The likelihood of the evidence, step by step, by a Kalman filter that starts stationary.

It is exact for known and missing values. After a cell with pieces the state is no longer Gaussian,
and the filter goes on with the Gaussian that has its mean and covariance (assumed density
filtering).
"""

import numpy as np

from vcapp._typing import Floats
from vcapp.varma.conditioning import _filter_kernels
from vcapp.varma.conditioning.evidence import Evidence
from vcapp.varma.state_space import StateSpace


def log_likelihoods(process: StateSpace, evidence: Evidence) -> Floats:
    """(T,): the log likelihood of each step's observations, given all earlier ones."""
    process = process.well_conditioned
    scales = 1 / process.deviations
    sizes = np.sqrt(np.maximum(process.state_covariance.diagonal(), 0))
    sizes[sizes == 0] = 1
    both = np.append(1 / sizes, scales)[:, None]
    matrix = both * np.vstack([process.transition, process.output]) * sizes
    loading = both * np.vstack([process.gain, np.eye(len(scales))])
    rows, columns = np.nonzero(matrix)
    out = np.zeros(evidence.exact.shape)
    _filter_kernels.run(
        np.searchsorted(rows, np.arange(len(matrix) + 1)),
        np.ascontiguousarray(columns),
        matrix[rows, columns],
        loading @ process.cov @ loading.T,
        np.ascontiguousarray(process.state_covariance / np.outer(sizes, sizes)),
        np.ascontiguousarray(evidence.exact),
        evidence.starts,
        np.ascontiguousarray(evidence.pieces),
        out,
    )
    return np.asarray((out + evidence.log_slopes).sum(axis=1))
