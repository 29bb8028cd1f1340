"""Compressed files. Reading goes by their first bytes, and writing by the suffix."""

import bz2
import errno
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import Any, BinaryIO, NamedTuple

from vcapp.errors import InputError
from vcapp.io.files.limits import check_growth

_STEP = 1 << 22
_MOST_LAYERS, _MAGIC_BYTES = 3, 8
#: Members that mark a zip file as a format of its own: a workbook, or a Zarr store.
WORKBOOK_MEMBERS = frozenset(["xl/workbook.xml", "xl/workbook.bin", "content.xml"])
ZARR_MEMBERS = frozenset(["zarr.json", ".zgroup", ".zarray"])
_OWN_MEMBERS = WORKBOOK_MEMBERS | ZARR_MEMBERS
# zipfile reports a password with RuntimeError, and an unknown method with a subclass of it.
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Compression(NamedTuple):
    """A way to pack a file. Both functions wrap a binary file in a context manager."""

    name: str
    suffixes: tuple[str, ...]
    magic: tuple[bytes, ...]
    reader: Callable[[Any], Any]
    #: Also takes the name of the content.
    writer: Callable[[Any, str], Any]


def _gzip_writer(file: BinaryIO, _: str) -> gzip.GzipFile:
    # With no name and no date in the header, equal content gives equal files.
    return gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0)


def _xz_writer(file: BinaryIO, _: str) -> lzma.LZMAFile:
    return lzma.LZMAFile(file, "wb")


def _zstd_reader(file: BinaryIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


def _zstd_writer(file: BinaryIO, _: str) -> Any:
    import pyarrow as pa

    return pa.CompressedOutputStream(Borrowed(file), "zstd")


def _zip_reader(file: BinaryIO) -> Any:
    archive = zipfile.ZipFile(file)
    names = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not PurePath(member.filename).name.startswith(".")
    ]
    if len(names) > 1:
        names = [n for n in names if not PurePath(n).name.lower().startswith(("readme", "licen"))]
    if len(names) != 1:
        shown = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
        raise InputError(
            f"the zip archive must hold one trace, but has {len(names)} files ({shown}): unpack it"
        )
    return archive.open(names[0])


@contextmanager
def _zip_writer(file: BinaryIO, name: str) -> Iterator[Any]:
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    with zipfile.ZipFile(file, "w") as archive, archive.open(member, "w", force_zip64=True) as part:
        yield part


COMPRESSIONS = (
    Compression("gzip", (".gz",), (b"\x1f\x8b",), gzip.open, _gzip_writer),
    Compression(
        "bzip2",
        (".bz2",),
        tuple(b"BZh%d" % level for level in range(1, 10)),
        bz2.BZ2File,
        lambda file, _: bz2.BZ2File(file, "wb"),
    ),
    Compression("xz", (".xz",), (b"\xfd7zXZ\x00",), lzma.LZMAFile, _xz_writer),
    Compression("zstd", (".zst", ".zstd"), (b"(\xb5/\xfd", b"P*M\x18"), _zstd_reader, _zstd_writer),
    Compression("zip", (".zip",), (b"PK\x03\x04",), _zip_reader, _zip_writer),
)


class Borrowed(io.RawIOBase):
    """A file to write to, for a library that would close it or ask a pipe for its position."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._file.write(data)
        self._position += len(data)
        return len(data)

    def tell(self) -> int:
        return self._position


def compression_of(path: PurePath) -> Compression | None:
    """The compression that a file's suffix names."""
    return next((each for each in COMPRESSIONS if path.suffix.lower() in each.suffixes), None)


def is_packed(head: bytes) -> bool:
    """Whether a file's first bytes are those of a compressed file or a zip archive."""
    return any(head.startswith(each.magic) for each in COMPRESSIONS)


def zip_members(data: bytes) -> set[str]:
    """The names in a zip archive; none if ``data`` is not one."""
    if not data.startswith(b"PK\x03\x04"):
        return set()
    with _reporting_damage("zip"):
        return set(zipfile.ZipFile(io.BytesIO(data)).namelist())


def unpack(data: bytes) -> bytes:
    """The content under any layers of compression."""
    if not is_packed(data):
        return data
    content = io.BytesIO()
    for block in unpacked_blocks(io.BytesIO(data), len(data)):
        content.write(block)
        check_growth(content.tell(), len(data))
    return content.getvalue()


def unpacked_blocks(source: BinaryIO, size: int, step: int = _STEP) -> Generator[bytes, None, None]:
    """The content under any layers of compression of a file of ``size`` bytes, block by block."""
    with ExitStack() as layers:
        file: Any = source
        name = ""
        for depth in range(_MOST_LAYERS + 1):
            with _reporting_damage(name, size):
                block = file.read(_MAGIC_BYTES)
                compression = next((c for c in COMPRESSIONS if block.startswith(c.magic)), None)
                if compression is None or depth == _MOST_LAYERS:
                    break
                if compression.name != "zip":
                    file = _Resumed(block, file)
                elif depth:  # an archive's directory is at its end
                    file = _rest(block, file, size)
            with _reporting_damage(name := compression.name, size):
                if name == "zip" and {*zipfile.ZipFile(file).namelist()} & _OWN_MEMBERS:
                    file.seek(len(block))
                    break
                file = layers.enter_context(compression.reader(file))
        with _reporting_damage(name, size):
            block, total = block + file.read(step - len(block)), 0
        while block:
            # Against the bytes used so far, so that the refusal comes early.
            check_growth(total := total + len(block), min(size, source.tell()), streamed=True)
            yield block
            with _reporting_damage(name, size):
                block = file.read(step)


def _rest(first: bytes, file: Any, packed: int) -> io.BytesIO:
    content = io.BytesIO()
    content.write(first)
    while block := file.read(_STEP):
        content.write(block)
        check_growth(content.tell(), packed)
    return content


class _Resumed(io.RawIOBase):
    """A stream whose first bytes have been read already. Closing it leaves the stream open."""

    def __init__(self, first: bytes, rest: Any) -> None:
        self._first, self._rest = io.BytesIO(first), rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        first = self._first.read(size)
        return first if len(first) == size else first + self._rest.read(size - len(first))


@contextmanager
def _reporting_damage(name: str, size: int | None = None) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
            raise  # the disk's fault, and not the file's
        place = "" if size is None else f" before offset {size:,}"
        raise InputError(
            f"the {name} data is truncated or damaged{place} ({error}): copy the file again"
        ) from None
