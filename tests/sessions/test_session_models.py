"""Session models keep their trace's sessions, and begin in the steady state."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vcapp
from vcapp.cli import main
from vcapp.cycles import Profiled, RateProfile
from vcapp.distributions import Discrete, Empirical
from vcapp.models import Independent
from vcapp.sessions import SessionModel, demo_shop, session_numbers
from vcapp.sessions.chain import StepChain
from vcapp.sessions.values import Conditional


@pytest.fixture(scope="module")
def log():
    return demo_shop(1500)


@pytest.fixture(scope="module")
def shop(log):
    return vcapp.fit_sessions(log)


def script(starts=None):
    """Each session is a, b, c, with think times of 10 s. By default, 100 start in a second."""
    chain = StepChain([0, 0, 1, 2], [1] * 4, [0, 1, 2], [0] * 3, [1, 2, 3], [1] * 3, [], [[1]])
    ranks = Independent({"think": Empirical([0.0], [1.0], [1.0])})
    think = Conditional([Discrete([10], [1])], [0] * 3)
    return SessionModel(starts or vcapp.MAP.poisson(100), ranks, chain, think, {"step": [*"abc"]})


def measures(frame, step):
    sessions = frame.groupby("session")
    pairs = pd.DataFrame({"before": sessions[step].shift(), "after": frame[step]}).dropna()
    numbers = sessions.size(), sessions.time.max() - sessions.time.min(), sessions.time.diff()
    steps = pairs, sessions[step].first(), sessions[step].last()
    return [n.dropna().round(5) for n in numbers], [s.value_counts(normalize=True) for s in steps]


def assert_alike(frame, model, step, idle=None):
    sample = model.sample(200_000, rng=1).to_dataframe()
    frame = frame.assign(session=session_numbers(frame["user"], frame["time"], idle))
    (real, seen), (drawn, taken) = measures(frame, step), measures(sample, step)
    assert max(stats.ks_2samp(a, b).statistic for a, b in zip(real, drawn, strict=True)) < 0.05
    assert max(a.sub(b, fill_value=0).abs().sum() for a, b in zip(seen, taken, strict=True)) < 0.1
    assert set(taken[0].index) <= set(seen[0].index)
    assert set(taken[1].index) <= set(seen[1].index)
    rate = len(frame) / np.ptp(frame["time"])
    assert len(sample) / sample["time"].max() == pytest.approx(rate, rel=0.05)
    return sample


def test_a_shop_keeps_its_sessions(log, shop):
    sample = assert_alike(log, shop, "path")
    sizes = [frame.groupby("path")["bytes"].mean() for frame in (log, sample)]
    np.testing.assert_allclose(*sizes, rtol=0.05)
    assert sample["session"].dtype == np.int64


def test_the_nasa_log_keeps_its_sessions(traces):
    path = traces / "nasa-ipsc.swf.gz"
    frame = vcapp.read_trace(path, ["gap", "processors", "user"]).to_dataframe()
    model = vcapp.fit_sessions(path, idle="30min")
    sample = assert_alike(frame, model, "processors", "30min")
    assert model.cycle == pd.Timedelta("7D")
    assert sample.groupby("session").time.diff().max() <= 1800 + 1e-6


def test_hundreds_of_paths_keep_their_order_and_sizes():
    rng, rows = np.random.default_rng(0), []
    links = rng.integers(300, size=(300, 2))
    for user, time in enumerate(np.cumsum(rng.exponential(1, 2000))):
        page = 0
        for _ in range(int(rng.lognormal(2, 0.6)) + 1):
            rows.append((time := time + rng.exponential(5), user, f"page {page}", 100 + 7 * page))
            page = links[page, rng.integers(2)] if page else rng.integers(1, 300)
    frame = pd.DataFrame(rows, columns=["time", "user", "page", "bytes"]).sort_values("time")
    sample = assert_alike(frame, vcapp.fit_sessions(frame), "page")
    assert (sample["bytes"] == 100 + 7 * sample["page"].str[5:].astype(int)).mean() > 0.99


def test_heavy_and_light_users_stay_distinct(log, shop):
    def by_entry(frame, key):
        sessions = frame.groupby(key)
        think = sessions.time.diff().groupby(sessions.path.transform("first")).mean()
        return [*think, *sessions.size().groupby(sessions.path.first()).mean()]

    sample = shop.sample(200_000, rng=2).to_dataframe()
    np.testing.assert_allclose(by_entry(sample, "session"), by_entry(log, "user"), rtol=0.1)


def test_the_rate_is_steady_from_time_zero_and_every_session_has_its_first_step():
    sample = script().sample(duration=40, rng=1).to_dataframe()
    counts = np.histogram(sample["time"], np.arange(0, 41, 5))[0]
    assert np.abs(counts - 1500).max() < 4 * np.sqrt(1500)
    assert set(sample.groupby("session")["step"].sum()) == {"a", "ab", "abc"}
    assert sorted(set(sample["session"])) == list(range(sample["session"].max() + 1))
    cold = script().with_warm_up(0).sample(duration=10, rng=1).sizes["event"]
    assert abs(cold - 1000) < 4 * np.sqrt(1000)


def test_a_higher_rate_means_more_users():
    model = script().with_rate(900)
    assert (model.rate, model.concurrency) == pytest.approx((900, 6000))
    think = model.sample(50_000, rng=1).to_dataframe().groupby("session").time.diff()
    np.testing.assert_allclose(think.dropna(), 10)


def test_the_start_reaches_the_cycle_and_the_warm_up_keeps_its_phase():
    hours = RateProfile([0, 9 * 3600, 17 * 3600], [0, 10, 0], 86_400, dated=True)
    model = script(Profiled(vcapp.MAP.poisson(1), hours))
    first = model.sample(1, rng=1, start="2025-03-03 08:00")["time"].values[0]
    assert pd.Timestamp("2025-03-03 09:00") <= first < pd.Timestamp("2025-03-03 09:00:02")
    assert 9 * 3600 <= model.sample(1, rng=1)["time"][0] < 9 * 3600 + 2
    noon = model.sample(duration=10, rng=1, start="2025-03-03 12:00").sizes["event"]
    assert abs(noon - 300) < 4 * np.sqrt(300)


def test_a_schedule_starts_sessions_and_lets_the_last_ones_finish():
    model = script().with_schedule({0: 300, 30: 0})
    times = model.sample(duration=100, rng=1)["time"].values
    assert abs(np.sum(times < 10) - 3000) < 4 * np.sqrt(3000) and 49 < times[-1] <= 50
    with pytest.raises(vcapp.InputError, match="give a duration"):
        model.sample(100_000, rng=1)


def test_memory_does_not_grow_with_the_sample():
    model, peaks = script(), []
    model.sample(1)
    for n in 100_000, 1_000_000:
        tracemalloc.start()
        assert sum(batch.sizes["event"] for batch in model.batches(n, 1, 8192)) == n
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_no_identity_is_stored(tmp_path):
    frame = demo_shop(45).assign(email=lambda frame: frame["user"] + "@example.com")
    with pytest.warns(vcapp.FitWarning, match="'email', since it identifies users"):
        vcapp.save(vcapp.fit_sessions(frame), tmp_path / "m.json")
    assert not any(user in (tmp_path / "m.json").read_text() for user in frame["user"])


def test_missing_values_and_rows_without_a_user_are_kept(tmp_path):
    frame = demo_shop(45)
    frame.loc[frame["path"] == "/cart", "bytes"] = np.nan
    frame.loc[frame["path"] == "/thanks", "path"] = None
    frame.loc[[20, 30], "user"] = None
    with pytest.warns(vcapp.FitWarning, match="missing in 2 rows"):
        vcapp.save(vcapp.fit_sessions(frame), tmp_path / "m.json")
    sample = vcapp.load(tmp_path / "m.json").sample(5000, rng=1).to_dataframe()
    assert (sample["bytes"].isna() == (sample["path"] == "/cart")).mean() > 0.98
    assert sample["path"].isna().any()


def test_traces_are_pooled_and_need_no_variables():
    frames = [demo_shop(20, seed)[["time", "user"]] for seed in (1, 2)]
    model = vcapp.fit_sessions([frames[0], vcapp.as_trace(frames[1], ["gap", "user"])])
    assert model.variables == ("gap",) and f"to {sum(map(len, frames)) - 2} ev" in model.notes[0]


def test_the_report_takes_a_session_model(log, shop):
    comparison = vcapp.compare(log, shop, queue=False)
    assert list(comparison.models) == ["model", "independent"]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 50)), min_size=1), st.integers(0, 9))
def test_sessions_are_cut_as_pandas_cuts_them(events, idle):
    frame = pd.DataFrame(events, columns=["user", "time"])
    frame = frame.assign(own=session_numbers(frame["user"], frame["time"], idle))
    frame = frame.sort_values("time", kind="stable")
    pauses = (frame.groupby("user")["time"].diff() > idle).groupby(frame["user"]).cumsum()
    assert frame["own"].tolist() == frame.groupby(["user", pauses], sort=False).ngroup().tolist()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (99, {"by": "who"}, "no column 'who'"),
        (99, {"idle": "soon"}, "idle must be"),
        (99, {"step": "page"}, "no column 'page'"),
        (99, {"classes": 0}, "classes must"),
        (5, {}, "at least 10"),
    ],
)
def test_bad_input_is_refused(log, rows, options, message):
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.fit_sessions(log[:rows], **options)


@pytest.mark.parametrize("field", ["steps", "sources", "closing", "targets", "counts"])
@pytest.mark.parametrize("value", [-1, 2**31 - 1, 0.5])
def test_a_damaged_chain_is_refused_or_samples(tmp_path, field, value):
    vcapp.save(script(), path := tmp_path / "m.json")
    data = json.loads(path.read_text())
    data["chain"][field][-1] = value
    path.write_text(json.dumps(data))
    if field == "counts" and value > 1:
        assert vcapp.load(path).events_per_session == 3
    else:
        with pytest.raises(vcapp.InputError):
            vcapp.load(path)


def test_the_command_reads_a_web_logs_clients_and_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [
        f"10.0.0.{row.user[4:]} - - [{pd.Timestamp(row.time, unit='s'):%d/%b/2025:%X} +0000] "
        f'"GET {row.path.replace("{id}", str(row.Index))} HTTP/1.1" 200 {row.bytes}\n'
        for row in demo_shop(45).itertuples()
    ]
    (tmp_path / "access.log").write_text("".join(lines))
    done = CliRunner().invoke(main, "fit access.log --sessions client --idle 30min -o m.json")
    assert done.exit_code == 0, done.output
    model = vcapp.load("m.json")
    assert model.idle == 1800 and set(model.variables) == {"gap", "path", "bytes"}  # all are GET
    report = CliRunner().invoke(main, "report access.log m.json -o report.html")
    assert report.exit_code == 0, report.output
    assert "/item/{id}" in set(model.steps["path"])
    assert "10.0.0." not in (tmp_path / "m.json").read_text()
    for options in "--idle 5", "--sessions client --by client", "--sessions client --model map":
        assert CliRunner().invoke(main, f"fit access.log -o m.json {options}").exit_code == 2
