"""The pieces of a page that show a comparison's own terms: statuses and the legend."""

from vcapp.report.html.markup import Html, tag
from vcapp.report.names import INDEPENDENT, TRACE
from vcapp.report.plots.drawing import line
from vcapp.report.results import Results


def anchor(topic: str) -> str:
    """The id of a topic's section."""
    return topic.replace(" ", "-")


def status(word: str) -> Html:
    """A status as a badge."""
    return tag(f"span.status.{anchor(word)}", word.capitalize())


def key(comparison: Results, baseline: bool = True) -> Html:
    """The legend of all the plots beneath it."""
    entries = []
    for who in comparison._evidence if baseline else [TRACE, *comparison._names]:
        stroke = (
            f"2px {'dashed' if who == INDEPENDENT else 'solid'} {line(comparison, who)['color']}"
        )
        entries.append(tag("span", tag("i", style=f"border-top: {stroke}"), who))
    return tag("div.key", entries)
