"""NetCDF and Zarr, through xarray. Both are written a batch at a time along ``event``."""

import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from vcapp.errors import InputError
from vcapp.io.files.limits import check_growth, check_shape
from vcapp.io.files.streams import folder_size
from vcapp.io.files.support import OWN_MARK, Hints, parsing, require
from vcapp.io.formats.tables.arrow import stored_columns
from vcapp.trace import Table, is_text
from vcapp.trace.dataset import keeps_missing, missing_mask, over_events
from vcapp.trace.kinds import kind_in
from vcapp.trace.parsing.table import as_table, numbered_row

#: The events in a chunk of a stored array.
CHUNK = 1 << 18
_ALL = slice(None)
#: The attribute with a variable's name, where the format cannot take that as it is.
_TRUE_NAME = "vcapp_name"
#: Stands for a missing label, since both formats hold only text there, and "" may be a label.
_NO_LABEL = "\N{SYMBOL FOR NULL}"
_SINCE_1970 = "nanoseconds since 1970-01-01"


def read_netcdf(data: bytes, _: Hints) -> Table:
    """The variables along a file's longest dimension. NetCDF 3 needs no extra."""
    with _open_netcdf(io.BytesIO(data)) as dataset:
        return _table(dataset, len(data))


def netcdf_length(path: Path) -> int:
    """The number of events in a file."""
    with path.open("rb") as file, _open_netcdf(file) as dataset:
        return dataset.sizes[_longest_dimension(dataset)]


def read_netcdf_part(path: Path, rows: slice) -> Table:
    """Some of them."""
    with path.open("rb") as file, _open_netcdf(file) as dataset:
        return _table(dataset, path.stat().st_size, rows)


def read_zarr(folder: Path, rows: slice = _ALL, size: int | None = None) -> Table:
    """The variables along a store's longest dimension. ``size`` is that of all its files."""
    with _open_store(folder) as dataset:
        return _table(dataset, folder_size(folder) if size is None else size, rows)


def zarr_length(folder: Path) -> int:
    """The number of events in a store."""
    with _open_store(folder) as dataset:
        return dataset.sizes[_longest_dimension(dataset)]


def read_zipped_zarr(data: bytes, _: Hints) -> Table:
    """The same, of a store in a zip archive."""
    require("zarr", "zarr")
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    with parsing("Zarr"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_growth(sum(member.file_size for member in archive.infolist()), len(data))
        members: Any = {name: Buffer.from_bytes(archive.read(name)) for name in archive.namelist()}
    with _open_store(MemoryStore(members)) as dataset:
        return _table(dataset, len(data))


def write_netcdf(batches: Iterable[xr.Dataset], file: BinaryIO) -> None:
    """NetCDF 4, in which ``event`` is unlimited."""
    h5netcdf = _h5netcdf()
    if not isinstance(file, io.BufferedRandom):  # HDF5 goes back over what it has written
        with tempfile.TemporaryFile() as scratch:
            _append_netcdf(h5netcdf, batches, scratch)
            scratch.seek(0)
            shutil.copyfileobj(scratch, file)
    else:
        _append_netcdf(h5netcdf, batches, file)


def write_zarr(batches: Iterable[xr.Dataset], folder: Path) -> None:
    """Version 2 with consolidated metadata, which old and new readers take."""
    require("zarr", "zarr")
    start = 0
    for batch in batches:
        if not folder.exists():
            example = storable(batch.isel(event=slice(1)))
            chunks = {name: {"chunks": (CHUNK,)} for name in example.variables}
            example.to_zarr(folder, mode="w", zarr_format=2, encoding=chunks)
        resize_zarr(folder, start + batch.sizes["event"])
        fill_zarr(batch, start, folder)
        start += batch.sizes["event"]


def resize_zarr(folder: Path, events: int) -> None:
    """Make room in a store for so many events, which `fill_zarr` writes."""
    zarr = require("zarr", "zarr")
    for _, array in zarr.open_group(folder, mode="r+", use_consolidated=False).arrays():
        array.resize((events,))
    zarr.consolidate_metadata(folder, zarr_format=2)


def fill_zarr(batch: xr.Dataset, start: int, folder: Path) -> None:
    """Write the events from number ``start``. Tasks that run at once must share no `CHUNK`."""
    zarr = require("zarr", "zarr")
    for name, variable in storable(batch).variables.items():
        array = zarr.open_array(folder, path=name, mode="r+", zarr_format=2)
        # A chunk of zeros that was left out could be read as missing values.
        array = array.with_config({"write_empty_chunks": True})
        array[start : start + variable.size] = variable.data


def storable(batch: xr.Dataset) -> xr.Dataset:
    """A trace under names that both formats allow, marked as vcapp's own."""
    variables: dict[str, xr.Variable] = {}
    columns = stored_columns(batch)
    for name, values in columns.items():
        allowed = re.sub(r"[/\\\x00-\x1f]|^\W", "_", name)
        while allowed in variables or (allowed != name and allowed in columns):
            allowed += "_"
        attrs = kind_in(batch[name].attrs) | ({} if allowed == name else {_TRUE_NAME: name})
        if values.dtype.kind == "M":  # in one unit for all batches, which xarray would not keep to
            values, attrs = values.astype("M8[ns]").view("i8"), attrs | {"units": _SINCE_1970}
        elif values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        elif is_text(values):
            values = values.astype(object)
            values[missing_mask(values)] = _NO_LABEL
        variables[allowed] = over_events(values)
        variables[allowed].attrs = attrs
    # Zarr lists variables by the alphabet, so the mark also keeps their order.
    dataset = xr.Dataset(variables, attrs={OWN_MARK: "\n".join(variables)})
    if keeps_missing(batch):
        dataset.attrs["missing"] = "keep"
    return dataset.set_coords("time") if "time" in batch.coords and "time" in dataset else dataset


def _h5netcdf() -> Any:
    require("h5py", "netcdf")
    return require("h5netcdf", "netcdf")


def _append_netcdf(h5netcdf: Any, batches: Iterable[xr.Dataset], file: Any) -> None:
    text = require("h5py", "netcdf").string_dtype()
    with h5netcdf.File(file, "w") as target:
        target.dimensions["event"] = None
        start = 0
        for batch in map(storable, batches):
            end = start + batch.sizes["event"]
            target.resize_dimension("event", end)
            target.attrs.update(batch.attrs)
            for name, variable in batch.variables.items():
                values = variable.values
                if name not in target.variables:
                    kind = text if is_text(values) else values.dtype
                    chunks = (max(min(end, CHUNK), 1),)
                    stored = target.create_variable(name, ("event",), kind, chunks=chunks)
                    stored.attrs.update(variable.attrs)
                    if "time" in batch.coords and name != "time":
                        stored.attrs["coordinates"] = "time"
                target.variables[name][start:end] = values
            start = end


@contextmanager
def _open_netcdf(file: Any) -> Iterator[xr.Dataset]:
    classic = file.read(3) == b"CDF"
    file.seek(0)
    if not classic:
        _h5netcdf()
        # If h5netcdf meets damage here, its half-made file prints a traceback as it is collected.
        with parsing("NetCDF"), require("h5py", "netcdf").File(file, "r") as root:
            root.attrs.get("_nc3_strict")
        file.seek(0)
    options: dict[str, Any] = {} if classic else {"phony_dims": "sort"}
    engine = "scipy" if classic else "h5netcdf"
    with (
        parsing("NetCDF"),
        xr.open_dataset(file, engine=engine, create_default_indexes=False, **options) as dataset,
    ):
        yield dataset


@contextmanager
def _open_store(store: Any) -> Iterator[xr.Dataset]:
    require("zarr", "zarr")
    with parsing("a Zarr store that xarray reads"):
        _refuse_code(store)
        yield xr.open_dataset(
            store, engine="zarr", consolidated=False, create_default_indexes=False
        )


def _refuse_code(store: Any) -> None:
    """Zarr 2 lets an array name pickle as its codec, and unpickling runs code."""
    import zarr

    for name, array in zarr.open_group(store, mode="r", use_consolidated=False).arrays():
        codecs = (*array.filters, *array.compressors, array.serializer)
        if any("pickle" in type(codec).__name__.lower() for codec in codecs):
            raise InputError(f"the array {name!r} is pickled, which is not safe to read")


def _longest_dimension(dataset: xr.Dataset) -> Hashable:
    lengths = {v.dims[0]: v.size for v in dataset.data_vars.values() if v.ndim == 1}
    if not lengths:
        raise InputError(
            f"a trace has variables along one dimension, but this file has {dict(dataset.sizes)}: "
            "select from it with xarray, and pass the result to vcapp.as_trace"
        )
    return max(lengths, key=lengths.__getitem__)


def _table(dataset: xr.Dataset, size: int, rows: slice = _ALL) -> Table:
    along = (_longest_dimension(dataset),)
    others = [name for name, variable in dataset.variables.items() if variable.dims != along]
    notes = tuple(
        f"Left out {name!r}: its only dimension is not {along[0]!r}."
        for name in others
        if name in dataset.data_vars
    )
    dataset = dataset.drop_vars(others).isel({along[0]: rows})
    check_shape(dataset.sizes[along[0]], len(dataset.variables), size)
    order = str(dataset.attrs.get(OWN_MARK, "")).splitlines()
    own = set(order) == set(dataset.variables)
    if own:
        dataset = dataset[[name for name in order if name in dataset.data_vars]]
        dataset = dataset.rename_vars(
            {n: v.attrs.pop(_TRUE_NAME) for n, v in dataset.items() if _TRUE_NAME in v.attrs}
        )
    units = {str(n): v.attrs["units"] for n, v in dataset.variables.items() if "units" in v.attrs}
    table = as_table(dataset.load())
    if own:
        texts = {n: c.mask(c == _NO_LABEL) for n, c in table.columns.items() if c.dtype.kind == "O"}
        table = replace(table, columns={**table.columns, **texts})
    table = replace(table, locate=lambda row: numbered_row((rows.start or 0) + row))
    return replace(table, raw=not own, settled=own, notes=notes, units=units)
