"""The regime model's interface, its file, and its chain against a plain one."""

import base64
import json
import zlib
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import vcapp
from vcapp._compiled.random_streams import new_key
from vcapp.distributions import Discrete
from vcapp.regimes import _kernels as kernels
from vcapp.regimes.cell_chain import CellChain, slopes
from vcapp.regimes.chain import (
    TILT_UNIT,
    UNIT,
    CellChoice,
    Context,
    OddsTable,
    choice_tree,
    log_odds,
    ways,
)
from vcapp.regimes.fitting import digest
from vcapp.regimes.runs import RunSequence
from vcapp.trace import demo_trace


@pytest.fixture(scope="module")
def trace():
    events = demo_trace(6000)
    return events.assign(kind=("event", np.where(events["size"] > 300, "data", "control")))


@pytest.fixture(scope="module")
def model(trace):
    return vcapp.fit_regimes(trace)


def test_the_chain_has_the_probabilities_that_its_tables_state():
    """40 cells, with a plain table on the last cell and a tree on it too."""
    rng, shares = np.random.default_rng(0), np.full(40, 1 / 40)
    choices, last = choice_tree(shares), (Context("cell", 0, 1),)
    plain = OddsTable(last, rng.integers(-12, 13, (40, 39), np.int8))
    splits = np.array([[0, 0, 19, 1, ~0], [0, 5, 5, ~1, ~2]])
    tree = OddsTable(last, rng.integers(-12, 13, (3, 39), np.int8), splits)
    bias, nothing = rng.integers(-8, 9, 39) / UNIT, np.zeros(1)
    cells = CellChoice(
        shares, shares, False, 0 * shares, nothing, nothing, choices, bias, (plain, tree)
    )
    chain, key = CellChain([cells], RunSequence.blank(1)), new_key(1)
    drawn = chain.draw(key, 0, chain.start(key), 1_000_000)[0][0].astype(int)

    leaves = np.select([np.arange(40) == 5, np.arange(40) < 20], [1, 2], 0)
    odds = bias + (plain.weights + tree.weights[leaves]) / UNIT
    steps = [[special.expit(odds[:, n] * (2 * side - 1)) for n, side in w] for w in ways(choices)]
    seen = np.bincount(40 * drawn[:-1] + drawn[1:], minlength=1600).reshape(40, 40)
    wanted = np.array([np.prod(way, axis=0) for way in steps]).T * seen.sum(axis=1)[:, None]
    assert stats.chi2(40 * 39).sf(((seen - wanted) ** 2 / wanted).sum()) > 1e-3


def test_a_deep_tree_with_many_contexts_has_its_probabilities_too():
    """200 skewed cells take many pages. Two tables share a context, and the trees read others."""
    rng, shares = np.random.default_rng(1), 1 / np.arange(1, 201) / np.sum(1 / np.arange(1, 201))
    choices, nothing = choice_tree(shares), np.zeros(1)
    lags = [Context("cell", 0, lag) for lag in range(9)]
    tables = [
        OddsTable((lags[lag],), rng.integers(-4, 5, (200, 199), np.int8))
        for lag in (2, 2, 3, 4, 5, 6, 7, 7)
    ]
    chain_of_splits = np.array([[0, n, n, ~n, n + 1 if n < 198 else ~199] for n in range(199)])
    tables += [
        OddsTable((lags[lag],), rng.integers(-9, 10, (200, 199), np.int8), chain_of_splits)
        for lag in (1, 8)
    ]
    bias, tilt = log_odds(choices, shares), rng.integers(-90, 91, 100)
    cells = CellChoice(
        shares, shares, False, 0 * shares, nothing, nothing, choices, bias, tuple(tables), tilt
    )
    chain, key = CellChain([cells], RunSequence.blank(1)), new_key(1)
    drawn = chain.draw(key, 0, chain.start(key), 60_000)[0][0]

    now = np.arange(100, len(drawn))
    tilted = np.convolve(cells.ranks[drawn], np.r_[0, tilt] / TILT_UNIT)[now].clip(-4, 4)
    paths = ways(choices)
    steps = [(t, node, side) for t in now for node, side in paths[drawn[t]]]
    events, nodes, sides = np.array(steps).T
    terms = [t.weights[drawn[events - t.contexts[0].lag], nodes] / UNIT for t in tables]
    terms += [tilted[events - 100] * slopes(cells)[nodes]]
    chances = special.expit(bias[nodes] + sum(terms))
    surprise, variance = sides - chances, chances * (1 - chances)
    for term in terms:  # a term that is lost or misplaced would show in the surprises
        assert abs(surprise @ term) < 4 * np.sqrt(variance @ term**2)
    by_node = np.bincount(nodes, surprise) ** 2 / np.bincount(nodes, variance)
    assert stats.chi2(199).sf(by_node.sum()) > 1e-3


def test_the_noise_is_the_logistic_quantiles():
    noise = np.empty(1 << 20, np.int16)
    kernel = numba.njit(lambda seeds, out: kernels.fill_noise(seeds, out))
    kernel(np.random.default_rng(0).integers(2**64, size=32, dtype=np.uint64), noise)
    odds = np.arange(-2400, 2401)
    chances = np.sort(noise).searchsorted(odds) / len(noise)
    wanted = special.expit(odds / kernels.ODDS_UNIT)
    assert (np.abs(chances - wanted) < 2**-13 + 0.006 * np.sqrt(wanted * (1 - wanted))).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 2), min_size=2, max_size=40), st.integers(0, 99))
def test_a_lap_has_every_run_once_and_the_steps_of_the_trace_but_for_its_end(regimes, seed):
    count = len(regimes)
    levels, peaks = np.arange(count, dtype=np.uint8)[None], np.zeros((1, count), np.uint8)
    runs = RunSequence(1, np.array(regimes, np.uint8), levels, peaks, np.arange(count - 1))
    rows = np.empty((3 * count, runs.script.shape[1]), np.uint8)
    kernels.follow_laps(new_key(seed), 0, runs.script, *runs.stretches, rows)
    for lap in rows.reshape(3, count, -1):
        assert sorted(lap[:, Context("level").offset(1)]) == list(range(count))
        assert (Counter(pairwise(lap[:, 0].tolist())) - Counter(pairwise(regimes))).total() <= 2


def test_laps_differ(model):
    runs = model.runs
    rows = np.empty((4 * runs.events, runs.script.shape[1]), np.uint8)
    kernels.follow_laps(new_key(0), 0, runs.script, *runs.stretches, rows)
    assert len(np.unique(rows[:, 0].reshape(4, -1), axis=0)) == 4


def test_a_lull_at_each_end_of_a_trace_does_not_become_one():
    gaps = np.random.default_rng(0).exponential(size=2000)
    gaps[[1, -9]] = 300
    lulls = np.flatnonzero(vcapp.fit_regimes({"gap": gaps}).sample(200_000, rng=1)["gap"] > 100)
    assert len(lulls) == pytest.approx(200, abs=3) and np.mean(np.diff(lulls) < 30) < 0.1


def test_chunks_and_a_second_fit_give_the_same_model(trace, model):
    for data in trace, trace.chunk(event=1700):
        again = vcapp.fit_regimes(data)
        xr.testing.assert_identical(again.sample(5000, rng=1), model.sample(5000, rng=1))


def test_pooled_traces_count_by_their_lengths():
    rng = np.random.default_rng(0)
    parts = [{"x": rng.normal(mean, size=n)} for mean, n in [(0, 3000), (10, 1000)]]
    found = vcapp.fit_regimes(parts).sample(40_000, rng=1)["x"].values > 5
    assert found.mean() == pytest.approx(0.25, abs=0.005)
    assert np.mean(found[1:] != found[:-1]) < 0.02  # independent draws: 0.375


def test_a_long_trace_is_fitted_by_an_excerpt_but_keeps_its_marginals(monkeypatch):
    monkeypatch.setattr(digest, "MOST_VALUES", 20_000)
    trace = demo_trace(100_000)
    model = vcapp.fit_regimes(trace.chunk(event=30_000))
    assert model.runs.events == 8000 and model.diagnostics.events == 100_000
    sample = model.sample(400_000, rng=1)
    for name in trace:
        assert sample[name].values.mean() == pytest.approx(trace[name].values.mean(), rel=0.01)


def test_another_marginal_keeps_the_ranks(model):
    loose = model.without_rules()
    before = loose.sample(50_000, rng=1)
    after = loose.with_marginal("gap", stats.weibull_min(0.7, scale=2)).sample(50_000, rng=1)
    assert stats.spearmanr(before["gap"], after["gap"]).statistic > 0.9999
    assert stats.kstest(after["gap"], stats.weibull_min(0.7, scale=2).cdf).statistic < 0.015
    xr.testing.assert_equal(before["size"].drop_vars("time"), after["size"].drop_vars("time"))


def test_labels_can_get_other_shares(model):
    shares = Discrete([0, 1], [0.1, 0.9], ["control", "data"])
    sample = model.without_rules().with_marginal("kind", shares).sample(60_000, rng=1)
    assert (sample["kind"] == "data").mean() == pytest.approx(0.9, abs=0.01)
    with pytest.raises(vcapp.InputError, match="is text"):
        model.with_marginal("kind", stats.expon())


def test_marginals_can_be_phase_type(trace):
    model = vcapp.fit_regimes(trace, {"gap": "hyper_erlang"}, states={"gap": 4}, rules=None)
    gaps, marginal = model.sample(120_000, rng=1)["gap"], model.marginals["gap"]
    assert isinstance(marginal, vcapp.HyperErlang) and marginal.states == 4
    assert stats.kstest(gaps, marginal.cdf).statistic < 0.008


def test_the_table_of_regimes_adds_up_to_the_trace(trace, model):
    table = model.regimes
    assert len(table) == model.runs.count > 10 and table["stay"].min() >= 16
    assert table["share"] @ table["size"] == pytest.approx(trace["size"].values.mean(), rel=0.02)
    assert "The largest regimes" in str(model.summary())


@pytest.mark.parametrize(
    "data",
    [
        {"x": [1.5] * 20},
        {"x": [0, 1] * 5},
        {"x": [*[0.0] * 999, 1e9], "kind": [*["a"] * 999, "b"]},
        {"x": [np.nan] * 30 + [2.0], "y": np.arange(31.0) ** 2 % 7},
        {"x": -np.random.default_rng(0).pareto(0.7, 500), "y": 1e15 + np.arange(500) % 3},
    ],
)
def test_odd_columns_give_values_within_their_range(data):
    sample = vcapp.fit_regimes(data, missing="keep").sample(5000, rng=1)
    known = pd.Series(data["x"]).dropna()
    margin = np.ptp(known)
    assert (
        sample["x"].to_series().dropna().between(known.min() - margin, known.max() + margin).all()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 1}, "cells"),
        ({"run_length": 256}, "run_length"),
        ({"regimes": 0}, "regimes"),
        ({"marginals": {"kind": stats.expon()}}, "'kind': text"),
        ({"rules": ["gap <= nothing"]}, "nothing"),
    ],
)
def test_bad_options_are_named(trace, options, message):
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.fit_regimes(trace.isel(event=slice(200)), **options)


def test_each_stream_can_have_a_regime_model(trace, tmp_path):
    frame = trace.to_pandas().assign(user=np.arange(6000) % 2)[:1000]
    models = vcapp.fit_many(frame, "user", model="regimes", cells=8)
    assert [type(model) for model in models.values()] == [vcapp.RegimeModel] * 2
    vcapp.save(models, tmp_path / "m.json")
    xr.testing.assert_identical(vcapp.load(tmp_path / "m.json").sample(99, 1), models.sample(99, 1))
    with pytest.raises(vcapp.InputError, match="takes no lags"):
        vcapp.fit_many(frame, "user", lags=5, model="regimes")


def test_parts_that_do_not_fit_are_refused(model):
    own = model.cells["size"]
    wrong = [
        replace(own, choices=own.choices[::-1]),
        replace(own, levels=own.levels[:1]),
        replace(own, tables=(replace(own.tables[0], weights=own.tables[0].weights[:-1]),)),
        replace(own, tables=(replace(own.tables[0], contexts=(Context("cell", 0, 9),)),)),
        replace(own, tables=own.tables * 9),
        replace(own, spans=own.spans * 2),
    ]
    for cells in wrong:
        with pytest.raises(vcapp.InputError, match="variable 'size'"):
            vcapp.RegimeModel(model.marginals, {**model.cells, "size": cells}, model.runs)


def places(data, path=()):
    items = data.items() if isinstance(data, dict) else enumerate(data[:3])
    for key, value in items:
        yield *path, key
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


def test_a_damaged_file_is_refused_or_samples_safely(trace, tmp_path):
    path, rng = tmp_path / "m.json", np.random.default_rng(0)
    vcapp.save(vcapp.fit_regimes(trace.isel(event=slice(600)), rules=None), path)
    text, refused = path.read_text(), 0
    spots = [spot for spot in places(json.loads(text)) if spot[0] in ("cells", "runs")]
    for _ in range(300):
        data = holder = json.loads(text)
        *way, key = spots[rng.integers(len(spots))]
        for step in way:
            holder = holder[step]
        if key == "data":
            size = len(zlib.decompress(base64.b64decode(holder[key])))
            holder[key] = base64.b64encode(zlib.compress(rng.bytes(size))).decode()
        else:
            holder[key] = [0, -1, 1, 300, 10**9, 1e300, [], "x", None][rng.integers(9)]
        path.write_text(json.dumps(data))
        try:
            assert (vcapp.load(path).sample(700, rng=1)["gap"] >= 0).all()
        except vcapp.InputError:
            refused += 1
    assert refused > 150
