import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from vcapp import DiscretePhaseType, InputError, PhaseType

CYCLIC = ([0.3, 0.7, 0], [[-3, 2, 0.5], [1, -2, 1], [4, 0, -5]])
STIFF = ([1, 0, 0], [[-1e4, 1e4, 0], [0, -1e-4, 1e-4], [0, 0, -1e-4]])
STIFF_CYCLE = ([1, 0], [[-(2.0**20), 2.0**20], [2.0**20, -(2.0**20) - 2.0**-10]])


def chain(n, rate=1.0):
    return PhaseType(np.eye(n)[0], rate * (np.eye(n, k=1) - np.eye(n)))


def random_acyclic(n, seed):
    rng = np.random.default_rng(seed)
    moves = np.triu(rng.random((n, n)), 1)
    return rng.dirichlet(np.ones(n)), moves - np.diag(moves.sum(axis=1) + rng.random(n) + 0.01)


@pytest.mark.parametrize("parameters", [CYCLIC, STIFF, STIFF_CYCLE])
def test_both_tails_agree_with_a_high_precision_exponential(parameters):
    distribution = PhaseType(*parameters)
    with mpmath.workdps(120):
        alpha, generator = mpmath.matrix([parameters[0]]), mpmath.matrix(parameters[1])
        alpha, ones = alpha / sum(alpha), mpmath.ones(len(parameters[0]), 1)
        for x in distribution.mean() * np.array([1e-15, 1e-6, 0.3, 4, 200, 1e4]):
            state = alpha * mpmath.expm(generator * x)
            sf, pdf = (state * ones)[0], -(state * generator * ones)[0]
            assert_allclose(distribution.sf(x), float(sf), rtol=1e-10)
            assert_allclose(distribution.cdf(x), float(1 - sf), rtol=1e-10)
            assert_allclose(distribution.logpdf(x), float(mpmath.log(pdf)), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("n", [1, 5, 150])
def test_equal_rates_are_an_erlang(n):
    distribution, exact = chain(n, 3.0), stats.gamma(n, scale=1 / 3)
    q = np.array([1e-100, 1e-12, 0.1, 0.5])
    assert_allclose(distribution.ppf(q), exact.ppf(q), rtol=1e-9)
    assert_allclose(distribution.isf(q), exact.isf(q), rtol=1e-9)
    x = np.array([1e-200, 1e-3, 0.3, 1, 50, 1e4])
    assert_allclose(distribution.logpdf(x), exact.logpdf(x), rtol=1e-9)
    assert_allclose(distribution.moment(3), exact.moment(3))
    assert distribution.series().shapes.tolist() == [n]


def test_the_thesis_example_has_its_reference_values():
    distribution = PhaseType(
        [0.00976, 0.04418, 0.27993, 0.01426, 0.65197],
        [
            [-0.327, 0.002, 0.029, 0.011, 0.014],
            [0, -0.348, 0.030, 0.012, 0.016],
            [0, 0, -0.691, 0.153, 0.004],
            [0, 0, 0, -1.084, 0.640],
            [0, 0, 0, 0, -1.961],
        ],
    )
    assert_allclose([distribution.mean(), distribution.var()], [1.000136, 1.942891], atol=1e-6)
    assert len(distribution.series()) == 31


@given(st.integers(1, 7), st.integers(0, 1000))
def test_series_have_the_laplace_transform_of_the_matrix(n, seed):
    alpha, generator = random_acyclic(n, seed)
    series = PhaseType(alpha, generator).series()
    stages = (series.rates / (series.rates + 0.7)) ** series.shapes
    exact = alpha @ np.linalg.solve(0.7 * np.eye(n) - generator, -generator.sum(axis=1))
    assert_allclose(series.weights @ np.multiply.reduceat(stages, series.starts[:-1]), exact)
    assert (np.diff(series.means) >= 0).all()


def test_equal_paths_are_merged_and_too_many_are_refused():
    n = 60  # 2^60 paths, but one rate
    assert len(PhaseType(np.ones(n) / n, np.triu(np.ones((n, n)), 1) - n * np.eye(n)).series()) == n
    crowded = PhaseType(*random_acyclic(30, 0))
    with pytest.raises(InputError, match="more than 20,000"):
        crowded.series()
    assert not crowded.has_series
    with pytest.raises(InputError, match="cyclic"):
        PhaseType(*CYCLIC).series()


@pytest.mark.parametrize(
    "distribution",
    [
        PhaseType(*CYCLIC),
        PhaseType(*STIFF_CYCLE),
        PhaseType(*random_acyclic(4, 1)),
        DiscretePhaseType([0.5, 0.5], [[0.3, 0.6], [0.4, 0]]),
        DiscretePhaseType([0.5, 0.5], [[0.3, 0.6], [0, 0.8]]),
    ],
    ids=repr,
)
def test_variates_follow_the_distribution(distribution):
    n = 20_000
    values = pickle.loads(pickle.dumps(distribution)).rvs(n, rng=0)
    points = np.quantile(values, np.linspace(0.02, 0.98, 25))
    observed = (values[:, None] <= points).mean(axis=0)
    assert np.abs(observed - distribution.cdf(points)).max() < 1.95 / np.sqrt(n)
    assert values.dtype == (np.int64 if distribution.integer else np.float64)


def test_a_discrete_chain_is_a_negative_binomial():
    distribution = DiscretePhaseType([1, 0, 0], 0.9 * np.eye(3) + 0.1 * np.eye(3, k=1))
    exact = stats.nbinom(3, 0.1, loc=3)
    x = np.array([0, 2, 3, 3.5, 4, 30, 3000])
    for method in ("pmf", "cdf", "sf"):
        assert_allclose(getattr(distribution, method)(x), getattr(exact, method)(x), rtol=1e-10)
    assert_allclose(distribution.logpmf(10**6), exact.logpmf(10**6))
    assert_allclose([distribution.var(), distribution.moment(4)], [exact.var(), exact.moment(4)])
    assert distribution.support() == (3, np.inf)
    whole = np.arange(3.0, 150)
    assert (distribution.ppf(distribution.cdf(whole)) == whole).all()
    assert (distribution.isf(distribution.sf(whole)) == whole).all()
    assert DiscretePhaseType([0.5, 0.5], [[0, 1], [0, 0]]).support() == (1, 2)


def test_methods_broadcast_and_treat_the_edges_as_scipy_does():
    distribution, exact = chain(1), stats.expon()
    x = np.array([[-np.inf, -1, 0], [0.25, np.inf, np.nan]])
    for method in ("cdf", "sf", "ppf", "isf"):
        assert_allclose(getattr(distribution, method)(x), getattr(exact, method)(x))
        assert isinstance(getattr(distribution, method)(0.5), float)
    assert distribution.pdf([-1, 0, np.inf]).tolist() == [0, 1, 0]
    assert distribution.rvs((2, 3), rng=0).shape == (2, 3)
    assert isinstance(distribution.rvs(rng=0), float)
    with pytest.raises(AttributeError, match="immutable"):
        distribution.alpha = [1]


@pytest.mark.parametrize(
    ("kind", "alpha", "matrix", "message"),
    [
        (PhaseType, [0.5, 0.4], -np.eye(2), "sum to 1, not 0.9"),
        (PhaseType, [1.5, -0.5], -np.eye(2), r"alpha\[1\] is -0.5"),
        (PhaseType, [1], -np.eye(2), "1 by 1"),
        (PhaseType, [1], [[np.nan]], "finite"),
        (PhaseType, [1], [[2]], "row 0"),
        (PhaseType, [1, 0], [[-1, -1], [0, -1]], r"generator\[0, 1\]"),
        (PhaseType, [1, 0], [[-1, 1], [1, -1]], "never ends"),
        (DiscretePhaseType, [1], [[1]], "never ends"),
        (DiscretePhaseType, [1, 0], [[0.6, 0.6], [0, 0]], "at most 1"),
    ],
)
def test_invalid_parameters_are_refused(kind, alpha, matrix, message):
    with pytest.raises(InputError, match=message):
        kind(alpha, matrix)
