"""The report's sections, which give the evidence for the verdict."""

from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from vcapp._display.wording import number, percent, quoted, seconds
from vcapp.queueing import FIGURES, in_words
from vcapp.report.checks.rules import CHECKS
from vcapp.report.html.markup import Html, drawing, folded, join, panel, svg, table, tag
from vcapp.report.names import INDEPENDENT, TRACE, calibration_of
from vcapp.report.plots import dependence, queues
from vcapp.report.plots.drawing import line
from vcapp.report.plots.marginals import plot_density, plot_joint, plot_qq, plot_tail
from vcapp.report.results import Results

_MOST_IN_GRID = 8
_MOST_PAIRS = 3
_MOST_LOADS = 6


def all_sections(comparison: Results) -> Iterator[Html]:
    """Each section that has something to show."""
    parts = {
        "course": ("At a glance", _course),
        "queue": ("Queue", _queue),
        "calibration": ("Calibration", _calibration),
        "distributions": ("Distributions", _distributions),
        "correlations": ("Correlations", _correlations),
        "burstiness": ("Burstiness", _burstiness),
        "method": ("How this was judged", _method),
    }
    for name, (title, write) in parts.items():
        if content := join(write(comparison)):
            yield tag("section", tag("h2", title), content, id=name)


def status(word: str) -> Html:
    """A status as a badge."""
    return tag(f"span.status.{word.replace(' ', '-')}", word.capitalize())


def key(comparison: Results, baseline: bool = True) -> Html:
    """The legend of all the plots beneath it."""
    entries = []
    for who in comparison._evidence if baseline else [TRACE, *comparison._names]:
        stroke = (
            f"2px {'dashed' if who == INDEPENDENT else 'solid'} {line(comparison, who)['color']}"
        )
        entries.append(tag("span", tag("i", style=f"border-top: {stroke}"), who))
    return tag("div.key", entries)


def _grid(panels: Iterable[Html]) -> Html:
    return tag("div.grid", panels)


def _course(comparison: Results) -> Iterator[Html]:
    if not comparison._probe.points:
        return
    yield tag(
        "p.quiet",
        "The trace beside one sample of the model. They should look alike in kind, not spike for "
        "spike. The independent draws have the model's distributions but no correlation: they are "
        "what a simple generator would give.",
    )
    yield _grid(panel(dependence.plot_sequence, comparison, of=who) for who in comparison._evidence)


def _queue(comparison: Results) -> Iterator[Html]:
    queue = comparison.queue
    if queue is None:
        return
    gaps = comparison._probe.arrivals
    yield tag(
        "p.quiet",
        f"Each event is a job for a queue with {in_words(queue)}. ",
        f"The values of {quoted(str(gaps))} are taken for the times between jobs. "
        * (gaps != "gap"),
        "The load is the share of the time that the trace's work would keep the servers busy, and "
        "every model meets the very same servers. Grey bars are the trace's 95% intervals.",
    )
    yield key(comparison)
    figures = ["mean_in_system", "mean_wait", *["loss"] * (queue.waiting_room is not None)]
    yield _grid(panel(queues.plot_queue, comparison, name, legend=False) for name in figures)
    loads = np.sort(queue.load)
    shown = loads[np.unique(np.linspace(0, len(loads) - 1, _MOST_LOADS).round().astype(int))]
    yield _grid(panel(queues.plot_queue_length, comparison, load, legend=False) for load in shown)

    names = FIGURES | {"wait_99%": "wait that 1% exceed"}
    forms = dict.fromkeys(["mean_wait", "mean_response", "wait_99%"], seconds)
    forms |= dict.fromkeys(["loss", "utilisation"], percent)  # type: ignore[arg-type]
    found = comparison.queues
    rows = [
        [
            names[figure] if load == queue.load[0] else "",
            f"{load:.3g}",
            *map(forms.get(figure, number), row),
        ]
        for (figure, load), *row in found.itertuples(name=None)
    ]
    yield folded("The queue in figures", table(["", "load", *found.columns], rows))


def _calibration(comparison: Results) -> Iterator[Html]:
    for name in comparison._names:
        record = calibration_of(comparison.models[name])
        if not record:
            continue
        subject = "The model" if len(comparison._names) == 1 else quoted(name)
        yield tag(
            "p.quiet",
            f"{subject} was tuned on a queue with {in_words(record.queue)}. That is a trade: the "
            "queue comes closer to the trace's, and the correlations move away from it, here by up "
            f"to {record.moved:.3f}. The distributions stay as they were. Other queues and other "
            "loads need not gain as much."
            if record.moved
            else record.summary(),
        )
        trade = [
            [f"Gained: {FIGURES[record.figure]}"]
            + [percent(error) for error in (record.error_before, record.error_after)],
            ["Paid: correlations"]
            + [
                f"{e:.3f}"
                for e in (record.correlation_error_before, record.correlation_error_after)
            ],
        ]
        rows = [[f"{load:.3g}", *map(number, row)] for load, *row in record.table.itertuples()]
        yield tag(
            "div.grid.two",
            panel(queues.plot_calibration, comparison, name),
            tag(
                "div",
                table(["Largest error", "before", "after"], trade),
                table(["Load", *record.table.columns], rows),
            ),
        )


def _distributions(comparison: Results) -> Iterator[Html]:
    yield tag(
        "p.quiet",
        "How often each value occurs, whatever the order. The histogram shows the common values "
        "(the trace's in grey), and the tail the rare, large ones. Quantiles lie on the diagonal "
        "where model and trace agree.",
    )
    yield key(comparison, baseline=False)
    for name in comparison._probe.points:
        views = plot_density, plot_tail, plot_qq
        yield _grid(panel(view, comparison, name, legend=False) for view in views)
    if comparison._probe.labels:
        yield _grid(
            panel(plot_density, comparison, n, legend=False) for n in comparison._probe.labels
        )
    if comparison._probe.points:
        moments = comparison.moments.drop(columns=INDEPENDENT)
        rows = [
            [name * (statistic == "mean"), statistic, *map(number, row)]
            for (name, statistic), *row in moments.itertuples(name=None)
        ]
        yield folded("Moments and quantiles", table(["", "", *moments.columns], rows, texts=2))


def _correlations(comparison: Results) -> Iterator[Html]:
    names, values = list(comparison.variables), comparison.correlation.values
    yield tag(
        "p.quiet",
        "How a value goes with the values of later events, from −1 (opposed) through 0 (unrelated) "
        "to 1 (in step). The grey band is the trace's own uncertainty, at 95%.",
        " Labels count by their place in the model's order." * bool(comparison._probe.labels),
    )
    yield key(comparison)
    if len(names) <= 3:
        pairs = (
            panel(dependence.plot_correlation, comparison, a, b, legend=False)
            for a in names
            for b in names
        )
        yield tag("div.grid" if len(names) == 3 else "div.grid.two", pairs)
    else:
        errors = np.abs(values[1:-1] - values[0]).max(axis=(0, 1))
        worst = np.argsort(-np.maximum(errors, errors.T).max(axis=0))[:_MOST_IN_GRID]
        shown = [names[index] for index in sorted(worst)]
        yield tag(
            "p.small",
            "Each row's variable with each column's, by the number of events between them.",
            f" These are the {len(shown)} variables with the largest errors." * (shown != names),
        )
        with drawing((11, 0.7 + 1.15 * max(len(shown), 6))) as figure:
            margins = {"left": 0.06, "right": 0.995, "bottom": 0.035, "top": 0.965}
            grid = figure.subplots(len(shown), len(shown), gridspec_kw=margins | {"wspace": 0.12})
            dependence.plot_correlation_grid(comparison, shown, ax=grid)
            yield tag("div.scroll", svg(figure, "The correlations of all pairs"))

    together = sorted(combinations(range(len(names)), 2), key=lambda p: -abs(values[0, 0][p]))
    yield tag("h3", "Two values together" if together else "One value and the next")
    yield tag(
        "p.quiet",
        "A correlation is one number, and a cloud of events can show a pattern that it misses. ",
        f"These are the {_MOST_PAIRS} most correlated pairs." * (len(together) > _MOST_PAIRS),
    )
    for a, b in together[:_MOST_PAIRS] or [(0, 0)]:
        yield _grid(
            panel(plot_joint, comparison, names[a], names[b], of=who)
            for who in comparison._evidence
        )


def _burstiness(comparison: Results) -> Iterator[Html]:
    names: list[str | None] = [None] * bool(comparison._probe.arrivals)
    names += comparison._probe.points
    if not names:
        return
    yield tag(
        "p.quiet",
        "How much totals vary, from a few events to many. A line rises for as long as busy and "
        "quiet spells last. Where the model's levels off below the trace's, its output is too even "
        "at that scale.",
    )
    yield key(comparison)
    yield _grid(panel(dependence.plot_burstiness, comparison, name, legend=False) for name in names)


def _method(comparison: Results) -> Iterator[Html]:
    count = len(comparison._evidence[INDEPENDENT].samples["correlation"])
    yield tag(
        "p.quiet",
        "A check matches if the model is within the tolerance below. Beyond it, the trace is held "
        f"against {count} of the model's own samples. If they stray as far, the check "
        "cannot tell: that is no match, and only a longer trace can say more. If they do not, "
        "the model differs.",
    )
    tolerances = [
        [check.capitalize(), what, f"{limit:g}" if check == "correlation" else f"{limit:.0%}"]
        for check, (_, limit, what) in CHECKS.items()
    ]
    yield folded("Tolerances", table(["Check", "Error in", "Tolerance"], tolerances, texts=2))
    for name in comparison._names:
        of = "" if len(comparison._names) == 1 else f" of {quoted(name)}"
        rows = [
            [f.check.capitalize(), status(f.status), f.text] for f in comparison._findings[name]
        ]
        yield folded(
            f"All {len(rows)} checks{of}", table(["Check", "", "At its worst"], rows, texts=3)
        )
        if (record := comparison.models[name].diagnostics) and (notes := record.notes):
            yield folded(f"Notes from the fit{of}", tag("ul.small", (tag("li", n) for n in notes)))
