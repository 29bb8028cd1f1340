"""Parquet, through pyarrow."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from vcapp.errors import InputError
from vcapp.io.files.compression import Borrowed
from vcapp.io.files.limits import MOST_COLUMNAR_GROWTH, check_growth, check_shape
from vcapp.io.files.support import OWN_MARK, Hints, parsing
from vcapp.io.formats.tables.arrow import from_arrow, spelled, stored_columns, with_nulls
from vcapp.trace import Table, is_text
from vcapp.trace.dataset import keeps_missing
from vcapp.trace.kinds import kind_in
from vcapp.trace.parsing.table import numbered_row

#: The entry of a file's metadata that is there if its missing values are data.
_KEEP = b"vcapp_missing"


def read_parquet(data: bytes, _: Hints) -> Table:
    """The columns of a Parquet file, with a stored pandas index if that can be the time."""
    import pyarrow as pa

    return _read(pa.BufferReader(data), len(data))


def cut(path: Path, rows: int) -> list[tuple[range, int]]:
    """Runs of row groups with about so many rows, each with the number of its first row."""
    from pyarrow import parquet

    with parsing("Parquet"):
        facts = parquet.read_metadata(path)
    runs, first, start, end = [], 0, 0, 0
    for group in range(facts.num_row_groups):
        end += facts.row_group(group).num_rows
        if end - start >= rows or group + 1 == facts.num_row_groups:
            runs.append((range(first, group + 1), start))
            first, start = group + 1, end
    return runs or [(range(0), 0)]


def read_row_groups(path: Path, groups: range, start: int) -> Table:
    """One of the runs that `cut` gives."""
    table = _read(path, path.stat().st_size, groups)
    return replace(table, locate=lambda row: numbered_row(start + row))


def _read(source: Any, size: int, groups: range | None = None) -> Table:
    from pyarrow import parquet

    with parsing("Parquet"), parquet.ParquetFile(source) as file:
        facts = file.metadata
        if groups and groups.stop > facts.num_row_groups:
            raise InputError("the file has changed, and is shorter than it was: open it again")
        chosen = [facts.row_group(i) for i in groups or range(facts.num_row_groups)]
        rows = sum(group.num_rows for group in chosen)
        check_shape(rows if groups else max(rows, facts.num_rows), facts.num_columns, size)
        check_growth(sum(group.total_byte_size for group in chosen), size, MOST_COLUMNAR_GROWTH)
        table = file.read_row_groups(groups, use_threads=False) if groups else file.read()
        columns = from_arrow(table)
    index = columns.pop("__index_level_0__", None)
    if index is not None and index.dtype.kind in "mM":
        columns = {"time_index" if "time" in columns else "time": index, **columns}
    marks = table.schema.metadata or {}
    own = OWN_MARK.encode() in marks
    kinds = {field.name: kind_in(_texts(field.metadata)) for field in table.schema if own}
    return Table(
        columns, numbered_row, raw=not own, settled=own, keeps_missing=_KEEP in marks, kinds=kinds
    )


def _texts(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    pairs = (metadata or {}).items()
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in pairs}


def write_parquet(batches: Iterable[xr.Dataset], file: BinaryIO) -> None:
    """One row group a batch."""
    from pyarrow import parquet

    tables = map(arrow_table, batches)
    first = next(tables)
    # Dictionaries cost time, and save nothing on continuous values.
    repetitive = [field.name for field in first.schema if field.type != "double"]
    with parquet.ParquetWriter(Borrowed(file), first.schema, use_dictionary=repetitive) as writer:
        for table in chain([first], tables):
            writer.write_table(table)


def arrow_table(batch: xr.Dataset) -> Any:
    """A trace as an Arrow table that is marked as vcapp's own."""
    import pyarrow as pa

    columns = stored_columns(batch)
    arrays = {name: spelled(v) if is_text(v) else with_nulls(v) for name, v in columns.items()}
    fields = [
        pa.field(
            name,
            array.type,
            metadata={k: str(v) for k, v in kind_in(batch[name].attrs).items()} or None,
        )
        for name, array in arrays.items()
    ]
    marks = {OWN_MARK.encode(): b"1"} | ({_KEEP: b"keep"} if keeps_missing(batch) else {})
    return pa.table(arrays, schema=pa.schema(fields, marks))
