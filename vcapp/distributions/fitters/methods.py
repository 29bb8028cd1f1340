"""The named methods. Each takes the summary, the number of states if given, and its own options."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import whole_number
from vcapp._warnings import warn
from vcapp.distributions.base import Distribution, flag
from vcapp.distributions.bins import MOST_DISTINCT, Bins
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.erlang_mixture import beside_atoms
from vcapp.distributions.fitters.mixtures.auto import assemble, fit_auto
from vcapp.distributions.fitters.mixtures.hyper_erlang_search import search
from vcapp.distributions.numerics.moments import shifted_moment
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import FitWarning, InputError

_DEFAULT_STATES = 10
#: A dense distribution beyond this size is too slow to be a marginal.
_MOST_MATCHED_STATES = 200

# The other fitters are imported when they are asked for, which keeps the default's start short.


def auto(bins: Bins, states: int | None, *, censored: Bins | None = None) -> Distribution:
    if states is None and censored is None:
        return fit_auto(bins)
    return hyper_erlang(bins, states, censored=censored)


def hyper_erlang(bins: Bins, states: int | None, *, censored: Bins | None = None) -> Distribution:
    from vcapp.distributions.fitters.mixtures.censored import search_censored

    def fit(positive: Bins, origin: float) -> PhaseType:
        if censored is None:
            return search(positive, origin, states or _DEFAULT_STATES)
        return search_censored(positive, censored, origin, states or _DEFAULT_STATES)

    return _beside_zeros(fit, bins, censored, "a hyper-Erlang")


def acyclic(
    bins: Bins, states: int | None, *, censored: Bins | None = None, discrete: bool | None = None
) -> Distribution:
    from vcapp.distributions.fitters.chains.acyclic import fit_acyclic

    size, counts = states or _DEFAULT_STATES, bins.integer and bins.lows[0] >= 1
    if not (counts if discrete is None else flag(discrete, "discrete")):
        fit = partial(fit_acyclic, states=size, censored=censored, discrete=False)
        return _beside_zeros(fit, bins, censored)
    if not counts:
        raise InputError(
            "a discrete phase-type distribution takes the values 1, 2, ..., and these are not all "
            "such: shift or round them, or leave discrete out"
        )
    return fit_acyclic(bins, 0.0, size, censored, True)


def monocyclic(
    bins: Bins, states: int | None, *, censored: Bins | None = None, blocks: int | None = None
) -> Distribution:
    from vcapp.distributions.fitters.chains.monocyclic import fit_monocyclic

    size = states or _DEFAULT_STATES
    fit = partial(fit_monocyclic, states=size, censored=censored, blocks=blocks)
    return _beside_zeros(fit, bins, censored)


def moment_count(states: int | None, moments: int | None) -> int:
    """How many moments are matched: three or, with a given size, what it can hold up to five."""
    from vcapp.distributions.fitters.moments import MOST_MOMENTS

    if moments is not None:
        return whole_number(moments, "moments", least=1, most=MOST_MOMENTS)
    return 3 if states is None else min(2 * states - 1, 5)


def by_moments(bins: Bins, states: int | None, *, moments: int | None = None) -> Distribution:
    from vcapp.distributions.fitters.moments import matching, two_moment_mixture

    orders = range(1, moment_count(states, moments) + 1)
    exactly = len(orders) <= 3 and (states is None or moments is not None)

    def fit(positive: Bins, origin: float) -> PhaseType:
        unit = positive.mean - origin
        wanted = np.array([positive.moment(k, origin) for k in orders]) / unit ** np.array(orders)
        most = states or (_MOST_MATCHED_STATES if exactly else None)
        try:
            body, target = matching(wanted, most, exactly)._scaled(unit), wanted.copy()
        except InputError:
            if states is not None or len(orders) > 3:
                raise
            if len(orders) == 3:
                warn(
                    f"three moments would take more than {most} states, so two are matched: "
                    "method='auto' follows the whole distribution",
                    FitWarning,
                )
            return two_moment_mixture(unit, (positive.std / unit) ** 2)
        # Rounding adds to the moments, so those of the body are lowered until the sums agree.
        for _ in range(8 if bins.integer and exactly else 0):
            rounded = beside_atoms(body, (), (), origin, integer=True)
            above = [rounded.moment(k) for k in (0, *orders)]
            target *= wanted / [shifted_moment(above[: k + 1], -origin) / unit**k for k in orders]
            try:
                body = matching(target, states or 2 * body.states + 2, exactly)._scaled(unit)
            except InputError:
                break
        return body

    return _beside_zeros(fit, bins, None)


def cluster(
    bins: Bins,
    states: int | None,
    *,
    centres: ArrayLike | int | None = None,
    branches: str = "erlang",
    refinement: str | None = "probabilistic",
    rounds: int | None = None,
) -> Distribution:
    from vcapp.distributions.fitters.mixtures.cluster import fit_clusters

    options = states, centres, branches, refinement, rounds
    return _beside_zeros(lambda part, origin: fit_clusters(part, origin, *options), bins, None)


def segments(bins: Bins, states: int | None, *, variation: float = 0.2) -> Distribution:
    from vcapp.distributions.fitters.mixtures.cluster import fit_segments

    if states is not None:
        raise InputError("the size of 'segments' follows from variation: leave states out")
    return _beside_zeros(lambda part, origin: fit_segments(part, origin, variation), bins, None)


def discrete(bins: Bins, states: int | None) -> Distribution:
    if not bins.exact.all() or len(bins.counts) > MOST_DISTINCT:
        raise InputError(
            f"method='discrete' takes at most {MOST_DISTINCT:,} distinct values, and there are "
            "more: round or group them, or use method='auto'"
        )
    if states is not None and states < len(bins.counts):
        raise InputError(
            f"method='discrete' needs a state for each of the {len(bins.counts):,} distinct "
            f"values, but states is {states}: leave it out, or group the values"
        )
    return Discrete(bins.lows, bins.counts / bins.count)


def empirical(bins: Bins, states: int | None) -> Distribution:
    from vcapp.distributions.fitters.empirical import fit_empirical

    return fit_empirical(bins)


def johnson(bins: Bins, states: int | None) -> Distribution:
    from vcapp.distributions.fitters.families import fit_johnson

    return fit_johnson(bins)


def _beside_zeros(
    fit: Callable[[Bins, float], Any], bins: Bins, censored: Bins | None, kind: str = "a phase-type"
) -> Distribution:
    """A fit to the positive values, with the zeros as an atom and whole numbers rounded."""
    if bins.lows[0] < 0:
        raise InputError(
            f"{kind} distribution has no negative values, but the lowest is "
            f"{bins.lows[0]:g}: use method='auto' without states, which shifts it"
        )
    zero = bins.highs == 0
    if zero.all():
        return discrete(bins, None)
    origin = 0.5 if bins.integer else 0.0  # so that rounding makes no zeros
    body = fit(bins.select(~zero), origin)
    if censored is None:
        return assemble(body, bins.lows[zero], bins.counts[zero] / bins.count, origin, bins)
    shares = bins.counts[zero] / (bins.counts.sum() + censored.counts.sum())
    plain = not (zero.any() or bins.integer)
    return body if plain else beside_atoms(body, bins.lows[zero], shares, origin, bins.integer)


#: Each method's fitter. The name of a family in ``scipy.stats`` is a method too.
METHODS: dict[str, Callable[..., Distribution]] = {
    "auto": auto,
    "hyper_erlang": hyper_erlang,
    "moments": by_moments,
    "cluster": cluster,
    "segments": segments,
    "acyclic": acyclic,
    "monocyclic": monocyclic,
    "discrete": discrete,
    "empirical": empirical,
    "johnson": johnson,
}
