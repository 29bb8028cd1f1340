"""Syslog: the lines of RFC 3164 and RFC 5424, and the files of rsyslog and ``journalctl``."""

import re

import pandas as pd

from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import CONTAINER_PREFIX, Lines, first_lines
from vcapp.io.formats.requests import each, offering
from vcapp.trace import Table

_LINE = re.compile(
    r"(?:<(?P<priority>\d{1,3})>(?P<version>1 )?)?"
    r"(?P<time>[A-Z][a-z]{2} +\d\d? (?:\d{4} )?\d\d:\d\d:\d\d(?:\.\d+)?"
    r"|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)?) +(?P<host>\S+)(?: +|$)"
    r"(?(version)(?P<app>\S+) \S+ \S+ ?"
    r"|(?:(?P<program>[^\s:\[][^:\[]{0,47})(?P<pid>\[\d+\])?(?: \([^)]*\))?:(?: |$))?)"
)
#: A line that starts so and is no message may be a damaged one. Others go on with a message.
_LIKE_MESSAGE = re.compile(r"<\d+>|[A-Z][a-z]{2} +\d\d? \d|\d{4}-\d\d-\d\dT")
_SEVERITIES = ("emerg", "alert", "crit", "err", "warning", "notice", "info", "debug")
#: Programs whose messages are nearly all requests.
_SERVERS = re.compile(r"haproxy|hapee|nginx|httpd|apache|varnishncsa|squid", re.IGNORECASE)
_NUMBER = re.compile(r"(?<!\S)-?[\d.]+(?!\S)")


def is_syslog(head: bytes) -> bool:
    """Whether most first lines have a time, a host and a program, and are no table's rows."""
    if b": " not in head and b">1 " not in head:
        return False
    lines = first_lines(head, 50)
    found = [line for line in map(_match, lines) if line and (line["program"] or line["app"])]
    if any(line["pid"] or line["priority"] for line in found):
        return 4 * len(found) > len(lines)  # a message may run over many lines
    if 2 * len(found) <= len(lines):
        return False
    even = len({len(line.string.split()) for line in found}) == 1
    return not (even and all(_NUMBER.search(line.string, line.end("host")) for line in found))


def read_syslog(data: bytes, hints: Hints) -> Table:
    """One event a message, with its ``program``, its ``length`` in bytes, and more."""
    records = Lines.of(data, hints.encoding).records(_cells, "message")
    columns = records.columns(("time", "host", "program", "severity", "length", "message"))
    columns["length"] = columns["length"].astype("int64")
    columns["severity"] = each(columns["severity"], lambda code: _SEVERITIES[int(code) % 8])
    if pd.isna(columns["severity"]).all():
        del columns["severity"]
    notes = records.notes(records.strays(lambda line: not _LIKE_MESSAGE.match(line)))
    doubts = _unread_requests(columns["program"])
    table = Table(columns, records.locator(), raw=True, notes=notes, doubts=doubts, time="time")
    return offering(table, ("host", "program", "severity", "length"))


def _unread_requests(programs: pd.Series) -> tuple[str, ...]:
    """A doubt if most messages are a server's, which then logs in a format of the user's own."""
    counts = programs.value_counts()
    counts = counts[[_SERVERS.match(name) is not None for name in counts.index]]
    if 2 * counts.sum() <= len(programs):
        return ()
    return (
        f"Most lines are from {counts.index[0]!r}, but not in a standard format for requests, so "
        "each was read as a syslog message, at the time when it was logged: to read the fields of "
        "a custom format, describe a line with pattern= (--pattern).",
    )


def _match(line: str) -> re.Match[str] | None:
    return _LINE.match(CONTAINER_PREFIX.sub("", line, count=1)) or _LINE.match(line)


def _cells(line: str) -> tuple[object, ...] | None:
    if not (found := _match(line)):
        return None
    message, program = found.string[found.end() :], found["program"] or found["app"] or "-"
    return found["time"], found["host"], program, found["priority"], len(message.encode()), message
