"""Objects as plain JSON data, and back. A new kind of object is one more entry of `CODECS`.

Decoding checks the fields' names and JSON types. Their values are checked by the constructors.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcapp._checks import finite_array, one_of, whole_number
from vcapp.distributions import (
    Discrete,
    DiscretePhaseType,
    Distribution,
    Empirical,
    ErlangMixture,
    HyperErlang,
    PhaseType,
    PhaseTypeMixture,
    ScipyDistribution,
)
from vcapp.errors import InputError
from vcapp.markov import MAP, LossModel, MAPDiagnostics
from vcapp.markov.arrivals.diagnostics import Figures
from vcapp.process import VCAPP, Diagnostics
from vcapp.process.collection import ModelCollection, Outcome
from vcapp.process.couplings.kinds import KINDS
from vcapp.varma.model import MAX_STATES, VARMA, StateSpaceVARMA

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


def encode(model: Any) -> dict[str, Any]:
    """An object as JSON data, with its kind under "type"."""
    for tag, codec in CODECS.items():
        if type(model) is codec.cls:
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
    fields = _record(
        {n: v for n, v in data.items() if n != "type"}, place, codec.fields, codec.optional
    )
    try:
        return (codec.build or codec.cls)(**fields)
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


def _record(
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


def _one(description: str, *types: type) -> Reader:
    def read(value: Any, place: str) -> Any:
        if type(value) not in types:
            raise InputError(f"{place} must be {description}, not {value!r:.40}")
        return value

    return read


def _list_of(read_item: Reader, most: int = MOST_ITEMS) -> Reader:
    def read(value: Any, place: str) -> list[Any]:
        items: list[Any] = _one("a list", list)(value, place)
        if len(items) > most:
            raise InputError(
                f"{place} has {len(items):,} entries, and a model file may have at most {most:,} "
                "there: use a smaller model"
            )
        if read_item is _number and set(map(type, items)) <= {int, float}:
            return items
        return [read_item(item, f"{place}[{index}]") for index, item in enumerate(items)]

    return read


def _tuple_of(read_item: Reader) -> Reader:
    return lambda value, place: tuple(_list_of(read_item)(value, place))


def _object(kind: type) -> Reader:
    return lambda value, place: decode(value, place, kind)


_number = _one("a number", int, float)
_text = _one("text", str)
_vector = _list_of(_number)
_flag = _one("true or false", bool)
_matrix = _list_of(_list_of(_number, MAX_STATES), MAX_STATES)
_matrices = _list_of(_matrix, MAX_STATES)
_by_branch = _list_of(_number, MOST_BRANCHES)
_by_phase = _list_of(_number, MOST_PHASES)
_between_phases = _list_of(_by_phase, MOST_PHASES)


def _whole(value: Any, place: str) -> int:
    return whole_number(value, place)


def _coupling(value: Any, place: str) -> str:
    return one_of(value, place, KINDS)


def _named_numbers(value: Any, place: str) -> dict[str, float]:
    items = _one("an object", dict)(value, place).items()
    return {name: _number(item, f"{place}.{name}") for name, item in items}


def _mixture(body: type) -> dict[str, Reader]:
    atoms = {"atom_values": _vector, "atom_weights": _vector}
    return {"body": _object(body), **atoms, "shift": _number, "integer": _flag}


def _variable(value: Any, place: str) -> dict[str, Any]:
    return _record(
        value, place, {"name": _text, "coupling": _coupling, "marginal": _object(Distribution)}
    )


def _diagnostics(value: Any, place: str) -> Diagnostics:
    if isinstance(value, dict) and isinstance(value.get("lags"), list):
        _list_of(_number, MOST_LAGS)(value["lags"], f"{place}.lags")
    diagnostics = Diagnostics.from_dict(value)
    readers: dict[str, Reader] = dict.fromkeys(diagnostics.to_dict(), lambda item, _: item)
    _record(value, place, readers | {"calibration": _one("an object", dict)}, {"calibration"})
    return diagnostics


def _vcapp_parts(model: VCAPP) -> dict[str, Any]:
    # A list, since JSON does not promise to keep the order of an object's fields.
    variables = [
        {"name": name, "coupling": model.coupling[name], "marginal": marginal}
        for name, marginal in model.marginals.items()
    ]
    record = model.diagnostics
    diagnostics = record.to_dict() if record and len(record.target) <= MOST_LAGS else None
    return {"variables": variables, "base": model.base, "diagnostics": diagnostics}


def _build_vcapp(
    variables: list[dict[str, Any]], base: VARMA, diagnostics: Diagnostics | None = None
) -> VCAPP:
    names = [variable["name"] for variable in variables]
    if len(set(names)) < len(names):
        raise InputError(f"the variables must have distinct names, not {names}")
    if diagnostics and set(diagnostics.marginals.index) != set(names):
        raise InputError(
            f"the diagnostics are of {list(diagnostics.marginals.index)}, but the variables are "
            f"{names}: make them agree, or remove the diagnostics"
        )
    marginals = {variable["name"]: variable["marginal"] for variable in variables}
    coupling = {variable["name"]: variable["coupling"] for variable in variables}
    return VCAPP(marginals, base, coupling, diagnostics=diagnostics)


def _map_parts(model: MAP) -> dict[str, Any]:
    record = model.diagnostics
    return {"d0": model.d0, "d1": model.d1, "diagnostics": record and record.to_dict()}


def _finite(value: Any, place: str) -> float:
    return float(finite_array(_number(value, place), place))


def _figures(value: Any, place: str) -> Figures:
    moments = dict.fromkeys(("mean", "scv", "third_moment"), _finite)
    return Figures(**_record(value, place, moments | {"correlation": _tuple_of(_finite)}))


def _map_diagnostics(value: Any, place: str) -> MAPDiagnostics:
    readers = {"method": _text, "events": _whole, "log_likelihood": _finite, "ks": _finite}
    readers |= {"lags": _tuple_of(_whole), "trace": _figures, "model": _figures}
    record = MAPDiagnostics(**_record(value, place, readers | {"notes": _tuple_of(_text)}))
    lags = list(record.lags)
    if lags[:1] != [0] or lags != sorted(set(lags)) or lags[-1] > 2**62:
        raise InputError(f"{place}.lags must rise from 0")
    if {len(record.trace.correlation), len(record.model.correlation)} != {len(lags)}:
        raise InputError(f"{place} must have a correlation for each of its {len(lags):,} lags")
    return record


_scalar = _one("text or a number", str, int, float, bool)


def _constants(value: Any, place: str) -> dict[str, Any]:
    items = _one("an object", dict)(value, place).items()
    return {name: _scalar(item, f"{place}.{name}") for name, item in items}


def _stream(value: Any, place: str) -> Outcome:
    readers = {"key": _scalar, "events": _whole}
    optional: dict[str, Reader] = {
        "model": _object(VCAPP),
        "reason": _text,
        "constants": _constants,
        "warnings": _tuple_of(_text),
    }
    return Outcome(**_record(value, place, readers | optional, optional))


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


_STATE_SPACE = ("transition", "gain", "output", "cov")

CODECS: dict[str, Codec] = {
    "vcapp": Codec(
        VCAPP,
        {
            "variables": _list_of(_variable, MOST_VARIABLES),
            "base": _object(VARMA),
            "diagnostics": _diagnostics,
        },
        optional={"diagnostics"},
        take_apart=_vcapp_parts,
        build=_build_vcapp,
    ),
    "collection": Codec(
        ModelCollection,
        {
            "by": _text,
            "variables": _list_of(_text, MOST_VARIABLES),
            "notes": _list_of(_text),
            "streams": _list_of(_stream),
        },
        optional={"notes"},
        take_apart=_collection_parts,
    ),
    "map": Codec(
        MAP,
        {"d0": _between_phases, "d1": _between_phases, "diagnostics": _map_diagnostics},
        optional={"diagnostics"},
        take_apart=_map_parts,
    ),
    "loss_model": Codec(
        LossModel, {"transitions": _between_phases, "loss": _by_phase, "driven_by": _text}
    ),
    "varma": Codec(VARMA, {"ar": _matrices, "ma": _matrices, "cov": _matrix}),
    "state_space": Codec(
        StateSpaceVARMA,
        dict.fromkeys(_STATE_SPACE, _matrix),
        take_apart=lambda base: {name: getattr(base.state_space, name) for name in _STATE_SPACE},
    ),
    "phase_type": Codec(PhaseType, {"alpha": _by_phase, "generator": _between_phases}),
    "discrete_phase_type": Codec(
        DiscretePhaseType, {"alpha": _by_phase, "transitions": _between_phases}
    ),
    "hyper_erlang": Codec(HyperErlang, dict.fromkeys(("weights", "shapes", "rates"), _by_branch)),
    "discrete": Codec(
        Discrete,
        {"values": _vector, "weights": _vector, "labels": _list_of(_text)},
        optional={"labels"},
    ),
    "erlang_mixture": Codec(ErlangMixture, _mixture(HyperErlang)),
    "phase_type_mixture": Codec(PhaseTypeMixture, _mixture(PhaseType)),
    "empirical": Codec(
        Empirical, {"lows": _vector, "highs": _vector, "weights": _vector, "integer": _flag}
    ),
    "scipy": Codec(
        ScipyDistribution,
        {"family": _text, "parameters": _named_numbers, "zeros": _number, "rounded": _flag},
        optional={"zeros", "rounded"},
    ),
}
