"""The trace file of ns-3's ``UdpTraceClient``."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from vcapp._warnings import warn
from vcapp.errors import InputError, ReplayWarning
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Rows, Schema
from vcapp.io.formats.packets.pcap import PACKET_LENGTH
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.io.formats.tables.printing import write_lines
from vcapp.trace import Table

NS3 = Schema("ns-3's trace file", (PACKET_LENGTH,), 1000, "millisecond", latest=2**32 - 1)

_DEFAULT_PACKET, _LARGEST_PACKET = 1024, 65_507
_NS3_LINE = re.compile(rb"\s*\d+[ \t]+[IPB][ \t]+\d+[ \t]+\d+\s*")


def write_ns3(batches: Iterable[Rows], file: BinaryIO) -> None:
    """Lines for ``UdpTraceClient``: index, frame type, milliseconds, bytes. It sends P on time."""
    count = largest = 0
    for rows in batches:
        index = count + 1 + np.arange(len(rows["time"]))
        write_lines(file, index, " P ", rows["time"], " ", rows["length"])
        count += len(index)
        largest = max(largest, int(rows["length"].max()))
    if largest > _DEFAULT_PACKET:
        warn(
            f"By default ns-3's UdpTraceClient splits packets above {_DEFAULT_PACKET:,} bytes "
            f"(these have up to {largest:,}), and repeats the file: set its attributes "
            f"MaxPacketSize={_LARGEST_PACKET} and TraceLoop=false.",
            ReplayWarning,
        )


def is_ns3(head: bytes) -> bool:
    """Whether the first lines of text are those of ns-3's trace file."""
    lines = [line for line in head.splitlines()[:20] if line.strip()]
    return bool(lines) and all(_NS3_LINE.fullmatch(line) for line in lines)


def read_ns3(data: bytes, hints: Hints) -> Table:
    """The columns ``time`` and ``length``, and ``frame_type`` if that varies."""
    table = read_delimited(data, replace(hints, delimiter=" "))
    if len(table.columns) != 4:
        raise InputError(f"ns-3's trace file has 4 fields in each line, not {len(table.columns)}")
    table = table.renamed(["index", "frame_type", "time", "length"])
    typed = table.columns["frame_type"].nunique() > 1
    return replace(
        table, time="time", units={"time": "ms"}, usual=("frame_type",) * typed + ("length",)
    )
