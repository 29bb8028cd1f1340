"""Regular series with rows absent, and the dates behind the coordinate ``time``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from vcapp import as_trace, read_trace
from vcapp.trace.chunked import lazy_trace


def readings(n=400, absent=0.1, **dates):
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-03-30", periods=n, freq="5min", name="time", **dates)
    frame = pd.DataFrame({"load": rng.random(n)}, index)
    return frame[(rng.random(n) >= absent) | (np.arange(n) == 0)]


@pytest.mark.parametrize("absent", [0, 0.01, 0.25])
def test_readings_with_rows_absent_are_a_regular_series(absent):
    frame = readings(absent=absent)
    trace = as_trace(frame)
    assert list(trace) == ["load"]
    assert trace.attrs["step"] == as_trace(trace).attrs["step"] == 300
    assert np.array_equal(trace["time"], (frame.index - frame.index[0]).total_seconds())
    assert "step" not in as_trace(frame, ["gap", "load"]).attrs


def test_opening_hours_and_a_late_collector_are_regular():
    frame = readings(3000, 0)
    assert as_trace(frame.between_time("09:00", "16:00")).attrs["step"] == 300
    frame.index += pd.to_timedelta(np.random.default_rng(0).integers(2, size=3000), "s")
    assert as_trace(frame.iloc[np.arange(3000) != 9]).attrs["step"] == 300


@pytest.mark.parametrize("rate", [0.1, 0.7, 1.5, 5])
def test_events_on_a_coarse_clock_are_not(rate):
    rng = np.random.default_rng(0)
    times = 60 * np.floor(np.cumsum(rng.exponential(1 / rate, 2000)))
    assert "gap" in as_trace({"time": times, "size": rng.random(2000)}, spread="auto")


def test_bursts_of_packets_and_bare_times_keep_their_gaps():
    slots = np.cumsum(np.where(np.arange(2000) % 50, 1, 400))
    assert "gap" in as_trace({"time_us": 12 * slots, "size": slots % 7})
    assert list(as_trace({"time": readings().index})) == ["gap"]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_keeps_its_attributes(lazy, monkeypatch):
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 100)
    data = xr.Dataset.from_dataframe(readings())
    data["load"].attrs["units"] = "cores"
    trace = as_trace(data.chunk(time=50) if lazy else data)
    assert trace["load"].attrs == {"units": "cores"}
    assert (trace.attrs["step"], trace.attrs["start"]) == (300, "2024-03-30T00:00:00")
    assert np.array_equal(trace["time"], as_trace(data)["time"])


def test_the_zone_of_an_index_is_kept():
    attrs = as_trace(readings(tz="Europe/Berlin")).attrs
    assert (attrs["start"], attrs["time_zone"]) == ("2024-03-30T00:00:00+01:00", "Europe/Berlin")


@pytest.mark.parametrize(
    ("spelling", "zone", "start"),
    [
        ("2024-05-06 09:00:0{}", None, "2024-05-06T09:00:01"),
        ("2024-05-06 09:00:0{}", "Asia/Tokyo", "2024-05-06T09:00:01+09:00"),
        ("2024-05-06T09:00:0{}-04:00", None, "2024-05-06T09:00:01-04:00"),
        ("2024-05-06T09:00:0{}Z", "Asia/Tokyo", "2024-05-06T18:00:01+09:00"),
        ("06/May/2024:09:00:0{} +0530", None, "2024-05-06T09:00:01+05:30"),
        ("Mon May 6 09:00:0{} CEST 2024", None, "2024-05-06T09:00:01+02:00"),
        ("171498600{}", None, "2024-05-06T09:00:01+00:00"),
        ("171498600{}000", "Asia/Tokyo", "2024-05-06T18:00:01+09:00"),
        ("{}", None, None),
    ],
)
def test_the_start_is_a_local_date(tmp_path, spelling, zone, start):
    path = tmp_path / "log.csv"
    path.write_text("time,size\n" + "".join(f"{spelling.format(s)},{s % 3}\n" for s in (1, 2, 7)))
    attrs = read_trace(path, time_zone=zone).attrs
    assert (attrs.get("start"), attrs.get("time_zone")) == (start, zone)
