"""HAProxy's ``option httplog`` and ``option tcplog``, under any header of syslog or a container.

The date in brackets is the start of the request or connection. The timers are in milliseconds, and
-1 stands for a phase that was never reached. ``option logasap`` puts a + before incomplete counts.
"""

import re

import pandas as pd

from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import Lines, first_lines, groups_of
from vcapp.io.formats.requests import by_start, method_and_target, offering, request_columns
from vcapp.trace import Table

_DATE = r"\[(\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d(?:\.\d{1,6})?)\]"
_TIMER = r"(-?\d{1,12})"
_LINE = re.compile(
    rf"(?<!\S)(\S+):\d+ {_DATE} (\S+) ([^\s/]+)/(\S+) "
    rf"(?:{_TIMER}/{_TIMER}/{_TIMER}/{_TIMER}/\+?{_TIMER} (-?\d{{1,3}})"
    rf"|{_TIMER}/{_TIMER}/\+?{_TIMER}) \+?(\d{{1,18}}) (?:\S+ \S+ )?([-\w]{{2,4}}) \d+/"
    r'(?:[^"{]*(?:\{[^}]*\} )*"([^"]*))?'
)
_CELLS = (
    *("client", "time", "frontend", "backend", "server"),
    *("request_time", "queue_time", "connect_time", "response_time", "duration", "status"),
    *("tcp_queue_time", "tcp_connect_time", "tcp_duration", "bytes", "termination", "request"),
)
_TIMERS = ("duration", "request_time", "queue_time", "connect_time", "response_time")
#: A line with this that is no request may be damaged, or in a custom format. Other lines are
#: HAProxy's messages, such as "client [date] frontend/1: SSL handshake failure".
_LIKE_REQUEST = re.compile(
    rf"{_DATE} \S+ \S+/|:\d+ \[\d\d/\w{{3}}/\d{{4}}:[^\]]{{8,24}}\](?! \S+: )"
)


def is_haproxy(head: bytes) -> bool:
    """Whether requests are a good part of the first lines, less HAProxy's own messages."""
    if b"] " not in head:
        return False
    lines = first_lines(head, 1000)
    found = sum(_LINE.search(line) is not None for line in lines)
    return found > 0 and 4 * max(found, sum("haproxy" in line for line in lines)) > len(lines)


def read_haproxy(data: bytes, hints: Hints) -> Table:
    """The requests, with their timers in seconds. A TCP connection among them has the status 0."""
    records = Lines.of(data, hints.encoding).records(groups_of(_LINE.search), "request")
    cells = records.columns(_CELLS)
    dates = pd.to_datetime(cells["time"], format="%d/%b/%Y:%H:%M:%S.%f", errors="coerce")
    columns = {"time": cells["time"] if dates.hasnans else dates}
    for name in _TIMERS:
        timer = (
            cells[name].astype(float).fillna(cells.get(f"tcp_{name}", cells[name]).astype(float))
        )
        if timer.notna().any():
            columns[name] = timer.mask(timer < 0) / 1000
    method = target = None
    if cells["status"].notna().any():
        columns["status"] = cells["status"].astype(float).fillna(0).astype("int64")
        method, target = method_and_target(cells["request"])
    columns["bytes"] = cells["bytes"].astype("int64")
    columns |= request_columns(cells["client"], method, target)
    columns |= {name: cells[name] for name in ("frontend", "backend", "server", "termination")}
    notes = records.notes(records.strays(lambda line: not _LIKE_REQUEST.search(line)))
    table = Table(
        columns,
        records.locator(),
        raw=True,
        notes=notes,
        time="time",
        kinds={"status": {"kind": "code"}},
    )
    return by_start(offering(table, ("duration", "status", "bytes")))
