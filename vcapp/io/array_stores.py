"""NetCDF and Zarr, through xarray. Both are written a batch at a time along ``event``."""

import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from vcapp.errors import InputError
from vcapp.io.arrow import stored_columns
from vcapp.io.limits import check_growth, check_shape
from vcapp.io.support import OWN_MARK, Hints, parsing, require
from vcapp.trace import Table, is_text
from vcapp.trace.dataset import over_events
from vcapp.trace.table import as_table, numbered_row

_CHUNK = 1 << 18
#: The attribute with a variable's name, where the format cannot take that as it is.
_TRUE_NAME = "vcapp_name"


def read_netcdf(data: bytes, _: Hints) -> Table:
    """The variables along a file's longest dimension. NetCDF 3 needs no extra."""
    classic = data.startswith(b"CDF")
    if not classic:
        _h5netcdf()
    options: dict[str, Any] = {} if classic else {"phony_dims": "sort"}
    with (
        parsing("NetCDF"),
        xr.open_dataset(
            io.BytesIO(data),
            engine="scipy" if classic else "h5netcdf",
            create_default_indexes=False,
            **options,
        ) as dataset,
    ):
        return _table(dataset, len(data))


def read_zarr(folder: Path) -> Table:
    """The variables along a store's longest dimension."""
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    return _read_store(folder, size)


def read_zipped_zarr(data: bytes, _: Hints) -> Table:
    """The same, of a store in a zip archive."""
    require("zarr", "zarr")
    from zarr.core.buffer.cpu import Buffer
    from zarr.storage import MemoryStore

    with parsing("Zarr"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_growth(sum(member.file_size for member in archive.infolist()), len(data))
        members: Any = {name: Buffer.from_bytes(archive.read(name)) for name in archive.namelist()}
    return _read_store(MemoryStore(members), len(data))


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
    for number, batch in enumerate(map(storable, batches)):
        chunks = {name: {"chunks": (_CHUNK,)} for name in batch.variables}
        options: dict[str, Any] = {"append_dim": "event"} if number else {"encoding": chunks}
        batch.to_zarr(folder, mode="a" if number else "w", zarr_format=2, **options)


def storable(batch: xr.Dataset) -> xr.Dataset:
    """A trace under names that both formats allow, marked as vcapp's own."""
    variables: dict[str, xr.Variable] = {}
    columns = stored_columns(batch)
    for name, values in columns.items():
        allowed = re.sub(r"[/\\\x00-\x1f]|^\W", "_", name)
        while allowed in variables or (allowed != name and allowed in columns):
            allowed += "_"
        variables[allowed] = over_events(values.astype(object) if is_text(values) else values)
        variables[allowed].attrs = {} if allowed == name else {_TRUE_NAME: name}
    # Zarr lists variables by the alphabet, so the mark also keeps their order.
    dataset = xr.Dataset(variables, attrs={OWN_MARK: "\n".join(variables)})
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
                values = values.astype(str).astype(object) if values.dtype.kind in "mM" else values
                if name not in target.variables:
                    kind = text if is_text(values) else values.dtype
                    chunks = (max(min(end, _CHUNK), 1),)
                    stored = target.create_variable(name, ("event",), kind, chunks=chunks)
                    stored.attrs.update(variable.attrs)
                    if "time" in batch.coords and name != "time":
                        stored.attrs["coordinates"] = "time"
                target.variables[name][start:end] = values
            start = end


def _read_store(store: Any, size: int) -> Table:
    require("zarr", "zarr")
    with parsing("a Zarr store that xarray reads"):
        _refuse_code(store)
        dataset = xr.open_dataset(
            store, engine="zarr", consolidated=False, create_default_indexes=False
        )
        return _table(dataset, size)


def _refuse_code(store: Any) -> None:
    """Zarr 2 lets an array name pickle as its codec, and unpickling runs code."""
    import zarr

    for name, array in zarr.open_group(store, mode="r", use_consolidated=False).arrays():
        codecs = (*array.filters, *array.compressors, array.serializer)
        if any("pickle" in type(codec).__name__.lower() for codec in codecs):
            raise InputError(f"the array {name!r} is pickled, which is not safe to read")


def _table(dataset: xr.Dataset, size: int) -> Table:
    lengths = {v.dims[0]: v.size for v in dataset.data_vars.values() if v.ndim == 1}
    if not lengths:
        raise InputError(
            f"a trace has variables along one dimension, but this file has {dict(dataset.sizes)}: "
            "select from it with xarray, and pass the result to vcapp.as_trace"
        )
    along = (max(lengths, key=lengths.__getitem__),)
    others = [name for name, variable in dataset.variables.items() if variable.dims != along]
    notes = tuple(
        f"Left out {name!r}: it is not along {along[0]!r} alone."
        for name in others
        if name in dataset.data_vars
    )
    dataset = dataset.drop_vars(others)
    check_shape(lengths[along[0]], len(dataset.variables), size)
    order = str(dataset.attrs.get(OWN_MARK, "")).splitlines()
    own = set(order) == set(dataset.variables)
    if own:
        dataset = dataset[[name for name in order if name in dataset.data_vars]]
        dataset = dataset.rename_vars(
            {n: v.attrs[_TRUE_NAME] for n, v in dataset.items() if _TRUE_NAME in v.attrs}
        )
    units = {str(n): v.attrs["units"] for n, v in dataset.variables.items() if "units" in v.attrs}
    table = as_table(dataset.load())
    return replace(table, locate=numbered_row, raw=not own, settled=own, notes=notes, units=units)
