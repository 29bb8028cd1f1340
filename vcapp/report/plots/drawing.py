"""What the plots of a comparison share: who has which line, and checks of their arguments."""

from typing import TYPE_CHECKING, Any

from vcapp import _checks
from vcapp._display import style
from vcapp.errors import InputError
from vcapp.report.names import BOOTSTRAP, INDEPENDENT, TRACE

if TYPE_CHECKING:
    from vcapp.report.results import Results


def line(comparison: "Results", who: str) -> dict[str, Any]:
    """How the trace or a model is drawn, in every plot."""
    # A legend would leave out a label that begins with an underscore.
    label = " " * who.startswith("_") + style.literal(who)
    if who == TRACE:
        return {"color": style.INK, "linewidth": 2.5, "label": label, "zorder": 3}
    if who == INDEPENDENT:
        dashes = (0, (3.5, 2))
        return {"color": style.BASELINE, "linewidth": 1.3, "linestyle": dashes, "label": label}
    if who == BOOTSTRAP and who not in comparison.models:
        return {"color": style.MUTED, "linewidth": 1.3, "label": label}
    colour = style.PALETTE[comparison._names.index(who) % len(style.PALETTE)]
    return {"color": colour, "linewidth": 1.4, "label": label, "zorder": 4}


def variable_of(comparison: "Results", name: str | None, numeric: bool = False) -> str:
    """The named variable, or else the first that will do."""
    choices = list(comparison._probe.points) if numeric else list(comparison.variables)
    if numeric and (not choices or name in comparison._probe.labels):
        raise InputError(f"{name or comparison.variables[0]!r} is text: use plot_density for it")
    return choices[0] if name is None else _checks.one_of(name, "the variable", choices)
