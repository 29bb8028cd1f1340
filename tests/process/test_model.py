import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from vcapp import VARMA, VCAPP, DiscretePhaseType, HyperErlang, InputError, PhaseType
from vcapp.distributions import Discrete, ErlangMixture

GAP = HyperErlang([0.6, 0.3, 0.1], [2, 1, 3], [8, 1, 0.6])
MARGINALS = {
    "gap": GAP,
    "acyclic": PhaseType([0.7, 0.3, 0], [[-3, 1, 1], [0, -1, 0.5], [0, 0, -0.2]]),
    "steps": DiscretePhaseType([0.5, 0.5], [[0.3, 0.4], [0, 0.8]]),
    "tokens": ErlangMixture(
        HyperErlang([0.5, 0.5], [2, 9], [1, 0.1]), [0, 50], [0.1, 0.2], 0.5, True
    ),
}
BASE = VARMA(
    [0.6 * np.eye(4) + 0.3 * np.eye(4, k=1)], [-0.8 * np.eye(4, k=-2)], 2 * np.eye(4) + 0.8
)


@pytest.fixture(scope="module", params=["series", "quantile"])
def model(request):
    return VCAPP(MARGINALS, BASE, request.param)


def test_a_sample_has_the_exact_correlations(model, assert_sample_agrees):
    assert_sample_agrees(model, lags=5)


def test_the_first_event_is_stationary(model, ks):
    rng, count = np.random.default_rng(1), 2500
    firsts = [model.sample(1, rng) for _ in range(count)]
    for name, marginal in MARGINALS.items():
        values = np.array([first[name].item() for first in firsts])
        assert ks(marginal, values) < stats.kstwo.isf(1e-3, count)


def test_a_sample_has_the_marginals(model, ks):
    sample = model.sample(3_000_000, rng=2).isel(event=slice(None, None, 30))
    for name, marginal in MARGINALS.items():
        assert ks(marginal, sample[name].values) < stats.kstwo.isf(1e-3, 100_000)
        assert sample[name].dtype == (np.int64 if marginal.integer else np.float64)


def test_values_do_not_depend_on_the_length_or_the_batches(model):
    long = model.sample(20_000, rng=3)
    for n in 0, 1, 33, 4096, 4097:
        xr.testing.assert_equal(model.sample(n, rng=3), long.isel(event=slice(n)))
    xr.testing.assert_equal(xr.concat(model.batches(20_000, rng=3, size=5000), "event"), long)
    np.testing.assert_allclose(long["time"], np.cumsum(long["gap"].values), rtol=1e-12)


def test_a_generator_moves_on_and_a_seed_repeats(model):
    rng = np.random.default_rng(4)
    first, second = model.sample(5, rng), model.sample(5, rng)
    assert not first.equals(second)
    assert first.equals(pickle.loads(pickle.dumps(model)).sample(5, rng=4))


def test_sampling_needs_little_more_memory_than_its_result(model):
    model.sample(1)
    tracemalloc.start()
    sample = model.sample(500_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * sample.nbytes


def test_the_source_leads_the_target():
    follows = VARMA([[[0, 0], [0.9, 0]]], [], np.diag([1, 0.19]))
    model = VCAPP({"a": GAP, "b": GAP}, follows, "quantile")
    lag_one = model.correlation(1).sel(lag=1)
    sample = model.sample(100_000, rng=0)
    assert lag_one.sel(source="b", target="a") == pytest.approx(0, abs=1e-12)
    expected = np.corrcoef(sample["a"][:-1], sample["b"][1:])[0, 1]
    assert lag_one.sel(source="a", target="b") == pytest.approx(expected, abs=0.01)


def test_auto_takes_series_only_where_they_carry_correlation():
    marginals = {
        "branches": GAP,
        "one series": HyperErlang([1], [3], [1]),
        "cyclic": PhaseType([1, 0], [[-1, 1], [0.5, -2]]),
    }
    model = VCAPP(marginals, VARMA([], [], np.eye(3)))
    assert list(model.coupling.values()) == ["series", "quantile", "quantile"]
    with pytest.raises(InputError, match=r"'cyclic' has no elementary series.*'quantile'"):
        VCAPP(marginals, model.base, "series")


def test_labels_come_back_and_stay_text():
    model = VCAPP({"<b>": Discrete([0, 1], [0.5, 0.5], ["x", "y"])}, VARMA([0.5], [], 1))
    assert set(model.sample(100, rng=0)["<b>"].values) == {"x", "y"}
    assert "&lt;b&gt;" in model._repr_html_()


@pytest.mark.parametrize(
    ("marginals", "coupling", "message"),
    [
        ({"a": GAP, "b": GAP}, "auto", "base has 1 variable"),
        ({}, "auto", "marginals must map"),
        ({"a": 3}, "auto", "must be a distribution"),
        ({1: GAP}, "auto", "must be text"),
        ({"a": GAP}, "copula", "one of"),
        ({"a": GAP}, {"b": "series"}, "names 'b'"),
        ({"a": Discrete([2], [1])}, "auto", "constant"),
        ({"gap": Discrete([-1, 1], [0.5, 0.5])}, "auto", "never negative"),
    ],
)
def test_bad_models_are_refused(marginals, coupling, message):
    with pytest.raises(InputError, match=message):
        VCAPP(marginals, VARMA([0.5], [], 1), coupling)


@pytest.mark.parametrize(("n", "rng"), [(-1, 0), (1.5, 0), ("3", 0), (3, -1), (3, "seed")])
def test_bad_sample_arguments_are_refused(model, n, rng):
    with pytest.raises(InputError):
        model.sample(n, rng)


@pytest.mark.parametrize("root", [0.6, 0.999])
def test_a_long_sample_is_the_same_on_any_number_of_threads(root):
    import dask

    marginals = {"gap": stats.lognorm(1), "size": stats.poisson(4)}
    model = VCAPP(marginals, VARMA([[[root, 0.1], [0, -0.5]]], None, np.eye(2)))
    n = 2**21 + 5
    with dask.config.set(scheduler="synchronous"):
        alone = model.sample(n, 3)
    with dask.config.set(num_workers=3):
        assert model.sample(n, 3).identical(alone)
    for size in 2**19, 300_000:
        assert xr.concat(list(model.batches(n, 3, size)), "event").identical(alone)
    assert model.sample(1_100_000, 3).identical(alone.head(event=1_100_000))
    np.testing.assert_array_equal(alone["time"], np.cumsum(alone["gap"].values))
    # The base runs through the legs' borders as it does without them.
    z = model.base.sample(n, 3)[:, 0] / np.sqrt(model.base.covariance(0)[0, 0, 0])
    np.testing.assert_allclose(np.log(alone["gap"]), z, atol=1e-6)


def test_a_pickle_leaves_out_the_tables():
    model = VCAPP(MARGINALS, VARMA(None, None, np.eye(len(MARGINALS))))
    sample, _ = model.sample(50, 1), model.correlation(1)
    assert len(pickled := pickle.dumps(model)) < 8000
    assert pickle.loads(pickled).sample(50, 1).identical(sample)


@pytest.mark.parametrize("coupling", ["series", "quantile", "branch_quantile"])
def test_a_block_is_the_same_alone_as_among_others(coupling):
    marginals = {name: MARGINALS[name] for name in ("gap", "tokens")}
    model = VCAPP(marginals, VARMA([0.5 * np.eye(2)], None, np.eye(2)), coupling)
    whole = model.sample(13_001, 2)
    assert xr.concat(list(model.batches(13_001, 2, 1)), "event").identical(whole)
    assert model.sample(4100, 2).identical(whole.head(event=4100))
