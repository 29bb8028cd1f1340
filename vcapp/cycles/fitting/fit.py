"""A profile and a stationary model of any kind, fitted to traces whose rate has a cycle."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp._typing import Floats
from vcapp._warnings import warn
from vcapp.cycles.fitting.calendar import SLOTS, Counted, Timed
from vcapp.cycles.fitting.detection import TWO_CYCLES, find_cycle, too_short, trend
from vcapp.cycles.fitting.kinds import evened, fit_mix
from vcapp.cycles.fitting.levels import DayLevels
from vcapp.cycles.fitting.smoothing import smooth_counts
from vcapp.cycles.mix import RowMix
from vcapp.cycles.model import Profiled
from vcapp.cycles.periods import Period, as_periods
from vcapp.cycles.profile import RateProfile, lap_of
from vcapp.errors import FitWarning, InputError
from vcapp.models import Model
from vcapp.models.timing import memory_size
from vcapp.trace import as_traces
from vcapp.trace.dataset import over_events

_FEWEST_EVENTS = 20
_BYTES_A_VALUE = 48  # that a fit holds at once


def fit_with_cycle(
    traces: Any, cycle: Any, fit_inner: Callable[[list[xr.Dataset]], Model]
) -> Model:
    """Fit a rate profile, and a stationary model of any kind to the trace without its cycle.

    Parameters
    ----------
    traces : trace or list of traces
        Anything that `vcapp.as_trace` takes. Several traces are pooled. They are read into memory,
        and events with a coarse timestamp are spread within its resolution.
    cycle : Timedelta, str, float, list or None
        The period, such as ``"1D"`` or ``"1W"``, or ``"auto"`` to detect it with `find_cycle`. A
        number is seconds. Of a list, the longest period counts, and must be a multiple of the
        others.
    fit_inner : callable
        A function from a list of traces to a stationary model, such as `vcapp.fit`.

    Returns
    -------
    Model
        A `Profiled` or, if there is no cycle, the result of ``fit_inner`` on the unchanged traces.

    Raises
    ------
    InputError
        If a period is given for a trace with no times.

    Warns
    -----
    FitWarning
        If the rate has a trend, or the traces are shorter than two cycles.

    Examples
    --------
    >>> import vcapp
    >>> log = vcapp.cycles.demo_weeks(3)[["gap"]]
    >>> model = vcapp.cycles.fit_with_cycle(log, "1W", lambda steady: vcapp.fit_map(steady, 2))
    >>> model.name
    'MAP(2) with a weekly cycle'
    """
    given, periods = as_traces(traces, lazy=True), as_periods(cycle)
    if not periods:
        return fit_inner(given)
    size = _BYTES_A_VALUE * sum(trace.sizes["event"] * (len(trace) + 1) for trace in given)
    too_long = "The trace is too long to be read into memory, which a fit with a cycle needs"
    too_long = too_long if is_lazy(given) and size > memory_size() else ""
    if periods == "auto":
        found = find_cycle(given)
        period, notes = found.period, list(found.notes)
        if period and too_long:
            notes, period = [f"{too_long}, so the model does not have {period.name}."], None
    elif too_long:
        raise InputError(f"{too_long.lower()}: fit a few cycles of it, or fewer columns")
    else:
        period = _longest(periods)
    if period is not None:
        spread = as_traces(given, spread="auto")
        timed = [Timed.of(trace) for trace in spread]
        if periods != "auto":
            notes = [*trend(max(timed, key=lambda each: each.span), period.length())]
        if sum(each.cycles(period.length()) for each in timed) < TWO_CYCLES:
            notes, period = [too_short(sum(each.span for each in timed), period)], None
    for note in notes:
        warn(note, FitWarning)
    if period is None:
        return fit_inner(given)
    return _profiled(spread, timed, period.length(), fit_inner, notes)


def _longest(periods: Sequence[Period]) -> Period:
    longest = max(period.length() for period in periods)
    if any(abs((r := longest / period.length()) - round(r)) > 1e-9 * r for period in periods):
        raise InputError(
            f"a rate has one period, but the longest of {', '.join(map(str, periods))} is not a "
            "multiple of the others: choose one of them"
        )
    return Period(longest)


def _profiled(
    traces: list[xr.Dataset],
    timed: list[Timed],
    period: float,
    fit_inner: Callable[[list[xr.Dataset]], Model],
    notes: list[str],
) -> Profiled:
    if (events := sum(len(each.times) for each in timed)) < _FEWEST_EVENTS:
        raise InputError(f"a cycle needs {_FEWEST_EVENTS} events, but the trace has {events}")
    if len(kinds := {each.start is not None for each in timed}) > 1:
        raise InputError(
            "only some of the traces have dates, so their cycles cannot be lined up: give dates "
            "in all of them, or in none"
        )
    dated, table = kinds.pop(), Counted.of(timed, period)
    means = smooth_counts(table)
    rates = _rounded(means.ravel() * (means.size / period))
    levels = DayLevels(table, means)

    steady, mix = _without_mix(traces, timed, table)
    by_bin = rates.reshape(means.shape) * levels.by_bin() / rates.mean()
    for number, own in enumerate(np.split(by_bin, table.rows[1:])):
        begin = table.firsts[number] * period
        steady[number] = _on_even_clock(steady[number], timed[number], own, begin, period)
    inner = fit_inner(steady)

    rows = levels.in_turn(inner, dated)
    zones = {each.zone for each in timed}
    profile = RateProfile(
        np.arange(len(rates)) * (period / len(rates)),
        rates,
        period,
        levels=None if rows is None else _rounded(rows),
        dated=dated,
        time_zone=zones.pop() if len(zones) == 1 else None,
    )
    if mix is not None:
        notes = [*notes, f"The mix of {', '.join(map(repr, mix.variables))} varies over the cycle."]
    return Profiled(inner, profile, mix, notes=notes)


def _without_mix(
    traces: list[xr.Dataset], timed: list[Timed], table: Counted
) -> tuple[list[xr.Dataset], RowMix | None]:
    """The traces with rows exchanged so that no variable depends on the hour, and how they did."""
    names = [str(name) for name in traces[0].data_vars if name != "gap"]
    parts = table.counts.shape[1]
    passed = [(each.times // (table.period / parts / SLOTS)).astype(np.int64) for each in timed]
    moved = zip(passed, table.rows - table.firsts, strict=True)
    days = np.concatenate([slots // SLOTS + rows * parts for slots, rows in moved])
    slots = np.concatenate(passed) % (parts * SLOTS)
    groups = np.add.outer(SLOTS * table.weekend, np.arange(SLOTS)).ravel()
    columns = {name: np.concatenate([trace[name].values for trace in traces]) for name in names}
    if (mix := fit_mix(columns, slots, days, groups)) is None:
        return list(traces), None
    orders = np.split(evened(mix, columns, slots), np.cumsum([*map(len, passed)])[:-1])
    steady = [
        trace.assign({name: trace[name].variable.copy(data=columns[name][order]) for name in names})
        for trace, order in zip(traces, orders, strict=True)
    ]
    return steady, mix


def _on_even_clock(
    trace: xr.Dataset, timed: Timed, speeds: Floats, begin: float, period: float
) -> xr.Dataset:
    """The trace on a clock that has these ``speeds`` in the bins of each cycle from ``begin``."""
    edges = np.arange(speeds.size + 1) * (period / speeds[0].size)
    lap, ends = lap_of(edges, speeds.ravel(), np.zeros(speeds.size)), timed.times - begin
    starts = np.maximum(ends - timed.gaps, 0)
    within = edges.searchsorted(starts, "right") == edges.searchsorted(ends, "right")
    crossing = np.maximum(lap.integral(ends) - lap.integral(starts), 0)
    gaps = np.where(within, timed.gaps * lap.rate(ends), crossing)
    even = trace.assign(gap=over_events(gaps)).assign_coords(time=over_events(np.cumsum(gaps)))
    even.attrs = {key: v for key, v in trace.attrs.items() if key not in ("start", "time_zone")}
    return even


def _rounded(values: Floats) -> Floats:
    """To six digits, which keeps a model's file short."""
    return np.array([float(f"{value:.6g}") for value in values.ravel()]).reshape(values.shape)
