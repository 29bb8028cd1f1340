"""A web server's access log in the Common or the Combined Log Format, as Apache and nginx write."""

import re

import numpy as np
import pandas as pd

from vcapp.io.files.encodings import as_utf8
from vcapp.io.files.limits import check_lines
from vcapp.io.files.support import Hints
from vcapp.trace import Table
from vcapp.trace.parsing.table import EmptyTrace, Line, LineError

_REQUEST = re.compile(
    r"(?P<client>\S+) [^\[]*\[(?P<time>\d\d/\w{3}/\d{4}:[^\]]{8,30})\] "
    r'"(?P<request>.*?)" (?P<status>\d{3}) (?P<bytes>\d{1,18}|-)(?: |$)'
)
_METHOD = re.compile(r"([A-Z]{3,16}) (\S*)")
_NUMBER = re.compile(r"\d+(\.\d+)?")
_USUAL = ("method", "status", "bytes")


def is_access_log(head: bytes) -> bool:
    """Whether one of the first two lines is a request: the first may have been cut."""
    lines = [line for line in head.decode(errors="ignore").split("\n") if line]
    return any(_REQUEST.match(line) for line in lines[:2])


def read_access_log(data: bytes, hints: Hints) -> Table:
    """The requests. A size of "-" is 0, and a number that ends every line is ``last_field``."""
    data, notes = as_utf8(data, hints.encoding)
    check_lines(data)
    rows, places = [], []
    for number, line in enumerate(data.decode().split("\n"), 1):
        if not (line := line.strip()):
            continue
        if not (found := _REQUEST.match(line)):
            raise LineError(number, "is no request of an access log: correct or remove it")
        client, time, request, status, size = found.groups()
        method, path = asked.groups() if (asked := _METHOD.match(request)) else ("other", "-")
        last = line[found.end() :].rpartition(" ")[2]
        rows.append((time, client, method, path, status, size.replace("-", "0"), last))
        places.append(number)
    if not rows:
        raise EmptyTrace
    names = ("time", "client", "method", "path", "status", "bytes", "last_field")
    cells = dict(zip(names, np.array(rows, dtype=object).T, strict=True))
    if not all(map(_NUMBER.fullmatch, cells["last_field"])):
        del cells["last_field"]
    return Table(
        {name: pd.Series(values, dtype=object) for name, values in cells.items()},
        lambda row: Line(places[row]),
        raw=True,
        notes=notes,
        time="time",
        usual=(*_USUAL, "last_field") if "last_field" in cells else _USUAL,
    )
