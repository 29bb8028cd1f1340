"""How the models of many streams are stored."""

from typing import Any

from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec, Reader
from vcapp.models import Model
from vcapp.models.collection import ModelCollection, Outcome


def _stream(value: Any, place: str) -> Outcome:
    readers = {"key": fields.scalar, "events": fields.whole}
    optional: dict[str, Reader] = {
        "model": fields.nested(Model),
        "reason": fields.text,
        "constants": fields.mapping_of(fields.scalar),
        "warnings": fields.tuple_of(fields.text),
    }
    return Outcome(**fields.record(value, place, readers | optional, optional))


def _collection_parts(models: ModelCollection) -> dict[str, Any]:
    streams = [
        {
            "key": stream.key if isinstance(stream.key, int | float) else str(stream.key),
            "events": stream.events,
            **{
                n: v
                for n in ("reason", "constants", "warnings", "model")
                if (v := getattr(stream, n))
            },
        }
        for stream in models.streams
    ]
    return {
        "by": models.by,
        "variables": models.variables,
        "notes": models.notes,
        "streams": streams,
    }


_FIELDS = {
    "by": fields.text,
    "variables": fields.list_of(fields.text, fields.MOST_VARIABLES),
    "notes": fields.list_of(fields.text),
    "streams": fields.list_of(_stream),
}
CODEC = Codec(ModelCollection, _FIELDS, {"notes"}, _collection_parts)
