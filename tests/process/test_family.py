"""ARTA, VARTA, CHEP and CAPP: any marginal, the third coupling, joint moments and wider forms."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import vcapp
from vcapp import VARMA, VCAPP, HyperErlang, InputError, PhaseType
from vcapp.distributions import Discrete, Empirical, ErlangMixture
from vcapp.process import correlation_range

TWO = HyperErlang([0.7, 0.3], [2, 3], [4, 1])
ACYCLIC = PhaseType([0.6, 0.4], [[-3, 1], [0, -0.5]])
AR1 = VARMA([0.7], [], 1)
PAIR = VARMA([[[0.5, 0.3], [-0.2, 0.4]]], [], [[1, 0.4], [0.4, 1]])
FAMILIES = [
    stats.norm(3, 2),
    stats.uniform(-1, 3),
    stats.beta(0.4, 0.6),
    stats.triang(0.3),
    stats.weibull_min(0.5),
    stats.gamma(0.2),
    stats.pareto(2.5),
    stats.lomax(3),
    stats.t(3),
    stats.fisk(4),
    stats.invgauss(2),
    stats.laplace(),
    stats.truncpareto(1.1, 1e6),
    stats.johnsonsu(1, 1.2),
    stats.johnsonsb(0.5, 0.8),
    stats.poisson(3),
    stats.binom(20, 0.3),
    stats.nbinom(2, 0.01),
    stats.geom(0.2),
    stats.randint(-3, 9),
]


def family_name(frozen):
    return frozen.dist.name


def quantile(frozen, z):
    return np.where(z < 0, frozen.ppf(ndtr(z)), frozen.isf(ndtr(-z)))


@pytest.mark.parametrize("frozen", FAMILIES, ids=family_name)
def test_a_scipy_marginal_is_its_quantile_of_the_base(frozen):
    model = VCAPP({"x": frozen}, AR1)
    z = AR1.sample(3000, rng=0)[:, 0] / AR1.state_space.deviations
    values = model.sample(3000, rng=0)["x"].values
    np.testing.assert_allclose(values, quantile(frozen, z), rtol=1e-7, atol=1e-8 * frozen.std())
    assert correlation_range(frozen)[1] == pytest.approx(1, abs=1e-7)  # the table has the variance


@pytest.mark.parametrize("frozen", FAMILIES, ids=family_name)
def test_omega_agrees_with_a_plain_double_sum(frozen):
    z, rho = np.linspace(-8, 8, 2001), 0.7
    scores = (quantile(frozen, z) - frozen.mean()) / frozen.std()
    density = np.exp(-(z**2 - 2 * rho * np.outer(z, z) + z[:, None] ** 2) / (2 - 2 * rho**2))
    expected = scores @ density @ scores / density.sum()
    found = VCAPP({"x": frozen}, AR1).correlation(1)[1].item()
    assert found == pytest.approx(expected, abs=4e-3 if hasattr(frozen.dist, "pmf") else 2e-5)


@pytest.mark.parametrize("sigma", [0.1, 0.8, 2, 3])
@pytest.mark.parametrize("rho", [-0.9999, -0.6, 0.3, 0.95, 0.9999])
def test_lognormal_against_its_closed_form(sigma, rho):
    found = VCAPP({"x": stats.lognorm(sigma)}, VARMA([rho], [], 1)).correlation(1)[1].item()
    assert found == pytest.approx(np.expm1(rho * sigma**2) / np.expm1(sigma**2), abs=1e-8)


@pytest.mark.parametrize("frozen", [stats.pareto(1.5), stats.cauchy(), stats.t(2)], ids=family_name)
def test_an_infinite_variance_is_refused(frozen):
    with pytest.raises(InputError, match="'x' has an infinite variance"):
        VCAPP({"x": frozen}, AR1)
    with pytest.raises(InputError, match="infinite variance"):
        vcapp.fit(np.arange(100) % 7 + 1.5, 2, frozen)


@pytest.mark.filterwarnings("ignore:The marginal")
@pytest.mark.parametrize(
    "choice",
    ["empirical", "lognorm", "johnson", stats.lognorm(0.6)],
    ids=lambda choice: choice if isinstance(choice, str) else "frozen",
)
def test_fitted_and_given_arta_marginals(choice, assert_sample_agrees):
    trace = VCAPP({"x": stats.lognorm(0.6)}, AR1).sample(20_000, rng=0)
    model = vcapp.fit(trace, 3, choice)
    assert model.name == "ARTA(3, 0)"
    assert model.diagnostics.correlation_error < 1e-8
    assert_sample_agrees(model, 3, size=4096)


@pytest.mark.parametrize(
    "marginal",
    [
        TWO,
        ErlangMixture(TWO, [0, 2], [0.1, 0.2], shift=0.3),
        ErlangMixture(HyperErlang([0.9, 0.1], [2, 3], [2, 0.02]), [7], [0.2], integer=True),
    ],
    ids=["plain", "atoms", "rounded"],
)
def test_branch_quantile(marginal, assert_sample_agrees, ks):
    model = VCAPP({"a": marginal, "b": TWO}, PAIR, {"a": "branch_quantile"})
    assert_sample_agrees(model, 3, size=16_384)
    assert ks(marginal, model.independent().sample(100_000, rng=1)["a"].values) < 1.95 / 316


def test_branch_quantile_against_the_definition():
    def mean(z):
        return sum(
            w * quantile(stats.gamma(s, scale=1 / r), z) for w, s, r in [(0.7, 2, 4), (0.3, 3, 1)]
        )

    highest = integrate.quad(lambda z: (mean(z) - TWO.mean()) ** 2 * stats.norm.pdf(z), -9, 9)[0]
    assert correlation_range(TWO, coupling="branch_quantile")[1] == pytest.approx(
        highest / TWO.var()
    )
    one = HyperErlang([1], [3], [2])
    samples = [
        VCAPP({"x": one}, AR1, c).sample(999, 0)["x"] for c in ("quantile", "branch_quantile")
    ]
    np.testing.assert_allclose(*samples, rtol=1e-8)
    with pytest.raises(InputError, match="no mixture of Erlang branches"):
        VCAPP({"x": ACYCLIC}, AR1, "branch_quantile")


@pytest.mark.parametrize(("i", "j"), [(1, 1), (2, 1), (1, 3), (3, 3)])
def test_joint_moments_of_lognormals(i, j):
    sigmas = np.array([0.8, 0.5])
    model = VCAPP({"a": stats.lognorm(0.8), "b": stats.lognorm(0.5)}, PAIR)
    s, t = i * sigmas[:, None], j * sigmas
    expected = np.exp((s**2 + t**2) / 2 + s * t * PAIR.correlation(3))
    np.testing.assert_allclose(model.joint_moment(i, j, 3), expected, rtol=1e-7)


@pytest.mark.parametrize("coupling", ["series", "quantile", "branch_quantile"])
def test_joint_moments_agree_with_a_sample(coupling):
    model = VCAPP({"a": TWO, "b": Discrete([-1, 1], [0.3, 0.7])}, PAIR, {"a": coupling})
    x = model.sample(1 << 20, rng=0).to_dataarray().values.reshape(2, 32, -1).swapaxes(0, 1)
    n = x.shape[2]
    found = [[part[:, : n - h] ** 2 @ part[:, h:].T ** 3 / (n - h) for h in (0, 1)] for part in x]
    error = np.abs(np.mean(found, axis=0) - model.joint_moment(2, 3).values)
    assert (error <= 5 * np.std(found, axis=0) / np.sqrt(31)).all()


def test_a_joint_moment_that_may_be_infinite_is_refused():
    with pytest.raises(InputError, match="up to the order 4"):
        VCAPP({"x": stats.pareto(3)}, AR1).joint_moment(2, 2)


@pytest.mark.parametrize(
    "marginal", [HyperErlang([1], [1], [1]), HyperErlang([1], [2], [2]), TWO], ids=repr
)
def test_fit_widens_series_that_fall_short(marginal, assert_sample_agrees):
    ceiling = correlation_range(marginal, coupling="series")[1]
    truth = VCAPP.from_correlation({"x": marginal}, [1, ceiling + 0.08], "quantile")
    model = vcapp.fit(truth.sample(100_000, rng=0), 1, marginal, coupling="series")
    wider, x = model.marginals["x"], np.linspace(0, 10, 50)
    assert model.coupling["x"] == "series"
    assert wider.states > marginal.states
    assert "same distribution" in str(model.diagnostics)
    assert model.diagnostics.correlation_error < 0.005
    np.testing.assert_allclose(wider.pdf(x), marginal.pdf(x), atol=1e-10)
    assert_sample_agrees(model, 2, size=4096)
    assert VCAPP({"x": marginal}, AR1, "series").marginals["x"] is marginal


@pytest.mark.parametrize(
    ("marginals", "coupling", "name"),
    [
        ([stats.expon()], "auto", "ARTA(1, 0)"),
        ([Empirical([0], [1], [1])], "auto", "ARTA(1, 0)"),
        ([TWO], "auto", "CHEP(5, 1, 0)"),
        ([TWO], "branch_quantile", "CHEP_2(5, 1, 0)"),
        ([ACYCLIC], "auto", "CAPP(2, 1, 0)"),
        ([TWO, ACYCLIC], "quantile", "VARTA_2(1, 0)"),
        ([TWO, ACYCLIC], "auto", "VCAPP_2(5, 2, 1, 0)"),
        ([TWO, stats.expon()], "auto", "VCAPP_2(5, -, 1, 0)"),
    ],
)
def test_the_papers_notation(marginals, coupling, name):
    base = AR1 if len(marginals) == 1 else PAIR
    model = VCAPP(dict(zip(["<a>", "b"], marginals, strict=False)), base, coupling)
    assert repr(model).splitlines()[0] == name
    assert "<a>" not in model._repr_html_()
    assert pickle.loads(pickle.dumps(model)).sample(9, rng=0).equals(model.sample(9, rng=0))
