"""How a session model is stored."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec
from vcapp.io.model_files.kinds.rules_codec import read_rules, rules_as_data
from vcapp.models import Model
from vcapp.sessions import SessionModel
from vcapp.sessions.chain import StepChain
from vcapp.sessions.fitting.classes import MOST_CLASSES
from vcapp.sessions.values import Conditional

_VECTORS = ("steps", "odds", "sources", "closing", "targets", "counts", "stages")
_CHAIN = dict.fromkeys(_VECTORS, fields.vector) | {
    "stage_odds": fields.list_of(fields.vector, MOST_CLASSES)
}
_CONDITIONAL = {
    "tables": fields.list_of(fields.nested(Distribution)),
    "table_of_move": fields.vector,
    "missing": fields.vector,
    "labels": fields.list_of(fields.text),
}
_value = fields.of_type("text, a number or null", str, int, float, type(None))


def _conditional(value: Any, place: str) -> Conditional:
    given = fields.record(value, place, _CONDITIONAL, ("missing", "labels"))
    try:
        return Conditional(**given)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _as_data(variable: Conditional) -> dict[str, Any]:
    data = {"tables": variable.tables, "table_of_move": variable.table_of_move}
    data |= {"missing": variable.missing} if variable.missing.any() else {}
    return data | ({"labels": variable.labels} if variable.labels else {})


def _variable(name: str, value: np.ndarray | Conditional) -> dict[str, Any]:
    if isinstance(value, Conditional):
        return {"name": name, "by_move": _as_data(value)}
    return {"name": name, "by_step": [None if pd.isna(item) else item for item in value.tolist()]}


def _take_apart(model: SessionModel) -> dict[str, Any]:
    return {
        "starts": model.starts,
        "ranks": model.ranks,
        "chain": {name: getattr(model.chain, name) for name in _CHAIN},
        "think": _as_data(model.think),
        "variables": [_variable(name, value) for name, value in model.values.items()],
        "idle": model.idle,
        "warm_up": model.warm_up,
        "rules": rules_as_data(model.rules) or None,
        "notes": model.notes or None,
    }


def _build(chain: dict[str, Any], variables: dict[str, Any], **others: Any) -> SessionModel:
    for name, given in variables.items():
        if len(given) != 1:
            raise InputError(f"the variable {name!r} must have either by_step or by_move")
    values = {name: next(iter(given.values())) for name, given in variables.items()}
    return SessionModel(chain=StepChain(**chain), values=values, **others)


CODEC = Codec(
    SessionModel,
    {
        "starts": fields.nested(Model),
        "ranks": fields.nested(Model),
        "chain": partial(fields.record, readers=_CHAIN),
        "think": _conditional,
        "variables": fields.variables_with(
            {"by_step": fields.list_of(_value), "by_move": _conditional}, ("by_step", "by_move")
        ),
        "idle": fields.number,
        "warm_up": fields.number,
        "rules": read_rules,
        "notes": fields.list_of(fields.text),
    },
    optional={"idle", "rules", "notes"},
    take_apart=_take_apart,
    build=_build,
)
