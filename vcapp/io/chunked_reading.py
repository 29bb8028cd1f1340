"""Large files and folders in parts, each of which can be read alone.

Parquet is cut at its row groups, NetCDF and Zarr along their dimension, a capture between packets,
and plain text at line ends. A part of a text is read under the file's first lines, which are then
dropped, so that its header and layout are found as they are in the whole. A compressed file is cut
like its content, in an unpacked copy. Any other file is one part.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from vcapp._files import FilePath, as_path
from vcapp._scheduling import in_task
from vcapp.errors import InputError
from vcapp.io.files.compression import is_packed
from vcapp.io.files.limits import MOST_GROWTH
from vcapp.io.files.streams import FileBytes, folder_size, naming, read_bytes, zarr_store
from vcapp.io.files.support import Hints
from vcapp.io.files.unpacked import UnpackedCopy, head_and_size, workers_see_copies
from vcapp.io.formats.packets import pcap
from vcapp.io.formats.registry import CUTTINGS, SLICING, Cutting, Reader, reader_for
from vcapp.io.formats.tables import json_lines, netcdf_zarr, parquet
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.io.formats.tables.value_lists import read_text
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.table import EmptyTrace, Line, LineError, Opener

_HEAD_BYTES = 1 << 20
_HEAD_LINES = 1000  # more than the layout is found from
#: In a folder, a compressed file that unpacks to fewer bytes is one part, and needs no copy.
_WORTH_A_COPY = 1 << 27
_LARGE_BYTES, _LARGE_LINES = 1 << 30, 1 << 25
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"


def files_in(folder: Path) -> list[Path]:
    """The files in and below a folder, in natural order, less those hidden by a leading . or _."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(p[0] in "._" for p in path.relative_to(folder).parts)
    ]
    if not files:
        raise InputError("the folder has no files")
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda m: m[0].zfill(30), str(path)))


def whole_file(path: FilePath, format: str | None, hints: Hints) -> Table:
    """All of a file. A long one is not loaded at once if its reader can do without that."""
    if path != "-" and (file := as_path(path)).is_file() and file.stat().st_size > _HEAD_BYTES:
        content = FileBytes(file)
        if not is_packed(head := content[:_HEAD_BYTES]):
            reader: Any = reader_for(head, path, format)
            return reader(content if reader in SLICING else content[:], hints)
    data = read_bytes(path)
    return reader_for(data, path, format)(data, hints)


def file_parts(path: Path, format: str | None, hints: Hints, rows: int | None) -> list[Opener]:
    """A file, store or folder in parts of about so many ``rows``, or else file by file."""
    path = path.absolute()  # workers may have another working folder
    if zarr_store(path):
        events, size = netcdf_zarr.zarr_length(path), folder_size(path)
        slices = _slices(events, rows or events)
        return [partial(netcdf_zarr.read_zarr, path, part, size) for part in slices]
    if not path.is_dir():
        return _parts(path, format, hints, rows)
    openers: list[Opener] = []
    names = [file.relative_to(path) for file in files_in(path)]
    keys = _keys(names)
    for index, name in enumerate(names):
        with naming(name):
            file = path / name
            parts = _parts(file, format, hints, rows, _WORTH_A_COPY) if file.stat().st_size else []
        openers += [partial(_in_folder, name, keys.iloc[[index]], part) for part in parts]
    if not openers:
        raise EmptyTrace
    return openers


def _parts(
    path: Path, format: str | None, hints: Hints, rows: int | None, least: int = 0
) -> list[Opener]:
    whole: list[Opener] = [partial(whole_file, path, format, hints)]
    if rows is None or not path.is_file():
        return whole
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if is_packed(head):
        return _unpacked_parts(path, format, hints, rows, least) or whole
    reader = reader_for(head, path, format)
    if reader is pcap.read_capture:
        content = FileBytes(path)
        return [partial(pcap.read_part, content, *part) for part in pcap.cut(content, rows)]
    if reader is parquet.read_parquet:
        return [partial(parquet.read_row_groups, path, *part) for part in parquet.cut(path, rows)]
    if reader is netcdf_zarr.read_netcdf:
        slices = _slices(netcdf_zarr.netcdf_length(path), rows)
        return [partial(netcdf_zarr.read_netcdf_part, path, part) for part in slices]
    if reader is read_text or (reader is json_lines.read_json and _is_json_lines(head)):
        return _text_parts(path, head, Cutting(reader), hints, rows) or whole
    if reader in CUTTINGS:
        return _text_parts(path, head, CUTTINGS[reader], hints, rows) or whole
    return whole


def _unpacked_parts(
    path: Path, format: str | None, hints: Hints, rows: int, least: int
) -> list[Opener]:
    """The parts of a compressed file's copy. None if it has under ``least`` bytes, or one part."""
    head, size = head_and_size(path)
    if size < least or is_packed(head) or not workers_see_copies():
        return []
    copy = UnpackedCopy(path)
    parts = _parts(copy.path, format, hints, rows)
    return [partial(_from_copy, copy, part) for part in parts] if len(parts) > 1 else []


def _from_copy(copy: UnpackedCopy, opener: Opener) -> Table:
    copy.check()
    return opener()


def is_large(paths: Sequence[FilePath]) -> bool:
    """Whether these files and folders together are large enough to be read in chunks."""
    files = []
    for path in map(as_path, paths):
        files += [file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
    stored = sum(file.stat().st_size for file in files)
    if stored > _LARGE_BYTES or stored * MOST_GROWTH < _LARGE_BYTES:
        return stored > _LARGE_BYTES
    largest = max(files, key=lambda file: file.stat().st_size)  # it stands for all
    try:
        head, size = head_and_size(largest)
    except InputError:  # which reading the file will report
        return False
    size = size * stored // largest.stat().st_size
    lines = 0 if 0 in head else head.count(b"\n") * size // max(len(head), 1)
    return size > _LARGE_BYTES or lines > _LARGE_LINES


def _slices(size: int, rows: int) -> list[slice]:
    return [slice(start, start + rows) for start in range(0, max(size, 1), max(rows, 1))]


def _is_json_lines(head: bytes) -> bool:
    lines = [line.strip() for line in head.split(b"\n", 3)[:3]]
    return all(line.startswith(b"{") and line.endswith(b"}") for line in lines)


def _text_parts(path: Path, head: bytes, cutting: Cutting, hints: Hints, rows: int) -> list[Opener]:
    """None for a text that is short, or whose first lines do not show how to cut it."""
    reader, joins = cutting.read, cutting.joins
    lines = head.split(b"\n")[:-1][:_HEAD_LINES]
    while joins and len(lines) > 1:
        following = lines.pop()
        if not joins(lines[-1], following):
            break
    if len(lines) < 2 or 0 in head or any(line.count(b'"') % 2 for line in lines):
        return []  # UTF-16, or line breaks inside cells
    prefix = b"\n".join([*lines, b""])
    size, step = path.stat().st_size, max(rows * len(prefix) // len(lines), 1)
    counted, reader = reader is read_text, read_delimited if reader is read_text else reader
    try:
        table = reader(prefix, hints)
    except InputError:
        return []
    if counted and list(table.columns) == ["x0"] and _may_be_count(table, size / len(prefix)):
        return []
    edges = [0]
    with path.open("rb") as file:
        while (start := max(edges[-1] + step, len(prefix))) < size:
            file.seek(start - 1)
            file.readline()
            line, following = (file.readline(), file.readline()) if joins else (b"", b"")
            while joins and following and joins(line, following):
                line, following = following, file.readline()
            edges.append(file.tell() - len(following))
    read = partial(_read_lines, path, reader, hints, len(prefix), len(table))
    return [partial(read, start, stop) for start, stop in pairwise(sorted({*edges, size}))]


def _may_be_count(head: Table, share: float) -> bool:
    """Whether the first value could count those of a file that is ``share`` times as long."""
    first = pd.to_numeric(head.columns["x0"].iloc[0], errors="coerce")
    return bool(pd.notna(first) and first % 1 == 0 and first > len(head) * share / 4)


def _read_lines(
    path: Path, reader: Reader, hints: Hints, prefix: int, shown: int, start: int, stop: int
) -> Table:
    """The bytes from ``start`` to ``stop``, under the first ``prefix``, with ``shown`` rows."""
    with path.open("rb") as file:
        above = file.read(prefix if start else 0)
        file.seek(start)
        data = above + file.read(stop - start)
    if len(data) < len(above) + stop - start:
        raise InputError(f"{path.name} has changed, and is shorter than it was: open it again")
    if not start:
        return in_task(reader, data, hints)

    def in_file(line: int) -> int:
        with path.open("rb") as file:
            blocks = iter(lambda: file.read(min(_HEAD_BYTES, start - file.tell())), b"")
            return line + sum(block.count(b"\n") for block in blocks) - above.count(b"\n")

    def locate(row: int) -> str:
        place = rest.locate(row)
        return Line(in_file(place.number)) if isinstance(place, Line) else f"{part}, {place}"

    part = f"the part from byte {start:,}"
    try:
        table = in_task(reader, data, hints)
    except InputError as error:
        cut = data.count(b'"') % 2
        hint = "; if cells hold line breaks, read the file with no chunks" if cut else ""
        if isinstance(error, LineError):
            raise LineError(in_file(error.line), error.fault + hint) from None
        raise InputError(f"{part}: {error}{hint}") from None
    rest = select(table, np.arange(shown, len(table)))
    return replace(rest, locate=locate)


def named_part(name: FilePath, opener: Opener) -> Table:
    """A part of one of several files, whose name goes before its errors and places."""
    with naming(name):
        try:
            table = opener()
        except EmptyTrace:
            return Table({})
    return replace(table, locate=lambda row: f"{name}, {table.locate(row)}")


def _keys(names: list[Path]) -> pd.DataFrame:
    """A row for each file, with a column for each kind of folder such as ``user=7`` above it."""
    pairs = [[folder.partition("=") for folder in name.parts[:-1]] for name in names]
    rows = [
        {unquote(key): unquote(text) for key, sign, text in row if key and sign} for row in pairs
    ]
    keys = pd.DataFrame(rows, dtype=object)
    keys = keys.mask(keys == _NO_KEY)
    for name, column in keys.items():
        whole = [re.fullmatch(r"-?\d{1,18}", text) for text in column.dropna()]
        if any(whole):  # among words, a number is a label
            keys[name] = column.astype("Int64" if all(whole) else "category")
    return keys


def _in_folder(name: Path, keys: pd.DataFrame, opener: Opener) -> Table:
    """A `named_part` with the one row of ``keys`` beside each of its own."""
    table = named_part(name, opener)
    if table.settled or not len(table):
        return table
    rows = keys.iloc[np.zeros(len(table), dtype=int)].reset_index(drop=True)
    more = {key: column for key, column in rows.items() if key not in table.columns}
    return replace(table, columns={**table.columns, **more})
