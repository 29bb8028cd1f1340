"""Reading and writing trace files."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from vcapp._checks import one_of
from vcapp.io.formats import reader_for, writer_for
from vcapp.io.streams import FilePath, naming, open_output, read_bytes
from vcapp.trace import as_trace, table_to_trace
from vcapp.trace.convert import Columns, Time

_BATCH = 1 << 18


def read_trace(
    path: FilePath,
    columns: Columns = None,
    time: Time = None,
    *,
    time_unit: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read a trace from delimited text, compressed or not, with or without a header.

    The columns get their meaning as in `as_trace`, and ``trace.attrs["notes"]`` says how.

    Parameters
    ----------
    path
        The file, or "-" for standard input.
    columns
        The variables to keep, in order; ``"gap"`` is one. With no header they are ``x0``, ``x1``,
        ... by their position in the file.
    time
        The time column. By default it is found by name or content; False means there is none.
    time_unit
        The unit of a time column of numbers: ns, us, ms, s, min, h or d.
    decimal
        The decimal mark, "." or ",", for a file whose numbers leave it open.
    """
    if decimal is not None:
        one_of(decimal, "decimal", (".", ","))
    read = reader_for(path)
    with naming(path):
        return table_to_trace(read(read_bytes(path), decimal), columns, time, time_unit)


def write_trace(trace: Any, path: FilePath, format: str | None = None) -> None:
    """Write a trace, or anything that `as_trace` takes. The file appears whole or not at all.

    ``format`` is "csv" or "tsv"; by default the suffix of ``path`` decides. A further suffix
    .gz, .bz2 or .xz compresses the file, and the path "-" is standard output.
    """
    trace = as_trace(trace)
    starts = range(0, trace.sizes["event"], _BATCH)
    write_batches((trace.isel(event=slice(at, at + _BATCH)) for at in starts), path, format)


def write_batches(batches: Iterable[xr.Dataset], path: FilePath, format: str | None = None) -> None:
    """Write consecutive parts of one trace, such as ``model.batches(n)``, in constant memory."""
    write = writer_for(path, format)
    with open_output(path) as file:
        write(batches, file)
