import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vcapp import VARMA, InputError
from vcapp.varma import StateSpace
from vcapp.varma.fitting.compact import Search
from vcapp.varma.fitting.least_squares import Goal
from vcapp.varma.fitting.modes import Modes
from vcapp.varma.fitting.polynomials import Polynomials

LAGS = np.array([0, 1, 2, 5, 40])


def random_modes(seed, k):
    rng = np.random.default_rng(seed)
    form = Modes.white(np.eye(k) + 0.3, 0.999)
    for pole in rng.uniform(0.2, 0.9, 3) * [np.exp(0.7j), -1, np.exp(2j)]:
        form = form.plus(pole, *(rng.normal(size=(2, k)) + 1j * rng.normal(size=(2, k))))
    return form


def random_base(seed, p, q, k):
    rng = np.random.default_rng(seed)
    ar = rng.uniform(-1, 1, (p, k, k)) / (k * max(p, 1))
    return VARMA(ar, rng.normal(size=(q, k, k)) / 2, np.eye(k) + 0.4)


def search_for(base, lags=20):
    target = base.correlation(lags)
    goal = Goal(np.arange(lags + 1), target, np.ones(lags + 1), lambda r: (r, np.ones(r.shape)))
    return Search(goal, target)


@given(st.integers(0, 999), st.integers(1, 3))
def test_modes_are_the_process_that_they_become(seed, k):
    form = random_modes(seed, k)
    covariance, base = form.covariance(LAGS), form.base()
    scales = np.sqrt(covariance[0].diagonal())
    expected = covariance / np.outer(scales, scales)
    assert base.order == (-(-5 // k),) * 2
    np.testing.assert_allclose(base.covariance(LAGS), expected, atol=1e-10)
    np.testing.assert_allclose(
        VARMA(base.ar, base.ma, base.cov).covariance(LAGS), expected, atol=1e-7
    )


@pytest.mark.parametrize("k", [1, 2])
def test_derivatives_agree_with_differences(k):
    for form in random_modes(0, k), Polynomials.near(random_base(0, 2, 3, k), (2, 3), 0.99):
        x, steps = form.parameters, 1e-6 * np.eye(len(form.parameters))
        ends = [[form.at(x + s).covariance(LAGS) for s in side] for side in (steps, -steps)]
        np.testing.assert_allclose(form.jacobian(LAGS), np.subtract(*ends) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("order", [(1, 1), (2, 1), (1, 2), (2, 0), (0, 2), (2, 2), (0, 0)])
def test_a_process_of_the_given_order_is_recovered(order, k):
    truth = random_base(3, *order, k)
    base = search_for(truth).of_order(*order)
    assert base.order == order
    np.testing.assert_allclose(base.covariance(40), truth.correlation(40), atol=1e-3)


@pytest.mark.parametrize("order", [(3, 3), (4, 1), (1, 4), (25, 0)])
@pytest.mark.parametrize("truth", [VARMA([], [], 1), VARMA([0.6], [], 1)], ids=["white", "AR(1)"])
def test_an_order_higher_than_needed_is_still_given_exactly(truth, order):
    base = search_for(truth).of_order(*order)
    assert base.order == order
    np.testing.assert_allclose(base.covariance(20), truth.correlation(20), atol=1e-4)


@pytest.mark.parametrize(
    ("ar", "ma"),
    [
        ([], []),
        ([0.8], []),
        ([1.2, -0.7], []),
        ([], [0.8, 0.6]),
        ([0.95], [-0.6]),
        ([1.3, -0.8], [0.9]),
    ],
)
def test_the_smallest_order_is_the_true_one(ar, ma):
    assert search_for(VARMA(ar, ma, 1)).smallest(0.001).order == (len(ar), len(ma))


def test_a_root_at_09999_has_the_right_covariances_and_starts_stationary():
    lags = np.array([0, 1, 1000, 100_000])
    plain = VARMA([0.9999], [], 1 - 0.9999**2)
    for base in plain, VARMA.from_state_space(plain.state_space):
        np.testing.assert_allclose(base.covariance(lags).ravel(), 0.9999**lags, rtol=1e-9)
        first = [base.sample(1, rng=seed)[0, 0] for seed in range(2000)]
        assert np.var(first) == pytest.approx(1, abs=4 * np.sqrt(2 / 2000))


def test_polynomials_with_several_roots_near_1_keep_their_covariances():
    form = Modes.white(np.eye(1), 1 - 1e-7)
    for pole in 0.9999, 0.998, 0.97, 0.6:
        form = form.plus(complex(pole), np.array([0.5]), np.array([0.5]))
    base, lags = form.base(), [1, 100, 10_000]
    rebuilt = VARMA(base.ar, base.ma, base.cov)
    np.testing.assert_allclose(rebuilt.covariance(lags), base.covariance(lags), atol=1e-5)


@pytest.mark.parametrize("order", [(2, 1), (1, 3), (3, 0), (0, 0)])
def test_a_state_space_form_gives_back_its_polynomials(order):
    truth = random_base(1, *order, 2)
    base = VARMA.from_state_space(truth.state_space)
    np.testing.assert_allclose(base.ar, truth.ar, atol=1e-12)
    np.testing.assert_allclose(base.ma, truth.ma, atol=1e-12)


def test_a_bad_state_space_form_is_refused():
    one = np.eye(1)
    with pytest.raises(InputError, match="unstable"):
        VARMA.from_state_space(StateSpace(one, one, one, one))
    with pytest.raises(InputError, match="gain must have the shape"):
        VARMA.from_state_space(StateSpace(one / 2, np.eye(2), one, one))


@pytest.mark.parametrize("k", [1, 2])
def test_the_truncated_start_of_a_small_process_is_that_process(k):
    truth = random_base(3, 2, 0, k)
    start = search_for(truth)._truncated(2 * k).base()
    np.testing.assert_allclose(start.covariance(20), truth.correlation(20), atol=1e-6)


@pytest.mark.parametrize("pole", [0.8, -0.6, 0.85 * np.exp(1j), 0.85 * np.exp(2.5j)])
def test_a_start_grows_by_the_mode_that_it_lacks(pole):
    white = Modes.white(np.eye(2), 0.99)
    truth = white.plus(complex(pole), np.array([0.2, 0]), np.array([0, 0.2]))
    grown = search_for(truth.base())._grown(white, truth.states)
    assert grown.states == truth.states
    assert search_for(truth.base())._grown(grown, grown.states + 1).states == grown.states + 1
    assert search_for(truth.base())._grown(white, 1).states == 1
    assert np.abs(np.angle(grown.base().state_space.poles / pole)).min() < np.pi / 43  # its grid
    found, wanted, none = (form.covariance(np.arange(21))[1:] for form in (grown, truth, white))
    assert np.linalg.norm(found - wanted) < np.linalg.norm(none - wanted)
    assert np.abs(found[:, 0, 1]).max() > 10 * np.abs(found[:, 1, 0]).max()


def test_a_start_for_long_memory_spreads_its_time_scales():
    start = search_for(VARMA([0.5 * np.eye(2)], [], np.eye(2)), lags=32)._spread(6).base()
    scales = -1 / np.log(np.sort(start.state_space.poles))
    np.testing.assert_allclose(scales, [2, 2, 8, 8, 32, 32])


@pytest.mark.parametrize(
    ("pole", "lags", "slowest"), [(0.5, 10, 100), (0.5, 50, 200), (0.999, 50, 4 / -np.log(0.999))]
)
def test_no_pole_is_much_slower_than_the_lags_can_show(pole, lags, slowest):
    assert 1 / (1 - search_for(VARMA([pole], [], 1), lags)._limit) == pytest.approx(slowest)


@pytest.mark.parametrize(
    ("order", "below"),
    [
        ((1, 0), []),
        ((1, 1), [(1, 0), (0, 1)]),
        ((3, 2), [(4, 0), (3, 1), (2, 2), (1, 3), (0, 4)]),
        ((3, 3), [(3, 2), (2, 3)]),
        ((7, 0), [(3, 3)]),
        ((7, 6), []),
    ],
)
def test_the_orders_that_are_tried_below_a_fit(order, below):
    base = random_base(0, *order, 1)
    assert search_for(base)._orders_below(base) == below


def test_a_smaller_base_is_taken_just_when_it_is_within_the_tolerance():
    search = search_for(VARMA([], [0.1], 1))
    assert search.error(VARMA([], [], 1)) == pytest.approx(0.1 / 1.01)
    assert search.smallest(0.1).order == (0, 0)
    assert sum(search.smallest(0.095).order) == 1


def test_a_spoiled_form_gives_no_base():
    white = VARMA([], [], 1)
    unstable = Polynomials.near(white, (1, 0), 0.9).at(np.array([2.0, 1]))
    assert search_for(white)._finished(unstable) is None
