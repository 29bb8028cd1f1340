"""The report: one HTML page with no script, which loads nothing. It opens with the verdict."""

from collections.abc import Callable, Iterator
from importlib.resources import files

from vcapp._display.wording import listed, quoted
from vcapp.report import sections
from vcapp.report.checks import verdict
from vcapp.report.checks.findings import DIFFERS
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.report.html.markup import Html, join, panel, table, tag
from vcapp.report.html.parts import anchor, key, status
from vcapp.report.names import INDEPENDENT
from vcapp.report.plots.dependence import plot_burstiness, plot_correlation
from vcapp.report.plots.marginals import plot_density
from vcapp.report.plots.queues import plot_queue_length
from vcapp.report.results import Results

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MOST_NAMED = 8
_STATUSES = (
    "A check matches if its error is small. It differs if the error is large and chance cannot "
    "explain it. If the trace is too short to decide, the check cannot tell."
)


def page(comparison: Results, title: str = "") -> str:
    """The whole report."""
    head = join(
        Html('<meta charset="utf-8">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        Html('<link rel="icon" href="data:,">'),
        tag("title", f"{title} · vcapp report" if title else "vcapp report"),
        _style("body { margin: 0; background: #fff; }"),
    )
    main = tag(
        "main.vcapp",
        tag("p.eyebrow", tag("b", "vcapp report"), title),
        _opening(comparison, links=True),
        sections.all_sections(comparison),
    )
    body = tag("html", tag("head", head), tag("body", main), lang="en")
    return f"<!DOCTYPE html>\n{body}\n"


def notebook_view(comparison: Results) -> str:
    """The verdict and three plots, styled so as to leave the notebook around them alone."""
    plots: list[Callable[..., object]] = [plot_density, plot_correlation]
    if comparison.queue or comparison._probe.points:
        plots.append(plot_queue_length if comparison.queue else plot_burstiness)
    return tag(
        "div.vcapp.cell",
        _style(),
        _opening(comparison, links=False),
        key(comparison),
        tag("div.grid", (panel(plot, comparison, legend=False) for plot in plots)),
        tag("p.small", "The method to_html(path) writes the whole report."),
    )


def _style(more: str = "") -> Html:
    return tag(
        "style", Html(files("vcapp.report.html").joinpath("page.css").read_text("utf-8") + more)
    )


def _opening(comparison: Results, links: bool) -> Iterator[Html]:
    first, stop, rest = comparison.verdict.partition(". ")
    yield tag("h1", first, stop, tag("span", rest))
    yield tag("p.quiet", _scope(comparison), f" {_STATUSES}" * links)
    answers = {name: verdict.answers(found) for name, found in comparison._findings.items()}
    several = len(comparison._names) > 1
    if several:
        rows = [
            [
                topic.name.capitalize(),
                *(join(status(a[topic].status), " ", a[topic].figure) for a in answers.values()),
            ]
            for topic in answers[INDEPENDENT]
        ]
        yield table(["Largest error", *answers], rows, texts=len(answers) + 1)
    for name in comparison._names:
        if several:
            yield tag("h3", name)
        baseline = {} if several else answers[INDEPENDENT]
        rows_ = (
            _answer(t, a, None if comparison._measured(t).get(name) else baseline.get(t), links)
            for t, a in answers[name].items()
        )
        yield tag("div.answers", rows_)
        if remedies := comparison._remedies(name):
            yield tag("h3", f"What to try with {quoted(name)}" if several else "What to try")
            yield tag("ol", map(_remedy, remedies))
    if comparison.notes:
        notes = tag("ul", (tag("li", note) for note in comparison.notes))
        yield tag("div.notes", tag("h3", "About this trace"), notes)


def _scope(comparison: Results) -> str:
    names = comparison.variables
    what = listed(map(quoted, names)) if len(names) <= _MOST_NAMED else f"{len(names)} variables"
    if comparison.fitted_on is None:
        return f"Checked against {comparison.events:,} events of {what}."
    return (
        f"Fitted to the first {comparison.fitted_on:,} events of {what}, and judged on the "
        f"{comparison.events:,} that follow."
    )


def _answer(
    topic: ReportTopic, answer: verdict.Answer, baseline: verdict.Answer | None, links: bool
) -> Html:
    name = tag("b", topic.name.capitalize())
    sentences = [tag("p", sentence) for sentence in answer.sentences]
    if baseline and baseline.status == DIFFERS and topic.name != "distributions":
        sentences.append(
            tag("p.small", f"For comparison, independent draws are off by up to {baseline.figure}.")
        )
    return tag(
        "div.answer",
        tag(
            "div",
            tag("a", name, href=f"#{anchor(topic.name)}") if links else name,
            tag("p.small", topic.question),
        ),
        status(answer.status),
        tag("div", sentences),
    )


def _remedy(remedy: Remedy) -> Html:
    ways = (
        [f"vcapp fit … {remedy.shell}", remedy.python.replace("(...", "(…", 1)]
        if remedy.python
        else []
    )
    return tag("li", tag("p", remedy.text), (tag("code", way) for way in ways))
