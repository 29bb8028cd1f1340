"""One branch for one cluster, from its moments (Reinecke 2012, section 5.3 and appendix C)."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.fitters.mixtures.em import Cells
from vcapp.distributions.fitters.moments import matching
from vcapp.distributions.forms.build import erlang, feedback_erlang
from vcapp.distributions.numerics.erlang import log_peak
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError


class Cluster(NamedTuple):
    """A share of each cell, with its moments."""

    weight: float
    mean: float
    #: The squared coefficient of variation.
    scv: float
    #: The third moment, in units of the mean.
    third: float
    #: The mean logarithm, in units of the mean.
    log: float

    @classmethod
    def of(cls, cells: Cells, shares: Floats) -> "Cluster":
        """The cluster that has the given share of each cell."""
        weight = float(cells.weights @ shares)
        weights = cells.weights * shares / weight
        mean = float(weights @ cells.means)
        ratios, variances = cells.means / mean, cells.variances / mean**2
        scv = max(float(weights @ ((ratios - 1) ** 2 + variances)), 1e-12)
        third = float(weights @ (ratios * (ratios**2 + 3 * variances)))
        return cls(weight, mean, scv, third, float(weights @ cells.features[1] - np.log(mean)))


def _erlang_branch(cluster: Cluster, longest: int) -> PhaseType:
    """Of the two shapes next to 1 / scv, the more likely."""
    shapes = np.clip(np.floor(1 / cluster.scv) + np.arange(2), 1, longest)
    shape = int(shapes[np.argmax(log_peak(shapes) + shapes * cluster.log)])
    return erlang(shape, shape / cluster.mean)


def _exponential_erlang_branch(cluster: Cluster, longest: int) -> PhaseType:
    """As many of the first three moments as ``longest`` phases can match."""
    moments = np.array([1, 1 + cluster.scv, cluster.third]) * cluster.mean ** np.arange(1, 4)
    for count in (3, 2) if longest > 1 else ():
        with suppress(InputError):
            return matching(moments[:count], min(longest, int(1 / cluster.scv) + 3), exactly=True)
    return _erlang_branch(cluster, longest)


def _feedback_erlang_branch(cluster: Cluster, longest: int) -> PhaseType:
    """The block with the first two moments whose third is closest.

    With b phases and the feedback z, the scv is z + (1 - z) / b, and so at most 1.
    """
    lengths = np.arange(max(np.ceil(1 / cluster.scv), 2), min(longest, 1 / cluster.scv + 3) + 1e-9)
    if cluster.scv >= 1 or not len(lengths):
        return _erlang_branch(cluster, longest)
    z = np.maximum((cluster.scv - 1 / lengths) / (1 - 1 / lengths), 0.0)
    each = (1 - z) / lengths
    thirds = 1 + 4 * z + z**2 + 3 * (1 + z) * each + 2 * each**2
    best = np.argmin(np.abs(thirds - cluster.third))
    return feedback_erlang(int(lengths[best]), 1 / (each[best] * cluster.mean), z[best])


#: Each kind's fitter, which takes the cluster and the most phases that it may use.
BRANCHES: dict[str, Callable[[Cluster, int], PhaseType]] = {
    "erlang": _erlang_branch,
    "exponential_erlang": _exponential_erlang_branch,
    "feedback_erlang": _feedback_erlang_branch,
}
