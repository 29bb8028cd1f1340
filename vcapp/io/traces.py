"""Reading and writing trace files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from vcapp._files import FilePath, as_path
from vcapp._scheduling import is_lazy
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.chunked_reading import file_parts, files_in, whole_file
from vcapp.io.chunked_reading import is_large as is_large
from vcapp.io.files.streams import (
    can_be_folder,
    naming,
    open_output,
    open_output_folder,
    read_bytes,
)
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Choices
from vcapp.io.formats.logs.llm_requests import HASH_IDS
from vcapp.io.formats.logs.pattern import as_format
from vcapp.io.formats.paths import Paths, parts_with_paths, with_paths
from vcapp.io.formats.registry import WRITERS, reader_for, writer_for
from vcapp.io.reuse_reading import Prefixes, trace_with_reuse
from vcapp.reuse.keys import Keys, key_columns
from vcapp.trace import Table, as_trace
from vcapp.trace.chunked.schema import concatenate
from vcapp.trace.dataset import Missing, has_time, is_sample, missing_mask
from vcapp.trace.parsing.coarse_clock import Spread
from vcapp.trace.parsing.selection import Columns, Time
from vcapp.trace.parsing.table import EmptyTrace, Opener

_BATCH = 1 << 18
_USUAL_COLUMNS = 4
_WHOLE = "the whole trace in memory: leave out chunks= (say --chunks none)"
_KINDS = {"f": "floats", "i": "integers", "u": "integers", "b": "booleans", "M": "dates"}


def read_trace(
    path: FilePath,
    columns: Columns = None,
    time: Time = None,
    *,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    spread: Spread = False,
    missing: Missing = None,
    durations: bool = False,
    paths: Paths = False,
    format: str | None = None,
    pattern: str | re.Pattern[str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    chunks: int | str | None = None,
    prefixes: Prefixes = False,
    keys: Keys = None,
) -> xr.Dataset:
    """Read a trace from a log, a table or a packet capture, compressed or not.

    The columns get their meaning as in `as_trace`, and ``trace.attrs["notes"]`` says how. Most
    files need no option; where one is needed, the error or warning names it.

    Parameters
    ----------
    path : str or path-like
        A file, a Zarr store, a folder of files with the same columns, or "-" for standard input.
    columns : str or list of str, optional
        The variables to keep, in order. ``"gap"``, the interarrival time, is one of them, and also
        names a bare list of interarrival times. Columns with no header are called ``x0``, ``x1``,
        and so on. The default is every column that can be modelled.
    time : str or False, optional
        The time column, or False if there is none. By default it is found by name or content.
    time_unit : {"ns", "100ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of a time column of numbers. By default it is found from the column's name, or from
        its size as a count since 1970, and is otherwise seconds.
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin". It matters at a clock change.
    day_first : bool, optional
        Whether 01/02/2024 is in February. By default the dates decide, and a warning is given if
        they leave it open.
    spread : bool, float or "auto", default False
        Whether to spread the events at random within the ticks of a coarse clock. A number is the
        tick in seconds, True finds the tick from the gaps, and "auto" spreads the events only if
        the clock is too coarse for them, as `vcapp.trace.best_reading` does.
    missing : {"drop", "keep"}, optional
        "keep" keeps the rows with an empty field, as NaN among numbers and None among labels. Rows
        with no time or no gap are dropped all the same. The default is "drop", except for
        Parquet, NetCDF and Zarr files that were written from a trace that keeps missing values.
    durations : bool, default False
        Whether every later time in a row, such as ``end``, becomes a variable ``until_end``, the
        seconds from the event to that time. Otherwise only times that are plain numbers do, and
        dates are left out.
    paths : bool or list of str, default False
        Whether a web log's ``method`` and ``path`` are variables too, unless ``columns`` is given.
        Ids in the paths become ``{id}``, and rare paths are merged to leave at most 100 labels.
        A list names further paths that keep their own labels, such as those of a session model.
    format : str, optional
        For a table: csv, tsv, gfit, jsonl, parquet, excel, netcdf or zarr. For a service's log:
        access-log, haproxy, syslog or ping. For recorded requests: k6, jmeter, gatling, har,
        jaeger, otlp, spans, mooncake or vidur. For jobs and packets: sacct, swf, nfdump, pcap (also
        for pcapng) or ns3. By default the content decides, and then the suffix.
    pattern : str or re.Pattern, optional
        For any other log, a regular expression whose named groups are the columns. Each line in
        which it is found is an event.
    decimal : {".", ","}, optional
        The decimal mark of delimited text. By default it is found from the content.
    delimiter : str, optional
        One character, "tab" or "space". By default it is found from the content.
    encoding : str, optional
        The encoding of text, such as "cp1251". By default it is found from the content.
    sheet : str, optional
        The sheet of a workbook. The default is the one with the most rows.
    chunks : int or "auto", optional
        The approximate number of events in a chunk. The trace is then backed by Dask and need not
        fit in memory. Opening it reads the data once, to count and order the events. A compressed
        file is unpacked into a temporary file, which is deleted with the trace. By default the
        whole trace is read into memory.
    prefixes : bool or "auto", default False
        Whether to keep how LLM requests share prefixes. The column ``hash_ids`` then becomes
        ``shared_tokens``, ``reuse_distance``, ``hot_tokens`` and ``hot_distance``, from which the
        format mooncake makes new ids. "auto" does so if there is such a column, unless ``columns``
        leaves it out.
    keys : str or list of str, optional
        Columns of keys that are reused, such as URLs. Each becomes the variable
        ``<name>_reuse_distance``, from which `vcapp.reuse.with_keys` makes new keys.

    Returns
    -------
    xarray.Dataset
        The trace, over the dimension ``event``.

    Raises
    ------
    InputError
        If the content cannot be read as a trace. The message names the file and the place.
    OSError
        If the file cannot be opened.

    Warns
    -----
    TraceWarning
        If rows were dropped or sorted, or the meaning of a column had to be guessed.

    Examples
    --------
    >>> import pathlib, vcapp
    >>> _ = pathlib.Path("log.csv").write_text("time,size\\n0.0,60\\n0.1,1500\\n0.4,40\\n")
    >>> vcapp.read_trace("log.csv")["gap"].values
    array([0.1, 0.3])
    """
    if prefixes not in (True, False, "auto"):
        raise InputError(f"prefixes must be True, False or 'auto', not {prefixes!r}")
    format = as_format(pattern, format)
    hints = Hints(decimal, delimiter, encoding, sheet)
    dates: dict[str, Any] = {"time_zone": time_zone, "day_first": day_first, "durations": durations}
    with naming(path):
        if chunks is None:
            table, contents = _table_and_contents(path, format, hints, bool(prefixes))
            table = replace(table, **dates).with_missing(missing)
            keys = key_columns(table, keys)
            if paths and columns is None and "path" not in keys:
                table = with_paths(table, paths)
            reading = columns, time, time_unit, spread
            return trace_with_reuse(table, contents, hints, prefixes, keys, *reading)
        from vcapp.trace.chunked.lazy_trace import head_of, lazy_trace

        parts: Sequence[Opener] = read_parts(path, format, hints, chunks)
        if keys or prefixes is True:
            raise InputError(f"{'keys' if keys else 'prefixes'} can be kept only with {_WHOLE}")
        if columns is None and (paths or prefixes):
            head = head_of(parts)[0]
            parts = parts_with_paths(parts, head, paths) if paths else parts
            if prefixes and HASH_IDS in head.columns:
                warn(f"Shared prefixes were left out, since they need {_WHOLE}.", TraceWarning)
        return lazy_trace(parts, columns, time, time_unit, spread, chunks, missing, **dates)


def _table_and_contents(
    path: FilePath, format: str | None, hints: Hints, prefixes: bool
) -> tuple[Table, Iterable[bytes]]:
    """The table, and its files' bytes if they hold prefixes to keep. A pipe is read only once."""
    if not prefixes:
        return read_table(path, format, hints), ()
    if path != "-" and as_path(path).is_dir():
        table = read_table(path, format, hints)
        return table, map(read_bytes, files_in(as_path(path)) if HASH_IDS in table.columns else ())
    data = read_bytes(path)
    table = reader_for(data, path, format)(data, hints)
    return table, [data] * (HASH_IDS in table.columns)


def read_table(path: FilePath, format: str | None, hints: Hints) -> Table:
    """The columns of a file or a folder, before any has been given a meaning."""
    if path != "-" and as_path(path).is_dir():
        return concatenate([part() for part in file_parts(as_path(path), format, hints, None)])
    return whole_file(path, format, hints)


def read_parts(path: FilePath, format: str | None, hints: Hints, chunks: int | str) -> list[Opener]:
    """The same in parts of about ``chunks`` rows, none of which has been read yet."""
    from vcapp.trace.chunked.chunks import chunk_size

    if path == "-":
        raise InputError(
            "it can be read only once, but chunks need a file: save it to a file first"
        )
    return file_parts(as_path(path), format, hints, chunk_size(chunks, _USUAL_COLUMNS))


def write_trace(
    trace: Any, path: FilePath, format: str | None = None, *, fields: Choices | None = None
) -> None:
    """Write a trace to a file, which appears either complete or not at all.

    A trace that is backed by Dask is written in bounded memory. The workers write Zarr and Parquet
    in parallel, the latter as a folder with one file for each chunk.

    Missing values are written if the trace keeps them (``missing="keep"``) or is a model's sample.

    Parameters
    ----------
    trace : xarray.Dataset
        The trace, or any other data that `as_trace` takes.
    path : str or path-like
        The file, or "-" for standard output. A further suffix .gz, .bz2, .xz, .zst or .zip
        compresses it.
    format : str, optional
        By default the suffix decides. csv, tsv, jsonl, parquet, netcdf and zarr store every
        variable exactly. pcap, pcap-us, pcap-headers, swf, mooncake, vidur, azure, fio and ns3 have
        fixed fields, and warn of what they lose.
    fields : dict, optional
        For a format with fixed fields, the variable or the number that fills each field, as in
        ``{"length": "x1"}``. By default the fields are matched by the variables' usual names.

    Raises
    ------
    InputError
        If the format is unknown, or cannot hold the trace.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import pathlib, vcapp
    >>> vcapp.write_trace({"gap": [0.5, 0.25], "size": [60, 1500]}, "trace.csv")
    >>> pathlib.Path("trace.csv").read_text().split()
    ['gap,size', '0.5,60', '0.25,1500']
    """
    holes = is_sample(trace) and not is_lazy(trace)
    holes = holes and any(missing_mask(array).any() for array in trace.values())
    trace = as_trace(trace, missing="keep" if holes else None)
    if is_lazy(trace):
        _write_chunks(trace, path, format, fields)
        return
    starts = range(0, trace.sizes["event"], _BATCH)
    batches = (trace.isel(event=slice(at, at + _BATCH)) for at in starts)
    _write(batches, path, format, fields)


def _write_chunks(
    trace: xr.Dataset, path: FilePath, format: str | None, fields: Choices | None
) -> None:
    from vcapp.io import chunked_writing

    if not trace.sizes["event"]:
        raise EmptyTrace
    if fields or not is_written_in_parallel(path, format):
        _write(chunked_writing.batches_of(trace), path, format, fields)
    elif writer_for(path, format).folder:
        chunked_writing.write_zarr_store(trace, path)
    else:
        chunked_writing.write_parquet_folder(trace, path)


def is_written_in_parallel(path: FilePath, format: str | None) -> bool:
    """Whether the workers write a lazy trace to ``path`` themselves, as a folder."""
    writer = writer_for(path, format)
    return (writer.folder or writer is WRITERS["parquet"]) and can_be_folder(path)


def write_batches(
    batches: Iterable[xr.Dataset],
    path: FilePath,
    format: str | None = None,
    *,
    fields: Choices | None = None,
) -> None:
    """Write the consecutive parts of one trace to a file, in constant memory.

    Parameters
    ----------
    batches : iterable of xarray.Dataset
        The parts, such as those of ``model.batches(n)``. All must have the same variables.
    path : str or path-like
        The file, or "-" for standard output. A further suffix .gz, .bz2, .xz, .zst or .zip
        compresses it.
    format : str, optional
        By default the suffix decides. csv, tsv, jsonl, parquet, netcdf and zarr store every
        variable exactly. pcap, pcap-us, pcap-headers, swf, mooncake, vidur, azure, fio and ns3 have
        fixed fields, and warn of what they lose.
    fields : dict, optional
        For a format with fixed fields, the variable or the number that fills each field, as in
        ``{"length": "x1"}``. By default the fields are matched by the variables' usual names.

    Raises
    ------
    InputError
        If there is no event, the batches differ in their variables or types, or the format cannot
        hold them.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import vcapp
    >>> trace = vcapp.trace.demo_trace(100)
    >>> vcapp.io.write_batches([trace.head(event=60), trace.tail(event=40)], "trace.jsonl")
    >>> vcapp.read_trace("trace.jsonl").equals(trace)
    True
    """
    _write(_alike(batches), path, format, fields)


def _alike(batches: Iterable[xr.Dataset]) -> Iterator[xr.Dataset]:
    """The batches that have events. The first fixes the columns' order and types in the file."""
    first = None
    for number, batch in enumerate(batches):
        if not isinstance(batch, xr.Dataset) or set(batch.dims) != {"event"}:
            raise InputError(
                f"batch {number} is not a Dataset over 'event': make it one with vcapp.as_trace, "
                "or "
                "write a whole trace with vcapp.write_trace"
            )
        if not batch.sizes["event"]:
            continue
        names = ["time"] * has_time(batch) + list(batch.data_vars)
        kinds = {name: _KINDS.get(batch.variables[name].dtype.kind, "text") for name in names}
        first = first or kinds
        if kinds != first:
            raise InputError(
                f"batch {number} has {kinds}, but the first has {first}: make them agree"
            )
        yield batch if names == list(first) else batch[list(first)]
    if first is None:
        raise EmptyTrace


def _write(
    batches: Iterable[xr.Dataset], path: FilePath, format: str | None, fields: Choices | None
) -> None:
    writer = writer_for(path, format)
    if fields and not writer.schema:
        raise InputError(
            "fields= (--field) is for formats such as pcap, swf and mooncake, but this one keeps "
            "the variables' own names: name one of those with format= (--format)"
        )
    parts = writer.schema.rows(batches, fields or {}) if writer.schema else batches
    with (open_output_folder if writer.folder else open_output)(path) as target:
        writer.write(parts, target)
