"""The report on a trace with a cycle."""

import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.cycles import demo_weeks
from vcapp.report import plot_counts, plot_cycle
from vcapp.report.checks import measurements


@pytest.fixture(scope="module")
def model():
    return vcapp.fit(demo_weeks(3)[["gap"]], lags=5, cycle="1W")


def on_cycle(comparison, name="model"):
    checks = comparison.checks.reset_index()
    return checks[(checks["model"] == name) & (checks["topic"] == "cycle")]


def test_a_model_matches_its_own_sample_from_any_date_and_independent_draws_do_not(model):
    trace = model.sample(duration="17D", start="2025-03-06 13:00", rng=5)
    comparison = vcapp.compare(trace, model, queue=False)
    assert comparison.matches, comparison
    assert set(on_cycle(comparison, "independent")["status"]) == {"differs"}
    dates = pd.DatetimeIndex(trace["time"].values)
    ours = plot_cycle(comparison).lines[0].get_ydata()
    tuesdays = np.sum((dates.day_of_week == 1) & (dates.hour == 10)) / 2
    assert len(ours) == 168 and ours[24 + 10] == pytest.approx(tuesdays)
    assert plot_counts(comparison, "coarse").lines[0].get_ydata().sum() <= len(dates)
    assert "Rate over a weekly cycle" in comparison.to_html()


def test_samples_that_are_shorter_than_a_cycle_are_judged_fairly(model, monkeypatch):
    monkeypatch.setattr(measurements, "_SAMPLED_VALUES", 2000)
    trace = model.sample(duration="28D", start="2025-03-03", rng=6)
    comparison = vcapp.compare(trace, model, queue=False)
    assert comparison.matches, comparison


def test_a_steady_model_is_told_the_option():
    comparison = vcapp.compare(demo_weeks(3)[["gap"]], vcapp.MAP.poisson(0.01), queue=False)
    assert on_cycle(comparison)["error"].iloc[0] > 0.5 and "--cycle 1W" in comparison.to_html()


def test_a_steady_trace_has_no_such_section():
    steady = vcapp.MAP.poisson(1)
    comparison = vcapp.compare(steady.sample(500, rng=1), steady, queue=False)
    assert on_cycle(comparison).empty
    with pytest.raises(vcapp.InputError, match="has a cycle"):
        plot_cycle(comparison)


def test_the_cycle_of_a_session_model_is_aligned_with_a_log_that_begins_at_noon():
    day = {f"{hour}h": 0.004 + 0.003 * np.sin(hour * np.pi / 12) for hour in range(24)}
    starts = vcapp.MAP.poisson(1).with_schedule(day, repeat="1D").sample(duration="6D", rng=0)
    seconds = starts["time"].values[starts["time"].values > 12 * 3600]
    times = pd.to_datetime(np.add.outer(seconds, [0, 5, 20]).ravel(), unit="s", origin="2025-03-03")
    log = pd.DataFrame({"time": times, "user": np.arange(len(times)) // 3}).sort_values("time")
    sessions = vcapp.fit_sessions(log)
    assert sessions.cycle == pd.Timedelta("1D")
    found = on_cycle(vcapp.compare(log[["time"]], sessions, queue=False))
    assert found["error"].iloc[0] < 0.05
