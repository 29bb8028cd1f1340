"""The output of ``ping`` on Linux, BSD, macOS and Windows, with or without a time on each line.

One probe is one event, answered or not. The sequence numbers show which were lost; on Windows,
which prints none, a line does.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from vcapp._display.wording import counted
from vcapp.errors import InputError
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import Lines, Records, first_lines
from vcapp.io.formats.requests import instants
from vcapp.trace import Table

_ROUND_TRIP = re.compile(r"[^\W\d] ?([=<]) ?(\d{1,9}(?:[.,]\d+)?) ?(?:ms|мс)\b")
_REPLY = re.compile(r"(?i)\b(?:ttl|hlim)=\d|(?:bytes|reply) from ")
_SEQUENCE = re.compile(r"(?:seq|icmp_req)[= ](\d{1,9})\b")
_NO_REPLY = re.compile(
    r"(?i)timed out|timeout|no answer yet|unreachable|general failure|transmit failed|exceeded"
    r"|zeitüberschreitung|délai d.attente|tiempo de espera|esgotado o tempo|请求超时|превышен"
)
_NEW_RUN = re.compile(r"\bPING6?[ (]")
_SENT = re.compile(r"(\d{1,9}) packets transmitted")
_STAMP = re.compile(
    r"\[?(\d{10}(?:\.\d+)?(?!\d)|(?:\w{3} \w{3} +\d\d? |[\d/.-]{8,10}[ T])?"
    r"\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?(?:(?: [A-Z]{3,4})? \d{4}\b)?)"
)
_WRAP = 1 << 16
_MOST_PROBES = 10**7


def is_ping(head: bytes) -> bool:
    """Whether most first lines are replies or losses, or some are, under ping's own first line."""
    if b"=" not in head and b"<" not in head:
        return False
    lines = first_lines(head, 100)
    replies = sum(_round_trip(line) is not None for line in lines)
    if not replies:
        return False
    losses = sum(_NO_REPLY.search(line) is not None for line in lines)
    titled = any("ping" in line.lower() for line in lines[:3])
    return (10 if titled else 2) * (replies + losses) > len(lines)


def read_ping(data: bytes, hints: Hints) -> Table:
    """``rtt`` in seconds, which a lost probe lacks, and on request ``lost``, 0 or 1."""
    lines = Lines.of(data, hints.encoding)
    records = lines.records(_cells, "reply of ping")
    rows = _probes(records)
    answered = rows >= 0
    cells = records.columns(("stamp", "rtt", "sequence", "mark"))
    rtt = np.where(answered, cells["rtt"].to_numpy(float)[rows], np.nan)
    columns = {"rtt": pd.Series(rtt), "lost": pd.Series(~answered)}
    places = np.array(records.places)[np.maximum.accumulate(np.maximum(rows, 0))]
    if not answered.any():
        raise InputError("no probe was answered, so there is no round-trip time")
    note = (
        f"'rtt' is the round-trip time in seconds. Of {counted(len(rows), 'probe')}, "
        f"{np.count_nonzero(~answered):,} had no reply; columns='lost' (--columns) says which."
    )
    table = Table(
        columns,
        lambda row: f"{'' if answered[row] else 'after '}line {places[row]}",
        raw=True,
        notes=(*lines.notes, note),
        usual=("rtt",),
    )
    stamps = cells["stamp"].iloc[rows[answered]].reset_index(drop=True)
    if len(stamps) < 3 or stamps.hasnans:
        return table
    seen = instants(Table({"time": stamps}, lambda row: f"line {places[answered][row]}"), "time")
    return replace(table, columns={"time": _sent(seen, rtt, answered), **columns})


def _round_trip(line: str) -> float | None:
    """In seconds. Windows writes "<1ms", and counts it as 0."""
    if not (_REPLY.search(line) and (found := _ROUND_TRIP.search(line))):
        return None
    return 0.0 if found[1] == "<" else float(found[2].replace(",", ".") + "e-3")


def _cells(line: str) -> tuple[str | None, float, int | None, str] | None:
    """A line's time, round trip and sequence number, and what it marks."""
    rtt, number = _round_trip(line), _SEQUENCE.search(line)
    if rtt is not None or _NO_REPLY.search(line):
        stamp = _STAMP.match(line)
        mark = "loss" if rtt is None else "reply"
        return stamp and stamp[1], np.nan if rtt is None else rtt, number and int(number[1]), mark
    if sent := _SENT.search(line):
        return None, np.nan, int(sent[1]), "end"
    return (None, np.nan, None, "start") if _NEW_RUN.search(line) else None


def _probes(records: Records) -> np.ndarray:
    """For each probe in the order of sending, the row of its first reply, or -1."""
    probes: list[int] = []
    run = 0  # where the present run of ping begins
    origin: int | None = None  # where its number 0 is, or would be
    whole = False  # whether its first line is there
    for row, (_, _, number, mark) in enumerate(records.rows):
        if mark in ("start", "end"):
            if mark == "end" and whole:  # the last probe may have been under way
                probes += [-1] * min(run + number - 1 - len(probes), _MOST_PROBES)
            run, origin, whole = len(probes), None, mark == "start"
        elif number is None:
            probes.append(row if mark == "reply" else -1)
        else:
            if origin is None:
                origin = run - (min(number, 1) if whole else number)
            if origin + number < len(probes) - _WRAP // 2:
                origin += _WRAP
            place = origin + number
            if place < run or (place == run < len(probes) - 1 and probes[place] >= 0):
                run = place = len(probes)  # ping was started again
                origin = run - number
            probes += [-1] * min(place + 1 - len(probes), _MOST_PROBES + 1)
            if mark == "reply" and place < len(probes) and probes[place] < 0:
                probes[place] = row
        if len(probes) > _MOST_PROBES:
            raise InputError(
                f"line {records.places[row]} raises the number of probes above the limit of "
                f"{_MOST_PROBES:,}: correct its number, or split the file"
            )
    return np.array(probes, dtype=np.int64)


def _sent(seen: pd.Series, rtt: np.ndarray, answered: np.ndarray) -> pd.Series:
    """When the probes left: in even steps, unless the times of the replies show pauses."""
    numbers = np.flatnonzero(answered)
    seconds = (seen - seen[0]).dt.total_seconds().to_numpy()
    coarse = not (seconds % 1).any()
    seconds = seconds if coarse else seconds - rtt[answered]
    step = (seconds[-1] - seconds[0]) / (numbers[-1] - numbers[0])
    jitter = np.abs(np.diff(seconds) - step * np.diff(numbers)).max()
    every = np.arange(len(answered))
    if step >= 1e-6 and jitter <= step + coarse * (1 + np.nanmax(rtt)):
        offsets = round(seconds[0] * 1e6) + (every - numbers[0]) * round(step * 1e6)
    else:
        known = np.interp(every, numbers, seconds)
        offsets = np.rint(1e6 * (known + step * (every - np.clip(every, *numbers[[0, -1]]))))
    return seen[0] + pd.Series(offsets.astype(np.int64).view("m8[us]"))
