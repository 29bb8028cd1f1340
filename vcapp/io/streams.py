"""Bytes in and out: files, standard streams, compression, and writes that are all or nothing."""

import bz2
import errno
import gzip
import io
import lzma
import os
import secrets
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias

from vcapp.errors import InputError

#: A file's name, or "-" for the standard stream.
FilePath: TypeAlias = str | os.PathLike[str]


class Compression(NamedTuple):
    """A way to pack a file. ``open`` wraps a binary file, given the mode "rb" or "wb"."""

    name: str
    suffix: str
    magic: bytes
    open: Callable[[Any, Any], Any]


def _gzip(file: BinaryIO, mode: str) -> gzip.GzipFile:
    # With no name and no date in the header, equal content gives equal files.
    return gzip.GzipFile("", mode, compresslevel=3, fileobj=file, mtime=0)


COMPRESSIONS = (
    Compression("gzip", ".gz", b"\x1f\x8b", _gzip),
    Compression("bzip2", ".bz2", b"BZh", bz2.BZ2File),
    Compression("xz", ".xz", b"\xfd7zXZ\x00", lzma.LZMAFile),
)


def content_suffix(path: FilePath) -> str:
    """The suffix that names the content, in lower case: ".csv" for "a.CSV.gz"."""
    name = _as_path(path)
    return (Path(name.stem) if _compression_of(name) else name).suffix.lower()


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if its first bytes show that it is compressed."""
    data = sys.stdin.buffer.read() if path == "-" else _as_path(path).read_bytes()
    for compression in COMPRESSIONS:
        if data.startswith(compression.magic):
            try:
                with compression.open(io.BytesIO(data), "rb") as file:
                    return bytes(file.read())
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"the {compression.name} data is truncated or damaged ({error}): "
                    "copy the file again"
                ) from None
    return data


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
    compression = _compression_of(target)
    with _replacing(target) as file:
        if compression is None:
            yield file
        else:
            with compression.open(file, "wb") as packed:
                yield packed


def check_writable(path: FilePath) -> None:
    """Raise now the error that a write to ``path`` would raise after long work."""
    if path == "-":
        return
    target = _as_path(path)
    folder = target.resolve().parent
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder: name a file", str(path))
    if not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", str(path))
    if not os.access(target if target.exists() else folder, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside ``path``, then rename over it."""
    check_writable(path)
    if path.exists() and not path.is_file():  # a pipe or device, which must not be replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def _as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    return Path(path).expanduser() if str(path).startswith("~/") else Path(path)


def _compression_of(path: Path) -> Compression | None:
    return next((each for each in COMPRESSIONS if each.suffix == path.suffix.lower()), None)
