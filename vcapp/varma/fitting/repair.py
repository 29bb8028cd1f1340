"""The repair of base correlations that no process can have.

Each base correlation r is found by itself, so their block-Toeplitz matrix T(r) is often not
positive definite. The repair solves

    minimise Σ loss(link(r) - target)    subject to    T(r) ⪰ floor · I

where ``link`` maps base correlations to those that the user sees. The loss is quadratic for small
errors and quartic for large ones, which spreads a miss over many lags. The method is ADMM (Boyd et
al. 2011): it alternates a Gauss-Newton step on each entry with a projection of the eigenvalues.

The floor keeps the base away from the edge of validity, where its correlations beyond the last
fitted lag would ring on without decay.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from vcapp._progress import progress
from vcapp._typing import Floats
from vcapp.varma.state_space import block_toeplitz, toeplitz_index

#: Takes base correlations (lags, k, k); gives the process's correlations and their derivatives.
Link: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

#: The margin that gives the very nearest valid correlations.
TIGHT = 1e-5

_LEAST_EIGENVALUE = 1e-7  # below this, the Yule-Walker system loses too many digits
_LARGEST_FLOOR = 0.01
_QUARTIC_FROM = 0.002
_RELAXATION = 1.6
_STEPS = 400
_WORK = 1e10  # steps times the matrix's size cubed: a few seconds


def is_valid(correlation: Floats) -> bool:
    """Whether a stable VAR has this (H + 1, k, k) correlation."""
    matrix = block_toeplitz(correlation)
    try:
        np.linalg.cholesky(matrix - _LEAST_EIGENVALUE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def repair(start: Floats, target: Floats, link: Link, margin: float = _LARGEST_FLOOR) -> Floats:
    """The valid base correlation near ``start`` that ``link`` takes nearest to ``target``.

    ``margin`` bounds the floor.
    """
    deficit = -np.linalg.eigvalsh(block_toeplitz(start))[0]
    margin = margin if len(start) > 1 else TIGHT  # without lags, nothing can ring
    floor = float(np.clip(deficit / 10, 2 * _LEAST_EIGENVALUE, margin))

    def loss(base: Floats) -> float:
        squares = ((link(base)[0] - target) / _QUARTIC_FROM) ** 2
        np.fill_diagonal(squares[0], 0)
        return float((squares + squares**2 / 2).sum())

    # The problem is not convex where the link is steep, so the last iterate need not be the best.
    iterates = _iterates(start, target, link, floor)
    return min((_shrink_to_floor(base, 0.75 * floor) for base in iterates), key=loss)


def _iterates(base: Floats, target: Floats, link: Link, floor: float) -> Iterator[Floats]:
    """Every tenth iterate of ADMM, and the last. They are only nearly valid."""
    index = toeplitz_index(*base.shape[:2])
    counts = np.bincount(index.ravel()).reshape(base.shape)
    free = np.ones(base.shape)
    np.fill_diagonal(free[0], 0)
    weights = free.copy()
    weights[0] /= 2  # lag 0 holds each pair twice

    valid, dual, penalty = base.ravel()[index], np.zeros(index.shape), 0.1
    steps = int(np.clip(_WORK / len(index) ** 3, 40, _STEPS))
    with progress(steps, "repairing correlations", "steps") as bar:
        for step in range(steps):
            anchor = np.bincount(index.ravel(), (valid - dual).ravel()).reshape(counts.shape)
            reached, slope = link(base)
            error = reached - target
            steepness = (error / _QUARTIC_FROM) ** 2
            gradient = weights * slope * error * (1 + steepness)
            gradient += penalty * (counts * base - anchor)
            curvature = weights * slope**2 * (1 + 3 * steepness) + penalty * counts
            base = np.clip(base - free * np.clip(gradient / curvature, -0.2, 0.2), -1, 1)
            base[0] = (base[0] + base[0].T) / 2

            matrix, previous = base.ravel()[index], valid
            shifted = _RELAXATION * matrix + (1 - _RELAXATION) * valid + dual
            dual = _part_below(shifted, floor)
            valid = shifted - dual
            gap, motion = np.linalg.norm(matrix - valid), np.linalg.norm(valid - previous)
            if gap < floor / 10 and motion < 1e-5 * len(index):
                break
            if step % 3 == 2 and (gap > 5 * motion or motion > 5 * gap):
                factor = 2.0 if gap > motion else 0.5
                penalty, dual = penalty * factor, dual / factor
            if step % 10 == 0:
                yield base
            bar.update()
    yield base


def _part_below(matrix: Floats, floor: float) -> Floats:
    """What must be taken from a symmetric matrix to lift its eigenvalues to ``floor``."""
    values, vectors = np.linalg.eigh(matrix)
    low = values < floor
    return (vectors[:, low] * (values[low] - floor)) @ vectors[:, low].T


def _shrink_to_floor(correlation: Floats, floor: float) -> Floats:
    """Mix in as little white noise as lifts the smallest eigenvalue to ``floor``."""
    least = np.linalg.eigvalsh(block_toeplitz(correlation))[0]
    shrunk = correlation * (1.0 if least >= floor else (1 - floor) / (1 - least))
    np.fill_diagonal(shrunk[0], 1)
    return shrunk
