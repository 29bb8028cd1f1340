"""What a sample of a regular series keeps of its trace: its months and its rules."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import vcapp
from vcapp.process.couplings.transfer import Transfer
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.readings import Readings
from vcapp.process.regular.values import piecewise
from vcapp.process.seasonal.damping import Damping
from vcapp.rules import MultipleOf, Order

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")


def noise(n, seed):
    return signal.lfilter([0.6], [1, -0.8], np.random.default_rng(seed).standard_normal(n))


def reloaded(model, folder):
    vcapp.save(model, folder / "model.json")
    return vcapp.load(folder / "model.json")


def test_a_year_s_warm_months_are_not_added_twice(tmp_path):
    times = pd.date_range("2023", periods=4 * 365, freq="6h")
    x = pd.Series(np.cos(np.arange(1460) * np.pi / 730) + noise(1460, 0), times, name="x")
    model = vcapp.fit(x, lags=2, cycle="1Y")
    samples = model.sample(1460, 0, replications=20)["x"]
    xr.testing.assert_equal(
        reloaded(model, tmp_path).sample(1460, 0, replications=20)["x"], samples
    )
    # A month of the noise has a mean whose deviation is 3 / √122, or 0.27.
    assert samples.groupby("time.month").mean().std("replication").mean() < 0.15
    assert samples.std() == pytest.approx(x.std(), rel=0.05)


def test_damping_has_its_stated_gain():
    base = Damping(20, 0.25).applied(vcapp.VARMA(None, None, 1))
    angles = np.array([0, 0.02, 0.05, 0.1, 3])
    _, response = signal.freqz([1, *base.ma.ravel()], [1, *-base.ar.ravel()], angles)
    gains, powers = np.abs(response / response[-1]) ** 2, (20 * angles) ** 4
    np.testing.assert_allclose(gains, (0.25 + powers) / (1 + powers), rtol=1e-3)
    with pytest.raises(vcapp.InputError, match="damping needs"):
        Damping(0, 0.25).checked()


@pytest.mark.parametrize("cycle", [None, "1D"])
def test_samples_keep_decimals_and_orders(cycle, tmp_path):
    temp = 10 + 4 * noise(900, 1)
    frame = pd.DataFrame({"temp": temp, "dew": temp - 2 * np.maximum(noise(900, 2) + 1, 0)})
    frame = frame.round(1).set_index(pd.date_range("2024", periods=900, freq="h"))
    model = reloaded(vcapp.fit_auto(frame, cycle=cycle), tmp_path)
    sample = model.sample(9000, 1)
    for rule in Order("dew", "temp"), MultipleOf("temp", 0.1), MultipleOf("dew", 0.1):
        assert rule.holds(sample).all()
    assert np.corrcoef(sample["dew"][1:], sample["dew"][:-1])[0, 1] == pytest.approx(0.8, abs=0.06)
    xr.testing.assert_equal(model.sample(9000, 1, chunks=5000).compute(), sample)
    hotter = model.scaled("dew", 3.01).sample(9000, 1)
    assert not Order("dew", "temp").holds(hotter).all()
    assert MultipleOf("temp", 0.1).holds(hotter).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 50), st.integers(0, 200))
def test_the_compiled_look_up_is_a_transfer(seed, pieces, count):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.random(pieces + 1) ** 6 + 1e-6)
    transfer = Transfer(knots, rng.normal(size=(pieces, 3)))
    x = np.concatenate([knots, rng.uniform(knots[0], knots[-1], count), [np.nan]])
    np.testing.assert_allclose(piecewise(x, knots, transfer.coefficients), transfer(x), atol=1e-12)


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
@pytest.mark.parametrize("step", ["h", "-1h", "D", "MS"])
def test_dates_are_read_alike_with_and_without_a_frequency(zone, step):
    dates = pd.date_range("2024-03-30", periods=40, freq=step, tz=zone, unit="s")
    quick, usual = (
        Readings.of(pd.DataFrame({"x": np.arange(40.0)}, index), ["x"], TimeGrid(), "data")
        for index in (dates, pd.DatetimeIndex(list(dates)))
    )
    assert quick.grid == usual.grid and quick.time.identical(usual.time)
    assert (quick.rows == usual.rows).all()
