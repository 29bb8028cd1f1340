"""Distributed traces: the JSON of Jaeger's interface, and OpenTelemetry's (OTLP).

A request is a span whose parent is not in the file. The spans below it are the work that it caused.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from vcapp._display.wording import counted
from vcapp.io.files.encodings import head_of
from vcapp.io.files.support import Hints
from vcapp.io.formats.load_tests.documents import (
    as_columns,
    documents,
    is_document,
    objects,
    scalar,
)
from vcapp.io.formats.requests import (
    as_labels,
    by_start,
    instants,
    numbers,
    offering,
    request_columns,
)
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.table import EmptyTrace

_SPANS = re.compile(rb'"spans"\s*:\s*\[')
_OTLP = re.compile(rb'"(?:resource|scope|instrumentation_?[lL]ibrary)(Spans|_spans)"\s*:\s*\[')
#: The attributes that give a column, in the present and the earlier semantic conventions.
_ATTRIBUTES = {
    "status": ("http.response.status_code", "http.status_code"),
    "client": ("client.address", "http.client_ip", "net.sock.peer.addr", "net.peer.ip"),
    "method": ("http.request.method", "http.method"),
    "target": ("url.path", "http.target", "url.full", "http.url", "http.route"),
}
_NAMES = ("trace", "span", "parent", "start", "length", "operation", "service", *_ATTRIBUTES)


def is_spans(head: bytes) -> bool:
    """Whether JSON has the lists of OTLP, or spans with Jaeger's keys."""
    return is_document(head) and bool(
        _OTLP.search(head) or (_SPANS.search(head) and b'"operationName"' in head)
    )


def read_spans(data: bytes, hints: Hints) -> Table:
    """One event a span, at its start, with its ``duration`` in seconds."""
    return by_start(_all_spans(data, hints)[0])


def read_requests(data: bytes, hints: Hints) -> Table:
    """One event a request. A file with a single trace gives its spans instead."""
    table, ids = _all_spans(data, hints)
    known = set(zip(ids["trace"], ids["span"], strict=True))
    pairs = zip(ids["trace"], ids["parent"], strict=True)
    roots = np.flatnonzero([not pair[1] or pair not in known for pair in pairs])
    if len(roots) < 2 or ids["trace"].nunique() == 1:
        note = "The file has a single request, so each of its spans is an event."
    elif len(roots) < len(table):
        note = (
            "Each request is an event. That leaves out "
            f"{counted(len(table) - len(roots), 'span')} below "
            "them, which format='spans' (--format) reads too."
        )
        table = select(table, roots)
    else:
        return by_start(table)
    return by_start(replace(table, notes=(note, *table.notes)))


def _all_spans(data: bytes, hints: Hints) -> tuple[Table, dict[str, pd.Series]]:
    """The table, and the cells that it was made from."""
    found = documents(data, hints, _in_camel_case if b'_spans"' in head_of(data) else None)
    rows = [row for each in found for row in (*_jaeger(each), *_otlp(each))]
    if not rows:
        raise EmptyTrace("the trace is empty: the file has no spans")
    cells = as_columns(rows, _NAMES)
    table = Table(cells, lambda row: f"span {row + 1}", raw=True, time="time")
    columns = {
        "time": instants(replace(table, units={"start": "ns"}), "start"),
        "duration": numbers(table, "length") / 1e9,
        **{n: as_labels(cells[n]) for n in ("operation", "service") if cells[n].notna().any()},
        **({"status": cells["status"]} if cells["status"].notna().any() else {}),
        **request_columns(cells["client"], cells["method"], cells["target"]),
    }
    table = replace(table, columns=columns, kinds={"status": {"kind": "code"}})
    return offering(table, ("duration", "operation", "service")), cells


def _in_camel_case(fields: dict[str, Any]) -> dict[str, Any]:
    """Protobuf's JSON may also keep the names of OTLP's schema, such as ``trace_id``."""
    return {_camel_case(key): value for key, value in fields.items()}


@lru_cache(256)
def _camel_case(key: str) -> str:
    return re.sub(r"_([a-z])", lambda found: found[1].upper(), key)


def _jaeger(document: Any) -> Iterator[tuple[Any, ...]]:
    for trace in objects(document, "data") or objects(document):
        for span in objects(trace, "spans"):
            references = objects(span, "references")
            parent = scalar(references[0], "spanID") if references else scalar(span, "parentSpanID")
            service = scalar(trace, "processes", str(scalar(span, "processID")), "serviceName")
            tags = {scalar(tag, "key"): scalar(tag, "value") for tag in objects(span, "tags")}
            yield (
                *(scalar(span, "traceID"), scalar(span, "spanID"), parent),
                *(_whole(span, "startTime", 1000), _whole(span, "duration", 1000)),
                scalar(span, "operationName"),
                service or scalar(span, "process", "serviceName"),
                *_chosen(tags),
            )


def _otlp(document: Any) -> Iterator[tuple[Any, ...]]:
    """As the Collector writes it, and as Jaeger's newer interface and Tempo wrap it."""
    places = (
        ("resourceSpans",),
        ("result", "resourceSpans"),
        ("trace", "resourceSpans"),
        ("batches",),
    )
    for resource in (found for keys in places for found in objects(document, *keys)):
        service = _attributes(resource.get("resource")).get("service.name")
        scopes = objects(resource, "scopeSpans") or objects(resource, "instrumentationLibrarySpans")
        for span in objects(scopes, "spans"):
            start, end = _whole(span, "startTimeUnixNano"), _whole(span, "endTimeUnixNano")
            yield (
                *(scalar(span, "traceId"), scalar(span, "spanId"), scalar(span, "parentSpanId")),
                *(start, end - start if start and end else None),
                *(scalar(span, "name"), service),
                *_chosen(_attributes(span)),
            )


def _whole(span: dict[str, Any], key: str, factor: int = 1) -> int | None:
    """A count of nanoseconds. OTLP writes it as text."""
    try:
        value = int(scalar(span, key) or span[key]) * factor
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return value if 0 <= value < 2**63 else None


def _attributes(owner: Any) -> dict[Any, Any]:
    return {
        scalar(pair, "key"): scalar(pair, "value", "stringValue")
        or scalar(pair, "value", "intValue")
        for pair in objects(owner, "attributes")
    }


def _chosen(attributes: dict[Any, Any]) -> Iterator[Any]:
    for keys in _ATTRIBUTES.values():
        yield next((attributes[key] for key in keys if attributes.get(key)), None)
