"""Models without data, and changed models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import vcapp
from vcapp import VARMA, VCAPP, FitWarning, HyperErlang, InputError
from vcapp.process import correlation_range

TWO = HyperErlang([0.7, 0.3], [2, 3], [4, 1])
LOGNORMAL = stats.lognorm(0.8)
BASE = VARMA([[[0.9, 0.1], [-0.1, 0.7]]], [[[-0.4, 0], [0.2, 0]]], [[1, 0.4], [0.4, 1]])
MODEL = VCAPP({"gap": TWO, "size": LOGNORMAL}, BASE)


def test_lognormals_get_the_pearson_correlation_that_was_asked():
    model = VCAPP.from_correlation({"a": LOGNORMAL, "b": LOGNORMAL}, [[[1, 0.7], [0.7, 1]]])
    assert model.base.correlation(0)[0, 0, 1] == pytest.approx(
        np.log1p(0.7 * np.expm1(0.64)) / 0.64
    )
    assert vcapp.correlation(model.sample(2_000_000, rng=0), 0)[0, 0, 1] == pytest.approx(
        0.7, abs=0.004
    )


def test_a_labelled_correlation_is_matched_by_its_names():
    target = MODEL.correlation(4)
    shuffled = target.sel(source=["size", "gap"], lag=[2, 0, 1, 4, 3]).transpose("target", ...)
    assert (
        abs(VCAPP.from_correlation(MODEL.marginals, shuffled).correlation(4) - target).max() < 1e-9
    )
    frame = pd.DataFrame([[1, 0.2], [0.2, 1]], ["size", "gap"], ["size", "gap"])
    assert VCAPP.from_correlation(MODEL.marginals, frame).correlation(0)[0, 0, 1] == pytest.approx(
        0.2
    )


def test_far_lags_without_data():
    lags = np.array([1, 10, 100, 1000, 10_000])
    target = xr.DataArray(0.4 * lags**-0.3, {"lag": lags})
    model = VCAPP.from_correlation({"gap": stats.expon()}, target)
    assert abs(model.correlation(lags) - target).max() <= 0.002
    assert (np.diff(model.correlation(3000).values.ravel()) < 0).all()


def test_auto_leaves_series_that_fall_short_even_slightly():
    wanted = correlation_range(TWO, coupling="series")[1] + 0.002
    model = VCAPP.from_correlation({"x": TWO}, [1, wanted])
    assert model.correlation(1)[1].item() == pytest.approx(wanted)
    assert (model.coupling["x"], model.marginals["x"].states) == ("quantile", TWO.states)


@pytest.mark.parametrize(
    ("marginal", "beyond"),
    [(TWO, 0.002), (TWO, 0.1), (vcapp.PhaseType([1], [[-1]]), 0.3)],
    ids=["slightly", "far", "exponential"],
)
def test_series_that_are_asked_for_and_fall_short_are_widened(marginal, beyond):
    wanted = correlation_range(marginal, coupling="series")[1] + beyond
    model = VCAPP.from_correlation({"x": marginal}, [1, wanted], "series")
    assert model.coupling["x"] == "series"
    points = np.linspace(0, 12, 50)
    np.testing.assert_allclose(model.marginals["x"].cdf(points), marginal.cdf(points), atol=1e-9)
    assert model.correlation(1)[1].item() == pytest.approx(wanted, abs=1e-4)
    sampled = vcapp.correlation(model.sample(400_000, rng=0), 1)[1].item()
    assert sampled == pytest.approx(wanted, abs=0.015)


def test_series_that_reach_are_kept_and_no_form_reaches_everything():
    wanted = correlation_range(TWO, coupling="series")[1] - 0.01
    assert VCAPP.from_correlation({"x": TWO}, [1, wanted], "series").marginals["x"] is TWO
    with pytest.raises(InputError, match="'quantile' reaches furthest"):
        VCAPP.from_correlation({"x": TWO}, [1, -0.9], "series")


def test_only_the_named_series_are_widened():
    wanted = correlation_range(TWO, coupling="series")[1] + 0.05
    target = [np.eye(2), wanted * np.eye(2)]
    model = VCAPP.from_correlation({"a": TWO, "b": TWO}, target, {"a": "series"})
    assert dict(model.coupling) == {"a": "series", "b": "quantile"}
    assert model.marginals["b"] is TWO
    np.testing.assert_allclose(model.correlation(1), target, atol=1e-4)


def test_five_variables_cannot_be_pairwise_at_minus_a_half():
    marginals, matrix = dict.fromkeys("abcde", stats.norm()), 1.5 * np.eye(5) - 0.5
    with pytest.raises(InputError, match=r"impossible for any process.*-0\.2500 in place of -0\.5"):
        VCAPP.from_correlation(marginals, matrix)
    with pytest.warns(FitWarning, match="impossible"):
        nearest = VCAPP.from_correlation(marginals, matrix, nearest=True)
    assert nearest.correlation(0)[0, 0, 1] == pytest.approx(-0.25, abs=0.001)
    edge = VCAPP.from_correlation(marginals, 1.25 * np.eye(5) - 0.25)
    assert edge.correlation(0)[0, 0, 1] == pytest.approx(-0.25, abs=1e-5)


def test_the_range_of_an_exponential():
    assert correlation_range(stats.expon()) == pytest.approx((1 - np.pi**2 / 6, 1))
    assert correlation_range(stats.uniform(), stats.norm())[1] == pytest.approx(np.sqrt(3 / np.pi))
    assert MODEL.correlation_range().sel(
        bound="lowest", source="size", target="size"
    ) == pytest.approx(-np.exp(-0.64))
    with pytest.raises(InputError, match=r"impossible.*-0\.6449"):
        VCAPP.from_correlation({"x": stats.expon()}, [1, -0.7])


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        (np.eye(3), "shape"),
        ([[0.5, 0], [0, 1]], "lag 0"),
        ([[1, 0.2], [0.3, 1]], "symmetric"),
        ([np.eye(2), 2 * np.eye(2)], "lag 1 is 2"),
        ([[1, np.nan], [np.nan, 1]], "nan"),
        (MODEL.correlation(1).assign_coords(source=["a", "b"]), "same names"),
        (MODEL.correlation(1).assign_coords(lag=[0, 0]), "must differ"),
        (xr.DataArray(np.eye(2)), "dimensions"),
    ],
)
def test_a_bad_correlation_is_refused(correlation, message):
    with pytest.raises(InputError, match=message):
        VCAPP.from_correlation(MODEL.marginals, correlation)


def test_another_rate_or_scale_gives_the_same_events_scaled():
    before = MODEL.sample(100, rng=0)
    after = MODEL.with_rate(50).scaled("size", 3).sample(100, rng=0)
    np.testing.assert_allclose(after["gap"], before["gap"] / (50 * TWO.mean()))
    np.testing.assert_allclose(after["size"], 3 * before["size"], rtol=1e-8)


def test_a_replaced_marginal_keeps_the_correlation_or_the_base():
    changed = MODEL.with_marginal("gap", stats.gamma(2))
    assert changed.marginals["gap"].mean() == 2
    assert abs(changed.correlation(200) - MODEL.correlation(200)).max() < 0.005
    assert MODEL.with_marginal("gap", stats.gamma(2), keep="base").base is BASE
    with pytest.warns(FitWarning, match="reach only"):
        MODEL.with_marginal("size", stats.lognorm(3.5))


@pytest.mark.parametrize("factor", [0, 0.5, 1])
def test_weakening_multiplies_the_correlations(factor):
    before = MODEL.correlation(200).values
    expected = before * factor
    np.fill_diagonal(expected[0], 1)
    np.testing.assert_allclose(MODEL.weakened(factor).correlation(200), expected, atol=0.003)
    expected[:, 1, 1] = before[:, 1, 1]
    np.testing.assert_allclose(MODEL.weakened(factor, "gap").correlation(200), expected, atol=0.003)
    expected = np.concatenate([before[:1], factor * before[1:]])
    np.testing.assert_allclose(
        MODEL.weakened(factor, lag0=False).correlation(200), expected, atol=0.003
    )


def test_independent_has_no_correlation():
    np.testing.assert_array_equal(MODEL.independent().correlation(1), [np.eye(2), np.zeros((2, 2))])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: MODEL.with_rate(0), "rate must be positive"),
        (lambda: VCAPP({"a": TWO, "b": TWO}, BASE).with_rate(1), "the variable 'gap'"),
        (lambda: MODEL.scaled("weight", 2), "'weight'"),
        (lambda: MODEL.scaled("gap", "2 * x"), "factor"),
        (lambda: MODEL.with_marginal("gap", stats.norm()), "never negative"),
        (lambda: MODEL.weakened(1.5), "between 0 and 1"),
    ],
)
def test_a_bad_change_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        change()
