"""The pieces of a page. Plain ``str`` is always escaped; only `Html` is taken as it is."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FONTS = 'system-ui, -apple-system, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif'
_PANEL = (3.6, 2.7)
#: Matplotlib takes some options of SVG only from its global settings, which are changed meanwhile.
_SETTINGS = threading.RLock()


class Html(str):
    """Text that is markup already."""

    __slots__ = ()


def join(*children: str | Iterable[str] | None) -> Html:
    """Texts, markup and lists of them, one after the other."""
    parts = []
    for child in children:
        if isinstance(child, str):
            parts.append(child if isinstance(child, Html) else escape(child, quote=False))
        elif child is not None:
            parts.append(join(*child))
    return Html("".join(parts))


def tag(name: str, *children: str | Iterable[str] | None, **attributes: str) -> Html:
    """An element. ``name`` may carry classes, as in "div.grid"."""
    name, *classes = name.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    written = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>{join(*children)}</{name}>")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]], texts: int = 1) -> Html:
    """A table that scrolls if it must. Its first ``texts`` columns are words, the rest numbers."""

    def row(kind: str, cells: Sequence[str]) -> Html:
        return tag("tr", (tag(kind + ".n" * (i >= texts), cell) for i, cell in enumerate(cells)))

    body = tag("tbody", (row("td", cells) for cells in rows))
    return tag("div.scroll", tag("table", tag("thead", row("th", heads)), body))


def grid(panels: Iterable[Html]) -> Html:
    """Plots in rows of three."""
    return tag("div.grid", panels)


def folded(summary: str, *children: str | Iterable[str]) -> Html:
    """Details that open on a click."""
    return tag("details", tag("summary", summary), *children)


def panel(plot: Callable[..., Any], *arguments: Any, **options: Any) -> Html:
    """One small plot, as inline SVG."""
    with drawing(_PANEL) as figure:
        ax = figure.add_axes((0.185, 0.18, 0.79, 0.7))
        plot(*arguments, ax=ax, **options)
        if any(label.get_rotation() for label in ax.get_xticklabels()):
            ax.set_position((0.185, 0.29, 0.79, 0.59))
        texts = ax.get_title("left"), ax.get_ylabel(), ax.get_xlabel()
        return svg(figure, ", ".join(filter(None, texts)).replace(r"\$", "$"))


@contextmanager
def drawing(size: tuple[float, float]) -> Iterator["Figure"]:
    """A figure that the user's own settings do not touch, and whose text stays text."""
    from matplotlib import style as matplotlib_style
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "vcapp"}
    with _SETTINGS, matplotlib_style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield Figure(figsize=size, frameon=False)


def svg(figure: "Figure", description: str) -> Html:
    """A figure as an element that takes its width from the page."""
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", dpi=130, transparent=True)
    text = buffer.getvalue()
    box = re.findall(r'viewBox="([^"]*)"', text)[0]
    text = text[text.index("</metadata>") + len("</metadata>") :]
    # Matplotlib's style sheet would hold for the whole page, and its groups' names would repeat.
    text = re.sub(r"<style.*?</style>", "", text, count=1, flags=re.DOTALL)

    def slim(match: re.Match[str]) -> str:
        element = re.sub(r'^<(g|image)([^>]*?) id="[^"]*"', r"<\1\2", match[0])
        element = re.sub(r"font-family: [^;\"]*|(?<=px) '[^;\"]*", _font, element)
        return re.sub(r"\s+", " ", re.sub(r"(\.\d{2})\d{2,4}(?=[\s\"])", r"\1", element))

    text = re.sub(r">\s+<", "><", re.sub(r"<[^>]*>", slim, text))
    return Html(f'<svg viewBox="{box}" role="img" aria-label="{escape(description)}">{text}')


def _font(match: re.Match[str]) -> str:
    fonts = _FONTS.replace('"', "'")
    return "font-family: inherit" if match[0].startswith("font") else f" {fonts}"
