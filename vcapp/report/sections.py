"""The page's sections: those of the topics, and those that belong to no one topic."""

from collections.abc import Iterator

from vcapp._display.wording import number, percent, quoted
from vcapp.queueing import FIGURES, in_words
from vcapp.report.html.markup import Html, folded, grid, join, panel, table, tag
from vcapp.report.html.parts import anchor, status
from vcapp.report.names import BOOTSTRAP, INDEPENDENT, calibration_of
from vcapp.report.plots import dependence, pairs, queues
from vcapp.report.plots.marginals import plot_joint
from vcapp.report.results import Results


def all_sections(comparison: Results) -> Iterator[Html]:
    """Each section that has something to show."""
    parts = [
        ("rivals", "Against simpler methods", _rivals),
        ("course", "At a glance", _course),
        ("pairs", "Pairs of variables", _pairs),
        *((anchor(t.name), t.name.capitalize(), t.section) for t in comparison._applied),
        ("calibration", "Calibration", _calibration),
        ("method", "How this was judged", _method),
    ]
    for name, title, write in parts:
        if content := join(write(comparison)):
            yield tag("section", tag("h2", title), content, id=name)


def _rivals(comparison: Results) -> Iterator[Html]:
    shown = comparison._rivals_as_text
    if shown.empty:
        return
    yield tag(
        "p.quiet",
        "The model's errors beside those of two simpler ways to make a workload. Independent draws "
        f"have the right distributions and nothing else. The {BOOTSTRAP} joins copied stretches "
        "of the trace: it is hard to beat, but it makes nothing new and reveals the trace. A "
        "“room” column is the error of the mean queue length with that waiting room. Lower is "
        "better in every column, and a detection score of 0.5 is perfect.",
    )
    yield table(["", *shown.columns], shown.itertuples(name=None))


def _course(comparison: Results) -> Iterator[Html]:
    if not comparison._probe.points:
        return
    yield tag(
        "p.quiet",
        "The trace beside one sample of the model. They should look similar, but not spike for "
        "spike. The independent draws have the model's distributions but no correlation: they are "
        "what a simple generator would give.",
    )
    yield grid(panel(dependence.plot_sequence, comparison, of=who) for who in comparison._evidence)


def _pairs(comparison: Results) -> Iterator[Html]:
    chosen, k = pairs.telling_pairs(comparison), len(comparison.variables)
    yield tag(
        "p.quiet",
        "A correlation is one number, and a scatter plot can show a pattern that it misses. ",
        f"These are the {len(chosen)} pairs that depend on each other most, or that a model gets "
        "most wrong. " * (len(chosen) < k * (k - 1) // 2),
        "Missing values are left out." * bool(comparison._probe.missing),
    )
    for x, y in chosen:
        yield grid(panel(plot_joint, comparison, x, y, of=who) for who in comparison._evidence)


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


def _method(comparison: Results) -> Iterator[Html]:
    count = len(comparison._evidence[INDEPENDENT].samples["correlation"])
    yield tag(
        "p.quiet",
        "A check matches if its error is within the tolerance below. A larger error may still be "
        f"chance, so it is compared with the variation among {count} samples of the model, and "
        "with the trace's own sampling error. If either explains it, the status is “cannot "
        "tell”, which is not a match: only a longer trace can decide. Otherwise the model differs.",
    )
    tolerances = [
        [
            c.name.capitalize(),
            c.measures,
            f"{100 * c.tolerance:g}%" if c.share else f"{c.tolerance:g}",
        ]
        for topic in comparison._applied
        for c in topic.checks
    ]
    yield folded("Tolerances", table(["Check", "Error in", "Tolerance"], tolerances, texts=2))
    for name in comparison._names:
        of = "" if len(comparison._names) == 1 else f" of {quoted(name)}"
        rows = [
            [f.check.name.capitalize(), status(f.status), f.text]
            for found in comparison._findings[name].values()
            for f in found
        ]
        yield folded(
            f"All {len(rows)} checks{of}", table(["Check", "", "Largest error"], rows, texts=3)
        )
        if (record := comparison.models[name].diagnostics) and (notes := record.notes):
            yield folded(f"Notes from the fit{of}", tag("ul.small", (tag("li", n) for n in notes)))
