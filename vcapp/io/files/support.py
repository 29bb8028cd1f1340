"""What the readers share: their options, optional libraries, and those libraries' errors."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from vcapp._checks import one_of
from vcapp.errors import InputError

#: The key in a file's metadata which says that vcapp wrote it, so that its columns are variables.
OWN_MARK = "vcapp_trace"
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file. The content decides whatever is None."""

    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of(self.decimal, "decimal", (".", ","))
        if self.delimiter is not None:
            mark = DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if not (isinstance(mark, str) and len(mark) == 1 and mark.isascii()) or mark in '"\r\n':
                raise InputError(
                    f"delimiter must be one character, 'tab' or 'space', not {self.delimiter!r}"
                )
            object.__setattr__(self, "delimiter", mark)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)  # refuses those that are not for text
            except (LookupError, TypeError):
                raise InputError(
                    f"there is no encoding {self.encoding!r}: use a name such as 'cp1251'"
                ) from None


def require(module: str, extra: str) -> Any:
    """A library that comes with one of vcapp's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this format needs the {extra!r} extra ({error}): pip install 'vcapp[{extra}]'"
        ) from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Blame the file for whatever a library raises on it: few of them say what that may be."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"the file is truncated, damaged or not {kind} ({str(error)[:200]}): copy it again, "
            "or name its format with format= (--format)"
        ) from None
