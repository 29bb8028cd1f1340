"""Text with one record a line: a look at its first lines, and the lines that fit a pattern."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from vcapp._display.wording import counted
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.files.encodings import as_utf8
from vcapp.io.files.limits import check_lines
from vcapp.trace.parsing.table import EmptyTrace

#: What Docker Compose, kubectl and a container runtime put before a line.
CONTAINER_PREFIX = re.compile(
    r"(?:[\w.-]+ +\| +|\[pod/\S+\] )?(?:\d{4}-\d\d-\d\dT\S+ (?:std(?:out|err) [FP] |(?<=\d{9}Z )))?"
)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_DOCKER_RECORD = '{"log":'
_SEPARATOR = re.compile(r"[,;|\t]")
_PUNCTUATION = re.compile(r"[\W_]+")
_HEADER_LINES, _HEADER_BYTES = 12, 1 << 12


def first_lines(head: bytes, count: int) -> list[str]:
    """Up to ``count`` lines that hold text, to tell a format by. Comments are left out."""
    lines = (line.decode(errors="ignore") for line in head.split(b"\n", 2 * count + 8)[:-1])
    found = [text for line in lines if (text := _unwrapped(line)) and text[0] != "#"]
    return found[:count] or [_unwrapped(head.decode(errors="ignore").partition("\n")[0])]


def bare(name: str) -> str:
    """A column's name in lower case, with no spaces or punctuation."""
    return _PUNCTUATION.sub("", name).lower()


def possible_headers(head: bytes) -> Iterator[list[str]]:
    """The cells, as `bare` names, of each first line that could be the header of a table."""
    for line in head[:_HEADER_BYTES].decode(errors="ignore").split("\n")[:_HEADER_LINES]:
        if line[:1].isdigit() and not re.search("[a-z]{3}", line):
            return
        cells = _SEPARATOR.split(line) if _SEPARATOR.search(line) else line.split()
        if cells := [name for cell in cells if (name := bare(cell))]:
            yield cells


@dataclass(frozen=True)
class Lines:
    """The lines of a file, of which some are records."""

    #: Without padding, colours and the JSON in which Docker stores a line.
    texts: list[str]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: bytes, encoding: str | None) -> "Lines":
        """The lines in a file's content."""
        data, notes = as_utf8(data, encoding)
        check_lines(data)
        plain = b"\x1b" not in data and _DOCKER_RECORD.encode() not in data
        texts = data.decode().replace("\u00a0", " ").split("\n")
        return cls(list(map(str.strip if plain else _unwrapped, texts)), notes)

    def records(self, parse: Callable[[str], Sequence[Any] | None], what: str) -> "Records":
        """The lines for which ``parse`` gives cells. ``what`` names such a line for the user."""
        rows, places, others = [], [], []
        for number, text in enumerate(self.texts, 1):
            if not text:
                continue
            if (cells := parse(text)) is None:
                others.append(number)
            else:
                rows.append(cells)
                places.append(number)
        if not rows and not others:
            raise EmptyTrace
        if not rows:
            raise InputError(
                f"no line is a {what} (line {others[0]} is {self.quote(others[0])}): name another "
                "format with format= (--format), or describe a line with pattern= (--pattern)"
            )
        return Records(self, rows, places, others, what)

    def quote(self, number: int) -> str:
        """The start of a line, for a message."""
        return repr(self.texts[number - 1][:60])


@dataclass(frozen=True)
class Records:
    """The cells of the lines that are records."""

    lines: Lines
    rows: list[Sequence[Any]]
    #: The numbers of those lines, and of the others that hold text.
    places: list[int]
    others: list[int]
    what: str

    def columns(self, names: Sequence[str]) -> dict[str, pd.Series]:
        """The cells by column."""
        cells = zip(names, zip(*self.rows, strict=True), strict=True)
        return {name: pd.Series(values, dtype=object) for name, values in cells}

    def locator(self) -> Callable[[int], str]:
        """From a row to its line."""
        places = self.places
        return lambda row: f"line {places[row]}"

    def strays(self, expected: Callable[[str], Any]) -> list[int]:
        """The other lines that are not ``expected``, less comments and a title."""
        texts = ((n, self.lines.texts[n - 1]) for n in self.others if n > self.places[0])
        return [n for n, text in texts if text[0] != "#" and not expected(text)]

    def notes(self, strays: Sequence[int] = ()) -> tuple[str, ...]:
        """Which lines were skipped. ``strays`` may be damaged records, and give a warning."""
        if not (skipped := strays or self.others):
            return self.lines.notes
        note = (
            f"Skipped {counted(len(skipped), 'line')} with no {self.what} "
            f"(first: line {skipped[0]}, {self.lines.quote(skipped[0])})."
        )
        if strays:
            note += " To read another format, describe a line with pattern= (--pattern)."
            warn(note, TraceWarning)
        return (*self.lines.notes, note)


def groups_of(find: Callable[[str], re.Match[str] | None]) -> Callable[[str], Sequence[Any] | None]:
    """The ``parse`` of `Lines.records` for a pattern's ``match`` or ``search``."""
    return lambda text: found.groups() if (found := find(text)) else None


def _unwrapped(line: str) -> str:
    if line.startswith(_DOCKER_RECORD):
        with suppress(ValueError, RecursionError):
            line = str(json.loads(line)["log"]).encode(errors="replace").decode()
    return (_COLOUR.sub("", line) if "\x1b" in line else line).strip()
