"""Rules are no accidents, and are the same however a trace is held."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import vcapp
from vcapp.rules import Bounds, MultipleOf, OneOf, Order, broken, find_rules
from vcapp.rules.finding import search


def labels(rng, n, count):
    weights = 1 / np.arange(1, count + 1) ** rng.choice([0, 1, 2])
    names = np.array([f"label {number}" for number in range(count)], dtype=object)
    return rng.choice(names, n, p=weights / weights.sum())


COLUMNS = [
    lambda rng, n: rng.normal(rng.normal(0, 2), rng.uniform(0.2, 2), n),
    lambda rng, n: rng.lognormal(rng.normal(), rng.uniform(0.3, 2), n).round(2),
    lambda rng, n: rng.poisson(rng.choice([0.05, 0.5, 3, 30]), n),
    lambda rng, n: rng.binomial(1, rng.choice([0.01, 0.1, 0.5]), n),
    lambda rng, n: labels(rng, n, rng.choice([2, 5, 30, 256])),
    lambda rng, n: rng.exponential(1, n) * rng.binomial(1, rng.choice([0.1, 0.5, 0.9]), n),
    lambda rng, n: rng.uniform(0, rng.choice([1, 1.2, 2]), n) + rng.choice([0, 0.9]),
]


def trace_of(**columns):
    return xr.Dataset({name: ("event", values) for name, values in columns.items()})


def independent(rng, n, k, runs):
    """Columns of many kinds, some with holes. With ``runs``, values repeat for a while."""
    columns = {}
    for number in range(k):
        values = COLUMNS[rng.integers(len(COLUMNS))](rng, n)
        if rng.random() < 0.2:
            holes = rng.random(n) < rng.choice([0.02, 0.3, 0.8])
            values = np.where(holes, None if values.dtype == object else np.nan, values)
        changes = rng.random(n) < (rng.choice([0.02, 0.2]) if runs else 1)
        columns[f"v{number}"] = values[np.cumsum(changes) % n]
    return trace_of(**columns)


def between_variables(trace):
    return [str(rule) for rule in find_rules(trace) if len(rule.variables) > 1]


@pytest.mark.parametrize("runs", [False, True])
@pytest.mark.parametrize("n", [50, 300, 5000])
def test_independent_variables_have_no_rule_between_them(n, runs):
    rng = np.random.default_rng([n, runs])
    for k in 2, 2, 3, 5, 5, 12, 12, 30:
        assert between_variables(independent(rng, n, k, runs)) == []


@pytest.mark.parametrize("n", [50, 300, 5000])
def test_many_labels_give_no_rule(n):
    rng = np.random.default_rng(n)
    for other in 2, 16, 256:
        assert between_variables(trace_of(a=labels(rng, n, 256), b=labels(rng, n, other))) == []


def test_slow_series_that_happen_to_stay_apart_have_no_order():
    rng = np.random.default_rng(0)
    for _ in range(40):
        a, b = lfilter([1], [1, -0.995], rng.normal(size=(2, 500)))
        assert between_variables(trace_of(a=a, b=b + 10)) == []


def test_ranges_that_do_not_overlap_need_no_rule():
    a, b = np.random.default_rng(0).random((2, 1000))
    assert between_variables(trace_of(a=a, b=b + 2)) == []


@pytest.mark.parametrize("n", [50, 500, 5000])
def test_an_open_tail_has_no_bound(n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        far_cluster = np.where(np.arange(n) % 45, rng.normal(0, 1, n), rng.normal(50, 2, n))
        for values in rng.normal(size=n), rng.pareto(1, n), rng.poisson(20, n), far_cluster:
            bounds = [rule for rule in find_rules(trace_of(a=values)) if isinstance(rule, Bounds)]
            assert all(rule.high is None for rule in bounds)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": np.empty(0)},
        {"a": [1.5], "b": [2.5]},
        {"a": [3] * 60, "b": np.full(60, "x", object)},
        {"a": np.full(60, np.nan), "b": np.full(60, None), "c": np.arange(60.0) % 7},
        {"a": np.arange(60) % 7 * 1e300, "b": np.arange(60) % 11 * 1e-300},
        {"a": np.arange(60) % 7 + 2**62, "b": (np.arange(60) % 11).astype(np.uint8)},
        {"a": np.random.default_rng(0).random(600).round(2).astype(np.float32)},
    ],
    ids=["empty", "one row", "constant", "all missing", "extreme", "integers", "float32"],
)
def test_whatever_is_found_in_an_odd_trace_holds(columns):
    trace = trace_of(**columns)
    assert not any(broken(find_rules(trace), trace).values())


@pytest.fixture
def requests(monkeypatch):
    """A trace that is longer than the excerpt in which rules are sought."""
    monkeypatch.setattr(search, "_EXCERPT_ROWS", 1600)
    rng, n = np.random.default_rng(0), 8000
    size, host = rng.lognormal(3, 1, n).round(2), rng.integers(6, size=n)
    frame = pd.DataFrame(
        {
            "size": size,
            "sent": (size * rng.random(n)).round(2),
            "status": rng.choice([200, 304, 404], n),
            "host": np.array(list("abcdef"), object)[host],
            "zone": np.array(list("xxyyzz"), object)[host],
        }
    )
    return vcapp.as_trace(frame, time=False).copy(deep=True)  # pandas 3 lends read-only arrays


HOLDERS = {
    "in memory": lambda trace: trace,
    "lazy": lambda trace: trace.chunk(event=1500),
    "pooled": lambda trace: [trace.isel(event=slice(at, at + 500)) for at in range(0, 8000, 500)],
    "pooled and partly lazy": lambda trace: [
        trace.isel(event=slice(3000)),
        trace.isel(event=slice(3000, None)).chunk(event=1500),
    ],
}


@pytest.mark.parametrize("held", HOLDERS.values(), ids=HOLDERS)
def test_rules_are_confirmed_on_every_row(requests, held):
    requests["sent"].values[7000] = requests["size"].values[7000]
    rules = find_rules(held(requests))
    assert {Order("sent", "size"), MultipleOf("size", 0.01)} <= set(rules)
    assert "zone follows from host" in map(str, rules)

    for name, value in {"sent": 1e4, "size": 1.237, "status": 503, "host": "g"}.items():
        requests[name].values[7410] = value
    rules = find_rules(held(requests))
    assert {MultipleOf("size", 0.001), OneOf("status", [200, 304, 404, 503])} <= set(rules)
    (follows,) = (rule for rule in rules if len(rule.variables) > 1)
    assert "g" in dict(follows.table)
    assert broken(["sent <= size"], held(requests)) == {Order("sent", "size"): 1 / 8000}


def test_a_rule_of_only_one_pooled_trace_is_no_rule():
    a, b = np.sort(np.random.default_rng(0).normal(size=(2, 500)), axis=0)
    assert between_variables([{"a": a, "b": b}, {"a": a, "b": b}]) == ["a < b"]
    assert between_variables([{"a": a, "b": b}, {"a": b, "b": a}]) == []


def test_broken_names_a_variable_that_is_absent():
    with pytest.raises(vcapp.InputError, match="needs the variable 'b'"):
        broken([Order("a", "b")], trace_of(a=[1.0, 2.0]))


def test_the_rules_of_real_traces(traces):
    def rules(name):
        trace = vcapp.read_trace(traces / name, missing="keep", spread="auto")
        return [*map(str, find_rules(trace))]

    assert rules("bellcore-100k.TL") == ["gap is a multiple of 4e-06", "64 <= x1 <= 1518"]
    assert "0 <= GeneratedTokens <= 1000" in rules("azure-llm-conv.csv")
    assert {"humid <= 100", "pressure has 1 decimal"} <= {*rules("jfk-weather.csv.gz")}
    assert "amount has 2 decimals" in rules("retail-invoices.csv.gz")
