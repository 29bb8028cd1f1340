"""A time over several columns, dates with no year, and counts of many digits."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

from vcapp import InputError, TraceWarning, as_trace, read_trace
from vcapp.trace.chunked import lazy_trace


def moments(n=300, mean=9000, start="2023-11-20 20:00", tick=1):
    """Times that cross midnight, the end of a month and New Year."""
    steps = tick * np.ceil(np.random.default_rng(1).exponential(2 * mean / tick, n))
    return pd.Timestamp(start) + pd.to_timedelta(np.cumsum(steps), "s")


def log(folder, header, layout, times):
    rows = [f"{time.strftime(layout)},{index % 7}" for index, time in enumerate(times)]
    path = folder / "log.csv"
    path.write_text("\n".join([f"{header},size"] * bool(header) + rows) + "\n")
    return path


def seconds(times):
    return np.diff(times) / np.timedelta64(1, "s")


SPELLINGS = [
    ("Date,Time", "%y%m%d,%H%M%S"),
    ("date,time", "%Y%m%d,%H%M%S"),
    ("date,time", "%d%m%y,%H%M%S"),
    ("", "%y%m%d,%H%M%S"),
    ("date,time", "%Y%m%d,%H:%M:%S"),
    ("date,time", "%Y-%m-%d,%H%M%S"),
    ("date,time", "%Y%m%d,%H%M"),
    ("Date,Time", "%y/%m/%d,%H:%M:%S"),
    ("Date,Time", "%d/%m/%Y,%H.%M.%S"),
    ("Date,Time", "%m/%d/%Y,%I:%M %p"),
    ("Date,Time", "%m-%d,%H:%M:%S"),
    ("Date,Time", "%b %d,%H:%M:%S"),
    ("Date,Time", "%d-%b-%Y,%H:%M:%S"),
    ("Month,Date,Time", "%b,%d,%H:%M:%S"),
    ("Date,Day,Time", "%B,%d,%H:%M:%S"),
    ("", "%b,%d,%H:%M:%S"),
    ("year,month,day,time", "%Y,%m,%d,%H:%M:%S"),
    ("Year,Month,Day,Hour,Minute", "%Y,%b,%d,%H,%M"),
    ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M"),
    ("month,day,hour,minute", "%m,%d,%H,%M"),
    ("date,hour,minute,second", "%Y-%m-%d,%H,%M,%S"),
    ("day,time", "%d,%H:%M:%S"),
    ("start_time,start_date", "%H:%M:%S,%Y-%m-%d"),
    ("Time", "%Y%m%d-%H:%M:%S:000"),
    ("Time", "%Y-%m-%d-%H.%M.%S.000000"),
    ("Time", "%Y%m%d_%H%M%S"),
    ("Time", "%y%m%d %H%M%S"),
    ("Time", "%Y%m%d%H%M%S000"),
    ("Time", "%m.%d %H:%M:%S"),
    ("Time", "%a %b %d %H:%M:%S"),
    ("Time", "%d %b %H:%M"),
]


@pytest.mark.parametrize(("header", "layout"), SPELLINGS)
@pytest.mark.filterwarnings("ignore:The dates in")
def test_each_spelling_gives_the_true_gaps(tmp_path, header, layout):
    times = moments(tick=1 if "%S" in layout else 60)
    trace = read_trace(log(tmp_path, header, layout, times))
    assert np.array_equal(trace["gap"], seconds(times))
    assert len(trace) == 2


@pytest.mark.parametrize(("header", "layout"), SPELLINGS[::3])
def test_chunks_read_as_memory_does_or_refuse(tmp_path, monkeypatch, header, layout):
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 1000)
    path = log(tmp_path, header, layout, moments(2000, 600, "2023-03-05"))
    with warnings.catch_warnings(action="ignore"):
        whole = read_trace(path)
        if header == "day,time":
            with pytest.raises(InputError, match="lack the day"):
                read_trace(path, chunks=300)
            return
        lazy = read_trace(path, chunks=300)
    assert lazy.chunks and lazy.compute().equals(whole)
    assert lazy.attrs["start"] == whole.attrs["start"]


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("header", "layout", "start", "step"),
    [
        ("time", "%b %d %X", "2022-12-25", 600),
        ("time", "%b %d %X", "2023-12-01", 6000),  # a 29 February in a later chunk
        ("Month,Date,Time", "%b,%d,%X", "2022-06-01", 40_000),  # several years
        ("time", "%X", "2023-03-05", 200),
    ],
)
def test_chunks_follow_new_year_and_midnight(
    tmp_path, monkeypatch, header, layout, start, step, way
):
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 1000)
    times = moments(2000, step, start)
    path = log(tmp_path, header, layout, times[:: 1 if layout == "%X" else way])
    with warnings.catch_warnings(action="ignore"):
        whole, lazy = read_trace(path), read_trace(path, chunks=300)
    assert len(lazy.chunks["event"]) > 2 and lazy.attrs.get("start") == whole.attrs.get("start")
    assert lazy["gap"].values.tolist() == (np.diff(times) / np.timedelta64(1, "s")).tolist()


def test_a_row_that_was_logged_just_after_new_year_is_not_a_year_later():
    times = ["Jan  1 00:00:01", "Dec 31 23:59:59", "Jan  1 00:00:04", "Jan  1 00:00:09"]
    with pytest.warns(TraceWarning, match="Sorted"):
        assert as_trace({"time": times})["gap"].values.tolist() == [2, 3, 5]


@pytest.mark.parametrize("layout", ["%Y-%m", "%Y/%m", "%YM%m", "%Y-%b", "%m/%Y", "%B %Y"])
def test_a_month_is_a_time_where_each_row_has_its_own(layout):
    months = pd.date_range("1949-01", periods=24, freq="MS")
    data = pd.DataFrame({"Month": months.strftime(layout), "riders": np.arange(24) % 7})
    trace = as_trace(data)
    assert trace.attrs["start"] == "1949-01-01T00:00:00"
    assert (trace["gap"].values / 86400).tolist() == months.days_in_month[:-1].tolist()
    assert list(as_trace(pd.concat([data[:3]] * 8))) == ["Month", "riders"]


@pytest.mark.parametrize(("header", "layout"), [SPELLINGS[0], ("Month,Date,Time", "%b,%d,%X")])
def test_a_wrong_part_of_a_date_names_its_line(tmp_path, header, layout):
    lines = (path := log(tmp_path, header, layout, moments())).read_text().splitlines()
    lines[5] = "x" + lines[5]
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 6"):
        read_trace(path)


def test_milliseconds_after_a_colon_need_no_padding():
    times = ["20171223-23:59:59:996", "20171224-0:0:0:7", "20171224-0:0:0:70"]
    assert as_trace({"Time": times})["gap"].values.tolist() == [0.011, 0.063]


def test_a_date_and_an_hour_are_a_regular_series():
    times = pd.date_range("2024-01-01", periods=100, freq="h")
    data = {"dteday": times.strftime("%Y-%m-%d"), "hr": times.hour, "count": np.arange(100) % 9}
    assert as_trace(data).attrs["step"] == 3600
    assert list(as_trace(data, ["hr"], time=False)) == ["hr"]


def test_a_duration_beside_a_date_is_no_clock():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(50) ** 2, "D")
    took = np.random.default_rng(0).lognormal(5, 1, 50).astype(int)
    assert list(as_trace({"date": days, "time": took})) == ["gap", "time"]


@pytest.mark.parametrize("start", ["2023-11-20", "2024-02-10", "2023-02-10"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_a_year_that_is_absent_rolls_over(start, newest_first):
    times = moments(start=start, mean=40_000 if start == "2023-11-20" else 9000)
    text = times.strftime("%b %d %H:%M:%S")
    with warnings.catch_warnings(action="ignore"):
        trace = as_trace({"time": text[::-1] if newest_first else text})
    assert np.array_equal(trace["gap"], seconds(times))


def test_a_late_row_at_new_year_adds_no_year():
    times = ["Dec 31 23:59:50", "Dec 31 23:59:58", "Jan 1 00:00:01", "Dec 31 23:59:59"]
    with pytest.warns(TraceWarning, match="Sorted"):
        trace = as_trace({"time": [*times, "Jan 1 00:00:05"]})
    assert trace["gap"].values.tolist() == [8, 1, 2, 4]


def test_rows_are_not_sorted_by_a_clock_whose_day_cannot_be_read():
    data = {"day": ["lun", "lun", "mar", "mer"], "time": ["09:00:00", "12:00:00"] * 2}
    with pytest.warns(TraceWarning, match="each change in it"):
        assert (as_trace(data)["gap"] / 3600).values.tolist() == [3, 21, 27]


@pytest.mark.parametrize("wrong", ["3023/10/12 07:09:17", "2023/10/12 25:48:27"])
def test_a_mistyped_date_names_its_line(tmp_path, wrong):
    path = tmp_path / "log.csv"
    path.write_text(f"time,size\n2023/10/12 06:29:10,3\n{wrong},6\n2023/10/12 26:00:00,9\n")
    with pytest.raises(InputError, match="line 3"):
        read_trace(path)


@pytest.mark.parametrize(
    ("first", "tick"),
    [
        (17_000_000_000_000_001, 1e7),
        (133_500_000_000_000_001, 1e7),
        (1_700_000_000_000_000_001, 1e9),
    ],
)
@pytest.mark.parametrize("form", ["csv", "quoted", "jsonl", "json", "memory"])
@pytest.mark.parametrize("hole", [False, True])
def test_long_counts_lose_no_digit(tmp_path, first, tick, form, hole):
    steps = np.random.default_rng(0).integers(1, 99, 40)
    times = (first + np.cumsum(steps)).tolist() + [None] * hole
    records = [{"ts": time, "size": index % 3} for index, time in enumerate(times)]
    path = tmp_path / "log"
    if form in ("csv", "quoted"):
        cell = '"{}"' if form == "quoted" else "{}"
        path.write_text(
            "ts,size\n" + "".join(f"{cell.format(t or '-')},{len(str(t))}\n" for t in times)
        )
    else:
        path.write_text(
            json.dumps(records) if form == "json" else "\n".join(map(json.dumps, records))
        )
    with warnings.catch_warnings(action="ignore"):
        trace = as_trace({"ts": times}) if form == "memory" else read_trace(path, ["gap"])
    assert np.array_equal(trace["gap"], steps[1:] / tick)
