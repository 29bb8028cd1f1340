"""Settings as a short Python program. A user's text enters it only as a string literal."""

from typing import Any

from vcapp.cycles import Profiled
from vcapp.models import Model
from vcapp.queueing import Queue, arguments_of
from vcapp.studio.settings import Origin, Recipe, Settings

_WIDTH = 88
_FITTERS = {"auto": "fit_auto", "regimes": "fit_regimes", "vcapp": "fit"}


def script(
    settings: Settings,
    length: int,
    source: Origin | None,
    reading: dict[str, Any] | None = None,
    fitted: Model | None = None,
) -> str:
    """The program that leaves in ``model`` what ``settings`` make of a trace of this length.

    ``reading`` is for data that came from no file. Lines about rules need ``fitted``, the model
    before the user's changes to them.
    """
    variables = settings.variables
    edits = [edit for recipe in settings.recipes.values() for edit in recipe.edits]
    helpers = sorted({"remove_peak" if edit.within is None else "add_peak" for edit in edits})
    lines = ["import vcapp"]
    if helpers:
        lines.append(f"from vcapp.distributions import {', '.join(helpers)}")
    imported, rule_lines = ([], []) if fitted is None else _rules(settings, fitted)
    if imported:
        lines.append(f"from vcapp.rules import {', '.join(imported)}")

    if source is None:
        read = _call("trace = vcapp.as_trace", [_Code("data")], reading or {})
        remark = "# data is what the studio was given"
        lines += ["", remark, read] if reading else ["", f"{read}  # what the studio was given"]
    else:
        lines += ["", _call("trace = vcapp.read_trace", [source.path], dict(source.options))]
    if len(variables) < len(settings.columns):
        lines.append(f"trace = trace[{_literal(list(variables))}]")
    if len(events := settings.events) < length:
        lines.append(f"trace = trace.isel(event=slice({events.start}, {events.stop}))")

    if settings.recipes:
        lines += ["", "marginals = {}"]
    for name, recipe in settings.recipes.items():
        lines += _marginal(name, recipe, variables[name].incomplete)
    shown = "selection" if settings.kind == "auto" else "diagnostics"
    return "\n".join([*lines, "", *_fit(settings), f"print(model.{shown})", *rule_lines]) + "\n"


def _fit(settings: Settings) -> list[str]:
    lines: list[str] = []
    arguments: dict[str, Any] = {"marginals": _Code("marginals") if settings.recipes else None}
    if settings.kind == "vcapp":
        variables = settings.variables
        couplings = {name: v.coupling for name, v in variables.items() if v.coupling != "auto"}
        arguments = {
            "lags": settings.lags if isinstance(settings.lags, int) else list(settings.lags),
            **arguments,
            "order": settings.order,
            "coupling": couplings or None,
            "calibrate": _Code("queue") if settings.calibrate else None,
        }
    if settings.calibrate:
        usual = arguments_of(Queue())
        given = {k: v for k, v in arguments_of(settings.calibrate).items() if v != usual[k]}
        lines.append(_call("queue = vcapp.Queue", [], given))
    given = {name: value for name, value in arguments.items() if value is not None}
    head = f"model = vcapp.{_FITTERS[settings.kind]}"
    return [*lines, _call(head, [_Code("trace")], given | settings.cycle_arguments)]


def _rules(settings: Settings, fitted: Model) -> tuple[list[str], list[str]]:
    """The names to import from `vcapp.rules`, and the lines that give the model its rules."""
    found = dict.fromkeys(map(str, getattr(fitted, "rules", ())))
    imported, lines = [], []
    if found and settings.kind == "vcapp" and isinstance(fitted, Profiled):
        imported = ["find_rules"]
        lines.append('rules = [rule for rule in find_rules(trace) if "gap" not in rule.variables]')
        lines.append("model = model.with_rules(*rules)")
    elif found and settings.kind == "vcapp":
        imported, lines = ["Ruled", "find_rules"], ["model = Ruled(model, find_rules(trace))"]
    if dropped := [rule for rule in found if rule in settings.dropped_rules]:
        lines.append(_call("model = model.without_rules", dropped, {}))
    if (added := list(settings.added_rules)) and hasattr(fitted, "with_rules"):
        lines.append(_call("model = model.with_rules", added, {}))
    elif added:
        imported = ["Ruled"]
        lines.append(_call("model = Ruled", [_Code("model"), added], {}))
    return imported, ["", *lines] if lines else []


class _Code(str):
    """A name in the program, as opposed to a text."""


def _marginal(name: str, recipe: Recipe, incomplete: bool) -> list[str]:
    key, values, fitted = _literal(name), _Code("values"), _Code("fitted")
    method = [] if recipe.method == "auto" else [recipe.method]
    column = f"trace[{key}]" + '.dropna("event")' * incomplete
    if not recipe.edits:
        arguments = [_Code(column), *method]
        return [_call(f"marginals[{key}] = vcapp.fit_distribution", arguments, recipe.options)]
    lines = [f"values = {column}"]
    lines.append(_call("fitted = vcapp.fit_distribution", [values, *method], recipe.options))
    for at, within in recipe.edits:
        if within is None:
            lines.append(_call("fitted = remove_peak", [fitted, values], {"at": at}))
        else:
            lines.append(_call("fitted = add_peak", [fitted, values], {"at": at, "within": within}))
    return [*lines, f"marginals[{key}] = fitted"]


def _call(head: str, arguments: list[Any], keywords: dict[str, Any]) -> str:
    parts = [*map(_literal, arguments), *(f"{k}={_literal(v)}" for k, v in keywords.items())]
    if len(line := f"{head}({', '.join(parts)})") <= _WIDTH:
        return line
    return "\n".join([f"{head}(", *(f"    {part}," for part in parts), ")"])


def _literal(value: Any) -> str:
    if isinstance(value, _Code):
        return value
    if hasattr(value, "tolist"):  # NumPy's and pandas's arrays and scalars
        value = value.tolist()
    if isinstance(value, str):
        text = repr(str(value))
        return text if "'" in value or '"' in value else f'"{text[1:-1]}"'
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_literal, value))
        return f"[{items}]" if isinstance(value, list) or len(value) < 2 else f"({items})"
    return repr(value)
