import gzip
import os
import warnings
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import vcapp
from vcapp import InputError, read_trace, write_trace
from vcapp.errors import TraceWarning
from vcapp.io import write_batches
from vcapp.trace import demo_trace, make_trace

CLEAN = "time,size,city\n0.5,1200,Köln\n0.75,64,Rome\n2.125,576,Köln\n2.25,40,Rome\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("read") / "trace.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, **options)

    return read


def test_bellcore(traces):
    trace = read_trace(traces / "bellcore-100k.TL")
    assert trace.sizes["event"] == 100_000
    assert_allclose([trace.gap.mean(), trace.x1.mean()], [0.00252081, 464.167], rtol=2e-6)
    correlation = vcapp.correlation(trace, 1).values
    assert correlation[0, 0, 1] == pytest.approx(-0.0660, abs=5e-5)
    assert_allclose(correlation[1], [[0.1670, -0.0794], [-0.1393, 0.4002]], atol=5e-5)

    gaps = read_trace(traces / "bellcore-gaps.txt.gz")
    assert gaps.sizes["event"] == 999_999
    assert_array_equal(trace.gap, gaps.x0[:100_000])
    far = vcapp.correlation(gaps, 10_000).values[[1, 10, 100, 1000, 10_000], 0, 0]
    assert_allclose(far, [0.200, 0.099, 0.016, 0.014, 0.008], atol=5e-4)


def test_azure(traces):
    trace = read_trace(traces / "azure-llm-conv.csv")
    assert list(trace) == ["gap", "ContextTokens", "GeneratedTokens"]
    assert trace.sizes["event"] == 19_365
    assert_allclose(trace.mean().to_dataarray(), [0.180827, 1154.74, 211.135], rtol=4e-6)
    correlation = vcapp.correlation(trace, 1).values
    assert_allclose([correlation[0, 1, 2], correlation[1, 0, 0]], [-0.1124, 0.0616], atol=5e-5)


def test_video(traces):
    trace = read_trace(traces / "video-gop.csv")
    assert (list(trace), trace.sizes["event"]) == (["I", "P", "B"], 3375)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        gzip.compress(CLEAN.encode()),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(
            CLEAN.replace("\n", end)
            for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n", "\n# a, b\n")
        ),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", " , ", ", ")),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("1200", '"1,200"'),
        "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
        "Packets of 3 May\n\n" + CLEAN,
        "Packets,,\n" + CLEAN,
        "# " + CLEAN,
    ],
)
def test_forms_of_one_file(read, content):
    trace = read(content)
    assert list(trace)[:3] == ["gap", "size", "city"]
    assert trace.gap.values.tolist() == [0.25, 1.375, 0.125]
    assert_array_equal(trace["size"], np.array([64, 576, 40]), strict=True)
    assert trace.city.values.tolist() == ["Rome", "Köln", "Rome"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("3\n1\n2\n", {"x0": [3, 1, 2]}),
        ("3,1\n1,5\n", {"x0": [3, 1], "x1": [1, 5]}),
        ("  3.5   1 \n 11.5   5 \n", {"x0": [3.5, 11.5], "x1": [1, 5]}),
        ("0,05\n1,5\n", {"x0": [0.05, 1.5]}),
        ("a\n0,5\n1,5\n", {"a": [0.5, 1.5]}),
        ("a,b\n0,05\n1,5\n", {"a": [0, 1], "b": [5, 5]}),
        ("run time\n3\n1\n", {"run time": [3, 1]}),
        (",a\n0,7\n1,5\n", {"a": [7, 5]}),
        (",0\n0,7\n1,5\n", {"x0": [7, 5]}),
        ("a\nNA\nEU\nNA\n", {"a": ["NA", "EU", "NA"]}),
        ("a,b\n#f00,1\n# note, 3\nx,2\n", {"a": ["#f00", "x"], "b": [1, 2]}),
        ("a,b\nx,1\n#0f0,2\n", {"a": ["x", "#0f0"], "b": [1, 2]}),
        ("2024-01-01 10:00:00\n2024-01-01 10:00:02\n2024-01-01 10:00:03\n", {"gap": [2, 1]}),
        (
            "ts\n1700000000.000000001\n1700000000.000000004\n1700000001\n",
            {"gap": [3e-9, 0.999999996]},
        ),
    ],
)
def test_small_files(read, content, expected):
    assert {name: array.values.tolist() for name, array in read(content).items()} == expected


def test_an_ambiguous_mark_takes_an_option(read):
    content = "a;b\n1,234;1\n2,500;7\n"
    with pytest.raises(InputError, match=r"'1,234' in column 'a'.*--decimal"):
        read(content)
    assert read(content, decimal=",").a.values.tolist() == [1.234, 2.5]
    assert read(content, decimal=".").a.values.tolist() == [1234, 2500]


def test_a_missing_value_is_reported_by_its_line(read):
    with pytest.warns(TraceWarning, match="line 5"):
        assert read("# note\na,b\n1,2\n\n3,NA\n2,6\n").b.values.tolist() == [2, 6]


def test_constant_columns_are_left_out_unless_named(read):
    content = "a,b\n" + "1,7\n2,7\n" * 20
    assert list(read(content)) == ["a"]
    assert "Left out 'b': it is always 7." in read(content).attrs["notes"]
    assert list(read(content, columns="b")) == ["b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("a,b\n", "no events"),
        ("a,b\n1,2\n\n3\n4,5\n", "line 4 has 1 value, but the other rows have 2"),
        ("a,b\n1,2,3\n4,5\n6,7\n", "line 2 has 3 values"),
        ("a,b,c\n4,5\n6,7\n", "line 1 has 3 names"),
        ("a,b\n1,2\n3,oops\n4,5\n", "line 3: 'oops' in column 'b'"),
        ("a,b\n1,oops\n3,2\n4,5\n", "line 2: 'oops' in column 'b'"),
        ("a\n1\n-inf\n", "line 3: column 'a' is -inf"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (bytes(range(256)), "not text"),
        ("<html>\n", "HTML"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"trace.csv: .*{message}"):
        read(content)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*',,;\t "#\n\n\n\r.-0129aé', "time", "NA", "1e999", "12:00:01", "2024-01-02", "\0"]
        )
    )
)
def test_any_text_gives_a_trace_or_an_input_error(read, pieces):
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=TraceWarning):
        trace = read("".join(pieces))
        assert trace.sizes["event"] > 0
        assert all(a.dtype.kind == "O" or np.isfinite(a).all() for a in trace.values())


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.CSV.gz", "a.txt.xz", "a"])
@pytest.mark.parametrize("n", [1, 2, 1000])
def test_round_trip(tmp_path, name, n):
    write_trace(demo_trace(n), tmp_path / name)
    assert read_trace(tmp_path / name).equals(demo_trace(n))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=9))
def test_every_digit_survives(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "digits.csv"
    write_trace({"value": values}, path)
    assert_array_equal(read_trace(path).value.astype(float), values)


def test_labels_survive_and_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "'=x", 'a "b", c', "#1", "two\nlines", "-x", "日本"]
    trace = make_trace({"=label": np.array(labels, dtype=object), "n, m": np.arange(7) % 3})
    write_trace(trace, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith('\'=label,"n, m"\n"\'=1+1",0\n')
    assert read_trace(tmp_path / "a.csv").equals(trace)


def test_an_unknown_suffix_needs_a_format(tmp_path):
    with pytest.raises(InputError, match=r"'\.docx'.*--format"):
        write_trace([2, 1], tmp_path / "a.docx")
    write_trace([2, 1], tmp_path / "a.docx", "csv")
    assert (tmp_path / "a.docx").read_text() == "x0\n2\n1\n"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def batches():
        yield demo_trace(10)
        raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_batches(batches(), tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_write_keeps_links_and_modes(tmp_path):
    (tmp_path / "a.csv").touch(0o600)
    (tmp_path / "link.csv").symlink_to("a.csv")
    write_trace([2, 1], tmp_path / "link.csv")
    assert (tmp_path / "a.csv").read_text() == "x0\n2\n1\n"
    assert (tmp_path / "a.csv").stat().st_mode & 0o777 == 0o600
