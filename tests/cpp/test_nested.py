"""The kinds of version 2 in C++, against Python's samples of the same models."""

import re
import runpy
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vcapp
from vcapp.cycles import Profiled, RateProfile
from vcapp.cycles.mix import RowMix
from vcapp.distributions import Discrete, Empirical
from vcapp.models import Independent, ModelCollection, Scaled
from vcapp.models.collection import Outcome
from vcapp.rules import Ruled, broken, find_rules
from vcapp.sessions import demo_shop
from vcapp.simulators import export
from vcapp.trace import demo_trace

TESTS = Path(__file__).resolve().parents[1]
STORED = TESTS / "stored"
RULES = runpy.run_path(str(TESTS / "rules" / "test_each_kind.py"))
#: Each stored sampler file, and the stored model that it was made from.
SOURCES = {
    "regimes": "version-1-regimes/regimes.json",
    "ruled": "samplers-2/ruled.json",
    "scaled": "version-1-simple/scaled.json",
    "cycle": "version-1-profiles/cycle.json",
    "schedule": "version-1-profiles/schedule.json",
    "sessions": "samplers-2/sessions.json",
    "collection": "version-1/collection.json",
}
REPLICATIONS, EVENTS = 24, 4096
#: The limit on Welch's t, which one of 20,000 statistics passes by chance in one test of a hundred.
LIMIT = 5.8

GAPS = vcapp.HyperErlang([0.7, 0.3], [2, 1], [8.0, 0.5])
SIZES = Discrete([40, 576, 1500], [0.5, 0.2, 0.3])
METHODS = Discrete([0, 1], [0.7, 0.3], ["get", "put"])


def coupled(**marginals):
    k = len(marginals)
    return vcapp.VCAPP(marginals, vcapp.VARMA([0.5 * np.eye(k) + 0.3 / k], None, np.eye(k)))


@cache
def regimes():
    """A bursty log with labels, missing values, peaks and a rule."""
    rng, frame = np.random.default_rng(0), demo_trace(12_000).to_dataframe()[["gap", "size"]]
    frame["method"] = np.where(frame["size"] > frame["size"].shift(1), "put", "get")
    frame["work"] = frame["size"] * (1 + rng.pareto(1.3, len(frame)))
    frame[["method", "work"]] = frame[["method", "work"]].mask(rng.random((len(frame), 2)) < 0.1)
    return vcapp.fit_regimes(frame, missing="keep")


def mixed():
    odds = [[1.6, 0.8, 0.3], [0.3, 1, 2]]
    mix = RowMix([(0, "size", 100), (1, "method", 0.5)], {"method": ["put", "get"]}, odds)
    profile = RateProfile([0, 20, 45], [3.0, 0.0, 1.0], 60, levels=[[0.5, 1.1], [1.5, 0.9]])
    return Profiled(coupled(gap=GAPS, size=SIZES, method=METHODS), profile, mix)


def collection():
    other = Discrete([0, 1], [0.5, 0.5], ["head", "get"])
    streams = [
        Outcome("ann", 100, coupled(gap=GAPS, size=SIZES, method=METHODS)),
        Outcome("bob", 100, vcapp.MAP.poisson(0.5), constants={"size": 64, "method": "post"}),
        Outcome("cron", 100, coupled(method=other, size=SIZES), constants={"gap": 3.0}),
    ]
    return ModelCollection("user", ["gap", "size", "method"], streams)


@cache
def shop():
    return vcapp.fit_sessions(demo_shop(600), by="user")


MODELS = {
    "regimes": regimes,
    "regimes without dependence": lambda: regimes().independent(),
    "regimes with another marginal": lambda: regimes().with_marginal("gap", stats.lognorm(1)),
    "independent": lambda: Independent({"gap": stats.expon(), "size": SIZES, "method": METHODS}),
    "scaled": lambda: Scaled(Scaled(coupled(gap=GAPS, size=SIZES), "size", 0.37), "gap", 2),
    "rules that move a marginal": lambda: Ruled(
        coupled(gap=GAPS, a=stats.expon(), b=stats.uniform(), size=SIZES, method=METHODS),
        ["a <= b", "a has 1 decimal", "size is 40 where method is 'put'"],
    ),
    "ramps": lambda: regimes().with_schedule({0: 0, 30: 50, 50: 5}, between="ramps", repeat=70),
    "cycle with a mix": mixed,
    "sessions": shop,
    "sessions on a schedule": lambda: shop().with_schedule({0: 5, 200: 20}),
    "collection": collection,
}


@pytest.fixture
def replicate(driver, tmp_path):
    """Replications from a model or a sampler file, as a Dataset like Python's."""

    def run(source, replications=REPLICATIONS, n=EVENTS, generator="fast"):
        if not isinstance(path := source, Path):
            export(source, path := tmp_path / "model.vcapp")
        words = iter(driver("names", path).decode("latin-1").split("\xff"))
        facts = np.loadtxt(driver("describe", path).splitlines(), ndmin=2)
        raw = np.frombuffer(driver("replicate", path, generator, replications, n))
        columns = {}
        for values, own in zip(raw.reshape(-1, len(facts)).T, facts, strict=True):
            _, lowest, integer, missing, count = own
            present = values[~np.isnan(values)]
            assert missing or len(present) == len(values)
            assert (present >= lowest).all() and not (integer and (present % 1).any())
            name, *labels = (next(words) for _ in range(1 + int(count)))
            codes = np.nan_to_num(values, nan=-1, posinf=0).astype(int) if labels else None
            columns[name] = np.array([*labels, None], object)[codes] if labels else values
        return pd.DataFrame(columns)

    return run


def in_python(model, replications=REPLICATIONS, n=EVENTS):
    sample = model.sample(n, rng=1, replications=replications)
    return pd.DataFrame({name: np.ravel(sample[name]) for name in sample})


def statistics(frames):
    """For each of two samples, a row of statistics for each replication, and their names."""
    both, found, ranks = pd.concat(frames), {}, {}
    for name, column in both.items():
        values = column.astype(float) if column.dtype.kind in "biuf" else column
        if values.dtype.kind == "f":  # the last digits of a gap depend on the time before it
            values = values.astype(np.float32)
        rank = values.rank(pct=True, na_option="top").to_numpy().reshape(2, REPLICATIONS, -1)
        ranks[name] = rank - 0.5
        for level in 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99:
            found[f"{name} up to its quantile {level}"] = (rank <= level).mean(axis=2)
        found[f"{name} missing"] = values.isna().to_numpy().reshape(rank.shape).mean(axis=2)
        found[f"{name} at first"] = rank[..., :8].mean(axis=2)
        found[f"{name} in runs"] = rank.reshape(2, REPLICATIONS, -1, 128).mean(axis=3).std(axis=2)
    for a, first in ranks.items():
        for b, second in ranks.items():
            for lag in 0, 1, 2, 7, 40:
                early, late = first[..., : EVENTS - lag], second[..., lag:]
                found[f"{a}, {b} at lag {lag}"] = (early * late).mean(axis=2)
                found[f"{a} squared, {b} at lag {lag}"] = (early**2 * late).mean(axis=2)
    return found


def assert_alike(ours, theirs):
    assert list(ours) == list(theirs)
    far = {}
    for name, (first, second) in statistics([ours, theirs]).items():
        error = np.sqrt((first.var(ddof=1) + second.var(ddof=1)) / REPLICATIONS)
        if abs(first.mean() - second.mean()) > LIMIT * error + 1e-9:
            far[name] = first.mean(), second.mean(), error
    assert not far, "; ".join(far)


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")  # the export is judged, not the fit
@pytest.mark.parametrize("name", MODELS)
def test_it_has_the_statistics_that_it_has_in_python(name, replicate):
    model = MODELS[name]()
    sample = replicate(model)
    assert_alike(sample, in_python(model))
    rules = getattr(model, "rules", ())
    assert not any(broken(rules, vcapp.as_trace(sample, missing="keep")).values())


def test_the_comparison_sees_a_model_that_lacks_the_dependence(replicate):
    model = regimes()
    assert model.runs.count > 1 and model.runs.peaks.any() and len(model.runs.joints) > 3
    assert any(len(table.splits) for own in model.cells.values() for table in own.tables)
    with pytest.raises(AssertionError, match="size, size at lag 1;"):
        assert_alike(replicate(model.independent()), in_python(model))


@pytest.mark.parametrize("name", SOURCES)
def test_a_stored_file_keeps_its_meaning(name, replicate, driver):
    path = STORED / "samplers-2" / f"{name}.vcapp"
    assert_alike(
        replicate(path, generator="uniform"), in_python(vcapp.load(STORED / SOURCES[name]))
    )
    assert driver("copies", path) == b""


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")
@pytest.mark.parametrize("case", RULES["LINKED"] + RULES["SINGLE"][:-1])
def test_no_row_breaks_a_rule_and_the_marginals_stay(case, replicate):
    trace, _, keeps = RULES["made"](case)
    plain = vcapp.fit_regimes(trace, missing="keep").independent()
    model = Ruled(plain, find_rules(trace))
    sample = replicate(model, 1, 40_000)
    assert keeps(sample).all()
    assert not any(broken(model.rules, vcapp.as_trace(sample, missing="keep")).values())
    for name in trace:
        shares = [pd.Series(s[name]).value_counts(True, dropna=False) for s in (trace, sample)]
        shares = [own.rename(float) if own.index.dtype == bool else own for own in shares]
        assert shares[0].sub(shares[1], fill_value=0).sort_index().cumsum().abs().max() < 0.025


def test_the_counts_follow_a_schedule_to_its_end(replicate):
    model = vcapp.MAP.from_moments(1, 4, 0.3).with_schedule({0: 20, 5: 0, 8: 60, 10: 0})
    gaps = replicate(model, 300, 1024)["gap"].to_numpy().reshape(300, -1)
    assert np.isposinf(gaps[:, -1]).all() and (gaps >= 0).all()
    counts = [np.histogram(times, [0, 0.5, 5, 8, 9, 10, 1e9])[0] for times in gaps.cumsum(axis=1)]
    error = np.mean(counts, axis=0) - [10, 90, 0, 60, 60, 0]
    assert (np.abs(error) <= 4.5 * stats.sem(counts)).all()


def test_a_cycle_follows_the_local_clock_into_summer_time(replicate):
    """Events come from 9:00 to 10:00 only, which is an hour earlier from the second day on."""
    profile = RateProfile([0, 9 * 3600, 10 * 3600], [0, 0.2, 0], 86_400, dated=True)
    start = pd.Timestamp("2025-03-29", tz="Europe/Berlin")
    model = Profiled(Independent({"gap": stats.expon()}), profile).starting_at(start)
    dates = start + pd.to_timedelta(replicate(model, 1, 3000)["gap"].cumsum(), unit="s")
    assert set(dates.dt.hour) == {9} and dates.dt.day.nunique() >= 4


def test_the_mix_follows_the_cycle(replicate):
    shares = []
    for frame in replicate(mixed()), in_python(mixed()):
        late = frame["gap"].to_numpy().reshape(REPLICATIONS, -1).cumsum(axis=1) % 60 >= 30
        large = frame["size"].to_numpy().reshape(late.shape) > 100
        shares.append([(large & half).sum(axis=1) / half.sum(axis=1) for half in (late, ~late)])
    assert (np.abs(stats.ttest_ind(*shares, axis=1).statistic) < 4.5).all()
    assert np.mean(shares[0][0]) > np.mean(shares[0][1]) + 0.2


def test_each_session_takes_its_steps_as_in_python(replicate):
    def facts(frame):
        frame = frame.assign(replication=np.arange(len(frame)) // EVENTS)
        frame["time"] = frame.groupby("replication")["gap"].cumsum()
        step = frame[shop().steps.columns[0]].astype(str)
        keys = [frame["replication"], frame["session"]]
        pairs = pd.crosstab(keys[0], step.groupby(keys).shift().fillna("") + ">" + step)
        think = np.log1p(frame["time"].groupby(keys).diff()).groupby(keys[0]).mean()
        return pairs.assign(think=think, sessions=keys[1].groupby(keys[0]).max())

    ours, theirs = facts(replicate(shop())).align(facts(in_python(shop())), fill_value=0)
    assert (np.abs(stats.ttest_ind(ours, theirs).statistic) < LIMIT).all()


def test_a_model_that_version_1_can_hold_is_written_as_that(tmp_path):
    plain = Independent({"gap": Empirical([0, 1], [1, 2], [0.5, 0.5]), "method": METHODS})
    for model, version in [(plain, 1), (Ruled(plain), 1), (plain.with_rate(2), 1), (mixed(), 2)]:
        export(model, tmp_path / "model")
        assert (tmp_path / "model").read_text().startswith(f"vcapp-sampler {version}\n")


def test_a_kind_that_draws_in_its_own_way_is_refused_by_name(tmp_path):
    class Doubled(Independent):
        def sampler(self):
            return Scaled(Independent(self.marginals), "gap", 2).sampler()

    for model in (own := Doubled({"gap": GAPS})), own.with_schedule({0: 5}), Ruled(own):
        with pytest.raises(vcapp.InputError, match="not a Doubled"):
            export(model, tmp_path / "model")
    assert not list(tmp_path.iterdir())


def body_of(name):
    return (STORED / "samplers-2" / f"{name}.vcapp").read_text().rpartition("end ")[0]


def sealed(body):
    return f"{body}end {zlib.crc32(body.encode())}\n".encode()


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "complaint"),
    [
        ("scaled", "sampler 2", "sampler 1", "expected 'coupled' or 'markov'"),
        ("scaled", "process scaled\n", "process scaled\n" * 40, "nested too deeply"),
        ("scaled", r'scale "\w+"', 'scale "other"', "there is no variable 'other'"),
        ("regimes", r"(runs .*\n)\d+", r"\g<1>200", "expected a regime from 0 to"),
        ("regimes", r"(\nchoices \d+ \d+) \S+", r"\1 0", "after its parent"),
        ("regimes", r"(spans \w+) \S+", r"\1 1.5", "between 0 and 1"),
        ("regimes", r'(order ("\w+")) "\w+"', r"\1 \2", "comes twice"),
        ("ruled", r"(moves \d+) \d+", r"\1 99", "expected a field from 0 to"),
        ("ruled", r"within \S+ \S+", "within 1 0", "leave no value"),
        ("cycle", r"(period .*\n.*\npieces \d+\n0) \S+", r"\1 -1", "a rate is negative"),
        ("cycle", r"(splits \d+\n)0", r"\g<1>5", "expected a kind from 0 to 0"),
        ("sessions", r"by_rank 0", "by_rank 99", "expected a rank from 0 to"),
        ("sessions", r"warm_up \S+", "warm_up 1e50", "far more sessions"),
    ],
)
def test_a_wrong_file_is_refused_with_its_fault(name, pattern, replacement, complaint, verdicts):
    (verdict,) = verdicts([sealed(re.sub(pattern, replacement, body_of(name), count=1))], "survive")
    assert complaint in verdict


@pytest.mark.parametrize("name", SOURCES)
def test_no_changed_word_leads_to_undefined_behaviour(name, verdicts):
    """The first words of a line are its counts and indices, and so are changed most often."""
    body, rng = body_of(name), np.random.default_rng(0)
    words = ["", "0", "1", "2", "-1", "7", "255", "1e100", "-1e100", "1e-300", "inf", "nan"]
    if name == "sessions":  # these can make a valid chain whose sessions take minutes to end
        words = [word for word in words if word not in ("0", "1", "2", "1e-300")]
    lines = {re.sub(r"[-\d. e]+", " ", m[0]): m for m in re.finditer(r".+", body)}.values()
    places = [
        (line.start() + word.start(), line.start() + word.end())
        for line in lines
        for word in [*re.finditer(r"\S+", line[0])][:14]
    ]
    chosen = zip(rng.choice(places, 250), rng.choice(words, 250), strict=True)
    found = verdicts([sealed(body[:a] + word + body[b:]) for (a, b), word in chosen], "survive")
    assert len(found) == 250 and 0 < found.count("ok") < 250
