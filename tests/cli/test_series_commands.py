"""``vcapp forecast`` and ``vcapp impute``, and the report of a regular series."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2024-01-01", periods=960, freq="h", name="time")
    cpu = (
        50
        + 20 * np.sin(times.hour * np.pi / 12)
        + 3 * vcapp.VARMA([0.8], None, 1).sample(960, 0)[:, 0]
    )
    frame = pd.DataFrame({"cpu": cpu}, times).round(2)
    frame.to_csv("cpu.csv")
    assert run("fit cpu.csv --cycle 1D --lags 2 -o m.json").exit_code == 0
    return frame


def run(line):
    return CliRunner().invoke(main, line)


def test_a_forecast_continues_the_dates(frame):
    frame[:3].to_csv("short.csv")
    done = run("forecast m.json short.csv --steps 4 --quantiles 0.01,0.99 --seed 1 -o out.csv")
    assert done.exit_code == 0, done.output
    out = pd.read_csv("out.csv", parse_dates=["time"]).pivot_table("cpu", "time", "quantile")
    assert out.index.tolist() == frame.index[3:7].tolist()
    assert frame["cpu"][3:7].between(out[0.01], out[0.99]).all()
    frame[::3].to_csv("coarse.csv")
    assert "a step of 3 h" in run("forecast m.json coarse.csv --steps 4 -o bad.csv").output


def test_only_the_empty_fields_are_filled(frame):
    holed = frame.mask(frame.index.hour.to_numpy()[:, None] == 6).assign(host="a")
    holed.to_csv("holed.csv")
    done = run("impute m.json holed.csv --seed 1 -o out.csv")
    assert done.exit_code == 0, done.output
    out = pd.read_csv("out.csv", parse_dates=["time"], index_col="time")
    known = holed["cpu"].notna().to_numpy()
    assert (out["cpu"] == frame["cpu"])[known].all() and (out["host"] == "a").all()
    assert (out["cpu"] - frame["cpu"]).abs().max(skipna=False) < 15


def test_the_report_judges_seasons_and_spells_and_has_no_queue(frame):
    models = {"seasonal": vcapp.load("m.json"), "plain": vcapp.fit(frame, lags=1)}
    comparison = vcapp.compare(frame, models, rng=0)
    status = {
        (who, finding.check.name): finding.status
        for who, topics in comparison._findings.items()
        for found in topics.values()
        for finding in found
    }
    assert status["plain", "seasons"] == "differs" != status["seasonal", "seasons"]
    assert status["seasonal", "spells"] != "differs"
    assert comparison._probe.queue is None and "above a threshold" in comparison.to_html()
