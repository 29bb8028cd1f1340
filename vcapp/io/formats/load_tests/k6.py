"""The results of k6, from ``--out csv`` or ``--out json``: one row for each point of a metric.

k6 writes the points of a request together when it ends, and stamps them with that time. The request
began ``http_req_blocked`` and ``http_req_duration`` earlier.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from vcapp.errors import InputError
from vcapp.io.files.encodings import head_of
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import bare, possible_headers
from vcapp.io.formats.requests import (
    by_start,
    column,
    each,
    instants,
    numbers,
    offering,
    request_columns,
    starts,
)
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.io.formats.tables.json_lines import is_json, read_json
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.selection import listed

_CSV_NAMES = ("metric_name", "timestamp", "metric_value")
_JSON_NAMES = ("metric", "data.time", "data.value")
_JSON_KEYS = tuple(
    map(re.compile, (rb'"type"\s*:\s*"(Point|Metric)"', rb'"metric"\s*:', rb'"data"\s*:\s*\{'))
)
#: The metrics whose points are the events, by preference, and those that add up to their durations.
_EVENTS = {
    "http_reqs": ("http_req_blocked", "http_req_duration"),
    "http_req_duration": ("http_req_blocked", "http_req_duration"),
    "grpc_req_duration": ("grpc_req_duration",),
    "browser_http_req_duration": ("browser_http_req_duration",),
    "iteration_duration": ("iteration_duration",),
}
_WAY_OUT = "record them with `k6 run --out json=FILE`"
_COUNTERS = ("http_reqs", "iterations")
_TAGS = ("status", "name", "scenario", "group", "proto", "error_code")
_SUMMARY = re.compile(rb'"root_group"\s*:\s*\{')
_USER = re.compile(r"(?:^|&)vu=([^&]*)")


def is_k6(head: bytes) -> bool:
    """Whether text has the keys of k6's JSON, or its CSV's header above some of its metrics."""
    if _is_summary(head):
        return True
    if b"metric" not in head[:4096].lower():
        return False
    if is_json(head):
        return all(key.search(head, 0, 4096) for key in _JSON_KEYS)
    own = any(name.encode() in head for name in (*_EVENTS, "vus_max"))
    return own and any({*map(bare, _CSV_NAMES)} <= {*names} for names in possible_headers(head))


def _is_summary(head: bytes) -> bool:
    return b'"root_group"' in head and _SUMMARY.search(head) is not None and is_json(head)


def read_k6(data: bytes, hints: Hints) -> Table:
    """One event a request, at its start. Each metric that every request has is a variable."""
    points = _points(data, hints)
    codes, metrics = pd.factorize(points.columns["metric"])
    rows = {str(name): np.flatnonzero(codes == code) for code, name in enumerate(metrics[:1000])}
    anchor = next((name for name in _EVENTS if name in rows), None)
    if anchor is None:
        raise InputError(
            f"the results of k6 have no request or iteration, only the metrics {listed(rows)}: "
            "read each point as an event with format='csv' or format='jsonl' (--format)"
        )
    values = numbers(points, "value").to_numpy(float, na_value=np.nan)
    ends = instants(points, "time")
    ticks = pd.Index(ends).asi8
    variables, others = {}, []
    for name in (name for name in rows if name not in _COUNTERS):
        own = _own_points(rows[anchor], rows[name], ticks, name.startswith(anchor[:8]))
        if own is None:
            others.append(name)
        else:
            variables[name] = pd.Series(np.where(own < 0, np.nan, values[own]))
    events = select(points, rows[anchor])
    time, note = _starts(ends.iloc[rows[anchor]].reset_index(drop=True), variables, anchor)
    notes = [*points.notes, note]
    if others:
        notes.append(
            f"Left out the metrics that do not have one value for each event: {listed(others)}."
        )
    tags = {name: cells for name in _TAGS if _is_filled(cells := column(events, name))}
    asked = request_columns(_user(events), column(events, "method"), column(events, "url", "name"))
    table = Table(
        {**variables, **tags, **asked, "time": time},
        events.locate,
        raw=True,
        notes=tuple(notes),
        time="time",
        kinds={"status": {"kind": "code"}},
    )
    return by_start(offering(table, (*variables, "status")))


def _points(data: bytes, hints: Hints) -> Table:
    """The columns ``metric``, ``time`` and ``value``, and the tags under their bare names."""
    if _is_summary(head := head_of(data)):
        raise InputError(f"the file is the summary of a k6 test, which has no requests: {_WAY_OUT}")
    in_json = is_json(head)
    table = read_json(data, hints) if in_json else read_delimited(data, hints)
    needed = _JSON_NAMES if in_json else _CSV_NAMES
    if absent := [name for name in needed if column(table, name) is None]:
        raise InputError(
            f"the results of k6 have no {absent[0]!r}: {_WAY_OUT}, or name another format with "
            "format= (--format)"
        )
    own = dict(zip(needed, ("metric", "time", "value"), strict=True))
    columns = {name.rpartition(".")[2]: cells for name, cells in table.columns.items()}
    columns |= {new: column(table, old) for old, new in own.items()}
    table = replace(table, columns=columns, spelling=None)
    if in_json:  # the other lines declare a metric
        timed = columns["time"].notna().to_numpy()
        return select(table, np.flatnonzero(timed))
    return table


def _own_points(
    events: np.ndarray, points: np.ndarray, ticks: np.ndarray, of_request: bool
) -> np.ndarray | None:
    """For each event its point's row, or -1. None if the metric is not measured once an event."""
    if of_request and len(points) == len(events) and (ticks[points] == ticks[events]).all():
        return points
    owners = np.searchsorted(events, points, "right") - 1
    owners, points = owners[owners >= 0], points[owners >= 0]
    enough = len(events) / 2 if of_request else max(len(events) - 1, 1)  # the file may be cut
    if len(owners) < enough or (np.diff(owners) == 0).any():
        return None
    own = np.full(len(events), -1)
    own[owners] = points
    return own


def _starts(ends: pd.Series, metrics: dict[str, pd.Series], anchor: str) -> tuple[pd.Series, str]:
    """The events' times, and a note on them."""
    start = f"Each point of {anchor!r} is an event"
    parts = [name for name in _EVENTS[anchor] if name in metrics]
    if not parts:
        return ends, f"{start}, at its end: the file has no duration to subtract."
    taken = sum(metrics[name].fillna(0) for name in parts) / 1000
    return starts(ends, taken), f"{start}, at its start. Durations are in milliseconds."


def _is_filled(cells: pd.Series | None) -> bool:
    return cells is not None and bool(each(cells, str).notna().any())


def _user(events: Table) -> pd.Series | None:
    """The virtual user, which k6 writes only if ``vu`` is among its ``systemTags``."""
    if _is_filled(cells := column(events, "vu")):
        return cells
    for name in ("metadata", "extra_tags"):
        if (cells := column(events, name)) is not None:
            users = each(cells, lambda text: found[1] if (found := _USER.search(text)) else None)
            if users.notna().any():
                return users
    return None
