"""Packet captures, as in the IETF's drafts: pcap is read and written, and pcapng is read.

Only the records' headers are read. A packet's ``length`` is its original length, however few of its
bytes were captured.
"""

from array import array
from collections.abc import Iterable, Iterator
from struct import Struct, pack, unpack_from
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from vcapp._display.wording import counted
from vcapp._warnings import warn
from vcapp.errors import InputError, ReplayWarning, TraceWarning
from vcapp.io.files.limits import LARGEST_RECORD
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Field, Rows, Schema
from vcapp.trace import Table

_MICROSECOND_MAGIC, _NANOSECOND_MAGIC = 0xA1B2C3D4, 0xA1B23C4D
#: From a pcap's first bytes to its byte order, its tick in nanoseconds, and a record's header size.
_KINDS = {
    magic.to_bytes(4, "little" if order == "<" else "big"): (order, tick, size)
    for magic, tick, size in (
        (_MICROSECOND_MAGIC, 1000, 16),
        (_NANOSECOND_MAGIC, 1, 16),
        (0xA1B2CD34, 1000, 24),
    )
    for order in "<>"
}
_FILE_HEADER = 24
_SECTION = b"\n\r\r\n"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14  # options of an interface
_BILLION = 10**9

PACKET_LENGTH = Field(
    "length", "size len bytes packetsize packetlength pktsize pktlen framelen framesize sizebytes"
)
PCAP = Schema("pcap", (PACKET_LENGTH,), 10**9, "nanosecond", latest=(2**32 - 1) * 10**9)
PCAP_US = Schema("pcap", (PACKET_LENGTH,), 10**6, "microsecond", latest=(2**32 - 1) * 10**6)
#: Ethernet, IPv4 and UDP: between addresses for documentation (RFC 5737), to the discard port.
_HEADERS = bytes.fromhex(
    "020000000002 020000000001 0800"
    "4500 0000 0000 4000 4011 0000 c0000201 c0000202"
    "c000 0009 0000 0000"
)
HEADERS_ONLY = len(_HEADERS)
#: The most bytes of a packet that Wireshark accepts.
WHOLE_PACKETS = 262_144
#: The same for older readers, such as INET's.
SHORT_PACKETS = 65_535
#: An MTU of 1,500 bytes, and the Ethernet header.
_LARGEST_FRAME = 1514
_PACKETS_AT_ONCE = 512
_ETHERNET, _RECORD_HEADER = 1, 16
_IP_LENGTH, _IP_CHECKSUM, _UDP_LENGTH = 8, 12, 19  # in 16-bit words from the packet's start


class _Interface(NamedTuple):
    ticks_per_second: int = 10**6
    offset_seconds: int = 0


def is_capture(data: bytes) -> bool:
    """Whether the data starts as a pcap or pcapng file does."""
    return data[:4] in _KINDS or (data[:4] == _SECTION and data[8:12] in _BYTE_ORDERS)


def read_capture(data: bytes, _: Hints) -> Table:
    """The columns ``time`` and ``length``."""
    if not is_capture(data):
        raise InputError(
            f"the file starts with {data[:4]!r} at offset 0, so it is not a pcap or pcapng capture"
        )
    offsets, times, lengths = (_pcap if data[:4] in _KINDS else _pcapng)(data)
    columns = {
        "time": pd.Series(times.view("datetime64[ns]")).dt.tz_localize("UTC"),
        "length": pd.Series(lengths.astype(np.int64)),
    }
    return Table(
        columns, lambda row: f"packet {row + 1} at offset {offsets[row]}", raw=True, time="time"
    )


def _truncated(offset: int, packets: int) -> InputError:
    return InputError(
        f"the capture is truncated in the record at offset {offset}, after {packets:,} whole "
        f"packets: copy it again, or keep those with `head -c {offset}`"
    )


def _damaged(offset: int, reason: str) -> InputError:
    return InputError(f"the capture is damaged at offset {offset}: {reason}; copy it again")


def _too_large(offset: int, size: int) -> InputError:
    return _damaged(offset, f"a record of {size:,} bytes is above the limit of {LARGEST_RECORD:,}")


def _pcap(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    order, tick, header = _KINDS[data[:4]]
    if len(data) < _FILE_HEADER:
        raise InputError(f"the capture is truncated at offset {len(data)}, within its header")
    captured = Struct(order + "8xI").unpack_from
    starts, at, last = array("q"), _FILE_HEADER, len(data) - header
    while at <= last:
        (size,) = captured(data, at)
        if size > LARGEST_RECORD:
            raise _too_large(at, size)
        starts.append(at)
        at += header + size
    if at > len(data):
        raise _truncated(starts[-1], len(starts) - 1)
    if at < len(data):
        raise _truncated(at, len(starts))

    offsets = np.array(starts, dtype=np.int64)
    word_at = np.ndarray(len(data) - 3, order + "u4", data, strides=1)
    seconds, fractions, sizes, lengths = (
        word_at[offsets + field].astype(np.int64) for field in (0, 4, 8, 12)
    )
    times = seconds * _BILLION + fractions * tick
    for faulty, reason in (
        (fractions * tick > _BILLION, "a time's fraction is above one second"),
        ((times == 0) & (lengths == 0) & (np.maximum.accumulate(times) > 0), "a record is blank"),
    ):
        if faulty.any():
            raise _damaged(int(offsets[faulty.argmax()]), reason)
    if (odd := sizes > lengths).any():
        warn(
            f"More bytes were captured than were sent in {counted(int(odd.sum()), 'packet')} "
            f"(first: offset {offsets[odd.argmax()]}); 'length' is the length that was sent.",
            TraceWarning,
        )
    return offsets, times, lengths


def _pcapng(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    offsets, times, lengths = array("q"), array("q"), array("q")
    interfaces: list[_Interface] = []
    at, order = 0, "<"
    while at < len(data):
        if at + 12 > len(data):
            raise _truncated(at, len(times))
        if data.startswith(_SECTION, at):
            interfaces, order = [], _BYTE_ORDERS.get(data[at + 8 : at + 12], "")
            if not order:
                raise _damaged(at, "a section has no mark of its byte order")
        kind, size = unpack_from(order + "II", data, at)
        end = at + size
        if size > LARGEST_RECORD:
            raise _too_large(at, size)
        if end > len(data):
            raise _truncated(at, len(times))
        if size < 12 or size % 4 or data[end - 4 : end] != data[at + 4 : at + 8]:
            raise _damaged(at, f"a block does not end after the {size:,} bytes that it declares")
        if kind in (_PACKET, _OLD_PACKET):
            if size < 32:
                raise _damaged(at, "a packet's block is too short")
            layout = order + ("5I" if kind == _PACKET else "H2x4I")
            number, high, low, _, length = unpack_from(layout, data, at + 8)
            if number >= len(interfaces):
                raise _damaged(at, f"a packet is from the undeclared interface {number}")
            per_second, shift = interfaces[number]
            time = (high << 32 | low) * _BILLION // per_second + shift * _BILLION
            if not -(2**62) < time < 2**62:
                raise _damaged(at, "a packet's time is beyond the year 2116")
            offsets.append(at)
            times.append(time)
            lengths.append(length)
        elif kind == _INTERFACE:
            interfaces.append(_interface(data, at + 16, end - 4, order))
        elif kind == _SIMPLE_PACKET:
            raise InputError(
                f"the packet at offset {at} is in a simple block, which has no time: "
                "capture again with timestamps"
            )
        at = end
    return np.array(offsets), np.array(times, dtype=np.int64), np.array(lengths)


def _interface(data: bytes, start: int, end: int, order: str) -> _Interface:
    interface = _Interface()
    for code, value in _options(data, start, end, order):
        if code == _RESOLUTION and len(value) == 1:
            base = 2 if value[0] & 0x80 else 10
            interface = interface._replace(ticks_per_second=base ** (value[0] & 0x7F))
        elif code == _OFFSET and len(value) == 8:
            interface = interface._replace(offset_seconds=unpack_from(order + "q", value)[0])
    return interface


def _options(data: bytes, at: int, end: int, order: str) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= end:
        code, size = unpack_from(order + "HH", data, at)
        if code == 0:
            return
        if at + 4 + size > end:
            raise _damaged(at, "an option runs past the end of its block")
        yield code, data[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4


def write_pcap(batches: Iterable[Rows], file: BinaryIO, snap_length: int, tick: int = 1) -> None:
    """UDP packets filled with zeros, of which the first ``snap_length`` bytes are stored.

    The times count ticks of 1 or 1,000 nanoseconds.
    """
    magic = _NANOSECOND_MAGIC if tick == 1 else _MICROSECOND_MAGIC
    file.write(pack("<IHHiIII", magic, 2, 4, 0, 0, snap_length, _ETHERNET))
    largest = 0
    for rows in batches:
        largest = max(largest, int(rows["length"].max()))
        sizes = np.minimum(rows["length"], snap_length)
        records = np.column_stack(
            [*np.divmod(rows["time"], _BILLION // tick), sizes, rows["length"]]
        )
        heads = np.hstack([records.astype("<u4").view(np.uint8), _headers(rows["length"])])
        for start in range(0, len(sizes), _PACKETS_AT_ONCE):
            part = slice(start, start + _PACKETS_AT_ONCE)
            file.write(_padded(heads[part], _RECORD_HEADER + sizes[part]).data)
    if min(largest, snap_length) > _LARGEST_FRAME:
        warn(
            f"The capture has frames of up to {largest:,} bytes, and tcpreplay fails on those "
            f"above the MTU plus 14 (usually {_LARGEST_FRAME:,}): raise the MTU to {largest - 14}, "
            "or cut them with `tcpreplay-edit --mtu-trunc`.",
            ReplayWarning,
        )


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
