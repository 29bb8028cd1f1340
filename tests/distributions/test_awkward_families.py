"""Families that scipy gives no tails for, and likelihoods that have no maximum."""

import numpy as np
import pytest
from scipy import special, stats

import vcapp
from vcapp.distributions import as_distribution


def test_the_tail_of_zipf_is_the_zeta_function():
    points = np.array([1, 7, 1e4, 2**20, 1e9, 1e15])
    expected = special.zeta(2.5, points + 1) / special.zeta(2.5)
    np.testing.assert_allclose(as_distribution(stats.zipf(2.5)).sf(points), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "frozen",
    [stats.zipf(6, loc=2), stats.logser(0.9), stats.betanbinom(5, 9, 1), stats.betabinom(40, 2, 5)],
)
def test_summed_families_are_marginals(frozen):
    model = vcapp.VCAPP.from_correlation({"x": frozen}, [1, 0.3])
    points = np.arange(-1.0, 50)
    np.testing.assert_allclose(model.marginals["x"].cdf(points), frozen.cdf(points), atol=1e-12)
    mean = float(model.sample(100_000, rng=0).x.mean())
    assert mean == pytest.approx(frozen.mean(), abs=4 * frozen.std() * np.sqrt(3 / 100_000))


@pytest.mark.parametrize("family", ["gamma", "weibull_min"])
def test_a_free_lower_end_does_not_collapse_on_the_lowest_value(family):
    for seed in range(20):
        values = np.random.default_rng(seed).exponential(1, 12)
        fitted = vcapp.fit_distribution(values, family)
        assert stats.kstest(values, fitted.cdf).statistic < 0.38  # the 5% point


def test_a_family_goes_by_its_everyday_name():
    values = np.random.default_rng(0).lognormal(0, 0.5, 500)
    fitted = vcapp.fit_distribution(values, "lognormal")
    assert fitted.parameters["s"] == pytest.approx(np.log(values).std(), rel=0.01)
