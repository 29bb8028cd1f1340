"""Variables that follow from others: the fit succeeds, and says what it cannot keep."""

import numpy as np
import pytest

import vcapp
from vcapp.process.fitting.single import fit_quietly


def columns(seed=0, n=600):
    rng = np.random.default_rng(seed)
    event = rng.choice(6, n, p=rng.dirichlet(np.full(6, 3.0)))
    return event, rng.exponential(size=n), rng.normal(size=n)


def labels(codes):
    return np.array([f"E{code}" for code in codes], dtype=object)


def ties(data):
    return [miss for miss in fit_quietly(data, lags=2)[1] if "vcapp.fit_auto" in miss]


@pytest.mark.parametrize("seed", range(8))
def test_perfectly_dependent_columns_fit(seed):
    event, x, _ = columns(seed)
    for a, b in [(labels(event), labels(event > 2)), (event, event), (event, -event), (x, 2 * x)]:
        trace = vcapp.as_trace({"a": a, "b": b})
        found = fit_quietly(trace, lags=2)[0].diagnostics
        assert np.abs(found.reached[0] - found.target[0]).max() < 0.03


def test_omega_is_inverted_up_to_its_ends():
    from vcapp.distributions import Discrete
    from vcapp.process.couplings.kinds import Coupling
    from vcapp.process.couplings.omega import Omega

    rng = np.random.default_rng(0)
    for _ in range(10):
        p = rng.dirichlet(np.ones(4))
        pair = Discrete(np.arange(4), p), Discrete([0, 1], [p[:2].sum(), p[2:].sum()])
        omega = Omega([Coupling(marginal, "quantile") for marginal in pair])
        ends = np.array([omega.lowest, omega.highest])
        for target in (ends, np.nextafter(ends, 0), ends * (1 - 1e-12), 1.1 * ends):
            np.testing.assert_allclose(omega(omega.inverse(target)), ends, atol=1e-6)


def test_a_variable_that_dropping_makes_constant_is_explained():
    event, x, y = columns()
    data = {"kind": labels(event > 2), "x": x, "born": np.where(event > 2, np.nan, y)}
    with (
        pytest.warns(vcapp.errors.TraceWarning),
        pytest.raises(vcapp.errors.InputError, match=r"always 'EFalse'.*were dropped.*fit_auto"),
    ):
        vcapp.fit(vcapp.as_trace(data, missing="keep"))


def test_lost_ties_are_named():
    event, x, y = columns()
    z = np.exp(y)
    for words, data in {
        "'b' follows from 'a'": {"a": event, "b": labels(event % 2)},
        "'rare' follows from 'a'": {
            "a": labels(np.arange(600) % 60),
            "rare": labels(np.arange(600) % 60 == 7),
        },
        "'c' is a linear function of 'a', 'b'": {"a": x, "b": y, "c": x + y},
        "'c' is a product of 'a', 'b'": {"a": x, "b": z, "c": x * z},
        "'c' follows from 'b'": {"b": y, "c": y**2},
    }.items():
        (message,) = ties(data)
        assert words in message
    with pytest.warns(vcapp.errors.FitWarning, match="--model auto"):
        vcapp.fit({"a": event, "b": labels(event % 2)}, lags=0)


@pytest.mark.parametrize("n", [12, 40, 600])
def test_no_tie_is_invented(n):
    event, x, y = columns(n=n)
    assert not ties({"a": labels(event), "y": y, "near": y + 0.05 * x, "rare": x == x.max()})
