"""How rules are stored, and a model that has them.

`read_rules` and `rules_as_data` serve the field "rules" of any kind of model.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec, Reader
from vcapp.models import Model
from vcapp.rules import (
    Boolean,
    Bounds,
    Category,
    Follows,
    MultipleOf,
    Never,
    OneHot,
    OneOf,
    Order,
    Rule,
    Ruled,
    Sum,
    SumLimit,
    When,
)

_MOST_RULES = 100_000

_text, _number, _flag = fields.text, fields.number, fields.flag
_names = fields.list_of(_text, fields.MOST_VARIABLES)
_values = fields.list_of(fields.scalar)
_name_or_number = fields.of_type("a name or a number", str, int, float)
_or_missing = fields.of_type("text, a number or null", str, int, float, type(None))

#: Each kind of rule, by its "rule" in a file. A field that has its default is left out.
_KINDS: dict[str, tuple[Any, dict[str, Reader]]] = {
    "bounds": (Bounds, {"variable": _text, "low": _number, "high": _number}),
    "multiple_of": (MultipleOf, {"variable": _text, "step": _number}),
    "one_of": (OneOf, {"variable": _text, "values": _values}),
    "boolean": (Boolean, {"variable": _text}),
    "category": (Category, {"variable": _text, "categories": _values, "ordered": _flag}),
    "order": (Order, {"smaller": _text, "larger": _text, "strict": _flag}),
    "sum_limit": (SumLimit, {"parts": _names, "limit": _name_or_number}),
    "sum": (
        Sum,
        {"total": _name_or_number, "parts": _names, "offset": _number, "tolerance": _number},
    ),
    "one_hot": (OneHot, {"columns": _names}),
    "follows": (Follows, {"variable": _text, "source": _text, "table": fields.list_of(_values)}),
    "when": (
        When,
        {
            "source": _text,
            "labels": fields.list_of(_or_missing),
            "variable": _text,
            "value": _or_missing,
            "how": _text,
        },
    ),
    "never": (Never, {"first": _text, "second": _text, "pairs": fields.list_of(_values)}),
}
_TAGS = {cls: tag for tag, (cls, _) in _KINDS.items()}


def rules_as_data(rules: Iterable[Rule]) -> list[dict[str, Any]]:
    """The rules as the value of a field, for a codec's ``take_apart``."""
    data = []
    for rule in rules:
        defaults = _defaults(type(rule))
        given = {n: v for n, v in vars(rule).items() if n not in defaults or v != defaults[n]}
        data.append({"rule": _TAGS[type(rule)], **given})
    return data


def _defaults(cls: Any) -> dict[str, Any]:
    return {
        f.name: f.default for f in dataclasses.fields(cls) if f.default is not dataclasses.MISSING
    }


def _rule(data: Any, place: str) -> Rule:
    tag = data.get("rule") if isinstance(data, dict) else None
    if not isinstance(tag, str) or tag not in _KINDS:
        raise InputError(
            f'{place} must be an object whose "rule" is one of {", ".join(_KINDS)}, not '
            f"{data!r:.60}: if a newer vcapp wrote it, upgrade"
        )
    cls, readers = _KINDS[tag]
    given = fields.record(data, place, {"rule": _text, **readers}, _defaults(cls))
    del given["rule"]
    try:
        return cls(**given)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


#: The reader of a list of rules.
read_rules: Reader = fields.list_of(_rule, _MOST_RULES)

CODEC = Codec(
    Ruled,
    {"model": fields.nested(Model), "rules": read_rules},
    take_apart=lambda model: {"model": model.model, "rules": rules_as_data(model.rules)},
)
