from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from vcapp import HyperErlang, InputError, fit_distribution
from vcapp.distributions import Bins, Discrete, Survey, ks_distance, summarise, survey

N = 20_000
COLUMNS = {
    "exponential": lambda rng: rng.exponential(size=N),
    "pareto": lambda rng: 1 + rng.pareto(1.1, N),
    "lognormal": lambda rng: rng.lognormal(0, 2.5, N),
    "uniform": lambda rng: rng.random(N),
    "normal": lambda rng: rng.normal(1, 2, N),
    "cauchy": lambda rng: rng.standard_cauchy(N),
    "offset": lambda rng: rng.normal(1e9, 1, N),
    "modes": lambda rng: rng.choice([1, 10, 1000, 1001], N) + rng.normal(0, 0.01, N),
    "outlier": lambda rng: np.r_[rng.random(N), 1e9],
    "wide integers": lambda rng: np.ceil(rng.lognormal(15, 3, N)),
    "zipf": lambda rng: rng.zipf(1.8, N),
    "steep integers": lambda rng: np.round(np.r_[rng.exponential(0.4, N), 500 * rng.random(N)]),
    "limit": lambda rng: np.diff(np.round(np.cumsum(np.minimum(rng.pareto(0.5, N), 613.2)), 1)),
    "barely resolved": lambda rng: np.r_[rng.normal(5, 5e-6, N // 4), rng.exponential(size=N)],
    "clock": lambda rng: np.diff(np.round(np.cumsum(rng.exponential(0.05, N)), 3)),
    "jitter": lambda rng: np.where(rng.random(N) < 0.3, rng.normal(0.2, 1e-12, N), rng.random(N)),
}


def column(name):
    return COLUMNS[name](np.random.default_rng(1)).astype(float)


def exact_ks(distribution, values):
    distinct, counts = np.unique(values, return_counts=True)
    after = np.cumsum(counts) / len(values)
    left = distribution.cdf(np.nextafter(distinct, -np.inf)) - (after - counts / len(values))
    return max(np.abs(distribution.cdf(distinct) - after).max(), np.abs(left).max())


def check_auto(values):
    values = np.asarray(values, dtype=float)
    distribution = fit_distribution(values)
    distance = exact_ks(distribution, values)
    assert distance <= 0.01
    assert distance - 0.001 <= ks_distance(distribution, summarise(values)) <= distance + 1e-12
    assert_allclose(distribution.mean(), values.mean(), rtol=1e-4)
    assert_allclose(distribution.std(), values.std(), rtol=0.01)
    assert distribution.integer == (values == np.round(values)).all()
    if distribution.integer:
        assert distribution.support()[0] == values.min()
    if values.min() >= 0:
        assert distribution.support()[0] >= 0


@pytest.mark.parametrize("name", COLUMNS)
def test_auto_meets_its_goals(name):
    check_auto(column(name))


@pytest.fixture(scope="module")
def bellcore(traces):
    return pd.read_csv(traces / "bellcore-gaps.txt.gz", header=None)[0].to_numpy()


def test_auto_meets_its_goals_on_real_traces(traces, bellcore):
    packets = np.loadtxt(traces / "bellcore-100k.TL")
    azure = pd.read_csv(traces / "azure-llm-conv.csv").to_numpy().T
    mooncake = pd.read_json(traces / "mooncake-conversation.jsonl.gz", lines=True, dtype=False)
    jobs = np.loadtxt(traces / "nasa-ipsc.swf.gz", comments=";")
    for values in [
        bellcore,
        *(np.diff(packets[:, 0]), packets[:, 1]),
        *(np.diff(pd.to_datetime(azure[0])) / np.timedelta64(1, "s"), *azure[1:]),
        *(np.diff(mooncake.timestamp / 1000), mooncake.input_length, mooncake.output_length),
        *(np.diff(jobs[:, 1]), jobs[:, 3], jobs[:, 4]),
        *pd.read_csv(traces / "video-gop.csv").to_numpy().T,
    ]:
        check_auto(values)


@pytest.mark.parametrize(
    ("states", "printed"),
    [(2, -911_558), (3, -911_135), (4, -874_270), (5, -847_551), (10, -838_863), (15, -816_679)],
)
def test_hyper_erlang_reaches_the_printed_likelihoods(bellcore, states, printed):
    values = bellcore / bellcore.mean()
    distribution = fit_distribution(values, "hyper_erlang", states)
    distinct, counts = np.unique(values, return_counts=True)
    assert distribution.states == states
    assert counts @ distribution.logpdf(distinct) >= printed - 1


def test_hyper_erlang_recovers_a_known_mixture():
    truth = HyperErlang([0.3, 0.6, 0.1], [4, 7, 1], [40, 7, 0.2])
    values = truth.rvs(50_000, rng=0)
    found = fit_distribution(values, states=12)
    assert found.shapes.tolist() == [4, 7, 1]
    assert found.logpdf(values).sum() >= truth.logpdf(values).sum()


@pytest.mark.parametrize("method", ["auto", "hyper_erlang"])
def test_zeros_stay_exact_and_no_new_ones_appear(method):
    values = np.ceil(50 * column("exponential"))
    assert fit_distribution(values, method).cdf(0) == 0
    values = np.r_[column("exponential"), np.zeros(N // 4)]
    assert_allclose(fit_distribution(values, method).pmf(0), 0.2)


def test_rounding_keeps_the_mean_of_a_column_of_zeros_and_ones():
    values = np.repeat([0, 1, 2], [600, 399, 1])
    assert_allclose(fit_distribution(values, states=4).mean(), values.mean(), rtol=1e-4)


def test_a_code_for_unknown_does_not_make_other_negative_values():
    distribution = fit_distribution(np.r_[column("exponential"), [-1] * 5])
    assert distribution.cdf(0) == distribution.cdf(-1) == pytest.approx(5 / (N + 5))


def test_limits_and_signs_are_all_but_never_passed():
    assert fit_distribution(np.minimum(np.ceil(400 * column("exponential")), 999)).sf(999) < 1e-5
    assert fit_distribution(column("uniform")).sf(1) < 1e-5
    assert fit_distribution(-column("exponential")[:300]).sf(0) < 1e-5


@pytest.mark.parametrize("name", ["exponential", "pareto", "lognormal"])
def test_the_upper_tail_survives(name):
    values = np.sort(column(name))
    distribution, beyond = fit_distribution(values), np.array([1000, 200, 30])
    assert type(distribution) is HyperErlang
    ratios = distribution.sf(values[-beyond - 1]) * N / beyond
    assert (np.abs(np.log(ratios)) < 0.15 + 3 / np.sqrt(beyond)).all()


@pytest.mark.parametrize("method", ["auto", "hyper_erlang"])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_does_not_matter(method, scale):
    values = column("lognormal")
    plain, scaled = fit_distribution(values, method), fit_distribution(values * scale, method)
    assert_allclose(scaled.cdf(values[:99] * scale), plain.cdf(values[:99]), atol=1e-4)


@given(
    st.lists(st.floats(-1e12, 1e12).filter(lambda x: not 0 < abs(x) < 1e-30), min_size=1)
    | st.lists(st.integers(-5, 10**6), min_size=1, max_size=60)
)
def test_any_short_column_keeps_its_mean(values):
    values = np.array(values, dtype=float)
    for data, states in [(values, None), (np.abs(values), 3)]:
        miss = fit_distribution(data, states=states).mean() - data.mean()
        assert abs(miss) <= 1e-3 * np.abs(data).mean()


@pytest.mark.parametrize("n", [10, 50, 300])
def test_short_columns_are_smoothed_and_not_memorised(n):
    values = column("exponential")[:n]
    distribution = fit_distribution(values)
    assert exact_ks(distribution, values) < 0.87 / np.sqrt(n)
    assert len(distribution.weights) <= np.clip(n / 3, 5, 16)
    assert_allclose(distribution.std(), values.std(), rtol=0.01)


def test_few_values_and_texts_are_discrete():
    constant = fit_distribution([0.1] * 7)
    assert isinstance(constant, Discrete)
    assert (constant.mean(), constant.std()) == (0.1, 0)
    regions = fit_distribution(pd.Series(["us", "eu", "us", "us"], dtype="category"))
    assert (regions.labels, regions.weights.tolist()) == (("eu", "us"), [0.25, 0.75])
    assert fit_distribution([3, 1, 3, 900], "discrete").weights.tolist() == [0.25, 0.5, 0.25]


@pytest.mark.parametrize("name", ["lognormal", "clock", "zipf", "normal"])
def test_chunks_give_the_same_summary_and_model(name, monkeypatch):
    monkeypatch.setattr("vcapp.distributions.bins._COMPILED_FROM", 75_000)  # use both ways
    rng = np.random.default_rng(2)
    values = np.concatenate([COLUMNS[name](rng) for _ in range(8)])
    starts = [0, 0, 1, 777, 70_000, 150_000]
    chunks = np.split(values, starts[1:])
    grid = reduce(Survey.merge, map(survey, chunks, starts)).grid()
    merged = reduce(Bins.merge, (summarise(chunk, grid) for chunk in chunks))
    whole = summarise(values)
    assert_array_equal(merged.counts, whole.counts)
    assert_allclose([merged.mean, merged.std], [values.mean(), values.std()], rtol=1e-12)
    for states in (None, 4) if values.min() >= 0 else (None,):
        first, second = (fit_distribution(bins, states=states).series() for bins in (merged, whole))
        assert_array_equal(first.shapes, second.shapes)
        assert_allclose(first.rates, second.rates, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        (([1, np.nan],), r"values\[1\] is nan"),
        (([1, np.inf],), r"values\[1\] is inf"),
        (([1, 1e300],), "larger unit"),
        (([0, 1e-200],), "smaller unit"),
        ((np.ones((3, 2)),), "dimension"),
        ((np.arange(3).astype("m8[s]"),), "seconds"),
        ((np.ma.masked_equal([1, 2], 2),), "masked"),
        ((["a", None],), r"values\[1\] is None"),
        ((["a"], "hyper_erlang"), "texts"),
        (([-1, 2], "hyper_erlang"), "negative"),
        ((np.arange(5000), "discrete"), "at most 4,096"),
        (([1, 2, 3], "discrete", 2), "3 distinct"),
        (([1], "magic"), "one of"),
        (([1], "hyper_erlang", 0), "at least 1"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_distribution(*arguments)


def test_a_light_pile_at_a_timeout_stays_exact():
    values = np.random.default_rng(0).lognormal(size=N)
    timeout = float(np.quantile(values, 0.999))
    fitted = fit_distribution(np.minimum(values, timeout))
    assert_allclose(fitted.atoms(), [[timeout], [0.001]])


def test_multiples_of_a_block_size_stay_multiples():
    values = 512 * np.ceil(np.random.default_rng(0).lognormal(4, 1, N)).astype(int)
    assert len(np.unique(values)) > 256
    assert not (fit_distribution(values).rvs(1000, rng=0) % 512).any()


def test_the_erlang_family_has_a_whole_shape():
    fitted = fit_distribution(np.random.default_rng(0).gamma(3.2, size=N), "erlang")
    assert fitted.parameters["a"] == 3 and fitted.mean() == pytest.approx(3.2, rel=0.02)


def test_a_table_is_not_taken_for_a_column():
    with pytest.raises(InputError, match=r"values\['size'\]"):
        fit_distribution(pd.DataFrame({"size": [1.0, 2.0, 4.0]}))


def test_the_distance_from_a_plain_column():
    values = column("exponential")[:4000]
    fitted = HyperErlang([1], [1], [1.1])
    assert ks_distance(fitted, values) == pytest.approx(exact_ks(fitted, values))
