"""Kinds of value that a dtype does not show, as attributes of a trace's variable.

``kind`` is "boolean" (0 and 1), "category", or "code" (whole numbers that name rather than
measure). A category also has ``categories``, a JSON list in their order, and ``ordered``, 0 or 1.
``whole`` is 1 for whole numbers that are float64 only because some are missing.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

import numpy as np
import pandas as pd

from vcapp.trace.dataset import is_text, present

Kind = dict[str, Any]

WHOLE = "whole"
_STATUSES = [status.value for status in HTTPStatus] + [444, 499, *range(520, 528)]


def kind_in(attrs: Mapping[Any, Any]) -> Kind:
    """Those of a variable's attributes that state a kind. Another program's are passed over."""
    kind: Kind = {WHOLE: 1} if str(attrs.get(WHOLE)) == "1" else {}
    name = str(attrs.get("kind"))
    if name in ("boolean", "code"):
        return kind | {"kind": name}
    try:
        categories = json.loads(attrs["categories"]) if name == "category" else None
    except (KeyError, TypeError, ValueError, RecursionError):
        return kind
    if isinstance(categories, list) and all(isinstance(c, str | int | float) for c in categories):
        return kind | _category(categories, str(attrs.get("ordered")) == "1")
    return kind


def kind_of_type(column: pd.Series) -> Kind:
    """The kind that a column has by its pandas type."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.dtype.categories.tolist()
        if not all(isinstance(c, int | float) for c in categories):
            categories = [
                c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in categories
            ]
        return _category(categories, bool(column.dtype.ordered))
    if column.dtype == object and len(column) and isinstance(column.iloc[0], str):
        return {}
    objects = column.dtype == object and pd.api.types.infer_dtype(column) == "boolean"
    return {"kind": "boolean"} if objects or column.dtype.kind == "b" else {}


def merged(kinds: Sequence[Kind]) -> Kind:
    """The first kind, with the categories of all. Their order stands if one list has them all."""
    if kinds[0].get("kind") != "category":
        return kinds[0]
    lists = [json.loads(kind["categories"]) for kind in kinds if "categories" in kind]
    longest = max(lists, key=len)
    union = list(dict.fromkeys(c for categories in (longest, *lists) for c in categories))
    return kinds[0] | _category(union, kinds[0]["ordered"] and len(union) == len(longest))


def fitting(kind: Kind, values: np.ndarray) -> Kind:
    """As much of ``kind`` as holds for the values, which may have been changed since."""
    if not kind:
        return kind
    name, numbers = kind.get("kind"), not is_text(values)
    whole = numbers and are_whole(values)
    held = {WHOLE: 1} if WHOLE in kind and whole and values.dtype.kind == "f" else {}
    if name == "category":
        known = {*json.loads(kind["categories"])}
        holds = known.issuperset(present(pd.unique(values)).tolist())
    else:
        holds = whole and (name == "code" or not ((values < 0) | (values > 1)).any())
    return held | {key: value for key, value in kind.items() if holds and key != WHOLE}


def without_kind(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """A variable's other attributes."""
    stated = kind_in(attrs)
    return {key: value for key, value in attrs.items() if key not in stated}


def are_whole(values: np.ndarray) -> bool:
    """Whether the numbers that are present are whole, and small enough for int64."""
    if values.dtype.kind != "f":
        return True
    return not any(
        ((part - np.rint(part) != 0) & (part == part) | (np.abs(part) >= 2.0**63)).any()
        for part in (values[:64], values)
    )


def are_padded(cells: Iterable[Any]) -> bool:
    """Whether whole numbers are spelled with leading zeros, as postcodes are."""
    texts = (cell.strip() for cell in cells if isinstance(cell, str))
    return any(text[:1] == "0" and text.isdecimal() and len(text) > 2 for text in texts)


def are_http_statuses(values: np.ndarray) -> bool:
    """Whether all are statuses, and unlike round amounts or measurements near 200."""
    if not np.isin(present(values[:64]), _STATUSES).all():
        return False
    seen = present(pd.unique(values))
    return bool(
        np.isin(seen, _STATUSES).all() and 200 in seen and seen.max() > 300 and (seen % 100).any()
    )


def _category(categories: list[Any], ordered: bool) -> Kind:
    listed = json.dumps(categories, ensure_ascii=False)
    return {"kind": "category", "categories": listed, "ordered": int(ordered)}
