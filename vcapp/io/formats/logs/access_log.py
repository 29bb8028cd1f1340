"""A web server's access log in the Common or the Combined Log Format, as Apache and nginx write.

Apache stamps a line with the request's start, and nginx with its end. Only nginx logs a duration as
seconds with three decimals, so where every line has one, it is subtracted.
"""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from vcapp.errors import InputError
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import CONTAINER_PREFIX, Lines, Records, first_lines, groups_of
from vcapp.io.formats.requests import each, instants, method_and_target, request_columns, starts
from vcapp.trace import Table

_REQUEST = re.compile(
    r"(?>(\S.*? (?=\[\d\d/)|\S.*? - \S+ )\[((?:\d\d/\w{3}/\d{4}[: ]|\d{4}-\d\d-\d\dT)[^\]]{8,30})\]"
    r' +(?:[^\s"]+ )?")'
    r'(.*?)" +(\d{3}) (\d{1,18}|-)(?: (.*)|$)'
)
#: What a server and its container's start-up script write to the same stream.
_MESSAGE = re.compile(
    r"\d{4}/\d\d/\d\d [\d:]{8} \[\w+\]|\[\w{3} \w{3} [ \d]\d [\d:.]+ \d{4}\]"
    r"|\.sh: |AH\d{5}: |\b[IWE]\d{4} [\d:.]{15} "
)
_ADDRESS = re.compile(r"\d+(\.\d+){3}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*")
_HOST_AND_PORT = re.compile(r"[^:]+:\d+")
_NUMBER = re.compile(r"\d+(\.\d+)?")
_SECONDS = r"(\d{1,6}\.\d{3})"
_NAMED_TIME = re.compile(rf'(?<!\w)(?:rt|request_time|reqtime)[=:] ?"?{_SECONDS}(?![\d.])')
#: The first such field, which is bare or in quotes. ``$upstream_response_time`` comes later.
_BARE_TIME = re.compile(rf'(?:"[^"]*" +|[^\s"]+ +)*?"?{_SECONDS}"?(?: (?!ms\b)|$)')
_MSEC = re.compile(r'(?<![^\s="])(\d{10}\.\d{3})(?![^\s"])')
_USUAL = ("method", "status", "bytes")
#: The share of the lines that may be damaged. With more, the log is of another form.
_MOST_STRAYS = 0.01


def is_access_log(head: bytes) -> bool:
    """Whether one of the first two lines is a request, or a good part of the later ones."""
    if b"] " not in head:
        return False
    found = [bool(_REQUEST.match(line)) for line in first_lines(head, 300) if not _is_message(line)]
    return any(found[:2]) or 4 * sum(found) > len(found)


def read_access_log(data: bytes, hints: Hints) -> Table:
    """The requests. A size of "-" is 0, and a number that ends every line is ``last_field``."""
    records = Lines.of(data, hints.encoding).records(groups_of(_REQUEST.match), "request")
    cells = records.columns(("front", "time", "request", "status", "bytes", "tail"))
    columns = {
        "time": cells["time"],
        **request_columns(each(cells["front"], _client), *method_and_target(cells["request"])),
        "status": cells["status"],
        "bytes": cells["bytes"].mask(cells["bytes"] == "-", "0"),
    }
    if (host := each(cells["front"], _virtual_host)).notna().all():
        columns["host"] = host
    usual: tuple[str, ...] = _USUAL
    tails = [tail or "" for tail in cells["tail"]]
    if all(_NUMBER.fullmatch(tail.rpartition(" ")[2]) for tail in tails):
        columns["last_field"] = pd.Series([tail.rpartition(" ")[2] for tail in tails], dtype=object)
        usual += ("last_field",)
    notes = records.notes(_strays(records))
    table = Table(columns, records.locator(), raw=True, notes=notes, time="time", usual=usual)
    return _from_starts(table, tails)


def _is_message(line: str) -> bool:
    return _MESSAGE.search(line, 0, 200) is not None


def _strays(records: Records) -> list[int]:
    """The lines that may be damaged requests. A few are skipped, and so is a cut last line."""
    strays = records.strays(_is_message)
    texts = records.lines.texts
    fronts = (row[0] for row in records.rows[:10])
    if all(len(front.split()) > 4 or _without_prefix(front) != front for front in fronts):
        return strays  # a stream that other programs write to as well
    inner = [number for number in strays if number < records.places[-1]]
    if len(inner) > _MOST_STRAYS * len(texts):
        raise InputError(
            f"line {inner[0]} is not a request of an access log: correct or remove it, or describe "
            "the lines to read with pattern= (--pattern)"
        )
    return strays


def _without_prefix(front: str) -> str:
    return CONTAINER_PREFIX.sub("", front, count=1)


def _client(front: str) -> str:
    """The client among the words before the time, which end with its identity and its user."""
    words = _without_prefix(front).split() or ["-"]
    if len(words) <= 3 or _ADDRESS.fullmatch(words[0].rstrip(",")):
        return words[0]
    later = _ADDRESS.fullmatch(words[-3]) or words[-4].endswith(":") or _virtual_host(front)
    return words[-3 if later else 0]


def _virtual_host(front: str) -> str | None:
    """Apache's ``vhost_combined`` has ``host:port`` before the client."""
    words = front.split()
    return words[-4] if len(words) > 3 and _HOST_AND_PORT.fullmatch(words[-4]) else None


def _in_every(tails: list[str], find: Callable[[str], re.Match[str] | None]) -> pd.Series | None:
    cells = []
    for tail in tails:
        if not (found := find(tail)):
            return None
        cells.append(found[1])
    return pd.Series(cells, dtype=object)


def _from_starts(table: Table, tails: list[str]) -> Table:
    """The table with nginx's ``$request_time`` taken off its times, or off the finer ``$msec``."""
    taken = _in_every(tails, _NAMED_TIME.search)
    if taken is None and (taken := _in_every(tails, _BARE_TIME.match)) is None:
        return table
    if not re.search(r"(Z|[-+]\d\d:?\d\d)$", table.columns["time"][0]):  # nginx has a zone
        return replace(table, columns={**table.columns, "request_time": taken})
    ends, usual = instants(table, "time"), table.usual
    if (msec := _in_every(tails, _MSEC.search)) is not None:
        finer = instants(Table({"end": msec}, table.locate), "end")
        if (finer - ends).abs().max() <= pd.Timedelta(seconds=1):
            ends = finer
            if msec.equals(table.columns.get("last_field")):
                usual = _USUAL
    note = (
        "nginx logs a request when it ends, so the request time (such as "
        f"{taken[0]} s) was subtracted, to the precision of the log's clock."
    )
    columns = {**table.columns, "time": starts(ends, taken.astype(float)), "request_time": taken}
    return replace(table, columns=columns, usual=usual, notes=(*table.notes, note))
