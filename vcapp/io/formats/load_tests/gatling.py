"""Gatling's ``simulation.log`` as text, which its versions 2.0 to 3.11 write.

A request's line ends with its group, name, start and end in milliseconds, OK or KO, and a message.
Until version 3.3 its user comes before those, and until 2.1 it has two more times between them.
"""

import re

from vcapp.errors import InputError
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import Lines, first_lines, groups_of
from vcapp.io.formats.requests import as_labels, by_start, offering, request_columns
from vcapp.trace import Table

_FIELD = r"[^\t]*"
_REQUEST = re.compile(
    rf"(?:{_FIELD}\t({_FIELD})\t)?REQUEST\t(?:{_FIELD}\t)??(?:({_FIELD})\t)??({_FIELD})\t({_FIELD})"
    r"\t(\d{13})(?:\t\d{13}\t\d{13})?\t(\d{13})\t(OK|KO)\b"
)
_RECORD = re.compile(rf"(?:{_FIELD}\t{_FIELD}\t)?(RUN|USER|REQUEST)\t.*(?<=\t)\d{{13}}\b")
#: The record of a run, which starts with its version's length and its version.
_BINARY = re.compile(rb"\0\0\0\0[\x05-\x20]\d\.\d")


def is_gatling(head: bytes) -> bool:
    """Whether most first lines are the records of runs, users and requests."""
    if _BINARY.match(head):
        return True
    if b"REQUEST\t" not in head and b"USER\t" not in head:
        return False
    lines = first_lines(head, 100)
    kinds = [found[1] for found in map(_RECORD.match, lines) if found]
    return 2 * len(kinds) > len(lines) and ("RUN" in kinds or any(map(_REQUEST.match, lines)))


def read_gatling(data: bytes, hints: Hints) -> Table:
    """One event a request, at its start, with its ``duration`` in seconds."""
    if _BINARY.match(data):
        raise InputError(
            "the file is the binary log of a recent Gatling, whose format is not public: "
            "export its requests as CSV, or read the server's log"
        )
    records = Lines.of(data, hints.encoding).records(groups_of(_REQUEST.match), "request")
    cells = records.columns(("early_user", "user", "group", "name", "start", "end", "status"))
    start, end = cells["start"].astype("int64"), cells["end"].astype("int64")
    user = cells["user"].where(cells["user"].notna(), cells["early_user"])
    columns = {
        "time": start,
        "duration": (end - start) / 1000,
        "name": as_labels(cells["name"]),
        "status": cells["status"],
        "group": as_labels(cells["group"]),
        **request_columns(user, None, None),
    }
    strays = records.strays(lambda line: "REQUEST\t" not in line)
    notes = records.notes(strays) if strays else records.lines.notes
    table = Table(
        columns, records.locator(), raw=True, notes=notes, time="time", units={"time": "ms"}
    )
    return by_start(offering(table, ("duration", "name", "status")))
