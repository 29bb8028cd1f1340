"""Writing a trace that is backed by Dask.

The workers write Parquet and Zarr themselves, into a hidden folder that gets its name when all have
finished. A task that is run again writes the same bytes to the same place. Other formats are one
stream, which is written here from a few chunks at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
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
from vcapp.trace.dataset import Columns, has_time, is_sample, keeps_missing
from vcapp.trace.kinds import Kind, kind_in
from vcapp.trace.statistics.reductions import complete_events


@dataclass(frozen=True)
class _Form:
    """What a task needs to make a trace of a chunk."""

    timed: bool
    #: Whether values may be missing, and whether the trace says so.
    keep: bool
    remembered: bool
    kinds: dict[str, Kind]

    @classmethod
    def of(cls, trace: xr.Dataset) -> "_Form":
        kinds = {str(name): kind_in(array.attrs) for name, array in trace.items()}
        remembered = keeps_missing(trace)
        return cls(has_time(trace), remembered or is_sample(trace), remembered, kinds)

    def batch(self, columns: Columns) -> xr.Dataset:
        variables = {name: v for name, v in columns.items() if not (self.timed and name == "time")}
        complete = complete_events(variables, self.keep)
        if any(len(complete[name]) < len(values) for name, values in variables.items()):
            way = "" if self.keep else ", or keep them with vcapp.as_trace(trace, missing='keep')"
            raise InputError(
                f"the trace has missing values (NaN): drop them with dropna('event'){way}"
            )
        batch = make_trace(complete, columns["time"] if self.timed else None)
        for name, kind in self.kinds.items():
            batch.variables[name].attrs.update(kind)
        return batch.assign_attrs(missing="keep") if self.remembered else batch


def batches_of(trace: xr.Dataset) -> Iterator[xr.Dataset]:
    """The chunks in their order."""
    form = _Form.of(trace)
    with progress(trace.sizes["event"], "writing") as bar:
        for columns in Chunks(trace, time=True).in_order("computing"):
            batch = form.batch(columns)
            yield batch
            bar.update(batch.sizes["event"])


def write_parquet_folder(trace: xr.Dataset, path: FilePath) -> None:
    """A folder with one file for each chunk, which pandas, Arrow and Dask read as one table."""
    chunks, form = Chunks(trace, time=True), _Form.of(trace)
    digits = max(len(str(len(chunks.sizes))), 5)
    with open_output_folder(path, parts=True) as folder:
        folder.mkdir()
        files = [folder / f"part-{index:0{digits}}.parquet" for index in range(len(chunks.sizes))]
        tasks = chunks.map([partial(_write_part, form, file) for file in files])
        compute([task for task, size in zip(tasks, chunks.sizes, strict=True) if size], "writing")


def write_zarr_store(trace: xr.Dataset, path: FilePath) -> None:
    """The store that `write_zarr` makes. No two tasks share one of its chunks."""
    sizes: Any = next(
        v.chunksizes["event"] for v in trace.variables.values() if v.chunks is not None
    )
    if any(size % netcdf_zarr.CHUNK for size in sizes[:-1]):
        sizes = max(round(max(sizes) / netcdf_zarr.CHUNK), 1) * netcdf_zarr.CHUNK
    chunks, form = Chunks(trace.chunk(event=sizes), time=True), _Form.of(trace)
    names = ["time"] * form.timed + [str(name) for name in trace.data_vars]
    example = {
        name: np.array([""], object) if is_text(trace[name]) else np.zeros(1, trace[name].dtype)
        for name in names
    }
    with open_output_folder(path) as folder:
        netcdf_zarr.write_zarr([form.batch(example)], folder)
        netcdf_zarr.resize_zarr(folder, trace.sizes["event"])
        starts = accumulate(chunks.sizes[:-1], initial=0)
        compute(chunks.map([partial(_write_region, form, folder, at) for at in starts]), "writing")


def _check_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(
            f"a worker does not see the new folder in {folder.parent}: write to a file system that "
            "all workers share"
        )


def _write_part(form: _Form, path: Path, columns: Columns) -> None:
    _check_shared(path.parent)
    with path.open("wb") as file:
        parquet.write_parquet([form.batch(columns)], file)


def _write_region(form: _Form, folder: Path, start: int, columns: Columns) -> None:
    _check_shared(folder)
    netcdf_zarr.fill_zarr(form.batch(columns), start, folder)
