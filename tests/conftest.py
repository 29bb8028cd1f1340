import importlib.util
import os
import sys
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import vcapp
from vcapp.distributions import Discrete
from vcapp.trace.chunked import lazy_trace

# Not a conftest of its own, so that tests in any folder can use it.
_spec = importlib.util.spec_from_file_location("browser", Path(__file__).with_name("browser.py"))
_browser = sys.modules["browser"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(_browser)
browser, visit = _browser.browser, _browser.visit

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Keep file contents out of test names: some hold a timestamp, and differ between workers."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def traces():
    """The folder of real traces. Without it a test is skipped, except in CI, where it fails."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "traces"
    if not folder.is_dir():
        reason = "the real traces are not in ../shared/traces"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def assert_sample_agrees():
    """Check a model's exact means and correlations against its sample, by batch means."""

    def check(model, lags=30, batches=32, size=32_768, seed=0):
        names = list(model.marginals)
        mean = np.array([[m.mean()] for m in model.marginals.values()])
        std = np.array([[m.std()] for m in model.marginals.values()])
        sample = model.sample(batches * size, rng=seed)
        scores = (np.array([sample[name].values for name in names]) - mean) / std
        parts = np.split(scores, batches, axis=1)
        products = [
            [x[:, : size - h] @ x[:, h:].T / (size - h) for h in range(lags + 1)] for x in parts
        ]
        means = [x.mean(axis=1) for x in parts]
        for found, exact in (products, model.correlation(lags).values), (means, 0):
            error = np.std(found, axis=0, ddof=1) / np.sqrt(batches)
            assert (np.abs(np.mean(found, axis=0) - exact) <= 5 * error).all()

    return check


@pytest.fixture(scope="session")
def ks():
    """The exact KS distance, with the two cdfs compared on both sides of every tied value."""

    def distance(marginal, values):
        points, counts = np.unique(values, return_counts=True)
        after = np.cumsum(counts) / len(values)
        before = marginal.cdf(np.nextafter(points.astype(float), -np.inf))
        gaps = marginal.cdf(points) - after, before - (after - counts / len(values))
        return np.abs(gaps).max()

    return distance


# For the tests of chunked traces and lazy samples.

GAPS = vcapp.HyperErlang([0.7, 0.3], [2, 1], [8.0, 0.5])


@pytest.fixture(scope="session")
def model():
    """A float, a whole and a text variable, on a base that is not symmetric in time."""
    marginals = {
        "gap": GAPS,
        "size": Discrete([40, 576, 900, 1500], [0.4, 0.2, 0.1, 0.3]),
        "kind": Discrete([0, 1, 2], [0.5, 0.3, 0.2], ["get", "put", "404"]),
    }
    ar = [[[0.6, 0.2, 0.0], [0.0, 0.5, 0.1], [0.1, 0.0, 0.7]]]
    return vcapp.VCAPP(marginals, vcapp.VARMA(ar, None, np.eye(3)), "quantile")


@pytest.fixture(scope="session")
def log(model):
    """6,000 rows with dates to the microsecond."""
    frame = model.sample(6000, rng=3).to_dataframe().reset_index(drop=True)
    when = pd.Timestamp("2024-03-01") + pd.to_timedelta((frame.pop("time") * 1e6).round(), "us")
    return frame.drop(columns="gap").assign(timestamp=when)


@pytest.fixture
def short_head(monkeypatch):
    """Treat a small table as a long one, which is never in memory at once."""
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 300)


@pytest.fixture
def nothing_computed():
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture(scope="session")
def assert_same_trace():
    def check(found, wanted, rtol=1e-11):
        found = found.compute()
        assert list(found.data_vars) == list(wanted.data_vars)
        assert ("time" in found.coords) == ("time" in wanted.coords)
        for name, array in wanted.variables.items():
            assert found[name].dtype == array.dtype and found[name].dims == array.dims
            if array.dtype.kind == "f":
                np.testing.assert_allclose(found[name].values, array.values, rtol)
            else:
                np.testing.assert_array_equal(found[name].values, array.values)

    return check


@pytest.fixture(scope="session")
def assert_same_model(assert_same_trace):
    def check(found, wanted):
        assert found.coupling == wanted.coupling and found.name == wanted.name
        assert found.diagnostics.events == wanted.diagnostics.events
        np.testing.assert_allclose(found.diagnostics.target, wanted.diagnostics.target, atol=1e-12)
        np.testing.assert_allclose(found.base.ar, wanted.base.ar, atol=1e-7)
        assert_same_trace(found.sample(200, rng=0), wanted.sample(200, rng=0), 1e-5)

    return check
