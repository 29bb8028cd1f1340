"""Finite Markov chains, given by the rates or probabilities between different states.

The stationary vector comes from eliminating one state after another with no subtraction, so rates
of very different sizes keep their digits (Grassmann, Taksar and Heyman 1985).
"""

from typing import Any

import numpy as np

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions.base import nonnegative
from vcapp.distributions.numerics.chain import as_generator, off_diagonal, reachable
from vcapp.errors import InputError

#: The size of the largest dense chain that is built, solved or saved.
MOST_STATES = 1024
#: A row may miss its sum by this share of its rates, as when it was printed to seven digits.
ROW_TOLERANCE = 1e-6


def square_matrix(values: Any, name: str) -> Floats:
    """A read-only copy of a square matrix of finite numbers."""
    matrix = finite_array(values, name, ndim=2)
    if not 0 < len(matrix) == matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, but has the shape {matrix.shape}")
    if len(matrix) > MOST_STATES:
        raise InputError(f"{name} has {len(matrix):,} states, and the bound is {MOST_STATES:,}")
    return matrix


def checked_generator(
    matrix: Floats, name: str, exits: Floats | float = 0.0, whole: str | None = None
) -> Floats:
    """A generator whose rows sum to minus ``exits``. What rounding left goes into the diagonal."""
    exact = as_generator(nonnegative(off_diagonal(matrix), name, ndim=2), exits)
    excess, size = np.diag(matrix - exact), -np.diag(exact)
    if (wrong := np.flatnonzero(np.abs(excess) > ROW_TOLERANCE * size)).size:
        row = wrong[0]
        raise InputError(
            f"row {row} of {whole or name} sums to {excess[row]:.6g}, but must sum to 0: with the "
            f"other rates as they are, {name}[{row}, {row}] is {-size[row]:.12g}"
        )
    # Setting what is already right would change its last digits.
    return matrix if (np.abs(excess) <= 1e-14 * size).all() else exact


def recurrent(moves: Floats, name: str = "the chain") -> np.ndarray:
    """Which states the chain keeps returning to. They must all lead to each other."""
    links, state = moves > 0, 0
    while True:
        here = np.arange(len(links)) == state
        ahead, behind = reachable(links, here), reachable(links.T, here)
        if not (beyond := np.flatnonzero(ahead & ~behind)).size:
            break
        state = beyond[-1]
    if not behind.all():
        raise InputError(
            f"{name} is reducible: states {state} and {np.argmin(behind)} never lead to each "
            "other, so it has no single stationary behaviour. Connect them, or model each part"
        )
    return ahead


def stationary(moves: Floats, name: str = "the chain") -> Floats:
    """The stationary vector of a generator or a matrix of probabilities."""
    kept = recurrent(moves, name)
    rates = np.maximum(moves[np.ix_(kept, kept)], 0.0)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        entering = np.flatnonzero(rates[:last, last])
        rates[entering, :last] += np.outer(rates[entering, last], rates[last, :last])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
        shares[: state + 1] /= shares[: state + 1].sum()
    result = np.zeros(len(moves))
    result[kept] = shares
    return result


def powers(vector: np.ndarray, matrix: np.ndarray, count: int) -> np.ndarray:
    """The rows ``vector @ matrix^k`` for k below ``count``. Leading axes hold separate chains."""
    rows = vector[..., None, :]
    while rows.shape[-2] < count:
        rows, matrix = np.concatenate([rows, rows @ matrix], axis=-2), matrix @ matrix
    return rows[..., :count, :]


def upper_ends(weights: Floats) -> Floats:
    """Cumulative shares, which are infinite from the last weight that is not 0."""
    ends = np.cumsum(weights) / (weights.sum() or 1.0)
    ends[np.flatnonzero(weights).max(initial=0) :] = np.inf
    return ends
