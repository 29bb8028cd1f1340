"""What a regime model keeps, on made-up traces whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import vcapp
from vcapp.measures import copied, rank_correlations

N = 100_000


def sampled(data, **options):
    return vcapp.fit_regimes(data, **options).sample(N, rng=1).to_pandas()


def test_a_tour_keeps_its_direction():
    rng = np.random.default_rng(0)
    places = np.array([*"ABC"])[np.cumsum(rng.random(3000) < 0.8) % 3]
    found = sampled({"place": places, "gap": rng.exponential(size=3000)})["place"]
    steps = (found.shift() + found).value_counts(normalize=True)
    assert steps.reindex(["BA", "CB", "AC"]).sum() < 0.002
    assert steps[["AB", "BC", "CA"]].sum() == pytest.approx(0.8, abs=0.02)


def test_dependence_need_not_be_monotone():
    x, noise = np.random.default_rng(1).normal(size=(2, 10_000))
    found = sampled({"x": x, "y": x**2 + 0.3 * noise})
    fifths = np.digitize(found["x"], stats.norm.ppf([0.2, 0.4, 0.6, 0.8]))
    edges = stats.norm.ppf([0, 0.2, 0.4, 0.6, 0.8, 1])
    wanted = stats.truncnorm(edges[:-1], edges[1:]).moment(2)
    np.testing.assert_allclose(found["y"].groupby(fifths).mean(), wanted, rtol=0.06, atol=0.03)


def test_two_variables_that_are_extreme_together_stay_so():
    """A Clayton copula, turned over. Given one top hundredth, the other has a chance of 1/2."""
    rng = np.random.default_rng(2)
    a, b = 1 + rng.exponential(size=(2, 20_000)) / rng.exponential(size=20_000)
    trace = pd.DataFrame({"a": np.log(a), "b": np.sqrt(b)})

    def together(frame):
        top = frame > trace.quantile(0.99)
        return top["b"][top["a"]].mean()

    assert together(trace) == pytest.approx(0.5, abs=0.1)
    assert together(sampled(trace)) == pytest.approx(together(trace), abs=0.07)


def test_long_memory_is_kept():
    noise = np.random.default_rng(3).normal(size=(2, 30_000))
    gaps = np.exp(0.5 * noise[0] + signal.lfilter([0.03], [1, -0.999], noise[1]))
    found = vcapp.fit_regimes({"gap": gaps}).sample(300_000, rng=1)["gap"].values

    def swing(values):
        return np.log(values).reshape(-1, 1000).mean(axis=1).std()

    assert swing(found) == pytest.approx(swing(gaps), rel=0.1)
    assert swing(found) > 10 * swing(np.random.default_rng(0).permutation(gaps))
    assert copied([gaps], [found]) == 0


def test_a_weak_far_correlation_is_kept():
    noise = np.random.default_rng(4).normal(size=20_025)
    found = sampled({"x": noise[25:] + 0.15 * noise[:-25]})["x"].rank()
    wanted = 6 / np.pi * np.arcsin(0.15 / 1.0225 / 2)
    assert found.autocorr(25) == pytest.approx(wanted, abs=0.025)


def test_missing_values_keep_their_share_and_their_dependence():
    rng = np.random.default_rng(5)
    kind = rng.choice(["hit", "miss", None], 6000, p=[0.5, 0.4, 0.1])
    absent = rng.random(6000) < np.where(kind == "hit", 0.8, 0.1)
    trace = pd.DataFrame({"kind": kind, "wait": np.where(absent, np.nan, rng.gamma(2, size=6000))})
    model = vcapp.fit_regimes(trace, missing="keep")
    found = model.sample(N, rng=1).to_pandas()
    np.testing.assert_allclose(found.isna().mean(), trace.isna().mean(), atol=0.006)
    assert model.missing == pytest.approx(trace.isna().mean().to_dict(), abs=0.003)
    shares = [f["wait"].isna().groupby(f["kind"].fillna("")).mean() for f in (found, trace)]
    np.testing.assert_allclose(*shares, atol=0.03)
    loose = model.independent().sample(N, rng=1).to_pandas()
    assert loose["wait"].isna().groupby(loose["kind"]).mean().std() < 0.01
    assert loose["wait"].isna().mean() == pytest.approx(absent.mean(), abs=0.006)


def test_a_heavy_tail_keeps_its_mean_and_shape():
    values = stats.pareto(1.2).rvs(20_000, random_state=6)
    found = vcapp.fit_regimes({"size": values}).sample(1_000_000, rng=1)["size"].values
    assert found.mean() == pytest.approx(values.mean(), rel=0.01)
    assert stats.ks_2samp(values, found[:200_000]).statistic < 0.01
    assert not np.isin(found, values).any()


def test_a_chain_of_256_labels_keeps_its_steps():
    rng = np.random.default_rng(7)
    codes = np.cumsum(rng.choice([1, 5], 20_000)) % 256
    found = sampled({"page": np.char.add("p", codes.astype(str))})["page"].str[1:].astype(int)
    assert found.nunique() == 256
    assert (found.diff() % 256).isin([1, 5]).mean() > 0.98


def test_a_persistent_chain_does_not_wander_off_its_slow_part():
    noise = np.random.default_rng(8).normal(size=(3, 8000))
    slow = signal.lfilter([0.1], [1, -0.995], noise[0])
    trace = pd.DataFrame({"a": slow + 0.1 * noise[1], "b": slow + 0.2 * noise[2]})
    both = trace, sampled(trace)
    wanted, found = (rank_correlations([f["a"].values, f["b"].values], 30) for f in both)
    assert wanted[30].min() > 0.7 and np.abs(found - wanted).max() < 0.03
