"""Rules from text. The text is matched against a few forms, and never evaluated."""

import re
from collections.abc import Collection
from math import inf, nextafter
from typing import Any

from vcapp.errors import InputError
from vcapp.rules.arithmetic import OneHot, Order, Sum, SumLimit
from vcapp.rules.base import Rule, Value
from vcapp.rules.labels import When
from vcapp.rules.values import Boolean, Bounds, MultipleOf, OneOf

_NUMBER = r"(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)"
_SIGNS = {"==": "=", "≤": "<=", "≥": ">=", "is": "=", "or": ",", "decimal": "decimals"}
_WORDS = (
    "exactly one of|is a whole number|is a multiple of|is true or false|is|or|has|decimals?|"
    "never|only|where|missing|within"
)
_EXAMPLES = (
    "'a <= b', 'a + b <= 4096', 'total = a + b', '0 <= a <= 100', 'a has 2 decimals' or "
    "'a is 0 where b is 304'"
)


def as_rule(given: Any, variables: Collection[str]) -> Rule:
    """A rule itself, or the rule that some text states about these variables."""
    if isinstance(given, Rule):
        return given
    if not isinstance(given, str):
        raise InputError(f"a rule must be a Rule, or text such as 'a <= b', not {given!r:.60}")
    form, names, values = _tokens(given, variables)
    rule = _of_one(form, names, values) or _of_several(form, names, values)
    if rule is None:
        raise InputError(
            f"{given!r} is no rule that can be read: write one such as {_EXAMPLES}, or use a "
            "class of vcapp.rules"
        )
    return rule


def _tokens(text: str, variables: Collection[str]) -> tuple[str, list[str], list[Any]]:
    """The text with V for a variable, N for a number and L for a label, and what those are."""
    known = "|".join(map(re.escape, sorted(filter(None, variables), key=len, reverse=True)))
    other = (
        rf"(?P<N>[-+]?\s*{_NUMBER})|(?P<L>'[^']*'|\"[^\"]*\")"
        rf"|(?P<sign>[<>=]=?|[≤≥+,]|(?:{_WORDS})\b)"
    )
    # No variable follows another, so one may be named like a word of the rules.
    anything, after_variable = (
        re.compile(rf"\s*(?:(?P<V>{names})(?!\w)|{other})") for names in (known or "(?!)", "(?!)")
    )
    form, names, at = "", [], 0
    values: list[Value] = []
    while text[at:].strip():
        token = after_variable if form.endswith("V") else anything
        if not (found := token.match(text, at)):
            raise InputError(
                f"the rule {text!r} cannot be read from {text[at:].strip()!r} on: the variables "
                f"are {', '.join(variables)}, a label needs quotes, and rules look like {_EXAMPLES}"
            )
        word, at = found[0].strip(), found.end()
        if found["V"]:
            names.append(found["V"])
        elif found["N"]:
            digits = re.sub(r"[\s_]", "", word)
            values.append(int(digits) if digits.lstrip("+-").isdigit() else float(digits))
            form += "+" * (word[0] in "+-" and form.endswith("V"))
        elif found["L"] or word == "missing":
            values.append(word[1:-1] if found["L"] else None)
        sign = "L" if word == "missing" else _SIGNS.get(word, word)
        form += sign if found["sign"] else str(found.lastgroup)
    return form, names, values


def _of_one(form: str, names: list[str], values: list[Any]) -> Rule | None:
    if form == "Vis a whole number":
        return MultipleOf(names[0], 1)
    if form == "Vis a multiple ofN":
        return MultipleOf(names[0], values[0])
    if form == "VhasNdecimals" and isinstance(values[0], int):
        return MultipleOf(names[0], float(f"1e{-values[0]}"))
    if form == "Vis true or false":
        return Boolean(names[0])
    if re.fullmatch("V=[NL](,[NL])*", form):
        return OneOf(names[0], values)
    if form.count("V") != 1:
        return None
    if ">" in form:
        form, values = _mirrored(form), values[::-1]
    if form != "V" and (found := re.fullmatch("(?:N(<=?))?V(?:(<=?)N)?", form)):
        low = found[1] and (values[0] if found[1] == "<=" else nextafter(values[0], inf))
        high = found[2] and (values[-1] if found[2] == "<=" else nextafter(values[-1], -inf))
        return Bounds(names[0], low, high)  # type: ignore[arg-type]
    return None


def _of_several(form: str, names: list[str], values: list[Any]) -> Rule | None:
    if found := re.fullmatch("V=(?:(never)[NL]|[NL](only)?)whereV=[NL](,[NL])*", form):
        return When(names[1], values[1:], names[0], values[0], found[1] or found[2] or "always")
    if re.fullmatch("exactly one ofV(,V)+=N", form) and values == [1]:
        return OneHot(names)
    tolerance = values.pop() if form.endswith(",withinN") and not re.search("[<>]", form) else None
    form = form if tolerance is None else form.removesuffix(",withinN")
    if ">" in form:
        left = form.partition(">")[0].count("V")
        form, names = _mirrored(form), names[left:] + names[:left]
    if form in ("V<V", "V<=V"):
        return Order(names[0], names[1], strict=form == "V<V")
    if re.fullmatch(r"V(\+V)+<=[NV]", form):
        return SumLimit(names, values[0]) if values else SumLimit(names[:-1], names[-1])
    if re.fullmatch(r"V(\+V)+=N|N=V(\+V)+", form):
        return Sum(values[0], names, tolerance=tolerance or 0)
    if re.fullmatch(r"V=V(\+V)*(\+N)?", form):
        return Sum(names[0], names[1:], sum(values), tolerance or 0)
    if re.fullmatch(r"V(\+V)*(\+N)?=V", form):
        return Sum(names[-1], names[:-1], sum(values), tolerance or 0)
    return None


def _mirrored(form: str) -> str:
    """The form read from right to left, so that > becomes <."""
    swapped = {">": "<", ">=": "<=", "<": ">", "<=": ">="}
    return "".join(swapped.get(part, part) for part in reversed(re.split("([<>]=?)", form)))
