"""Packet captures, as in the IETF's drafts: pcap is read and written, and pcapng is read.

Only the records' headers are read. A packet's ``length`` is its original length, however few of its
bytes were captured. The file is read a window at a time, so its size does not matter.
"""

from collections.abc import Iterable, Iterator
from math import ceil
from struct import pack, unpack_from
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from vcapp._display.wording import counted
from vcapp._warnings import warn
from vcapp.errors import InputError, ReplayWarning, TraceWarning
from vcapp.io.files.limits import LARGEST_RECORD
from vcapp.io.files.streams import Content
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Field, Rows, Schema
from vcapp.io.formats.packets._kernels import compiled_walk, walk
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
#: A capture is read so many bytes and records at a time. Up to a size, Python walks along them.
_WINDOW, _RUN, _SHORT_CAPTURE = 1 << 22, 1 << 16, 1 << 23
_NONE = np.empty(0, np.int64)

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


class Place(NamedTuple):
    """The start of a record, with all that is needed to read on from there."""

    offset: int = 0
    #: The number of packets before it, and whether any of them has a time above 0.
    packets: int = 0
    timed: bool = False
    #: In pcapng, the section's byte order and its interfaces so far.
    order: str = "<"
    interfaces: tuple[_Interface, ...] = ()


class _Packets(NamedTuple):
    """Consecutive packets, and the place after them."""

    offsets: np.ndarray
    times: np.ndarray
    lengths: np.ndarray
    after: Place
    #: The offsets of those of which more bytes were captured than were sent.
    overlong: np.ndarray = _NONE


def is_capture(data: bytes) -> bool:
    """Whether the data starts as a pcap or pcapng file does."""
    return data[:4] in _KINDS or (data[:4] == _SECTION and data[8:12] in _BYTE_ORDERS)


def read_capture(content: Content, _: Hints) -> Table:
    """The columns ``time`` and ``length``."""
    return _table(list(_checked(_runs(content, Place(), len(content), _RUN))), 0)


def cut(content: Content, rows: int) -> list[tuple[Place, int]]:
    """Parts of about ``rows`` packets, each as its place and its end. It takes one pass."""
    places = [Place()]
    for run in _checked(_runs(content, Place(), len(content), ceil(rows / ceil(rows / _RUN)))):
        if run.after.packets - places[-1].packets >= rows and run.after.offset < len(content):
            places.append(run.after)
    return list(zip(places, [*(place.offset for place in places[1:]), len(content)], strict=True))


def read_part(content: Content, place: Place, stop: int) -> Table:
    """One of the parts that `cut` gives."""
    return _table(list(_runs(content, place, stop, _RUN)), place.packets)


def _table(runs: list[_Packets], before: int) -> Table:
    offsets, times, lengths = (np.concatenate([_NONE, *(r[at] for r in runs)]) for at in range(3))
    columns = {
        "time": pd.Series(pd.DatetimeIndex(times.view("datetime64[ns]")).tz_localize("UTC")),
        "length": pd.Series(lengths, copy=False),
    }

    def locate(row: int) -> str:
        return f"packet {before + row + 1} at offset {offsets[row]}"

    return Table(columns, locate, raw=True, time="time")


def _checked(runs: Iterator[_Packets]) -> Iterator[_Packets]:
    """The runs, and after the last of them the warning about the whole capture."""
    count = first = 0
    for run in runs:
        if len(run.overlong):
            count, first = count + len(run.overlong), first or run.overlong[0]
        yield run
    if count:
        warn(
            f"More bytes were captured than were sent in {counted(count, 'packet')} "
            f"(first: offset {first}); 'length' is the length that was sent.",
            TraceWarning,
        )


def _runs(content: Content, place: Place, stop: int, most: int) -> Iterator[_Packets]:
    """The packets from ``place`` to ``stop`` in runs of ``most`` at most, a window at a time."""
    if not is_capture(magic := content[:12]):
        raise InputError(
            f"the file starts with {magic[:4]!r} at offset 0, so it is not a pcap or pcapng capture"
        )
    if kind := _KINDS.get(magic[:4]):
        if len(content) < _FILE_HEADER:
            raise InputError(
                f"the capture is truncated at offset {len(content)}, within its header"
            )
        place = place._replace(offset=max(place.offset, _FILE_HEADER), order=kind[0])
    header, field = (kind[2], 8) if kind else (0, 4)
    walker = compiled_walk() if len(content) > _SHORT_CAPTURE else walk
    starts, data, base = np.empty(most + 1, np.int64), b"", place.offset
    while (offset := place.offset) < stop:
        if offset + max(header, 12) > stop:
            raise _truncated(offset, place.packets)
        if offset + 12 > base + len(data):
            data, base = content[offset : min(offset + _WINDOW, stop)], offset
        at = offset - base
        if not kind and data.startswith(_SECTION, at):
            place = place._replace(order=_BYTE_ORDERS.get(data[at + 8 : at + 12], ""))
            if not place.order:
                raise _damaged(offset, "a section has no mark of its byte order")
        (size,) = unpack_from(place.order + "I", data, at + field)
        if size > LARGEST_RECORD:
            raise _too_large(offset, size)
        if offset + header + size > stop:
            raise _truncated(offset, place.packets)
        if at + header + size > len(data):
            data, base, at = (
                content[offset : min(offset + header + size + _WINDOW, stop)],
                offset,
                0,
            )
        count = walker(data, at, field, place.order == ">", header, not kind, starts)
        if not count:  # a block of pcapng at which the walk stops
            starts[:2], count = (at, at + size), 1
        window = _Window(data, base, starts[: count + 1], place)
        run = _pcap(window, kind[1]) if kind else _pcapng(window)
        place = run.after._replace(offset=base + int(starts[count]))
        yield run._replace(after=place)


class _Window(NamedTuple):
    """Some bytes from the offset ``base`` on, and where in them whole records start and end."""

    data: bytes
    base: int
    edges: np.ndarray
    place: Place

    def numbers(self, at: np.ndarray, size: int = 4) -> np.ndarray:
        """The unsigned numbers of ``size`` bytes at these positions."""
        dtype = f"{self.place.order}u{size}"
        every = np.ndarray(len(self.data) - size + 1, dtype, self.data, strides=1)
        return np.asarray(every[at], np.int64)

    def refuse(self, faulty: np.ndarray, starts: np.ndarray, reason: str) -> None:
        """Raise an error for the first of the records at ``starts`` that is ``faulty``."""
        if faulty.any():
            raise _damaged(self.base + int(starts[faulty.argmax()]), reason)


def _truncated(offset: int, packets: int) -> InputError:
    return InputError(
        f"the capture is truncated in the record at offset {offset}, after {packets:,} whole "
        f"packets: copy it again, or keep those with `head -c {offset}`"
    )


def _damaged(offset: int, reason: str) -> InputError:
    return InputError(f"the capture is damaged at offset {offset}: {reason}; copy it again")


def _too_large(offset: int, size: int) -> InputError:
    return _damaged(offset, f"a record of {size:,} bytes is above the limit of {LARGEST_RECORD:,}")


def _pcap(window: _Window, tick: int) -> _Packets:
    starts, place = window.edges[:-1], window.place
    seconds, fractions, sizes, lengths = (window.numbers(starts + at) for at in (0, 4, 8, 12))
    times = seconds * _BILLION + fractions * tick
    window.refuse(fractions * tick > _BILLION, starts, "a time's fraction is above one second")
    if not times.all():
        timed = place.timed | (np.maximum.accumulate(times) > 0)
        window.refuse((times == 0) & (lengths == 0) & timed, starts, "a record is blank")
    after = place._replace(
        packets=place.packets + len(starts), timed=place.timed or bool(times.any())
    )
    offsets = window.base + starts
    return _Packets(offsets, times, lengths, after, offsets[sizes > lengths])


def _pcapng(window: _Window) -> _Packets:
    starts, sizes, place = window.edges[:-1], np.diff(window.edges), window.place
    closing = window.numbers(starts + np.maximum(sizes, 4) - 4)
    if (open_ended := (sizes < 12) | (sizes % 4 != 0) | (closing != sizes)).any():
        size = sizes[open_ended.argmax()]
        reason = f"a block does not end after the {size:,} bytes that it declares"
        window.refuse(open_ended, starts, reason)
    kinds = window.numbers(starts)
    if window.data.startswith(_SECTION, starts[0]):
        place = place._replace(interfaces=())
    elif kinds[0] == _INTERFACE:
        interface = _interface(window, int(starts[0]) + 16, int(window.edges[1]) - 4)
        place = place._replace(interfaces=(*place.interfaces, interface))
    if (simple := kinds == _SIMPLE_PACKET).any():
        raise InputError(
            f"the packet at offset {window.base + starts[simple.argmax()]} is in a simple block, "
            "which has no time: capture again with timestamps"
        )
    packets = (kinds == _PACKET) | (kinds == _OLD_PACKET)
    window.refuse(packets & (sizes < 32), starts, "a packet's block is too short")
    starts, old = starts[packets], kinds[packets] == _OLD_PACKET
    numbers = window.numbers(starts + 8)
    numbers[old] = window.numbers(starts[old] + 8, 2)
    if (unknown := numbers >= len(place.interfaces)).any():
        reason = f"a packet is from the undeclared interface {numbers[unknown.argmax()]}"
        window.refuse(unknown, starts, reason)
    ticks = (window.numbers(starts + 12) << 32 | window.numbers(starts + 16)).view(np.uint64)
    times = np.empty(len(starts), np.int64)
    for number in np.flatnonzero(np.bincount(numbers)):
        own, (per_second, shift) = numbers == number, place.interfaces[number]
        # Python's integers take over where 64 bits would overflow.
        wide = per_second > 2**34 or abs(shift) > 2**32 or int(ticks[own].max()) > per_second << 32
        counts = ticks[own].astype(object) if wide else ticks[own]
        nanoseconds = counts // per_second * _BILLION + counts % per_second * _BILLION // per_second
        nanoseconds = (nanoseconds if wide else nanoseconds.view(np.int64)) + shift * _BILLION
        reason = "a packet's time is beyond the year 2116"
        window.refuse(np.abs(nanoseconds) >= 2**62, starts[own], reason)
        times[own] = nanoseconds
    after = place._replace(packets=place.packets + len(starts))
    return _Packets(window.base + starts, times, window.numbers(starts + 24), after)


def _interface(window: _Window, start: int, end: int) -> _Interface:
    interface, order = _Interface(), window.place.order
    for code, value in _options(window, start, end):
        if code == _RESOLUTION and len(value) == 1:
            base = 2 if value[0] & 0x80 else 10
            interface = interface._replace(ticks_per_second=base ** (value[0] & 0x7F))
        elif code == _OFFSET and len(value) == 8:
            interface = interface._replace(offset_seconds=unpack_from(order + "q", value)[0])
    return interface


def _options(window: _Window, at: int, end: int) -> Iterator[tuple[int, bytes]]:
    data, order = window.data, window.place.order
    while at + 4 <= end:
        code, size = unpack_from(order + "HH", data, at)
        if code == 0:
            return
        if at + 4 + size > end:
            raise _damaged(window.base + at, "an option runs past the end of its block")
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
