"""Logs of well-known programs, as they write them."""

import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.errors import InputError
from vcapp.trace.parsing.columns import read_column
from vcapp.trace.parsing.table import as_table

N = 60
RANDOM = np.random.default_rng(0)
GAPS = RANDOM.integers(1, 200, N)
TIMES = pd.Timestamp("2024-02-29 23:00") + pd.to_timedelta(np.cumsum(GAPS), "s")
SIZES = RANDOM.integers(1, 90_000, N) * (np.arange(N) % 7 > 0)
ROWS = list(zip(TIMES, SIZES.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(head, lines, **options):
        (tmp_path / "a.log").write_text(head + "\n".join(lines) + "\n")
        return vcapp.read_trace(tmp_path / "a.log", **options)

    return read


def requests(tail=""):
    return [
        f'10.0.0.1 - jo [{time:%d/%b/%Y:%H:%M:%S} +0100] "{"GET" if size % 2 else "POST"} '
        f'/a?b=\\"1\\" HTTP/1.1" {200 if size else 304} {size or "-"}{tail}'
        for time, size in ROWS
    ]


@pytest.mark.parametrize("tail", ["", ' "-" "Mozilla/5.0 (X11; Linux) Kit/5 (KHTML, like Gecko)"'])
def test_an_access_log_keeps_its_empty_responses(read, tail):
    trace = read("", requests(tail))
    assert list(trace) == ["gap", "method", "status", "bytes"]
    np.testing.assert_array_equal(trace.gap, GAPS[1:])
    np.testing.assert_array_equal(trace["bytes"], SIZES[1:])
    assert set(trace["method"].values) == {"GET", "POST"}


def test_an_access_log_with_a_last_number_or_a_stray_line(read):
    lines = [
        f"{line} {size / 1000}" for line, size in zip(requests(' "-" "a"'), SIZES, strict=True)
    ]
    np.testing.assert_array_equal(read("", lines).last_field, SIZES[1:] / 1000)
    with pytest.raises(InputError, match="line 4 is not a request"):
        read("", [*lines[:3], "restarted", *lines[3:]])


def test_names_in_a_fields_comment(read):
    lines = [f"{time:%Y-%m-%d %H:%M:%S} {size}" for time, size in ROWS]
    trace = read("#Fields: date time sc-bytes\n#Remark: none at all\n", lines)
    np.testing.assert_array_equal(trace["sc-bytes"], SIZES[1:])


def test_aligned_columns_with_a_comma_in_one(read):
    seconds = np.cumsum(GAPS) / 8
    lines = [f"  8,0  {t:12.4f}  Q  W {s:6} + 8" for t, s in zip(seconds, SIZES, strict=True)]
    np.testing.assert_array_equal(read("", lines).gap, GAPS[1:] / 8)


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("year,month,day,hour,minute,second", "{t:%Y,%m,%d,%H,%M,%S}"),
        ("end_time,start_time", "{end},{t}"),
        ("start,submit", "{end},{t}"),
        ("updated_at,created_at", "{end},{t}"),
        ("date,note,time", "{t:%Y-%m-%d},a,{t:%H:%M:%S}"),
    ],
)
def test_the_arrival_time_is_found(read, head, form):
    lines = [f"{form.format(t=t, end=t + pd.Timedelta(seconds=s))},{s}" for t, s in ROWS]
    trace = read(f"{head},size\n", lines)
    assert list(trace) == ["gap", "size"]
    np.testing.assert_array_equal(trace.gap, GAPS[1:])


def test_an_impossible_part_of_a_date_is_named(read):
    with pytest.raises(InputError, match="line 3: 13 in column 'month' is no month"):
        read("year,month,day,size\n", ["2024,1,2,5", "2024,13,2,7", "2025,1,9,6"])


def test_days_as_eight_digits(read):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.cumsum(GAPS), "D")
    np.testing.assert_array_equal(read("date\n", days.strftime("%Y%m%d")).gap, 86400 * GAPS[1:])


@pytest.mark.parametrize(
    ("start", "per_second"),
    [(116444736 * 10**9, 10**7), (621355968 * 10**9, 10**7), (116444736 * 10**8, 10**6)],
)
def test_the_clocks_of_windows_dotnet_and_chrome(read, start, per_second):
    lines = [str(start + int(time.timestamp()) * per_second) for time in TIMES]
    np.testing.assert_array_equal(read("Timestamp\n", lines).gap, GAPS[1:])


def test_a_trace_of_centuries_is_doubted(read):
    with pytest.warns(vcapp.errors.TraceWarning, match="years long"):
        read("ts\n", map(str, (np.cumsum(GAPS) - GAPS[0]) * 10**9))


def test_elapsed_times_are_seconds_and_not_the_clock(read):
    lines = [
        f"{'1-' * (s >= 86400)}{s // 3600 % 24:02}:{s // 60 % 60:02}:{s % 60:02}|{t}"
        for t, s in ROWS
    ]
    trace = read("Elapsed|Submit\n", lines)
    np.testing.assert_array_equal(trace.gap, GAPS[1:])
    np.testing.assert_array_equal(trace.Elapsed, SIZES[1:])


def test_amounts_with_units_are_numbers_unless_they_are_few(read):
    lines = [
        f"{f'{s / 1000}s' if s % 2 else f'{s} ms'},{s} KiB,{s / 1000}%,{4 + s % 2} KB"
        for s in SIZES
    ]
    trace = read("latency,size,cpu,block\n", lines)
    np.testing.assert_array_equal(trace.latency, SIZES / 1000)
    np.testing.assert_array_equal(trace["size"], SIZES * 1024)
    np.testing.assert_array_equal(trace.cpu, SIZES / 1000)
    assert set(trace.block.values) == {"4 KB", "5 KB"}


def test_numbers_that_were_made_text_in_memory_stay_labels():
    frame = pd.DataFrame({"location": SIZES % 3, "size": SIZES}).astype(str)
    trace = vcapp.as_trace(frame)
    assert trace.location.values.tolist() == frame["location"].tolist()
    np.testing.assert_array_equal(trace["size"], SIZES)


def test_a_converted_column_says_so():
    table = as_table({"latency": [f"{n}.5 ms" for n in range(12, 40)]})
    assert read_column(table, "latency").note.endswith("'12.5 ms' is 0.0125.")


def test_amounts_with_a_decimal_comma(read):
    lines = [f"{s / 10:.1f} ms;{s}".replace(".", ",") for s in SIZES]
    np.testing.assert_allclose(read("latency;size\n", lines).latency, SIZES / 1e4)


@pytest.mark.parametrize(("head", "name"), [("latency\n", "latency"), ("", "x0")])
def test_a_list_of_amounts_is_one_column(read, head, name):
    trace = read(head, [f"{s / 1000} s" if s % 2 else f"{s} ms" for s in SIZES])
    assert list(trace) == [name]
    np.testing.assert_array_equal(trace[name], SIZES / 1000)


def test_a_stray_word_among_amounts_is_named(read):
    lines = ["timeout" if row == 30 else f"{s + row} ms" for row, s in enumerate(SIZES)]
    with pytest.raises(InputError, match="line 32: 'timeout' in column 'latency' is not a number"):
        read("latency\n", lines)


@pytest.mark.parametrize(
    "form", ['"{:%b %d, %Y @ %H:%M:%S}"', "{:%Y-%m-%d_%H:%M:%S}", "{:%d %b %Y at %H:%M:%S}"]
)
def test_a_word_or_sign_before_the_time_of_day(read, form):
    np.testing.assert_array_equal(read("when\n", map(form.format, TIMES)).gap, GAPS[1:])


def test_an_evening_that_looks_like_the_year(read):
    times = TIMES - TIMES[0] + pd.Timestamp("2024-03-05 20:24:00")
    lines = times.strftime("%a %b %d %H:%M:%S %Y")
    np.testing.assert_array_equal(read("when\n", [f'"{line}"' for line in lines]).gap, GAPS[1:])


def test_a_bare_list_may_be_called_gap(read):
    trace = read("", map(str, GAPS / 8), columns=["gap"])
    np.testing.assert_array_equal(trace.gap, GAPS / 8)
    with pytest.raises(InputError, match="no time column"):
        read("size,cost\n", [f"{s},{g}" for s, g in zip(SIZES, GAPS, strict=True)], columns=["gap"])
