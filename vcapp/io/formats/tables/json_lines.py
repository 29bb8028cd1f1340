"""JSON Lines, and JSON that holds a list of records or a record of columns.

pyarrow parses the usual file, and Polars a long one whose lines are all alike.
Python's parser takes over where a key changes its type, and to find the line of an error.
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
from vcapp.io.files.engines import polars_for
from vcapp.io.files.limits import LARGEST_RECORD, MOST_COLUMNS, check_columns, check_lines
from vcapp.io.files.streams import Content
from vcapp.io.files.support import Hints, parsing
from vcapp.io.formats.tables import regular
from vcapp.io.formats.tables.arrow import from_arrow, stored_columns
from vcapp.io.formats.tables.printing import IsoDates, Labels, write_objects
from vcapp.trace import Table
from vcapp.trace.parsing.table import (
    EmptyTrace,
    Line,
    LineError,
    as_table,
    column_names,
    inferred,
    numbered_row,
)

_START = re.compile(rb'\s*(?:(?:#|//).*\s*)*(\[\s*)?\{\s*["}]')
_COMMENT = re.compile(rb"^[ \t]*(#|//).*", re.MULTILINE)
_KEY = re.compile(rb'"([^"]*)"\s*:')
#: pyarrow crashes on a block of lines that starts with null, and takes a later null for an event.
_OBJECT, _NULL_LINE = re.compile(rb"\s*\{"), re.compile(rb"[\n\r][ \t]*null")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(Z)?")
_DIGITS, _HUGE = bytes.maketrans(b"123456789", b"0" * 9), b"0" * 300
_WINDOW = 1 << 16
_MOST_BRACKETS = 500  # on a line that pyarrow gets: it recurses on each level, with no limit


def is_json(head: bytes) -> bool:
    """Whether text starts with a JSON object, or a list of them."""
    return _START.match(head) is not None


def read_json(content: Content, hints: Hints) -> Table:
    """One column for each key. The keys of a nested object become columns named ``a.b``."""
    if not hints.encoding and (polars := polars_for(len(content))):
        with suppress(regular.Irregular):
            return _read_regular(polars, content)
    data, notes = as_utf8(content[:], hints.encoding)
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
        table = _arrow_table(data)
        columns = _from_records(_records(data)) if table is None else from_arrow(table)
        locate = partial(_locate, data)
    spelling = partial(_spelling, data, columns)
    return Table(columns, locate, spelling, raw=True, notes=notes, doubts=doubts)


def _read_regular(polars: Any, content: Content) -> Table:
    """A long text whose lines are all like its first ones. It is never in memory at once."""
    head = regular.head_lines(content)
    if _is_document(head) or (first := _arrow_table(head)) is None:
        raise regular.Irregular
    if column_names(first.column_names) != first.column_names or first.num_columns > MOST_COLUMNS:
        raise regular.Irregular
    columns = regular.json_rows(polars, content, first)
    return Table(columns, lambda row: Line(row + 1), partial(_spelling, content, columns), raw=True)


def _spelling(content: Content, columns: dict[str, pd.Series], name: str) -> pd.Series:
    key = re.escape(json.dumps(name, ensure_ascii=False).encode())
    found = re.findall(key + rb'\s*:\s*"?([^\s,"}]*)', content[:])
    if len(found) != len(columns[name]):
        return columns[name].astype(str)
    return pd.Series([cell.decode() for cell in found], dtype=object)


def write_json_lines(batches: Iterable[xr.Dataset], file: BinaryIO) -> None:
    """One object for each event."""
    for batch in batches:
        write_objects(file, {name: _printable(v) for name, v in stored_columns(batch).items()})


def _printable(values: np.ndarray) -> Any:
    if values.dtype.kind in "iuf":
        return values
    dated = values.dtype.kind == "M" and not np.isnat(values).any()
    return IsoDates(values) if dated else Labels.of(values)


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
        return json.loads(text, parse_int=_number if _HUGE in text.translate(_DIGITS) else None)
    except json.JSONDecodeError as error:
        place, reason = first_line + error.lineno - 1, f"{error.msg}, column {error.colno}"
    except (RecursionError, ValueError):
        place, reason = first_line, "it is nested too deeply, or has a number that is too long"
    raise LineError(place, f"is not valid JSON ({reason}): correct or remove it")


def _number(digits: str) -> int | float:
    """A whole number, which is infinite if no float holds it."""
    number = int(digits)
    return number if len(digits) < len(_HUGE) else float(digits)


def _from_document(data: bytes) -> dict[str, pd.Series]:
    content = _loads(data)
    if isinstance(content, dict):
        if content.get("format") == "vcapp" or "marginals" in content:
            raise InputError("the file holds a model, not a trace: open it with vcapp.load")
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


def _arrow_table(data: bytes) -> Any:
    """The lines as pyarrow parses them, or None if it cannot."""
    import pyarrow as pa
    from pyarrow import json as arrow_json

    if not _OBJECT.match(data) or _NULL_LINE.search(data):
        return None
    if _sampled_keys(data) > MOST_COLUMNS:  # pyarrow would make a whole column of each
        return None
    ends = line_ends(data)
    longest = int(np.diff(ends, prepend=0, append=len(data)).max())
    if longest < _MOST_BRACKETS or _most_brackets(data, ends) < _MOST_BRACKETS:
        options = arrow_json.ReadOptions(use_threads=False, block_size=max(1 << 22, 2 * longest))
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            table = arrow_json.read_json(pa.BufferReader(data), options)
            return pa.table([*map(_dated, table.columns)], table.column_names)
    return None


def _dated(column: Any) -> Any:
    """ISO dates with fractions of a second as dates. pyarrow finds only those without."""
    import pyarrow as pa

    text = column[0].as_py() if column.type == pa.string() and len(column) else None
    if found := _ISO_DATE.fullmatch(text or ""):
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.timestamp("ns", "UTC" if found[1] else None))
    return column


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
