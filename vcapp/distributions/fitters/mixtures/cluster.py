"""The method ``cluster``: one branch for each cluster of values (Reinecke 2012, section 5.1).

The values go to their nearest centre, and k-means moves the centres. Each cluster gets a branch by
its moments. Refinement then hands the values to the branches by their densities and fits again,
and the round of greatest likelihood is kept. Where the thesis draws each value's cluster at
random, a cell is divided in the expected shares here, so a fit needs no seed.

Segmentation (section 5.4.2, after Wang, Liu and She 2008) instead cuts the sorted values wherever a
segment's coefficient of variation would pass a limit, and fits Erlang branches to each by EM.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, one_of, positive, whole_number
from vcapp._typing import Floats
from vcapp.distributions.bins import Bins
from vcapp.distributions.fitters.mixtures.branches import BRANCHES, Cluster
from vcapp.distributions.fitters.mixtures.centres import automatic_centres
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen, expect, maximise
from vcapp.distributions.forms.closure import mixture
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics import erlang
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError

_MOST_CLUSTERS = 200
_LONGEST_ERLANG = 10**6
#: Branches that are not Erlang need a dense generator.
_DENSE_STATES = 200
_SEGMENT_STEPS = 20

_REFINEMENTS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "probabilistic": lambda logs, sizes: np.exp((t := logs + np.log(sizes)) - erlang.log_sum(t)),
    "density": lambda logs, sizes: np.eye(len(logs))[:, logs.argmax(axis=0)],
}


def fit_clusters(
    bins: Bins,
    origin: float,
    states: int | None,
    centres: ArrayLike | int | None,
    branches: str,
    refinement: str | None,
    rounds: int | None,
) -> PhaseType:
    """A mixture for the values' distances above ``origin``, with at most ``states`` phases."""
    fit_branch, dense = BRANCHES[one_of(branches, "branches", BRANCHES)], branches != "erlang"
    if refinement is not None:
        one_of(refinement, "refinement", _REFINEMENTS)
    rounds = (12 if dense else 100) if rounds is None else whole_number(rounds, "rounds")
    cells = Cells.of(coarsen(bins, origin, 384 if dense else 1024, 0.5), origin, bins.integer / 12)
    states = states or (_DENSE_STATES if dense else None)
    shares = _k_means(cells, _centres(centres, bins, origin, cells, states), rounds)
    best: tuple[float, list[PhaseType], Floats] = -np.inf, [], np.empty(0)
    for _ in range(1 + rounds * (refinement is not None)):
        clusters = [Cluster.of(cells, row) for row in shares if row @ cells.weights > 1e-12]
        longest = _longest(clusters, states)
        parts = [fit_branch(cluster, longest) for cluster in clusters]
        sizes = np.array([[cluster.weight] for cluster in clusters])
        logs = np.maximum([part.logpdf(cells.means) for part in parts], -1e250)
        score = float(erlang.log_sum(logs + np.log(sizes)) @ cells.weights)
        settled = abs(score - best[0]) < 1e-7
        best = max(best, (score, parts, sizes[:, 0]), key=lambda fit: fit[0])
        if settled or refinement is None:
            break
        shares = _REFINEMENTS[refinement](logs, sizes)
    return mixture(best[1], best[2] / best[2].sum())._scaled(cells.unit)


def _centres(
    given: ArrayLike | int | None, bins: Bins, origin: float, cells: Cells, states: int | None
) -> Floats:
    most = min(states or _MOST_CLUSTERS, _MOST_CLUSTERS)
    if given is None or np.ndim(given) == 0:
        count = None if given is None else whole_number(given, "centres, as a number,", 1, most)
        roomy = most if states is None else max(round(np.sqrt(states)), 1)
        return automatic_centres(bins, origin, count, roomy) / cells.unit
    centres = finite_array(given, "centres", ndim=1)
    whole_number(len(centres), "the number of centres", least=1, most=most)
    if centres.min() <= 0:
        raise InputError(f"centres must be positive, but one is {centres.min():g}")
    return np.unique(centres - origin) / cells.unit


def _k_means(cells: Cells, centres: Floats, rounds: int) -> Floats:
    """(clusters, cells) which cluster each cell is in.

    Distances are those of the logarithms, or else a long tail would draw every centre to itself.
    """
    logs, places = np.log(cells.means), np.log(np.maximum(centres, cells.means[0] / 2))
    for _ in range(1 + min(rounds, 3)):
        nearest = np.searchsorted((places[1:] + places[:-1]) / 2, logs)
        shares = (nearest == np.unique(nearest)[:, None]) * 1.0
        places = shares @ (cells.weights * logs) / (shares @ cells.weights)
    return shares


def _longest(clusters: list[Cluster], states: int | None) -> int:
    """The most phases for a branch with which all stay within ``states``."""
    if states is None:
        return _LONGEST_ERLANG
    wanted = np.sort([min(np.ceil(1 / cluster.scv) + 2, states) for cluster in clusters])
    fair = (states - np.r_[0, np.cumsum(wanted)[:-1]]) // np.arange(len(wanted), 0, -1)
    return int(fair[np.argmax(wanted > fair)] if (wanted > fair).any() else wanted[-1])


def fit_segments(bins: Bins, origin: float, variation: float) -> PhaseType:
    """Erlang branches for segments whose coefficient of variation is at most ``variation``."""
    limit = 1 + positive(variation, "variation") ** 2
    bins = coarsen(bins, origin, 1024, by_width=0.5)
    cells = Cells.of(bins, origin, bins.integer / 12)
    sums = cells.weights * np.array(
        [cells.features[0], cells.means, cells.means**2 + cells.variances]
    )
    parts, weights, first = [], [], 0
    while first < len(cells.means):
        weight, total, square = np.cumsum(sums[:, first:], axis=1)
        size = max(int(np.argmax(np.r_[square * weight > limit * total**2, True])), 1)
        parts.append(_segment(bins.select(np.arange(first, first + size)), origin))
        weights.append(weight[size - 1])
        first += size
    return mixture(parts, np.array(weights) / sum(weights))


def _segment(bins: Bins, origin: float) -> PhaseType:
    """One to four branches of one length, which grows with their number; the best by BIC."""
    cells = Cells.of(bins, origin, bins.integer / 12)
    scv, ranks, fits = Cluster.of(cells, cells.features[0]).scv, np.cumsum(cells.weights), []
    for count in range(1, min(len(ranks), 4) + 1):
        shapes = np.full(count, np.clip(np.round(count**2 / scv), 1, _LONGEST_ERLANG))
        weights = np.full(count, 1 / count)
        means = np.interp(np.cumsum(weights) - weights / 2, ranks, cells.means)
        for _ in range(_SEGMENT_STEPS):
            shares, score = expect(cells, np.log(weights) + erlang.log_peak(shapes), shapes, means)
            weights, _, means = maximise(cells, shares)
        model = HyperErlang(weights / weights.sum(), shapes, shapes / (means * cells.unit))
        fits.append((score * bins.counts.sum() - count * np.log(max(bins.count, 2)), model))
    return max(fits, key=lambda fit: fit[0])[1]
