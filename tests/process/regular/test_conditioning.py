"""Forecasts, imputations and likelihoods against statsmodels and rejection sampling."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.statespace.varmax import VARMAX

import vcapp
from vcapp.distributions import Discrete, Empirical
from vcapp.varma.conditioning.evidence import Evidence

AR, MA = np.array([[0.7, 0.2], [-0.1, 0.5]]), np.array([[0.4, 0.0], [0.3, -0.5]])
COV = np.array([[1.0, 0.4], [0.4, 2.0]])
RAIN = Empirical([0, 0], [0, 4], [0.7, 0.3])
PATHS = 20_000


@pytest.fixture(scope="module", params=[0, 1], ids=["VAR", "VARMA"])
def gaussian(request):
    q = request.param
    base = vcapp.VARMA([AR], [MA] * q, COV)
    a, b = base.state_space.deviations
    model = vcapp.VCAPP({"a": stats.norm(0, a), "b": stats.norm(0, b)}, base)
    data = model.sample(200, rng=1).to_pandas()
    data.iloc[[0, 50, 51, 52, 198], 0] = data.iloc[[51, 120, 199], 1] = np.nan
    root = np.linalg.cholesky(COV)[np.tril_indices(2)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "statsmodels.tsa.statespace.varmax.warn", lambda *_, **__: None, raising=False
        )
        rival = VARMAX(data.to_numpy(), order=(1, q), trend="n", tolerance=0)
    return model, data, rival.smooth([*AR.ravel(), *MA.ravel()[: 4 * q], *root], cov_type="none")


def assert_normal(draws, mean, variance):
    assert (np.abs(draws.mean(axis=0) - mean) < 4 * np.sqrt(variance / len(draws))).all()
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=4 * np.sqrt(2 / len(draws)))


def test_a_gaussian_likelihood_is_that_of_varmax(gaussian):
    model, data, rival = gaussian
    assert model.loglike(data) == pytest.approx(rival.llf, abs=1e-7)
    np.testing.assert_allclose(model.surprise(data), -rival.llf_obs, atol=1e-8)


def test_a_gaussian_forecast_is_that_of_varmax(gaussian):
    model, data, rival = gaussian
    paths, wanted = model.forecast(data, 4, PATHS, rng=2), rival.get_forecast(4)
    assert_normal(np.dstack([paths.a, paths.b]), wanted.predicted_mean, wanted.se_mean**2)


def test_gaussian_imputations_are_those_of_varmax(gaussian):
    model, data, rival = gaussian
    filled, holes = model.impute(data, PATHS, rng=3), data.isna().to_numpy()
    draws = np.dstack([filled.a, filled.b])
    variances = rival.smoothed_state_cov.diagonal()[:, :2]
    assert_normal(draws[:, holes], rival.smoothed_state.T[:, :2][holes], variances[holes])
    assert (draws[:, ~holes] == data.to_numpy()[~holes]).all()


COUNTS = vcapp.distributions.ErlangMixture(
    vcapp.HyperErlang([0.6, 0.4], [1, 3], [1.0, 1.0]), integer=True
)


@pytest.mark.parametrize(
    ("marginal", "coupling", "seen"),
    [
        (RAIN, "quantile", [0, 0, np.nan, 0, 0]),
        (stats.poisson(1), "quantile", [2, 1, np.nan, 0, 0]),
        (COUNTS, "series", [3, np.nan, 0]),
        (COUNTS, "branch_quantile", [2, np.nan, 1]),
        (vcapp.DiscretePhaseType([0.5, 0.5], [[0.5, 0.5], [0, 0.3]]), "series", [3, np.nan, 1]),
    ],
)
def test_intervals_agree_with_rejection_sampling(marginal, coupling, seen):
    model, n = vcapp.VCAPP({"x": marginal}, vcapp.VARMA([0.9], None, 1), coupling), len(seen)
    runs = model.sample(50 * 150_000, rng=1)["x"].values.reshape(-1, 50)[:, : n + 1]
    kept = runs[((runs[:, :n] == seen) | np.isnan(seen)).all(axis=1)]
    hole = np.isnan(seen).argmax()
    ours = (
        model.impute({"x": seen}, PATHS, 2).x[:, hole],
        model.forecast({"x": seen}, 1, PATHS, 3).x[:, 0],
    )
    for drawn, wanted in zip(ours, (kept[:, hole], kept[:, n]), strict=True):
        for level in 0, 1, 2:
            share = np.mean(wanted <= level)
            error = np.sqrt(share * (1 - share) * (1 / len(kept) + 1 / PATHS))
            assert abs(np.mean(drawn.values <= level) - share) <= 4 * error + 2e-4
    approximation = 0.02 if coupling == "quantile" else 0.1  # of the filter, as the guide says
    chance = np.log(len(kept) / len(runs))
    assert model.loglike({"x": seen}) == pytest.approx(
        chance, abs=approximation + 4 / np.sqrt(len(kept))
    )


@pytest.mark.parametrize("coupling", ["series", "quantile", "branch_quantile"])
def test_independent_values_have_their_marginal_s_likelihood(coupling):
    marginal, values = vcapp.HyperErlang([0.7, 0.3], [2, 1], [8.0, 0.5]), [0.1, 3.0, 0.4]
    model = vcapp.VCAPP({"x": marginal}, vcapp.VARMA(None, None, 1), coupling)
    assert model.loglike({"x": values}) == pytest.approx(marginal.logpdf(values).sum(), abs=1e-6)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-30, 30), st.floats(0.05, 50))
def test_truncated_moments_are_scipy_s(low, width):
    pieces = np.array([[low, low + width, 0]])
    seen = Evidence(np.full((1, 1), np.nan), np.zeros((1, 1)), np.zeros(1, np.int64), pieces)
    mean, variance = np.ravel(seen.moments())
    wanted = stats.truncnorm(low, low + width)
    assert (mean, variance) == pytest.approx((wanted.mean(), wanted.var()), rel=1e-3, abs=1e-6)


HOURS = pd.date_range("2024-03-01", periods=6, freq="h")
GOOD = pd.DataFrame({"rain": [0, 0, 1.5, 0, 0, 2.0], "sky": list("aabbab")}, HOURS)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (GOOD[:0], "is empty"),
        (GOOD.assign(rain=np.nan, sky=None), "is empty"),
        (GOOD[["sky"]], "lacks the variable 'rain'"),
        (GOOD[::2], "a step of 2 h, but the model has a step of 60 min"),
        (GOOD.set_axis(pd.date_range("2024", periods=6, freq="10min")), "a step of 10 min"),
        (GOOD.iloc[[0, 1, 1]], "two rows at the time 2024-03-01 01:00"),
        (GOOD.assign(rain=-1.0), "'rain' is -1.0 at time 2024-03-01 00:00:00.*from 0 to 4"),
        (GOOD.assign(sky="c"), "'sky' is 'c'.*labels are a, b"),
    ],
)
def test_a_bad_history_is_refused(history, message):
    sky = Discrete([0, 1], [0.5, 0.5], ["a", "b"])
    model = vcapp.VCAPP({"rain": RAIN, "sky": sky}, vcapp.VARMA([AR], None, COV), step="1h")
    assert model.forecast(GOOD, 2, 5).time[0] == np.datetime64("2024-03-01T06")
    with pytest.raises(vcapp.InputError, match=message):
        model.forecast(history, 2)


def test_absent_rows_count_as_empty_ones_and_an_impossible_value_is_a_surprise():
    model = vcapp.VCAPP({"rain": RAIN}, vcapp.VARMA([0.9], None, 1))
    holed = GOOD.drop(HOURS[[2, 3]])
    assert model.loglike(holed) == model.loglike(holed.reindex(HOURS))
    assert np.isinf(model.surprise({"rain": [0, -1, 0]}).values).tolist() == [False, True, False]


def test_a_model_with_gaps_continues_their_sum():
    gaps = vcapp.HyperErlang([0.7, 0.3], [2, 1], [8.0, 0.5])
    model = vcapp.VCAPP({"gap": gaps}, vcapp.VARMA([0.9], [0.3], 1))
    history = model.sample(50, rng=1)
    paths = model.forecast(history, 3, 10, rng=2)
    np.testing.assert_allclose(paths.time[:, -1], history.time[-1].item() + paths.gap.sum("event"))
