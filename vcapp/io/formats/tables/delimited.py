"""Delimited text. `sniffing` finds its shape; pyarrow or Polars parses it."""

import csv
import io
import re
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._display.wording import counted
from vcapp.errors import InputError
from vcapp.io.files.encodings import (
    as_utf8,
    decimal_marks,
    find_decimal_mark,
    guard_formula,
    line_ends,
    plain_number,
    unguard_formula,
    without_last_line,
)
from vcapp.io.files.engines import polars_for
from vcapp.io.files.limits import check_lines
from vcapp.io.files.streams import Content
from vcapp.io.files.support import Hints
from vcapp.io.formats.tables import regular
from vcapp.io.formats.tables.arrow import from_arrow, stored_columns
from vcapp.io.formats.tables.printing import Labels, write_lines
from vcapp.io.formats.tables.sniffing import SNIFFED_LINES, Layout, find_layout, is_value, split
from vcapp.trace import Table, is_text
from vcapp.trace.parsing.table import MISSING_WORDS, Line, LineError, numbered_row
from vcapp.trace.parsing.units import UNIT

_NEWLINE, _SPACE = b"\n "
_SCAN = 1 << 18
_TOTAL = re.compile(rb'"?(grand total|totals?|sum|summe|gesamt):?"?[\t,;|]', re.IGNORECASE)


def read_delimited(content: Content, hints: Hints, comment: bytes | None = None) -> Table:
    """The columns of delimited text. A ``comment`` mark hides the rest of its line."""
    if not (comment or hints.encoding) and (polars := polars_for(len(content))):
        with suppress(regular.Irregular):
            return _read_regular(polars, content, hints)
    data, notes = as_utf8(content[:], hints.encoding)
    check_lines(data)
    if comment:
        data = re.sub(re.escape(comment) + b".*", b"", data)
    layout = find_layout(data, hints.delimiter)
    doubts: tuple[str, ...] = ()
    if not data.endswith(b"\n") and _is_cut(data, layout):
        data, doubts = without_last_line(data)
        layout = find_layout(data, hints.delimiter)
    elif _ends_with_total(data, layout):
        data, doubts = without_last_line(data.rstrip(), "is a total")
    body = _clean(data, layout)
    table = _table(from_arrow(_parse(body, layout)), layout, hints, lambda: body, b"'" in body)
    return replace(table, notes=notes + table.notes, doubts=doubts)


def _read_regular(polars: Any, content: Content, hints: Hints) -> Table:
    """A long text whose rows are all like its first ones. It is never in memory at once."""
    lines = regular.head_lines(content)
    head, tail = as_utf8(lines)[0], content[-_SCAN:]
    tail = tail.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    try:
        check_lines(tail)
        layout = find_layout(head, hints.delimiter)
        first = _parse(_clean(head, layout), layout)
    except InputError:
        raise regular.Irregular from None
    # With few lines or with padding, the head may not show the layout of the whole.
    if len(first) < SNIFFED_LINES or layout.delimiter == " ":
        raise regular.Irregular
    cut = not tail.endswith(b"\n") and _is_cut(tail, layout)
    if cut or _TOTAL.match(tail.rstrip().rpartition(b"\n")[2]):
        raise regular.Irregular
    start = _after(lines, layout.skip) or len(BOM_UTF8) * lines.startswith(BOM_UTF8)
    columns = regular.delimited_rows(polars, content, start, layout.delimiter, first)
    return _table(columns, layout, hints, cache(lambda: _clean(as_utf8(content[:])[0], layout)))


def _table(
    columns: dict[str, pd.Series],
    layout: Layout,
    hints: Hints,
    body: Callable[[], bytes],
    guarded: bool = False,
) -> Table:
    """The parsed columns, with their numbers respelled. ``body`` gives the text of the rows.

    ``guarded`` says that labels may still begin with the apostrophe of `guard_formula`.
    """
    head = {name: [row[j] for row in layout.head] for j, name in enumerate(layout.names)}
    for name, column in columns.items():
        if column.dtype.kind == "O":  # what proves the decimal mark may come late
            head[name] += [cell.strip() for cell in column.iloc[:: 1 + len(column) // 5000]]
    numeric = {name: cells for name, cells in head.items() if _mostly_numbers(cells)}
    commas = [n for n, cells in head.items() if n not in numeric and "," in "".join(cells)]
    bare = {name: [UNIT.sub("", cell) for cell in head[name]] for name in commas}
    amounts = {name: cells for name, cells in bare.items() if _mostly_numbers(cells)}
    mark = hints.decimal or find_decimal_mark(numeric | amounts, layout.delimiter)

    def spelling(name: str) -> pd.Series:
        text = from_arrow(_parse(body(), layout, as_text=name))[name]
        return text.map(partial(plain_number, mark)) if mark == "," or name in respelled else text

    kinds = "Of" if mark == "," else "O"
    respelled = {name for name in numeric if columns[name].dtype.kind in kinds}
    for name, column in columns.items():
        if name in respelled:
            columns[name] = spelling(name)
        elif name in amounts:  # such as "12,5 ms"
            columns[name] = column.map(partial(_plain_amount, mark))
        elif column.dtype.kind == "O" and guarded:
            columns[name] = column.map(unguard_formula, na_action="ignore")

    def locate(row: int) -> str:
        return _locate(body(), layout, row)

    return Table(columns, locate, spelling, raw=True, notes=layout.notes, first_cells=head)


def write_delimited(batches: Iterable[xr.Dataset], file: BinaryIO, delimiter: str) -> None:
    """A header, then a row for each event: its time if it has one, and its variables in full."""
    finer: set[str] = set()  # the columns in which a date has had a fraction of a second
    for number, batch in enumerate(batches):
        columns = stored_columns(batch)
        for name in [n for n, v in columns.items() if v.dtype.kind == "M" and n not in finer]:
            if np.array_equal(whole := columns[name].astype("M8[s]"), columns[name], True):
                columns[name] = whole
            else:
                finer.add(name)
        if number == 0:
            header = io.StringIO()
            writer = csv.writer(header, delimiter=delimiter, lineterminator="\n")
            writer.writerow(map(guard_formula, columns))
            file.write(header.getvalue().encode())
        cells = [Labels.of(v, _quoted) if is_text(v) else v for v in columns.values()]
        labelled = [cell.codes for cell in cells if isinstance(cell, Labels)]
        if len(labelled) == len(cells) and not np.logical_or.reduce(labelled).all():
            raise InputError(
                "an event has no time and no value at all, and would be an empty row, which "
                "readers skip: write jsonl or parquet"
            )
        timed = bool(columns.keys() & {"time", "gap"})
        if not timed:  # a row of missing numbers would be empty, so those are "nan"
            cells = [cell.filled("") if isinstance(cell, Labels) else cell for cell in cells]
        pieces = [piece for cell in cells for piece in (delimiter, cell)][1:]
        write_lines(file, *pieces, missing="" if timed else "nan")


def _quoted(label: str) -> str:
    return '"' + guard_formula(label).replace('"', '""') + '"'


def _after(text: bytes, lines: int) -> int:
    """The offset at which so many lines have ended."""
    start = 0
    for _ in range(lines):
        start = text.index(b"\n", start) + 1
    return start


def _plain_amount(mark: str, cell: str) -> str:
    unit = UNIT.search(cell := cell.strip())
    return plain_number(mark, cell[: unit.start()]) + unit[0] if unit else cell


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell not in MISSING_WORDS]
    return 2 * sum(bool(decimal_marks(cell)) for cell in filled[:50]) > len(filled[:50])


def _is_cut(data: bytes, layout: Layout) -> bool:
    """Whether a last line with no line end lacks cells, or digits that all rows above it have."""
    *above, last = data[-_SCAN:].decode(errors="replace").split("\n")[-101:]
    if len(layout.head) < 3 or not last.strip(' \t,;|"') or last.lstrip()[0] in "#%/;":
        return False
    rows = (split(line, layout.delimiter) for line in above[1:])
    ends = [row[-1] for row in rows if len(row) == len(layout.names)]
    cells, unclosed = split(last, layout.delimiter), last.count('"') % 2
    if any(line.count('"') % 2 for line in above):  # cells hold line breaks
        return False
    if unclosed or len(cells) != len(layout.names):
        return len(cells) < len(layout.names) or bool(unclosed and f'{layout.delimiter}"' in last)
    if len(ends) < 20 or not cells[-1] or not all(map(is_value, ends)):
        return False
    for size in len, lambda cell: len(cell.partition(".")[0]):
        if len(sizes := set(map(size, ends))) == 1 and (usual := sizes.pop()) >= 8:
            # Among many digits, a program may leave out the last few zeros.
            return size(cells[-1]) < usual - 2 * (size is len and "." in cells[-1])
    return False


def _ends_with_total(data: bytes, layout: Layout) -> bool:
    """Whether the last row is a spreadsheet's sum, whose label no other row has."""
    found = _TOTAL.match(data[-_SCAN:].rstrip().rpartition(b"\n")[2])
    return found is not None and len(layout.head) > 3 and data.count(b"\n" + found[0]) == 1


def _clean(data: bytes, layout: Layout) -> bytes:
    """The rows of data, with comments and empty rows blanked, so lines keep their place."""
    start = _after(data, layout.skip)
    body = data[start:] if data.endswith(b"\n") else data[start:] + b"\n"
    delimiter = layout.delimiter.encode()
    if delimiter == b" ":
        body = _single_spaces(body)
    elif b'"' in body and delimiter + b' "' in body[:65536]:
        body = re.sub(re.escape(delimiter) + b' +"', delimiter + b'"', body)
    if not _any_line_starts_with(body, b'#%/; \t"' + delimiter):
        return body

    def blank(match: re.Match[bytes]) -> bytes:
        return match[0] if match[1] and layout.is_row(match[0][1:].decode()) else b"\n"

    comment = b"#|%|//" + b"|;" * (delimiter != b";")
    empty = rb'(?:[ \t%s]|"")+' % re.escape(delimiter)
    return re.sub(rb"\n(?:[ \t]*(%s).*|%s(?=\n))" % (comment, empty), blank, body)


def _any_line_starts_with(body: bytes, characters: bytes) -> bool:
    """Of the lines after the first. The text is scanned in parts that fit the cache."""
    octets, wanted = np.frombuffer(body, np.uint8), np.isin(np.arange(256), list(characters))
    parts = (octets[start : start + _SCAN + 1] for start in range(0, len(octets), _SCAN))
    return any(wanted[part[np.flatnonzero(part[:-1] == _NEWLINE) + 1]].any() for part in parts)


def _single_spaces(body: bytes) -> bytes:
    """Runs of blanks as one space between cells, and none at the ends of a line."""
    if b" " not in body and b"\t" not in body:
        return body
    octets = np.frombuffer(b"\n" + body.replace(b"\t", b" "), np.uint8)
    blank = octets == _SPACE
    blank[:-1] &= blank[1:] | (octets[1:] == _NEWLINE)
    return octets[~blank].tobytes().replace(b"\n ", b"\n")[1:]


def _parse(body: bytes, layout: Layout, as_text: str | None = None) -> Any:
    """An Arrow table of all columns with the types that fit, or of one column ``as_text``."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    convert = arrow_csv.ConvertOptions(
        null_values=sorted(MISSING_WORDS),
        true_values=[],
        false_values=[],
        column_types={as_text: pa.string()} if as_text else None,
        include_columns=[as_text] if as_text else None,
    )
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(column_names=layout.names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=b'"' in body),
            convert,
        )
    except pa.ArrowInvalid as error:
        for line, cells in _records(body, layout):
            if len(cells) != len(layout.names):
                raise LineError(
                    line,
                    f"has {counted(len(cells), 'value')}, but the other rows have "
                    f"{len(layout.names)}: correct or remove it",
                ) from None
        raise InputError(
            f"the text cannot be read as a table ({error}): correct it, or name its format with "
            "format= (--format)"
        ) from None


def _records(body: bytes, layout: Layout) -> Iterable[tuple[int, list[str]]]:
    """Each row with its line in the file. Slow, and so only for messages."""
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(body), "utf-8"), delimiter=layout.delimiter)
    line = layout.skip + 1
    try:
        for cells in reader:
            if cells:
                yield line, cells
            line = layout.skip + reader.line_num + 1
    except csv.Error:
        raise LineError(
            line, "has a quotation mark that is never closed: close or remove it"
        ) from None


def _locate(body: bytes, layout: Layout, row: int) -> str:
    if b'"' in body:
        lines = (line for index, (line, _) in enumerate(_records(body, layout)) if index == row)
        return next(map(Line, lines), numbered_row(row))
    ends = line_ends(body)
    return Line(layout.skip + 1 + np.flatnonzero(np.diff(ends, prepend=-1) > 1)[row])
