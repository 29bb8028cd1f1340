import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from vcapp import DiscretePhaseType, HyperErlang, InputError, PhaseType
from vcapp.distributions import Discrete, ErlangMixture

SMALL = HyperErlang([0.2, 0.5, 0.3], [1, 3, 8], [0.1, 2, 0.5])


def test_the_structured_form_agrees_with_its_matrix():
    dense, x = PhaseType(SMALL.alpha, SMALL.generator), np.geomspace(1e-9, 3000, 40)
    for method in ("cdf", "sf", "logpdf"):
        assert_allclose(getattr(SMALL, method)(x), getattr(dense, method)(x), rtol=1e-10)
    assert_allclose([SMALL.var(), SMALL.moment(4)], [dense.var(), dense.moment(4)])
    assert_allclose(SMALL.series().means, dense.series().means)


@pytest.mark.parametrize("shape", [4000, 20_000, 10**6, 10**9])
@pytest.mark.parametrize("score", [-30, -4.6, -1, 3, 4.6, 30])
def test_large_shapes_are_accurate_in_both_tails(shape, score):
    distribution, x = HyperErlang([1], [shape], [1]), shape + score * shape**0.5
    with mpmath.workdps(30):
        log_pdf = (shape - 1) * mpmath.log(x) - x - mpmath.loggamma(shape)
        ends = np.sign(score) * shape**0.5 * np.array([0, 0.05, 0.3, 1, 3, 12])
        ratio = mpmath.quad(lambda t: mpmath.exp((shape - 1) * mpmath.log1p(t / x) - t), list(ends))
        tail = float(abs(ratio) * mpmath.exp(log_pdf))
    assert_allclose((distribution.sf if score > 0 else distribution.cdf)(x), tail, rtol=1e-9)
    assert_allclose(distribution.logpdf(x), float(log_pdf), rtol=1e-9)


def test_the_rough_distribution_function_is_within_its_bound():
    for shape in [*range(1, 40), 1000, 10**12]:
        x = np.append(stats.gamma.ppf(np.linspace(0, 1, 900)[:-1], shape), [-1, 1e300])
        rough, error = HyperErlang([1], [shape], [1])._rough_cdf(x)
        assert np.abs(rough - stats.gamma.cdf(x, shape)).max() < error


def test_a_huge_distribution_builds_no_matrix():
    distribution = HyperErlang([0.5, 0.5], [10**7, 1], [1e6, 1])
    assert distribution.states == 10**7 + 1
    assert np.isfinite(distribution.logpdf(1e6))
    with pytest.raises(InputError, match="weights, shapes and rates"):
        _ = distribution.generator


@given(st.integers(0, 1000), st.floats(1e-200, 0.5), st.sampled_from([1e-9, 1, 1e12]))
def test_quantiles_invert_each_tail(seed, q, scale):
    rng = np.random.default_rng(seed)
    shapes = np.ceil(10 ** rng.uniform(-1, 5, 4))
    distribution = HyperErlang(rng.dirichlet(np.ones(4)), shapes, shapes * rng.random(4) / scale)
    assert_allclose(distribution.cdf(distribution.ppf(q)), q, rtol=1e-8)
    assert_allclose(distribution.sf(distribution.isf(q)), q, rtol=1e-8)


@pytest.mark.parametrize("shift", [0.5, 0.0, -7.3])
@pytest.mark.parametrize(
    ("shape", "mean"), [(1, 0.4), (1, 3000), (2, 900), (30, 12), (200, 9000), (10**6, 50.4)]
)
def test_a_rounded_mixture_is_the_sum_over_its_cells(shape, mean, shift):
    body = HyperErlang([1], [shape], [shape / mean])
    distribution = ErlangMixture(body, [3, -20], [0.2, 0.1], shift, integer=True)
    x, exact = np.arange(-21.0, 50 * mean + 40), stats.gamma(shape, shift, mean / shape)
    mass = 0.7 * (exact.sf(x - 0.5) - exact.sf(x + 0.5)) + 0.2 * (x == 3) + 0.1 * (x == -20)
    assert_allclose(distribution.pmf(x[:9000]), mass[:9000], rtol=1e-8, atol=1e-14)
    assert_allclose(distribution.cdf(x[:9000] + 0.5), np.cumsum(mass)[:9000], rtol=1e-9)
    assert_allclose(distribution.mean(), mass @ x, rtol=1e-8)
    assert_allclose(distribution.var(), mass @ (x - mass @ x) ** 2, rtol=1e-8)
    assert_allclose(distribution.moment(3), mass @ x**3, rtol=1e-8)
    q = np.array([0.05, 0.123, 0.456, 0.99])
    assert (distribution.ppf(q) == x[np.searchsorted(np.cumsum(mass), q)]).all()
    values = distribution.rvs(20_000, rng=0)
    assert values.dtype == np.int64
    assert abs(values.mean() - distribution.mean()) < 4 * distribution.std() / np.sqrt(20_000)
    assert np.isfinite(distribution.logpmf(10**9))


def test_atoms_beside_a_density():
    distribution = ErlangMixture(HyperErlang([1], [1], [1]), [0.1, -3], [0.25, 0.25], shift=-1)
    below = 0.25 + 0.5 * (1 - np.exp(-1.1))
    assert_allclose(distribution.cdf([np.nextafter(0.1, 0), 0.1]), [below, below + 0.25])
    assert distribution.ppf([0, 0.25, below + 0.01, below + 0.24]).tolist() == [-3, -3, 0.1, 0.1]
    assert_allclose(distribution.ppf(0.5), np.log(2) - 1)
    assert_allclose(distribution.pdf([0.1, 0, -2]), [0.25, 0.5 / np.e, 0])
    assert_allclose(distribution.pmf([0.1, 0]), [0.25, 0])
    assert_allclose([distribution.mean(), distribution.moment(2)], [-0.725, 2.7525])
    assert_allclose(distribution.var(), 2.7525 - 0.725**2)
    assert distribution.series().means.tolist() == [-3, 0, 0.1]


def test_discrete_values_are_a_labelled_phase_type_distribution():
    distribution = Discrete([7.5, -1, 2, 9], [0.1, 0.2, 0.7, 0])
    exact = stats.rv_discrete(values=([-1, 2, 7.5], [0.2, 0.7, 0.1]))
    x = [-2, -1, 0, 2, 7.5, 8]
    assert_allclose(distribution.cdf(x), exact.cdf(x))
    assert_allclose(distribution.pmf(x), [0, 0.2, 0, 0.7, 0.1, 0])
    assert_allclose(distribution.var(), exact.var())
    assert distribution.ppf([0, 0.2, 0.21, 0.9, 0.91, 1]).tolist() == [-1, -1, 2, 2, 7.5, 7.5]
    assert distribution.isf([0.8, 0.1, 0.09]).tolist() == [-1, 2, 7.5]
    steps = DiscretePhaseType(distribution.alpha, distribution.transitions)
    assert_allclose(steps.pmf([1, 2, 3, 4]), distribution.weights)


def test_labels_come_back_and_stay_text_in_html():
    distribution = Discrete([0, 1], [0.25, 0.75], ["<b>", "eu"])
    assert set(pickle.loads(pickle.dumps(distribution)).rvs(100, rng=0)) == {"<b>", "eu"}
    assert_allclose(distribution.pmf(["eu", "us"]), [0.75, 0])
    assert "&lt;b&gt;" in distribution._repr_html_()
    assert "atom" in ErlangMixture(SMALL, [0], [0.5])._repr_html_()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HyperErlang([1], [1.5], [1]), "whole number"),
        (lambda: HyperErlang([1], [1], [0]), "positive"),
        (lambda: HyperErlang([1], [1, 2], [1]), "shapes has 2"),
        (lambda: Discrete([], []), "sum to 1"),
        (lambda: Discrete([0, 1], [0.5, 0.5], ["a", "a"]), "must differ"),
        (lambda: Discrete([1, 2], [0.5, 0.5], ["a", "b"]), "codes"),
        (lambda: ErlangMixture(SMALL, [0], [1]), "nothing for the body"),
        (lambda: ErlangMixture(SMALL, [0.5], [0.1], integer=True), "whole"),
        (lambda: SMALL.rvs(-1), "size"),
        (lambda: SMALL.cdf("a"), "number"),
    ],
)
def test_invalid_parameters_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
