"""What makes a fit quick must leave its results as they are."""

import pickle
import warnings

import dask.threaded
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import vcapp
from vcapp.distributions import ErlangMixture, HyperErlang, ks_distance
from vcapp.distributions.numerics.moments import rounded_mean_and_variance
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.couplings.omega import Omega
from vcapp.process.fitting import trace_summary

BODY = HyperErlang([0.5, 0.3, 0.15, 0.05], [1, 9, 4000, 2], [0.5, 0.4, 50, 0.004])
MARGINALS = [
    HyperErlang([1], [1], [1]),
    HyperErlang([0.6, 0.4], [2, 10**9], [1, 10**8]),
    BODY,
    ErlangMixture(BODY, [-1, 30.5], [0.1, 0.2], 2.0),
    ErlangMixture(BODY, [0, 80, 1500], [0.1, 0.2, 0.05], 0.5, integer=True),
    ErlangMixture(HyperErlang([0.7, 0.3], [1, 30], [1, 5]), [], [], -0.5, integer=True),
]


def lognormal(events, k):
    rng = np.random.default_rng(k)
    noise = 0.6 * rng.standard_normal((events, 1)) + 0.8 * rng.standard_normal((events, k))
    return pd.DataFrame(np.exp(lfilter([0.8], [1, -0.6], noise, axis=0))).add_prefix("x")


def test_the_quick_omega_is_within_its_bound():
    couplings = [Coupling(marginal, "quantile") for marginal in MARGINALS]
    rho = np.linspace(-0.87, 0.87, 9)[:, None, None] * np.ones((len(couplings),) * 2)
    np.testing.assert_allclose(Omega(couplings, quick=True)(rho), Omega(couplings)(rho), atol=1e-4)


@pytest.mark.parametrize("marginal", MARGINALS)
def test_the_ks_distance_is_the_largest_of_all_gaps(marginal):
    values = np.sort(marginal.rvs(700, rng=1)).astype(float)
    gaps = [
        marginal.cdf(values) - np.searchsorted(values, values, "right") / 700,
        marginal.cdf(np.nextafter(values, -np.inf)) - np.searchsorted(values, values) / 700,
    ]
    assert ks_distance(marginal, values) == pytest.approx(np.abs(gaps).max(), abs=1e-12)


@pytest.mark.parametrize("shape", [1, 2, 3, 6, 50, 4000])
def test_rounded_moments_agree_with_sums_over_all_values(shape):
    rates = np.sqrt(shape) / np.array([0.2, 0.7, 1.5, 4, 30, 200])
    means, variances = rounded_mean_and_variance(np.full(6, float(shape)), rates, 0.3)
    values = np.arange(20_000.0)
    for rate, mean, variance in zip(rates, means, variances, strict=True):
        masses = np.diff(stats.gamma.cdf((values + 0.2) * rate, shape), prepend=0)
        assert mean == pytest.approx(masses @ values, rel=1e-8)
        assert variance == pytest.approx(masses @ (values - mean) ** 2, rel=1e-7)


def test_a_short_fit_reports_the_correlations_that_its_model_has():
    with warnings.catch_warnings(action="ignore"):
        model = vcapp.fit(lognormal(400, 2), coupling="quantile")
    record = pickle.loads(pickle.dumps(model.diagnostics))
    assert record.repair > 0
    assert record.reached.dims == record.target.dims == ("lag", "source", "target")
    np.testing.assert_allclose(record.reached, model.correlation(), atol=1e-4)


def test_one_fit_is_the_same_for_any_number_of_workers(monkeypatch):
    monkeypatch.setattr(trace_summary, "_VALUES_FOR_THREADS", 0)
    graphs, get, bases = [], dask.threaded.get, []
    monkeypatch.setattr(dask.threaded, "get", lambda *a, **k: graphs.append(a) or get(*a, **k))
    for workers in 1, 3:
        assert not graphs
        with dask.config.set(num_workers=workers), warnings.catch_warnings(action="ignore"):
            bases.append(vcapp.fit(lognormal(300, 20), 4, coupling="series").base)
    assert len(graphs) > 1  # the summaries, and the steps of the repair
    np.testing.assert_array_equal(bases[0].ar, bases[1].ar)
