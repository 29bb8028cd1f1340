"""The regular rows of a long text, parsed by Polars in pieces on Dask's threads.

The first rows, which the careful readers have parsed, give the columns' types. Every piece must
then hold exactly those columns with exactly those types. Anything else, such as a comment, a short
row or a word among numbers, raises `Irregular`, and the careful reader takes the whole text.
"""

import json
import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from vcapp._scheduling import side_by_side
from vcapp.io.files.encodings import unguard_formula
from vcapp.io.files.limits import LONGEST_LINE
from vcapp.io.files.streams import Content
from vcapp.io.formats.tables.arrow import from_arrow

#: Bytes in a piece, and in the head whose rows give the types.
PIECE, HEAD = 1 << 22, 1 << 16
_MOST_LABELS = 10_000  # in a piece; with more, making the Python strings takes most of the time
_CELL = re.compile(r'"((?:[^"\0\r]|"")*)"|[^"\0\r\x1a]*')
_NO_STRING = re.compile(r"[-\d.eE+]+|true|false")


class Irregular(Exception):
    """The text needs the careful reader."""


def head_lines(content: Content) -> bytes:
    """The first whole lines, if they are plain UTF-8."""
    head = content[:HEAD]
    head = head[: head.rfind(b"\n") + 1]
    try:
        head.decode()
    except UnicodeError:
        raise Irregular from None
    if not head or 0 in head or head.count(b"\r") != head.count(b"\r\n"):
        raise Irregular
    return head


def delimited_rows(
    pl: Any, content: Content, start: int, delimiter: str, head: Any
) -> dict[str, pd.Series]:
    """The rows from byte ``start`` on, with the types of the Arrow table ``head``."""
    schema = _schema(pl, head)
    first, last = head.column_names[0], head.column_names[-1]

    def parse(piece: bytes) -> Any:
        options = {"has_header": False, "quote_char": None, "raise_if_empty": False}
        frame = pl.read_csv(piece, separator=delimiter, schema=schema, **options)
        # Polars fills an empty line or a short row with nulls.
        if frame[last].null_count():
            empty = frame.select(pl.all_horizontal(pl.all().is_null()).any()).item()
            if empty or _count(piece, delimiter) != len(frame) * (len(schema) - 1):
                raise Irregular
        return frame

    def label(name: str, cell: str | None) -> str:
        cell = cell or ""
        found = _CELL.fullmatch(cell)
        if not found or len(cell) * len(schema) > LONGEST_LINE // 4:
            raise Irregular
        text = cell if found[1] is None else found[1].replace('""', '"')
        if name == first and (not text or cell[0] in "#%/; \t\ufeff"):  # perhaps a comment
            raise Irregular
        return unguard_formula(text)

    return _columns(pl, content, start, head, parse, label)


def json_rows(pl: Any, content: Content, head: Any) -> dict[str, pd.Series]:
    """Lines that each hold one flat object with the keys and types of the Arrow table ``head``."""
    schema = _schema(pl, head)
    texts = [name for name, kind in schema.items() if kind == pl.String]

    def parse(piece: bytes) -> Any:
        # Polars skips other keys, turns anything into a string, and recurses without a limit.
        lines = _count(piece, "\n")
        if b"[" in piece or _count(piece, "{") != lines:
            raise Irregular
        frame = pl.read_ndjson(piece, schema=schema)
        strings = lines * (len(schema) + len(texts)) - sum(frame[n].null_count() for n in texts)
        if len(frame) != lines or _count(piece, '"') != 2 * strings:
            raise Irregular
        for name in (name for name in schema if frame[name].null_count()):
            if piece.count(json.dumps(name, ensure_ascii=False).encode() + b":") != lines:
                raise Irregular
        return frame

    known = {name: set(head[name].unique().to_pylist()) for name in texts}

    def label(name: str, cell: str | None) -> str | None:
        if cell and cell not in known[name] and _NO_STRING.fullmatch(cell):
            raise Irregular
        return cell

    return _columns(pl, content, 0, head, parse, label)


def _count(piece: bytes, character: str) -> int:
    octets, starts = np.frombuffer(piece, np.uint8), range(0, len(piece), 2 * HEAD)
    return sum(int(np.count_nonzero(octets[at : at + 2 * HEAD] == ord(character))) for at in starts)


def _schema(pl: Any, head: Any) -> dict[str, Any]:
    """Dates stay text for Polars, so that pyarrow parses them as it did in the head."""
    import pyarrow as pa

    types = {pa.int64(): pl.Int64, pa.float64(): pl.Float64, pa.bool_(): pl.Boolean}
    schema = {}
    for name, column in zip(head.column_names, head.columns, strict=True):
        labelled = column.type == pa.string() and 2 * len(column.unique()) < len(column)
        if not (column.type in types or labelled or pa.types.is_timestamp(column.type)):
            raise Irregular
        if name.startswith("^") or name == "*":  # Polars would take it for a pattern
            raise Irregular
        schema[name] = types.get(column.type, pl.String)
    return schema


def _columns(
    pl: Any,
    content: Content,
    start: int,
    head: Any,
    parse: Callable[[bytes], Any],
    label: Callable[[str, str | None], str | None],
) -> dict[str, pd.Series]:
    import pyarrow as pa

    types = dict(zip(head.column_names, head.schema.types, strict=True))
    shared: dict[str, dict[str | None, str | None]] = {name: {} for name in types}

    def converted(name: str, series: Any) -> Any:
        if types[name] != pa.string():
            return series.to_arrow().cast(types[name])
        text = series.to_arrow(compat_level=pl.CompatLevel.newest())
        coded = text.dictionary_encode(null_encoding="encode")
        if len(coded.dictionary) > _MOST_LABELS:
            raise Irregular
        seen = shared[name]  # equal labels become one object, which makes them quick to count
        cells = coded.dictionary.to_pylist()
        labels = [seen[c] if c in seen else seen.setdefault(c, label(name, c)) for c in cells]
        return np.array(labels, object), coded.indices.to_numpy()

    def read(first: int, last: int) -> list[Any]:
        try:
            piece = content[first:last]
            frame = parse(piece if piece.endswith(b"\n") else piece + b"\n")
            return [converted(name, frame[name]) for name in types]
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, pa.ArrowException):
            raise Irregular from None

    calls = [partial(read, *ends) for ends in pairwise(_edges(content, start))]
    pieces = side_by_side(calls)
    columns = {}
    for (name, kind), parts in zip(types.items(), zip(*pieces, strict=True), strict=True):
        if kind == pa.string():
            columns[name] = _labels(parts)
        elif kind in (pa.int64(), pa.float64()) and not any(part.null_count for part in parts):
            values = np.concatenate([part.to_numpy() for part in parts])
            columns[name] = pd.Series(values, copy=False)
        else:
            columns[name] = from_arrow(pa.table({"column": pa.chunked_array(parts)}))["column"]
    return columns


def _labels(parts: tuple[tuple[np.ndarray, np.ndarray], ...]) -> pd.Series:
    offsets = np.cumsum([0, *(len(labels) for labels, _ in parts)])
    codes = np.concatenate([own + at for (_, own), at in zip(parts, offsets, strict=False)])
    labels = np.concatenate([labels for labels, _ in parts])
    return pd.Series(labels.take(codes), dtype=object, copy=False)


def _edges(content: Content, start: int) -> list[int]:
    """Where the pieces begin, each at a line, and where the last one ends."""
    edges = [start]
    while (at := edges[-1] + PIECE) + HEAD < len(content):
        if (end := content[at : at + HEAD].find(b"\n")) < 0:
            raise Irregular
        edges.append(at + end + 1)
    return sorted({*edges, len(content)})
