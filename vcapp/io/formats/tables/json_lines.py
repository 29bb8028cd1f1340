"""JSON Lines, and JSON that holds a list of records or a record of columns.

pyarrow parses the usual file. Python's parser takes over where a key changes its type, and to find
the line of an error.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from vcapp.errors import InputError
from vcapp.io.files.encodings import as_utf8, line_ends, without_last_line
from vcapp.io.files.limits import LARGEST_RECORD, MOST_COLUMNS, check_columns, check_lines
from vcapp.io.files.support import Hints, parsing
from vcapp.io.formats.tables.arrow import (
    from_arrow,
    spelled,
    stored_columns,
    with_nulls,
    write_lines,
)
from vcapp.trace import Table
from vcapp.trace.parsing.table import EmptyTrace, Line, LineError, as_table, inferred, numbered_row

_START = re.compile(rb'\s*(?:(?:#|//).*\s*)*(\[\s*)?\{\s*["}]')
_COMMENT = re.compile(rb"^[ \t]*(#|//).*", re.MULTILINE)
_KEY = re.compile(rb'"([^"]*)"\s*:')
#: pyarrow crashes on a block of lines that starts with null, and takes a later null for an event.
_OBJECT, _NULL_LINE = re.compile(rb"\s*\{"), re.compile(rb"[\n\r][ \t]*null")
_WINDOW = 1 << 16
_MOST_BRACKETS = 500  # on a line that pyarrow gets: it recurses on each level, with no limit


def is_json(head: bytes) -> bool:
    """Whether text starts with a JSON object, or a list of them."""
    return _START.match(head) is not None


def read_json(data: bytes, hints: Hints) -> Table:
    """One column a key. The keys of a nested object become columns named ``a.b``."""
    data, notes = as_utf8(data, hints.encoding)
    if b"#" in data or b"//" in data:
        data = _COMMENT.sub(b"", data)
    if not data.strip():
        raise EmptyTrace
    doubts: tuple[str, ...] = ()
    if _is_document(data):
        columns, locate = _from_document(data), lambda row: f"record {row + 1}"
    else:
        check_lines(data, LARGEST_RECORD)
        if _is_cut(data):
            data, doubts = without_last_line(data)
        columns, locate = _from_lines(data), partial(_locate, data)

    def spelling(name: str) -> pd.Series:
        key = re.escape(json.dumps(name, ensure_ascii=False).encode())
        found = re.findall(key + rb'\s*:\s*"?([^\s,"}]*)', data)
        if len(found) != len(columns[name]):
            return columns[name].astype(str)
        return pd.Series([cell.decode() for cell in found], dtype=object)

    return Table(columns, locate, spelling, raw=True, notes=notes, doubts=doubts)


def write_json_lines(batches: Iterable[xr.Dataset], file: BinaryIO) -> None:
    """One object an event."""
    quote = partial(json.dumps, ensure_ascii=False)
    for batch in batches:
        pieces: list[Any] = []
        for name, values in stored_columns(batch).items():
            key = f"{', ' if pieces else '{'}{quote(name)}: "
            numbers = values.dtype.kind in "iuf"
            pieces += [key, with_nulls(values) if numbers else spelled(values, quote)]
        write_lines(file, *pieces, "}")


def _is_document(data: bytes) -> bool:
    """Whether the text is one JSON value that holds all events."""
    if re.match(rb"\s*(\[|\{[ \t]*\n)", data):
        return True
    return b"\n" not in data.strip() and re.match(rb'\s*\{\s*"[^"]*"\s*:\s*[\[{]', data) is not None


def _is_cut(data: bytes) -> bool:
    """Whether the last of several lines has no line end, and is only the start of an object."""
    end = data.rfind(b"\n")
    if end < 0 or not data[end:].lstrip().startswith(b"{"):
        return False
    try:
        _loads(data[end:].strip().removesuffix(b","))
    except InputError:
        return True
    return False


def _loads(text: bytes, first_line: int = 1) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        place, reason = first_line + error.lineno - 1, f"{error.msg}, column {error.colno}"
    except (RecursionError, ValueError):
        place, reason = first_line, "it is nested too deeply, or has a number that is too long"
    raise LineError(place, f"is not valid JSON ({reason}): correct or remove it")


def _from_document(data: bytes) -> dict[str, pd.Series]:
    content = _loads(data)
    if isinstance(content, dict):
        if content.get("format") == "vcapp" or "marginals" in content:
            raise InputError("the file holds a model, not a trace")
        if {"columns", "data"} <= content.keys() <= {"columns", "data", "index"}:  # pandas' "split"
            with parsing("a table in JSON"):
                return dict(as_table(pd.DataFrame(**content)).columns)
        parts = {
            name: list(part.values()) if isinstance(part, dict) else part
            for name, part in content.items()
            if isinstance(part, list | dict)
        }
        records = [part for part in parts.values() if part and isinstance(part[0], dict)]
        if len(records) != 1:
            check_columns(len(parts))
            return dict(as_table(parts).columns)
        content = records[0]
    if all(isinstance(record, dict) for record in content):
        return _from_records(content)
    return dict(as_table(content).columns)


def _from_lines(data: bytes) -> dict[str, pd.Series]:
    import pyarrow as pa
    from pyarrow import json as arrow_json

    if not _OBJECT.match(data) or _NULL_LINE.search(data):
        return _from_records(_records(data))
    if _sampled_keys(data) > MOST_COLUMNS:  # pyarrow would make a whole column of each
        return _from_records(_records(data))
    ends = line_ends(data)
    longest = int(np.diff(ends, prepend=0, append=len(data)).max())
    if longest < _MOST_BRACKETS or _most_brackets(data, ends) < _MOST_BRACKETS:
        options = arrow_json.ReadOptions(use_threads=False, block_size=max(1 << 22, 2 * longest))
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return from_arrow(arrow_json.read_json(pa.BufferReader(data), options))
    return _from_records(_records(data))


def _sampled_keys(data: bytes) -> int:
    """The number of distinct keys in 64 windows, which cover a file of up to 4 MiB."""
    starts = range(0, len(data), max(_WINDOW, len(data) // 64))
    return len({key for at in starts for key in _KEY.findall(data, at, at + _WINDOW)})


def _most_brackets(data: bytes, ends: np.ndarray) -> int:
    openings = np.flatnonzero((np.frombuffer(data, np.uint8) | 0x20) == ord("{"))  # and "["
    return int(np.bincount(np.searchsorted(ends, openings), minlength=1).max())


def _lines(data: bytes) -> Iterator[tuple[int, bytes]]:
    lines = (match[0].strip() for match in re.finditer(rb".*\n?", data))
    return ((number, line) for number, line in enumerate(lines, 1) if line)


def _records(data: bytes) -> Iterator[dict[str, Any]]:
    for number, line in _lines(data):
        record = _loads(line.removesuffix(b","), number)
        if not isinstance(record, dict):
            raise LineError(number, "is not a JSON object: correct or remove it")
        yield record


def _from_records(records: Iterable[dict[str, Any]]) -> dict[str, pd.Series]:
    cells: dict[str, dict[int, Any]] = {}
    count = 0
    for count, record in enumerate(records, 1):
        pending = list(record.items())
        for name, value in pending:
            if isinstance(value, dict):
                pending += [(f"{name}.{key}", inner) for key, inner in value.items()]
            else:
                cells.setdefault(name, {})[count] = () if isinstance(value, list) else value
        check_columns(len(cells))
    rows = pd.RangeIndex(1, count + 1)
    columns = {name: inferred(pd.Series(part, rows, object)) for name, part in cells.items()}
    return dict(as_table({n: c.reset_index(drop=True) for n, c in columns.items()}).columns)


def _locate(data: bytes, row: int) -> str:
    return next((Line(number) for number, _ in islice(_lines(data), row, None)), numbered_row(row))
