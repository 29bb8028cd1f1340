import dask
import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.distributions import Discrete
from vcapp.trace.chunked import lazy_trace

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
