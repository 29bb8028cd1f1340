"""Fit a VCAPP to a trace (Kriege and Buchholz 2016, figure 2, with a repair before step 5)."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import log, sqrt
from typing import Any, Literal

import numpy as np

from vcapp._checks import by_variable, one_of
from vcapp._typing import Ints
from vcapp._warnings import warn
from vcapp.cycles import fit_with_cycle
from vcapp.cycles.periods import as_periods
from vcapp.errors import FitWarning, InputError
from vcapp.process.couplings.kinds import Coupling, couple_all
from vcapp.process.couplings.omega import process_correlation
from vcapp.process.diagnostics import Diagnostics
from vcapp.process.fitting import series
from vcapp.process.fitting.marginals import fit_marginals, judge_marginals, marginal_choices
from vcapp.process.fitting.stages import Stages, in_step
from vcapp.process.fitting.stretches import read_for_fit
from vcapp.process.fitting.ties import lost_ties
from vcapp.process.fitting.trace_summary import FEWEST_EVENTS, TraceSummary, gather, gather_series
from vcapp.process.model import VCAPP
from vcapp.process.solving.base_correlation import Match
from vcapp.process.solving.base_order import Order, Wanted, checked_order, solve
from vcapp.process.solving.messages import (
    CORRELATION_TOLERANCE,
    correlation_misses,
)
from vcapp.trace import is_text, lag_list
from vcapp.trace.pooling import check_variables
from vcapp.trace.statistics.correlations import BareCorrelation

_METHODS = ("correlation", "likelihood")
_GUIDE_WEIGHT = 0.2  # of the lags that lie between those of a list
_FINEST_TOLERANCE = 0.003
# The shortcuts of ω and of the repair are taken where their errors are far below the trace's
# sampling noise, and where the exact repair would take most of the time.
_QUICK_BELOW_EVENTS, _QUICK_FROM_VARIABLES = 5000, 8


def fit(
    trace: Any,
    lags: int | Sequence[int] = 30,
    marginals: Any = None,
    order: Order = None,
    coupling: str | Mapping[str, str] = "auto",
    calibrate: Any = None,
    *,
    states: int | Mapping[str, int] | None = None,
    max_move: float | None = None,
    cycle: Any = None,
    method: str | None = None,
) -> VCAPP | Any:
    """Fit a model that has the trace's distributions and its correlations.

    Each variable gets a marginal distribution, and a Gaussian VARMA process, the base, gives them
    their autocorrelations and cross-correlations. A long or wide trace is worked on by several of
    Dask's threads, with the same result for any number of them.

    Parameters
    ----------
    trace : Dataset, DataFrame, array_like or list
        What ``as_trace`` takes, or a list of such traces, which are pooled. Data that is backed
        by Dask is read chunk by chunk, unless ``calibrate`` needs it in memory. Events with a
        missing value are dropped, with a warning. A regular series keeps its step and its holes,
        and is read into memory if it has holes or seasons.
    lags : int or list of int, default 30
        The correlations at lags 0 to this are matched, or those at lag 0 and the listed lags.
    marginals : choice or {name: choice}, optional
        A choice is a distribution (ours, or a frozen one of ``scipy.stats``), or a method of
        ``fit_distribution``. The labels of a text variable are put in the order that carries the
        most dependence, unless its distribution is given.
    order : (p, q) or "auto", optional
        The base's order, or the smallest that fits. By default it is a VAR(lags), and ``"auto"``
        for a list of lags.
    coupling : str or {name: str}, default "auto"
        ``"series"``, ``"quantile"``, ``"branch_quantile"``, or ``"auto"``: series, except for the
        variables whose correlations it would miss. Where series fall short, a marginal is first
        given a form with more of them, which leaves its distribution as it is.
    calibrate : Queue, optional
        Afterwards, trade some accuracy of the correlations for that of this queue's results.
    states : int or {name: int}, optional
        The size of the marginals, for the methods that take one.
    max_move : float, optional
        With ``calibrate``: the most that a correlation may move. By default 0.05, and more only if
        the queue is still missed by over 8%.
    cycle : Timedelta, str, number, list or "auto", optional
        The period with which the rate varies, such as "1D" or "1W". The result is then a
        `vcapp.cycles.Profiled`, whose ``model`` is the VCAPP of the trace without its cycle.
        A regular series gets seasons instead, as a `vcapp.process.SeasonalVCAPP`. It may have
        several, such as ``["1D", "1Y"]``, and a number counts steps.
    method : {"correlation", "likelihood"}, optional
        Whether the base matches the Pearson correlations, or predicts a regular series best. The
        default is the first, and the second for a series with a ``cycle``. The second takes
        ``"auto"`` to mean empirical or smoothed marginals and the quantile coupling.

    Returns
    -------
    VCAPP or Profiled
        The model. Its ``diagnostics`` say how closely it follows the trace.

    Raises
    ------
    InputError
        If the trace is too short for the lags, a variable is constant, or an argument is wrong.

    Warns
    -----
    FitWarning
        If a marginal or a correlation is missed, or a variable follows from others in the trace but
        not in a sample. ``model.diagnostics`` has the details.

    References
    ----------
    .. [1] J. Kriege and P. Buchholz, "Traffic modeling with phase-type distributions and VARMA
       processes", QEST 2016.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.fit(vcapp.trace.demo_trace(5000), lags=5)
    >>> model.variables, model.base.order
    (('gap', 'size'), (5, 0))
    >>> model.diagnostics.correlation_error < 0.01
    True
    """
    options: dict[str, Any] = {"states": states, "max_move": max_move, "method": method}
    arguments = lags, marginals, order, coupling, calibrate
    if cycle is not None:
        trace = read_for_fit(trace, seasonal=True)
        check_variables(len(trace.traces[0]), "fit")
        if not trace.stretches:
            return fit_with_cycle(trace.traces, cycle, lambda t: fit(t, *arguments, **options))
    model, misses = fit_quietly(trace, *arguments, cycle=cycle, **options)
    for miss in misses:
        warn(miss, FitWarning)
    return model


def fit_quietly(
    trace: Any,
    lags: int | Sequence[int] = 30,
    marginals: Any = None,
    order: Order = None,
    coupling: str | Mapping[str, str] = "auto",
    calibrate: Any = None,
    *,
    states: int | Mapping[str, int] | None = None,
    max_move: float | None = None,
    cycle: Any = None,
    method: str | None = None,
) -> tuple[VCAPP, list[str]]:
    """What `fit` returns, and what it would warn of."""
    periods = as_periods(cycle)
    predictive = (
        bool(periods) if method is None else one_of(method, "method", _METHODS) == "likelihood"
    )
    traces, stretches = read_for_fit(trace, predictive or bool(periods))
    names = [str(name) for name in traces[0].data_vars]
    check_variables(len(names), "fit")
    texts = [name for name in names if is_text(traces[0].variables[name])]
    choices, sizes = marginal_choices(marginals, states, names, texts)
    kinds = by_variable(coupling, names, "coupling", "auto")
    if calibrate is not None:
        from vcapp.process.calibration import tuning

        tuning.check(calibrate, names, max_move)
    elif max_move is not None:
        raise InputError("max_move limits a calibration: give calibrate too, or leave it out")
    asked = lag_list(lags)
    chosen = checked_order(order, asked, len(names))

    if predictive or periods:
        series.check(stretches, predictive, calibrate)
        return series.fit_series(stretches, asked, chosen, choices, sizes, kinds, periods)
    if holes := any(stretch.has_holes for stretch in stretches):
        evidence, _ = gather_series(stretches, asked, choices, sizes)
    else:
        evidence = gather(traces, asked, choices, sizes)
    ((model, misses),) = in_step([fit_summary(evidence, asked, chosen, choices, sizes, kinds)])
    if calibrate is not None:
        traces = [stretch.complete() for stretch in stretches] if holes else traces
        model, queue_misses = tuning.calibrate(model, traces, calibrate, max_move)
        misses += queue_misses
    return model._replaced(_grid=stretches[0].grid) if stretches else model, misses


def fit_summary(
    evidence: TraceSummary,
    lags: Ints,
    order: tuple[int, int] | Literal["auto"],
    choices: dict[str, Any],
    sizes: Mapping[str, Any],
    kinds: Mapping[str, str],
) -> Stages[tuple[VCAPP, list[str]]]:
    """The model of a trace's bins and correlations, and what it misses, from checked arguments."""
    events, target = sum(evidence.lengths), evidence.correlation.at(lags)
    fitted = fit_marginals(evidence, choices, sizes)
    yield
    first = couple_all(fitted, kinds)
    wanted = _wanted(evidence.correlation, lags, evidence.lengths)
    free = [name for name in fitted if kinds[name] == "auto"]
    quick = events < _QUICK_BELOW_EVENTS or len(fitted) >= _QUICK_FROM_VARIABLES
    yield
    found, base = solve(first, wanted, order, free, widen=True, quick=quick)
    compact = base.order != (lags[-1], 0)
    solved = base.order == order == (len(lags) - 1, 0) and not compact  # by Yule-Walker
    base_correlation = found.base_correlation if solved else base.state_space.correlation(lags)
    reached = target._replace(values=process_correlation(found.omega, base_correlation))
    yield
    fits, misses = judge_marginals(evidence, fitted, found.couplings, choices)
    misses += correlation_misses(target, reached, found, events, compact)
    yield
    if len(next(iter(evidence.events.values()))) >= FEWEST_EVENTS:
        misses += lost_ties(evidence.events, VCAPP._assemble(found.couplings, base, None))
    notes = (*_changes(first, found), *misses)
    diagnostics = Diagnostics(events, fits, target, reached, found.repair, notes)  # type: ignore[arg-type]
    return VCAPP._assemble(found.couplings, base, diagnostics), misses


def _wanted(measured: BareCorrelation, asked: Ints, lengths: list[int]) -> Wanted:
    """The trace's correlations, each weighted by how many pairs of events it rests on.

    The tolerance is about the largest error that chance gives them (Bartlett's formula). It
    stays below that of the warnings, unless a short trace's estimates jitter by more between lags.
    """
    lags, values = measured.lags, measured.values
    pairs = sum(count * np.maximum(n - lags, 0) for n, count in Counter(lengths).items())
    weights = np.sqrt(pairs / sum(lengths))
    if len(lags) > len(asked):
        weights *= np.where(np.isin(lags, asked), 1, _GUIDE_WEIGHT)
    squares = values.diagonal(axis1=1, axis2=2) ** 2
    inflation = 2 * squares.sum(axis=0).max() - 1
    noise = (0.5 + sqrt(2 * log(len(asked) * values[0].size))) / sqrt(sum(lengths))
    tolerance = min(max(noise * sqrt(inflation), _FINEST_TOLERANCE), 0.98 * CORRELATION_TOLERANCE)
    jitter = 0.6 * noise * (1 - squares[:2].min())
    return Wanted(lags, values, weights, float(max(tolerance, jitter)))


def _changes(first: dict[str, Coupling], found: Match) -> Iterator[str]:
    """A sentence for each thing that the fit did differently from how it began."""
    for name, coupling in found.couplings.items():
        if coupling.kind != first[name].kind:
            yield (
                f"{name!r} uses the quantile coupling, because the series coupling could not "
                "reach the trace's correlations."
            )
        elif coupling is not first[name]:
            yield (
                f"{name!r} has the same distribution in a form with {coupling.marginal.states:,} "
                f"states in place of {first[name].marginal.states:,}, because the series coupling "
                "could not reach the trace's correlations with fewer."
            )
    if found.repair:
        yield (
            "No Gaussian process gives exactly the trace's correlations, so they were repaired: "
            f"the model has the nearest possible ones, which differ by up to {found.repair:.2g}."
        )
