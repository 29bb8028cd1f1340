import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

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
