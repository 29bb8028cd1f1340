"""The measures against the independent ones of the shared yardstick, SciPy and closed forms."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vcapp
from vcapp.measures import (
    Detector,
    QuantileCells,
    Runs,
    copied,
    detection,
    rank_correlations,
    ranks,
)


@pytest.fixture(scope="module")
def yardstick(traces):
    spec = importlib.util.spec_from_file_location("yardstick", traces.parent / "yardstick.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def frame(trace):
    return pd.DataFrame({name: trace[name].values for name in trace.data_vars})


def columns(table):
    return [table[name].to_numpy() for name in table]


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize("name", ["azure-llm-conv.csv", "bellcore-100k.TL"])
def test_detection_and_copying_agree_with_the_yardstick(traces, yardstick, name):
    trace = vcapp.read_trace(traces / name)
    real, sample = frame(trace), frame(vcapp.fit(trace).sample(100_000, rng=0))
    blocks = yardstick.block_bootstrap(real, 100_000, 50)
    found = detection(columns(real), columns(sample))
    assert found > 0.9
    assert found == pytest.approx(yardstick.detection(real, sample), abs=0.02)
    assert 0.4 < detection(columns(real), columns(blocks)) < 0.53
    for other in sample, blocks:
        wanted = yardstick.copied(real, other)
        assert copied(columns(real), columns(other)) == pytest.approx(wanted, abs=1e-3)


def test_a_shift_is_detected_nearly_as_well_as_it_can_be():
    x, y = np.random.default_rng(0).normal(size=(2, 24_000))
    best = stats.norm.cdf(0.5 * np.sqrt(4 / 2))
    assert best - 0.04 < detection([x], [y + 0.5]) < best + 0.02


def test_samples_of_one_process_score_a_half_with_the_stated_error():
    random = np.random.default_rng(1)
    detector = Detector(list(random.normal(size=(2, 2000))))
    found = [
        detector.auc(list(random.normal(size=(2, 2000))), i, list(random.normal(size=(2, 2000))))
        for i in range(60)
    ]
    error = detector.error(2000)
    assert abs(np.mean(found) - 0.5) < 3 * error / np.sqrt(60)
    assert np.std(found) == pytest.approx(error, rel=0.3)


def test_labels_and_missing_values_give_a_sample_away():
    random = np.random.default_rng(2)
    kind = random.choice(np.array(["get", "put", None]), 4000)
    size = np.where(kind == "put", np.nan, random.random(4000))
    assert detection([kind, size], [kind, random.permutation(size)]) > 0.9
    assert detection([kind], [np.where(pd.isna(kind), "new", kind)]) > 0.9


def test_rounding_gives_nothing_away():
    random = np.random.default_rng(3)
    ticks = random.geometric(0.3, (2, 8000))
    assert detection([np.diff(np.cumsum(ticks[0]) / 1000)], [ticks[1] / 1000]) < 0.55


def test_cells_part_missing_values_and_keep_ties_together():
    cells = QuantileCells(np.array([0.0] * 90 + [1.0] * 10 + [np.nan]))
    assert cells.of(np.array([np.nan, -5, 0, 0.4, 1, 9])).tolist() == [0, 1, 1, 1, 2, 2]
    cells = QuantileCells(np.array(["b", "a", "b", None]))
    assert cells.of(np.array([None, "b", "a", "z"])).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("values", [[1.0], [2.0] * 40, [np.nan] * 40, [True] * 40])
def test_nothing_is_detected_where_nothing_varies(values):
    assert detection([np.array(values)], [np.array(values)]) == 0.5


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40))
def test_ranks_are_scipys(values):
    wanted = (stats.rankdata(values) - 0.5) / len(values) - 0.5
    np.testing.assert_allclose(ranks(np.array(values)), wanted, atol=1e-12)


def test_rank_correlations_are_spearmans_at_each_lag():
    z = np.random.default_rng(4).normal(size=20_002)
    a, b = np.exp(3 * z[2:]), np.round(z[:-2] + z[1:-1])
    found = rank_correlations([a, b, np.ones(len(a))], 3)
    for lag in range(4):
        wanted = stats.spearmanr(a[: len(a) - lag], b[lag:]).statistic
        assert found[lag, 0, 1] == pytest.approx(wanted, abs=1e-3)
    assert found[1, 0, 1] > 0.5 > found[1, 1, 0] and not found[:, 2, :2].any()


def test_the_traces_own_repeats_foretell_what_chance_copies():
    trace, sample = np.random.default_rng(5).choice(np.array(["a", "b", "c", None]), (2, 30_000))
    runs, chance = Runs([trace]), -np.expm1(-30_000 / 4**8)
    assert runs.repeated == pytest.approx(chance, abs=0.025)
    assert runs.copied([sample]) == pytest.approx(chance, abs=0.025)


def test_a_copy_is_found_whatever_its_type():
    whole, holes = np.arange(50), np.where(np.arange(50) % 3, 0.1, np.nan)
    assert copied([whole, holes], [whole * 1.0, holes * (1 + 1e-15)]) == 1
    assert copied([whole, holes], [holes, whole]) == copied([whole], [whole[:7]]) == 0
