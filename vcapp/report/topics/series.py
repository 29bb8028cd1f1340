"""What a regular series is judged by: its seasons, and how long it stays above a threshold."""

import calendar
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp._display import style
from vcapp._display.wording import number, quoted
from vcapp._typing import Floats, Ints
from vcapp.cycles.periods import DAY, HOUR, WEEK, WEEKDAYS, YEAR, Period
from vcapp.process import SeasonalVCAPP
from vcapp.process.fitting.stretches import SeriesPart, as_series
from vcapp.process.seasonal.finding import find_cycles
from vcapp.report.checks.findings import Check, Finding, Judge, against, relative, worst
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.report.html.markup import Html, grid, panel, table, tag
from vcapp.report.names import TRACE
from vcapp.report.plots.drawing import line
from vcapp.report.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SEASONS = Check("seasons", 0.15, "the swing over a cycle, in standard deviations", share=False)
SPELLS = Check("spells", 0.2, "the mean time above the trace's 90th percentile")
_BINS = {YEAR: 12, WEEK: 28}
_USUAL_BINS, _MOST_PANELS, _MOST_SAMPLES = 24, 12, 16
_LEVEL = 0.9


def _series(trace: Recording) -> tuple[SeriesPart, Floats] | None:
    """A regular series on its grid, with its numbers as (k, T) rows."""
    found = as_series(trace.dataset, [trace.dataset]).stretches
    if not found or not trace.probe.points:
        return None
    columns = found[0].columns()
    return found[0], np.array([columns[name] for name in trace.probe.points])


def _numbers(sample: Any, trace: Recording) -> Floats:
    return np.array([np.asarray(sample[name]) for name in trace.probe.points], float)


def _place(period: Period, phase: float, dated: bool) -> str:
    """Such as "At 07:00 on Mon"."""
    days, hours = divmod(round(phase * period.length() / HOUR), 24)
    if dated and period.seconds == YEAR:
        return f"In {calendar.month_name[round(12 * phase) + 1]}"
    if dated and period.seconds in (DAY, WEEK):
        return f"At {hours:02}:00" + f" on {WEEKDAYS[days]}" * (period.seconds == WEEK)
    return f"{phase:.0%} of the way through {period.name}"


class SeasonsTopic(ReportTopic):
    """Each variable's mean over each cycle that the trace has."""

    name = "seasons"
    question = "Does it follow the seasons?"
    checks = (SEASONS,)

    def of_trace(self, trace: Recording) -> Any:
        if not (found := _series(trace)) or not (cycles := find_cycles(found[1], found[0].grid)):
            return None
        (stretch, values), step = found, found[0].grid.step or 1.0
        counts = [_count(period, step) for period in cycles]
        phases = stretch.grid.phases(cycles, np.arange(stretch.length))
        bins = [
            (p * count + 1e-6).astype(int) % count for p, count in zip(phases, counts, strict=True)
        ]
        known = {"cycles": cycles, "counts": counts, "bins": bins, "grid": stretch.grid}
        return known | {"means": _means(values, bins, counts), "scale": np.nanstd(values, axis=1)}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        samples: Sequence[Any] = draws.samples[:_MOST_SAMPLES]
        if isinstance(model := draws.model, SeasonalVCAPP):  # at the trace's own dates
            model = model.starting_at(known["grid"].start) if known["grid"].is_dated else model
            random = np.random.default_rng([trace.probe.seed, 3])
            samples = [model.sample(len(known["bins"][0]), random) for _ in samples]
        each = [_means(_numbers(s, trace), known["bins"], known["counts"]) for s in samples]
        return {"means": np.mean(each, axis=0), "samples": np.array(each)}

    def findings(self, judge: Judge) -> Iterator[Finding]:
        known, model = judge.trace.figures[self.name], judge.model.figures[self.name]
        places = [
            _place(period, i / n, known["grid"].is_dated)
            for period, n in zip(known["cycles"], known["counts"], strict=True)
            for i in range(n)
        ]
        for j, name in enumerate(judge.probe.points):
            wanted, found = known["means"][j], model["means"][j]
            both = np.flatnonzero(~np.isnan(wanted + found))
            swings = [
                x - x.mean(axis=-1, keepdims=True)
                for x in (wanted[both], model["samples"][:, j, both])
            ]
            errors = np.abs(swings[1].mean(axis=0) - swings[0]) / (known["scale"][j] or 1)
            real = judge.chance.exceeded(swings[0], swings[1])
            texts = [
                f"{places[i]}, the mean of {quoted(name)} is "
                f"{number(found[i])} against the trace's {number(wanted[i])}."
                for i in both
            ]
            yield worst(SEASONS, name, errors, real, texts.__getitem__)

    def agreement(self, found: Sequence[Finding]) -> str:
        return f"The seasonal means are within {self.figure(found)} standard deviations."

    def remedies(self, model: Any, wrong: Sequence[Finding], probe: Any) -> Iterator[Remedy]:
        if not isinstance(model, SeasonalVCAPP):
            yield Remedy("Fit the seasons.", 'vcapp.fit(trace, cycle="auto")', "--cycle auto")

    def section(self, comparison: Results) -> Iterator[Html]:
        cycles = comparison._measured(self)[TRACE]["cycles"]
        yield tag("p.quiet", "The mean of each variable over each cycle that the trace has.")
        pairs = [(name, i) for name in comparison._probe.points for i in range(len(cycles))]
        yield grid(panel(_plot_season, comparison, *pair) for pair in pairs[:_MOST_PANELS])


def _count(period: Period, step: float) -> int:
    return min(_BINS.get(period.length(step), _USUAL_BINS), round(period.length(step) / step))


def _means(values: Floats, bins: Sequence[Ints], counts: Sequence[int]) -> Floats:
    """(k, all cycles' bins), with NaN for an empty bin."""
    rows = []
    for own in values[:, : len(bins[0])]:
        at = np.flatnonzero(~np.isnan(own))
        sums, sizes = (
            np.concatenate([np.bincount(b[at], w, n) for b, n in zip(bins, counts, strict=True)])
            for w in (own[at], None)
        )
        rows.append(sums / np.where(sizes > 0, sizes, np.nan))
    return np.array(rows)


def _plot_season(comparison: Results, name: str, cycle: int, *, ax: "Axes | None" = None) -> "Axes":
    """A variable's mean over a cycle, in the trace and in each model."""
    figures, ax = comparison._measured(SeasonsTopic), style.prepare(ax)
    counts, period = figures[TRACE]["counts"], figures[TRACE]["cycles"][cycle]
    units = {
        "1D": (24, "hour"),
        "1W": (7, "days since Monday"),
        "1Y": (12, "months since 1 January"),
    }
    length, unit = units.get(str(period), (1, f"share of {period.name}"))
    x = (np.arange(counts[cycle]) + 0.5) * length / counts[cycle]
    for who, found in figures.items():
        means = found["means"][list(comparison._probe.points).index(name)]
        ax.plot(x, means[sum(counts[:cycle]) :][: len(x)], **line(comparison, who))
    style.scale(ax, "y")
    return style.finish(ax, style.literal(name), unit, "mean", legend=False)


class SpellsTopic(ReportTopic):
    """The mean number of steps for which each variable stays above a high level."""

    name = "spells"
    noun = "time above a threshold"
    question = "Does it stay above a threshold for as long?"
    checks = (SPELLS,)

    def of_trace(self, trace: Recording) -> Any:
        if not (found := _series(trace)):
            return None
        levels = np.nanquantile(found[1], _LEVEL, axis=1)
        tops = np.nanmax(found[1], axis=1)
        piled = levels >= tops  # an atom at the top
        levels = np.where(piled, np.nextafter(tops, -np.inf), levels)
        return {"levels": levels, "piled": piled, "steps": _spells(found[1], levels)}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        each = np.array([_spells(_numbers(s, trace), known["levels"]) for s in draws.samples])
        return {"steps": np.median(each, axis=0), "samples": each}

    def findings(self, judge: Judge) -> Iterator[Finding]:
        known, model = judge.trace.figures[self.name], judge.model.figures[self.name]
        errors = relative(model["steps"], known["steps"])
        real = judge.chance.exceeded(np.log(known["steps"]), np.log(model["samples"]))
        for j, name in enumerate(judge.probe.points):
            what = f"The mean time for which {quoted(name)} stays {_level(known, j)}"
            text = against(what, model["steps"][j], known["steps"][j], " steps")
            yield worst(SPELLS, name, errors[[j]], real[[j]], [text].__getitem__)

    def agreement(self, found: Sequence[Finding]) -> str:
        return f"The mean times above a threshold are within {self.figure(found)}."

    def section(self, comparison: Results) -> Iterator[Html]:
        figures = comparison._measured(self)
        yield tag(
            "p.quiet",
            "The mean number of successive steps above the trace's 90th percentile: how long an "
            "alert with that threshold would last.",
        )
        rows = [
            [
                name,
                _level(figures[TRACE], j),
                *(number(f["steps"][j]) for f in figures.values()),
            ]
            for j, name in enumerate(comparison._probe.points)
        ]
        yield table(["", "threshold", *figures], rows)


def _level(known: Any, variable: int) -> str:
    return f"{'at' if known['piled'][variable] else 'above'} {number(known['levels'][variable])}"


def _spells(values: Floats, levels: Floats) -> Floats:
    """(k,): one over the chance that a step above the level is followed by one that is not."""
    above = values > levels[:, None]
    followed = above[:, :-1] & ~np.isnan(values[:, 1:])
    ends = (followed & ~above[:, 1:]).sum(axis=1)
    return np.asarray(np.maximum(followed.sum(axis=1), 1) / np.maximum(ends, 1))
