"""Packets for network simulators and replay tools: pcap, and the trace file of ns-3."""

import re
from collections.abc import Iterable
from dataclasses import replace
from struct import pack
from typing import BinaryIO

import numpy as np

from vcapp.errors import InputError
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Field, Rows, Schema
from vcapp.io.formats.packets.pcap import NANOSECOND_MAGIC
from vcapp.io.formats.tables.arrow import write_lines
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.trace import Table

_LENGTH = Field(
    "length", "size len bytes packetsize packetlength pktsize pktlen framelen framesize sizebytes"
)
PCAP = Schema("pcap", (_LENGTH,), 10**9, "nanosecond", latest=(2**32 - 1) * 10**9)
NS3 = Schema("ns-3's trace file", (_LENGTH,), 1000, "millisecond", latest=2**32 - 1)

#: Ethernet, IPv4 and UDP: between addresses for documentation (RFC 5737), to the discard port.
_HEADERS = bytes.fromhex(
    "020000000002 020000000001 0800"
    "4500 0000 0000 4000 4011 0000 c0000201 c0000202"
    "c000 0009 0000 0000"
)
HEADERS_ONLY = len(_HEADERS)
#: The most bytes of a packet that Wireshark accepts.
WHOLE_PACKETS = 262_144
_ETHERNET, _RECORD_HEADER = 1, 16
_IP_LENGTH, _IP_CHECKSUM, _UDP_LENGTH = 8, 12, 19  # in 16-bit words from the packet's start
_PACKETS_AT_ONCE = 512
_NS3_LINE = re.compile(rb"\s*\d+[ \t]+[IPB][ \t]+\d+[ \t]+\d+\s*")


def write_pcap(batches: Iterable[Rows], file: BinaryIO, snap_length: int) -> None:
    """UDP packets filled with zeros, of which the first ``snap_length`` bytes are stored."""
    file.write(pack("<IHHiIII", NANOSECOND_MAGIC, 2, 4, 0, 0, snap_length, _ETHERNET))
    for rows in batches:
        sizes = np.minimum(rows["length"], snap_length)
        records = np.column_stack([*np.divmod(rows["time"], 10**9), sizes, rows["length"]])
        heads = np.hstack([records.astype("<u4").view(np.uint8), _headers(rows["length"])])
        for start in range(0, len(sizes), _PACKETS_AT_ONCE):
            part = slice(start, start + _PACKETS_AT_ONCE)
            file.write(_padded(heads[part], _RECORD_HEADER + sizes[part]).data)


def _headers(lengths: np.ndarray) -> np.ndarray:
    words = np.tile(np.frombuffer(_HEADERS, ">u2"), (len(lengths), 1))
    words[:, _IP_LENGTH] = np.clip(lengths - 14, 28, 0xFFFF)
    words[:, _UDP_LENGTH] = words[:, _IP_LENGTH] - 20
    # The complement of the header's sum with end-around carry (RFC 1071).
    words[:, _IP_CHECKSUM] = -words[:, 7:17].sum(axis=1, dtype=np.int64) % 0xFFFF
    return words.view(np.uint8)


def _padded(heads: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The rows of ``heads`` end to end, each cut or filled with zeros to its size."""
    ends = np.cumsum(sizes)
    position = np.arange(heads.shape[1])
    kept = position < sizes[:, None]
    octets = np.zeros(ends[-1], np.uint8)
    octets[((ends - sizes)[:, None] + position)[kept]] = heads[kept]
    return octets


def write_ns3(batches: Iterable[Rows], file: BinaryIO) -> None:
    """Lines for ``UdpTraceClient``: index, frame type, milliseconds, bytes. It sends P on time."""
    count = 0
    for rows in batches:
        index = count + 1 + np.arange(len(rows["time"]))
        write_lines(file, index, " P ", rows["time"], " ", rows["length"])
        count += len(index)


def is_ns3(head: bytes) -> bool:
    """Whether the first lines of text are those of ns-3's trace file."""
    lines = [line for line in head.splitlines()[:20] if line.strip()]
    return bool(lines) and all(_NS3_LINE.fullmatch(line) for line in lines)


def read_ns3(data: bytes, hints: Hints) -> Table:
    """The columns ``time`` and ``length``, and ``frame_type`` if that varies."""
    table = read_delimited(data, replace(hints, delimiter=" "))
    if len(table.columns) != 4:
        raise InputError(f"ns-3's trace file has 4 fields a line, not {len(table.columns)}")
    table = table.renamed(["index", "frame_type", "time", "length"])
    typed = table.columns["frame_type"].nunique() > 1
    return replace(
        table, time="time", units={"time": "ms"}, usual=("frame_type",) * typed + ("length",)
    )
