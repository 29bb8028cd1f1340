import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from vcapp import DiscretePhaseType, HyperErlang, InputError, fit_distribution
from vcapp.distributions import (
    Discrete,
    Empirical,
    ErlangMixture,
    PhaseTypeMixture,
    ScipyDistribution,
    as_distribution,
    forms,
)

BODY = HyperErlang([0.4, 0.6], [1, 3], [0.5, 0.2])
EVERY_CLASS = [
    BODY,
    forms.coxian([3, 1], [0.5]),
    DiscretePhaseType([0.6, 0.4], [[0.5, 0.3], [0, 0.9]]),
    Discrete([64, 1518], [0.7, 0.3]),
    ErlangMixture(BODY, [0, 2.5], [0.1, 0.2], 1.0),
    ErlangMixture(BODY, [0, 7], [0.1, 0.2], 0.5, True),
    PhaseTypeMixture(forms.coxian([3, 0.2], [0.5]), [0, 4], [0.1, 0.2], 0.5, True),
    PhaseTypeMixture(forms.feedback_erlang(3, 1, 0.3), [0], [0.1]),
    Empirical([0, 1, 5], [0, 3, 6], [0.2, 0.5, 0.3]),
    Empirical([0, 1, 500], [0, 300, 900], [0.2, 0.5, 0.3], integer=True),
    ScipyDistribution("lognorm", {"s": 0.5, "scale": 3}, zeros=0.2),
    ScipyDistribution("gamma", {"a": 2, "scale": 3}, zeros=0.1, rounded=True),
    ScipyDistribution("poisson", {"mu": 4}),
]


@pytest.mark.parametrize("distribution", EVERY_CLASS, ids=repr)
def test_quantiles_samples_and_moments_agree_with_the_cdf(distribution, ks):
    levels = np.array([0.01, 0.15, 0.5, 0.77, 0.999])
    points = distribution.ppf(levels)
    assert (distribution.cdf(points) >= levels - 1e-12).all()
    assert (distribution.cdf(points - 1e-6) < levels).all()
    assert_allclose(distribution.isf(1 - levels), points)
    assert ks(distribution, distribution.rvs(5000, rng=0)) < 1.95 / np.sqrt(5000)
    if distribution.integer:
        k = np.arange(2000.0)
        for order in 1, 2, 4:
            assert_allclose(distribution.moment(order), distribution.pmf(k) @ k**order, rtol=1e-8)
    assert_allclose(distribution.var(), distribution.moment(2) - distribution.mean() ** 2)
    assert pickle.loads(pickle.dumps(distribution)).mean() == distribution.mean()


@pytest.mark.parametrize("distribution", EVERY_CLASS, ids=repr)
@pytest.mark.parametrize("factor", [0.001, 1.5, 2])
def test_scaling(distribution, factor):
    scaled, tolerance = distribution.scaled(factor), 1e-3 if distribution.integer else 1e-12
    assert_allclose(scaled.mean(), factor * distribution.mean(), rtol=tolerance)
    assert_allclose(scaled.std(), factor * distribution.std(), rtol=3 * tolerance)
    assert scaled.support()[0] >= 0
    if factor == 2:
        assert scaled.integer == distribution.integer
    if distribution.has_series and not distribution.integer:
        assert_allclose(scaled.series().means, factor * distribution.series().means)


@pytest.mark.parametrize("distribution", [d for d in EVERY_CLASS if d.has_series], ids=repr)
def test_the_series_moments_add_up(distribution):
    series = distribution.series()
    assert_allclose(series.moments(1), series.means)
    for k in 0, 2, 3, 5:
        assert_allclose(series.weights @ series.moments(k), distribution.moment(k), rtol=1e-8)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.johnsonsu(1, 2, loc=3, scale=2),
        stats.johnsonsb(a=0.5, b=1.2),
        stats.nbinom(3, 0.2, 1),
        stats.rv_discrete(values=([1, 4], [0.25, 0.75])),
        stats.rv_histogram(([1, 0, 3], [0.0, 1, 2, 4]), density=False),
    ],
)
def test_scipy_distributions_are_taken_as_they_are(frozen):
    ours, levels = as_distribution(frozen), np.array([1e-6, 0.3, 0.9])
    assert_allclose([ours.mean(), ours.var()], [frozen.mean(), frozen.var()])
    assert_allclose(ours.ppf(levels), frozen.ppf(levels))
    assert_allclose(ours.sf(frozen.ppf(levels)), frozen.sf(frozen.ppf(levels)), atol=1e-15)


def test_missing_variances_show():
    assert as_distribution(stats.pareto(1.5)).var() == np.inf
    assert np.isnan(as_distribution(stats.cauchy()).var())


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="scipy's newer interface is absent")
def test_the_newer_interface_works_or_is_refused():
    assert as_distribution(stats.Normal(mu=1, sigma=2)).var() == 4
    with pytest.raises(InputError, match="frozen"):
        as_distribution(stats.exp(stats.Normal()))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ScipyDistribution("describe"), "must name a distribution"),
        (lambda: ScipyDistribution("gamma", {"a": -1}), "no distribution"),
        (lambda: ScipyDistribution("gamma", {"b": 1}), "needs a"),
        (lambda: ScipyDistribution("norm", zeros=0.1), "without negative"),
        (lambda: as_distribution(stats.norm([0, 1])), "dimension"),
        (lambda: as_distribution("norm"), "no distribution"),
        (lambda: Empirical([0, 1], [2, 3], [0.5, 0.5]), "piece 1"),
        (lambda: BODY.scaled(0), "must be positive"),
        (lambda: Discrete([0], [1], ["a"]).scaled(2), "text"),
        (lambda: fit_distribution([0.5, 2], "poisson"), "whole"),
        (lambda: fit_distribution([0.5, 2], "lognorml"), "scipy.stats"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("integer", [False, True])
def test_empirical_is_compact_and_keeps_atoms_mean_and_deviation(integer, ks):
    rng = np.random.default_rng(0)
    values = np.r_[rng.lognormal(8, 1.5, 200_000), np.zeros(5000), np.full(9000, 1090.0)]
    values = values.round() if integer else values
    fit = fit_distribution(values, "empirical")
    assert len(fit.weights) < 1500
    assert fit.integer == integer
    assert fit.support() == (0, values.max())
    assert_allclose(fit.pmf([0, 1090]), [np.mean(values == 0), np.mean(values == 1090)])
    assert_allclose(fit.mean(), values.mean(), rtol=1e-12)
    assert_allclose(fit.std(), values.std(), rtol=1e-4)
    assert ks(fit, values) < 0.001


@pytest.mark.parametrize("name", ["gamma", "lognorm", "weibull_min", "expon"])
def test_a_family_has_scipys_estimate_and_begins_at_zero(name):
    values = np.random.default_rng(0).gamma(1.3, 2e-3, 3000)
    fit = fit_distribution(np.r_[values, np.zeros(1000)], name)
    assert (fit.zeros, fit.support()[0]) == (0.25, 0)
    assert_allclose(list(fit.parameters.values()), getattr(stats, name).fit(values, floc=0), 2e-3)


@pytest.mark.parametrize(
    "truth", [stats.johnsonsu(1, 1.5), stats.johnsonsb(0.5, 0.7, scale=9), stats.lognorm(0.8)]
)
def test_johnson_chooses_the_family(truth, ks):
    values = truth.rvs(3000, random_state=0)
    fit = fit_distribution(values, "johnson")
    assert fit.family == truth.dist.name
    assert ks(fit, values) < 0.02


def test_discrete_families():
    rng = np.random.default_rng(0)
    counts = rng.poisson(7, 2000)
    assert_allclose(fit_distribution(counts, "poisson").mean(), counts.mean(), rtol=1e-5)
    assert fit_distribution(rng.geometric(0.3, 2000) - 1, "geom").parameters["loc"] == -1


def test_a_lower_end_that_depends_on_the_shape_is_not_negative():
    values = np.random.default_rng(0).lognormal(0, 0.7, 500)
    assert fit_distribution(values, "genextreme").support()[0] >= 0
