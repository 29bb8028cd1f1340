"""The flows that ``nfdump -o csv`` prints, in the columns of its versions 1.6 and 1.7."""

import re
from dataclasses import replace

from vcapp.io.files.encodings import as_utf8
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import possible_headers
from vcapp.io.formats.requests import name_of
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.trace import Table

_FIRST_NAMES = (["ts", "te", "td"], ["firstseen", "duration", "proto"])
_HEADER = re.compile(rb'^"?(?:ts\W+te\W+td|firstSeen\W+duration)\b.*', re.MULTILINE | re.IGNORECASE)
#: The totals below the flows: a table of their own, or a few sentences.
_SUMMARY = re.compile(
    rb'^"?(?:Summary.*\n"?flows\W+bytes.*\n.*|(?:Summary|Time window:|Total (?:flows|records) '
    rb"processed|Sys: |No match(?:ing|ed) flows).*)",
    re.MULTILINE,
)
_SUMMARY_GOES_ON = re.compile(rb'"?(?:Summary|flows\W+bytes)')


def is_nfdump(head: bytes) -> bool:
    """Whether a header starts as nfdump's does."""
    return any(names[:3] in _FIRST_NAMES for names in possible_headers(head))


def is_in_summary(line: bytes, following: bytes) -> bool:
    """Whether two lines may both belong to the table of totals."""
    return _SUMMARY_GOES_ON.match(line) is not None


def read_nfdump(data: bytes, hints: Hints) -> Table:
    """One event a flow, at its first packet. The output of several runs may be joined."""
    data, notes = as_utf8(data, hints.encoding)
    start = header.end() if (header := _HEADER.search(data)) else 0
    body = _SUMMARY.sub(lambda found: b"\n" * found[0].count(b"\n"), data[start:])
    table = read_delimited(data[:start] + _HEADER.sub(b"", body), replace(hints, encoding=None))
    time = name_of(table, "ts", "firstSeen")
    # td is the time to the last packet already, and tr is when the collector heard of the flow.
    usual = tuple(name for name in table.columns if name.lower() not in ("te", "tr"))
    return replace(table, notes=notes + table.notes, time=time, usual=usual)
