"""Fits with compact bases, far lags, many variables and many traces."""

import numpy as np
import pytest
from scipy import stats

import vcapp
from vcapp import VARMA, VCAPP, FitWarning, HyperErlang, InputError
from vcapp.distributions import Discrete
from vcapp.process import coded

FAR = [1, 10, 100, 1000, 10_000]


@pytest.fixture(scope="module")
def gaps(traces):
    trace = vcapp.read_trace(traces / "bellcore-gaps.txt.gz")
    return trace, vcapp.fit_distribution(trace["x0"].values)


def error(model, trace, lags):
    return abs(model.correlation(lags) - vcapp.correlation(trace, lags)).max()


@pytest.mark.parametrize(("lags", "tolerance"), [(100, 0.01), (FAR, 0.005)])
def test_the_bellcore_gaps_need_few_coefficients(gaps, lags, tolerance):
    model = vcapp.fit(gaps[0], lags, gaps[1], order="auto")
    assert error(model, gaps[0], lags) <= tolerance
    assert model.base.coefficients <= 20
    assert error(model, gaps[0], [3, 30, 300, 3000] if lags == FAR else 100) < 0.02
    np.testing.assert_allclose(model.base.covariance(0), 1)


def test_bivariate_bellcore_needs_a_third_of_the_coefficients(traces, assert_sample_agrees):
    trace = vcapp.read_trace(traces / "bellcore-100k.TL")
    model = vcapp.fit(trace, order="auto")
    assert error(model, trace, 30) <= 0.02
    assert model.base.coefficients <= 40
    assert_sample_agrees(model)


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize(
    ("order", "within"), [((3, 3), 0.005), ((4, 3), 0.005), ((3, 5), 0.005), ((2, 0), 0.2)]
)
def test_a_given_order_with_far_lags(gaps, order, within):
    model = vcapp.fit(gaps[0], FAR, gaps[1], order)
    assert model.base.order == order
    assert error(model, gaps[0], FAR) < within


def test_too_low_an_order_is_reported():
    with pytest.warns(FitWarning, match="higher order"):
        vcapp.fit(vcapp.trace.demo_trace(), order=(0, 1))


@pytest.mark.parametrize("order", [(1,), (-1, 0), (1.5, 1), (900, 900), 3])
def test_a_bad_order_is_refused(order):
    with pytest.raises(InputError, match="order"):
        vcapp.fit(np.arange(100.0) % 7, order=order)


@pytest.mark.filterwarnings("ignore:.*sampling noise")
@pytest.mark.parametrize(("ar", "n"), [([], 500), ([], 5000), ([], 200_000), ([0.6], 200_000)])
def test_auto_does_not_fit_noise(ar, n):
    trace = VCAPP({"x": stats.gamma(3)}, VARMA(ar, [], 1)).sample(n, rng=0)
    assert vcapp.fit(trace, 30, stats.gamma(3), "auto").base.order == (len(ar), 0)


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize("order", [None, "auto", (2, 1)])
def test_fifty_events_on_very_different_scales(order):
    rng = np.random.default_rng(0)
    trace = {"a": 1e-9 * rng.gamma(2, size=50), "b": 1e12 * rng.lognormal(size=50)}
    model = vcapp.fit(trace, order=order)
    sample = model.sample(200_000, rng=0)
    for name, values in trace.items():
        assert sample[name].mean() == pytest.approx(values.mean(), rel=0.05)
    assert model.diagnostics.correlation_error < 0.01 or model.diagnostics.notes


@pytest.fixture(scope="module")
def campus():
    """500 short visits' traces, whose places' names say nothing of their order."""
    rng = np.random.default_rng(1)
    places = [f"hall {letter}" for letter in rng.permutation(list("abcdefghijklmn"))]
    marginals = {
        "dwell": HyperErlang([0.7, 0.3], [2, 3], [4, 1]),
        "place": Discrete(np.arange(14), rng.dirichlet(np.full(14, 20)), places),
        "traffic": stats.lognorm(0.7),
    }
    ar = [[[0.5, 0.2, 0], [0, 0.7, 0], [0, -0.3, 0.4]]]
    truth = VCAPP(marginals, VARMA(ar, [], np.eye(3) + 0.3))
    return truth, [truth.sample(n, rng) for n in rng.integers(5, 120, 500)]


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize("options", [{"lags": 3}, {"order": "auto"}])
def test_many_short_traces_recover_their_process(campus, options, ks):
    truth, visits = campus
    model = vcapp.fit(visits, **options)
    true, found = truth.marginals["place"].labels, model.marginals["place"].labels
    assert found in (true, true[::-1])
    signs = np.array([1, 1 if found == true else -1, 1])
    noise = 1.5 / np.sqrt(sum(visit.sizes["event"] for visit in visits))
    difference = model.correlation(5) * np.outer(signs, signs) - truth.correlation(5)
    assert abs(difference).max() < 4 * noise
    sample = model.sample(200_000, rng=0)
    assert abs(vcapp.correlation(coded(sample, model), 3) - model.correlation(3)).max() < 0.015
    for name in "dwell", "traffic":
        assert ks(truth.marginals[name], sample[name].values) < 0.02


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
def test_a_lone_text_variable_is_ordered_by_its_own_past(campus):
    truth, visits = campus
    found = vcapp.fit([visit[["place"]] for visit in visits], 2).marginals["place"].labels
    assert found in (truth.marginals["place"].labels, truth.marginals["place"].labels[::-1])


def test_given_labels_keep_their_order_and_must_cover_the_trace():
    trace = {"size": np.array(["S", "M", "L", "M"] * 25)}
    given = Discrete([0, 1, 2], [0.25, 0.5, 0.25], ["S", "M", "L"])
    assert vcapp.fit(trace, 1, given).marginals["size"].labels == ("S", "M", "L")
    with pytest.raises(InputError, match="'L', which its marginal lacks"):
        vcapp.fit(trace, 1, Discrete([0, 1], [0.5, 0.5], ["S", "M"]))
    with pytest.raises(InputError, match="is text"):
        vcapp.fit(trace, 1, stats.norm())
