"""The table of trace formats, and the choice among them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import xarray as xr

from vcapp._checks import one_of
from vcapp.errors import InputError
from vcapp.io.delimited import read_delimited, write_delimited
from vcapp.io.streams import FilePath, content_suffix
from vcapp.trace import Table

Reader = Callable[[bytes, str | None], Table]
Writer = Callable[[Iterable[xr.Dataset], BinaryIO], None]


@dataclass(frozen=True)
class Format:
    """A kind of trace file."""

    suffixes: tuple[str, ...]
    #: From the unpacked content, and the decimal mark if the user gave one, to its columns.
    read: Reader
    #: From consecutive parts of a trace to a file, in constant memory.
    write: Writer


FORMATS = {
    "csv": Format(
        (".csv", ".txt", ".dat", ""), read_delimited, partial(write_delimited, delimiter=",")
    ),
    "tsv": Format((".tsv", ".tab"), read_delimited, partial(write_delimited, delimiter="\t")),
}


def reader_for(path: FilePath) -> Reader:
    """The reader that a file's suffix names. Text goes by any suffix."""
    return (_by_suffix(path) or FORMATS["csv"]).read


def writer_for(path: FilePath, format: str | None = None) -> Writer:
    """The writer of the named ``format``, or else the one that the file's suffix names."""
    found = _by_suffix(path) if format is None else FORMATS[one_of(format, "format", FORMATS)]
    if found is None:
        raise InputError(
            f"{path}: no trace format has the suffix {content_suffix(path)!r}: use another, "
            f"or name one of {', '.join(FORMATS)} with format= (--format)"
        )
    return found.write


def _by_suffix(path: FilePath) -> Format | None:
    suffix = content_suffix(path)
    return next((each for each in FORMATS.values() if suffix in each.suffixes), None)
