"""Bytes in and out: files, standard streams, compression, and writes that are all or nothing."""

import errno
import io
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, cast

from vcapp._display.wording import printable
from vcapp._files import FilePath, as_path, check_target, draft_of, replacing
from vcapp.errors import InputError
from vcapp.io.files.compression import ZARR_MEMBERS, compression_of, unpack

_PART = re.compile(r"part-\d+\.parquet")


class FileBytes:
    """The bytes of a file, which are read only as they are sliced. Threads may share it."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        with self._path.open("rb") as file:
            file.seek(start)
            data = file.read(max(stop - start, 0))
        if len(data) < stop - start:
            raise InputError(
                f"{self._path.name} has changed, and is shorter than it was: open it again"
            )
        return data


#: What a reader slices, whether or not it is in memory.
Content: TypeAlias = bytes | FileBytes


def content_suffix(path: FilePath) -> str:
    """The suffix that names the content, in lower case: ".csv" for "a.CSV.gz"."""
    name = as_path(path)
    return (Path(name.stem) if compression_of(name) else name).suffix.lower()


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if its first bytes show that it is compressed."""
    return unpack(sys.stdin.buffer.read() if path == "-" else as_path(path).read_bytes())


def folder_size(folder: Path) -> int:
    """The bytes in all files below a folder."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def can_be_folder(path: FilePath) -> bool:
    """Whether ``path`` names no stream, device or compressed file."""
    target = as_path(path)
    special = target.exists() and not (target.is_file() or target.is_dir())
    return not (path == "-" or special or compression_of(target))


def zarr_store(path: FilePath) -> Path | None:
    """The folder at ``path``, if it is a Zarr store."""
    folder = as_path(path)
    marked = folder.is_dir() and any((folder / name).is_file() for name in ZARR_MEMBERS)
    return folder if marked else None


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None


class _Terminal(io.RawIOBase):
    """Standard output where it is a terminal, which must not obey what names and labels hold."""

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        sys.stdout.buffer.write(printable(bytes(data).decode(errors="replace")).encode())
        return len(data)

    def flush(self) -> None:
        sys.stdout.buffer.flush()


@contextmanager
def open_output(path: FilePath) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all, compressed if its suffix says so."""
    if path == "-":
        yield cast(BinaryIO, _Terminal()) if sys.stdout.isatty() else sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = as_path(path)
    compression = compression_of(target)
    with replacing(target) as file:
        if compression is None:
            yield file
        else:
            with compression.writer(file, target.stem) as packed:
                yield packed


@contextmanager
def open_output_folder(path: FilePath, parts: bool = False) -> Iterator[Path]:
    """A folder for a Zarr store or for Parquet ``parts``, which appears whole or not at all.

    A store replaces only a store. Parts replace only a file, or a folder of nothing but parts.
    """
    if path == "-" or compression_of(as_path(path)):
        raise InputError(f"a Zarr store is a folder, so it cannot be written to {str(path)!r}")
    check_writable(path, folder=True, parts=parts)
    target = as_path(path).resolve()
    draft, old = draft_of(target), draft_of(target)
    try:
        yield draft
        if target.exists():
            target.rename(old)
        draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        if old.is_file():
            old.unlink()
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def check_writable(path: FilePath, folder: bool = False, parts: bool = False) -> None:
    """Raise now the error that writing a file, or a ``folder``, would raise after long work."""
    if path == "-":
        return
    target = as_path(path)
    taken = folder and target.exists() and (target.is_file() or any(target.iterdir()))
    if parts:
        if target.is_dir() and not all(_PART.fullmatch(file.name) for file in target.iterdir()):
            raise FileExistsError(errno.EEXIST, "it is a folder with other files", str(path))
    elif taken and not zarr_store(path):
        raise FileExistsError(errno.EEXIST, "it exists, and is not a Zarr store", str(path))
    check_target(target, folder)
