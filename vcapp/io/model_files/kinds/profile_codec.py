"""How a model with a rate profile is stored."""

from functools import partial
from typing import Any

from vcapp.cycles import Profiled, RateProfile
from vcapp.cycles.mix import MOST_KINDS, RowMix
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec
from vcapp.models import Model

_table = fields.list_of(fields.vector)
_PROFILE = {
    "times": fields.vector,
    "rates": fields.vector,
    "period": fields.number,
    "ramps": fields.flag,
    "levels": _table,
    "dated": fields.flag,
    "time_zone": fields.text,
}
_SPLIT = {"kind": fields.whole, "variable": fields.text, "above": fields.number}
_MIX = {
    "splits": fields.list_of(partial(fields.record, readers=_SPLIT), MOST_KINDS),
    "labels": fields.mapping_of(fields.list_of(fields.of_type("text or null", str, type(None)))),
    "odds": _table,
}


def _take_apart(model: Profiled) -> dict[str, Any]:
    profile, mix = {name: getattr(model.profile, name) for name in _PROFILE}, model.mix
    splits = [split._asdict() for split in mix.splits] if mix else []
    return {
        "model": model.model,
        "profile": {name: value for name, value in profile.items() if value is not None},
        "mix": mix and {"splits": splits, "labels": mix.labels, "odds": mix.odds},
        "shifts": model.shifts if model.shifts.any() else None,
        "notes": model.notes or None,
    }


def _build(profile: dict[str, Any], mix: dict[str, Any] | None = None, **others: Any) -> Profiled:
    if mix is not None:
        splits = [[split[name] for name in _SPLIT] for split in mix["splits"]]
        others["mix"] = RowMix(splits, mix["labels"], mix["odds"])
    return Profiled(profile=RateProfile(**profile), **others)


CODEC = Codec(
    Profiled,
    {
        "model": fields.nested(Model),
        "profile": partial(fields.record, readers=_PROFILE, optional=[*_PROFILE][2:]),
        "mix": partial(fields.record, readers=_MIX),
        "shifts": _table,
        "notes": fields.list_of(fields.text),
    },
    optional={"mix", "shifts", "notes"},
    take_apart=_take_apart,
    build=_build,
)
