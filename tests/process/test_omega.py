import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import log_ndtr, ndtr, ndtri

from vcapp import DiscretePhaseType, HyperErlang, PhaseType
from vcapp.distributions import Discrete, ErlangMixture
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.couplings.omega import Omega
from vcapp.process.couplings.quantile_table import quantile_table

NEAR_ONE = [0.9, 0.99, 0.995, 0.999, 0.99999, 1 - 1e-9, 1]
RHOS = [*(-np.array(NEAR_ONE)), -0.4, 0, 0.3, *NEAR_ONE]

EXPONENTIAL = HyperErlang([1], [1], [1])
BRANCHES = HyperErlang([0.5, 0.3, 0.19, 0.01], [1, 3, 40, 2], [4, 2, 10, 0.1])
VALUES = Discrete([1, 2, 8, 64], [0.5, 0.3, 0.1, 0.1])
ZERO_OR_EXPONENTIAL = ErlangMixture(EXPONENTIAL, [0.0], [0.3], 0.0, False)


def omega_of(first, second):
    omega = Omega([first, second])
    return lambda rho: omega(np.full((1, 2, 2), float(rho)))[0, 0, 1]


def by_plackett(first, second, rho):
    """The covariance of two step functions: the bivariate density, integrated over arcsin rho."""
    (x, dx), (y, dy) = ((ndtri(np.cumsum(w)[:-1]), np.diff(v)) for v, w in (first, second))
    x, y = x[:, None], np.sign(rho) * y

    def density(angle):
        exponent = (x - y) ** 2 / (2 * np.cos(angle) ** 2) + x * y / (1 + np.sin(angle))
        return dx @ np.exp(-exponent) @ dy / (2 * np.pi)

    end = np.arcsin(abs(rho))
    points = end * (1 - np.geomspace(1e-6, 0.5, 12))
    return np.sign(rho) * integrate.quad(density, 0, end, points=points, epsabs=1e-12)[0]


BRANCH_STEPS = ([0.25, 1.5, 4, 20], [0.5, 0.3, 0.19, 0.01])
VALUE_STEPS = (VALUES.values, VALUES.weights)
GEOMETRIC_STEPS = (np.arange(1.0, 41), 0.5 ** np.arange(1, 41))


@pytest.mark.parametrize(
    ("coupling", "steps"),
    [
        (Coupling(BRANCHES, "series"), BRANCH_STEPS),
        (Coupling(VALUES, "series"), VALUE_STEPS),
        (Coupling(VALUES, "quantile"), VALUE_STEPS),
        (Coupling(DiscretePhaseType([1], [[0.5]]), "quantile"), GEOMETRIC_STEPS),
    ],
)
def test_step_couplings_agree_with_quadrature(coupling, steps):
    omega = omega_of(Coupling(BRANCHES, "series"), coupling)
    for rho in RHOS:
        covariance = by_plackett(BRANCH_STEPS, steps, rho) if rho else 0
        expected = covariance / (BRANCHES.std() * coupling.marginal.std())
        assert omega(rho) == pytest.approx(expected, abs=2e-9), rho


def exponential(z):
    return -log_ndtr(-z)


def zero_or_exponential(z):
    return np.maximum(exponential(z) + np.log(0.7), 0)


def by_nested_quadrature(first, first_breaks, second, second_from, rho):
    """E[first(X) second(Y)], where ``second`` is 0 up to ``second_from`` and smooth beyond."""
    spread = np.sqrt(1 - rho * rho)
    nodes, weights = np.polynomial.legendre.leggauss(120)

    def integrand(x):
        inner = second(rho * x)
        if spread:
            low = np.clip((second_from - rho * x) / spread, -10, 10)
            w = low + (10 - low) * (nodes + 1) / 2
            inner = (10 - low) / 2 * weights @ (second(rho * x + spread * w) * np.exp(-w * w / 2))
            inner /= np.sqrt(2 * np.pi)
        return first(x) * inner * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)

    kink = second_from / rho + spread * np.array([-8, 0, 8]) if rho else []
    points = [p for p in [*first_breaks, *kink] if abs(p) < 10]
    return integrate.quad(integrand, -10, 10, points=points or None, epsabs=1e-11, limit=200)[0]


BRANCH_KNOTS = ndtri([0.5, 0.8, 0.99])
CASES = {
    "exponential": (Coupling(EXPONENTIAL, "quantile"), exponential, [-10]),
    "atom": (Coupling(ZERO_OR_EXPONENTIAL, "quantile"), zero_or_exponential, [ndtri(0.3)]),
    "series": (
        Coupling(BRANCHES, "series"),
        lambda z: BRANCH_STEPS[0][np.searchsorted(BRANCH_KNOTS, z)],
        BRANCH_KNOTS,
    ),
}


@pytest.mark.parametrize("second", ["exponential", "atom"])
@pytest.mark.parametrize("first", CASES)
def test_quantile_couplings_agree_with_quadrature(first, second):
    (a, f, breaks), (b, g, (start,)) = CASES[first], CASES[second]
    omega = omega_of(a, b)
    for rho in RHOS:
        product = by_nested_quadrature(f, breaks, g, start, rho)
        covariance = product - a.marginal.mean() * b.marginal.mean()
        expected = covariance / (a.marginal.std() * b.marginal.std())
        assert omega(rho) == pytest.approx(expected, abs=2e-9), rho


def test_ranges_in_closed_form():
    omega = Omega([Coupling(EXPONENTIAL, "quantile"), Coupling(BRANCHES, "series")])
    assert omega.lowest[0, 0] == pytest.approx(1 - np.pi**2 / 6, abs=1e-9)
    assert omega.highest[0, 0] == pytest.approx(1, abs=1e-9)
    means, weights = map(np.array, BRANCH_STEPS)
    explained = (weights @ means**2 - BRANCHES.mean() ** 2) / BRANCHES.var()
    assert omega.highest[1, 1] == pytest.approx(explained, abs=1e-12)


MIXED = Omega([Coupling(BRANCHES, "series"), Coupling(ZERO_OR_EXPONENTIAL, "quantile")])


@given(st.lists(st.floats(-1, 1) | st.floats(0.999, 1), min_size=8, max_size=8))
def test_the_inverse_undoes_omega(rhos):
    target = MIXED(np.reshape(rhos, (2, 2, 2)))
    np.testing.assert_allclose(MIXED(MIXED.inverse(target)), target, atol=1e-8)


def test_the_inverse_stops_at_the_ends_of_the_range():
    assert MIXED.inverse(np.full((1, 2, 2), 0.999))[0, 0, 0] == 1
    assert MIXED.inverse(np.full((1, 2, 2), -0.999))[0, 0, 0] == -1
    one_series = Omega([Coupling(EXPONENTIAL, "series")])
    assert one_series.inverse(np.full((1, 1, 1), 0.5)).item() == 0


def test_the_quick_omega_stays_near_the_exact_one():
    rho = np.broadcast_to(1 - np.geomspace(1e-7, 1e-2, 12)[:, None, None], (12, 2, 2))
    assert np.abs(MIXED.with_slope(rho)[0] - MIXED(rho)).max() < 0.002


@pytest.mark.parametrize("shape", [1, 7, 5000])
def test_the_table_is_right_far_into_both_tails(shape):
    z, gamma = np.linspace(-8.9, 8.9, 2001), stats.gamma(shape, scale=1e-9)
    expected = np.where(z < 0, gamma.ppf(ndtr(z)), gamma.isf(ndtr(-z)))
    table = quantile_table(HyperErlang([1], [shape], [1e9]))
    np.testing.assert_allclose(table(z), expected, rtol=1e-5)
    np.testing.assert_allclose(table(z)[abs(z) < 3], expected[abs(z) < 3], rtol=1e-8)


@pytest.mark.parametrize(
    "marginal",
    [
        HyperErlang([0.5, 0.5], [3000, 3000], [3000, 3e-3]),
        PhaseType([1, 0], [[-1, 1], [0.5, -2]]),
        ErlangMixture(BRANCHES, [-3.0, 0.1, 7.0], [0.1, 0.2, 0.05], -2.0, False),
        ErlangMixture(BRANCHES, [], [], 1e9, False),
        ErlangMixture(HyperErlang([0.7, 0.3], [2, 1], [0.1, 1e-3]), [4096], [0.1], 0.5, True),
        ErlangMixture(HyperErlang([0.7, 0.3], [2, 1], [0.1, 1e-9]), [4096], [0.1], 0.5, True),
    ],
)
def test_the_table_inverts_the_cdf(marginal):
    u = np.random.default_rng(0).random(5000)
    values = quantile_table(marginal)(ndtri(u))
    values = np.floor(values + 0.5) if marginal.integer else values
    assert (marginal.cdf(values + 4 * np.spacing(abs(values))) >= u - 1e-7).all()
    assert (marginal.cdf(values - 4 * np.spacing(abs(values))) <= u + 1e-7).all()
    for atom, weight in zip(*marginal.atoms(), strict=True):
        assert (values == atom).mean() == pytest.approx(weight, abs=4 * np.sqrt(weight / len(u)))
    assert Omega([Coupling(marginal, "quantile")]).highest.item() == pytest.approx(1, abs=1e-7)
