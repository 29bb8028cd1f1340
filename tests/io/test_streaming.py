"""Compressed files and captures in chunks."""

import bz2
import gc
import gzip
import lzma
import weakref

import dask
import pandas as pd
import pytest
import zstandard

import vcapp
from vcapp.io import chunked_reading
from vcapp.io.files import unpacked
from vcapp.trace.chunked import garbage

pytestmark = pytest.mark.usefixtures("short_head")

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstandard.compress,
    "gz.zst": lambda data: zstandard.compress(gzip.compress(data)),
}


@pytest.fixture
def copies(tmp_path):
    with dask.config.set({"temporary-directory": tmp_path / "copies"}):
        yield lambda: list(tmp_path.glob("copies/*"))


@pytest.fixture(scope="module")
def text(log):
    return log.to_csv(index=False).encode()


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_compressed_file_is_unpacked_once(log, text, tmp_path, copies, assert_same_trace, suffix):
    (path := tmp_path / f"log.csv.{suffix}").write_bytes(PACKERS[suffix](text))
    lazy = vcapp.read_trace(path, chunks=1000)
    path.unlink()
    assert 5 <= len(lazy.chunksizes["event"]) <= 7 and len(copies()) == 1
    lazy = lazy.copy(deep=True)
    gc.collect()
    assert_same_trace(lazy, vcapp.as_trace(log))


def test_the_copy_goes_with_its_trace(text, tmp_path, copies, assert_same_model):
    (path := tmp_path / "log.csv.gz").write_bytes(gzip.compress(text))
    model = vcapp.fit(vcapp.read_trace(path, chunks=1000), 2)
    gc.collect()
    assert not copies()
    assert_same_model(model, vcapp.fit(vcapp.read_trace(path), 2))


def test_faults_are_named_and_leave_no_copy(text, tmp_path, copies, monkeypatch):
    monkeypatch.setattr(unpacked, "_SAMPLE", 1000)
    (path := tmp_path / "log.csv.gz").write_bytes(gzip.compress(text)[:-20])
    with pytest.raises(vcapp.InputError, match="gzip data is truncated"):
        vcapp.read_trace(path, chunks=1000)
    assert not copies()
    path.write_bytes(gzip.compress(text))
    lazy = vcapp.read_trace(path, chunks=1000)
    copies()[0].unlink()
    with pytest.raises(vcapp.InputError, match=r"unpacked copy of log\.csv\.gz"):
        lazy.compute()
    path.write_bytes(gzip.compress(text + b"1,2\n"))
    with pytest.raises(vcapp.InputError, match="line 6002 has 2 values"):
        vcapp.read_trace(path, chunks=1000)


def test_a_compressed_file_is_as_large_as_its_content(text, tmp_path, monkeypatch):
    (path := tmp_path / "log.csv.gz").write_bytes(gzip.compress(text * 8, 1))
    monkeypatch.setattr(unpacked, "_SAMPLE", 3 * len(text))
    for limit, large in (5 * len(text), True), (12 * len(text), False):
        monkeypatch.setattr(chunked_reading, "_LARGE_BYTES", limit)
        assert chunked_reading.is_large([path]) == large


def test_the_chunks_of_a_capture_do_not_wait_for_a_collection(tmp_path):
    vcapp.write_trace(vcapp.trace.demo_trace(6000), tmp_path / "a.pcap", "pcap-headers")
    gc.collect()
    before = _long_columns()
    gc.disable()
    try:
        vcapp.read_trace(tmp_path / "a.pcap", chunks=1500).compute()
        assert _long_columns() <= before
    finally:
        gc.enable()


def test_cycles_are_collected_before_a_long_chunk(monkeypatch):
    monkeypatch.setattr(garbage, "_due", 0.0)
    column = pd.Series(["a"])
    column.attrs["itself"] = column
    left = weakref.ref(column)
    del column
    garbage.collect_before(1_000_000)
    assert left() is None


def _long_columns():
    return sum(type(each) is pd.Series and len(each) > 1000 for each in gc.get_objects())
