"""What the steps are built from. A user's text reaches the page only through `markup`'s escapes."""

import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

from bokeh.models import Column, CustomJSTickFormatter, Div, GridBox, Row
from bokeh.plotting import figure
from bokeh.themes import Theme

from vcapp._display.style import INK, MUTED, PALETTE, RULE, SHADE
from vcapp.distributions import Distribution
from vcapp.report.html.markup import Html, join, tag

TRACE, BARS, MODEL = INK, "#c5ccd4", PALETTE[0]
#: The width of every plot's left margin, so that plots above each other line up.
_MARGIN = 62
_TICK = """
const size = Math.abs(tick), value = Number(tick.toPrecision(9))
if (percent && (size >= 1e-5 || size < 1e-15)) return `${Number((100 * tick).toFixed(6))}%`
if (size < 1e-15 && ticks.some((other) => Math.abs(other) > 1e-9)) return "0"
for (const [unit, suffix] of [[1e6, "M"], [1e3, "k"]])
  if (size >= Math.max(unit, 1e4) && size < 1e9 && value % unit == 0) return value / unit + suffix
if (size && (size < 1e-4 || size >= 1e7)) return value.toExponential()
return value.toLocaleString("en", {maximumFractionDigits: 12})
"""


def asset(name: str) -> str:
    """The text of a file beside this module."""
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def theme() -> Theme:
    """The look of the report, for Bokeh's models."""
    font = {"font": "system-ui, sans-serif", "font_size": "12px", "color": MUTED}
    texts = {
        f"{part}_text_{key}": value
        for part in ("major_label", "axis_label")
        for key, value in (font | {"font_style": "normal"}).items()
    }
    lines = {"major_tick_line_color": None, "minor_tick_line_color": None}
    attributes = {
        "Widget": {"stylesheets": [asset("controls.css")], "margin": 0},
        "Div": {"stylesheets": [asset("text.css")], "disable_math": True},
        "Plot": {
            "outline_line_color": None,
            "min_border_left": _MARGIN,
            "min_border_right": 18,
            # A canvas of fractional width keeps stray pixels along its edge.
            "stylesheets": [":host { clip-path: inset(2px 4px 2px 2px); }"],
        },
        "Axis": texts | lines | {"axis_line_color": SHADE},
        "Grid": {"grid_line_color": RULE},
    }
    return Theme(json={"attrs": attributes})


def text(*children: Any) -> Div:
    """A block of markup, in which plain strings stay text."""
    return Div(text=join(*children), sizing_mode="stretch_width")


def stack(*children: Any, spacing: int = 12, **options: Any) -> Column:
    """Things above each other, as wide as there is room."""
    options["styles"] = {"min-width": "0"} | options.get("styles", {})
    return Column(children=list(children), spacing=spacing, sizing_mode="stretch_width", **options)


def line_up(*children: Any) -> Row:
    """Controls side by side, on as many lines as they need."""
    styles: Any = {"flex-wrap": "wrap", "align-items": "flex-end"}
    for child in children:
        child.align = "end"
    return Row(children=list(children), spacing=12, sizing_mode="stretch_width", styles=styles)


def tiles(panels: Sequence[Any], columns: int) -> GridBox:
    """Panels of equal width, row after row."""
    cells = [(panel, *divmod(index, columns)) for index, panel in enumerate(panels)]
    widths = ["minmax(0, 1fr)"] * columns
    return GridBox(children=cells, cols=widths, spacing=10, sizing_mode="stretch_width")


def heading(title: str, advice: str) -> Div:
    """A step's question, and what to do about it."""
    return text(tag("h2", title), tag("p.quiet", advice))


def caption(title: str, remark: str = "") -> Html:
    """A plot's title."""
    return tag("h3", title, tag("span", remark))


def panel(plot: Any, title: str, remark: str = "") -> Column:
    """A plot under its title."""
    return stack(text(caption(title, remark)), plot, spacing=0)


def key(colours: dict[str, str]) -> Html:
    """Which colour is which."""
    marks = (tag("span", tag("i", style=f"background: {c}"), name) for name, c in colours.items())
    return tag("div.key", marks)


def figures(items: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each as what it is, its value and a remark."""
    cells = (tag("div", name, tag("b", value), remark) for name, value, remark in items)
    return tag("div.figures", cells)


def notes(sentences: Sequence[str]) -> Html | None:
    """A box of remarks, if there are any."""
    return tag("div.notes", (tag("p", one) for one in sentences)) if sentences else None


def form_of(distribution: Distribution) -> list[str]:
    """What a distribution says of itself, less its moments, in phrases."""
    kind, _, details = repr(distribution)[1:-1].rsplit(", mean ", 1)[0].partition(": ")
    return re.split(r", (?![^(]*\))", details or kind)


def chart(height: int, x: str = "", *, percent: bool = False, **options: Any) -> Any:
    """An empty plot with no tools. Its texts are never a user's, which Bokeh could take for TeX."""
    plot: Any = figure(
        height=height, sizing_mode="stretch_width", tools="", toolbar_location=None, **options
    )
    plot.xaxis.axis_label = x or None
    plot.xgrid.visible, plot.yaxis.axis_line_color = False, None
    for axis, shares in (plot.xaxis, False), (plot.yaxis, percent):
        axis.formatter = CustomJSTickFormatter(code=_TICK, args={"percent": shares})
    for axis in plot.axis:
        axis.ticker.desired_num_ticks = 5
    return plot
