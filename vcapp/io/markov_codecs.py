"""The record of a MAP's fit as JSON data, and back. `codecs` stores the matrices."""

from dataclasses import fields
from typing import Any

from vcapp._checks import finite_array, whole_number
from vcapp.errors import InputError
from vcapp.markov import MAP, MAPDiagnostics
from vcapp.markov.diagnostics import Figures


def map_parts(model: MAP) -> dict[str, Any]:
    """The fields of a MAP."""
    record = model.diagnostics
    return {"d0": model.d0, "d1": model.d1, "diagnostics": record and record.to_dict()}


def map_diagnostics(value: Any, place: str) -> MAPDiagnostics:
    """The record that `map_parts` stored."""
    data = _fields(value, place, MAPDiagnostics)
    if not isinstance(data["lags"], list) or not isinstance(data["notes"], list):
        raise InputError(f"{place}.lags and {place}.notes must be lists")
    if not all(isinstance(text, str) for text in [data["method"], *data["notes"]]):
        raise InputError(f"{place}.method and {place}.notes must be text")
    lags = tuple(whole_number(lag, f"a lag in {place}", most=2**62) for lag in data["lags"])
    if lags[:1] != (0,) or list(lags) != sorted(set(lags)):
        raise InputError(f"{place}.lags must rise from 0")
    return MAPDiagnostics(
        method=data["method"],
        events=whole_number(data["events"], f"{place}.events"),
        log_likelihood=_number(data, "log_likelihood", place),
        ks=_number(data, "ks", place),
        lags=lags,
        trace=_figures(data["trace"], f"{place}.trace", len(lags)),
        model=_figures(data["model"], f"{place}.model", len(lags)),
        notes=tuple(data["notes"]),
    )


def _fields(value: Any, place: str, kind: type) -> dict[str, Any]:
    names = [field.name for field in fields(kind)]
    if not isinstance(value, dict) or set(value) != set(names):
        raise InputError(f"{place} must be an object with the fields {', '.join(names)}")
    return value


def _number(data: dict[str, Any], name: str, place: str) -> float:
    return float(finite_array(data[name], f"{place}.{name}", ndim=0))


def _figures(value: Any, place: str, lags: int) -> Figures:
    data = _fields(value, place, Figures)
    correlation = finite_array(data["correlation"], f"{place}.correlation", ndim=1)
    if len(correlation) != lags:
        raise InputError(f"{place}.correlation has {len(correlation):,} values for {lags:,} lags")
    mean, scv, third = (_number(data, name, place) for name in ("mean", "scv", "third_moment"))
    return Figures(mean, scv, third, tuple(correlation.tolist()))
