"""The I/O log that ``fio --read_iolog`` replays: version 3, with a time for each request."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from vcapp.errors import InputError
from vcapp.io.formats.fixed_fields import Choices, Field, Rows, Schema
from vcapp.io.formats.lines import bare
from vcapp.io.formats.tables.printing import write_lines
from vcapp.trace import is_text

#: A relative name, so that a log overwrites no device unless ``--replay_redirect`` names one.
_FILE = "fio.data"
_WRITE = Field(
    "write", "iswrite op operation opcode rw rwbs type iotype action kind", False, most=1
)
#: How traces spell the direction. blktrace adds flags to R and W.
_READS, _WRITES = r"read|get|r[samf]*", r"write|put|f?w[samf]*"


class _IologSchema(Schema):
    """Its field ``write`` may also be a variable with labels such as "Read" and "W"."""

    def rows(self, batches: Iterable[xr.Dataset], choices: Choices) -> Iterator[Rows]:
        return super().rows((_numbered(batch, choices) for batch in batches), choices)


IOLOG = _IologSchema(
    "fio's iolog",
    (
        Field("length", "size bytes len iosize blocksize requestsize nbytes"),
        Field("offset", "byteoffset position pos address", required=False, most=2**62),
        _WRITE,
    ),
    10**6,
    "microsecond",
)


def write_iolog(batches: Iterable[Rows], file: BinaryIO) -> None:
    """With no ``write`` all requests read, and with no ``offset`` each follows the one before."""
    # fio does not wait after a line whose time is 0.
    file.write(f"fio version 3 iolog\n0 {_FILE} add\n1 {_FILE} open\n".encode())
    last, end = 1, 0
    for rows in batches:
        times, lengths = np.maximum(rows["time"], 1), rows["length"]
        if not lengths.all():
            raise InputError(
                "fio's iolog takes lengths from 1 byte, but a request has 0: drop such requests, "
                "or choose another variable with fields= (--field length=...)"
            )
        ends = end + np.cumsum(lengths)
        actions = np.where(rows.get("write", np.zeros(len(times))), " write ", " read ")
        offsets = rows.get("offset", ends - lengths)
        write_lines(file, times, f" {_FILE}", actions, offsets, " ", lengths)
        last, end = int(times[-1]), int(ends[-1])
    file.write(f"{last} {_FILE} close\n".encode())


def _numbered(batch: xr.Dataset, choices: Choices) -> xr.Dataset:
    """The batch with 0 and 1 for the labels of the variable that gives the direction."""
    usual = {bare(str(name)): name for name in batch.data_vars}
    found = (usual[alias] for alias in ("write", *_WRITE.aliases.split()) if alias in usual)
    name = choices.get("write", next(found, None))
    if name not in batch.data_vars or not is_text(batch[name]):
        return batch
    codes, labels = pd.factorize(batch[name].values, use_na_sentinel=False)
    texts = pd.Series([str(label).lower() for label in labels])
    writes = texts.str.fullmatch(_WRITES).to_numpy(bool)
    if not (known := writes | texts.str.fullmatch(_READS).to_numpy(bool)).all():
        raise InputError(
            f"fio's iolog has reads and writes, but {name!r} has the label "
            f"{labels[known.argmin()]!r}: call each 'read' or 'write', or give another variable, 0 "
            "or 1 with fields= (--field write=...)"
        )
    return batch.assign({name: ("event", writes[codes].astype(np.int64))})
