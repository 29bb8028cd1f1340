"""MAPs from a trace's moments and correlations, with no pass over it for each step.

``matched`` is the second scenario of Horváth (2013, section 5.2), and ``refined`` the third: the
geometric correlations of least relative entropy from the trace's, and then, among the components
that keep three moments, those of greatest likelihood. ``two_step`` is the method of Buchholz,
Felko and Kriege (2013, section 6).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions import Bins, PhaseType
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen
from vcapp.distributions.transformations import lag1_range
from vcapp.errors import InputError
from vcapp.markov.arrivals.diagnostics import Figures
from vcapp.markov.arrivals.expansion import Plans, forms
from vcapp.markov.arrivals.matching import Switch, components, decay_range, match
from vcapp.markov.chains import MOST_STATES

#: A third moment or a decay that needs more states than this is given up.
_MODEST = 40
_JOINT_ORDERS = 3
#: A correlation that is missed by no more than this is worth no further state.
_CLOSE = 0.005
_SPARE = 4


@dataclass(frozen=True, eq=False)
class Fitted:
    """Two matrices, and what their fit has to say."""

    d0: Floats
    d1: Floats
    notes: tuple[str, ...] = ()
    #: The notes that tell of something that was asked and missed.
    misses: tuple[str, ...] = ()


def matched(trace: Figures) -> Fitted:
    """Three moments and the correlations at lags 1 and 2, or as much as a modest MAP can have."""
    lag1, lag2 = _possible_lag1(trace), trace.correlation[2]
    decay = lag2 / lag1 if lag1 else 0.0
    inner, outer = decay_range(trace.scv, lag1)
    place = (decay - inner) / (outer - inner)
    near = inner + float(np.clip(place, 0.05, 0.95)) * (outer - inner)
    options = [(own, third) for third in (trace.third_moment, None) for own in (decay, near, None)]
    for option in options:
        try:
            most = MOST_STATES if option == options[-1] else _MODEST
            d0, d1 = match(trace.mean, trace.scv, lag1, *option, most=most)
            break
        except InputError:
            if option == options[-1]:
                raise
    given_up = {
        f"the correlation at lag 1 ({trace.correlation[1]:.3g})": lag1 != trace.correlation[1],
        f"the correlation at lag 2 ({lag2:.3g})": option[0] != decay,
        "the third moment": option[1] is None,
    }
    note = (
        f"Not matched: {' and '.join(name for name, missed in given_up.items() if missed)}. This "
        f"method cannot match that together with the other statistics in up to {_MODEST} states."
    )
    return Fitted(d0, d1, (note,) * any(given_up.values()))


def refined(trace: Figures, lags: Ints, bins: Bins) -> Fitted:
    """Three moments, with the correlations and the density as close as two components allow."""
    from scipy.optimize import minimize
    from scipy.special import expit

    third = trace.third_moment / trace.mean**3
    switch = Switch.of(trace.scv, *_geometric(trace, lags))
    cells = Cells.of(coarsen(bins, 0.0, 128, by_width=0.5), 0.0)

    def parts(logits: Floats) -> list[PhaseType] | None:
        moments = switch.moments(trace.scv, third, expit(logits))
        possible = (moments[:, 2] * moments[:, 0] > moments[:, 1] ** 2 * (1 + 1 / _MODEST)).all()
        return components(moments, _MODEST) if possible else None

    def entropy(logits: Floats) -> float:
        if (found := parts(logits)) is None:
            return 1e300
        density = switch.weights @ [part.pdf(cells.means) for part in found]
        return float(-cells.weights @ np.log(density + 1e-300))

    first = min(map(np.array, product(np.linspace(-6, 6, 7), repeat=2)), key=entropy)
    simplex = first + np.vstack([np.zeros(2), np.eye(2)])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 1e-4, "maxfev": 120}
    if (found := parts(minimize(entropy, first, method="Nelder-Mead", options=options).x)) is None:
        plain = matched(trace)
        miss = (
            f"The fit was not refined, because keeping the third moment would need over {_MODEST} "
            "states. Use the method 'em'."
        )
        return Fitted(plain.d0, plain.d1, plain.notes, (miss,))
    d0, d1 = switch.matrices(found)
    return Fitted(d0 / trace.mean, d1 / trace.mean)


def two_step(
    distribution: PhaseType, lags: Ints, correlation: Floats, runs: list[Floats], joint: bool
) -> Fitted:
    """D1 for the correlations at lags from 0, or for the ``joint`` moments of the runs.

    The distribution gets more states while lag 1 is out of its reach, and a few more while the
    correlations are missed by more than their noise. Of the forms that fit about as well as the
    best, the smallest is taken.
    """
    lag1, found = correlation[1], []
    ratios = _joint_ratios(runs) if joint else None
    noise = 0.0 if joint else (len(lags) - 1) * max(_CLOSE**2, 2 / sum(map(len, runs)))
    for number, form in enumerate(forms(distribution, None, lowest=lag1 < 0)):
        plans, ends = Plans(form), lag1_range(form)
        if ratios is None:
            found.append(plans.for_correlations(lags[1:], correlation[1:]))
        else:
            found.append(plans.for_joint_moments(ratios))
        within = ends.lowest - _CLOSE <= lag1 <= ends.highest + _CLOSE
        enough = joint or found[-1][0] <= noise or form.states >= distribution.states + _SPARE
        if within and enough and number:
            break
    bar = max(1.2 * min(cost for cost, _, _ in found), noise, 1e-12)
    _, d0, d1 = next(result for result in found if result[0] <= bar)
    note = (
        f"The distribution's {distribution.states} state(s) became {len(d0)}, to widen its range "
        "of correlation."
    )
    miss = (
        f"The correlation at lag 1 is {lag1:.3g}, but this distribution reaches only "
        f"{ends.lowest if lag1 < 0 else ends.highest:.3g}: give more states, or use the method "
        "'moments'."
    )
    return Fitted(d0, d1, (note,) * (len(d0) > distribution.states), (miss,) * (not within))


def _possible_lag1(trace: Figures) -> float:
    """An estimate may lie on or past a bound that no process reaches."""
    return float(np.clip(trace.correlation[1], -0.99 / max(trace.scv, 1), 0.99))


def _geometric(trace: Figures, lags: Ints) -> tuple[float, float]:
    """The lag-1 correlation and the decay that are closest to all of the trace's correlations.

    Relative entropy needs positive ones. Others are fitted by least squares.
    """
    from scipy.optimize import minimize
    from scipy.special import kl_div

    target = np.array(trace.correlation[1:])
    sign = 1.0 if target[0] >= 0 else -1.0
    most = 0.95 * (1.0 if sign > 0 else min(trace.scv, 1 / trace.scv))

    def distance(point: Floats) -> float:
        curve = point[0] * (sign * point[1]) ** lags[1:]
        misses = kl_div(target, curve + 1e-300) if target.min() > 0 else (curve - target) ** 2
        return float(misses.sum() / (target @ target + 1e-300))

    starts = [(min(abs(target[0]) / decay + 1e-6, most), decay) for decay in (0.3, 0.9, 0.99)]
    bounds = [(1e-9, most), (1e-3, 1 - 1e-6)]
    results = [minimize(distance, x, method="Nelder-Mead", bounds=bounds) for x in starts]
    share, decay = min(results, key=lambda result: result.fun).x
    return sign * share * decay, sign * decay


def _joint_ratios(runs: list[Floats]) -> Floats:
    """E[X(0)^i X(1)^j] / (E[X^i] E[X^j]) for the first few i and j."""
    unit, orders = np.concatenate(runs).mean(), np.arange(1, _JOINT_ORDERS + 1)[:, None]
    powers = [(gaps / unit) ** orders for gaps in runs]
    means = np.hstack(powers).mean(axis=1)
    products = sum(own[:, :-1] @ own[:, 1:].T for own in powers)
    return products / sum(len(gaps) - 1 for gaps in runs) / np.outer(means, means)
