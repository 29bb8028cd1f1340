"""How a MAP and its diagnostics are stored."""

from typing import Any

from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec
from vcapp.markov import MAP, MAPDiagnostics
from vcapp.markov.arrivals.diagnostics import Figures


def _map_parts(model: MAP) -> dict[str, Any]:
    record = model.diagnostics
    return {"d0": model.d0, "d1": model.d1, "diagnostics": record and record.to_dict()}


def _figures(value: Any, place: str) -> Figures:
    moments = dict.fromkeys(("mean", "scv", "third_moment"), fields.finite)
    return Figures(
        **fields.record(value, place, moments | {"correlation": fields.tuple_of(fields.finite)})
    )


def _map_diagnostics(value: Any, place: str) -> MAPDiagnostics:
    readers = {
        "method": fields.text,
        "events": fields.whole,
        "log_likelihood": fields.finite,
        "ks": fields.finite,
    }
    readers |= {"lags": fields.tuple_of(fields.whole), "trace": _figures, "model": _figures}
    record = MAPDiagnostics(
        **fields.record(value, place, readers | {"notes": fields.tuple_of(fields.text)})
    )
    lags = list(record.lags)
    if lags[:1] != [0] or lags != sorted(set(lags)) or lags[-1] > 2**62:
        raise InputError(f"{place}.lags must rise from 0")
    if {len(record.trace.correlation), len(record.model.correlation)} != {len(lags)}:
        raise InputError(f"{place} must have a correlation for each of its {len(lags):,} lags")
    return record


_FIELDS = dict.fromkeys(("d0", "d1"), fields.between_phases) | {"diagnostics": _map_diagnostics}
CODEC = Codec(MAP, _FIELDS, {"diagnostics"}, _map_parts)
