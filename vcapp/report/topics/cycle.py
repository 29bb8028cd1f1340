"""Whether the rate varies over the day or the week as the trace's does."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp import _checks
from vcapp._display import style
from vcapp._display.wording import percent, seconds
from vcapp._typing import Floats
from vcapp.cycles import Period, Profiled
from vcapp.cycles.fitting.calendar import BINS_A_SLOT, SLOTS, Counted
from vcapp.cycles.periods import rate_unit
from vcapp.cycles.plot import finish_rates
from vcapp.errors import InputError
from vcapp.models import Model
from vcapp.report.checks.findings import Check, Finding, Judge, against, relative, within, worst
from vcapp.report.checks.measurements import Draws, Probe, Recording, ahead_of
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.report.html.markup import Html, grid, panel, tag
from vcapp.report.html.parts import key
from vcapp.report.names import INDEPENDENT, TRACE, clock_of
from vcapp.report.plots.drawing import line
from vcapp.report.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHAPE = Check("cycle's shape", 0.05, "the share of events at another time of the cycle")
PEAKS = Check("busiest times", 0.15, "the 99th percentile of the events in an hour, relative")
#: The time scales at which counts are shown, with a window's length in slots and the most windows.
_SCALES = {"fine": (1 / BINS_A_SLOT, 288), "medium": (1, 168), "coarse": (SLOTS, 120)}
_BEYOND_CHANCE = 2  # times the distance that the trace's own noise gives on average


class CycleTopic(ReportTopic):
    """The mean rate in each slot of the cycle, such as an hour, and the busiest slots."""

    name = "cycle"
    question = "Is it busy and quiet at the same times?"
    checks = SHAPE, PEAKS

    def of_trace(self, trace: Recording) -> Any:
        if trace.period is None:
            return None
        table, first = Counted.of(trace.timed, trace.period), trace.timed[0]
        counts, watched = table.by_slot()
        rates = counts.sum(axis=0) / np.maximum(watched.sum(axis=0), 1e-9)
        squares = np.sum((counts - rates * watched) ** 2, axis=0)
        errors = np.sqrt(squares * (1 + 1 / max(watched.sum(axis=0).mean() - 1, 1)))
        width, whole = trace.period / len(rates), counts[watched > 0.99]
        return {
            "period": trace.period,
            "dated": first.start is not None,
            "rates": rates / width,
            "watched": watched.sum(axis=0),
            "noise": 0.4 * errors.sum() / counts.sum(),  # half the mean absolute error
            "peak": np.quantile(whole if len(whole) else counts, 0.99),
            "counts": _counts(first.times - first.begin, width),
        }

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        slots = len(known["rates"])
        width, begins = known["period"] / slots, draws.begins or [trace.timed[0].begin]
        totals, watched, each = np.zeros(slots), np.zeros(slots), []
        for number, sample in enumerate(draws.samples):
            passed = (begins[number % len(begins)] + np.cumsum(sample["gap"])) // width
            counts = np.bincount(np.minimum(passed - passed[0], 1 << 20).astype(np.int64))[1:-1]
            places = (int(passed[0]) + 1 + np.arange(len(counts))) % slots
            totals += np.bincount(places, counts, slots)
            watched += np.bincount(places, None, slots)
            each.append(counts)
        rates = np.full(slots, 1 / np.mean(draws.samples[0]["gap"]))
        clock, model = clock_of(draws.model), draws.model
        # The events of sessions follow their starts with a delay, which only samples show.
        exact = clock is model or not watched.all()
        if clock and model and exact and _repeats_in(clock, known["period"]):
            edges = ahead_of(clock, trace) % known["period"] + np.arange(slots + 1) * width
            rates = np.diff(clock.profile.expected(edges)) / width * model.rate / clock.rate
        elif watched.all():
            rates = totals / watched / width
        return {
            "rates": rates,
            "peak": np.quantile(pooled if len(pooled := np.concatenate(each)) else np.nan, 0.99),
            "peaks": np.array([np.quantile(counts, 0.99) for counts in each if len(counts)]),
            "counts": _counts(np.cumsum(draws.samples[0]["gap"]), width),
        }

    def findings(self, judge: Judge) -> Iterator[Finding]:
        trace, model = judge.trace.figures[self.name], judge.model.figures[self.name]
        shares = [each["rates"] * trace["watched"] for each in (trace, model)]
        differences = shares[0] / shares[0].sum() - shares[1] / shares[1].sum()
        error = np.abs(differences).sum(keepdims=True) / 2
        text = f"{percent(error[0])} of the model's events come at the wrong time of the cycle."
        found = worst(SHAPE, None, error, error > _BEYOND_CHANCE * trace["noise"], lambda _: text)
        yield replace(found, at=trace["period"])
        if len(model["peaks"]) > 1:
            peak, samples = np.array([trace["peak"]]), np.sqrt(model["peaks"])[:, None]
            real = judge.chance.exceeded(np.sqrt(peak), samples, least_error=0.25)
            window = seconds(trace["period"] / len(trace["rates"]))
            what = f"The 99th percentile of the number of events in {window}"
            errors = relative(np.array([model["peak"]]), peak, 1.0)
            yield worst(PEAKS, None, errors, real, lambda _: against(what, model["peak"], peak[0]))

    def agreement(self, found: Sequence[Finding]) -> str:
        return f"The rate follows the trace's over the cycle, within {within(found, SHAPE)}."

    def remedies(self, model: Model, wrong: Sequence[Finding], probe: Probe) -> Iterator[Remedy]:
        for period in (Period(found.at) for found in wrong if found.check == SHAPE):
            if not (clock := clock_of(model)) or clock.profile.period != period.seconds:
                text = f"The trace has {period.name}. Fit a model with that cycle."
                yield Remedy(text, f'vcapp.fit(..., cycle="{period}")', f"--cycle {period}")

    def section(self, comparison: Results) -> Iterator[Html]:
        known = comparison._measured(self)[TRACE]
        yield tag(
            "p.quiet",
            f"The rate has {Period(known['period']).name}. The first plot shows its mean over all "
            "cycles. The others count the events from the trace's start, in short, medium and "
            "long windows. A sample should vary as much as the trace, but not on the same days.",
        )
        yield key(comparison)
        scales = [name for name, counts in known["counts"].items() if len(counts) > 2]
        plots = [(plot_cycle,), *((plot_counts, scale) for scale in scales)]
        yield grid(panel(plot, comparison, *rest, legend=False) for plot, *rest in plots)


def _repeats_in(model: Profiled, period: float) -> bool:
    return bool(model.profile.period and period % model.profile.period == 0)


def _counts(times: Floats, width: float) -> dict[str, Floats]:
    """The events in the first whole windows of each scale."""
    found = {}
    for name, (slots, most) in _SCALES.items():
        windows = min(int(times.max() / (slots * width)), most)
        passed = np.minimum(times / (slots * width), windows).astype(np.int64)
        found[name] = np.bincount(passed, None, windows + 1)[:windows].astype(float)
    return found


def _figures(comparison: Results) -> dict[str, Any]:
    if not (figures := comparison._measured(CycleTopic)):
        raise InputError("neither the trace nor a model has a cycle: see plot_sequence")
    return figures


def plot_cycle(comparison: Results, *, ax: "Axes | None" = None, legend: bool = True) -> "Axes":
    """Plot the mean arrival rate over the cycle, for the trace and each model.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.
    legend : bool, default True
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If neither the trace nor a model has a cycle.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.MAP.poisson(1).with_schedule({0: 1, 100: 4}, repeat=200)
    >>> comparison = vcapp.compare(model.sample(2000, rng=1), model, queue=False)
    >>> ax = vcapp.report.plot_cycle(comparison)
    """
    figures, ax = _figures(comparison), style.prepare(ax)
    period, rates = figures[TRACE]["period"], figures[TRACE]["rates"]
    unit, per = rate_unit(rates.max())
    middles = (np.arange(len(rates)) + 0.5) * period / len(rates)
    for who, found in figures.items():
        ax.plot(middles, per * found["rates"], **line(comparison, who))
    title = f"Rate over {Period(period).name}"
    return finish_rates(ax, title, period, figures[TRACE]["dated"], unit, legend)


def plot_counts(
    comparison: Results, scale: str = "medium", *, ax: "Axes | None" = None, legend: bool = True
) -> "Axes":
    """Plot the number of events in consecutive windows of time, for the trace and each model.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    scale : {"fine", "medium", "coarse"}, default "medium"
        The length of a window. For a daily or weekly cycle, these are five minutes, an hour and
        a day.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.
    legend : bool, default True
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If neither the trace nor a model has a cycle.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.MAP.poisson(1).with_schedule({0: 1, 100: 4}, repeat=200)
    >>> comparison = vcapp.compare(model.sample(2000, rng=1), model, queue=False)
    >>> ax = vcapp.report.plot_counts(comparison)
    """
    slots, _ = _SCALES[_checks.one_of(scale, "scale", _SCALES)]
    figures, ax = _figures(comparison), style.prepare(ax)
    width = slots * figures[TRACE]["period"] / len(figures[TRACE]["rates"])
    windows = len(figures[TRACE]["counts"][scale])
    for who, found in figures.items():
        if who != INDEPENDENT:
            counts, drawn = found["counts"][scale][:windows], line(comparison, who)
            drawn["linewidth"] *= 0.55
            ax.plot((np.arange(len(counts)) + 0.5) * width, counts, **drawn)
    title = f"Events in each {seconds(width)}"
    return finish_rates(ax, title, max(windows, 1) * width, False, "events", legend)
