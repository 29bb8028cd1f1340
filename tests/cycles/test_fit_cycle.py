"""Fitting a profile: the rate, the days' totals, the mix of rows, and local time."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import vcapp
from vcapp.cli import main
from vcapp.cycles import Profiled, demo_weeks, fit_with_cycle
from vcapp.models import Independent
from vcapp.rules import Ruled

DAY = 86400.0


def renewal(traces):
    """A quick stationary fit."""
    return Independent({n: vcapp.fit_distribution(traces[0][n], "empirical") for n in traces[0]})


def wave(seconds):
    return 1 + 0.6 * np.sin(2 * np.pi * seconds / DAY)


def poisson_times(days, a_day, seed, levels=1.0):
    """By thinning."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), rng.poisson(1.6 * a_day * levels, days))
    times = np.sort(day + rng.random(len(day))) * DAY
    return times[1.6 * rng.random(len(times)) < wave(times)]


def dated(seconds, **columns):
    return pd.DataFrame({"time": pd.to_datetime(seconds, unit="s", origin="2024-01-01"), **columns})


def counts(times, rule):
    return pd.Series(1, pd.DatetimeIndex(times)).resample(rule).sum()


@pytest.fixture(scope="module")
def weekly():
    return vcapp.fit(demo_weeks(), lags=5, cycle="auto")


def test_a_sinusoidal_poisson_process_is_recovered_with_no_bursts_invented():
    times = poisson_times(20, 2000, 1)
    model = vcapp.fit(dated(times), lags=5, cycle="auto")
    assert model.cycle == pd.Timedelta("1D") and model.profile.levels is None
    hourly = model.profile.to_series("1h").to_numpy() * 3600
    true = wave((np.arange(24 * 60) + 0.5) * 60).reshape(24, -1).mean(axis=1) * 2000 / 24
    assert np.mean((hourly - true) ** 2 / (true / 20)) < 1  # the plain means' error is 1
    found = np.histogram(model.sample(rng=1, duration="200D")["time"], np.arange(4801) * 3600)[0]
    dispersion = (found.reshape(-1, 24).var(axis=0) / hourly).mean()
    assert dispersion == pytest.approx(1, abs=4 * np.sqrt(2 / 4800 + 8 / len(times)))


def test_closed_hours_stay_empty_and_the_week_has_its_shape(weekly):
    trace, sample = demo_weeks(), weekly.sample(duration="420D", start="2025-03-05 12:00", rng=1)
    real = pd.Timestamp(trace.attrs["start"]) + pd.to_timedelta(trace["time"], unit="s")
    made = pd.DatetimeIndex(sample["time"].values)
    shares = [np.bincount(t.day_of_week * 24 + t.hour, None, 168) / len(t) for t in (real, made)]
    assert weekly.cycle == pd.Timedelta("7D") and not shares[1][shares[0] == 0].any()
    assert np.abs(shares[0] - shares[1]).sum() / 2 < 0.03
    for hours in (7, 17), (17, 21):
        sizes = [
            x["size"].values[(t.hour >= hours[0]) & (t.hour < hours[1])].mean()
            for x, t in ((trace, real), (sample, made))
        ]
        assert sizes[1] == pytest.approx(sizes[0], rel=0.05)


@pytest.mark.parametrize("inner", [renewal, vcapp.fit_regimes])
def test_days_differ_as_much_as_the_traces_do(inner):
    levels = np.random.default_rng(3).lognormal(0, 0.12, 70)
    levels[[20, 45]] = 0
    log = dated(poisson_times(70, 150, 2, levels))
    sample = fit_with_cycle(log, "1D", inner).sample(duration="2100D", start="2024-01-01", rng=1)
    real, made = counts(log["time"], "1D"), counts(sample["time"].values, "1D")
    assert (made == 0).mean() == pytest.approx(2 / 70, abs=0.002)
    assert made[made > 0].std() == pytest.approx(real[real > 0].std(), rel=0.1)


def test_swings_of_quiet_hours_stay_out_of_the_peak():
    times, rng = poisson_times(40, 2000, 11), np.random.default_rng(11)
    evening = times % DAY // (DAY / 8) == 5
    kept = ~evening | (rng.random(len(times)) < rng.random(40)[(times // DAY).astype(int)])
    sample = vcapp.fit(dated(times[kept]), lags=5, cycle="1D").sample(duration="420D", rng=1)
    found = np.histogram(sample["time"], np.arange(420 * 8 + 1) * DAY / 8)[0].reshape(-1, 8)
    dispersion = found.var(axis=0) / found.mean(axis=0)
    assert dispersion[5] > 10 and dispersion[[1, 2]].max() < 2.5


def test_the_mix_keeps_whole_rows_and_marginals_through_what_ifs():
    times, rng = poisson_times(10, 2000, 4), np.random.default_rng(4)
    batch = rng.random(len(times)) < np.where(times % DAY < DAY / 4, 0.7, 0.1)
    size = rng.lognormal(2 * batch, 0.3)
    log = dated(times, kind=np.where(batch, "batch", "web"), size=size)
    log["part"] = size * rng.random(len(times))
    model = vcapp.fit_regimes(log, cycle="1D")
    assert "part <= size" in map(str, model.rules) or "part < size" in map(str, model.rules)
    for each, factor in (model, 1), (model.without_rules().scaled("size", 9), 9):
        frame = each.sample(duration="50D", rng=1).to_dataframe()
        early = (frame["kind"] == "batch").groupby(frame["time"] % DAY < DAY / 4).mean()
        np.testing.assert_allclose(early, [0.1, 0.7], atol=0.03)
        assert stats.ks_2samp(frame["size"] / factor, size).statistic < 0.015
        joint = [
            np.mean((x["size"].values / factor > np.e) == (x["kind"].values == "batch"))
            for x in (frame, each.model.sample(len(frame), rng=2))
        ]
        assert joint[0] == pytest.approx(joint[1], abs=0.003) and joint[0] > 0.95
        assert factor > 1 or (frame["part"] <= frame["size"]).all()


def test_a_variable_that_only_drifts_gets_no_mix():
    times, rng = poisson_times(12, 1000, 5), np.random.default_rng(5)
    log = dated(times, size=np.cumsum(rng.normal(size=len(times))), noise=rng.random(len(times)))
    assert fit_with_cycle(log, "1D", renewal).mix is None


def test_the_wrapper_keeps_what_the_inner_model_has(weekly, tmp_path):
    ruled = weekly.with_rules("size <= 900")
    assert isinstance(ruled.model, Ruled) and ruled.sample(5000, rng=1)["size"].max() == 900
    assert ruled.without_rules().rules == () and weekly.diagnostics is weekly.model.diagnostics
    other = weekly.with_marginal("size", stats.uniform(0, 1)).sample(duration="70D", rng=1)
    evening = other["time"].values % DAY > 17 * 3600
    assert other["size"].mean() == pytest.approx(0.5, abs=0.01)
    assert other["size"][evening].mean() > 0.7
    with pytest.raises(vcapp.InputError, match="profile decides the gaps"):
        weekly.with_rules("gap <= 5")


def test_fit_auto_finds_the_cycle_and_keeps_types_missing_values_and_its_selection(tmp_path):
    times, rng = poisson_times(5, 400, 6), np.random.default_rng(6)
    tier = pd.Categorical(rng.choice(["a", "b"], len(times)))
    size = np.where(rng.random(len(times)) < 0.2, np.nan, rng.random(len(times)))
    vcapp.save(vcapp.fit_auto(dated(times, tier=tier, size=size)), tmp_path / "m.json")
    model = vcapp.load(tmp_path / "m.json")
    assert model.cycle == pd.Timedelta("1D") and model.selection["chosen"].sum() == 1
    assert model.missing["size"] == pytest.approx(0.2, abs=0.03)
    assert model.sample(9, rng=1, start="2025-01-01")["tier"].dtype == "category"


@pytest.mark.parametrize("start", ["2025-03-20", "2025-10-16"])
def test_a_clock_change_neither_shifts_the_peak_nor_breaks_the_order(start):
    rng, zone = np.random.default_rng(7), "Europe/Berlin"
    hours = np.concatenate([rng.uniform(9, 10, (20, 100)), rng.uniform(0, 24, (20, 100))], axis=1)
    local = pd.Timestamp("2024-03-21") + pd.to_timedelta(
        np.sort(hours + 24 * np.arange(20)[:, None], None), unit="h"
    )
    instants = local.tz_localize(zone, nonexistent="NaT").dropna()
    model = fit_with_cycle(pd.DataFrame({"time": instants}), "1D", renewal).with_rate(0.1)
    begin = pd.Timestamp(start, tz=zone).tz_convert("Asia/Tokyo")
    made = pd.DatetimeIndex(model.sample(duration="20D", start=begin, rng=1)["time"].values)
    assert made.is_monotonic_increasing
    made = made.tz_localize("UTC").tz_convert(zone)
    at_peak = pd.Series(made.hour == 9).groupby(made.date).mean()[:19]
    np.testing.assert_allclose(at_peak, 0.52, atol=0.06)


def test_a_sample_with_dates_and_pooled_days_can_be_fitted(weekly):
    sample = weekly.sample(duration="28D", start="2025-03-06", rng=1)
    again = fit_with_cycle(sample, "1W", renewal).profile.to_series("1D")
    assert again.iloc[6] == 0 and again.iloc[5] < 0.6 * again.iloc[1]
    log = dated(poisson_times(4, 3000, 8))
    days = [part for _, part in log.groupby(log["time"].dt.day)]
    rates = fit_with_cycle(days, "1D", renewal).profile.at([DAY / 4, 3 * DAY / 4])
    np.testing.assert_allclose(rates * DAY / 3000, [1.6, 0.4], atol=0.12)


def test_a_lazy_trace_gives_the_same_profile(weekly):
    lazy = fit_with_cycle(demo_weeks().chunk(event=5000), "auto", renewal)
    np.testing.assert_array_equal(lazy.profile.rates, weekly.profile.rates)


@pytest.mark.parametrize("cycle", ["1D", "auto"])
def test_a_short_trace_is_reported_and_gets_no_cycle(cycle):
    times = poisson_times(2, 3000, 9)
    with pytest.warns(vcapp.FitWarning, match="too short to show a daily cycle"):
        assert not isinstance(fit_with_cycle(dated(times[:4500]), cycle, renewal), Profiled)
    assert isinstance(fit_with_cycle(dated(times), cycle, renewal), Profiled)


def test_a_trend_is_reported_beside_the_cycle():
    log = dated(poisson_times(28, 500, 10, np.linspace(0.5, 1.5, 28)))
    with pytest.warns(vcapp.FitWarning, match="rises .* a trend"):
        model = fit_with_cycle(log, "auto", renewal)
    assert model.cycle == pd.Timedelta("1D") and "a trend" in model.notes[0]


@pytest.mark.parametrize(
    ("data", "cycle", "message"),
    [
        ({"size": np.arange(99.0) % 7}, "1D", "no time column"),
        (dated(poisson_times(3, 99, 1)), ["1D", "7h"], "not a multiple"),
        (dated(poisson_times(3, 99, 1)), "1ms", "too many"),
        (dated(poisson_times(3, 3, 1)), "1h", "needs 20 events"),
    ],
)
def test_what_has_no_such_cycle_is_refused(data, cycle, message):
    with pytest.raises(vcapp.InputError, match=message):
        fit_with_cycle(data, cycle, renewal)


def test_the_commands_name_fit_and_sample_a_cycle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dated(poisson_times(5, 500, 1)).to_csv("log.csv", index=False)

    def run(line):
        done = CliRunner().invoke(main, line)
        assert done.exit_code == 0, done.output
        return done.stdout

    assert "a daily cycle. Fit it with --cycle 1D" in run("describe log.csv")
    assert json.loads(run("describe log.csv --json"))["cycle"] == {"period": "1D", "seconds": DAY}
    assert "with a daily cycle" in run("fit log.csv -o m.json --cycle 1D --lags 2")
    busy, quiet = (
        run(f"sample m.json --duration 1h --rate 1 --start 2025-05-05T{hour}:30 -o -").count("\n")
        for hour in ("05", "17")
    )
    assert busy > 2.5 * quiet


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize("name", ["nyc-departures", "retail-invoices"])
def test_the_profile_predicts_later_weeks_as_well_as_the_plain_means(traces, name):
    times = pd.to_datetime(pd.read_csv(traces / f"{name}.csv.gz").iloc[:, 0])
    hourly = counts(times, "1h")
    cut = hourly.index[0] + pd.Timedelta(weeks=round(len(hourly) / 336))
    first, second = hourly[hourly.index < cut], hourly[hourly.index >= cut]
    trace = vcapp.as_trace({"time": times[times < cut]}, spread="auto")
    ours = fit_with_cycle(trace, "auto", renewal).profile.to_series("1h").to_numpy() * 3600
    plain = first.groupby(first.index.day_of_week * 24 + first.index.hour).mean().to_numpy()
    hours = second.index.day_of_week * 24 + second.index.hour
    errors = [np.mean((second - means[hours]) ** 2) for means in (ours, plain)]
    assert errors[0] <= errors[1]
