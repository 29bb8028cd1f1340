"""Fit a VCAPP to a trace (Kriege and Buchholz 2016, figure 2, with a repair before step 5)."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from vcapp._progress import progress
from vcapp.distributions import Bins, Distribution, fit_distribution, ks_distance, summarise
from vcapp.errors import FitWarning, InputError
from vcapp.process.diagnostics import Diagnostics, MarginalFit
from vcapp.process.matching import match
from vcapp.process.misses import correlation_misses, marginal_misses
from vcapp.process.model import VCAPP, by_variable, couple_all, process_correlation
from vcapp.trace import as_traces, correlation, is_text, lag_list, numeric_values
from vcapp.varma.model import MAX_STATES
from vcapp.varma.yule_walker import yule_walker

MarginalChoice: TypeAlias = str | Distribution

_FEWEST_EVENTS = 10


def fit(
    trace: Any,
    lags: int | Sequence[int] = 30,
    marginals: MarginalChoice | Mapping[str, MarginalChoice] | None = None,
    order: tuple[int, int] | None = None,
    coupling: str | Mapping[str, str] = "auto",
    calibrate: Any = None,
    *,
    states: int | Mapping[str, int] | None = None,
) -> VCAPP:
    """Fit a model that has the trace's distributions and its correlations.

    Parameters
    ----------
    trace
        What ``as_trace`` takes, or a list of such traces, which are pooled.
    lags : int
        The correlations at lags 0 to this are matched.
    marginals : choice or {name: choice}, optional
        A choice is a distribution, which is kept, or a method of ``fit_distribution``.
    order : (p, 0), optional
        The base's order. By default it is a VAR(lags).
    coupling : str or {name: str}
        ``"series"``, ``"quantile"``, or ``"auto"``: series, except for the variables whose
        correlations it would miss.
    calibrate : Queue, optional
        Afterwards, trade some accuracy of the correlations for that of this queue's results.
    states : int or {name: int}, optional
        The size of the marginals, for the methods that take one.

    Warns
    -----
    FitWarning
        If a marginal or a correlation is missed. ``model.diagnostics`` has the details.
    """
    traces = as_traces(trace)
    names = [str(name) for name in traces[0].data_vars]
    events = sum(part.sizes["event"] for part in traces)
    if events < _FEWEST_EVENTS:
        raise InputError(f"the trace has {events} event(s); a fit needs at least {_FEWEST_EVENTS}")
    choices: dict[str, Any] = by_variable(marginals, names, "marginals", "auto")
    sizes = by_variable(states, names, "states", None)
    kinds = by_variable(coupling, names, "coupling", "auto")
    target = correlation(traces, lags)
    matched = _var_order(order, lag_list(lags), len(names)) + 1

    fitted, summaries = {}, {}
    with progress(len(names), "fitting marginals", "variables") as bar:
        for name in names:
            fitted[name], summaries[name] = _fit_marginal(traces, name, choices[name], sizes[name])
            bar.update()

    first = couple_all(fitted, kinds)
    found = match(first, target.values[:matched], [n for n in names if kinds[n] == "auto"])
    base = yule_walker(found.base_correlation)
    base_correlation = base.state_space.correlation(target["lag"].values)
    reached = target.copy(data=process_correlation(found.omega, base_correlation))

    fits, changes = {}, []
    misses: list[str] = []
    for name, marginal in fitted.items():
        bins, kind = summaries[name], found.couplings[name].kind
        distance = ks_distance(marginal, bins)
        fits[name] = MarginalFit(
            bins.mean, marginal.mean(), bins.std, marginal.std(), distance, kind
        )
        misses += marginal_misses(name, fits[name], events, choices[name] == "auto")
        if kind != first[name].kind:
            changes.append(f"{name!r} has the quantile coupling, since its series fell short.")
    if found.repair:
        changes.append(
            "No base process had the correlations as they came; the repair moved the model's by "
            f"up to {found.repair:.2g}."
        )
    misses += correlation_misses(target, reached, found, events)
    for miss in misses:
        warnings.warn(miss, FitWarning, stacklevel=2)
    diagnostics = Diagnostics(events, fits, target, reached, found.repair, (*changes, *misses))
    model = VCAPP._assemble(found.couplings, base, diagnostics)
    if calibrate is None:
        return model
    from vcapp.process import calibration

    return calibration.calibrate(model, traces, calibrate)


def _var_order(order: tuple[int, int] | None, lags: np.ndarray, k: int) -> int:
    last = int(lags[-1])
    if len(lags) != last + 1:
        raise InputError(f"a VAR base needs every lag from 0 to {last}: give lags={last}")
    if order is not None and order not in [(p, 0) for p in range(last + 1)]:
        raise InputError(f"order must be None or (p, 0) with p at most {last}, not {order!r}")
    p = last if order is None else order[0]
    if p * k > MAX_STATES:
        raise InputError(
            f"a VAR({p}) of {k} variable(s) is too large: ask for at most {MAX_STATES // k} lags"
        )
    return p


def _fit_marginal(
    traces: list[xr.Dataset], name: str, choice: MarginalChoice, states: int | None
) -> tuple[Distribution, Bins]:
    """A variable's marginal, and the summary of its values."""
    values = np.concatenate([part[name].values for part in traces])
    try:
        marginal = choice
        if is_text(traces[0][name]):
            marginal = (
                fit_distribution(values, choice, states) if isinstance(choice, str) else choice
            )
            if marginal.labels != tuple(sorted(set(values))):
                raise InputError("its marginal must have its labels, in sorted order")
            values = np.concatenate(numeric_values(traces, name))
        bins = summarise(values)
        if isinstance(marginal, str):
            marginal = fit_distribution(bins, marginal, states)
    except InputError as error:
        raise InputError(f"variable {name!r}: {error}") from None
    return marginal, bins
