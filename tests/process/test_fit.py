import numpy as np
import pytest
from scipy.signal import lfilter

import vcapp
from vcapp import VARMA, VCAPP, FitWarning, HyperErlang, InputError
from vcapp.distributions import Discrete
from vcapp.process import Diagnostics


def bursty(n=20_000, seed=0):
    z = lfilter([0.6], [1, -0.8], np.random.default_rng(seed).normal(size=n))
    return np.exp(0.7 * z)


@pytest.mark.parametrize(
    "name", ["bellcore-100k.TL", "bellcore-gaps.txt.gz", "azure-llm-conv.csv", "video-gop.csv"]
)
def test_default_fits_of_the_real_traces(traces, name, ks, assert_sample_agrees):
    trace = vcapp.read_trace(traces / name)
    model = vcapp.fit(trace)
    for variable, marginal in model.marginals.items():
        values = trace[variable].values
        assert ks(marginal, values) <= 0.02
        assert marginal.mean() == pytest.approx(values.mean(), rel=0.01)
        assert marginal.std() == pytest.approx(values.std(), rel=0.03)
    assert abs(model.correlation() - vcapp.correlation(trace)).max() <= 0.01
    assert_sample_agrees(model)


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize(("states", "lags"), [(15, 5), (35, 20)])
def test_the_papers_bellcore_models(traces, states, lags, assert_sample_agrees):
    trace = vcapp.read_trace(traces / "bellcore-100k.TL")
    model = vcapp.fit(trace, lags, "hyper_erlang", coupling="series", states=states)
    assert [m.states for m in model.marginals.values()] == [states, states]
    assert model.base.order == (lags, 0)
    assert model.diagnostics.correlation_error < 0.02
    assert_sample_agrees(model, lags)


def test_six_states_and_100_lags_need_a_repair(traces, assert_sample_agrees):
    trace = vcapp.read_trace(traces / "bellcore-gaps.txt.gz")
    with pytest.warns(FitWarning, match="KS distance"):
        model = vcapp.fit(trace, 100, "hyper_erlang", coupling="series", states=6)
    assert model.base.spectral_radius < 1
    assert model.diagnostics.repair > 0
    assert "repair" in str(model.diagnostics)
    assert_sample_agrees(model, 100)


def test_an_asymmetric_model_is_recovered_from_its_sample(ks):
    marginals = {
        "gap": HyperErlang([0.7, 0.3], [2, 3], [4, 1]),
        "size": HyperErlang([0.5, 0.5], [4, 9], [1, 0.5]),
        "kind": Discrete([1, 2, 5], [0.5, 0.3, 0.2]),
    }
    ar = [[[0.5, 0.3, 0], [-0.2, 0.4, 0], [0.4, 0, 0.3]], [[0, 0, -0.2], [0, 0.2, 0], [0, 0.1, 0]]]
    truth = VCAPP(marginals, VARMA(ar, [], np.eye(3) + 0.3), "series")
    sample, noise = truth.sample(400_000, rng=0), 5 * 1.5 / np.sqrt(400_000)

    given = vcapp.fit(sample, 2, marginals, coupling="series")
    np.testing.assert_allclose(
        given.base.correlation(10), truth.base.correlation(10), atol=2 * noise
    )
    fitted = vcapp.fit(sample, 10)
    assert abs(fitted.correlation(10) - truth.correlation(10)).max() < noise
    np.testing.assert_array_equal(fitted.marginals["kind"].values, [1, 2, 5])
    for name, marginal in marginals.items():
        assert ks(marginal, fitted.sample(100_000, rng=1)[name].values) < 0.02


def test_fitting_twice_gives_the_same_model():
    first, second = (vcapp.fit(bursty()).sample(100, rng=0) for _ in range(2))
    assert first.equals(second)


def test_a_correlation_out_of_reach_is_reported_and_auto_reaches_it():
    marginal = vcapp.fit_distribution(bursty(), "hyper_erlang", 4)
    with pytest.warns(FitWarning) as caught:
        model = vcapp.fit(bursty(), 3, marginal, coupling="branch_quantile")
    assert any("at lag 1" in str(w.message) and "reach only" in str(w.message) for w in caught)
    error = abs(model.correlation(3) - vcapp.correlation(bursty(), 3)).max()
    assert model.diagnostics.correlation_error == pytest.approx(error)
    with pytest.warns(FitWarning, match="marginal"):
        model = vcapp.fit(bursty(), 3, marginal)
    assert model.marginals["x0"].states > marginal.states
    assert model.diagnostics.correlation_error < 0.005
    sticky = VCAPP({"x": marginal}, VARMA([0.98], [], 1), "quantile").sample(400_000, rng=0)
    model = vcapp.fit(sticky, 3, marginal)
    assert (model.coupling["x"], model.marginals["x"]) == ("quantile", marginal)


X, Y = bursty(), bursty(seed=1)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": X, "b": X},
        {"a": X, "b": 3 - 8 * X},
        {"a": X * 1e-6, "b": (X + Y) * 1e6},
        {"a": np.log(X), "b": -Y},
        {"a": X > 1, "b": X > 1},
    ],
    ids=["identical", "collinear", "scales", "negative", "identical flags"],
)
@pytest.mark.filterwarnings("ignore:In the trace:vcapp.FitWarning")  # as test_ties.py expects
def test_awkward_columns_give_a_right_model(columns, assert_sample_agrees):
    model = vcapp.fit(columns, lags=5)
    assert abs(model.correlation(5) - vcapp.correlation(columns, 5)).max() < 0.01
    assert model.diagnostics.marginals["ks"].max() < 0.02
    assert_sample_agrees(model, 5, size=8192)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.array([]), {}, "empty|no events|no rows"),
        (X[:5], {}, "5 event"),
        (X[:20], {"lags": 30}, "30"),
        (np.append(X, np.inf), {}, "inf"),
        (np.ones(100), {}, "constant"),
        ({"gap": X - 1}, {}, "negative"),
        (X, {"lags": -1}, "-1"),
        (X, {"lags": 5000}, "4,?096"),
        (X, {"marginals": "spline"}, "'x0'.*spline"),
        (X, {"marginals": {"y": "auto"}}, "names 'y'"),
        (X, {"order": "large"}, "order"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        vcapp.fit(data, **options)


@pytest.mark.filterwarnings("ignore:In the trace:vcapp.FitWarning")  # as test_ties.py expects
def test_a_column_that_is_the_sum_of_others_is_pointed_out():
    with pytest.warns(FitWarning, match="'a', 'b', 'sum' are collinear"):
        vcapp.fit({"a": X, "b": Y, "sum": X + Y, "other": bursty(seed=2)}, lags=5)


@pytest.mark.filterwarnings("ignore:In the trace:vcapp.FitWarning")  # as test_ties.py expects
def test_text_comes_back_with_its_labels():
    trace = {"size": X, "kind": np.where(X > 1.5, "write", "read")}
    sample = vcapp.fit(trace, lags=2).sample(200_000, rng=0)
    assert (sample["kind"] == "write").mean() == pytest.approx((X > 1.5).mean(), abs=0.01)
    assert abs(vcapp.correlation(sample, 2) - vcapp.correlation(trace, 2)).max() < 0.02


def test_no_lags_give_independent_events():
    model = vcapp.fit({"a": X, "b": X + Y}, lags=0)
    assert model.correlation(1)[0, 0, 1] == pytest.approx(np.corrcoef(X, X + Y)[0, 1])
    assert not model.correlation(1)[1].any()


def test_diagnostics_survive_as_plain_data():
    diagnostics = vcapp.fit(X, 3).diagnostics
    assert str(Diagnostics.from_dict(diagnostics.to_dict())) == str(diagnostics)
    with pytest.raises(InputError, match="damaged"):
        Diagnostics.from_dict(diagnostics.to_dict() | {"target": [[[1]]]})


def test_a_coarse_clock_is_named_as_the_cause_of_a_miss():
    gaps = np.diff(np.floor(np.cumsum(np.random.default_rng(0).gamma(5, 0.02, 10_000))))
    with pytest.warns(FitWarning, match="all the correlations at once.*spread=True"):
        vcapp.fit({"gap": gaps})
