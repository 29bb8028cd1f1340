import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.vector_ar.var_model import var_acf

from vcapp import VARMA, InputError
from vcapp._compiled import random_streams
from vcapp.varma.fitting.repair import TIGHT, is_valid, repair
from vcapp.varma.fitting.yule_walker import yule_walker
from vcapp.varma.spectral import first_covariances
from vcapp.varma.state_space import block_toeplitz, square_root


def random_varma(seed, k, p, q):
    rng = np.random.default_rng(seed)
    ar = rng.normal(size=(p, k, k))
    ar *= 0.9 / max(sum(np.linalg.norm(a, 2) for a in ar), 1)
    root = rng.normal(size=(k, k)) + 2 * np.eye(k)
    return VARMA(ar, rng.normal(size=(q, k, k)), root @ root.T + 0.1 * np.eye(k))


def recursion(base, innovations):
    """The defining equation, from a past of zeros."""
    z = innovations.copy()
    for t in range(len(z)):
        z[t] += sum(a @ z[t - 1 - i] for i, a in enumerate(base.ar[:t]))
        z[t] += sum(b @ innovations[t - 1 - j] for j, b in enumerate(base.ma[:t]))
    return z


orders = {"seed": st.integers(0, 99), "k": st.integers(1, 5), "p": st.integers(0, 4)}


@given(**orders, q=st.integers(0, 4))
def test_covariance_is_the_sum_over_impulse_responses(seed, k, p, q):
    base = random_varma(seed, k, p, q)
    impulses = np.zeros((300, k, k))
    impulses[0] = np.eye(k)
    psi = recursion(base, impulses)
    expected = [np.einsum("tab,bc,tdc->ad", psi[: 300 - h], base.cov, psi[h:]) for h in range(7)]
    np.testing.assert_allclose(base.covariance(6), expected, atol=1e-6)


@given(**orders, q=st.integers(0, 4))
def test_a_sample_follows_the_defining_equation_across_blocks(seed, k, p, q):
    base = random_varma(seed, k, p, q)
    n = random_streams.BLOCK + 50
    innovations = VARMA([], [], np.eye(k)).sample(n, rng=seed) @ square_root(base.cov).T
    expected = recursion(base, innovations[-500:])
    np.testing.assert_allclose(base.sample(n, rng=seed)[-100:], expected[-100:], atol=1e-6)


def test_covariances_agree_with_statsmodels():
    base = random_varma(1, 3, 3, 0)
    expected = var_acf(base.ar, base.cov, 20).transpose(0, 2, 1)
    np.testing.assert_allclose(base.covariance(20), expected, atol=1e-10)
    not_invertible = VARMA([0.5, -0.3], [2.5, 1.2, -3], 0.7)
    expected = arma_acovf([1, -0.5, 0.3], [1, 2.5, 1.2, -3], 21, 0.7)
    np.testing.assert_allclose(not_invertible.covariance(20).ravel(), expected, atol=1e-10)


def test_far_lags_of_a_root_near_one():
    lags = [0, 1, 10, 10_000, 100_000]
    expected = 0.9999 ** np.array(lags) / (1 - 0.9999**2)
    np.testing.assert_allclose(VARMA([0.9999], [], 1).covariance(lags).ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "base",
    [random_varma(4, 2, 2, 3), VARMA([0.9999], [], 1), VARMA([0.5], [-0.5], 1)],
    ids=["varma", "slow", "singular state"],
)
def test_the_first_events_are_stationary(base):
    rng, count = np.random.default_rng(0), 4000
    starts = np.array([base.sample(4, rng).ravel() for _ in range(count)])
    white = starts @ np.linalg.inv(square_root(block_toeplitz(base.covariance(3)))).T
    assert np.abs(white.T @ white / count - np.eye(white.shape[1])).max() < 4 * np.sqrt(2 / count)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


def test_several_poles_near_one_start_and_stay_stationary():
    base = VARMA(-np.poly([0.9999, 0.9998, 0.999, 0.997, 0.96])[1:], [], 1)
    rng, count = np.random.default_rng(0), 400
    ends = np.array([base.sample(20_000, rng)[[0, 2000, -1], 0] for _ in range(count)])
    variances = (ends**2).mean(axis=0) / base.covariance(0).item()
    np.testing.assert_allclose(variances, 1, atol=4 * np.sqrt(2 / count))


@given(**orders)
def test_yule_walker_recovers_a_var(seed, k, p):
    base = random_varma(seed, k, p, 0)
    found = yule_walker(base.correlation(p))
    np.testing.assert_allclose(found.covariance(12), base.correlation(12), atol=1e-8)


def identity(values):
    return values, np.ones(values.shape)


def test_repair_finds_the_nearest_possible_value():
    target = np.full((1, 5, 5), -0.5) + 1.5 * np.eye(5)
    assert not is_valid(target)
    repaired = repair(target, target, identity)
    np.testing.assert_allclose(repaired[0][~np.eye(5, dtype=bool)], -0.25, atol=0.003)


@given(seed=st.integers(0, 99), k=st.integers(1, 3), lags=st.integers(1, 8))
def test_any_repaired_correlation_has_a_stable_base(seed, k, lags):
    target = np.random.default_rng(seed).uniform(-1, 1, (lags + 1, k, k))
    target[0] = (target[0] + target[0].T) / 2
    np.fill_diagonal(target[0], 1)
    repaired = repair(target, target, identity)
    base = yule_walker(repaired)
    assert base.spectral_radius < 1
    np.testing.assert_allclose(base.covariance(lags), repaired, atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], [], 1), "unstable"),
        (([[[0.5, 0.9], [0.9, 0.5]]], [], np.eye(2)), "modulus 1.4"),
        (([], [], [[1, 2], [2, 1]]), "eigenvalue -1"),
        (([], [], [[1, 0.5], [0, 1]]), "symmetric"),
        (([], [], [[1, 0], [0, 0]]), "variable 1 .* no variance"),
        (([np.nan], [], 1), r"ar\[0\] is nan"),
        ((np.zeros((1, 3, 3)), [], np.eye(2)), r"\(order, 2, 2\)"),
        (([], [], [1, 2]), "square"),
        ((np.zeros(5000), [], 1), "at most 4,096"),
    ],
)
def test_bad_bases_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        VARMA(*arguments)


def test_a_base_is_immutable_and_picklable():
    base = pickle.loads(pickle.dumps(random_varma(0, 2, 1, 1)))
    assert base.order == (1, 1)
    with pytest.raises(AttributeError):
        base.cov = np.eye(2)
    with pytest.raises(ValueError, match="read-only"):
        base.ar[0] = 0


def test_the_limits_of_a_base():
    assert VARMA([1 - 1e-11], [], 1).spectral_radius == 1 - 1e-11
    assert VARMA([], [], 1).spectral_radius == 0
    for arguments, message in [
        (([1 - 1e-13], [], 1), "unstable"),
        (([], np.zeros((2049, 2, 2)), np.eye(2)), "at most 4,096"),
        (([], [], 1e-20 * np.array([[1, 0.5], [0.5 + 1e-7, 1]])), "symmetric"),
        (([], [], 1e-20 * np.array([[1, 1 + 1e-7], [1 + 1e-7, 1]])), "semidefinite"),
        (([0.5, 0.1], [], np.eye(2)), "shape"),
    ]:
        with pytest.raises(InputError, match=message):
            VARMA(*arguments)
    with pytest.raises(InputError, match="takes a StateSpace"):
        VARMA.from_state_space(np.eye(2))
    rounded = VARMA([], [], [[1e20, 1e20], [1e20 + 2e10, 1e20]])
    assert rounded.cov.tolist() == [[1e20, 1e20 + 1e10], [1e20 + 1e10, 1e20]]


def test_a_base_describes_itself():
    base = VARMA([0.5 * np.eye(2)], np.zeros((2, 2, 2)), np.eye(2))
    assert (base.coefficients, base.dimension) == (12, 2)
    assert repr(base) == "<VARMA(1, 2) of 2 variables, largest pole 0.5>"
    assert repr(VARMA([-0.25], [], 1)) == "<VARMA(1, 0) of 1 variable, largest pole 0.25>"
    assert len(base.covariance()) == len(base.correlation()) == 31


def test_validity_ends_just_short_of_a_singular_matrix():
    assert is_valid(np.reshape([1, 1 - 2e-7], (2, 1, 1)))
    assert not is_valid(np.reshape([1, 1 - 5e-8], (2, 1, 1)))


@pytest.mark.parametrize(("first", "second"), [(0.9, 0.2), (0.8, -0.5), (-0.7, -0.1)])
@pytest.mark.parametrize("slope", [1, 0.5])
def test_repair_finds_the_minimum_that_a_search_along_the_border_does(first, second, slope):
    """Lags 1 and 2 are valid where r2 >= 2 r1² - 1."""
    r1 = np.linspace(-1, 1, 200_001)
    border = np.array([r1, 2 * r1**2 - 1]).T
    squares = (slope * (border - [first, second]) / 0.002) ** 2
    best = border[(squares + squares**2 / 2).sum(axis=1).argmin()]
    start = np.reshape([1, first, second], (3, 1, 1))
    repaired = repair(start, slope * start, lambda r: (slope * r, np.full(r.shape, slope)), TIGHT)
    np.testing.assert_allclose(repaired.ravel(), [1, *best], atol=2e-4)


@pytest.mark.parametrize("second", [0.55, 0.0])
def test_repair_keeps_a_tenth_of_the_deficit_from_the_border(second):
    start = np.reshape([1, 0.9, second], (3, 1, 1))
    before, after = (
        np.linalg.eigvalsh(block_toeplitz(r))[0] for r in (start, repair(start, start, identity))
    )
    assert 0.749 < after / min(-before / 10, 0.01) < 1.1


@pytest.mark.parametrize("slope", [1, 0.05])
def test_repair_adapts_its_penalty_and_so_ends_early(slope):
    start, steps = np.reshape([1, 0.9, 0.2, 0.7, -0.3], (5, 1, 1)), []

    def link(rho):
        steps.append(rho)
        return slope * rho, np.full(rho.shape, slope)

    assert is_valid(repair(start, slope * start, link))
    assert len(steps) < 200  # half of those allowed


def test_the_impulse_response_gives_the_covariances_of_a_stable_process_only():
    base = yule_walker(repair(start := noisy(3, 9, 0.1), start, identity))
    covariances, reach = first_covariances(base.ar, base.cov)
    np.testing.assert_allclose(covariances, base.covariance(8), atol=1e-11)
    assert base.spectral_radius**reach < 1e-15
    assert first_covariances(np.array([[[0.5, 0.9], [0.9, 0.5]]]), np.eye(2)) is None


def noisy(k, lags, size):
    """An AR(1)'s correlations with noise that no process can have."""
    values = 0.7 ** np.arange(lags + 1)[:, None, None] * (0.3 + 0.7 * np.eye(k))
    values += np.random.default_rng(k).normal(0, size, values.shape)
    values[0] = (values[0] + values[0].T) / 2
    np.fill_diagonal(values[0], 1)
    assert not is_valid(values)
    return values


@pytest.mark.parametrize(
    ("k", "lags", "size"), [(1, 30, 0.1), (2, 30, 0.06), (3, 9, 0.1), (20, 3, 0.05)]
)
def test_the_quick_repair_is_valid_and_nearly_as_near(k, lags, size):
    start = noisy(k, lags, size)
    quick, exact = (repair(start, start, identity, quick=flag) for flag in (True, False))
    floor = min(-np.linalg.eigvalsh(block_toeplitz(start))[0] / 10, 0.01)
    assert np.linalg.eigvalsh(block_toeplitz(quick))[0] > 0.7 * floor
    assert np.abs(quick - exact).max() > 0
    assert np.abs(quick - start).max() < 1.15 * np.abs(exact - start).max()
    np.testing.assert_allclose(yule_walker(quick, is_valid=True).covariance(lags), quick, atol=1e-9)


def test_a_spectral_line_gets_the_exact_repair():
    start = np.minimum(1.02 * np.cos(2 * np.pi * np.arange(31) / 7.3), 1).reshape(-1, 1, 1)
    quick, exact = (repair(start, start, identity, quick=flag) for flag in (True, False))
    np.testing.assert_array_equal(quick, exact)


@pytest.mark.parametrize("lags", [[0, 2, 3], [0, 5, 9]])
def test_lags_may_be_left_out(lags):
    expected = 0.8 ** np.array(lags)
    np.testing.assert_allclose(VARMA([0.8], [], 1).correlation(lags).ravel(), expected)
