"""Each reader on files that other libraries wrote."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
import unicodedata
import warnings
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import vcapp
from vcapp import InputError, read_trace
from vcapp.errors import TraceWarning

LOG = pd.DataFrame(
    {
        "when": pd.Timestamp("2024-05-01") + pd.to_timedelta([0, 250, 1750, 1875], unit="ms"),
        "size": [1200, 64, 576, 40],
        "city": ["Köln", "Rome", "Köln", "Rome"],
    }
)
CSV = LOG.to_csv(index=False).encode()
JOB = "{} {} -1 {} {} -1 -1 -1 -1 -1 1 7 1 -1 -1 -1 -1 -1\n"
JOBS = "".join(JOB.format(*job) for job in [(1, 0, 9, 1), (2, 5, 0, 8), (3, 7, 2.5, 2)])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")

    def read(content, name="trace", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(folder / name, **options)

    return read


def lists(trace):
    return {name: array.values.tolist() for name, array in trace.items()}


def assert_is_the_log(trace):
    expected = {"gap": [0.25, 1.5, 0.125], "size": [64, 576, 40], "city": ["Rome", "Köln", "Rome"]}
    assert lists(trace) == expected


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"about": ["a log"]}).to_excel(book, sheet_name="Cover", index=False)
        LOG.to_excel(book, sheet_name="Log", index=False, startrow=2, startcol=1)
        book.sheets["Log"]["B1"] = "Requests of 1 May"


SAVERS = {
    "jsonl": lambda path: LOG.to_json(path, orient="records", lines=True, date_format="iso"),
    "json-records": lambda path: LOG.to_json(path, orient="records", indent=2, date_format="iso"),
    "json-columns": lambda path: LOG.to_json(path, date_format="iso"),
    "json-split": lambda path: LOG.to_json(path, orient="split", date_format="iso"),
    "parquet": LOG.to_parquet,
    "parquet-index": LOG.set_index("when").rename_axis(None).to_parquet,
    "parquet-categories": LOG.astype({"city": "category"}).to_parquet,
    "excel": workbook,
    "netcdf3": lambda path: LOG.set_index("when").to_xarray().to_netcdf(path, engine="scipy"),
    "netcdf4": lambda path: LOG.to_xarray().to_netcdf(path, engine="h5netcdf"),
    "zarr2": lambda path: LOG.to_xarray().to_zarr(path, zarr_format=2),
    "zarr3": lambda path: LOG.to_xarray().to_zarr(path, zarr_format=3, consolidated=False),
}


@pytest.mark.parametrize("kind", SAVERS)
def test_the_content_decides(tmp_path, kind):
    SAVERS[kind](tmp_path / "log.xlsx")
    assert_is_the_log(read_trace((tmp_path / "log.xlsx").rename(tmp_path / "log")))


@pytest.mark.parametrize("kind", ["parquet", "excel", "netcdf3", "netcdf4"])
def test_a_truncated_file_is_refused(tmp_path, read, kind):
    SAVERS[kind](tmp_path / "log.xlsx")
    content = (tmp_path / "log.xlsx").read_bytes()
    with pytest.raises(InputError, match="truncated"):
        read(content[: len(content) * 2 // 3])


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        zstandard.compress,
        lambda data: zstandard.compress(data[:9]) + zstandard.compress(data[9:]),
        lambda data: zipped({"a/log.csv": data, "__MACOSX/._log.csv": "x", "README.txt": "x"}),
        lambda data: zipped({"log.csv.gz": gzip.compress(data)}),
    ],
)
def test_compression(read, pack):
    assert_is_the_log(read(pack(CSV)))
    with pytest.raises(InputError, match="truncated"):
        read(pack(CSV)[:-7])


def test_a_zip_of_several_files_names_them(read):
    with pytest.raises(InputError, match=r"has 2 files \('a.csv', 'b.csv'\)"):
        read(zipped({"a.csv": CSV, "b.csv": CSV}))


def test_a_zipped_zarr_store(tmp_path, read):
    SAVERS["zarr3"](tmp_path / "a")
    files = [path for path in (tmp_path / "a").rglob("*") if path.is_file()]
    members = {path.relative_to(tmp_path / "a").as_posix(): path.read_bytes() for path in files}
    assert_is_the_log(read(zipped(members)))


def test_a_pickled_zarr_array_is_not_loaded(tmp_path):
    xr.Dataset({"a": ("event", [1, 5])}).to_zarr(tmp_path / "a", zarr_format=2)
    path = tmp_path / "a" / "a" / ".zarray"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickled"):
        read_trace(tmp_path / "a")


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [
        ("excel", "python_calamine", "excel"),
        ("netcdf4", "h5py", "netcdf"),
        ("zarr2", "zarr", "zarr"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, kind, module, extra):
    SAVERS[kind](tmp_path / "log.xlsx")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'vcapp\[{extra}\]'"):
        read_trace(tmp_path / "log.xlsx")


def test_sheets(tmp_path):
    workbook(tmp_path / "a.xlsx")
    assert "Read 'Log', the longest of 2 sheets" in read_trace(tmp_path / "a.xlsx").attrs["notes"]
    assert lists(read_trace(tmp_path / "a.xlsx", sheet="Cover")) == {"about": ["a log"]}
    with pytest.raises(InputError, match=r"no sheet 'x'.*'Cover', 'Log'"):
        read_trace(tmp_path / "a.xlsx", sheet="x")


def test_netcdf_states_its_unit_and_may_hold_more(tmp_path):
    dataset = xr.Dataset(
        {"size": ("time", [5, 9, 2]), "image": (("time", "x"), np.ones((3, 2)))},
        {"time": ("time", [0, 5, 25], {"units": "ms"})},
    )
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    trace = read_trace(tmp_path / "a.nc")
    assert lists(trace) == {"gap": [0.005, 0.02], "size": [9, 2]}
    assert "Left out 'image'" in trace.attrs["notes"]


def test_mooncake(traces, tmp_path):
    path = traces / "mooncake-conversation.jsonl.gz"
    with pytest.warns(TraceWarning, match=r"90% of the gaps are 0.*every 3 s.*--spread"):
        trace = read_trace(path)
    assert (list(trace), trace.sizes["event"]) == (["gap", "input_length", "output_length"], 12_030)
    assert_allclose(trace.gap.mean(), 0.294015, rtol=2e-6)
    assert "Left out 'hash_ids': it holds lists" in trace.attrs["notes"]

    pd.read_json(path, lines=True, dtype=False).to_csv(tmp_path / "a.csv")
    assert lists(read_trace(tmp_path / "a.csv", spread=True)) == lists(
        read_trace(path, spread=True)
    )


def test_nasa(traces):
    path = traces / "nasa-ipsc.swf.gz"
    jobs, trace = np.loadtxt(path, comments=";"), read_trace(path)
    assert lists(trace) == {
        "gap": np.diff(jobs[:, 1]).tolist(),
        "run_time": jobs[1:, 3].tolist(),
        "processors": jobs[1:, 4].tolist(),
    }
    assert lists(read_trace(path, ["user"])) == {"user": jobs[1:, 11].tolist()}


@pytest.mark.parametrize(
    ("name", "spread"),
    [
        ("desktop.pcap", False),
        ("nasa-ipsc.swf.gz", False),
        ("mooncake-conversation.jsonl.gz", True),
    ],
)
def test_models_of_the_real_traces(traces, ks, name, spread):
    trace = read_trace(traces / name, spread=spread)
    with warnings.catch_warnings(action="ignore", category=vcapp.FitWarning):
        model = vcapp.fit(trace)
    assert abs(model.correlation(30) - vcapp.correlation(trace, 30)).max() <= 0.02
    sample = model.sample(200_000, rng=0)
    for variable, marginal in model.marginals.items():
        assert ks(marginal, trace[variable].values) <= 0.02
        zeros = float((trace[variable] == 0).mean())
        assert float((sample[variable] == 0).mean()) == pytest.approx(
            zeros, abs=5 * (zeros / 200_000) ** 0.5
        )
    if "processors" in trace:
        assert set(sample.processors.values) == set(trace.processors.values)


@pytest.mark.parametrize(
    "content",
    [JOBS, "; a; b\n;\n" + JOBS, JOBS.replace(" ", "\t").encode("utf-16"), JOBS + "; end"],
)
def test_swf(read, content):
    assert lists(read(content)) == {"gap": [5, 2], "run_time": [0, 2.5], "processors": [8, 2]}


def test_a_job_with_a_missing_value_leaves_the_other_gaps(read):
    with pytest.warns(TraceWarning, match="Dropped 1 row.*'run_time'.*line 5"):
        trace = read(";\n" + JOBS + JOB.format(4, 17, -1, 2) + JOB.format(5, 20, 6, 2))
    assert trace.gap.values.tolist() == [5, 2, 3]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("3\n0.5\n0.25\n4\n", [0.5, 0.25, 4]),
        ("3\r\n0,5\r\n0,25\r\n4,0\r\n\r\n", [0.5, 0.25, 4]),
        ("# G-FIT\n3\n7\n5\n9\n", [7, 5, 9]),
        ("4\n7\n5\n9\n", [4, 7, 5, 9]),
    ],
)
def test_a_leading_count(read, content, expected):
    assert lists(read(content)) == {"x0": expected}


def test_a_count_can_be_denied_or_demanded(read):
    assert lists(read("2\n7\n5\n", format="csv")) == {"x0": [2, 7, 5]}
    with pytest.raises(InputError, match="line 1 must have only the count"):
        read("3\n7\n5\n", format="gfit")
    with pytest.warns(TraceWarning, match="1000 on line 1 for a count, though 40 values follow"):
        assert read("1000\n" + "0.5\n0.25\n" * 20).x0.max() == 0.5


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('{"a": 1, "u": {"in": 3}}\n\n{"u": {"in": 9}, "a": 0.5}', {"a": [1, 0.5], "u.in": [3, 9]}),
        ('{"a": 1, "u": {"in": 3}}\n{"a": "7", "u": {"in": 9}}\n', {"a": [1, 7], "u.in": [3, 9]}),
        ('# log\r\n{"a": 4, "b": [1]}\r\n{"a": 2, "b": []}\r\n', {"a": [4, 2]}),
        ('{"data": [{"a": 4}, {"a": 2}], "n": 2}', {"a": [4, 2]}),
        (
            '{"ts": 1700000000.000000001}\n{"ts": 1700000000.000000004}\n{"ts": 1700000001.0}\n',
            {"gap": [3e-9, 0.999999996]},
        ),
    ],
)
def test_json(read, content, expected):
    assert lists(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1}\n\n{"a": 2\n{"a": 3}\n', "line 3 is not valid JSON"),
        ('{"a": 1}\n{"a": 2}\n{"a":\n', "line 3 is not valid JSON"),
        ('{"a": 1}\n7\n', "line 2 is not a JSON object"),
        ('{"a": 1}\n\n{"a": "oops"}\n{"a": 3}\n', "line 3: 'oops' in column 'a'"),
        ('{"a": 1}\n{"a": ' + "[" * 100_000 + "]" * 100_000 + "}\n", "line 2 .* nested too deeply"),
        (JOBS + "4 9 -1 3\n", "line 4 has 4 values"),
        (";\n" + JOBS + JOB.format(4, 9, "oops", 1), "line 5: 'oops' in column 'run_time'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_gives_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@settings(max_examples=200)
@given(
    st.lists(
        st.recursive(
            st.none()
            | st.booleans()
            | st.integers()
            | st.floats()
            | st.sampled_from(["", "x", "1"]),
            lambda inner: (
                st.lists(inner, max_size=2)
                | st.dictionaries(st.sampled_from(["a", "time", "gap", ""]), inner)
            ),
            max_leaves=4,
        ).map(lambda value: value if isinstance(value, dict) else {"a": value}),
        max_size=4,
    ),
    st.booleans(),
)
def test_any_json_gives_a_trace_or_an_input_error(read, records, lines):
    content = "\n".join(map(json.dumps, records)) if lines else json.dumps(records)
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=TraceWarning):
        assert read(content, "a.json").sizes["event"] > 0


@settings(max_examples=100)
@given(st.integers(0, len(JOBS)), st.sampled_from([*' \n;x-."', "-1", "1e999", ""]), st.booleans())
def test_any_edit_of_a_job_log_gives_a_trace_or_an_input_error(read, at, text, cut):
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=TraceWarning):
        assert read(JOBS[:at] + text + JOBS[at + cut :], "a.swf").sizes["event"] > 0


def test_composed_and_decomposed_letters_are_one_label(read):
    decomposed = unicodedata.normalize("NFD", "Köln")
    trace = read(f"{decomposed},n\nKöln,4\n{decomposed},1\nRome,2\n", columns=decomposed)
    assert lists(trace) == {"Köln": ["Köln", "Köln", "Rome"]}


def test_options_settle_the_code_page_and_the_delimiter(read):
    content = "город:n\nМосква:4\nТверь:1\n".encode("cp1251")
    trace = read(content, encoding="cp1251", delimiter=":")
    assert lists(trace) == {"город": ["Москва", "Тверь"], "n": [4, 1]}
    assert "--encoding" in read(content, delimiter=":").attrs["notes"]


def test_each_column_left_out_has_its_reason(read):
    random = np.random.default_rng(0)
    time = 1.7e9 + random.exponential(size=400).cumsum().round(3)
    frame = pd.DataFrame(
        {
            "start": time,
            "end_time": time + random.exponential(9, 400),
            "job": random.permutation(400),
            "request_id": random.integers(10**9, size=400),
            "sent": random.integers(1, 99, 400).cumsum(),
            "tags": ["[1, 2]", "[]"] * 200,
            "text": [f"said {i}" for i in range(400)],
            "host": "a",
            "magnitude": random.normal(size=400),
        }
    )
    trace = read(frame.to_csv(index=False))
    assert list(trace) == ["gap", "magnitude"]
    reasons = [
        "holds times",
        *["is an identifier"] * 2,
        "never decreases",
        "holds lists",
        "is free text",
        "is always",
    ]
    for name, reason in zip(frame.columns[1:-1], reasons, strict=True):
        assert f"Left out {name!r}: it {reason}" in trace.attrs["notes"]


def test_reading_a_short_table_loads_neither_numba_nor_polars(tmp_path):
    (tmp_path / "a.csv").write_text("time,size\n0,1\n1.5,2\n2,4\n")
    code = "import sys, vcapp; vcapp.read_trace('a.csv'); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert not {b"numba", b"polars"} & set(done.stdout.split())
