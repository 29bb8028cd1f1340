"""The best representations for a MAP, of each size (Buchholz, Felko and Kriege 2013, 3 to 5)."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from vcapp._checks import whole_number
from vcapp.distributions.forms.arguments import acyclic_order, chain_of
from vcapp.distributions.forms.build import hypoexponential
from vcapp.distributions.forms.closure import mixture
from vcapp.distributions.forms.convert import hyperexponential_form, to_canonical
from vcapp.distributions.phase_type import PhaseType, from_chain
from vcapp.distributions.transformations.expansion import add_phase, clone_phase, split_phase
from vcapp.distributions.transformations.similarity import (
    MOST_SEARCHED,
    annealed,
    optimal_two_phase,
    reach,
)

_BRIEF_STEPS = 600
_MOST_TRIED = 4


def widest_form(
    distribution: PhaseType, states: int | None = None, *, lowest: bool = False
) -> PhaseType:
    """Find the form of a distribution on which a MAP reaches the highest lag-1 autocorrelation.

    With the same number of states, it is the hyperexponential form if there is one, the optimal
    form if there are two phases, and otherwise the best that a search finds. The same input always
    gives the same form.

    Parameters
    ----------
    distribution : PhaseType
        An acyclic distribution.
    states : int, optional
        The largest number of states, up to 40. Phases are then cloned and split, but only where
        that widens the range. By default no state is added.
    lowest : bool, default False
        Whether to seek the most negative autocorrelation instead.

    Returns
    -------
    PhaseType
        The same distribution.

    References
    ----------
    Buchholz, Felko and Kriege (2013), sections 3 to 5.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> wide = transformations.widest_form(forms.coxian([2, 1], [0.25]))
    >>> round(transformations.lag1_range(wide).highest, 4)
    0.0909
    """
    own = len(chain_of(distribution, "widest_form")[0])
    most = own if states is None else whole_number(states, "states", own, max(MOST_SEARCHED, own))
    *_, widest = map_forms(distribution, most, lowest)
    return widest


def map_forms(distribution: PhaseType, most: int, lowest: bool = False) -> Iterator[PhaseType]:
    """The best form of the same size, and then larger ones that are each better."""
    distribution = from_chain(*distribution.chain())
    first = _same_size(distribution, lowest)
    yield first
    best, record = {first.states: first}, reach(first, lowest)
    # One series, such as an Erlang distribution, gains nothing until it has split into two lines.
    lines = (to_canonical(first), add_phase(first)) if most > first.states else ()
    apart = [_series_apart(form) for form in lines]
    for states in range(first.states + 1, most + 1):
        larger = [clone_phase(best[states - 1], phase) for phase in _promising(best[states - 1])]
        if states - 2 in best:
            larger += [split_phase(best[states - 2], k) for k in _promising(best[states - 2])]
        larger += [form for form in apart if form.states == states]
        tried = [annealed(form, lowest=lowest, steps=_BRIEF_STEPS) for form in larger]
        best[states] = annealed(max(tried, key=lambda form: reach(form, lowest)), lowest=lowest)
        if (reached := reach(best[states], lowest)) > record + 1e-6:
            record = reached
            yield best[states]


def _same_size(distribution: PhaseType, lowest: bool) -> PhaseType:
    start, moves = distribution.chain()
    acyclic_order(moves, "widest_form")
    if not lowest and (found := hyperexponential_form(start, moves)) is not None:
        return max(found, distribution, key=lambda form: round(reach(form, False), 9))
    if not lowest and len(start) == 2:
        return optimal_two_phase(distribution)
    return annealed(distribution, lowest=lowest)


def _series_apart(distribution: PhaseType) -> PhaseType:
    """Each elementary series as a branch of its own, unless that is too large to search."""
    series = distribution.series()
    if series.shapes.sum() > MOST_SEARCHED:
        return distribution
    stages = [slice(*ends) for ends in pairwise(series.starts)]
    lines = [hypoexponential(np.repeat(series.rates[own], series.shapes[own])) for own in stages]
    return mixture(lines, series.weights)


def _promising(distribution: PhaseType) -> list[int]:
    """The phases that add most to the variance, and the last."""
    generator = distribution.generator
    time = np.linalg.solve(-generator.T, distribution.alpha)
    heavy = np.argsort(time / np.diag(generator), kind="stable")[:_MOST_TRIED]
    return sorted({*heavy.tolist(), distribution.states - 1})
