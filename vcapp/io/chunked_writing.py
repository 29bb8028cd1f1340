"""Writing a trace that is backed by Dask.

The workers write Parquet and Zarr themselves, into a hidden folder that gets its name when all have
finished. A task that is run again writes the same bytes to the same place. Other formats are one
stream, which is written here from a few chunks at a time.
"""

from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from vcapp._files import FilePath
from vcapp._progress import progress
from vcapp._scheduling import compute
from vcapp.errors import InputError
from vcapp.io.files.streams import open_output_folder
from vcapp.io.formats.tables import netcdf_zarr, parquet
from vcapp.trace import is_text, make_trace
from vcapp.trace.chunked.chunks import Chunks
from vcapp.trace.dataset import Columns, has_time
from vcapp.trace.statistics.reductions import complete_events


def batches_of(trace: xr.Dataset) -> Iterator[xr.Dataset]:
    """The chunks in their order."""
    with progress(trace.sizes["event"], "writing") as bar:
        for columns in Chunks(trace, time=True).in_order("computing"):
            batch = _as_batch(columns, has_time(trace))
            yield batch
            bar.update(batch.sizes["event"])


def write_parquet_folder(trace: xr.Dataset, path: FilePath) -> None:
    """A folder with one file for each chunk, which pandas, Arrow and Dask read as one table."""
    chunks = Chunks(trace, time=True)
    digits = max(len(str(len(chunks.sizes))), 5)
    with open_output_folder(path, parts=True) as folder:
        folder.mkdir()
        files = [folder / f"part-{index:0{digits}}.parquet" for index in range(len(chunks.sizes))]
        tasks = chunks.map([partial(_write_part, has_time(trace), file) for file in files])
        compute([task for task, size in zip(tasks, chunks.sizes, strict=True) if size], "writing")


def write_zarr_store(trace: xr.Dataset, path: FilePath) -> None:
    """The store that `write_zarr` makes. No two tasks share one of its chunks."""
    sizes: Any = next(
        v.chunksizes["event"] for v in trace.variables.values() if v.chunks is not None
    )
    if any(size % netcdf_zarr.CHUNK for size in sizes[:-1]):
        sizes = max(round(max(sizes) / netcdf_zarr.CHUNK), 1) * netcdf_zarr.CHUNK
    chunks, timed = Chunks(trace.chunk(event=sizes), time=True), has_time(trace)
    names = ["time"] * timed + [str(name) for name in trace.data_vars]
    example = {
        name: np.array([""], object) if is_text(trace[name]) else np.zeros(1, trace[name].dtype)
        for name in names
    }
    with open_output_folder(path) as folder:
        netcdf_zarr.write_zarr([_as_batch(example, timed)], folder)
        netcdf_zarr.resize_zarr(folder, trace.sizes["event"])
        starts = accumulate(chunks.sizes[:-1], initial=0)
        compute(chunks.map([partial(_write_region, timed, folder, at) for at in starts]), "writing")


def _as_batch(columns: Columns, timed: bool) -> xr.Dataset:
    variables = {name: v for name, v in columns.items() if not (timed and name == "time")}
    complete = complete_events(variables)
    if any(len(complete[name]) < len(values) for name, values in variables.items()):
        raise InputError("the trace has missing values (NaN): drop them with dropna('event')")
    return make_trace(complete, columns["time"] if timed else None)


def _check_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(
            f"a worker does not see the new folder in {folder.parent}: write to a file system that "
            "all workers share"
        )


def _write_part(timed: bool, path: Path, columns: Columns) -> None:
    _check_shared(path.parent)
    with path.open("wb") as file:
        parquet.write_parquet([_as_batch(columns, timed)], file)


def _write_region(timed: bool, folder: Path, start: int, columns: Columns) -> None:
    _check_shared(folder)
    netcdf_zarr.fill_zarr(_as_batch(columns, timed), start, folder)
