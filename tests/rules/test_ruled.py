"""Models with rules: how they mend a sample, and how their rules are added, dropped and scaled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vcapp
from vcapp import FitWarning, InputError
from vcapp.distributions import Discrete
from vcapp.models import Independent
from vcapp.models.sampler import BlockSampler, Drawn, Position
from vcapp.regimes.model import without_dependence
from vcapp.rules import Bounds, Follows, MultipleOf, Order, Ruled, RulesSampler, broken, find_rules

FREE = Independent(
    {
        "gap": stats.expon(),
        "a": stats.expon(),
        "b": stats.gamma(3),
        "c": stats.gamma(4),
        "n": Discrete([0, 1, 5, 9], [0.3, 0.3, 0.2, 0.2]),
        "kind": Discrete([0, 1, 2], [0.6, 0.3, 0.1], ["get", "put", "head"]),
    }
)
#: Any choice of these can be kept.
COMPATIBLE = [
    "a <= b",
    "gap <= c",
    "c = a + b",
    "a + n <= 9",
    "c <= 9",
    "a has 1 decimal",
    "b has 2 decimals",
    "gap has 3 decimals",
    "0.5 <= b <= 6",
    "n is 0, 1 or 9",
    "n is 0 where kind is 'head'",
    "a is 0 where n is 9",
    "n is never 1 where kind is 'put'",
    "kind is 'get' or 'head'",
]


def stated(model):
    return [*map(str, model.rules)]


@given(st.lists(st.sampled_from(COMPATIBLE), min_size=2, unique=True))
def test_any_rules_are_kept_together(rules):
    sample = Ruled(FREE, rules).sample(5000, rng=0)
    assert not any(broken(rules, sample).values())
    np.testing.assert_allclose(sample.time, np.cumsum(sample.gap.values))


def test_values_do_not_depend_on_how_a_sample_is_cut(assert_same_trace):
    model = Ruled(FREE, ["a <= b", "gap has 3 decimals", "n is 0 where kind is 'head'"])
    whole = model.sample(50_000, rng=1)
    assert_same_trace(model.sample(50_000, rng=1, chunks=12_288), whole, rtol=0)
    assert_same_trace(model.sample(777, rng=1), whole.isel(event=slice(777)), rtol=0)
    assert model.sample(0).sizes["event"] == 0


def test_rules_that_a_model_keeps_change_nothing(assert_same_trace):
    model = Ruled(
        FREE, ["a >= 0", "n is 0, 1, 5 or 9", "a + n <= 99", "kind is 'get', 'put' or 'head'"]
    )
    assert_same_trace(model.sample(9000, rng=1), FREE.sample(9000, rng=1), rtol=0)


def test_swaps_keep_the_very_values_that_were_drawn():
    free, ruled = FREE.sample(8192, rng=1), Ruled(FREE, ["a <= c"]).sample(8192, rng=1)
    assert (free.a > free.c).mean() > 0.05
    for name in "ac":
        assert len(np.setdiff1d(free[name], ruled[name])) < 8


def test_mending_keeps_the_autocorrelation():
    base = vcapp.VARMA([0.95 * np.eye(2)], None, [[1, 0.7], [0.7, 1]])
    inner = vcapp.VCAPP({"a": stats.gamma(3), "b": stats.gamma(5)}, base, "quantile")
    found = vcapp.correlation(Ruled(inner, ["a <= b"]).sample(100_000, rng=1), lags=5)
    assert abs(np.diagonal(found - inner.correlation(5), axis1=1, axis2=2)).max() < 0.06


@pytest.mark.parametrize("ticks", [20, 3000])
def test_a_clock_moves_neither_the_mean_gap_nor_the_fit(ticks, shift):
    rng = np.random.default_rng(0)
    trace = vcapp.as_trace({"gap": np.diff(rng.exponential(ticks, 50_000).cumsum().round()) / 1e6})
    inner = vcapp.fit(trace, lags=1)
    model = Ruled(inner, find_rules(trace))
    assert MultipleOf("gap", 1e-6) in model.rules
    free, ruled = (each.sample(200_000, rng=1).gap for each in (inner, model))
    assert ruled.mean() == pytest.approx(float(free.mean()), rel=1e-3)
    assert shift(trace.gap, ruled) < min(shift(trace.gap, free) + 1e-3, 0.01)
    assert model.rate == inner.rate


def test_arrays_that_a_sampler_keeps_are_not_changed():
    class Replay(BlockSampler):
        def __init__(self):
            self.dtypes, self.values = {"a": np.float64}, np.full(4096, 0.6)

        def start(self, key):
            return Position(key, 0, None)

        def draw(self, at, n):
            return Drawn({"a": self.values[:n]}, None, at)

    sampler = RulesSampler(inner := Replay(), [MultipleOf("a", 1)])
    assert sampler.draw(sampler.start(np.zeros(4, np.uint64)), 2).columns["a"].tolist() == [1, 1]
    assert (inner.values == 0.6).all()


def test_a_marginal_that_a_rule_moves_is_stated_as_it_is():
    model = Ruled(FREE, ["gap <= 1"])
    assert model.rate == pytest.approx(1 / (1 - np.exp(-1)), rel=0.01)
    assert model.marginals["a"] is FREE.marginals["a"]


def test_rules_are_added_and_dropped():
    model = Ruled(FREE, ["a <= b"])
    more = model.with_rules("c = a + b", Bounds("b", high=9), "b >= a")
    assert (stated(model), stated(more)) == (["a <= b"], ["a <= b", "c = a + b", "b <= 9"])
    assert stated(more.without_rules("b + a = c", Order("a", "b"))) == ["b <= 9"]
    assert "c = a + b" in str(more.summary())
    assert more.without_rules().sample(99, rng=1).equals(FREE.sample(99, rng=1))
    assert Ruled(model, ["b <= 9"]).model is FREE
    with pytest.raises(InputError, match="no rule 'a <= c': its rules are a <= b"):
        model.without_rules("a <= c")


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (["a < b", "b < a"], "no event"),
        (["a >= 5", "a <= 4"], "no event"),
        (["0.2 <= a <= 0.8", "a is a whole number"], "no event"),
        (["c = a + b", "c <= 1", "a >= 2"], "no event"),
        (["kind <= a"], "'kind' holds text"),
        (["a is 'x'"], "'a' holds numbers"),
        ([Order("a", "z")], "the variables are gap, a"),
        ([3], "must be a Rule"),
    ],
)
def test_rules_that_cannot_be_kept_are_refused(rules, words):
    with pytest.raises(InputError, match=words):
        Ruled(FREE, rules)


def test_scaling_takes_bounds_steps_and_values_along():
    table = Follows("n", "kind", {"get": 1, "put": 5, "head": 9})
    model = Ruled(FREE, ["0 <= a <= 8", "a has 2 decimals", table]).scaled("a", 10).scaled("n", 2)
    assert model.rules[:2] == (Bounds("a", 0, 80), MultipleOf("a", 0.1))
    assert set(model.sample(999, rng=0).n.values) == {2, 10, 18}


@pytest.mark.parametrize("rate", [7, 1 / 3, 1e5 * np.pi])
def test_a_clock_is_scaled_with_the_rate(rate):
    model = Ruled(FREE, ["gap has 6 decimals"]).with_rate(rate)
    sample = model.sample(50_000, rng=0)
    assert sample.gap.mean() * rate == pytest.approx(1, rel=0.02)
    assert not any(broken(model.rules, sample).values())


def test_a_total_follows_its_scaled_part():
    sample = Ruled(FREE, ["c = a + b"]).scaled("a", 5).sample(50_000, rng=0)
    np.testing.assert_allclose(sample.c, sample.a + sample.b)
    assert float(sample.c.mean()) == pytest.approx(8, rel=0.02)


def test_a_rule_that_would_undo_a_change_is_dropped_with_a_warning():
    model = Ruled(FREE, ["a <= b"])
    assert stated(model.scaled("b", 2)) == ["a <= b"]
    with pytest.warns(FitWarning, match="drops 'a <= b'"):
        assert stated(model.scaled("a", 10)) == []


def test_a_new_marginal_drops_the_bound_of_the_old():
    inner = vcapp.VCAPP({"a": stats.uniform()}, vcapp.VARMA([[[0.5]]], None, [[1]]))
    model = Ruled(inner, ["0 <= a <= 1", "a has 3 decimals"])
    with pytest.warns(FitWarning, match="drops '0 <= a <= 1'"):
        assert stated(model.with_marginal("a", stats.expon())) == ["a has 3 decimals"]


@pytest.mark.parametrize("added", [["a < b", "b < a"], ["a < b", "b < c", "c < a"]])
def test_a_contradiction_is_not_kept_by_leaving_a_variable_empty(added):
    holed = without_dependence(FREE.marginals, {"a": 0.3})
    sample = holed.with_rules(*added[:-1]).sample(20_000, rng=0)
    assert sample["a"].isnull().mean() == pytest.approx(0.3, abs=0.02)
    with pytest.raises(InputError, match="keep all of these rules"):
        holed.with_rules(*added)
