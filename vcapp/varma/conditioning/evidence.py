"""What some observations tell about the standardised values of a base.

A *cell* is one variable at one step. An observation fixes its base value, or tells nothing, or
confines it to *pieces*: its likelihood is then Σ weight · 1[low < z < high] over those. An atom has
one piece, and a value of a series coupling has one for each series that could have given it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.conditioning._piece_kernels import tilt_all


@dataclass(frozen=True, eq=False)
class Evidence:
    """T steps of k variables, with m pieces in all."""

    #: (T, k): the base values that are known, and NaN elsewhere.
    exact: Floats
    #: (T, k): what turns the log density of a known base value into that of its observation.
    log_slopes: Floats
    #: (m,) non-decreasing: each piece's cell, as an index of the flat ``exact``.
    cells: Ints
    #: (m, 3): each piece's low end, high end and log weight.
    pieces: Floats

    @classmethod
    def of(cls, exact: Floats) -> "Evidence":
        """Base values that are either known or NaN."""
        return cls(exact, np.zeros(exact.shape), np.empty(0, np.int64), np.empty((0, 3)))

    @classmethod
    def side_by_side(cls, columns: Sequence["Evidence"]) -> "Evidence":
        """The evidence of single variables, as that of all."""
        cells = np.concatenate([c.cells * len(columns) + j for j, c in enumerate(columns)])
        order = np.argsort(cells, kind="stable")
        return cls(
            np.hstack([column.exact for column in columns]),
            np.hstack([column.log_slopes for column in columns]),
            cells[order],
            np.vstack([column.pieces for column in columns])[order],
        )

    @cached_property
    def starts(self) -> Ints:
        """(T k + 1,): cell c has the pieces from ``starts[c]`` up to ``starts[c + 1]``."""
        return np.append(0, np.cumsum(np.bincount(self.cells, minlength=self.exact.size)))

    def moments(self) -> tuple[Floats, Floats]:
        """(T, k) each: the mean and variance of a standard normal cell, given its own value."""
        cells = np.flatnonzero(np.diff(self.starts))
        out, spans = np.empty((3, len(cells))), (self.starts[cells], self.starts[cells + 1])
        tilt_all(np.zeros(len(cells)), np.ones(len(cells)), self.pieces, *spans, out)
        means, variances = np.nan_to_num(self.exact), np.isnan(self.exact).astype(np.float64)
        means.flat[cells], variances.flat[cells] = out[1:]
        return means, variances

    def between(self, start: int, stop: int) -> "Evidence":
        """The evidence of some successive steps."""
        k = self.exact.shape[1]
        own = slice(self.starts[start * k], self.starts[stop * k])
        steps = self.exact[start:stop], self.log_slopes[start:stop]
        return Evidence(*steps, self.cells[own] - start * k, self.pieces[own])

    def sharpened(self, widths: Floats) -> "Evidence":
        """With a lone piece taken for its middle, if it is narrower than its variable's width."""
        low, high = self.pieces[:, 0], self.pieces[:, 1]
        narrow = np.diff(self.starts)[self.cells] == 1
        narrow &= high - low < widths[self.cells % len(widths)]
        exact = self.exact.copy()
        exact.flat[self.cells[narrow]] = (low[narrow] + high[narrow]) / 2
        return replace(self, exact=exact, cells=self.cells[~narrow], pieces=self.pieces[~narrow])
