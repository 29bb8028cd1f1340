import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.stattools import ccf

import vcapp
from vcapp.trace import as_traces, demo_trace, lag_list
from vcapp.trace.statistics import lagged_sums


def by_definition(parts, lags):
    whole = np.concatenate(parts)
    scores = [(part - whole.mean(axis=0)) / whole.std(axis=0) for part in parts]
    result = []
    for lag in lags:
        long = [z for z in scores if len(z) > lag]
        total = sum(z[: len(z) - lag].T @ z[lag:] for z in long)
        result.append(total / sum(len(z) - lag for z in long))
    return np.clip(result, -1, 1)


def leading(n, k=2, seed=0):
    """Each variable follows the one before it by an event."""
    x = np.random.default_rng(seed).normal(size=(n, k))
    x[1:, 1:] += x[:-1, :-1]
    return x


def test_source_leads_target():
    result = vcapp.correlation(leading(50_000), 2)
    assert result.dims == ("lag", "source", "target")
    assert result.sel(lag=1, source="x0", target="x1") == pytest.approx(0.5**0.5, abs=0.02)
    assert result.sel(lag=1, source="x1", target="x0") == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("lags", [0, 1, 16, 30, 511, 512, 3000])
def test_agrees_with_statsmodels(lags):
    x = leading(5000)
    expected = ccf(x[:, 1], x[:, 0], adjusted=True)[: lags + 1]
    assert_allclose(vcapp.correlation(x, lags)[:, 0, 1], expected, atol=1e-12)


def test_far_lags_of_a_trace_of_many_batches():
    x = leading(200_000)
    lags = [0, 1, 255, 700, 1023]
    assert_allclose(vcapp.correlation(x, 1023)[lags], by_definition([x], lags), atol=1e-12)


@given(
    st.lists(st.integers(2, 900), min_size=1, max_size=3),
    st.integers(1, 3),
    st.lists(st.integers(0, 899), max_size=12),
)
def test_pooled_traces_agree_with_the_definition(lengths, k, lags):
    parts = [leading(n, k, seed) + seed for seed, n in enumerate(lengths)]
    lags = lag_list([lag for lag in lags if lag < max(lengths)])
    assert_allclose(vcapp.correlation(parts, lags), by_definition(parts, lags), atol=1e-11)


@given(st.integers(1, 700), st.sampled_from([3, 40, 600]))
def test_chunks_give_the_same_as_the_whole(size, reach):
    x, lags = leading(700) + np.arange(700)[:, None] / 100, lag_list(reach)
    size = max(size, 20)
    parts = []
    for start in range(0, len(x), size):
        piece = x[start : start + size + reach]
        parts.append(lagged_sums.chunk(list(piece.T), lags, ahead=max(len(piece) - size, 0)))
    tree = lagged_sums.combine([lagged_sums.combine(parts[:1]), *parts[1:]])
    assert_allclose(lagged_sums.finalize(tree), by_definition([x], lags), atol=1e-11)


@pytest.mark.parametrize("lags", [5, 1000])
def test_offsets_and_scales_do_not_matter(lags):
    x = np.rint(1000 * leading(4000))
    moved = {"a": x[:, 0] + 1e15, "b": x[:, 1] * 1e-12}
    assert_allclose(vcapp.correlation(moved, lags), vcapp.correlation(x, lags), atol=1e-12)


def test_labels_share_their_codes_across_traces():
    one, two = {"c": list("abcacb")}, {"c": list("cbbc")}
    codes = [np.array([[0, 1, 2, 0, 2, 1.0]]).T, np.array([[2, 1, 1, 2.0]]).T]
    assert_allclose(vcapp.correlation([one, two], 2), by_definition(codes, [0, 1, 2]))


@pytest.mark.parametrize(
    ("data", "lags", "message"),
    [
        ([1.0, 3.0, 2.0], 3, "3 events, and lag 3 needs at least 4"),
        ([1.0], 0, "too short"),
        ({"a": [1, 3, 2], "b": [0.1, 0.1, 0.1]}, 1, r"'b' is constant \(always 0.1\)"),
        ([1e200, 3e200, 2e200], 1, "rescale"),
        ([1.0, 3.0, 2.0], -1, "at least 0"),
        ([1.0, 3.0, 2.0], [1.5], "whole number"),
        ([1.0, 3.0, 2.0], "2", "whole number"),
        ([pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"b": [1, 2]})], 1, "same variables"),
    ],
)
def test_refusals(data, lags, message):
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.correlation(data, lags)


def test_lag_list():
    assert_array_equal(lag_list([10, 1, 10]), [0, 1, 10])
    assert_array_equal(lag_list(np.int64(2)), [0, 1, 2])


@pytest.mark.parametrize(
    ("data", "events"),
    [
        ([3.0, 1.0, 2.0], [3]),
        ([[3, 1], [1, 5], [2, 2]], [3]),
        ([{"a": 1}, {"a": 0}], [2]),
        ([[3, 1, 2], [1, 5, 2]], [3, 3]),
        ([np.ones(2), np.ones(3)], [2, 3]),
        ([demo_trace(5), demo_trace(7)], [5, 7]),
    ],
)
def test_one_trace_or_several(data, events):
    assert [trace.sizes["event"] for trace in as_traces(data)] == events
