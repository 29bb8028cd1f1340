"""A smooth series that rests at one level, and is read with some jitter."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal
from scipy.stats import norm

import vcapp
from vcapp.process.regular.noise import find_noise

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    busy = (np.arange(2000) % 500 > 350) * np.repeat(rng.uniform(200, 900, 4), 500)
    drift = signal.lfilter([0.5], [1, -0.998], rng.standard_normal(2000))
    values = 440 + signal.lfilter([0.03], [1, -0.97], busy) + drift + rng.normal(0, 4, 2000)
    return pd.Series(values, pd.date_range("2025-01-01", periods=2000, freq="min"), name="co2")


@pytest.fixture(scope="module", params=[None, "500min"])
def model(series, request):
    return vcapp.fit(series, 3, cycle=request.param, method="likelihood")


def test_the_noise_is_found_only_where_a_base_would_be_too_rough(series):
    assert find_noise(series.to_numpy()) == pytest.approx(4, rel=0.15)
    shocks = np.random.default_rng(0).standard_normal(2000)
    for memory in 0, 0.9, 0.999:
        z = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)
        assert not any(map(find_noise, (z, np.exp(2 * z), np.maximum(z, 0))))


def test_steps_have_the_data_s_size(series, model):
    steps = np.diff(model.sample(30_000, rng=0)["co2"])
    assert 0.7 < steps.std() / series.diff().std() < 1.5


def test_an_imputed_hole_joins_its_sides(series, model):
    holed = series.copy()
    holed.iloc[1050:1062] = np.nan
    filled = model.impute(holed, 20, rng=0)["co2"].values[:, 1049:1063]
    assert np.diff(filled).std() < 2 * series.diff().std()


def test_the_noise_is_stored_scaled_and_the_same_in_chunks(model, tmp_path):
    vcapp.save(model, tmp_path / "model.json")
    sample = model.sample(20_000, rng=1)
    xr.testing.assert_equal(vcapp.load(tmp_path / "model.json").sample(20_000, rng=1), sample)
    xr.testing.assert_equal(model.sample(20_000, rng=1, chunks=7000).compute(), sample)
    doubled = model.scaled("co2", 2).sample(20_000, rng=1)
    np.testing.assert_allclose(doubled["co2"], 2 * sample["co2"], rtol=1e-5)


def test_the_likelihood_is_that_of_a_sum_of_normals():
    plain = vcapp.VCAPP({"x": norm()}, vcapp.VARMA(None, None, 1))
    values = np.linspace(-3, 3, 7)
    surprise = plain._replaced(_noise={"x": 0.15}).surprise({"x": values})
    np.testing.assert_allclose(surprise, -norm.logpdf(values, 0, np.hypot(1, 0.15)), atol=0.04)
