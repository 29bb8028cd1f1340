"""Fitting a regular series: its step, holes and seasons, alone and as one of many."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import signal

import vcapp
from vcapp.process import SeasonalVCAPP
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.seasonal.finding import find_cycles

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")


def noise(n, seed, memory=0.8):
    white = np.random.default_rng(seed).standard_normal(n)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)


def weather(days=120, seed=0, zone=None):
    times = pd.date_range("2024-02-01", periods=24 * days, freq="h", tz=zone)
    wave = np.cos((times.hour.to_numpy() - 15) * np.pi / 12)
    rain = np.maximum(noise(len(times), seed + 100) + wave - 1, 0)
    return pd.DataFrame({"temp": 10 + 5 * wave + 2 * noise(len(times), seed), "rain": rain}, times)


@pytest.fixture(scope="module")
def frame():
    return weather(zone="Europe/Berlin")


@pytest.fixture(scope="module")
def model(frame):
    return vcapp.fit_auto(frame.drop(frame.index[100:130]))


def test_correlations_come_from_the_pairs_at_their_true_lags():
    x = pd.Series(noise(20_000, 1), pd.date_range("2024", periods=20_000, freq="min"), name="x")
    x = x.mask(np.random.default_rng(2).random(len(x)) < 0.3).drop(x.index[5::17])
    for method in "correlation", "likelihood":
        model = vcapp.fit(x, lags=3, method=method)
        np.testing.assert_allclose(
            model.correlation(3).values.ravel(), 0.8 ** np.arange(4), atol=0.03
        )
        assert model.step == 60


def test_a_complete_series_keeps_its_numbers_and_gains_its_step_and_units(tmp_path):
    frame = weather(20)
    data = frame.rename_axis("time").to_xarray().assign_attrs(station="north")
    data["temp"].attrs["units"] = "°C"
    vcapp.save(vcapp.fit(data, lags=2), tmp_path / "m.json")
    model, plain = vcapp.load(tmp_path / "m.json"), vcapp.fit(frame.reset_index(drop=True), lags=2)
    xr.testing.assert_equal(model.sample(48, rng=1), plain.sample(48, rng=1))
    sample = model.sample(rng=1, start="2025-01-01", duration="2D")
    assert sample.vcapp.to_pandas().index.equals(pd.date_range("2025", periods=48, freq="h"))
    assert sample["temp"].attrs == {"units": "°C"} and sample.attrs == {"station": "north"}


def test_seasons_follow_the_local_clock_and_move_the_atom(frame, model):
    assert isinstance(model, SeasonalVCAPP) and [*map(str, model.cycles)] == ["1D"]
    assert model.selection["score"].idxmin() == model.selection["chosen"].idxmax()
    sample = model.sample(rng=1, start=pd.Timestamp("2025-01-01 07:00", tz="UTC"), duration="2000D")
    drawn = sample.vcapp.to_pandas().tz_convert("Europe/Berlin")
    hourly = [f.assign(rain=f.rain == 0).groupby(f.index.hour).mean() for f in (frame, drawn)]
    assert ((hourly[0] - hourly[1]).abs().max() < [0.5, 0.12]).all()
    assert hourly[1].rain.min() < 0.6 < 0.93 < hourly[1].rain.max() and drawn.rain.min() == 0


def test_a_seasonal_sample_is_the_same_lazily_and_from_its_file(model, tmp_path):
    vcapp.save(model, tmp_path / "m.json")
    lazy = vcapp.load(tmp_path / "m.json").sample(9000, rng=1, chunks=4000)
    xr.testing.assert_identical(lazy.compute(), model.sample(9000, rng=1))


def test_a_forecast_follows_the_season_and_has_a_fan_chart(model):
    history = weather(3, seed=5, zone="Europe/Berlin")[:-7]
    paths = model.forecast(history, 48, rng=1)
    means = paths.vcapp.to_pandas().groupby("time").mean()
    assert means.index[0] - history.index[-1] == pd.Timedelta("1h")
    assert means.temp[-24:].idxmax().hour in (14, 15, 16)
    figure = paths.vcapp.plot_fan(history)
    assert len(figure.axes) == 2
    pyplot.close(figure)


def test_the_seasonal_density_integrates_to_one(model):
    when, values = (
        pd.DatetimeIndex(["2024-06-01 04:00"]),
        np.linspace(*model.marginals["temp"].support(), 120),
    )
    logs = [model.loglike(pd.DataFrame({"temp": v, "rain": np.nan}, when)) for v in values]
    assert np.trapezoid(np.exp(logs), values) == pytest.approx(1, abs=0.03)


def test_cycles_are_found_only_where_they_are():
    hours = np.arange(24 * 56)
    busy = (hours % 24 > 8) * (hours // 24 % 7 < 5) + noise(len(hours), 0)[None] / 2
    assert [*map(str, find_cycles(busy, TimeGrid(3600.0)))] == ["1D", "1W"]
    assert [
        *map(str, find_cycles(np.sin(hours * np.pi / 6) + noise(len(hours), 1)[None], TimeGrid()))
    ] == ["12"]
    steady = [noise(len(hours), seed, 0.99)[None] for seed in range(40)]
    assert not any(find_cycles(x, TimeGrid(3600.0)) for x in steady)


def test_months_are_a_step():
    months = pd.date_range("2000-01-01", periods=240, freq="MS")
    sales = pd.DataFrame({"sales": 5.0 * (months.month == 12) + noise(240, 0, 0.3)}, months)
    paths = vcapp.fit(sales, lags=2, cycle=12).forecast(sales, 12, rng=1)
    means = paths.mean("replication").vcapp.to_pandas()["sales"]
    assert means.idxmax() == pd.Timestamp("2020-12-01") and means.max() > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cycle": "1h"}, "shorter than two steps"), ({"cycle": "1Y"}, "under half of a yearly")],
)
def test_a_cycle_must_fit_the_series(options, message):
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.fit(weather(10), **options)


@pytest.mark.parametrize("chunks", [None, {"host": 1}])
def test_many_series_are_fitted_and_forecast_along_their_dimension(chunks):
    parts = [(weather(20, seed) + 50 * seed).rename_axis("time").to_xarray() for seed in (0, 1)]
    data = xr.concat(parts, pd.Index(["a", "b"], name="host"))
    data["temp"][0, 5:9] = np.nan
    models = vcapp.fit_many(data.chunk(chunks) if chunks else data, "host", lags=2, cycle="1D")
    paths = models.forecast(data, 24, 50, rng=1)
    assert paths["temp"].dims == ("host", "replication", "event") and paths["time"].ndim == 1
    np.testing.assert_allclose(paths["temp"].mean(["replication", "event"]), [10, 60], atol=2)
    assert models.impute(data, rng=1)["temp"].notnull().all()
