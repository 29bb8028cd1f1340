"""A compressed file that is too large for memory, unpacked once into a temporary copy.

A compressed stream can be read only from its start, but a trace in chunks is read several times,
and in any order. The copy gives that in time that is linear in the file. It is in Dask's
``temporary-directory`` if that is set, and is deleted with the last trace that uses it.
"""

import errno
import os
import tempfile
import weakref
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from vcapp._progress import progress
from vcapp._scheduling import client
from vcapp.errors import InputError
from vcapp.io.files.compression import unpacked_blocks
from vcapp.io.files.streams import content_suffix

#: The first bytes of the content that are looked at. bzip2 reads 900 kB of it at a time.
_SAMPLE = 1 << 22
_WAY_OUT = "Dask's temporary-directory (the variable DASK_TEMPORARY_DIRECTORY)"


def head_and_size(path: Path) -> tuple[bytes, int]:
    """The first bytes of a file's content, and an estimate of its size when it is unpacked."""
    size = path.stat().st_size
    with path.open("rb") as file, closing(unpacked_blocks(file, size, _SAMPLE)) as blocks:
        head = next(blocks, b"")
        return head, len(head) if len(head) < _SAMPLE else size * len(head) // file.tell()


def workers_see_copies() -> bool:
    """Whether the workers are on this machine, or the user has named a folder for the copies."""
    if _folder() or not (cluster := client()):
        return True
    hosts = (urlsplit(address) for address in cluster.nthreads())
    return all(h.scheme == "inproc" or h.hostname in ("127.0.0.1", "::1") for h in hosts)


class UnpackedCopy:
    """The content of a compressed file at ``path``. Only the original object deletes it."""

    def __init__(self, packed: Path) -> None:
        self._name = packed.name
        handle, name = tempfile.mkstemp(content_suffix(packed), "vcapp-", _folder())
        self.path = Path(name).absolute()
        delete = weakref.finalize(self, _delete, self.path, os.getpid())
        size, done = packed.stat().st_size, 0
        try:
            with (
                os.fdopen(handle, "wb") as copy,
                packed.open("rb") as file,
                progress(size, "unpacking", "bytes") as bar,
            ):
                for block in unpacked_blocks(file, size):
                    copy.write(block)
                    bar.update(file.tell() - done)
                    done = file.tell()
        except BaseException as error:
            delete()
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(
                    f"there is no room in {self.path.parent} to unpack the file: set {_WAY_OUT} "
                    "to a folder with more room"
                ) from None
            raise

    def __deepcopy__(self, _: Any) -> "UnpackedCopy":
        return self

    def check(self) -> None:
        """Raise an error if this process does not see the copy."""
        if not self.path.is_file():
            raise InputError(
                f"the unpacked copy of {self._name} is not at {self.path}: open the file again, "
                f"and on a cluster set {_WAY_OUT} to a folder that all workers share"
            )


def _folder() -> str | None:
    import dask

    folder = dask.config.get("temporary-directory", None)
    if folder:
        Path(folder).mkdir(parents=True, exist_ok=True)
    return folder and str(folder)


def _delete(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child, which ends sooner
        path.unlink(missing_ok=True)
