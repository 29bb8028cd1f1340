"""Settings as a short Python program. A user's text enters it only as a string literal."""

from typing import Any

from vcapp.queueing import Queue, arguments_of
from vcapp.studio.settings import Origin, Recipe, Settings

_WIDTH = 88


def script(settings: Settings, length: int, source: Origin | None) -> str:
    """The program that leaves in ``model`` what ``settings`` make of a trace of this length."""
    variables = settings.variables
    edits = [edit for variable in variables.values() for edit in variable.recipe.edits]
    helpers = sorted({"remove_peak" if edit.within is None else "add_peak" for edit in edits})
    lines = ["import vcapp"]
    if helpers:
        lines.append(f"from vcapp.distributions import {', '.join(helpers)}")

    if source is None:
        lines += ["", "trace = vcapp.as_trace(data)  # what the studio was given"]
    else:
        lines += ["", _call("trace = vcapp.read_trace", [source.path], dict(source.options))]
    if len(variables) < len(settings.columns):
        lines.append(f"trace = trace[{_literal(list(variables))}]")
    if len(events := settings.events) < length:
        lines.append(f"trace = trace.isel(event=slice({events.start}, {events.stop}))")

    chosen = {name: v.recipe for name, v in variables.items() if v.recipe != Recipe()}
    if chosen:
        lines += ["", "marginals = {}"]
    for name, recipe in chosen.items():
        lines += _marginal(name, recipe)

    couplings = {name: v.coupling for name, v in variables.items() if v.coupling != "auto"}
    arguments = {
        "lags": settings.lags if isinstance(settings.lags, int) else list(settings.lags),
        "marginals": _Code("marginals") if chosen else None,
        "order": settings.order,
        "coupling": couplings or None,
        "calibrate": _Code("queue") if settings.calibrate else None,
    }
    lines.append("")
    if settings.calibrate:
        usual = arguments_of(Queue())
        given = {k: v for k, v in arguments_of(settings.calibrate).items() if v != usual[k]}
        lines.append(_call("queue = vcapp.Queue", [], given))
    given = {name: value for name, value in arguments.items() if value is not None}
    lines += [_call("model = vcapp.fit", [_Code("trace")], given), "print(model.diagnostics)"]
    return "\n".join(lines) + "\n"


class _Code(str):
    """A name in the program, as opposed to a text."""


def _marginal(name: str, recipe: Recipe) -> list[str]:
    key, values, fitted = _literal(name), _Code("values"), _Code("fitted")
    method = [] if recipe.method == "auto" else [recipe.method]
    if not recipe.edits:
        arguments = [_Code(f"trace[{key}]"), *method]
        return [_call(f"marginals[{key}] = vcapp.fit_distribution", arguments, recipe.options)]
    lines = [f"values = trace[{key}]"]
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
