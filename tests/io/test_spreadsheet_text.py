"""Text as spreadsheets and damaged logs leave it."""

import pytest

import vcapp
from vcapp.errors import InputError, TraceWarning


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trace.csv"
        path.write_bytes(content.encode())
        return vcapp.read_trace(path, **options)

    return read


@pytest.mark.parametrize("word", ["#DIV/0!", "#N/A", "#VALUE!"])
@pytest.mark.parametrize("place", [0, 2])
def test_a_formula_error_is_a_missing_value_and_no_comment(read, word, place):
    rows = ["1.5,7", "0.5,3", "2.5,9"]
    rows.insert(place, f"{word},4")
    with pytest.warns(TraceWarning, match=f"Dropped 1 row.*line {place + 2}"):
        trace = read("\n".join(["a,b", *rows]))
    assert trace["b"].values.tolist() == [7, 3, 9]


@pytest.mark.parametrize("spelling", ["({})", "{}-"])
def test_accountants_negatives(read, spelling):
    cells = [spelling.format(1.5), "2.25", spelling.format(3)]
    trace = read("a,b\n" + "".join(f"{cell},{b}\n" for cell, b in zip(cells, "739", strict=True)))
    assert trace["a"].values.tolist() == [-1.5, 2.25, -3]


def test_serial_dates_are_days_by_name_and_doubted_otherwise(read):
    rows = "45246.5,7\n45246.75,3\n45247.25,9\n"
    assert read("datetime,b\n" + rows)["gap"].values.tolist() == [21600, 43200]
    with pytest.warns(TraceWarning, match="time_unit='d'"):
        read("timestamp,b\n" + rows)
    assert read("timestamp,b\n" + rows, time_unit="s")["gap"].values.tolist() == [0.25, 0.5]


def test_line_breaks_in_the_header_and_the_first_row(read):
    trace = read('"packet\nsize",note\n7,"two\nlines"\n3,one\n9,one\n')
    assert trace["packet size"].values.tolist() == [7, 3, 9]
    assert trace["note"].values[0] == "two\nlines"


def test_zero_bytes_around_lines_are_padding_and_inside_a_value_an_error(read):
    assert read("\0\0a,b\n1,7\n\0\0\0005,3\n2,9\n\0")["a"].values.tolist() == [1, 5, 2]
    with pytest.raises(InputError, match="line 3 has a zero byte"):
        read("a,b\n1,7\n5,3\0004\n2,9\n" + "1,1\n" * 2000)
