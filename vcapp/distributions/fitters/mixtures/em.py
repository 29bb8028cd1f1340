"""Expectation maximisation for Erlang mixtures, on cells in place of values.

An Erlang log density is linear in 1, log x and x. If all values of a cell share their
responsibilities, both steps therefore need only the cell's weight, mean and mean logarithm, and
each is one matrix product. The objective is a lower bound of the likelihood, tight for narrow
cells. The M step for given shapes is that of Thümmler, Buchholz and Telek (2006).
"""

from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells as distances above an origin, in units of their mean."""

    unit: float
    #: (cells,) the share of the values in each cell; they sum to 1.
    weights: Floats
    #: (3, cells) 1, and each cell's mean of log x and of x.
    features: Floats
    #: (cells,) the variance within each cell.
    variances: Floats

    @classmethod
    def of(cls, bins: Bins, origin: float, blur: Floats | float = 0.0) -> "Cells":
        """The cells of ``bins``, with each value spread out by the variance ``blur``."""
        weights = bins.counts / bins.counts.sum()
        distances = bins.above(origin)
        unit = float(weights @ distances)
        means = np.maximum(distances / unit, 1e-200)
        variances = (bins.squares / bins.counts + blur) / unit**2
        logs = np.log(means) - 0.5 * np.log1p(variances / means / means)
        return cls(unit, weights, np.array([np.ones(len(means)), logs, means]), variances)

    @property
    def means(self) -> Floats:
        """Each cell's mean."""
        return self.features[2]


def coarsen(bins: Bins, origin: float, size: int, by_width: float) -> Bins:
    """About ``size`` cells: the share ``by_width`` cut by relative width, the rest by weight."""
    if len(bins.counts) <= size:
        return bins
    logs = np.log(bins.above(origin))
    # Empty stretches are no reason to spend cells, but each must be a border.
    widths, weights = np.zeros(len(logs)), bins.counts / (2 * bins.count)
    np.minimum(logs[1:] - logs[:-1], 0.25, out=widths[1:])
    weights[1:] += weights[:-1]
    steps = by_width * widths / max(widths.sum(), 1e-300) + (1 - by_width) * weights
    # The irrational offset keeps borders from falling on a tie that rounding would decide.
    groups, starts = np.floor(steps.cumsum() * size + 0.5**0.5), widths == 0.25
    starts[0] = True
    starts[1:] |= groups[1:] > groups[:-1]
    return bins.join(starts.nonzero()[0])


def expect(
    cells: Cells, log_heights: Floats, shapes: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """The E step: each branch's share (..., branches, cells) of the values, and the objective.

    ``log_heights`` is the log of a branch's weight plus ``log_peak`` of its shape. Leading axes
    hold separate mixtures.
    """
    coefficients = np.empty((*means.shape, 3))
    coefficients[..., 0] = log_heights + shapes * (1 - np.log(means))
    coefficients[..., 1] = shapes
    coefficients[..., 2] = -shapes / means
    shares = (coefficients.reshape(-1, 3) @ cells.features).reshape(*means.shape, -1)
    largest = shares.max(axis=-2, keepdims=True)
    shares -= largest
    # The floor keeps every branch alive, and the arithmetic clear of slow subnormal numbers.
    np.exp(np.maximum(shares, -300.0, out=shares), out=shares)
    total = shares.sum(axis=-2, keepdims=True)
    shares *= cells.weights / total
    return shares, ((largest + np.log(total))[..., 0, :] - cells.features[1]) @ cells.weights


def maximise(cells: Cells, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """The M step: each branch's weight, mean logarithm and mean."""
    sums = cells.features @ shares.reshape(-1, shares.shape[-1]).T
    weights, logs, values = sums.reshape(3, *shares.shape[:-1])
    return weights, logs / weights, np.maximum(values / weights, 1e-200)
