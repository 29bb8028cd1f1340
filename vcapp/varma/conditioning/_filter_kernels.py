"""The Kalman filter, one cell at a time."""

import math

import numpy as np

from vcapp._compiled.jit import bare, kernel
from vcapp._typing import Floats, Ints
from vcapp.varma.conditioning._piece_kernels import tilted

_LEAST_VARIANCE = 1e-12  # of a value that the others decide
_STEADY = 1e-14


@bare
def _product(starts: Ints, columns: Ints, entries: Floats, x: Floats, out: Floats) -> None:
    """Add a sparse matrix times ``x`` to ``out``."""
    for row in range(len(out)):
        for at in range(starts[row], starts[row + 1]):
            entry, column = entries[at], columns[at]
            for i in range(out.shape[1]):
                out[row, i] += entry * x[column, i]


@kernel
def run(
    starts: Ints,
    columns: Ints,
    entries: Floats,
    noise: Floats,
    cov: Floats,
    exact: Floats,
    spans: Ints,
    pieces: Floats,
    out: Floats,
) -> None:
    """Fill ``out`` with each cell's log likelihood, given those before it.

    The sparse matrix maps a state to (next state, values), and ``noise`` is the covariance that is
    added. ``cov`` is the first state's. It is left alone while complete steps no longer change it.
    """
    n, size, k = len(cov), len(noise), exact.shape[1]
    state, mean = np.zeros((n, 1)), np.zeros((size, 1))
    half, turned, joint = np.empty((size, n)), np.empty((n, size)), np.empty((size, size))
    links, steady = np.empty((k, size)), False
    for t in range(len(exact)):
        complete = True
        for j in range(k):
            complete &= not np.isnan(exact[t, j])
        steady &= complete
        mean[:] = 0
        _product(starts, columns, entries, state, mean)
        if not steady:
            half[:] = 0
            _product(starts, columns, entries, cov, half)
            for a in range(size):
                for b in range(n):
                    turned[b, a] = half[a, b]
                for b in range(size):
                    joint[a, b] = noise[a, b]
            _product(starts, columns, entries, turned, joint)
        for j in range(k):
            first, end = spans[t * k + j], spans[t * k + j + 1]
            if np.isnan(exact[t, j]) and first == end:
                continue
            if not steady:
                for a in range(size):
                    links[j, a] = joint[n + j, a]
            prior, variance = mean[n + j, 0], max(links[j, n + j], _LEAST_VARIANCE)
            if first == end:
                value, left = exact[t, j], 0.0
                out[t, j] = -((value - prior) ** 2 / variance + math.log(2 * np.pi * variance)) / 2
            else:
                out[t, j], value, left = tilted(prior, math.sqrt(variance), pieces, first, end)
            if variance == _LEAST_VARIANCE:
                continue
            for a in range(size):
                mean[a, 0] += links[j, a] * ((value - prior) / variance)
            for a in range(0 if steady else size):
                factor = links[j, a] * (variance - left) / variance**2
                for b in range(size):
                    joint[a, b] -= factor * links[j, b]
        for a in range(n):
            state[a, 0] = mean[a, 0]
        if not steady:
            moved = 0.0
            for a in range(n):
                for b in range(n):
                    entry = (joint[a, b] + joint[b, a]) / 2
                    moved += abs(entry - cov[a, b])
                    cov[a, b] = entry
            steady = complete and moved <= _STEADY * n
