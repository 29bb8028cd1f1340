import gzip
import json
import tracemalloc

import numpy as np
import openpyxl
import pytest
import xarray as xr
import zstandard

import vcapp
from vcapp import InputError, read_trace
from vcapp.io.files import limits
from vcapp.trace.pooling import MOST_VARIABLES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1" * 200_000, "line 1 is longer than the limit"),
        (b"1,2\n" * 400_000 + b"3," + b"4" * 200_000, "line 400001 is longer than the limit"),
        (b"1," * 3000 + b"1\n", "3,001 columns, above the limit"),
        (b"".join(b'{"k%d": 1}\n' % i for i in range(50_000)), "columns, above the limit"),
        (
            b'{"a": 1}\n' * 3000 + b"".join(b'{"k%d": 1}\n' % i for i in range(50_000)),
            "columns, above the limit",
        ),
        (b'{"a": 1}\n{"a": "' + b"x" * 2**24 + b'"}', "line 2 is longer than the limit"),
    ],
)
def test_limits_of_text(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "a")


def test_too_many_categories(tmp_path):
    (tmp_path / "a").write_text("name,n\n" + "".join(f"k{i},{i % 7}\n" for i in range(10_001)))
    with pytest.raises(InputError, match="10,001 distinct labels, above the limit"):
        read_trace(tmp_path / "a", "name")


@pytest.mark.parametrize("pack", [gzip.compress, zstandard.compress])
def test_a_bomb_is_refused_before_it_is_unpacked(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_GROWTH", 1 << 22)
    (tmp_path / "a").write_bytes(pack(b"0\n" * 2**20) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="decompresses to more than the limit"):
            read_trace(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_a_store_is_refused_by_its_declared_shape(tmp_path):
    xr.Dataset({"a": ("event", [1, 5])}).to_zarr(tmp_path / "a", zarr_format=2)
    path = tmp_path / "a" / "a" / ".zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"shape": [10**11]}))
    with pytest.raises(InputError, match="more than the limit"):
        read_trace(tmp_path / "a")


def test_a_workbook_is_refused_by_its_farthest_cell(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="16,384 columns"):
        read_trace(tmp_path / "a.xlsx")


@pytest.mark.parametrize("options", [{}, {"cycle": "1D"}])
@pytest.mark.parametrize(("task", "most"), MOST_VARIABLES.items())
def test_too_many_variables(task, most, options):
    data = np.random.default_rng(0).exponential(size=(most + 1, 12))
    trace = vcapp.as_trace({f"v{at}": values for at, values in enumerate(data)}, time=False)
    assert most >= 100
    with pytest.raises(InputError, match=f"{most + 1} variables, above the limit of {most} for"):
        getattr(vcapp, task)(trace, **({} if task == "compare" else options))


@pytest.mark.parametrize("line", ["null", " null", "null,", 'null{"a": 1}', "7", "[1]", '"a"'])
@pytest.mark.parametrize("number", [1, 3])
def test_a_line_of_json_that_is_no_object_is_named(tmp_path, line, number):
    lines = [f'{{"a": {n}}}' for n in (4, 1, 9, 2)]
    lines.insert(number - 1, line)
    (tmp_path / "a.jsonl").write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=r"line \d is not"):
        read_trace(tmp_path / "a.jsonl")


def test_a_whole_number_beyond_floats_is_named(tmp_path):
    (tmp_path / "a.jsonl").write_text("".join(f'{{"a": {n}}}\n' for n in (4, 10**400, 9)))
    with pytest.raises(InputError, match="line 2: column 'a' is inf"):
        read_trace(tmp_path / "a.jsonl")
