"""An HTTP Archive (HAR), as browsers and proxies export it."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from vcapp.io.files.support import Hints
from vcapp.io.formats.load_tests.documents import (
    as_columns,
    documents,
    is_document,
    objects,
    scalar,
)
from vcapp.io.formats.requests import by_start, instants, numbers, offering, request_columns
from vcapp.trace import Table
from vcapp.trace.parsing.table import EmptyTrace

_LOG = re.compile(rb'"log"\s*:\s*\{')
_INSIDE = re.compile(rb'"(entries|pages)"\s*:\s*\[')
_NAMES = ("time", "duration", "status", "bytes", "method", "url", "type", "page")


def is_har(head: bytes) -> bool:
    """Whether JSON has a ``log`` with entries or pages."""
    return is_document(head) and bool(_LOG.search(head, 0, 4096) and _INSIDE.search(head))


def read_har(data: bytes, hints: Hints) -> Table:
    """One event a request, at its start, with its ``duration`` in seconds."""
    logs = enumerate(documents(data, hints), 1)
    entries = [(n, entry) for n, log in logs for entry in objects(log, "log", "entries")]
    if not entries:
        raise EmptyTrace("the trace is empty: the archive has no entries")
    cells = as_columns((_cells(entry) for _, entry in entries), _NAMES)
    table = Table(cells, lambda row: f"entry {row + 1}", raw=True, time="time")
    taken = numbers(table, "duration")
    client = pd.Series([f"browser {n}" for n, _ in entries], dtype=object)
    columns = {
        "time": instants(table, "time"),
        "duration": taken.mask(taken < 0) / 1000,
        **{name: cells[name] for name in ("status", "bytes", "type", "page")},
        **request_columns(client, cells["method"], cells["url"]),
    }
    table = replace(
        table,
        columns={name: values for name, values in columns.items() if values.notna().any()},
        kinds={"status": {"kind": "code"}},
    )
    return by_start(offering(table, ("duration", "status", "bytes")))


def _cells(entry: dict[str, Any]) -> tuple[Any, ...]:
    response = entry.get("response")
    # A size is -1 where it is not known, as Chrome's bodySize is under HTTP/2.
    places = ("bodySize",), ("_transferSize",), ("content", "size")
    sizes = (scalar(response, *keys) for keys in places)
    kind = scalar(response, "content", "mimeType")
    return (
        scalar(entry, "startedDateTime"),
        scalar(entry, "time"),
        scalar(response, "status") or 0,
        next((size for size in sizes if size is not None and not str(size).startswith("-")), 0),
        scalar(entry, "request", "method"),
        scalar(entry, "request", "url"),
        str(kind).partition(";")[0] if kind else None,
        scalar(entry, "pageref"),
    )
