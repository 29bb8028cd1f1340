"""Finding one's way in JSON documents whose shape cannot be trusted."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from vcapp.errors import InputError
from vcapp.io.files.encodings import as_utf8
from vcapp.io.files.support import Hints

_BETWEEN = re.compile(r"(?:\s+|(?:#|//).*)*")
_START = re.compile(rb"(?:\s+|(?:#|//).*)*+[\[{]")


def is_document(head: bytes) -> bool:
    """Whether text starts as a JSON object or list does."""
    return _START.match(head) is not None


def documents(
    data: bytes, hints: Hints, object_hook: Callable[[dict[str, Any]], Any] | None = None
) -> Iterator[Any]:
    """The JSON values in a file, which may follow one another, as in JSON Lines."""
    text, at = as_utf8(data, hints.encoding)[0].decode(), 0
    decoder = json.JSONDecoder(strict=False, object_hook=object_hook)
    while (between := _BETWEEN.match(text, at)) and between.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, between.end())
        except json.JSONDecodeError as error:
            raise InputError(
                f"line {error.lineno} is not valid JSON ({error.msg}, column {error.colno}): "
                "correct it, or export the file again"
            ) from None
        except (RecursionError, ValueError):
            raise InputError("the JSON is nested too deeply, or has too long a number") from None
        yield value


def objects(value: Any, *keys: str) -> list[dict[str, Any]]:
    """The objects that lie under these keys in turn. Lists on the way are gone through."""
    found = [part for part in (value if isinstance(value, list) else [value]) if type(part) is dict]
    if not keys:
        return found
    return [inner for part in found for inner in objects(part.get(keys[0]), *keys[1:])]


def scalar(value: Any, *keys: str) -> str | float | None:
    """The text or number under these keys in turn, if there is one."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return value if isinstance(value, int | float) and abs(value) < 2**63 else None


def as_columns(rows: Iterable[Sequence[Any]], names: Sequence[str]) -> dict[str, pd.Series]:
    """Rows of scalars by column. Whole numbers keep every digit."""
    cells = zip(names, zip(*rows, strict=True), strict=True)
    columns = {name: pd.Series(values, dtype=object) for name, values in cells}
    return {
        n: c if c.hasnans or type(c[0]) is str else c.infer_objects() for n, c in columns.items()
    }
