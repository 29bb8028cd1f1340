"""``fit_regimes``: a regime model of one trace, or of several that are pooled."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vcapp import _checks
from vcapp._warnings import warn
from vcapp.cycles import fit_with_cycle
from vcapp.distributions import Distribution, as_distribution, fit_distribution, ks_distance
from vcapp.errors import FitWarning, InputError
from vcapp.process.fitting.single import marginal_choices
from vcapp.process.fitting.trace_summary import about
from vcapp.regimes.chain import MOST_CELLS
from vcapp.regimes.diagnostics import RegimeDiagnostics
from vcapp.regimes.fitting.calibration import calibrate
from vcapp.regimes.fitting.coding import coded
from vcapp.regimes.fitting.digest import MOST_VALUES, Digest, digest
from vcapp.regimes.fitting.fast import fit_tables
from vcapp.regimes.fitting.slow import find_runs
from vcapp.regimes.marginals import grouped, marginal_of
from vcapp.regimes.model import RegimeModel, in_order_of
from vcapp.regimes.runs import LONGEST_RUN
from vcapp.rules import Rule, find_rules
from vcapp.rules.base import several
from vcapp.trace import as_traces, correlation_array
from vcapp.trace.dataset import Missing
from vcapp.trace.pooling import check_variables

#: The most that a model keeps of peaks, of its marginals' groups and of recorded correlations.
_PEAKS, _GROUPS, _RECORDED = 40_000, 768, 1200
_MISSED_CORRELATION = 0.05


class Size(NamedTuple):
    """What decides how closely a regime model follows its trace."""

    cells: int
    run_length: int
    regimes: int

    @classmethod
    def usual(cls, data: Digest, run_length: int | None = None) -> "Size":
        """A size that suits most traces of this length."""
        k, events = len(data.excerpt), len(next(iter(data.excerpt.values())))
        length = run_length or (16 if events * (k + 0.5) <= MOST_VALUES / 2 else 32)
        cells = int(np.clip(events**0.5, 4, 52 if k <= 8 else 24))
        return cls(cells, length, int(np.clip(events // length // 10, 1, 48)))


def fit_regimes(
    trace: Any,
    marginals: Any = None,
    *,
    states: int | Mapping[str, int] | None = None,
    cells: int | None = None,
    run_length: int | None = None,
    regimes: int | None = None,
    rules: str | Iterable[Rule | str] | None = "auto",
    missing: Missing = None,
    cycle: Any = None,
) -> RegimeModel | Any:
    """Fit a regime model, whose samples resemble the trace closely without copying it.

    It keeps dependence that is not monotone, dependence in the tails, the direction of time and
    long memory. `fit_auto` also tries other sizes and other kinds of model.

    Parameters
    ----------
    trace : Dataset, DataFrame, array_like or list
        What `as_trace` takes, or a list of such traces, which are pooled. Data that is backed by
        Dask is read chunk by chunk.
    marginals : str, distribution or dict, optional
        A distribution or a method of `fit_distribution`, for all variables or by name. By default
        each marginal follows the trace closely, in a few hundred uniform pieces and atoms.
    states : int or {name: int}, optional
        The size of the marginals, for the methods that take one.
    cells : int, optional
        About how many cells each numeric variable is cut into, from 2 to 128. By default it
        grows with the trace's length, up to 52.
    run_length : int, optional
        The number of consecutive events that share a regime. By default 16, or 32 for millions
        of values.
    regimes : int, optional
        The most regimes, up to 256. By default up to 48.
    rules : "auto", None, or a list of Rule or str, default "auto"
        The rules that every sampled event keeps. "auto" uses `vcapp.rules.find_rules`.
    missing : {"drop", "keep"}, optional
        As for `as_trace`. Missing values that are kept are modelled, with their dependence.
    cycle : Timedelta, str or "auto", optional
        The period with which the rate varies, such as "1D" or "1W".

    Returns
    -------
    RegimeModel
        With a cycle, it is the ``model`` of a `vcapp.cycles.Profiled`.

    Raises
    ------
    InputError
        If the trace has fewer than 10 events, or an option is out of range.

    Warns
    -----
    FitWarning
        If a rank correlation is missed. ``model.diagnostics`` has the details.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.fit_regimes(vcapp.trace.demo_trace(500)).sample(1000, rng=1).sizes["event"]
    1000
    """
    sizes = {"cells": (cells, 2, 128), "regimes": (regimes, 1, MOST_CELLS)}
    sizes["run_length"] = run_length, 1, LONGEST_RUN
    given = {
        name: _checks.whole_number(value, name, least, most)
        for name, (value, least, most) in sizes.items()
        if value is not None
    }
    traces = as_traces(trace, lazy=True, missing=missing)
    check_variables(len(traces[0]), "fit_regimes")
    if cycle is not None:
        options: dict[str, Any] = {"marginals": marginals, "states": states, "rules": rules}
        options |= given
        return fit_with_cycle(traces, cycle, partial(fit_regimes, **options))
    data = digest(traces)
    size = Size.usual(data, given.get("run_length"))._replace(**given)
    model = fit_digest(data, size, fit_marginals(data, marginals, states))
    for miss in model.diagnostics.notes if model.diagnostics else ():
        warn(miss, FitWarning)
    found = find_rules(traces) if isinstance(rules, str) and rules == "auto" else rules
    return model.with_rules(*several(found)) if found else model


def fit_marginals(data: Digest, marginals: Any = None, states: Any = None) -> dict[str, Any]:
    """Each variable's marginal, as `fit_regimes` takes the choices."""
    names = list(data.bins)
    choices, sizes = marginal_choices(marginals, states, names, data.labels)
    named = marginals if isinstance(marginals, Mapping) else names if marginals else ()
    fitted = {}
    for name, choice in choices.items():
        labels = data.labels.get(name)
        with about(name):
            if not isinstance(choice, str):
                fitted[name] = in_order_of(labels, as_distribution(choice))
                if bool(fitted[name].labels) != bool(labels):
                    raise InputError(
                        "text needs a Discrete with labels, and a number must have none"
                    )
            elif labels or not (name in named or sizes[name]):
                fitted[name] = marginal_of(_groups(data, name), labels)
            else:
                fitted[name] = fit_distribution(data.bins[name], choice, sizes[name])
    return fitted


def fit_digest(
    data: Digest,
    size: Size,
    marginals: Mapping[str, Distribution],
    held_out: np.ndarray | None = None,
) -> RegimeModel:
    """A model with no rules. Its tables do not see the excerpt's events that are ``held_out``."""
    names = list(data.bins)
    order = sorted(names, key=lambda name: name == "gap")
    events = len(data.excerpt[names[0]])
    peak_share = min(0.1, _PEAKS / (len(names) * events * max(len(names) / 8, 1)))
    variables = [
        coded(
            data.excerpt[name],
            _groups(data, name),
            data.events,
            size.cells,
            name not in data.labels and name not in data.codes,
            peak_share,
        )
        for name in order
    ]
    runs, levels = find_runs(variables, "gap" in names, size.run_length, size.regimes)
    usable = np.ones(events, bool) if held_out is None else ~held_out
    cells, *found = calibrate(variables, fit_tables(variables, runs, levels, usable), runs)

    places = [order.index(name) for name in names]
    target, reached = (values[:, places][:, :, places] for values in found)
    notes = _misses(names, np.abs(reached - target), events)
    lags = np.arange(min(len(target), 31, max(_RECORDED // len(names) ** 2, 1)))
    asked, got = (correlation_array(each[lags].round(4), lags, names) for each in (target, reached))
    distances = {name: ks_distance(marginals[name], data.bins[name]) for name in names}
    record = RegimeDiagnostics(data.events, distances, asked, got, notes)
    return RegimeModel(marginals, dict(zip(order, cells, strict=True)), runs, diagnostics=record)


def _groups(data: Digest, name: str) -> Any:
    bins = data.bins[name]
    if name in data.labels or (name in data.codes and bins.exact.all()):
        return bins
    return grouped(bins, int(np.clip(_GROUPS // len(data.bins), 24, 128)))


def _misses(names: list[str], errors: np.ndarray, events: int) -> tuple[str, ...]:
    """A sentence if a rank correlation is off by more than the trace's own sampling error."""
    if errors.max() <= max(_MISSED_CORRELATION, np.sqrt(2 * np.log(2 * errors.size) / events)):
        return ()
    lag, source, target = np.unravel_index(errors.argmax(), errors.shape)
    return (
        f"The rank correlation of {names[source]!r} with {names[target]!r} at lag {lag} is off by "
        f"{errors.max():.3f}. Try more cells or shorter runs, or let fit_auto choose a model.",
    )
