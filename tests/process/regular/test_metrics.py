"""What a table of metrics needs: its periods, its absent rows, its rules and a plain summary."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal

import vcapp
from vcapp.cli import main
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.seasonal.finding import find_cycles

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")


@pytest.fixture(scope="module")
def frame():
    """Two columns with one decimal, of which one is at most the other. The clock wobbles."""
    rng = np.random.default_rng(0)
    used, spare = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((2, 300)))
    used = np.exp(used).round(1)
    seconds = 60 * np.arange(300) - (rng.random(300) < 0.3)
    times = pd.Timestamp("2025-01-01", tz="Europe/Paris") + pd.to_timedelta(seconds, "s")
    return pd.DataFrame({"used": used, "held": (used + abs(spare)).round(1)}, times)


@pytest.fixture(scope="module")
def model(frame):
    return vcapp.fit_auto(frame)


def found(values):
    grid = TimeGrid(600.0, pd.Timestamp("2025-01-01"))
    return [period.seconds / 3600 for period in find_cycles(values[None], grid)]


@pytest.mark.parametrize("seed", range(4))
def test_a_few_unequal_days_give_a_day_or_no_period(seed):
    rng, hours = np.random.default_rng(seed), np.arange(6 * 144) / 6
    busy = (abs(hours % 24 - 13) < 5) * np.repeat([1, 0.8, 0, 0, 2, 1.5], 144)
    level = signal.lfilter([0.1], [1, -0.9], busy)
    assert found(level + rng.normal(0, 0.02, len(hours))) in ([], [24])


def test_a_sharp_period_near_a_day_stays():
    wave = np.sin(np.arange(6 * 144) / 120 * 2 * np.pi)
    assert found(wave + np.random.default_rng(0).normal(0, 0.3, len(wave))) == [20]


def test_absent_rows_are_added_and_wobbling_times_stay(frame, model):
    given = frame.drop(frame.index[[40, 41, 200]]).assign(host="a")
    filled = model.impute(given[::-1], rng=0, add_rows=True).vcapp.to_pandas()
    assert len(filled) == 300 and filled[["used", "held"]].notna().all(axis=None)
    assert abs(filled.index - frame.index).max() <= pd.Timedelta("1s")
    assert (filled.loc[given.index] == given).all(axis=None)
    assert len(model.impute(given, rng=0)["used"]) == 297


def test_drawn_values_keep_the_rules_and_known_ones_stay(frame, model):
    holed = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.3)
    for drawn in model.impute(holed, 20, rng=0), model.forecast(frame, 20, 50, rng=0):
        assert (drawn["used"] <= drawn["held"]).all() and drawn.equals(drawn.round(1))
    holed.iloc[5] = 1.234, 1.111
    filled = model.impute(holed, rng=0).vcapp.to_pandas()
    np.testing.assert_array_equal(filled.where(holed.notna().to_numpy()), holed)


def test_rules_and_cycles_are_public(frame, model, tmp_path):
    assert model.cycles == () and "used <= held" in map(str, model.rules)
    assert len(model.without_rules("used <= held").rules) == len(model.rules) - 1
    assert model.without_rules().rules == ()
    frame.to_csv(path := tmp_path / "metrics.csv", index_label="time")
    done = CliRunner().invoke(main, f"fit {path} --model auto -o {tmp_path / 'model.json'}")
    assert done.exit_code == 0 and "keeps these rules" in done.output


def test_the_summary_is_in_words_and_narrow(model):
    lines = str(model.summary()).splitlines()
    assert lines[0].strip() == "Time series model" and max(map(len, lines)) < 100
    assert "used <= held" in str(model.summary())


def test_whole_seconds_are_written_without_decimals(frame, model, tmp_path):
    vcapp.save(model, path := tmp_path / "model.json")
    frame.to_csv(data := tmp_path / "metrics.csv", index_label="time")
    for command in (
        f"sample {path} --start 2025-06-02 -n 5",
        f"forecast {path} {data} --steps 2",
        f"impute {path} {data} --add-rows",
    ):
        done = CliRunner().invoke(main, f"{command} -o {tmp_path / 'out.csv'}")
        assert done.exit_code == 0, done.output
        assert not pd.read_csv(tmp_path / "out.csv")["time"].str.contains(".", regex=False).any()
