"""Parquet, through pyarrow."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, BinaryIO

import xarray as xr

from vcapp.io.arrow import from_arrow, spelled, stored_columns
from vcapp.io.limits import MOST_COLUMNAR_GROWTH, check_growth, check_shape
from vcapp.io.packing import Borrowed
from vcapp.io.support import OWN_MARK, Hints, parsing
from vcapp.trace import Table, is_text
from vcapp.trace.table import numbered_row


def read_parquet(data: bytes, _: Hints) -> Table:
    """The columns of a Parquet file, with a stored pandas index if that can be the time."""
    import pyarrow as pa
    from pyarrow import parquet

    with parsing("Parquet"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        facts = file.metadata
        check_shape(facts.num_rows, facts.num_columns, len(data))
        unpacked = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        check_growth(unpacked, len(data), MOST_COLUMNAR_GROWTH)
        table = file.read()
        columns = from_arrow(table)
    index = columns.pop("__index_level_0__", None)
    if index is not None and index.dtype.kind in "mM":
        columns = {"time_index" if "time" in columns else "time": index, **columns}
    own = OWN_MARK.encode() in (table.schema.metadata or {})
    return Table(columns, numbered_row, raw=not own, settled=own)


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
    arrays = {name: spelled(v) if is_text(v) else v for name, v in columns.items()}
    return pa.table(arrays, metadata={OWN_MARK: "1"})
