"""Finding a cycle, and finding none."""

import numpy as np
import pytest

import vcapp
from vcapp.cycles import find_cycle

HOUR, DAY = 3600.0, 86400.0


def thinned(rate, span, events, seed=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, span, events))
    rates = rate(times)
    return {"time": times[rng.random(events) * rates.max() < rates]}


def long_memory(seed, events=20_000):
    """Lognormal gaps on fractional noise, for hours to months."""
    rng = np.random.default_rng(seed)
    frequencies = np.fft.rfftfreq(4 * events)[1:]
    spectrum = frequencies ** (0.5 - rng.uniform(0.7, 0.95)) * rng.normal(size=(2, 2 * events))
    noise = np.fft.irfft(np.append(0, spectrum[0] + 1j * spectrum[1]))[:events]
    gaps = np.exp(rng.uniform(0.5, 1.5) * noise / noise.std())
    return {"gap": gaps / gaps.sum() * HOUR * 10 ** rng.uniform(0.5, 3.3)}


@pytest.mark.parametrize(
    ("period", "cycles"),
    [(HOUR, 30), (HOUR, 400), (DAY, 2), (DAY, 20), (7 * DAY, 3), (900, 17.3), (7 * HOUR, 48)],
)
@pytest.mark.parametrize("shape", ["wave", "spike"])
def test_a_clear_period_is_found(period, cycles, shape):
    def rate(t):
        phase = t / period % 1
        return 1 + 0.5 * np.sin(2 * np.pi * phase) if shape == "wave" else 1 + 3 * (phase < 0.1)

    found = find_cycle(thinned(rate, cycles * period, 40_000))
    assert found.period.seconds == period and not found.notes


def test_a_period_that_is_not_round_is_found_closely():
    trace = thinned(lambda t: 1 + 0.5 * np.sin(t / 100), 60_000, 40_000)
    assert find_cycle(trace).period.seconds == pytest.approx(200 * np.pi, rel=5e-4)


def test_a_quiet_weekend_makes_a_week_of_a_day():
    def rate(t):
        return (1 + 0.7 * np.sin(2 * np.pi * t / DAY)) * np.where(t / DAY % 7 < 5, 1, 0.7)

    assert find_cycle(thinned(rate, 28 * DAY, 40_000)).period.name == "a weekly cycle"
    short = find_cycle(thinned(rate, 10 * DAY, 400_000))
    assert short.period.name == "a daily cycle"


def test_a_nightly_job_is_daily_and_not_weekly():
    times = np.repeat(np.arange(30) * DAY, 20) + np.random.default_rng(0).random(600)
    assert find_cycle({"time": np.sort(times)}).period.seconds == DAY


def test_steady_samples_with_long_memory_have_none():
    found = [find_cycle(long_memory(seed)) for seed in range(100)]
    assert sum(each.period is not None for each in found) <= 5
    assert sum(bool(each.notes) for each in found) <= 5


@pytest.mark.parametrize("rate", [lambda t: 1 + t / DAY, lambda t: 1 + (t > 9 * DAY)])
def test_a_trend_or_a_step_is_noted_and_is_no_cycle(rate):
    found = find_cycle(thinned(rate, 20 * DAY, 40_000))
    assert found.period is None and "rises" in found.notes[0]


def test_a_metronome_and_a_trace_with_no_times_have_none():
    jitter = np.random.default_rng(0).normal(0, 0.01, 30_000)
    assert find_cycle({"gap": 1 + jitter}).period is find_cycle({"x": jitter}).period is None


@pytest.mark.parametrize(
    ("name", "period"),
    [
        ("bellcore-100k.TL", None),
        ("azure-llm-conv.csv", None),
        ("mooncake-conversation.jsonl.gz", None),
        ("nyc-departures.csv.gz", "1W"),
        ("retail-invoices.csv.gz", "1W"),
    ],
)
def test_real_traces(traces, name, period):
    found = find_cycle(vcapp.read_trace(traces / name, ["gap"], spread="auto"))
    assert (found.period and str(found.period), found.notes) == (period, ())
