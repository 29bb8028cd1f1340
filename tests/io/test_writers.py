import json
import math
import shutil
import struct
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from vcapp import InputError, ReplayWarning, as_trace, read_trace, write_trace
from vcapp.errors import TraceWarning
from vcapp.io import write_batches
from vcapp.io.formats.registry import WRITERS
from vcapp.trace import demo_trace, make_trace

pytestmark = pytest.mark.filterwarnings(
    "error::vcapp.errors.TraceWarning", "ignore::vcapp.ReplayWarning"
)

GAPS = np.array([0.5, 0.25, 0.0, 1.125, 3.0])
PACKETS = make_trace({"gap": GAPS, "size": np.array([60, 1514, 20, 70_000, 576])})
REQUESTS = make_trace(
    {
        "gap": GAPS,
        "GeneratedTokens": np.array([5, 7, 1, 9, 3]),
        "ContextTokens": np.array([1, 512, 513, 0, 5000]),
    }
)
LLM_FORMATS = "mooncake", "vidur", "azure"
JOBS = make_trace(
    {"gap": GAPS, "duration": np.array([0, 2.5, 9, 1, 4]), "cpus": np.array([1, 8, 2, 2, 4])}
)


def parts(trace, size):
    return (trace.isel(event=slice(at, at + size)) for at in range(0, trace.sizes["event"], size))


@pytest.mark.parametrize(
    "name",
    [
        "a.jsonl",
        "a.jsonl.zst",
        "a.csv.zip",
        "a.parquet",
        "a.parquet.gz",
        "a.nc",
        "a.nc.gz",
        "a.zarr",
    ],
)
def test_general_formats_keep_everything(tmp_path, name):
    labels = np.array(["=1+1", 'a "b"', "日本", "x\ny"], dtype=object)[np.arange(100) % 4]
    trace = demo_trace(100).assign(kind=("event", labels), rate=("event", np.sin(np.arange(100))))
    write_batches(parts(trace, 30), tmp_path / name)
    back = read_trace(tmp_path / name)
    assert back.equals(trace)
    assert list(back) == list(trace)


@pytest.mark.parametrize("name", ["a.parquet", "a.nc", "a.zarr"])
def test_typed_formats_keep_what_a_log_would_lose(tmp_path, name):
    columns = {
        "bytes/s": np.arange(50.0) ** 2,
        "status": np.array(["200", "404"] * 25, dtype=object),
        "constant": np.ones(50, dtype=np.int64),
    }
    write_batches([make_trace(columns)], tmp_path / name)
    assert read_trace(tmp_path / name).equals(make_trace(columns))


def test_other_libraries_read_the_general_formats(tmp_path):
    trace = demo_trace(50)
    for name in "a.nc", "a.zarr":
        write_trace(trace, tmp_path / name)
        assert xr.load_dataset(tmp_path / name).equals(trace)
    write_trace(trace, tmp_path / "a.parquet")
    assert_array_equal(pd.read_parquet(tmp_path / "a.parquet")["gap"], trace.gap)
    write_trace(trace, tmp_path / "a.jsonl")
    with (tmp_path / "a.jsonl").open() as file:
        assert [json.loads(line)["gap"] for line in file] == trace.gap.values.tolist()


@pytest.mark.parametrize(
    ("format", "trace", "names"),
    [
        *(
            (format, PACKETS, {"length": "size"})
            for format in ("pcap", "pcap-us", "pcap-headers", "ns3")
        ),
        ("swf", JOBS, {"run_time": "duration", "processors": "cpus"}),
        (
            "mooncake",
            REQUESTS,
            {"input_length": "ContextTokens", "output_length": "GeneratedTokens"},
        ),
        (
            "vidur",
            REQUESTS,
            {"num_prefill_tokens": "ContextTokens", "num_decode_tokens": "GeneratedTokens"},
        ),
    ],
)
def test_formats_with_times_lose_only_the_first_event(tmp_path, format, trace, names):
    write_batches(parts(trace, 2), tmp_path / "a", format)
    back = read_trace(tmp_path / "a")
    assert list(back) == ["gap", *names]
    for field, variable in {"gap": "gap", **names}.items():
        assert_array_equal(back[field], trace[variable][1:])


@given(st.lists(st.floats(0, 1000), min_size=2, max_size=30), st.integers(1, 9))
def test_rounding_errors_do_not_add_up(tmp_path_factory, gaps, size):
    path = tmp_path_factory.getbasetemp() / "rounding.ns3"
    with warnings.catch_warnings(action="ignore"):
        write_batches(parts(make_trace({"gap": np.array(gaps)}), size), path, fields={"length": 9})
    assert_allclose(np.loadtxt(path, usecols=2), 1000 * np.cumsum(gaps), rtol=0, atol=0.5001)


def test_scapy_opens_the_pcap(tmp_path):
    from scapy.layers.inet import IP, UDP
    from scapy.utils import checksum, rdpcap

    write_trace(PACKETS, tmp_path / "a.pcap")
    packets = rdpcap(str(tmp_path / "a.pcap"))
    assert [packet.wirelen for packet in packets] == PACKETS["size"].values.tolist()
    assert [float(packet.time) for packet in packets] == GAPS.cumsum().tolist()
    assert (len(packets[1]), packets[1][IP].len, packets[1][UDP].len) == (1514, 1500, 1480)
    assert checksum(bytes(packets[1])[14:34]) == 0


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_tshark_opens_the_pcap(tmp_path):
    trace = demo_trace(300)
    write_trace(trace, tmp_path / "a.pcap")
    command = "tshark -n -r a.pcap -T fields -e frame.time_epoch -e frame.len"
    lines = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True).stdout
    assert_allclose(np.loadtxt(lines.splitlines()).T, [trace.time, trace["size"]], atol=1e-9)


def test_mooncake_rows_have_a_fresh_id_for_each_block(tmp_path):
    write_batches(parts(REQUESTS, 2), tmp_path / "a.jsonl", "mooncake")
    rows = [json.loads(line) for line in (tmp_path / "a.jsonl").read_text().splitlines()]
    assert [row["timestamp"] for row in rows] == [500, 750, 750, 1875, 4875]
    assert all(len(row["hash_ids"]) == math.ceil(row["input_length"] / 512) for row in rows)
    assert [each for row in rows for each in row["hash_ids"]] == list(range(14))


def test_the_microsecond_pcap_is_within_the_limits_of_inet(tmp_path):
    from scapy.utils import rdpcap

    write_trace(PACKETS, tmp_path / "a.pcap", "pcap-us")
    assert struct.unpack_from("<I", (tmp_path / "a.pcap").read_bytes()) == (0xA1B2C3D4,)
    packets = rdpcap(str(tmp_path / "a.pcap"))
    assert [float(packet.time) for packet in packets] == GAPS.cumsum().tolist()
    assert (len(packets[3]), packets[3].wirelen) == (65_535, 70_000)


@pytest.mark.parametrize(
    ("format", "fits", "exceeds", "advice"),
    [
        ("pcap", {"length": 1514}, {"length": 1515}, "MTU to 1501, .*--mtu-trunc"),
        ("ns3", {"length": 1024}, {"length": 1025}, "MaxPacketSize=65507 and TraceLoop=false"),
        (
            "vidur",
            {"num_prefill_tokens": 4000, "num_decode_tokens": 96},
            {"num_prefill_tokens": 4000, "num_decode_tokens": 97},
            "_max_tokens 4097",
        ),
    ],
)
def test_a_consumer_s_default_is_named_only_if_it_is_exceeded(
    tmp_path, format, fits, exceeds, advice
):
    with warnings.catch_warnings(action="error"):
        write_trace(PACKETS[["gap"]], tmp_path / "a", format, fields=fits)
    with pytest.warns(ReplayWarning, match=advice):
        write_trace(PACKETS[["gap"]], tmp_path / "a", format, fields=exceeds)


def test_the_swf_header_has_the_machine_of_the_largest_job(tmp_path):
    write_batches(parts(JOBS.isel(event=slice(None, None, -1)), 2), tmp_path / "a.swf")
    lines = (tmp_path / "a.swf").read_text().splitlines()
    assert {"; MaxProcs: 8", "; MaxNodes: 8", "; MaxJobs: 5"} <= set(lines[:-5])


def test_ns3_lines(tmp_path):
    write_trace(PACKETS.rename(size="x1"), tmp_path / "a.txt", "ns-3")
    assert (tmp_path / "a.txt").read_text().startswith("1 P 500 60\n2 P 750 1514\n")


def test_evenly_spaced_events_are_written_at_their_times(tmp_path):
    write_trace(as_trace({"time": [0, 0.5, 1, 1.5], "bytes": [9, 3, 4, 7]}), tmp_path / "a.ns3")
    assert np.loadtxt(tmp_path / "a.ns3", usecols=2).tolist() == [0, 500, 1000, 1500]


def test_losses_are_reported(tmp_path):
    with pytest.warns(TraceWarning, match="resolution of one millisecond, too coarse"):
        write_trace(demo_trace(500), tmp_path / "a.ns3")
    with pytest.warns(TraceWarning) as caught:
        write_trace(JOBS, tmp_path / "a.pcap", fields={"length": "duration"})
    assert "no field for 'cpus'" in str(caught[0].message)
    assert "rounded" in str(caught[1].message)


@pytest.mark.parametrize(
    ("trace", "format", "fields", "message"),
    [
        (JOBS, "mooncake", None, "needs 'input_length'.*--field input_length="),
        (PACKETS[["size"]], "pcap", None, "needs 'gap'"),
        (PACKETS, "pcap", {"bytes": "size"}, "no field 'bytes'"),
        (PACKETS, "pcap", {"length": "len"}, "no variable 'len'"),
        (PACKETS, "pcap", {"length": -3}, "from 0 to"),
        (PACKETS, "ns3", {"gap": 1e7}, "times that rise from 0 to at most"),
        (PACKETS, "csv", {"length": "size"}, "keeps the variables' own names"),
    ],
)
def test_refusals(tmp_path, trace, format, fields, message):
    with pytest.raises(InputError, match=message):
        warnings.filterwarnings("ignore", ".*has no field for")
        write_trace(trace, tmp_path / "a", format, fields=fields)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", WRITERS)
def test_a_failed_write_leaves_the_old_file(tmp_path, format):
    trace = {"swf": JOBS}.get(format, REQUESTS if format in LLM_FORMATS else PACKETS)

    def failing():
        yield trace.isel(event=slice(2))
        raise OSError("the disk is full")

    def content():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    write_trace(trace, tmp_path / "a", format)
    before = content()
    with pytest.raises(OSError, match="full"):
        write_batches(failing(), tmp_path / "a", format)
    assert content() == before


def test_zarr_replaces_only_a_store(tmp_path):
    for size in 9, 4:
        write_trace(demo_trace(size), tmp_path / "a.zarr")
    assert read_trace(tmp_path / "a.zarr").equals(demo_trace(4))
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        write_trace(PACKETS, tmp_path, "zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
