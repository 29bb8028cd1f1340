import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from vcapp import InputError, as_trace
from vcapp.errors import TraceWarning
from vcapp.trace import make_trace, spread_events

pytestmark = pytest.mark.filterwarnings("error::vcapp.errors.TraceWarning")


def test_spreading_restores_a_poisson_process():
    random = np.random.default_rng(5)
    log = {"time": random.exponential(0.3, 20_000).cumsum() // 2 * 2, "size": random.random(20_000)}
    with pytest.warns(TraceWarning, match="85% of the gaps are 0.* every 2 s"):
        coarse = as_trace(log)
    spread = as_trace(log, spread=True)
    assert stats.kstest(spread.gap, stats.expon(scale=0.3).cdf).pvalue > 0.01
    assert_array_equal(spread["size"], coarse["size"])
    assert_allclose(spread.time, spread.gap.cumsum())
    assert spread.identical(as_trace(coarse, spread=2))


def test_batches_on_a_fine_clock_are_not_blamed_on_it():
    times = np.random.default_rng(0).exponential(size=500).cumsum().round(6).repeat(4)
    assert "coarse" not in as_trace({"time": times}).attrs["notes"]
    with pytest.raises(InputError, match="--tick"):
        as_trace({"time": times}, spread=True)


@given(st.lists(st.sampled_from([0, 0, 0, 0.9, 1, 1, 2, 7]), min_size=1), st.integers(0, 99))
def test_events_keep_their_order_and_stay_within_a_tick(gaps, seed):
    spread = spread_events(make_trace({"gap": np.array(gaps, dtype=float)}), 1, seed).gap.values
    assert spread.min() >= 0
    assert np.abs(spread.cumsum() - np.cumsum(gaps)).max() < 1


@pytest.mark.parametrize("tick", [0, -1, np.nan, "1s"])
def test_a_bad_tick(tick):
    with pytest.raises(InputError, match="positive number of seconds"):
        as_trace({"gap": [0, 1, 0]}, spread=tick)
