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
from vcapp.io.files.streams import (
    can_be_folder,
    folder_size,
    naming,
    open_output,
    open_output_folder,
    read_bytes,
)
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Choices
from vcapp.io.formats.logs.llm_requests import HASH_IDS
from vcapp.io.formats.logs.pattern import as_format
from vcapp.io.formats.paths import parts_with_paths, with_paths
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
_LARGE = 1 << 30  # bytes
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
    paths: bool = False,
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
    path
        The file or Zarr store, a folder of files with the same columns, or "-" for standard input.
    columns
        The variables to keep, in order; ``"gap"`` is one. With no header they are ``x0``, ``x1``,
        ... by their position in the file. A bare list of gaps may be called ``"gap"``.
    time
        The time column. By default it is found by name or content; False means there is none.
    time_unit, time_zone, day_first, spread, durations
        How to read the times, as in `as_trace`.
    missing
        "keep" makes an empty field data, as in `as_trace`. The default is "drop", except for
        Parquet, NetCDF and Zarr that were written from a trace that keeps them.
    paths
        Whether a web log's ``method`` and ``path`` are variables too, unless ``columns`` says
        otherwise. Ids in the paths become ``{id}``, and rare paths are folded to leave 100 labels.
    format
        A table: csv, tsv, gfit, jsonl, parquet, excel, netcdf or zarr. A service's log: access-log,
        haproxy, syslog or ping. Recorded requests: k6, jmeter, gatling, har, jaeger, otlp, spans,
        mooncake or vidur. Jobs and packets: sacct, swf, nfdump, pcap (also for pcapng) or ns3. By
        default the content decides, and then the suffix.
    pattern
        For any other log, a regular expression whose named groups are the columns. Each line in
        which it is found is an event.
    decimal, delimiter, encoding
        Of text whose content leaves them open: for example ",", ";" and "cp1251".
    sheet
        The sheet of a workbook. By default, the one with the most rows.
    chunks
        About how many events a chunk has, or "auto", for a trace that is backed by Dask and need
        not fit in memory. Opening it reads the data once, to count and order the events.
    prefixes
        Whether to keep how LLM requests share prefixes. The column ``hash_ids`` then becomes
        ``shared_tokens``, ``reuse_distance``, ``hot_tokens`` and ``hot_distance``, from which the
        format mooncake makes new ids. "auto" does so if there is such a column, unless ``columns``
        leaves it out.
    keys
        A column of keys that are reused, such as URLs, or several. Each becomes the variable
        ``<name>_reuse_distance``, from which `vcapp.reuse.with_keys` makes new keys.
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
                table = with_paths(table)
            reading = columns, time, time_unit, spread
            return trace_with_reuse(table, contents, hints, prefixes, keys, *reading)
        from vcapp.trace.chunked.lazy_trace import head_of, lazy_trace

        parts: Sequence[Opener] = read_parts(path, format, hints, chunks)
        if keys or prefixes is True:
            raise InputError(f"{'keys' if keys else 'prefixes'} can be kept only with {_WHOLE}")
        if columns is None and (paths or prefixes):
            head = head_of(parts)[0]
            parts = parts_with_paths(parts, head) if paths else parts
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


def is_large(paths: Sequence[FilePath]) -> bool:
    """Whether these files and folders together are large enough to be read in chunks."""
    found = [path for path in map(as_path, paths) if path.exists()]
    return sum(folder_size(p) if p.is_dir() else p.stat().st_size for p in found) > _LARGE


def read_table(path: FilePath, format: str | None, hints: Hints) -> Table:
    """The columns of a file or a folder, before any has been given a meaning."""
    if path != "-" and as_path(path).is_dir():
        return concatenate([part() for part in file_parts(as_path(path), format, hints, None)])
    return whole_file(path, format, hints)


def read_parts(path: FilePath, format: str | None, hints: Hints, chunks: int | str) -> list[Opener]:
    """The same in parts of about ``chunks`` rows, none of which has been read yet."""
    from vcapp.trace.chunked.chunks import chunk_size

    if path == "-":
        raise InputError("it can be read only once, and chunks need a file")
    return file_parts(as_path(path), format, hints, chunk_size(chunks, _USUAL_COLUMNS))


def write_trace(
    trace: Any, path: FilePath, format: str | None = None, *, fields: Choices | None = None
) -> None:
    """Write a trace, or anything that `as_trace` takes. The file appears whole or not at all.

    A trace that is backed by Dask is written in bounded memory. The workers write Zarr and Parquet
    in parallel, the latter as a folder with one file for each chunk.

    Missing values are written if the trace keeps them (``missing="keep"``) or is a model's sample.

    Parameters
    ----------
    path
        The file, or "-" for standard output. A further suffix .gz, .bz2, .xz, .zst or .zip
        compresses it.
    format
        csv, tsv, jsonl, parquet, netcdf and zarr store every variable exactly. pcap, pcap-us,
        pcap-headers, swf, mooncake, vidur, azure, fio and ns3 have fixed fields, and warn of what
        they lose. By default the suffix decides.
    fields
        For a format with fixed fields, the variable or the number that fills a field, as in
        ``{"length": "x1"}``. The other fields are matched by the variables' usual names.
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
    """Write consecutive parts of one trace, such as ``model.batches(n)``, in constant memory.

    Each is a Dataset with the first one's variables. The other arguments are as for `write_trace`.
    """
    _write(_alike(batches), path, format, fields)


def _alike(batches: Iterable[xr.Dataset]) -> Iterator[xr.Dataset]:
    """The batches that have events. The first fixes the columns' order and types in the file."""
    first = None
    for number, batch in enumerate(batches):
        if not isinstance(batch, xr.Dataset) or set(batch.dims) != {"event"}:
            raise InputError(
                f"batch {number} is no Dataset over 'event': make it one with vcapp.as_trace, or "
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
