"""Bytes in and out: files, standard streams, compression, and writes that are all or nothing."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from vcapp._atomic import check_target, draft_of, replacing
from vcapp.errors import InputError
from vcapp.io.packing import ZARR_MEMBERS, compression_of, unpack

#: A file's name, or "-" for the standard stream.
FilePath: TypeAlias = str | os.PathLike[str]


def content_suffix(path: FilePath) -> str:
    """The suffix that names the content, in lower case: ".csv" for "a.CSV.gz"."""
    name = _as_path(path)
    return (Path(name.stem) if compression_of(name) else name).suffix.lower()


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if its first bytes show that it is compressed."""
    return unpack(sys.stdin.buffer.read() if path == "-" else _as_path(path).read_bytes())


def zarr_store(path: FilePath) -> Path | None:
    """The folder at ``path``, if it is a Zarr store."""
    folder = _as_path(path)
    marked = folder.is_dir() and any((folder / name).is_file() for name in ZARR_MEMBERS)
    return folder if marked else None


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None


@contextmanager
def open_output(path: FilePath) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all, compressed if its suffix says so."""
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = _as_path(path)
    compression = compression_of(target)
    with replacing(target) as file:
        if compression is None:
            yield file
        else:
            with compression.writer(file, target.stem) as packed:
                yield packed


@contextmanager
def open_output_folder(path: FilePath) -> Iterator[Path]:
    """A folder for a Zarr store, which appears whole or not at all. It replaces only a store."""
    if path == "-" or compression_of(_as_path(path)):
        raise InputError(f"a Zarr store is a folder, so it cannot be written to {str(path)!r}")
    check_writable(path, folder=True)
    target = _as_path(path).resolve()
    draft, old = draft_of(target), draft_of(target)
    try:
        yield draft
        if target.exists():
            target.rename(old)
        draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def check_writable(path: FilePath, folder: bool = False) -> None:
    """Raise now the error that writing a file, or a ``folder``, would raise after long work."""
    if path == "-":
        return
    target = _as_path(path)
    taken = folder and target.exists() and (target.is_file() or any(target.iterdir()))
    if taken and not zarr_store(path):
        raise FileExistsError(errno.EEXIST, "it exists, and is no Zarr store", str(path))
    check_target(target, folder)


def _as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    return Path(path).expanduser() if str(path).startswith("~/") else Path(path)
