"""How a model from outside the package is stored: as its class's name and its arguments.

A file only chooses among the subclasses of `Model` that the program has defined, or that an
installed package has declared in the entry-point group ``vcapp.models``. It imports nothing else.
"""

from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from inspect import signature
from typing import Any

import numpy as np

from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.models import Model

#: The containers that JSON lacks. Each is stored as an object whose one field has this name.
_CONTAINERS: dict[str, Any] = {"array": np.ndarray, "tuple": tuple, "dict": Mapping}
_MAKERS: dict[str, Any] = _CONTAINERS | {"array": np.array, "dict": dict}


def _name_of(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def _take_apart(model: Model) -> dict[str, Any]:
    try:
        given = {name: _marked(getattr(model, name)) for name in signature(type(model)).parameters}
    except AttributeError as error:
        raise InputError(
            f"to be saved, a model keeps its arguments as attributes: {error}"
        ) from None
    return {"kind": _name_of(type(model)), "arguments": given}


def _marked(value: Any) -> Any:
    kind = next((name for name, cls in _CONTAINERS.items() if isinstance(value, cls)), None)
    if kind is None:
        return [*map(_marked, value)] if isinstance(value, list) else value
    items = map(list, value.items()) if kind == "dict" else value
    return {kind: value.tolist() if kind == "array" else [*map(_marked, items)]}


def _argument(value: Any, place: str) -> Any:
    if isinstance(value, list):
        return fields.list_of(_argument)(value, place)
    if not isinstance(value, dict):
        return value
    for kind, make in _MAKERS.items():
        if value.keys() == {kind}:
            items = fields.list_of(_argument)(value[kind], place)
            try:
                return make(items)
            except (TypeError, ValueError) as error:
                raise InputError(f"{place} is no {kind}: {error}") from None
    return fields.decode(value, place)


def _subclasses(cls: Any) -> Iterator[type]:
    for each in cls.__subclasses__():
        yield from (each, *_subclasses(each))


def _build(kind: str, arguments: dict[str, Any]) -> Model:
    for point in entry_points(group="vcapp.models", value=kind):
        point.load()
    known = {_name_of(cls): cls for cls in _subclasses(Model)}
    if kind not in known or kind.startswith("vcapp."):
        raise InputError(
            f"the model is of the class {kind!r}, which is not part of vcapp: import it before "
            "loading, or install the package that has it"
        )
    try:
        return known[kind](**arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"the saved arguments do not make a valid {kind}: {error}") from None


_FIELDS = {"kind": fields.text, "arguments": fields.mapping_of(_argument)}
CODEC = fields.Codec(Model, _FIELDS, (), _take_apart, _build)
