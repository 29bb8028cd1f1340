"""Objects as plain JSON data, and back, and the readers of which a codec is made.

Decoding checks the fields' names and JSON types. Their values are checked by the constructors.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from inspect import isabstract
from typing import Any

import numpy as np

from vcapp._checks import finite_array, whole_number
from vcapp.errors import InputError
from vcapp.varma.model import MAX_STATES

#: Limits on what a file may hold, which are checked before anything is computed from it.
MOST_VARIABLES = 1000
MOST_PHASES = 1024  # of a distribution that is given by a dense matrix
MOST_BRANCHES = 10_000
MOST_LAGS = 100_000  # in the diagnostics
MOST_ITEMS = 1_000_000  # in any other list

#: From a JSON value and its place in the file, such as "base.ar", to a constructor's argument.
Reader = Callable[[Any, str], Any]


@dataclass(frozen=True)
class Codec:
    """How one class is stored. By default its fields are its attributes and its arguments."""

    cls: type
    fields: Mapping[str, Reader]
    #: Fields that may be absent. They are not written if they are None.
    optional: Collection[str] = ()
    take_apart: Callable[[Any], Mapping[str, Any]] | None = None
    build: Callable[..., Any] | None = None


#: Every kind of object, by its "type" in a file. ``codecs`` fills it.
CODECS: dict[str, Codec] = {}


def encode(model: Any) -> dict[str, Any]:
    """An object as JSON data, with its kind under "type"."""
    for tag, codec in CODECS.items():
        if type(model) is codec.cls or (isabstract(codec.cls) and isinstance(model, codec.cls)):
            take_apart = codec.take_apart
            parts = (
                take_apart(model) if take_apart else {n: getattr(model, n) for n in codec.fields}
            )
            return {"type": tag, **_plain({n: v for n, v in parts.items() if v is not None})}
    kinds = ", ".join(codec.cls.__name__ for codec in CODECS.values())
    raise InputError(f"a {type(model).__name__} cannot be saved as a model, only one of {kinds}")


def decode(data: Any, place: str = "", kind: type = object) -> Any:
    """The object that `encode` stored, which must be a ``kind``."""
    tags = [tag for tag, codec in CODECS.items() if issubclass(codec.cls, kind)]
    if not isinstance(data, dict) or "type" not in data:
        raise InputError(f'{place or "the model"} must be an object with a "type"')
    if data["type"] not in tags:
        raise InputError(
            f"{place or 'the model'} has the type {data['type']!r}, not one of {', '.join(tags)}: "
            "if a newer vcapp wrote it, upgrade"
        )
    codec = CODECS[data["type"]]
    given = record(
        {n: v for n, v in data.items() if n != "type"}, place, codec.fields, codec.optional
    )
    try:
        return (codec.build or codec.cls)(**given)
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else encode(value)


def record(
    data: Any, place: str, readers: Mapping[str, Reader], optional: Collection[str] = ()
) -> dict[str, Any]:
    """An object that has the given fields and no others."""
    where = place or "the model"
    if not isinstance(data, dict):
        raise InputError(f"{where} must be an object, not {data!r:.40}")
    for name in data:
        if name not in readers:
            raise InputError(
                f"{where} has the unknown field {name!r}: its fields are {', '.join(readers)}; "
                "if a newer vcapp wrote it, upgrade"
            )
    for name in readers:
        if name not in data and name not in optional:
            raise InputError(f"{where} lacks the field {name!r}")
    return {name: readers[name](item, f"{place}.{name}".lstrip(".")) for name, item in data.items()}


def of_type(description: str, *types: type) -> Reader:
    def read(value: Any, place: str) -> Any:
        if type(value) not in types:
            raise InputError(f"{place} must be {description}, not {value!r:.40}")
        return value

    return read


def list_of(read_item: Reader, most: int = MOST_ITEMS) -> Reader:
    def read(value: Any, place: str) -> list[Any]:
        items: list[Any] = of_type("a list", list)(value, place)
        if len(items) > most:
            raise InputError(
                f"{place} has {len(items):,} entries, and a model file may have at most {most:,} "
                "there: use a smaller model"
            )
        if read_item is number and set(map(type, items)) <= {int, float}:
            return items
        return [read_item(item, f"{place}[{index}]") for index, item in enumerate(items)]

    return read


def tuple_of(read_item: Reader) -> Reader:
    return lambda value, place: tuple(list_of(read_item)(value, place))


def nested(kind: type) -> Reader:
    return lambda value, place: decode(value, place, kind)


number = of_type("a number", int, float)
text = of_type("text", str)
vector = list_of(number)
flag = of_type("true or false", bool)
matrix = list_of(list_of(number, MAX_STATES), MAX_STATES)
matrices = list_of(matrix, MAX_STATES)
by_branch = list_of(number, MOST_BRANCHES)
by_phase = list_of(number, MOST_PHASES)
between_phases = list_of(by_phase, MOST_PHASES)


def whole(value: Any, place: str) -> int:
    return whole_number(value, place)


def finite(value: Any, place: str) -> float:
    return float(finite_array(number(value, place), place))


scalar = of_type("text or a number", str, int, float, bool)


def mapping_of(read_item: Reader) -> Reader:
    def read(value: Any, place: str) -> dict[str, Any]:
        items = of_type("an object", dict)(value, place).items()
        return {name: read_item(item, f"{place}.{name}") for name, item in items}

    return read


def variables_with(readers: Mapping[str, Reader], optional: Collection[str] = ()) -> Reader:
    """A list of named records, since JSON does not promise to keep the order of an object."""

    def read(value: Any, place: str) -> dict[str, dict[str, Any]]:
        each = partial(record, readers={"name": text, **readers}, optional=optional)
        found = list_of(each, MOST_VARIABLES)(value, place)
        names = [variable.pop("name") for variable in found]
        if len(set(names)) < len(names):
            raise InputError(f"the variables must have distinct names, not {names}")
        return dict(zip(names, found, strict=True))

    return read
