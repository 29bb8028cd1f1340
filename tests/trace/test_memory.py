import numpy as np
import pytest
from scipy.signal import lfilter

import vcapp
from vcapp.trace.statistics.stationarity import assess


def fractional_noise(hurst, n, rng):
    """Exact, by circulant embedding."""
    lags = np.arange(n + 1.0)
    power = 2 * hurst
    covariance = (abs(lags - 1) ** power - 2 * lags**power + (lags + 1) ** power) / 2
    spectrum = np.fft.rfft(np.r_[covariance, covariance[-2:0:-1]]).real
    return np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(rng.normal(size=2 * n)))[:n]


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7, 0.9])
def test_the_hurst_parameter_of_fractional_noise(hurst):
    n = 1 << 17
    memory = assess({"x": fractional_noise(hurst, n, np.random.default_rng(0))})
    assert memory.hurst["x"] == pytest.approx(hurst, abs=3 / (2 * np.sqrt(n**0.55)))
    assert not any("stationary" in sentence for sentence in memory.advice)
    if hurst != 0.7:  # which lies at the edge of what matters
        assert any("too few" in sentence for sentence in memory.advice) == (hurst > 0.7)


@pytest.mark.parametrize("n", [300, 3000, 30_000])
def test_short_memory_gets_no_advice(n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        trace = {
            "gap": rng.exponential(60, n),
            "heavy": rng.pareto(1.2, n),
            "flag": rng.random(n) < 0.05,
            "sticky": np.exp(lfilter([0.4], [1, -0.9], rng.normal(size=n))),
            "swinging": lfilter([1], [1, -1.6, 0.8], rng.normal(size=n)),
        }
        assert assess(trace).advice == ()


@pytest.mark.parametrize(
    ("level", "phrase"),
    [
        (lambda t: 0.5 * t, "rises over the trace (a trend)"),
        (lambda t: -1.0 * (t > 0.3), "falls over the trace (a step)"),
        (lambda t: 0.5 * np.sin(2 * np.pi * 20 * t), "cycle of about 1,000 events"),
    ],
)
def test_a_moving_level_is_pointed_out(level, phrase):
    values = level(np.arange(20_000) / 20_000) + np.random.default_rng(0).normal(size=20_000)
    assert phrase in assess({"x": values}).advice[0]


@pytest.mark.parametrize("days", [2, 3.5, 7, 60])
def test_a_daily_cycle_is_pointed_out(days):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, days, 40_000))
    times = times[rng.uniform(-1.5, 1, len(times)) < np.sin(2 * np.pi * times)]
    assert "a daily cycle" in assess({"gap": 86_400 * np.diff(times)}).advice[0]


def test_what_cannot_be_assessed_is_left_out():
    assert assess({"x": np.arange(20.0) % 7}) == ({}, ())
    assert assess({"kind": ["a", "b"] * 500, "same": np.ones(1000)}) == ({}, ())


def test_bellcore_has_long_memory(traces):
    memory = assess(vcapp.read_trace(traces / "bellcore-gaps.txt.gz"))
    assert 0.7 < memory.hurst["x0"] < 0.9
    (advice,) = memory.advice
    assert "1,10,100,1000,10000" in advice
