"""How a regime model is stored. Its large arrays of small whole numbers are compressed."""

import base64
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from vcapp._checks import finite_array, whole_number
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec, Reader
from vcapp.io.model_files.kinds.rules_codec import read_rules, rules_as_data
from vcapp.regimes import RegimeDiagnostics, RegimeModel
from vcapp.regimes.chain import MOST_CELLS, MOST_INPUTS, CellChoice, Context, OddsTable
from vcapp.regimes.runs import RunSequence
from vcapp.trace import correlation_array

#: The numbers in all packed arrays of one model. A fit makes at most a third of that.
_MOST_PACKED = 10_000_000
_FLOATS = ("shares", "spans", "amounts", "levels", "budget_edges", "bias")


class _Packed(NamedTuple):
    """An array as it stands in the file, before any memory is spent on it."""

    shape: list[int]
    data: str
    place: str

    def unpacked(self, dtype: str, dimensions: int) -> np.ndarray:
        size = math.prod(self.shape) * np.dtype(dtype).itemsize
        try:
            inflater = zlib.decompressobj()
            data = inflater.decompress(base64.b64decode(self.data, validate=True), size + 1)
            if len(self.shape) == dimensions and len(data) == size and inflater.eof:
                return np.frombuffer(data, dtype).reshape(self.shape)
        except (ValueError, zlib.error):
            pass
        raise InputError(f"{self.place} is damaged: it holds no array of the shape {self.shape}")


def _pack(array: np.ndarray, dtype: str) -> dict[str, Any]:
    data = zlib.compress(array.astype(dtype).tobytes(), 9)
    return {"shape": array.shape, "data": base64.b64encode(data).decode()}


def _packed(value: Any, place: str) -> _Packed:
    readers = {"shape": fields.list_of(fields.whole, 2), "data": fields.text}
    return _Packed(**fields.record(value, place, readers), place=place)


def _floats(value: Any, place: str) -> np.ndarray:
    return finite_array(fields.list_of(fields.number, MOST_CELLS)(value, place), place)


def _integers(value: Any, place: str) -> np.ndarray:
    each = fields.list_of(lambda item, at: whole_number(item, at, -(1 << 31), 1 << 31), 1024)
    return np.array(each(value, place), np.int64)


def _record(readers: dict[str, Reader], *optional: str) -> Reader:
    return lambda value, place: fields.record(value, place, readers, optional)


def _context(value: Any, place: str) -> Context:
    if not isinstance(value, list) or len(value) != 3:
        raise InputError(
            f"{place} must be a slot, a variable's number and a lag, not {value!r:.40}"
        )
    return Context(fields.text(value[0], place), *(fields.whole(n, place) for n in value[1:]))


_TABLE = {"contexts": fields.list_of(_context, MOST_INPUTS), "weights": _packed, "splits": _packed}
_CELLS = dict.fromkeys(_FLOATS, _floats) | {
    "missing": fields.flag,
    "choices": _integers,
    "tilt": _integers,
    "tables": fields.list_of(_record(_TABLE, "splits"), 64),
}
_RUNS: dict[str, Reader] = {
    "length": fields.whole,
    "apart": fields.flag,
    "joints": _integers,
} | dict.fromkeys(("regimes", "levels", "peaks"), _packed)
_RECORD = {
    "events": fields.whole,
    "ks": fields.list_of(fields.finite),
    "target": fields.list_of(fields.finite),
    "reached": fields.list_of(fields.finite),
    "notes": fields.tuple_of(fields.text),
}


def _parts(model: RegimeModel) -> dict[str, Any]:
    runs, record = model.runs, model.diagnostics
    arrays = {name: _pack(getattr(runs, name), "u1") for name in ("regimes", "levels", "peaks")}
    return {
        "variables": [{"name": n, "marginal": m} for n, m in model.marginals.items()],
        "rules": rules_as_data(model.rules),
        "cells": [{"name": name, **_cell_parts(own)} for name, own in model.cells.items()],
        "runs": {"length": runs.length, "apart": runs.apart, "joints": runs.joints, **arrays},
        "diagnostics": record
        and {
            "events": record.events,
            "ks": [*record.distances.values()],
            "target": record.target.values.ravel(),
            "reached": record.reached.values.ravel(),
            "notes": record.notes,
        },
    }


def _cell_parts(own: CellChoice) -> dict[str, Any]:
    tables = [
        {"contexts": table.contexts, "weights": _pack(table.weights, "i1")}
        | ({"splits": _pack(table.splits, "<i2")} if len(table.splits) else {})
        for table in own.tables
    ]
    parts = {name: getattr(own, name) for name in ("missing", *_FLOATS, "tilt")}
    return parts | {"choices": own.choices.ravel(), "tables": tables}


def _build(
    variables: dict[str, Any],
    rules: list[Any],
    cells: dict[str, Any],
    runs: dict[str, Any],
    diagnostics: dict[str, Any] | None = None,
) -> RegimeModel:
    records = [runs, *(table for own in cells.values() for table in own["tables"])]
    packed = [part for each in records for part in each.values() if isinstance(part, _Packed)]
    if (size := sum(math.prod(part.shape) for part in packed)) > _MOST_PACKED:
        raise InputError(f"its arrays have {size:,} numbers, above the limit of {_MOST_PACKED:,}")
    arrays = {"regimes": 1, "levels": 2, "peaks": 2}
    sequence = RunSequence(**runs | {n: runs[n].unpacked("u1", d) for n, d in arrays.items()})
    marginals = {name: variable["marginal"] for name, variable in variables.items()}
    built = {name: _built_cells(name, own) for name, own in cells.items()}
    record = _built_record([*variables], **diagnostics) if diagnostics else None
    model = RegimeModel(marginals, built, sequence, diagnostics=record)
    return model.with_rules(*rules) if rules else model


def _built_cells(name: str, own: dict[str, Any]) -> CellChoice:
    tables = []
    for table in own["tables"]:
        splits = table["splits"].unpacked("<i2", 2) if "splits" in table else np.empty((0, 5))
        if splits.shape[1] != 5 or len(own["choices"]) % 2:
            raise InputError(f"variable {name!r}: a split has five numbers, and a choice two")
        weights = table["weights"].unpacked("i1", 2)
        tables.append(OddsTable(tuple(table["contexts"]), weights, splits.astype(np.int64)))
    choices = own["choices"][: len(own["choices"]) // 2 * 2].reshape(-1, 2)
    given: dict[str, Any] = own | {"choices": choices, "tables": tuple(tables)}
    return CellChoice(**given)


def _built_record(
    names: list[str], events: int, ks: list[float], notes: tuple[str, ...], **arrays: list[float]
) -> RegimeDiagnostics:
    k = len(names)
    lags = np.arange(len(arrays["target"]) // k**2)
    if len(ks) != k or any(not 0 < len(values) == len(lags) * k**2 for values in arrays.values()):
        raise InputError(f"the diagnostics are not those of {k} variables: remove them")
    target, reached = (
        correlation_array(np.reshape(arrays[key], (-1, k, k)), lags, names)
        for key in ("target", "reached")
    )
    return RegimeDiagnostics(events, dict(zip(names, ks, strict=True)), target, reached, notes)


_FIELDS = {
    "variables": fields.variables_with({"marginal": fields.nested(Distribution)}),
    "rules": read_rules,
    "cells": fields.variables_with(_CELLS),
    "runs": _record(_RUNS, "apart"),
    "diagnostics": _record(_RECORD),
}
CODEC = Codec(RegimeModel, _FIELDS, {"diagnostics"}, _parts, _build)
