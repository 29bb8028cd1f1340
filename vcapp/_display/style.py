"""How all plots look. Nothing here changes matplotlib's settings."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from vcapp._display.wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "#1f2933"
MUTED = "#66717e"
RULE = "#e6e9ed"
SHADE = "#d3d8de"
BASELINE = "#d9822b"
#: Told apart from each other, and from the baseline, with any kind of colour vision.
PALETTE = ("#2b86e8", "#0f9b7a", "#b4479b", "#5ab4e5", "#7a5c2e", "#6b5bd6")
_LONGEST_NAME = 28
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def literal(text: str, longest: int = _LONGEST_NAME) -> str:
    """A user's text as matplotlib must get it to show it as it is, on one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-longest // 2 + 1 :]}"
    return text.replace("$", r"\$")


def prepare(ax: "Axes | None") -> "Axes":
    """The axes to draw on, with light furniture; pyplot makes them if there are none."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(5.2, 3.4), layout="constrained")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(SHADE)
    ax.tick_params(length=0, labelsize=9, labelcolor=MUTED)
    ax.grid(axis="y", color=RULE, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def scale(ax: "Axes", which: Literal["x", "y"], log: bool = False) -> None:
    """Give an axis its scale and a few short ticks. Call it when all is drawn."""
    from matplotlib import ticker

    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    long_ticks = which == "x" and max(abs(low), abs(high)) > 1000 * (high - low)
    locator: ticker.Locator = ticker.MaxNLocator(2 if long_ticks else 5, steps=[1, 2, 5, 10])
    if log:
        ax.set(**{f"{which}scale": "log"})
        low, high = axis.get_view_interval()
        if high > 50 * low:
            locator = ticker.LogLocator(numticks=6)
        elif high > 4 * low:
            locator = ticker.LogLocator(subs=(1, 2, 5))
    axis.set_major_locator(locator)
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _tick(value)))


def finish(ax: "Axes", title: str, x: str, y: str, legend: bool) -> "Axes":
    """Add the texts, in which users' names must already be `literal`."""
    plain: dict[str, Any] = {"usetex": False, "parse_math": True}
    ax.set_title(title, loc="left", fontsize=10.5, fontweight="bold", color=INK, y=1.02, **plain)
    ax.set_xlabel(x, fontsize=9, color=MUTED, **plain)
    ax.set_ylabel(y, fontsize=9, color=MUTED, **plain)
    if legend:
        ax.legend(frameon=False, fontsize=9, labelcolor=INK)
    return ax


def _tick(value: float) -> str:
    size = abs(value)
    if size and not 1e-3 <= size < 1e9:
        exponent = int(np.floor(np.log10(size) + 1e-9))
        factor = f"{value / 10.0**exponent:.6g}"
        return f"{'' if factor == '1' else factor + '·'}10{str(exponent).translate(_RAISED)}"
    for suffix, unit in (("M", 1e6), ("k", 1e3)):
        if size >= max(unit, 1e4) and value % (unit / 10) == 0:
            return (
                number(value / unit) + suffix if size < 100 * unit else f"{value / unit:g}{suffix}"
            )
    return f"{value + 0.0:,.10g}".replace("-", "−")
