import tracemalloc

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vcapp
from vcapp._compiled.random_streams import BLOCK
from vcapp.process.sampler import CoupledSampler


def slow(*roots):
    base = vcapp.VARMA(-np.poly(roots)[1:].reshape(-1, 1, 1), None, [[1.0]])
    return vcapp.VCAPP({"gap": stats.lognorm(1)}, base)


def spy(monkeypatch, name):
    calls, method = [], getattr(CoupledSampler, name)
    monkeypatch.setattr(CoupledSampler, name, lambda *a: calls.append(a[1:]) or method(*a))
    return calls


@given(sizes=st.lists(st.integers(0, 9000), min_size=1, max_size=6), seed=st.integers(0, 99))
def test_any_chunks_give_the_start_of_the_eager_sample(model, assert_same_trace, sizes, seed):
    lazy = model.sample(sum(sizes), seed, chunks=sizes)
    assert_same_trace(lazy, model.sample(60_000, seed).head(event=sum(sizes)))


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes"])
def test_the_scheduler_makes_no_difference(model, assert_same_trace, scheduler):
    with dask.config.set(scheduler=scheduler, num_workers=2):
        assert_same_trace(model.sample(30_000, 1, chunks=7001), model.sample(30_000, 1))


@pytest.mark.parametrize("roots", [[0.9999], [-0.9999], [0.999, 0.999, 0.5]])
@pytest.mark.parametrize("chunks", [20_000, 400_001])
def test_a_base_with_a_long_memory(assert_same_trace, roots, chunks):
    model = slow(*roots)
    assert_same_trace(model.sample(1_500_000, 5, chunks), model.sample(1_500_000, 5), 1e-8)


def test_the_memory_follows_the_powers_not_the_radius():
    assert slow(0.9999).base.block_filter.memory == np.ceil(np.log(1e-15) / np.log(0.9999) / BLOCK)
    assert slow(0.9999, 0.9999).base.block_filter.memory > 100
    assert slow(0.5).independent().base.block_filter.memory == 0


def test_the_correlation_across_borders_is_the_models():
    model = vcapp.VCAPP({"x": stats.norm()}, vcapp.VARMA([[[0.8]]], None, [[1.0]]))
    x = model.sample(400 * BLOCK, 2, chunks=BLOCK)["x"].values
    found = np.corrcoef(x[BLOCK - 1 : -1 : BLOCK], x[BLOCK::BLOCK])[0, 1]
    assert abs(found - 0.8) < 4 * (1 - 0.8**2) / np.sqrt(399)


def test_times_never_fall_at_a_border():
    gaps = vcapp.distributions.Discrete([0.0, 0.1, 1 / 3], [0.8, 0.1, 0.1])
    model = vcapp.VCAPP({"gap": gaps}, vcapp.VARMA([[[0.5]]], None, [[1.0]]))
    assert np.diff(model.sample(20_000, 0, chunks=97)["time"].values).min() == 0


def test_building_computes_nothing(model, nothing_computed, monkeypatch):
    draws = spy(monkeypatch, "values"), spy(monkeypatch, "positions")
    with nothing_computed():
        lazy = model.sample(10**11, 0, chunks=10**7)
        repr(lazy), vcapp.as_trace(lazy), lazy["gap"].mean()
    assert lazy.sizes == {"event": 10**11} and draws == ([], [])


def test_a_chunk_is_drawn_alone_and_once(model, monkeypatch):
    lazy, draws = model.sample(10**9, 0, chunks=10**5), spy(monkeypatch, "values")
    lazy.drop_vars("time").tail(event=5).compute()
    assert [(at.block, at.block * 4096 + n) for at, n, _ in draws] == [(999_900_000 // 4096, 10**9)]
    lazy.head(event=5).compute()
    assert len(draws) == 2


def test_short_chunks_share_a_long_warm_up(monkeypatch):
    runs = spy(monkeypatch, "positions")
    slow(0.9999).sample(10**6, 0, chunks=5000)["gap"].sum().compute()
    assert len(runs) == 3


def test_the_last_time_holds_no_earlier_chunks():
    lazy = slow(0.5).sample(10**7, 0, chunks=10**5)
    lazy.head(event=1).compute()
    tracemalloc.start()
    (lazy["time"] * lazy["gap"]).sum().compute(num_workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8e7


def test_replications(model, assert_same_trace):
    eager = model.sample(9000, 4, replications=3)
    assert eager["gap"].dims == eager["time"].dims == ("replication", "event")
    assert_same_trace(model.sample(9000, 4, chunks=2500, replications=3), eager)
    assert_same_trace(eager.isel(replication=0, drop=True), model.sample(9000, 4))
    assert abs(np.corrcoef(eager["gap"])[np.triu_indices(3, 1)]).max() < 0.07
    long = slow(0.9999)
    assert_same_trace(
        long.sample(9000, 4, 2500, replications=2), long.sample(9000, 4, replications=2)
    )


def test_samples_of_other_seeds_and_models_do_not_mix(model):
    samples = [
        m.sample(50, seed, chunks=20)["gap"] for m in (model, model.with_rate(9)) for seed in (0, 1)
    ]
    assert len({float(total) for total in dask.compute(*(s.sum() for s in samples))}) == 4


@pytest.mark.parametrize("chunks", [0, -1, 2.5, "big", (5, 6), True, {"x": 3}])
def test_bad_chunks(model, chunks):
    with pytest.raises(vcapp.InputError, match="chunks"):
        model.sample(10, 0, chunks)
