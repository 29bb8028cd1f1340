import gzip
import struct
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from vcapp import InputError, read_trace
from vcapp.errors import TraceWarning
from vcapp.io.formats.packets import pcap as reader

PACKETS = [(1_700_000_000_000_001, 60), (1_700_000_000_000_004, 1514), (1_700_000_002_000_004, 70)]


def pcap(packets, order="<", nano=False):
    data = struct.pack(order + "IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, 99, 1)
    for time, length in packets:
        kept = min(length, 9)
        data += struct.pack(order + "4I", *divmod(time, 10**9 if nano else 10**6), kept, length)
        data += bytes(kept)
    return data


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def pcapng(packets, order="<", resolution=6, offset=0):
    data = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)
    data += block(1, struct.pack(order + "HHI", 1, 0, 0), order)
    options = struct.pack(order + "HHB3xHHq4x", 9, 1, resolution, 14, 8, offset)
    data += block(1, struct.pack(order + "HHI", 1, 0, 0) + options, order)
    for time, length in packets:
        kept = min(length, 9)
        head = struct.pack(order + "5I", 1, *divmod(time, 2**32), kept, length)
        data += block(6, head + bytes(kept), order) + block(0xBAD, b"other", order)
    return data


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("captures") / "capture"

    def read(content, **options):
        path.write_bytes(content)
        return read_trace(path, **options)

    return read


def test_the_desktop_capture(traces):
    trace = read_trace(traces / "desktop.pcap")
    assert (list(trace), trace.sizes["event"]) == (["gap", "length"], 4630)
    assert_allclose(trace.mean().to_dataarray(), [0.00337921, 807.44], rtol=5e-6)
    assert (trace.gap == 0).sum() == 102


@pytest.mark.parametrize("writer", ["PcapWriter", "PcapNgWriter"])
def test_captures_by_scapy(tmp_path, writer):
    from decimal import Decimal

    from scapy import utils
    from scapy.layers.l2 import Ether

    with getattr(utils, writer)(str(tmp_path / "a")) as file:
        for time, length in PACKETS:
            packet = Ether(bytes(length))
            packet.time = Decimal(time) / 10**6
            file.write(packet)
    trace = read_trace(tmp_path / "a")
    assert trace.gap.values.tolist() == [3e-6, 2.0]
    assert trace.length.values.tolist() == [1514, 70]


@given(
    st.lists(st.tuples(st.integers(1, 10**10), st.integers(1, 70_000)), min_size=2, max_size=9),
    st.sampled_from("<>"),
    st.booleans(),
)
def test_every_dialect_gives_the_exact_gaps(read, events, order, nano):
    steps, lengths = np.array(events).T
    per_second = 10**9 if nano else 10**6
    packets = list(
        zip((1_700_000_000 * per_second + steps.cumsum()).tolist(), lengths, strict=True)
    )
    for content in pcap(packets, order, nano), pcapng(packets, order, 9 if nano else 6):
        trace = read(content)
        assert trace.gap.values.tolist() == (steps[1:] / per_second).tolist()
        assert trace.length.values.tolist() == lengths[1:].tolist()


def test_sections_have_their_own_clocks_and_byte_orders(read):
    content = pcapng([(10**6, 60)]) + pcapng([(512, 70), (2048, 80)], ">", 0x80 | 10, offset=5)
    assert read(content).gap.values.tolist() == [4.5, 1.5]


def test_a_record_with_more_bytes_than_its_packet_is_read(read):
    records = b"".join(struct.pack("<4I", second, 0, 64, 60) + bytes(64) for second in (1, 2, 4))
    with pytest.warns(TraceWarning, match="More bytes were captured .* 3 packets"):
        trace = read(pcap([]) + records)
    assert (trace.gap.values.tolist(), trace.length.values.tolist()) == ([1, 2], [60, 60])


def test_every_cut_within_a_record_gives_its_offset(read):
    content = pcap(PACKETS)
    for end in range(len(content) - 24, len(content)):
        with pytest.raises(InputError, match=r"truncated .* offset 74, after 2 whole packets"):
            read(content[:end])
    content, whole = pcapng(PACKETS), len(pcapng(PACKETS[:2]))
    for end in range(whole + 1, whole + 44):
        with pytest.raises(InputError, match=f"truncated .* offset {whole}, after 2 whole"):
            read(content[:end])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pcap([]), "empty"),
        (pcap([])[:10], "offset 10, within its header"),
        (pcap([]) + struct.pack("<4I", 1, 1, 2**31, 2**31), "offset 24: .* above the limit"),
        (pcap(PACKETS) + bytes(32), "offset 99: a record is blank"),
        (pcapng([]) + struct.pack("<3I", 6, 0, 0), "offset 92: a block does not end"),
        (pcapng([]) + block(3, bytes(8)), "has no time"),
        (pcapng([]) + block(6, struct.pack("<5I", 7, 0, 0, 0, 0)), "undeclared interface 7"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@settings(max_examples=300)
@given(
    st.sampled_from([pcap(PACKETS), pcapng(PACKETS)]),
    st.lists(st.tuples(st.integers(4, 300), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_a_damaged_capture_gives_a_trace_or_an_input_error(read, content, changes):
    damaged = bytearray(content)
    for offset, value in changes:
        damaged[offset % len(damaged)] = value
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        trace = read(bytes(damaged))
        assert trace.gap.min() >= 0
        assert trace.sizes["event"] <= 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("kind", ["pcap", "pcapng"])
def test_a_capture_in_chunks(read, monkeypatch, short_head, kind, pack):
    monkeypatch.setattr(reader, "_WINDOW", 1000)
    monkeypatch.setattr(reader, "_SHORT_CAPTURE", 0 if pack is bytes else 1 << 30)
    rng = np.random.default_rng(0)
    times, lengths = np.cumsum(rng.integers(1, 10**6, 1200)), rng.integers(1, 1500, 1200)
    packets = list(zip(times.tolist(), lengths.tolist(), strict=True))
    later = [(1000 * (time - 10**6), length) for time, length in packets[500:]]
    sections = pcapng(packets[:500]) + pcapng(later, ">", 9, offset=1)
    content = pcap(packets, ">") if kind == "pcap" else sections
    lazy = read(pack(content), chunks=200)
    assert len(lazy.chunksizes["event"]) >= 4
    assert_allclose(lazy.gap, np.diff(times) / 1e6, rtol=1e-12)
    assert lazy.length.values.tolist() == lengths[1:].tolist()
    with pytest.raises(InputError, match=r"truncated .* after 1,(199|200) whole"):
        read(pack(content[:-1]), chunks=200)


def test_a_clock_in_picoseconds(read):
    content = pcapng([(10**18, 60), (10**18 + 5000, 70), (10**19, 80)], resolution=12)
    assert_allclose(read(content).gap, [5e-9, 9e6 - 5e-9], rtol=1e-15)
