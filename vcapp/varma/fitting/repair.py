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

from collections.abc import Iterator

import numpy as np

from vcapp._progress import progress
from vcapp._typing import Floats
from vcapp.varma.fitting._repair_kernels import QUARTIC_FROM, newton_step
from vcapp.varma.fitting.grid_repair import Link, repair_on_grid
from vcapp.varma.state_space import block_toeplitz, toeplitz_index

#: The margin that gives the very nearest valid correlations.
TIGHT = 1e-5

_LEAST_EIGENVALUE = 1e-7  # below this, the Yule-Walker system loses too many digits
_LARGEST_FLOOR = 0.01
_RELAXATION = 1.6
_STEPS = 400
_WORK = 1e10  # steps times the matrix's size cubed: a few seconds
#: With more of the variance in spectral lines, a grid of frequencies costs accuracy.
_MOST_IN_LINES = 0.6
_CORNER_FROM = 20_000  # correlations, from which a corner of the matrix is tried first
_MOST_GRID_LAGS = 512
_LARGEST_EASED = 512  # rows, beyond which a grid leaves no room worth looking for
_LARGEST_EXACT = 2048  # rows of the matrix, beyond which even forty steps take minutes


def is_valid(correlation: Floats) -> bool:
    """Whether a stable VAR has this (H + 1, k, k) correlation."""
    return _is_above(correlation, _LEAST_EIGENVALUE)


def repair(
    start: Floats, target: Floats, link: Link, margin: float = _LARGEST_FLOOR, quick: bool = False
) -> Floats:
    """The valid base correlation near ``start`` that ``link`` takes nearest to ``target``.

    ``margin`` bounds the floor. If ``quick``, the errors may be some 5% larger than they need be,
    for a tenth of the work or less.
    """
    lags, k, _ = start.shape
    floor = margin if lags > 1 else TIGHT  # without lags, nothing can ring
    if _is_above(start, -10 * floor):
        floor = max(-_least_eigenvalue(start) / 10, 2 * _LEAST_EIGENVALUE)
    if quick and 1 < lags <= _MOST_GRID_LAGS:
        found, lines = repair_on_grid(start, target, link, 0.75 * floor)
        if lines <= _MOST_IN_LINES or lags * k > _LARGEST_EXACT:
            return _towards(found, start, 0.75 * floor) if lags * k <= _LARGEST_EASED else found

    def loss(base: Floats) -> float:
        squares = ((link(base)[0] - target) / QUARTIC_FROM) ** 2
        np.fill_diagonal(squares[0], 0)
        return float((squares + squares**2 / 2).sum())

    # The problem is not convex where the link is steep, so the last iterate need not be the best.
    iterates = _iterates(start, target, link, floor)
    return min((_shrink_to_floor(base, 0.75 * floor) for base in iterates), key=loss)


def _is_above(correlation: Floats, floor: float) -> bool:
    """Whether all eigenvalues of the block-Toeplitz matrix are."""
    from scipy.linalg import lapack

    if correlation[1:].size > _CORNER_FROM and not _is_above(
        correlation[: len(correlation) // 2], floor
    ):
        return False
    matrix = block_toeplitz(correlation)
    matrix.flat[:: len(matrix) + 1] -= floor
    return not lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)[1]


def _least_eigenvalue(correlation: Floats) -> float:
    from scipy.linalg import lapack

    matrix = block_toeplitz(correlation).T
    return float(lapack.dsyevr(matrix, compute_v=0, range="I", il=1, iu=1, overwrite_a=1)[0][0])


def _towards(valid: Floats, start: Floats, floor: float) -> Floats:
    """Go back towards ``start`` as far as the floor allows: a."""
    if not _is_above(valid + (start - valid) / 32, floor):
        return valid
    for halvings in range(1, 6):
        if _is_above(nearer := valid + (start - valid) / 2**halvings, floor):
            valid = nearer
    return valid


def _iterates(base: Floats, target: Floats, link: Link, floor: float) -> Iterator[Floats]:
    """Every tenth iterate of ADMM, and the last. They are only nearly valid."""
    index = toeplitz_index(*base.shape[:2])
    counts = np.bincount(index.ravel()).reshape(base.shape)
    pulls = 2.0 * np.arange(len(base), 0, -1)  # how often the matrix holds a lag's entries
    valid, dual, penalty = base.ravel()[index], np.zeros(index.shape), 0.1
    steps = int(np.clip(_WORK / len(index) ** 3, 40, _STEPS))
    with progress(steps, "repairing correlations", "steps") as bar:
        for step in range(steps):
            anchor = np.bincount(index.ravel(), (valid - dual).ravel()).reshape(counts.shape)
            base = base.copy()
            newton_step(base, *link(base), target, anchor / counts, penalty * pulls)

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
    least = _least_eigenvalue(correlation)
    shrunk = correlation * (1.0 if least >= floor else (1 - floor) / (1 - least))
    np.fill_diagonal(shrunk[0], 1)
    return shrunk
