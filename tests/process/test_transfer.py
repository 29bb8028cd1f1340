"""The piecewise polynomials behind ω, and the couplings' tables, against closed forms."""

from math import factorial

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from vcapp import HyperErlang, InputError, PhaseType
from vcapp.distributions import Discrete, ErlangMixture, as_distribution
from vcapp.process.couplings.kinds import Coupling, couple, couple_all
from vcapp.process.couplings.moments import joint_moments
from vcapp.process.couplings.omega import Omega
from vcapp.process.couplings.quantile_table import quantile_table
from vcapp.process.couplings.transfer import Transfer

Z = np.linspace(-6, 6, 241) + 0.003
BRANCHES = HyperErlang([0.6, 0.4], [1, 3], [2, 0.25])
GAMMAS = stats.gamma(1, scale=0.5), stats.gamma(3, scale=4)
COIN = Coupling(Discrete([0, 1], [0.5, 0.5]), "quantile")
NORMAL = Coupling(as_distribution(stats.norm(3, 2)), "quantile")


def quantile(distribution, z):
    return np.where(z < 0, distribution.ppf(ndtr(z)), distribution.isf(ndtr(-z)))


def test_a_piece_holds_from_its_left_knot_and_the_ends_are_constant():
    g = Transfer(np.array([-1.0, 0, 2]), np.array([[1.0, 2], [5, -4]]))
    z, values = np.array([-7, -1, -0.5, 0, 1, 2, 7]), np.array([1, 1, 2, 5, 3, 1, 1])
    np.testing.assert_array_equal(g(z), values)
    np.testing.assert_allclose((g**3)(z), values**3)
    np.testing.assert_allclose(g.standardised(1, 4)(z), (values - 1) / 4)


def test_steps_keep_a_rare_value_at_either_end():
    g = Transfer.steps(np.arange(3.0), np.array([1e-30, 1, 1e-40]))
    np.testing.assert_allclose(g.knots[1:-1], [ndtri(1e-30), -ndtri(1e-40)])
    assert (np.diff(g.knots) > 0).all()
    assert g(np.array([-20.0, 0, 20])).tolist() == [0, 1, 2]


def test_the_exponential_function_has_its_hermite_series():
    g = Transfer.interpolating(np.exp, np.linspace(-10, 10, 101), 5)
    assert g.mean() == pytest.approx(np.exp(0.5), rel=1e-9)
    expected = [np.exp(0.5) / np.sqrt(factorial(n)) for n in range(1, 13)]
    np.testing.assert_allclose(g.hermite_coefficients(12), expected, atol=1e-8)
    for rho in -1, -0.6, 0.8, 0.999:
        assert g.joint_mean(g, rho) == pytest.approx(np.exp(1 + rho), rel=1e-8)


@pytest.mark.parametrize("spread", [0.05, 0.7])
def test_a_blurred_ramp_is_the_normal_loss_function(spread):
    def loss(z):
        return z * ndtr(z / spread) + spread * stats.norm.pdf(z / spread)

    ramp = Transfer(np.array([-1.0, 0, 2]), np.array([[3.0, 1], [4, 2]]))
    expected = 3 + loss(Z + 1) - loss(Z - 2)
    np.testing.assert_allclose(ramp._blurred(spread)(Z), expected, atol=1e-8)


def test_omega_and_its_slope_for_a_coin_and_a_normal_variable():
    omega = Omega([COIN, NORMAL])
    rho = np.array([-1, -0.9999, -0.98, -0.5, 0, 0.2, 0.98, 0.995, 0.9999, 1])
    rhos, mixed = np.tile(rho[:, None, None], (2, 2)), np.sqrt(2 / np.pi)
    expected = np.transpose([[np.arcsin(rho) * 2 / np.pi, mixed * rho], [mixed * rho, rho]])
    np.testing.assert_allclose(omega(rhos), expected, atol=1e-9)
    np.testing.assert_allclose(omega.inverse(omega(rhos)), rhos, atol=1e-9)
    np.testing.assert_allclose(omega.with_slope(rhos)[0][[0, -1]], expected[[0, -1]], atol=1e-9)
    slopes = omega.with_slope(rhos)[1]
    np.testing.assert_allclose(slopes[2:7, 0, 0], 2 / np.pi / np.sqrt(1 - rho[2:7] ** 2))
    above, below = (omega.with_slope(rhos[1:-1] + step)[0] for step in (1e-8, -1e-8))
    np.testing.assert_allclose(slopes[1:-1], (above - below) / 2e-8, rtol=1e-5)


def test_joint_moments_of_a_normal_variable_follow_isserlis():
    rho = np.array([1, 0.5, -0.8])
    found = joint_moments({"x": NORMAL}, rho[:, None, None], 2, 1).ravel()
    np.testing.assert_allclose(found, 3 * (9 + 4) + 2 * 3 * 4 * rho, rtol=1e-8)


@pytest.mark.parametrize("kind", ["series", "quantile", "branch_quantile"])
def test_joint_moments_of_a_value_with_itself_and_with_an_independent_one(kind):
    first, second, third = (np.dot([0.6, 0.4], [g.moment(n) for g in GAMMAS]) for n in (1, 2, 3))
    found = joint_moments({"x": Coupling(BRANCHES, kind)}, np.array([[[1.0]], [[0]]]), 1, 2)
    np.testing.assert_allclose(found.ravel(), [third, first * second], rtol=1e-7)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize(("shift", "rounded"), [(0, False), (2.5, False), (0.3, True), (7, True)])
def test_branches_give_the_weighted_sum_of_their_quantiles(shift, rounded, power):
    marginal = ErlangMixture(BRANCHES, [40.0], [0.2], shift, rounded)
    values = np.array([np.full(len(Z), 40), *(shift + quantile(g, Z) for g in GAMMAS)])
    expected = [0.2, 0.48, 0.32] @ (np.floor(values + 0.5) if rounded else values) ** power
    found = Coupling(marginal, "branch_quantile", power).transfer(Z)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    "distribution",
    [stats.lognorm(2), stats.pareto(3), stats.t(5), stats.uniform(-3, 1), stats.norm(1e3, 1e-2)],
    ids=lambda distribution: distribution.dist.name,
)
def test_a_table_has_the_quantiles_and_the_variance(distribution):
    table = quantile_table(as_distribution(distribution))
    mean, deviation = distribution.mean(), distribution.std()
    scores = table.standardised(mean, deviation)
    expected = (quantile(distribution, Z) - mean) / deviation
    np.testing.assert_allclose(scores(Z), expected, rtol=1e-6, atol=1e-8)
    assert scores.joint_mean(scores, 1) == pytest.approx(1, abs=1e-8)
    assert len(table.knots) < 600


@pytest.mark.parametrize("distribution", [stats.poisson(3), stats.geom(2e-3), stats.poisson(1e5)])
def test_whole_values_near_the_median_need_no_rounding(distribution):
    z = Z[np.abs(Z) < 2]
    table = quantile_table(as_distribution(distribution))
    np.testing.assert_array_equal(table(z), quantile(distribution, z))


def test_a_value_without_weight_gets_no_piece():
    table = quantile_table(Discrete([1, 2, 3, 4], [0, 0.5, 0, 0.5]))
    assert table.coefficients.ravel().tolist() == [2, 4]


@pytest.mark.parametrize(
    ("marginal", "kind", "noisy"),
    [
        (BRANCHES, "series", True),
        (HyperErlang([0.5, 0.5], [1, 2], [1e12, 1e12]), "series", True),
        (HyperErlang([0.5, 0.5], [1, 2], [1, 2]), "quantile", False),
        (COIN.marginal, "series", False),
        (stats.expon(), "quantile", False),
    ],
)
def test_auto_takes_series_whose_means_differ(marginal, kind, noisy):
    coupling = couple("x", marginal, "auto")
    assert (coupling.kind, coupling.is_noisy) == (kind, noisy)


@pytest.mark.parametrize(
    ("marginals", "kind", "message"),
    [
        ({}, "auto", "must map"),
        ({1: BRANCHES}, "auto", "must be text"),
        ({"event": BRANCHES}, "auto", "coordinate"),
        ({"gap": BRANCHES, "time": BRANCHES}, "auto", "coordinate"),
        ({"gap": stats.uniform(-0.01, 1)}, "auto", "never negative"),
        ({"x": stats.expon()}, "series", "no elementary series"),
        ({"x": PhaseType([1, 0], [[-1, 1], [0, -2]])}, "branch_quantile", "no mixture"),
    ],
)
def test_bad_couplings_are_refused(marginals, kind, message):
    with pytest.raises(InputError, match=message):
        couple_all(marginals, kind)


def test_the_inverse_converges_as_newtons_method_does(monkeypatch):
    omega, calls = Omega([COIN]), []
    with_slope = omega.with_slope
    monkeypatch.setattr(omega, "with_slope", lambda rho: calls.append(rho) or with_slope(rho))
    target = np.linspace(-0.8, 0.8, 401)[:, None, None]
    np.testing.assert_allclose(omega.inverse(target), np.sin(np.pi / 2 * target), atol=1e-12)
    assert len(calls) <= 12  # bisection would take over 40


@pytest.mark.parametrize("rare", [0.3, 0.01, 1e-4])
def test_the_inverse_recovers_when_newtons_step_overshoots(rare):
    coins = [Discrete([0, 1], [1 - p, p]) for p in (rare, 0.5, 1 - rare)]
    omega = Omega([Coupling(coin, "quantile") for coin in coins])
    target = omega(np.tile(np.linspace(-0.95, 0.95, 39)[:, None, None], (3, 3)))
    np.testing.assert_allclose(omega(omega.inverse(target)), target, atol=1e-12)


def test_the_inverse_near_an_end_where_omega_is_flat():
    omega = Omega([Coupling(Discrete([0, 1], [0.99, 0.01]), "quantile")])
    target = omega.lowest[0, 0] + 1e-14
    rho = omega._solve(0, 0, target, -1)
    assert omega(np.full((1, 1, 1), rho)).item() == pytest.approx(target, abs=1e-12)
