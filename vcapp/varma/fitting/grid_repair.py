"""The repair's problem with its constraint on the spectrum, at a grid of frequencies.

Correlations are valid if they can be continued to a periodic sequence whose spectral matrices all
have their eigenvalues above the floor, since their block-Toeplitz matrix is then a corner of a
positive definite block-circulant one. The lags beyond the last are free. ADMM then needs the
eigenvalues of 2H matrices of the size k, where the exact repair has one matrix of the size Hk.

The price is that a sharp spectral line between two frequencies of the grid cannot be followed. So
the result comes with the share of the variance that lies in such lines.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from math import sqrt
from typing import TypeAlias

import numpy as np

from vcapp._progress import progress
from vcapp._scheduling import side_by_side
from vcapp._typing import Floats
from vcapp.varma.fitting import _repair_kernels as kernels

#: Takes base correlations (lags, k, k); gives the process's correlations and their derivatives.
Link: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_RELAXATION = 1.7
_STEPS = 120
_SETTLED = 0.01  # the residuals, as a share of the whole move
_LARGE, _TASKS = 20, 4  # from so many variables, the frequencies are dealt out to so many tasks
_ROUND = 3  # steps between looks at the residuals, and between calls of the link


def repair_on_grid(start: Floats, target: Floats, link: Link, floor: float) -> tuple[Floats, float]:
    """Correlations whose eigenvalues are above about ``floor``, and their share of lines."""
    lags, k, _ = start.shape
    forward, backward = _transforms(lags)
    # ADMM's one state, the valid point plus the scaled dual, is kept as its first lags and as the
    # real and imaginary part of a matrix S at each frequency, whose spectral matrix is S + S^H.
    base, state = start.copy(), start.copy()
    halves = (forward @ start.reshape(lags, -1)).reshape(2, -1, k, k)
    below = np.zeros(halves.shape)
    flat_halves, flat_below = halves.reshape(-1, k * k), below.reshape(-1, k * k)
    parts_below = kernels.small_parts_below if k <= 2 else _parts_below
    free = np.ones(start.shape)
    np.fill_diagonal(free[0], 0)
    penalty, valid = np.ones(lags), start
    for step in range(1, _STEPS + 1) if k <= 2 else _shown_steps():
        parts_below(halves, floor, below)
        dual = backward.dot(flat_below).reshape(lags, k, k)
        valid, previous = state - dual, valid
        kept = 1.0  # of the dual, which is scaled by the penalty
        if step % _ROUND == 0:
            gap, motion = _norm(base - valid), _norm(valid - previous)
            if max(gap, motion) < _SETTLED * _norm(valid - start) or step == _STEPS:
                break
            if gap > 5 * motion or motion > 5 * gap:
                kept = 0.5 if gap > motion else 2.0
                penalty /= kept
                dual *= kept
        anchor = valid - dual
        if step % _ROUND == 1 or step < _ROUND:
            reached, slopes = link(base * free)
        kernels.newton_step(base, reached, slopes, target, anchor, penalty)
        change = _RELAXATION * (base - anchor)
        state = valid + (1 - _RELAXATION) * dual + change
        flat_below *= (kept * (1 - _RELAXATION) - 1) / 2
        flat_halves += flat_below
        flat_halves += forward.dot(change.reshape(lags, -1))
    deviations = np.sqrt(valid[0].diagonal())
    valid /= deviations * deviations[:, None]
    valid[0] = (valid[0] + valid[0].T) / 2
    np.fill_diagonal(valid[0], 1)
    return valid, _share_of_lines((2 * halves[0] - below[0]).diagonal(axis1=1, axis2=2))


def _shown_steps() -> Iterator[int]:
    with progress(_STEPS, "repairing correlations", "steps") as bar:
        for step in range(1, _STEPS + 1):
            yield step
            bar.update()


@lru_cache(maxsize=4)
def _transforms(lags: int) -> tuple[Floats, Floats]:
    """The matrices from the first lags to S, and from spectral matrices back to those lags."""
    count = 2 * lags + 2
    angles = np.outer(np.arange(count + 1) * np.pi / count, np.arange(lags))
    waves = np.array([np.cos(angles), np.sin(angles)])
    backward = waves / count
    backward[:, [0, -1]] /= 2
    waves[:, :, 0] /= 2
    return waves.reshape(-1, lags), backward.reshape(-1, lags).T.copy()


def _parts_below(halves: Floats, floor: float, out: Floats) -> None:
    """Write what must be taken from each spectral matrix to lift its eigenvalues to ``floor``."""
    count, k, _ = halves[0].shape
    if k < _LARGE:
        _lift(halves, floor, out)
        return

    def lift_some(first: int) -> None:
        for j in range(first, count, _TASKS):
            _lift(halves[:, j], floor, out[:, j])

    side_by_side([partial(lift_some, first) for first in range(_TASKS)])


def _lift(halves: Floats, floor: float, out: Floats) -> None:
    matrices = halves[0] + 1j * halves[1]
    matrices += matrices.conj().mT - floor * np.eye(matrices.shape[-1])
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrices)  # at a tenth of the cost of the eigenvalues
        out[:] = 0
        return
    values, vectors = np.linalg.eigh(matrices)
    most = (values < 0).sum(axis=-1).max()
    low = vectors[..., :most]
    parts = (low * np.minimum(values[..., None, :most], 0)) @ low.conj().mT
    out[0], out[1] = parts.real, parts.imag


def _share_of_lines(powers: Floats) -> float:
    """The largest share that one of the (frequencies, k) spectra has in spikes, away from 0."""
    excess = powers[2:-2] - powers[:-4] - powers[4:]
    return float((np.maximum(excess, 0).sum(axis=0) / powers.sum(axis=0)).max())


def _norm(values: Floats) -> float:
    return sqrt(np.vdot(values, values))
