import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from vcapp import VARMA
from vcapp.varma.reshaping import Reshaping

LAGS = np.array([0, 1, 2, 7, 60])
AR = [[[0.5, 0.2, 0], [-0.3, 0.4, 0.1], [0, 0.2, 0.6]]]
BASE = VARMA(AR, [0.3 * np.eye(3)], [[1, 0.3, 0], [0.3, 4, 0], [0, 0, 0.5]])
FAMILY = Reshaping(BASE, [2, 0], [1, 5, 40], LAGS)


def test_no_loadings_give_the_base_itself():
    found = FAMILY.process(np.zeros(len(FAMILY.owners))).correlation(60)
    np.testing.assert_allclose(found, BASE.correlation(60), atol=1e-10)


@given(st.integers(0, 999))
def test_any_loadings_give_a_process_with_the_foretold_correlations(seed):
    rng = np.random.default_rng(seed)
    theta, slopes = rng.normal(0, 0.3, len(FAMILY.owners)), rng.normal(size=(len(LAGS), 3, 3))
    found = FAMILY.process(theta).correlation(LAGS.tolist())
    np.testing.assert_allclose(found, FAMILY.correlation(theta), atol=1e-7)
    np.testing.assert_allclose(found[:, 1, 1], BASE.correlation(LAGS.tolist())[:, 1, 1], atol=1e-7)
    differences = approx_fprime(theta, lambda x: (FAMILY.correlation(x) * slopes).sum(), 1e-7)
    np.testing.assert_allclose(FAMILY.gradient(theta, slopes), differences, atol=1e-5)


def test_a_base_of_two_equal_variables_gets_no_idle_parameters():
    family = Reshaping(VARMA([0.5 * np.eye(2)], None, np.ones((2, 2))), [0, 1], [1, 5], LAGS)
    assert family.owners.tolist() == [0, 0, 1, 1]


def test_a_loading_adds_the_moving_average_with_that_deviation():
    family = Reshaping(VARMA([], [], 9), [0], [4], LAGS)
    average = 0.75 ** np.arange(300)
    response = np.r_[1, 0.5 * average / np.linalg.norm(average)] / np.sqrt(1 + 0.5**2)
    expected = [response[: 301 - lag] @ response[lag:] for lag in LAGS]
    np.testing.assert_allclose(family.process(np.array([0.5])).covariance(LAGS).ravel(), expected)
