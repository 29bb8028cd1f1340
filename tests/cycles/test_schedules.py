"""Schedules: their arithmetic, the counts that they give, and their commands."""

import json

import numpy as np
import pandas as pd
import pytest
import simpy
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import vcapp
from vcapp.cli import main
from vcapp.cycles import RateProfile
from vcapp.models import Independent
from vcapp.simulators import Stream, simpy_source

POISSON = vcapp.MAP.poisson(3.0)
BURSTY = vcapp.MAP([[-10, 0], [0, -0.5]], [[9.8, 0.2], [0.01, 0.49]])
TICKS = Independent({"gap": stats.uniform(1, 1e-12)})
STEPS = {0: 20.0, 10: 0.0, 15: 300.0, 16: 5.0, 30: 0.0}


def test_the_integral_of_ramps_and_a_jump_is_that_of_quadrature():
    times, rates = [0, 4, 4, 9], [1, 5, 2, 0]
    profile = RateProfile(times, rates, 12, ramps=True)

    def rate(t):
        return np.interp(t % 12, [*times, 12], [*rates, 1])

    for end in 3, 7.5, 11, 29:
        kinks = [t for t in (4, 9, 12, 16, 21, 24, 28) if t < end]
        assert profile.expected(end) == pytest.approx(integrate.quad(rate, 0, end, points=kinks)[0])
        assert profile.at(end) == pytest.approx(rate(end))


@given(
    st.lists(st.tuples(st.floats(0.1, 50), st.sampled_from([0, 0.01, 1, 7.5, 90])), max_size=6),
    st.sampled_from(["steps", "ramps"]),
    st.booleans(),
)
def test_even_ticks_come_at_equal_steps_of_the_integral(pieces, between, repeats):
    times = np.cumsum([0, *(width for width, _ in pieces)])
    rates = [*(rate for _, rate in pieces), 2.0]
    repeat = times[-1] + 3 if repeats else None
    model = TICKS.with_schedule(pd.Series(rates, times), between=between, repeat=repeat)
    time = model.sample(9000, rng=1)["time"].values
    even = model.profile.expected(time)
    assert 0 < even[0] <= 1
    np.testing.assert_allclose(np.diff(even), 1, atol=1e-6)


@pytest.mark.parametrize("model", [POISSON, BURSTY], ids=["poisson", "bursty"])
def test_the_mean_count_in_each_step_is_its_integral(model):
    """From an event on, the bursty model would have about 40 too many in the first."""
    scheduled, edges = model.with_schedule(STEPS), [*STEPS, 40]
    counts = np.array(
        [np.histogram(scheduled.sample(rng=s, duration=40)["time"], edges)[0] for s in range(600)]
    )
    error = counts.std(axis=0) / np.sqrt(len(counts))
    assert (np.abs(counts.mean(axis=0) - [200, 0, 300, 70, 0]) <= 3.5 * error).all()


def test_bursts_stay():
    gaps = BURSTY.with_schedule({0: 50}).sample(200_000, rng=1)["gap"].to_pandas()
    assert gaps.autocorr() == pytest.approx(BURSTY.correlation(1)[1].item(), abs=0.02)


@pytest.mark.parametrize(("between", "total"), [("steps", 100), ("ramps", 200)])
def test_nothing_comes_before_the_first_time_and_the_last_rate_holds(between, total):
    rates = pd.Series([10, 30], pd.to_timedelta(["5s", "15s"]))
    profile = POISSON.with_schedule(rates, between=between).profile
    assert profile.expected([5, 15, 16]).tolist() == [0, total, total + 30]


def test_a_schedule_that_ends_ends_everywhere():
    model = BURSTY.with_schedule(STEPS)
    sample = model.sample(rng=2, duration="1h")
    count = sample.sizes["event"]
    assert model.sample(count, rng=2).identical(sample) and model.rate == 570 / 30
    assert model.sample(rng=2, duration="1h", chunks=100).compute().identical(sample)
    for chunks in None, 100:
        with pytest.raises(vcapp.InputError, match=f"ends after 30 s and {count:,} events"):
            model.sample(count + 1, 2, chunks)
    assert [event["time"] for event in Stream(model, 2)] == sample["time"].values.tolist()
    env = simpy.Environment()
    assert env.run(simpy_source(env, model, lambda _: None, 2)) == count
    assert model.marginals["gap"].mean() == pytest.approx(30 / 570, rel=0.05)
    assert "a schedule of 30 s" in str(model.summary()) and model.plot().axes
    assert vcapp.Queue(0.1).run(model, 0).utilisation.item() == pytest.approx(0.1, rel=0.3)


def test_what_if():
    model = POISSON.with_schedule({0: 1, "12h": 3}, repeat="1D")
    busier, brief = model.with_rate(6), model.with_period("10min")
    assert busier.cycle == pd.Timedelta("1D") and busier.profile.rates.tolist() == [3, 9]
    assert brief.profile.at([299, 301, 601]).tolist() == [1, 3, 1]
    assert model.scaled("gap", 1 / 144).profile.expected(600) == pytest.approx(2 * 86400)
    assert model.with_schedule({0: 4}).model is POISSON


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        ({0: 1, 5: -2}, {}, r"at 5 s is negative \(-2\)"),
        ({-1: 1}, {}, "negative"),
        (pd.Series([], dtype=float), {}, "empty"),
        ({5: 1, 2: 1}, {}, "2 s comes after 5 s"),
        ({0: 0, 5: 0}, {}, "0 throughout"),
        ([(0, 1), (0, 2)], {}, "twice"),
        ({0: np.nan}, {}, "finite"),
        ({"noon": 1}, {}, "'noon'"),
        ([1, 2, 3], {}, "Series or a dict"),
        ({0: 1, 9: 2}, {"repeat": 5}, "beyond the period"),
        ({0: 1}, {"between": "cubic"}, "'steps', 'ramps'"),
    ],
)
def test_a_bad_schedule_is_refused(rates, options, message):
    with pytest.raises(vcapp.InputError, match=message):
        POISSON.with_schedule(rates, **options)


def test_a_schedule_needs_a_gap():
    with pytest.raises(vcapp.InputError, match="needs the variable 'gap'"):
        Independent({"size": stats.expon()}).with_schedule({0: 1})


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcapp.save(BURSTY, "m.json")

    def with_file(line, text):
        (tmp_path / "s.csv").write_text(text)
        return CliRunner().invoke(main, f"{line} m.json --schedule s.csv --seed 1")

    return with_file


@pytest.mark.parametrize(
    "text", ["time,rate\n0,10\n1min,50\n", "0 10\n60 50\n", "rate;t\n10;0s\n50;00:01:00\n"]
)
def test_the_commands_follow_a_file(run, text):
    done = run("sample -o o.csv --duration 90 --ramps", text)
    wanted = BURSTY.with_schedule({0: 10, 60: 50}, between="ramps").sample(rng=1, duration=90)
    assert done.exit_code == 0, done.output
    np.testing.assert_array_equal(vcapp.read_trace("o.csv")["gap"], wanted["gap"])


def test_a_replay_ends_with_its_schedule(run):
    lines = run("replay --speed 1e6 -q --period 2", "0,90\n1,0\n").stdout.splitlines()
    wanted = BURSTY.with_schedule({0: 90, 2: 0}).sample(rng=1, duration=9)
    assert [json.loads(line)["time"] for line in lines] == wanted["time"].values.tolist()


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ("", "", "empty"),
        ("", "time,rate\n", "empty"),
        ("", "0,1,2\n1,2,3\n", "two columns"),
        ("", "time,rate\n0,1\n5,\n", "finite"),
        ("--rate 3", "0,1\n", "exclude each other"),
        ("-o s.csv", "0,1\n", "would be lost"),
    ],
)
def test_the_command_refuses(run, options, text, message):
    done = run(f"sample -o o.csv -n 5 {options}", text)
    assert done.exit_code and message in done.output
