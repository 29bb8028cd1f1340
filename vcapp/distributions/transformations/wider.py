"""Representations whose series carry more correlation (Kriege 2012, section 6.4).

A series coupling reaches at most the share of the variance that lies between the series' means.
Splitting a series in two raises that share, and keeps the mean of the two, so the highest
correlation rises and the lowest never does. The canonical form is the end of all splits with the
given phases (transformation 1). One more phase of rate μ (transformation 2) splits each basic
series whose slowest rate λ is below μ, and adds its weight times (1/λ - 1/μ)/μ to that variance.
The thesis takes twice the fastest rate. Here μ may be twice any rate, as in the expansion of
Buchholz, Felko and Kriege (2013, section 5), or a rate that is already there, and the one that adds
most is taken.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vcapp._checks import one_of
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution
from vcapp.distributions.discrete import Discrete, DiscretePhaseType
from vcapp.distributions.forms.basic_series import basic_series, insert_rate, series_chain
from vcapp.distributions.mixture import PhaseTypeMixture
from vcapp.distributions.numerics.paths import phase_order
from vcapp.distributions.phase_type import PhaseType, from_chain
from vcapp.distributions.transformations.map_forms import map_forms
from vcapp.distributions.transformations.similarity import MOST_SEARCHED, reach

_MOST_STATES = 128
#: A rounded series' mean costs a matrix exponential.
_MOST_ROUNDED_STATES = 64
#: A form is given after each of these numbers of added phases.
_ADDED = (0, 1, 2, 3, 4, 5, 8, 12, 18, 28, 42, 64)


def wider_forms(distribution: Distribution, *, process: str = "vcapp") -> Iterator[Distribution]:
    """Generate ever larger forms of a distribution, each of which allows more correlation.

    Parameters
    ----------
    distribution : Distribution
        The distribution. Nothing is generated if it is cyclic, or has no phases.
    process : {"vcapp", "map"}, default "vcapp"
        With ``"vcapp"``, each form widens the range of the series coupling. The first is the
        canonical form, unless that is no wider, and the others have from 1 to 64 more states, up to
        128 in all. With ``"map"``, each raises the highest lag-1 autocorrelation of a MAP. These
        are the forms of `widest_form`, with up to 8 more states and 40 in all.

    Returns
    -------
    iterator of Distribution
        Forms of the same distribution, the smallest first.

    References
    ----------
    Kriege (2012), section 6.4.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> [form.states for form in transformations.wider_forms(forms.exponential(1))][:3]
    [2, 3, 4]
    """
    if one_of(process, "process", ("vcapp", "map")) == "map":
        return _wider_for_maps(distribution)
    if not isinstance(distribution, PhaseTypeMixture):
        return _wider_chains(distribution, _MOST_STATES)
    most = _MOST_ROUNDED_STATES if distribution.integer else _MOST_STATES
    around = *distribution.atoms(), distribution.shift, distribution.integer
    return (PhaseTypeMixture(body, *around) for body in _wider_chains(distribution.body, most))


def _wider_for_maps(distribution: Distribution) -> Iterator[Distribution]:
    if not isinstance(distribution, PhaseType) or distribution.states > MOST_SEARCHED:
        return
    if phase_order(distribution.chain()[1]) is not None:
        own = reach(distribution, lowest=False)
        for form in map_forms(distribution, min(distribution.states + 8, MOST_SEARCHED)):
            if reach(form, lowest=False) > own + 1e-6:
                yield form


def _wider_chains(distribution: Distribution, most: int) -> Iterator[Any]:
    if not isinstance(distribution, PhaseType | DiscretePhaseType):
        return
    if isinstance(distribution, Discrete) or distribution.states > most:
        return
    start, moves = distribution.chain()
    if (order := phase_order(moves)) is None:
        return
    discrete, variance = distribution.integer, distribution.var()
    reached = -np.inf
    if distribution.has_series:
        reached = _spread(distribution.series().weights, distribution.series().means)
    weights, rates = basic_series(start, moves, order)
    for states in (len(start) + added for added in _ADDED if len(start) + added <= most):
        while len(rates) < states:
            weights, rates = insert_rate(weights, rates, _best_rate(weights, rates, discrete))
        spread = _spread(weights[1:], np.cumsum(1 / rates))
        if spread > reached + 1e-9 * variance and variance > 0:
            reached = spread
            yield from_chain(*series_chain(weights, rates), discrete)


def _spread(weights: Floats, means: Floats) -> float:
    return float(weights @ (means - weights @ means) ** 2)


def _best_rate(weights: Floats, rates: Floats, discrete: bool) -> float:
    candidates = np.minimum(np.union1d(rates, 2 * rates), 1.0 if discrete else np.inf)
    gains = np.maximum(1 / rates - 1 / candidates[:, None], 0.0) @ weights[1:] / candidates
    return float(candidates[np.argmax(gains)])
