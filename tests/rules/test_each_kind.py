"""Each kind of rule is found, no sampled row breaks it, and no marginal shifts.

A case gives a table, the rules between its variables or about them that must be found, and a test
of rows that uses nothing of `vcapp.rules`.
"""

import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.rules import Ruled, broken, find_rules

ROWS, SAMPLED = 5000, 100_000
CITIES = np.array([f"city {number}" for number in range(24)], dtype=object)
COUNTRY = {city: f"country {number // 3}" for number, city in enumerate(CITIES)}
CONTINENT = {f"country {number}": f"continent {number // 3}" for number in range(8)}
STATUSES = [200, 206, 304, 404, 500]


def skewed(rng, values):
    weights = 1 / np.arange(2, len(values) + 2)
    return rng.choice(pd.Series(values).to_numpy(), ROWS, p=weights / weights.sum())


def tokens(rng, median, n=ROWS):
    return np.ceil(rng.lognormal(np.log(median), 0.8, n)).astype(int)


def label_follows(rng):
    city = skewed(rng, CITIES)
    table = {"city": city, "country": [COUNTRY[name] for name in city]}
    return table, ["country follows from city"], lambda t: t.country == t.city.map(COUNTRY)


def nested_labels(rng):
    table, wanted, keeps = label_follows(rng)
    table["continent"] = [CONTINENT[name] for name in table["country"]]
    wanted.append("continent follows from country")
    return table, wanted, lambda t: keeps(t) & (t.continent == t.country.map(CONTINENT))


def one_hot(rng):
    table = pd.get_dummies(skewed(rng, list("abcd")), dtype=int)
    return table, ["exactly one of a, b, c, d is 1"], lambda t: t.a + t.b + t.c + t.d == 1


def one_hot_booleans(rng):
    table, wanted, _ = one_hot(rng)
    return table.astype(bool), wanted, lambda t: t[list("abcd")].sum(axis=1) == 1


def order(rng):
    prompt = tokens(rng, 800)
    table = {"cached": (prompt * rng.random(ROWS) ** 0.5).round().astype(int), "prompt": prompt}
    return table, ["cached <= prompt"], lambda t: t.cached <= t.prompt


def chain_of_orders(rng):
    table = dict(zip(["low", "mid", "high"], np.sort(rng.normal(size=(3, ROWS)), 0), strict=True))
    return table, ["low < mid", "mid < high"], lambda t: (t.low < t.mid) & (t.mid < t.high)


def limit_that_cuts(rng):
    prompt = np.minimum(tokens(rng, 1500), 4000)
    table = {"prompt": prompt, "output": np.minimum(tokens(rng, 700), 4096 - prompt)}
    return table, ["prompt + output <= 4096"], lambda t: t.prompt + t.output <= 4096


def limit_that_refuses(rng):
    a, b = rng.random((2, 3 * ROWS))
    table = {"a": a[a + b <= 1][:ROWS], "b": b[a + b <= 1][:ROWS]}
    return table, ["a + b <= 1"], lambda t: t.a + t.b <= 1 + 1e-12


def total(rng):
    table = {"prompt": tokens(rng, 800), "output": tokens(rng, 200)}
    table["total"] = table["prompt"] + table["output"]
    return table, ["total = prompt + output"], lambda t: t.total == t.prompt + t.output


def total_of_prices(rng):
    net, tip = rng.gamma(2, 20, ROWS).round(2), rng.gamma(2, 3, ROWS).round(2)
    table = {"net": net, "tip": tip, "paid": (net + tip).round(2)}
    wanted = ["paid = net + tip", "paid has 2 decimals"]
    return table, wanted, lambda t: t.paid == (t.net + t.tip).round(2)


def zero_for_one_label(rng):
    method = skewed(rng, ["GET", "HEAD", "POST"])
    table = {"method": method, "size": np.where(method == "HEAD", 0, tokens(rng, 3000))}
    wanted = ["size is 0 where method is 'HEAD'"]
    return table, wanted, lambda t: (t["size"] == 0) == (t.method == "HEAD")


def missing_for_one_label(rng):
    state = skewed(rng, ["landed", "cancelled"])
    table = {"state": state, "air": np.where(state == "landed", rng.gamma(9, 9, ROWS), np.nan)}
    wanted = ["air is missing where state is 'cancelled'"]
    return table, wanted, lambda t: t.air.isna() == (t.state == "cancelled")


def rules_with_holes(rng):
    table = pd.DataFrame({**order(rng)[0], **label_follows(rng)[0]})
    table = table.mask(rng.random(table.shape) < 0.1)

    def keeps(t):
        known = t.city.notna() & t.country.notna()
        return ~(t.cached > t.prompt) & (~known | (t.country == t.city.map(COUNTRY)))

    return table, ["cached <= prompt", "country follows from city"], keeps


def forbidden_pair(rng):
    system, browser = skewed(rng, ["mac", "linux", "windows"]), skewed(rng, ["a", "b", "safari"])
    browser[(system == "linux") & (browser == "safari")] = "a"
    table, wanted = {"system": system, "browser": browser}, "is never ('linux', 'safari')"
    return (
        table,
        [f"(system, browser) {wanted}"],
        lambda t: (t.system != "linux") | (t.browser != "safari"),
    )


def hard_bounds(rng):
    table = {"load": rng.normal(70, 30, ROWS).clip(0, 100), "share": rng.random(ROWS)}
    wanted = ["0 <= load <= 100", "0 <= share <= 1"]
    return table, wanted, lambda t: t.load.between(0, 100) & t.share.between(0, 1)


def codes(rng):
    table = {"status": skewed(rng, STATUSES), "port": skewed(rng, rng.choice(60_000, 300))}
    wanted = ["status is 200, 206, 304, 404 or 500"]
    return table, wanted, lambda t: t.status.isin(STATUSES) & t.port.isin(table["port"])


def two_decimals(rng):
    table = {"price": rng.lognormal(3, 1, ROWS).round(2)}
    return table, ["price has 2 decimals"], lambda t: t.price == t.price.round(2)


def clock(rng):
    table = {"gap": rng.exponential(0.003, ROWS).round(6)}
    return table, ["gap has 6 decimals"], lambda t: t.gap == t.gap.round(6)


def booleans_and_categoricals(rng):
    tier = pd.Categorical(skewed(rng, ["low", "high"]), ["low", "mid", "high"], ordered=True)
    table = {"hit": rng.random(ROWS) < 0.3, "tier": tier}
    wanted = ["hit is true or false", "tier is an ordered category: 'low', 'mid' or 'high'"]
    return (
        table,
        wanted,
        lambda t: np.full(len(t), [*t.dtypes[["hit", "tier"]]] == [bool, tier.dtype]),
    )


LINKED = [
    label_follows,
    nested_labels,
    one_hot,
    one_hot_booleans,
    order,
    chain_of_orders,
    limit_that_cuts,
    limit_that_refuses,
    total,
    total_of_prices,
    zero_for_one_label,
    missing_for_one_label,
    rules_with_holes,
    forbidden_pair,
]
SINGLE = [hard_bounds, codes, two_decimals, clock, booleans_and_categoricals]


def made(case):
    table, wanted, keeps = case(np.random.default_rng(1))
    return vcapp.as_trace(pd.DataFrame(table), time=False, missing="keep"), wanted, keeps


@pytest.fixture
def assert_kept(shift):
    def check(model, trace, keeps):
        sample = model.sample(SAMPLED, rng=2)
        assert keeps(sample.to_dataframe()).all()
        assert not any(broken(find_rules(trace), sample).values())
        for name in trace:
            assert shift(trace[name], sample[name]) < 0.02, name

    return check


@pytest.mark.parametrize("case", LINKED + SINGLE)
def test_it_is_found(case):
    trace, wanted, _ = made(case)
    found = find_rules(trace)
    assert set(wanted) <= set(map(str, found))
    assert sum(len(rule.variables) > 1 for rule in found) <= len(wanted) + 1


@pytest.mark.parametrize("case", LINKED)
def test_it_is_restored_among_independent_columns(case, shuffled, assert_kept):
    trace, _, keeps = made(case)
    assert keeps(shuffled(trace).sample(1000, rng=0).to_dataframe()).mean() < 0.99
    assert_kept(Ruled(shuffled(trace), find_rules(trace)), trace, keeps)


@pytest.mark.parametrize("case", SINGLE)
def test_it_is_kept_by_fitted_marginals(case, assert_kept):
    trace, _, keeps = made(case)
    assert_kept(Ruled(vcapp.fit(trace, lags=1), find_rules(trace)), trace, keeps)


@pytest.mark.parametrize("case", LINKED + SINGLE)
def test_a_regime_model_keeps_it(case, assert_kept):
    trace, wanted, keeps = made(case)
    model = vcapp.fit_regimes(trace, missing="keep")
    assert set(wanted) <= set(map(str, model.rules))
    assert_kept(model, trace, keeps)


@pytest.mark.parametrize(
    ("name", "keeps"),
    [
        (
            "sum_column.csv",
            lambda t: t["Total tokens"] == t["Request tokens"] + t["Response tokens"],
        ),
        ("dependent_labels.csv", lambda t: t.groupby("EventId").Level.nunique() == 1),
        (
            "codes_as_numbers.log",
            lambda t: t.status.isin(STATUSES) & ((t.status == 304) == (t.bytes == 0)),
        ),
    ],
)
def test_fit_auto_keeps_the_rules_of_a_file(traces, name, keeps):
    model = vcapp.fit_auto(traces.parent / "inputs" / name)
    assert keeps(model.sample(SAMPLED, rng=2).to_dataframe()).all()
