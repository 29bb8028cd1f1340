"""Numbers and lists as a person would write them."""

import math
import re
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def number(value: float) -> str:
    """Three significant digits, and no exponent within the everyday range."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if 999.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.3g}"


def percent(share: float) -> str:
    """A share, with a decimal only where it is small."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:,.0%}"


def off_by(model: float, trace: float) -> str:
    """How the model's value stands to the trace's, such as "22% too low"."""
    if model == trace:
        return "the same"
    direction = "too high" if model > trace else "too low"
    if model * trace <= 0:
        return direction
    if model / trace >= 3:
        return f"{number(round(model / trace, 1))} times as large"
    return f"{percent(abs(model / trace - 1))} {direction}"


def seconds(time: float) -> str:
    """A length of time in a fitting unit."""
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if time >= least * size:
            return f"{number(time / size)} {unit}"
    return f"{number(time * 1e3)} ms" if time >= 1e-3 else f"{number(time * 1e6)} µs"


def printable(text: str) -> str:
    """Text with the control characters that a terminal would obey as escapes, less line feeds."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def quoted(name: str) -> str:
    """A user's name for something, set off from the sentence around it."""
    return f"“{name}”"


def listed(items: Iterable[str], word: str = "and") -> str:
    """Items as "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A count with its noun, such as "1 state" or "1,200 states"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
