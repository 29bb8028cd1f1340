"""The hidden values of a base, given the evidence.

The hidden cells of an autoregression have a banded precision matrix, so work is linear in the
length. With no pieces they are Gaussian, and draws are exact.

Pieces make them a truncated Gaussian. Expectation propagation (Minka 2001) replaces each cell's
pieces by the Gaussian *site* that gives the cell the same mean and variance. A draw takes the cells
one by one, each from its true pieces, with the sites standing in for the cells still to come. A few
Gibbs sweeps, which leave the exact distribution unchanged, then reduce the error that is left.
"""

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.conditioning import _band_kernels as kernels
from vcapp.varma.conditioning._piece_kernels import tilt_all
from vcapp.varma.conditioning.autoregression import Autoregression
from vcapp.varma.conditioning.evidence import Evidence

_NARROW = 0.25  # of a hidden value's deviation: such a piece holds 0.5% of that variance
_ROUNDS, _DAMPING, _SETTLED = 40, 0.6, 0.02
_SWEEPS = 4
_MARGIN = 6  # steps that are drawn before those that a forecast needs


class Posterior:
    """Draws the cells that ``evidence`` does not fix. ``earlier`` is one of similar evidence."""

    def __init__(
        self,
        process: Autoregression,
        evidence: Evidence,
        earlier: "Posterior | None" = None,
        rounds: int = _ROUNDS,
    ) -> None:
        evidence = evidence.sharpened(_NARROW * process.hidden_deviations)
        self._process, self._exact, k = process, evidence.exact, process.variables
        self._cells = cells = np.flatnonzero(np.isnan(evidence.exact))
        self._first = np.searchsorted(cells, (cells // k - process.order) * k)
        ends = np.cumsum(np.arange(len(cells)) - self._first + 1)
        self._rows = ends - 1 - np.arange(len(cells))
        self._band, self._pull = np.zeros(ends[-1] if len(ends) else 0), np.zeros(len(cells))
        known = np.nan_to_num(evidence.exact).ravel()
        kernels.assemble(process.whitening, k, known, cells, self._rows, self._band, self._pull)
        self._factor, self._y = np.empty_like(self._band), np.empty(len(cells))
        self._pieces = np.ascontiguousarray(evidence.pieces)
        self._spans = np.array([evidence.starts[cells], evidence.starts[cells + 1]])
        #: (2, cells): each site's precision, and that times its mean.
        self._sites = np.zeros((2, len(cells)))
        if len(self._pieces):
            self._propagate(earlier, rounds)
        self._factorise()

    def draw(self, cells: Ints, replications: int, rng: np.random.Generator) -> Floats:
        """(replications, cells): these cells, which are in order."""
        values = np.tile(self._exact.ravel()[cells], (replications, 1))
        if not (hidden := np.isnan(values[0])).any():
            return values
        wanted = np.searchsorted(self._cells, cells[hidden])
        lead = (self._process.order + _MARGIN) * self._process.variables
        start = int(np.searchsorted(self._cells, cells[hidden][0] - lead))
        out = np.empty((replications, len(wanted)))
        matrices = self._band, self._pull, self._factor, self._y, self._first, self._rows
        evidence = self._sites, self._pieces, self._spans
        kernels.draw(
            *matrices, *evidence, start, _SWEEPS * bool(len(self._pieces)), wanted, rng, out
        )
        values[:, hidden] = out
        return values

    def last(self, steps: int, replications: int, rng: np.random.Generator) -> Floats:
        """(replications, steps, k): the last steps, or all if there are fewer."""
        length, k = self._exact.shape
        cells = np.arange(max(length - steps, 0) * k, length * k)
        return self.draw(cells, replications, rng).reshape(replications, len(cells) // k, k)

    def _factorise(self) -> None:
        precision, pull = self._sites[0], self._pull + self._sites[1]
        kernels.factorise(
            self._band, precision, pull, self._first, self._rows, self._factor, self._y
        )

    def _propagate(self, earlier: "Posterior | None", rounds: int) -> None:
        """Renew all sites at once, with damping, until they agree with their pieces."""
        own = np.flatnonzero(self._spans[0] < self._spans[1])
        self._sites[:, own] = self._matched(own, np.ones(len(own)), np.zeros(len(own)))[0]
        if earlier is not None:
            _, here, there = np.intersect1d(self._cells, earlier._cells, True, return_indices=True)
            self._sites[:, here] = earlier._sites[:, there]
        variances = np.empty(len(self._cells))
        for _ in range(rounds):
            self._factorise()
            kernels.moments(self._factor, self._y, self._first, self._rows, variances)
            means, old = self._y[own], self._sites[:, own]
            precision = np.maximum(1 / variances[own] - old[0], 1e-6)
            new, matched = self._matched(own, precision, means / variances[own] - old[1])
            self._sites[:, own] = old + _DAMPING * (new - old)
            if np.mean((matched - means) ** 4 / variances[own] ** 2) < _SETTLED**4:
                break

    def _matched(self, own: Ints, precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """The sites that give these Gaussians the moments that their pieces do, and the means."""
        out = np.empty((3, len(own)))
        firsts, ends = self._spans[0, own], self._spans[1, own]
        tilt_all(pull / precision, precision**-0.5, self._pieces, firsts, ends, out)
        total = np.clip(1 / np.maximum(out[2], 1e-300), precision, 1e8 * precision)
        return np.array([total - precision, out[1] * total - pull]), out[1]
