"""A hyper-Erlang fit to values of which some are known only to pass a limit, such as a timeout.

EM alternates between two steps. Each censored value is replaced by its distribution beyond its
limit under the current fit, and the search for the best structure runs on these completed values.
The winner's weights and rates are then taken to the maximum of the censored likelihood itself.
"""

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins, summarise_weighted
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen
from vcapp.distributions.fitters.mixtures.hyper_erlang_search import search
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.numerics import erlang

_ROUNDS = 4
_CELLS = 512


def search_censored(bins: Bins, censored: Bins, origin: float, states: int) -> HyperErlang:
    """The best mixture with ``states`` phases for the distances above ``origin``."""
    ended, passed = (coarsen(part, origin, _CELLS, by_width=0.5) for part in (bins, censored))
    limits = passed.means - origin + 0.5 * bins.integer
    exposure = ended.counts @ (ended.means - origin) + passed.counts @ limits
    model = HyperErlang([1], [1], [ended.count / exposure])
    found = []
    for _ in range(_ROUNDS):
        completed = _completed(model, ended, origin, limits, passed.counts)
        found.append(_climbed(search(completed, 0.0, states), ended, origin, limits, passed.counts))
        model = found[-1][1]
    return max(found, key=lambda fit: fit[0])[1]


def _completed(
    model: HyperErlang, ended: Bins, origin: float, limits: Floats, counts: Floats
) -> Bins:
    beyond = np.geomspace(limits.min() * 1.001, max(model.isf(1e-7), 8 * limits.max()), 300)
    edges = np.union1d(limits, beyond)
    # The values that pass a limit share the model's probability of each interval above it.
    tails = np.maximum(model.sf(edges), 1e-200)
    arrived = np.cumsum(np.bincount(np.searchsorted(edges, limits), counts, len(edges)) / tails)
    weights = np.r_[ended.counts, arrived[:-1] * np.maximum(-np.diff(tails), 0.0)]
    values = np.r_[ended.means - origin, np.sqrt(edges[:-1] * edges[1:])]
    kept = weights > 1e-12 * weights.sum()
    return summarise_weighted(values[kept], weights[kept])


def _climbed(
    model: HyperErlang, ended: Bins, origin: float, limits: Floats, counts: Floats
) -> tuple[float, HyperErlang]:
    from scipy.optimize import minimize
    from scipy.special import softmax

    cells, shapes = Cells.of(ended, origin, ended.integer / 12), model.shapes[:, None].astype(float)
    times, (_, logs, means) = limits / cells.unit, cells.features
    weights = np.r_[ended.counts, counts] / (ended.counts.sum() + counts.sum())

    def loss(x: Floats) -> tuple[float, Floats]:
        shares, rates = softmax(x[: len(shapes)]), np.exp(x[len(shapes) :, None])
        tails = erlang.log_survival(times, shapes, rates)
        heights = erlang.log_peak(shapes) + shapes * (1 + np.log(rates / shapes))
        terms = np.log(shares)[:, None] + np.hstack(
            [heights + (shapes - 1) * logs - rates * means, tails]
        )
        total = erlang.log_sum(terms)
        owned = np.exp(terms - total) * weights
        hazards = np.exp(erlang.log_density(times, shapes, rates) - tails)
        slopes = np.hstack([shapes - rates * means, -times * hazards])
        return -total @ weights, -np.r_[owned.sum(axis=1) - shares, (owned * slopes).sum(axis=1)]

    x = np.log(np.r_[np.maximum(model.weights, 1e-12), model.rates * cells.unit])
    # Beyond the last limit the values say nothing, so a branch's mean stays within reach of it.
    slowest = np.log(model.shapes / (10 * max(times.max(), means.max())))
    bounds = [(-40, 40)] * len(shapes) + [(low, low + 200) for low in slowest]
    with np.errstate(divide="ignore"):
        found = minimize(loss, x, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13)
    logits, log_rates = np.split(found.x, 2)
    return -found.fun, HyperErlang(softmax(logits), model.shapes, np.exp(log_rates) / cells.unit)
