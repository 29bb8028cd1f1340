"""``fit_map``: from a trace to a MAP, by a named method."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from vcapp._checks import one_of, whole_number
from vcapp._typing import Floats, Ints
from vcapp._warnings import warn
from vcapp.distributions import Bins, PhaseType, fit_distribution, ks_distance, summarise
from vcapp.distributions.base import flag
from vcapp.distributions.phase_type import check_size
from vcapp.distributions.transformations.similarity import MOST_SEARCHED
from vcapp.errors import FitWarning, InputError
from vcapp.markov.arrivals import analysis
from vcapp.markov.arrivals.diagnostics import Figures, MAPDiagnostics
from vcapp.markov.arrivals.fitting import em, moment_fits
from vcapp.markov.arrivals.fitting.moment_fits import Fitted
from vcapp.markov.arrivals.model import MAP
from vcapp.markov.gaps import gaps_of, without_zeros
from vcapp.trace import correlation, lag_list, make_trace

METHODS = "em", "moments", "correlations", "joint_moments"
_LEAST_GAPS = 10
_MOST_STATES = 100
_MOST_FREED = 12
_FARTHEST_LAG = 100_000
#: From this share of zero gaps on, moving them apart is worth a warning.
_MANY_ZEROS = 0.05
_MEAN_MISS = 0.02


def fit_map(
    trace: Any,
    states: int = 4,
    method: str = "em",
    *,
    refine: bool = False,
    lags: int | Iterable[int] = 30,
    distribution: PhaseType | str | None = None,
    variable: str | None = None,
) -> MAP:
    """Fit a Markovian arrival process (MAP) to a trace's interarrival times.

    Other variables are left out. A MAP has no simultaneous events, so any such events are first
    moved apart by less than the timestamps' resolution. The model's ``diagnostics`` report both.
    The same data always gives the same model.

    Parameters
    ----------
    trace : trace or list of traces
        Anything that `vcapp.as_trace` takes. Several traces are pooled.
    states : int, default 4
        The MAP's number of states for ``"em"``. For the two-step methods it is that of the
        distribution, and up to 6 may be added. ``"moments"`` takes as many as it needs.
    method : {"em", "moments", "correlations", "joint_moments"}, default "em"
        ``"em"`` finds the most likely MAP whose interarrival times come from Erlang branches, by
        expectation-maximisation. ``"moments"`` matches three moments and the autocorrelations at
        lags 1 and 2 exactly. The other two take two steps. First they fit a distribution, and put
        it in a form that allows much correlation. Then they fit D1 to the autocorrelations at
        ``lags``, or to the joint moments of successive interarrival times up to the third powers.
    refine : bool, default False
        With ``"em"``, continue with every rate free, for up to 12 states. With ``"moments"``, keep
        three moments, and fit the density and the autocorrelations at all ``lags``.
    lags : int or list of int, default 30
        The largest lag, or a list of lags. Lags 1 and 2 are always included, and lags beyond half
        of the trace never are.
    distribution : PhaseType or str, optional
        For the two-step methods: the distribution, or a method of `vcapp.fit_distribution` that
        gives one. The default is ``"hyper_erlang"``.
    variable : str, optional
        The variable that holds the interarrival times. The default is ``gap``, or the only
        variable.

    Returns
    -------
    MAP
        The fitted process, with its ``diagnostics``.

    Raises
    ------
    InputError
        If there are fewer than 10 interarrival times, or they are negative or all equal.

    Warns
    -----
    FitWarning
        If the mean or the lag-1 autocorrelation is missed, or 5% or more of the events are
        simultaneous.

    References
    ----------
    Horváth (2013), section 5.2; Buchholz, Felko and Kriege (2013), section 6.

    Examples
    --------
    >>> import vcapp
    >>> trace = vcapp.trace.demo_trace(5000)
    >>> model = vcapp.fit_map(trace, states=2)
    >>> model.name, model.diagnostics.events
    ('MAP(2)', 5000)
    """
    method, refine = one_of(method, "method", METHODS), flag(refine, "refine")
    states = whole_number(states, "states", 1, _MOST_STATES)
    _check_options(method, states, refine, distribution)
    given, name, others = gaps_of(trace, variable)
    _check_gaps(given, name)
    chosen = _lags(lags, max(map(len, given)))
    runs, how = without_zeros(given)
    bins = summarise(pooled := np.concatenate(runs))
    figures = _figures(runs, pooled, chosen)
    if method == "em":
        fitted = _by_likelihood(runs, bins, states, refine)
    elif method == "moments" and refine:
        fitted = moment_fits.refined(figures, chosen, bins)
    elif method == "moments":
        fitted = moment_fits.matched(figures)
    else:
        first = _first_step(pooled, distribution, states)
        target = np.array(figures.correlation)
        fitted = moment_fits.two_step(first, chosen, target, runs, method == "joint_moments")

    notes, misses = list(fitted.notes), list(fitted.misses)
    if others:
        notes.append(
            f"A MAP has only gaps, so {', '.join(map(repr, others))} "
            f"{'was' if len(others) == 1 else 'were'} left out; vcapp.fit keeps all variables."
        )
    if zeros := sum(np.count_nonzero(gaps == 0) for gaps in given):
        (misses if zeros >= _MANY_ZEROS * len(pooled) else notes).append(
            f"{zeros:,} of the gaps ({zeros / len(pooled):.1%}) are 0, which a MAP cannot have. "
            f"So {how}, and the diagnostics describe the changed trace. Use vcapp.fit to keep the "
            "zeros."
        )
    model = MAP(fitted.d0, fitted.d1)
    if abs(model.mean() / figures.mean - 1) > _MEAN_MISS:
        misses.append(
            f"The model's mean gap is {model.mean():.4g}, but the trace's is {figures.mean:.4g}: "
            f"correct it with model.with_rate({1 / figures.mean:.4g})."
        )
    if not 0.5 < model.scv() / figures.scv < 2:
        notes.append(
            f"The model's SCV (squared coefficient of variation) is {model.scv():.3g}, but the "
            f"trace's is {figures.scv:.3g}: give more states, or use the method 'moments'."
        )
    for miss in misses:
        warn(miss, FitWarning)
    reached = tuple(model.correlation(chosen.tolist()).values.ravel().tolist())
    record = MAPDiagnostics(
        method=method + ", refined" * refine,
        events=len(pooled),
        log_likelihood=_log_likelihood(model, runs) / len(pooled) + float(np.log(figures.mean)),
        ks=ks_distance(model.marginal, bins),
        lags=tuple(chosen.tolist()),
        trace=figures,
        model=Figures(model.mean(), model.scv(), model.moment(3), reached),
        notes=(*misses, *notes),
    )
    return MAP(model.d0, model.d1, diagnostics=record)


def _check_options(method: str, states: int, refine: bool, distribution: Any) -> None:
    if method in ("em", "moments"):
        if distribution is not None:
            raise InputError(
                f"the method {method!r} takes no distribution: that is for 'correlations' and "
                "'joint_moments'"
            )
    elif refine:
        raise InputError(f"the method {method!r} cannot be refined, only 'em' and 'moments'")
    else:
        size = distribution.states if isinstance(distribution, PhaseType) else states
        check_size(size, "the distribution", MOST_SEARCHED)
    if method == "em" and refine:
        check_size(states, "a MAP with every rate free", _MOST_FREED)


def _check_gaps(runs: list[Floats], name: str) -> None:
    if (longest := max(map(len, runs))) < _LEAST_GAPS:
        raise InputError(f"a MAP needs at least {_LEAST_GAPS} successive gaps, not {longest}")
    pooled = np.concatenate(runs)
    if np.ptp(pooled) <= 1e-9 * pooled.max():
        raise InputError(
            f"{name!r} is always {pooled[0]:.6g}, but a MAP's gaps vary: for near-regular events, "
            "use MAP.from_moments with a small scv"
        )
    if not 1e-60 < pooled.mean() < 1e60:
        raise InputError(f"the mean of {name!r} is {pooled.mean():g}: use another unit of time")


def _lags(lags: int | Iterable[int], events: int) -> Ints:
    chosen = np.union1d(lag_list(lags), [1, 2])
    whole_number(chosen[-1], "a lag", most=_FARTHEST_LAG)
    return chosen[chosen <= events // 2]


def _figures(runs: list[Floats], pooled: Floats, lags: Ints) -> Figures:
    mean = float(pooled.mean())
    found = correlation([make_trace({"gap": gaps}) for gaps in runs], lags).values.ravel()
    third = float((pooled * pooled) @ pooled / len(pooled))
    return Figures(mean, float(pooled.var()) / mean**2, third, tuple(found.tolist()))


def _log_likelihood(model: MAP, runs: list[Floats]) -> float:
    value = analysis.log_likelihood(model.d0, model.d1, model.event_stationary, runs)
    return max(value, -1e300)  # a file cannot hold infinity


def _by_likelihood(runs: list[Floats], bins: Bins, states: int, refine: bool) -> Fitted:
    found = [em.most_likely(runs, bins, states)]
    if refine:
        free = em.freed(runs, bins, *found[0])
        found += [free] * (abs(MAP(*free).mean() / bins.mean - 1) < _MEAN_MISS)
        found.sort(key=lambda matrices: -_log_likelihood(MAP(*matrices), runs))
    return Fitted(*found[0])


def _first_step(gaps: Floats, choice: PhaseType | str | None, states: int) -> PhaseType:
    found: Any = "hyper_erlang" if choice is None else choice
    if isinstance(found, str):
        unit = gaps.mean() * np.sqrt(2)  # in which no gaps are whole numbers, to be kept whole
        found = fit_distribution(gaps / unit, found, states).scaled(unit)
    if not isinstance(found, PhaseType):
        raise InputError(
            f"distribution must be a PhaseType or a method that gives one, such as 'hyper_erlang', "
            f"'acyclic' or 'moments', but {choice!r} gives a {type(found).__name__}"
        )
    return found
