"""Sampling by duration, and from a date."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import vcapp
from vcapp.cli import main
from vcapp.models import Independent

MODEL = Independent({"gap": stats.expon(scale=0.01), "size": stats.poisson(9)})
START = pd.Timestamp("2025-03-03 09:00")


@pytest.mark.parametrize(
    "duration", ["2min", "120", timedelta(minutes=2), np.timedelta64(2, "m"), pd.offsets.Minute(2)]
)
def test_a_duration_is_seconds_or_a_timedelta(duration):
    assert MODEL.sample(rng=1, duration=duration).identical(MODEL.sample(rng=1, duration=120))


def test_a_start_gives_dates_in_memory_lazily_and_in_batches():
    plain, dated = (MODEL.sample(rng=1, duration="2min", start=s) for s in (None, START))
    seconds = (dated["time"].values - START.to_datetime64()) / np.timedelta64(1, "s")
    np.testing.assert_allclose(seconds, plain["time"], rtol=0, atol=1e-9)
    lazy = MODEL.sample(rng=1, duration="2min", start=START, chunks=5000)
    assert lazy["time"].chunks and lazy.compute().identical(dated)
    batches = MODEL.batches(rng=1, size=1, duration="2min", start=START)
    assert xr.concat(list(batches), "event").identical(dated)
    several = MODEL.sample(9, rng=1, replications=2, start=START)
    assert (several["time"][0] == dated["time"][:9]).all()


def test_a_start_with_a_zone_gives_dates_in_utc():
    time = MODEL.sample(1, rng=1, start=START.tz_localize("Asia/Tokyo"))["time"]
    assert time.dt.hour.item() == 0 and time.attrs == {"time_zone": "Asia/Tokyo"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "neither"),
        ({"n": 1, "duration": 1}, "not both"),
        ({"duration": "-1h"}, "negative"),
        ({"duration": "soon"}, "'soon'"),
        ({"duration": np.inf}, "finite"),
        ({"duration": True}, "True"),
        ({"duration": "90000D"}, r"7.78e\+11 events.*memory.*batches"),
        ({"duration": 1e20, "chunks": "auto"}, "too many to count"),
        ({"n": 1e15}, "memory"),
        ({"n": 1, "start": "someday"}, "'someday'"),
        ({"n": 1, "start": 2025}, "must be a date"),
        ({"n": 9000, "start": "2262-04-11 23:47"}, "dates end"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, message):
    with pytest.raises(vcapp.InputError, match=message):
        MODEL.sample(**arguments)


def test_dates_need_a_gap():
    with pytest.raises(vcapp.InputError, match="start needs"):
        Independent({"size": stats.expon()}).sample(3, start=START)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcapp.save(MODEL, "m.json")
    return lambda line: CliRunner().invoke(main, line)


@pytest.mark.parametrize(
    "output", ["o.csv", "o.jsonl", "o.parquet", "o.nc", "o.zarr", "o.parquet --chunks 999"]
)
def test_the_command_samples_by_time(run, output):
    done = run(f"sample m.json --duration 1min --rate 50 --start '{START}' --seed 1 -o {output}")
    wanted = MODEL.with_rate(50).sample(rng=1, duration=60, start=START)
    assert f"Wrote {wanted.sizes['event']:,} events" in done.output
    found = vcapp.read_trace(output.split()[0])
    np.testing.assert_array_equal(found["gap"], wanted["gap"])
    np.testing.assert_array_equal(pd.to_datetime(found["time"].values), wanted["time"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "either -n"),
        ("-n 1 --duration 1", "not both"),
        ("--duration 0", "above 0"),
        ("--duration 1ns", "no event came"),
    ],
)
def test_the_command_refuses(run, options, message, tmp_path):
    done = run(f"sample m.json -o o.csv {options}")
    assert done.exit_code and message in done.output and not (tmp_path / "o.csv").exists()


def test_replay_takes_a_rate_and_a_start(run):
    done = run(f"replay m.json --duration 50ms --rate 1000 --start '{START}' --seed 1 -q")
    found = pd.to_datetime([json.loads(line)["time"] for line in done.stdout.splitlines()])
    wanted = MODEL.with_rate(1000).sample(rng=1, duration=0.05, start=START)["time"].values
    assert abs(found - wanted).max() <= pd.Timedelta("1us")
