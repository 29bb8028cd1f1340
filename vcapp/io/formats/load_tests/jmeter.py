"""The results of JMeter (a JTL file), as CSV with its header or as XML.

A sample's time is taken for its start, as ``sampleresult.timestamp.start`` has it by default. A
transaction, and a sample with redirects or embedded resources, only add up other samples.
"""

import re
from dataclasses import replace
from xml.parsers import expat

import numpy as np
import pandas as pd

from vcapp._display.wording import counted
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.files.encodings import as_utf8, head_of
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import possible_headers
from vcapp.io.formats.requests import (
    as_labels,
    by_start,
    column,
    each,
    name_of,
    offering,
    request_columns,
)
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.table import EmptyTrace

_XML = re.compile(rb"\s*<.*?(?<=<)testResults[\s>]", re.DOTALL)
_OWN_NAMES = {"responsecode", "threadname", "datatype", "idletime", "allthreads", "grpthreads"}
_SAMPLES = ("httpSample", "sample")
#: From the attributes and elements of XML to the columns of CSV.
_COLUMNS = {
    **{"ts": "timeStamp", "t": "elapsed", "lb": "label", "rc": "responseCode", "s": "success"},
    **{"rm": "responseMessage", "tn": "threadName", "by": "bytes", "sby": "sentBytes"},
    **{"lt": "Latency", "ct": "Connect", "na": "allThreads"},
    **{"method": "method", "java.net.URL": "URL"},
}
_USUAL_IN_XML = ("elapsed", "label", "responseCode", "success", "bytes")
_LABELS = ("label", "responseCode", "responseMessage", "dataType")
_TRANSACTION = "Number of samples in transaction"
_FIRST_PART = re.compile(rb'-0[ "]*(?:[,;|\t]|\s*$)')
#: JMeter copies responses into the file, with control characters that XML forbids.
_FORBIDDEN = re.compile(
    rb"&#x0*(?:1?[\da-f]|d[89a-f][\da-f]{2}|fff[ef]);|&#0*(?:[12]?\d|3[01]);|[\0-\x08\x0b-\x1f]",
    re.IGNORECASE,
)


def is_jmeter(head: bytes) -> bool:
    """Whether text is XML with JMeter's root, or has the header of its CSV."""
    return _is_xml(head) or any(
        {"timestamp", "elapsed"} <= names and names & _OWN_NAMES
        for names in map(set, possible_headers(head))
    )


def _is_xml(head: bytes) -> bool:
    return _XML.match(head, 0, 4096) is not None


def read_jmeter(data: bytes, hints: Hints) -> Table:
    """One event a request. The columns have the names and units of JMeter's CSV."""
    if _is_xml(head_of(data)):
        return by_start(_requests(*_from_xml(data, hints), in_xml=True))
    return by_start(read_rows(data, hints))


def read_rows(data: bytes, hints: Hints) -> Table:
    """The requests in CSV, in the order of their lines."""
    if _is_xml(head_of(data)):
        raise InputError("XML has no rows")
    table = read_delimited(data, hints)
    return _requests(table, _have_parts(table), in_xml=False)


def is_first_part(line: bytes, following: bytes) -> bool:
    """Whether the ``following`` row may be the first part of the sample in ``line``."""
    return _FIRST_PART.search(following) is not None


def _requests(table: Table, sums: np.ndarray, in_xml: bool) -> Table:
    """The samples less transactions, and less the ``sums`` of others."""
    if (time := name_of(table, "timeStamp")) is None:
        raise InputError(
            "the results of JMeter have no timeStamp: save it and the field names, or name "
            "another format with format= (--format)"
        )
    if (messages := column(table, "responseMessage")) is not None:
        sums |= each(messages, lambda text: text.startswith(_TRANSACTION)).eq(True).to_numpy()
    if sums.any() and not sums.all():
        way = "" if in_xml else "; format='csv' (--format) reads every row"
        note = f"Left out {counted(int(sums.sum()), 'sample')} that only add up others{way}."
        table = replace(select(table, np.flatnonzero(~sums)), notes=(*table.notes, note))
    columns = dict(table.columns)
    for name in filter(None, (name_of(table, key) for key in _LABELS)):
        if each(columns[name], str).notna().any():
            columns[name] = as_labels(columns[name])
    urls = column(table, "URL")
    asked = request_columns(
        column(table, "threadName"),
        column(table, "method"),
        None if urls is None else urls.mask(urls.isin(["null"])),
    )
    usual = _USUAL_IN_XML if in_xml else [name for name in columns if name != time]
    return offering(replace(table, columns=asked | columns, time=time), usual)


def _have_parts(table: Table) -> np.ndarray:
    """Which rows are followed by their first part, whose label is theirs and "-0"."""
    sums = np.zeros(len(table), bool)
    if (labels := column(table, "label")) is not None and labels.dtype.kind == "O":
        labels = each(labels, str).fillna("").to_numpy()
        sums[:-1] = labels[:-1] + "-0" == labels[1:]
    return sums


class _Samples:
    """Collects the samples as expat meets them."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartDoctypeDeclHandler = self._refuse
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.cells: list[dict[str, str]] = []
        self.lines: list[int] = []
        self.sums: list[bool] = []
        self._open: list[int] = []
        self._element = ""

    def _refuse(self, *_: object) -> None:
        raise InputError("the XML has a DOCTYPE, which JMeter never writes: remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._element = name
        if name in _SAMPLES:
            if self._open:
                self.sums[self._open[-1]] = True
            self._open.append(len(self.cells))
            self.cells.append({key: attributes[key] for key in attributes.keys() & _COLUMNS})
            self.lines.append(self.parser.CurrentLineNumber)
            self.sums.append(False)

    def _end(self, name: str) -> None:
        self._element = ""
        if name in _SAMPLES:
            self._open.pop()

    def _text(self, text: str) -> None:
        if self._open and self._element in _COLUMNS:
            cells = self.cells[self._open[-1]]
            cells[self._element] = cells.get(self._element, "") + text


def _from_xml(data: bytes, hints: Hints) -> tuple[Table, np.ndarray]:
    """All samples, and which of them hold others. No entity is expanded, and nothing fetched."""
    data, notes = as_utf8(data, hints.encoding)
    samples, whole = _Samples(), False
    try:
        samples.parser.Parse(_FORBIDDEN.sub(b" ", data.lstrip()), False)
        whole = True
        samples.parser.Parse(b"", True)
    except expat.ExpatError as error:
        if not whole:
            raise InputError(f"the XML is damaged ({error}): correct it") from None
        notes += (
            "The XML has no end, as when a test is stopped, so the samples that it has were read.",
        )
        warn(notes[-1], TraceWarning)
    if not samples.cells:
        raise EmptyTrace
    frame, lines = pd.DataFrame(samples.cells, dtype=object), samples.lines
    columns = {name: frame[key] for key, name in _COLUMNS.items() if key in frame}
    if "ts" in frame and frame["ts"].str.fullmatch(r"[0-9]{1,18}").eq(True).all():
        columns["timeStamp"] = frame["ts"].astype("int64")
    table = Table(columns, lambda row: f"line {lines[row]}", raw=True, notes=notes)
    return replace(table, units={"timeStamp": "ms"}), np.array(samples.sums)
