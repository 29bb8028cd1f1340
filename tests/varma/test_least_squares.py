"""The optimiser, and the two forms of a base that it tunes."""

import numpy as np
import pytest
from scipy import optimize

from vcapp import VARMA
from vcapp.varma.fitting.compact import is_tunable
from vcapp.varma.fitting.least_squares import Goal, polish
from vcapp.varma.fitting.modes import Modes
from vcapp.varma.fitting.polynomials import Polynomials

LAGS, WEIGHTS = np.array([0, 1, 2, 5]), np.array([1, 1, 0.5, 2])
TARGET = np.array([1, 0.3, 0.35, 0.2])


def link(rho):
    return (rho + rho**2) / 2, 0.5 + rho


GOAL = Goal(LAGS, TARGET[:, None, None], WEIGHTS, link)


def errors_of_ar1(pole):
    return WEIGHTS * (link(pole**LAGS)[0] - TARGET)


def test_errors_are_weighted_and_taken_after_the_link():
    form = Polynomials.near(VARMA([0.6], [], 7), (1, 0), 0.99)
    np.testing.assert_allclose(GOAL.errors_of(form).ravel(), errors_of_ar1(0.6), atol=1e-12)


@pytest.mark.parametrize("knee", [np.inf, 0.2, 0.05])
def test_polish_finds_the_minimum_that_scipy_does(knee):
    def loss(pole):
        return (errors_of_ar1(pole) ** 2 + errors_of_ar1(pole) ** 6 / knee**4).sum()

    best = optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9}).x
    form = Polynomials.near(VARMA([0.5], [], 0.75), (1, 0), 0.99)
    # It stops once five steps gain less than 1%.
    assert loss(polish(form, GOAL, 60, knee).base().ar.item()) < 1.001 * loss(best)


def test_polish_converges_quickly_on_an_exact_fit_and_keeps_the_scale():
    truth = VARMA([[[0.5, 0.3], [-0.2, 0.4]]], [], [[1, 0.3], [0.3, 2]])
    goal = Goal(LAGS, link(truth.correlation(LAGS))[0], WEIGHTS, link)
    start = Polynomials.near(VARMA([0.3 * np.eye(2)], [], np.diag([2, 0.5])), (1, 0), 0.99)
    found = polish(start, goal, 20)
    np.testing.assert_allclose(found.covariance(LAGS), truth.correlation(LAGS), atol=1e-7)


def test_polish_never_steps_beyond_the_limit_and_leaves_an_unstable_start():
    goal = Goal(LAGS, np.ones((4, 1, 1)), WEIGHTS, link)
    form = Polynomials.near(VARMA([0.5], [], 0.75), (1, 0), 0.8)
    assert 0.79 < polish(form, goal, 60).base().ar.item() <= 0.8
    unstable = form.at(np.array([0.81, 1]))
    assert polish(unstable, goal, 60) is unstable


def test_polynomials_start_as_their_base_with_room_for_its_poles():
    base = VARMA([[[0.9, 0.3], [0, 0.4]]], [[[0.2, 0], [0.5, 0.1]]], [[1, 0.3], [0.3, 9]])
    form, lags = Polynomials.near(base, (2, 3), 0.5), np.array([0, 1, 2, 9, 70])
    assert form.limit == pytest.approx(0.95)
    np.testing.assert_allclose(form.covariance(lags), base.covariance(lags), atol=1e-8)
    np.testing.assert_allclose(form.base().covariance(lags), base.correlation(lags), atol=1e-8)


@pytest.mark.parametrize("pole", [0.7, -0.4, 0.6 * np.exp(2j), 0.8j])
def test_a_mode_has_its_pole_and_the_impulse_response_of_its_equation(pole):
    b, c = (0.5 + 0.2j, 0.3 - 0.6j) if np.imag(pole) else (0.5, 0.3)
    form = Modes.white(4 * np.eye(1), 0.9).plus(complex(pole), np.array([b]), np.array([c]))
    assert form.states == 1 + (np.imag(pole) != 0)
    later = form.states * np.real(b * c * np.sqrt(1 - abs(pole) ** 2) * pole ** np.arange(200))
    response = np.r_[2, later]
    expected = [response[: 201 - lag] @ response[lag:] for lag in LAGS]
    np.testing.assert_allclose(form.covariance(LAGS).ravel(), expected, atol=1e-7)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_pole_beyond_the_limit_is_put_where_it_can_still_move(sign):
    form = Modes.white(np.eye(1), 0.9).plus(complex(2 * sign), np.ones(1), np.ones(1))
    assert form.base().state_space.poles.item() == pytest.approx(sign * 0.9 * 0.95)


@pytest.mark.parametrize(
    ("largest", "too_large"),
    [((64, 0, 1), (65, 0, 1)), ((1, 64, 1), (1, 65, 1)), ((12, 8, 10), (12, 9, 10))],
)
def test_the_limits_of_what_is_tuned(largest, too_large):
    assert is_tunable(*largest)
    assert not is_tunable(*too_large)
