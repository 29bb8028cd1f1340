"""Paths and atomic writes, for every package that reads or writes files."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from vcapp.errors import InputError

#: A file's name, or "-" for the standard stream.
FilePath: TypeAlias = str | os.PathLike[str]


def as_path(path: FilePath) -> Path:
    """The file that a user's ``path`` names. Every reader, writer and check goes through this.

    A leading ``~`` or ``~user/`` is a home folder, but ``~draft.csv`` is a plain name.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    given = Path(path)
    if len(given.parts) > 1 or given.parts == ("~",):
        with suppress(RuntimeError):  # there is no such user
            return given.expanduser()
    return given


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Write beside ``path``, then rename over it."""
    path = as_path(path)
    check_target(path)
    if path.exists() and not path.is_file():  # a pipe or device, which must not be replaced
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = draft_of(target)
    try:
        with draft.open("x+b") as file:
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


def check_target(path: Path, folder: bool = False) -> None:
    """Raise the error that writing a file, or a ``folder``, at ``path`` would raise."""
    parent = path.resolve().parent
    if path.is_dir() and not folder:
        raise IsADirectoryError(errno.EISDIR, "it is a folder: name a file", str(path))
    if not parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", str(path))
    if not os.access(path if path.exists() else parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))


def draft_of(target: Path) -> Path:
    """A hidden, unused name beside ``target``."""
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.part")
