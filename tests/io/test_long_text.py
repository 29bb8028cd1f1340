"""Long text goes through Polars in pieces, and must give what short text gives through pyarrow."""

import csv
import io
import json
import os
import subprocess
import sys
import warnings

import dask
import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.io import write_batches
from vcapp.io.files import engines
from vcapp.io.formats.tables import printing, regular
from vcapp.trace import make_trace, missing_mask
from vcapp.trace.dataset import factorize

RNG = np.random.default_rng(0)
ROWS = 900
TIMES = np.cumsum(RNG.exponential(1, ROWS)).round(4)
SIZES, KINDS = RNG.integers(40, 1500, ROWS), RNG.choice(["get", "put", "é"], ROWS)
LINES = {
    "csv": ["time,size,kind", *map("{},{},{}".format, TIMES, SIZES, KINDS)],
    "tsv": ["kind\ttime\tsize", *map('"{}"\t{}\t{}'.format, KINDS, TIMES, SIZES)],
    "jsonl": [*map('{{"time": {}, "size": {}, "kind": "{}"}}'.format, TIMES, SIZES, KINDS)],
}


@pytest.fixture
def both(monkeypatch):
    """The results of a call when all text counts as short, and when it counts as long."""
    monkeypatch.setattr(regular, "PIECE", 4000)
    monkeypatch.setattr(regular, "HEAD", 8000)
    monkeypatch.setattr(printing, "_SLICE", 1700)
    monkeypatch.setattr(printing, "_TASK", 1)

    def results(call):
        for size in 1 << 40, 0:
            monkeypatch.setattr(engines, "WORTH_IMPORTING", size)
            monkeypatch.setattr(engines, "WORTH_CALLING", size)
            yield call()

    return results


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            trace = vcapp.read_trace(path)
        except vcapp.InputError as error:
            return str(error)
    return repr(trace.to_dict()), [str(each.message) for each in said]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("suffix", LINES)
def test_regular_rows_are_parsed_in_pieces(both, tmp_path, monkeypatch, suffix, newline):
    parsed, columns = [], regular._columns
    monkeypatch.setattr(regular, "_columns", lambda *a: parsed.append(columns(*a)) or parsed[-1])
    (path := tmp_path / f"a.{suffix}").write_bytes(newline.join(LINES[suffix]).encode())
    for trace in both(lambda: vcapp.read_trace(path)):
        np.testing.assert_allclose(trace["gap"], np.diff(TIMES), atol=1e-9)
        assert trace["size"].values.tolist() == SIZES[1:].tolist()
        assert trace["kind"].values.tolist() == KINDS[1:].tolist()
    assert len(parsed) == 1


ODD = {
    "csv": [
        *("", ",,", "# note", "time,size,kind", "T,7", "T,7,get,", "T,,get", "T,7,", "T,NA,get"),
        *("T,7.5,get", "T,7 ,get", "T,oops,get", "T,inf,get", "T,7,'=1", 'T,7,"a,b"', "T,7,g\0t"),
        *('T,7,"a\nb"', 'T,7,"a ""b"""', 'T,7,5" disk', 'T,7, "get"', "T,7,\udce9", "T,7,a\rb"),
    ],
    "tsv": ["#get\tT\t7", "# get\tT\t7", "\t\t", '""\tT\t7', "Total\tT\t7", " get\tT\t7"],
    "jsonl": [
        *("", "null", "{}", "// note", '{"time": T, "size": 7}', '{"time": T, "size": 7, "kin'),
        *(
            f'{{"time": T, {rest}}}'
            for rest in (
                '"size": 7, "kind": "get", "more": 1',
                '"more": 7, "kind": "get"',
                '"size": 7, "kind": 5, "more": 1',
                '"size": null, "kind": null',
                '"size": "7", "kind": "get"',
                '"size": 7.5, "kind": "a \\"b\\""',
                '"size": 7, "kind": {"a": 1}',
                '"size": 7, "kind": ' + "[" * 100_000,
            )
        ),
    ],
}


@pytest.mark.parametrize(
    ("suffix", "line"),
    [pytest.param(s, line, id=f"{s}-{at}") for s in ODD for at, line in enumerate(ODD[s])],
)
def test_an_odd_line_means_the_same_in_a_long_text(both, tmp_path, suffix, line):
    for at in 700, len(LINES[suffix]):
        lines = LINES[suffix].copy()
        lines.insert(at, line.replace("T,", f"{TIMES[at - 2]},").replace("T\t", "999\t"))
        (path := tmp_path / "a").write_bytes("\n".join(lines).encode(errors="surrogateescape"))
        short, long = both(lambda: outcome(path))
        assert long == short


def awkward_trace():
    bits = RNG.integers(0, 0x7FF << 52, ROWS).view(np.float64)
    scaled = RNG.normal(size=ROWS) * 10.0 ** RNG.integers(-9, 9, ROWS)
    scaled[[1, 2, 3, 4, 5, 300]] = 0.0, -0.0, 3.0, 1e-6, -1e-5, np.nan
    labels = np.array(["=1+1", 'a "b"', "日本", "x\ny", None], object)
    columns = {
        "gap": RNG.exponential(1e-5, ROWS),
        "bits": bits,
        "scaled": scaled,
        "whole": np.where(SIZES % 7, SIZES, np.nan),
        "count": RNG.integers(-(2**63), 2**63, ROWS),
        "kind": labels[np.arange(ROWS) % np.where(np.arange(ROWS) < 500, 4, 5)],
    }
    return make_trace(
        columns, np.datetime64("2024-01-01", "ns") + np.cumsum(SIZES).astype("m8[ns]")
    )


@pytest.mark.filterwarnings("ignore:Column 'gap' was taken")
@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize("names", [None, ["gap", "whole", "count", "kind"]])
def test_the_bytes_depend_on_neither_engine_nor_workers(both, tmp_path, suffix, names):
    trace, path = awkward_trace(), tmp_path / f"a.{suffix}"
    trace = trace[names] if names else trace

    def written(workers):
        with dask.config.set(num_workers=workers):
            write_batches([trace], path)
        return path.read_bytes().decode()

    (text,) = {text for workers in (1, 3) for text in both(lambda: written(workers))}  # noqa: B023
    rows = [*(csv.DictReader(io.StringIO(text)) if suffix == "csv" else _objects(text))]
    for name in trace.keys() - {"kind", "count"}:
        np.testing.assert_array_equal([float(row[name] or "nan") for row in rows], trace[name])
    assert [int(row["count"]) for row in rows] == trace["count"].values.tolist()
    assert not any("." in (row["whole"] or "") for row in rows)
    first = "'=1+1" if suffix == "csv" else "=1+1"
    assert [row["kind"] for row in rows[:4]] == [first, 'a "b"', "日本", "x\ny"]
    back = vcapp.read_trace(path, list(trace), missing="keep")
    np.testing.assert_array_equal(back["time"], trace["time"])
    np.testing.assert_array_equal(back["kind"], trace["kind"])


def _objects(text):
    return (json.loads(line, parse_int=str, parse_float=str) for line in text.split("\n")[:-1])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_does_not_wait_for_the_threads_of_polars(tmp_path):
    program = """
import io, os, signal, numpy as np, polars
from vcapp.io.formats.tables.printing import write_lines

def write():
    write_lines(file := io.BytesIO(), np.arange(70_000), ",", np.arange(70_000))
    return file.getvalue().endswith(b"69999,69999\\n")

polars.DataFrame({"a": range(100_000)}).write_csv(io.BytesIO())
for _ in range(2):  # before and after vcapp has used Polars in this process
    if not os.fork():
        signal.alarm(60)
        os._exit(not write())
    assert os.wait()[1] == 0 and write()
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


def test_labels_are_counted_by_value_and_not_by_object():
    objects = np.array(["ab", "".join("ab"), None, "c", np.nan, "late"], object)
    values = objects[np.append(RNG.integers(5, size=40_000), 5)]
    for column in values, values[::-2]:
        for found, wanted in zip(factorize(column), pd.factorize(column), strict=True):
            np.testing.assert_array_equal(found, wanted)
        np.testing.assert_array_equal(missing_mask(column), pd.isna(column))
