import numpy as np
import pytest
from statsmodels.tsa.api import ARIMA, VAR, VARMAX, AutoReg
from statsmodels.tsa.arima_process import ArmaProcess
from statsmodels.tsa.statespace.sarimax import SARIMAX

from vcapp import VARMA, InputError

AR = [[[0.5, 0.3], [-0.2, 0.4]], [[0.1, 0], [0.05, -0.2]]]
MA = [[[0.4, -0.1], [0.3, 1.2]]]
COV = [[2, 0.5], [0.5, 1]]


@pytest.mark.parametrize(
    "base",
    [VARMA([0.7, -0.2], [1.5], 3), VARMA(AR, [], COV), VARMA(AR, MA, COV), VARMA([], MA, COV)],
    ids=repr,
)
def test_there_and_back(base):
    again = VARMA.from_statsmodels(base.to_statsmodels())
    assert again.order == base.order
    np.testing.assert_allclose(again.covariance(5), base.covariance(5), atol=1e-10)


def test_statsmodels_computes_the_same_covariances():
    single, pair, mixed = VARMA([0.7, -0.2], [1.5], 3), VARMA(AR, [], COV), VARMA(AR, MA, COV)
    np.testing.assert_allclose(single.to_statsmodels().acovf(6), single.covariance(5).ravel())
    np.testing.assert_allclose(pair.to_statsmodels().acf(5), pair.covariance(5).transpose(0, 2, 1))
    start = mixed.to_statsmodels().predicted_state_cov[:2, :2, 0]
    np.testing.assert_allclose(start, mixed.covariance(0)[0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("truth", "estimate"),
    [
        (VARMA(AR, [], COV), lambda z: VAR(z).fit(2)),
        (VARMA([0.5, 0, 0.3], [], 2), lambda z: AutoReg(z, [1, 3], trend="ct").fit()),
        (VARMA([0.6], [0.4], 2), lambda z: ARIMA(z, order=(1, 0, 1)).fit()),
        (VARMA([], [0, 0, 0.6], 2), lambda z: ARIMA(z, seasonal_order=(0, 0, 1, 3)).fit()),
        (VARMA(AR[:1], [], COV), lambda z: VARMAX(z, order=(1, 0)).fit(disp=False, maxiter=1)),
    ],
    ids=["VAR", "AutoReg", "ARIMA", "seasonal", "VARMAX"],
)
def test_results_of_a_fit(truth, estimate):
    base = VARMA.from_statsmodels(estimate(5 + truth.sample(2000, rng=0)))
    assert base.order == truth.order
    for name in "ar", "ma":
        np.testing.assert_allclose(
            getattr(base, name), getattr(truth, name), atol=5 / np.sqrt(2000)
        )
    np.testing.assert_allclose(base.cov, truth.cov, atol=10 * np.sqrt(2 / 2000))


@pytest.mark.filterwarnings("ignore")
def test_what_is_no_stationary_process_is_refused():
    with pytest.raises(InputError, match="integrated"):
        VARMA.from_statsmodels(ARIMA(np.arange(50.0) ** 1.1, order=(0, 1, 0)).fit())
    with pytest.raises(InputError, match="not 3"):
        VARMA.from_statsmodels(3)


def test_a_process_whose_polynomials_do_not_start_with_one():
    base = VARMA.from_statsmodels(ArmaProcess([2, -1, 0.5], [6, 3]))
    assert (base.ar.ravel().tolist(), base.ma.item(), base.cov.item()) == ([0.5, -0.25], 0.5, 9)


def test_regressors_are_left_behind():
    values, *regressors = np.random.default_rng(0).normal(size=(3, 50))
    found = AutoReg(values, [2], exog=np.transpose(regressors)).fit()
    lagged = found.params[found.model.exog_names.index("y.L2")]
    assert VARMA.from_statsmodels(found).ar.ravel().tolist() == [0, lagged]
    assert VARMA.from_statsmodels(AutoReg(values, 0).fit()).order == (0, 0)


@pytest.mark.parametrize(
    "base", [VARMA([], [], COV), VARMA(AR, MA, np.ones((2, 2))), VARMA(AR, MA, np.diag([1, 0]))]
)
def test_white_and_singular_noise_go_there_and_back(base):
    again = VARMA.from_statsmodels(base.to_statsmodels())
    np.testing.assert_allclose(again.covariance(3), base.covariance(3), atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurement_error": True}, "measurement"),
        ({"seasonal_order": (0, 1, 0, 4)}, "integrated"),
    ],
)
def test_what_a_base_cannot_hold_is_refused(options, message):
    model = SARIMAX(np.arange(20.0), **options)
    with pytest.raises(InputError, match=message):
        VARMA.from_statsmodels(model.filter(np.full(model.k_params, 0.5), cov_type="none"))
