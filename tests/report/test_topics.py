"""Each topic finds the fault that it is for, and lets a true model pass."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import stats

import vcapp
from vcapp.cli import main
from vcapp.distributions import Discrete, fit_distribution
from vcapp.models import Independent
from vcapp.models.sampler import FunctionSampler
from vcapp.rules import Ruled
from vcapp.trace import best_reading, demo_trace

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")

GAPS = vcapp.HyperErlang([0.7, 0.3], [2, 1], [8.0, 0.5])
METHODS = Discrete([0, 1], [0.7, 0.3], ["get", "put"])


class Drawn(vcapp.Model):
    """The events of a function of a size and a generator."""

    def __init__(self, function):
        self._set(function=function)

    @property
    def variables(self):
        return tuple(self.function(8, np.random.default_rng(0)))

    def sampler(self):
        return FunctionSampler(lambda _, size, rng: (self.function(size, rng), None))


class WithMissing(Drawn):
    @property
    def marginals(self):
        frame = self.sample(50_000, rng=0).to_pandas()
        return {n: fit_distribution(frame[n].dropna().values, "empirical") for n in self.variables}


def holes(n, rng):
    """Slow requests fail, and then have no size and mostly no kind."""
    gap = rng.exponential(size=n)
    kind = rng.choice(np.array(["a", "b"], dtype=object), n)
    kind[(gap > 1.5) & (rng.random(n) < 0.8)] = None
    return {"gap": gap, "size": np.where(gap > 1.5, np.nan, rng.gamma(2, size=n)), "kind": kind}


def ticks(n, rng):
    return {"gap": np.diff(np.floor(np.cumsum(rng.exponential(0.2, n))), prepend=0)}


def statuses(comparison, model="model"):
    checks = comparison.checks.query("model == @model")
    return {topic: set(found.status) for topic, found in checks.groupby("topic")}


def differing(comparison):
    return {topic for topic, found in statuses(comparison).items() if "differs" in found}


@pytest.fixture(scope="module")
def bent():
    """The output is long for prompts of middling length, which no correlation shows."""
    rng = np.random.default_rng(0)
    prompt = rng.uniform(1, 9, 6000)
    output = rng.gamma(20, np.where(abs(prompt - 5) < 2, 3, 1))
    trace = vcapp.as_trace({"gap": rng.exponential(size=6000), "prompt": prompt, "output": output})
    return trace, vcapp.compare(trace, vcapp.fit(trace, 2))


def test_a_dependence_that_no_correlation_shows_is_detected_and_the_way_out_is_named(bent):
    _, comparison = bent
    assert not comparison.matches
    assert "detection" in differing(comparison)
    assert not {"distributions", "correlations"} & differing(comparison)
    assert "A classifier can tell its events from real ones." in comparison.verdict
    assert comparison.verdict.endswith("Try vcapp.fit_auto (--model auto).")
    finding = comparison.checks.query("model == 'model' and check == 'detection'").finding.item()
    assert "how “prompt” goes with “output”" in finding
    axes = vcapp.report.plot_pairs(comparison, ax=Figure().subplots(6, 2))
    assert (axes[0, 1].get_xlabel(), axes[0, 1].get_ylabel()) == ("prompt", "output")


def test_the_rivals_and_the_rooms_against_the_full_simulation(bent):
    trace, comparison = bent
    rivals = comparison.rivals
    assert list(rivals.index) == ["model", "independent", "block bootstrap"]
    assert rivals.detection["block bootstrap"] < 0.55 < 0.8 < rivals.detection["independent"]
    assert rivals.copied.tolist() == [0, 0, pytest.approx(0.985, abs=0.01)]  # but for the seams
    for room in 10, 500:
        exact = vcapp.Queue([0.3, 0.5, 0.7, 0.9], room, "output").run(trace).mean_in_system
        ax = vcapp.report.plot_waiting_room(comparison, room, ax=Figure().subplots())
        np.testing.assert_allclose(ax.lines[0].get_ydata(), exact, rtol=0.01)
    ax = vcapp.report.plot_rank_correlation(comparison, "prompt", "output", ax=Figure().subplots())
    expected = stats.spearmanr(trace.prompt, trace.output).statistic
    assert ax.lines[0].get_ydata()[0] == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(comparison)).rivals.equals(rivals)
    with pytest.raises(vcapp.InputError, match="room"):
        vcapp.report.plot_waiting_room(comparison, 20)
    with pytest.raises(vcapp.InputError, match="pairs must be a list"):
        vcapp.report.plot_pairs(comparison, ("prompt", "output"))


def test_ranks_show_what_outliers_hide_from_pearson():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    y = np.where(rng.random(5000) < 0.01, 1e4 * rng.random(5000), np.exp(x + rng.normal(size=5000)))
    marginals = {"x": stats.norm(), "y": fit_distribution(y, "empirical")}
    found = differing(vcapp.compare({"x": x, "y": y}, Independent(marginals)))
    assert "rank correlations" in found
    assert "correlations" not in found


def test_slow_swings_show_in_the_large_room_only():
    rng = np.random.default_rng(0)
    gaps = rng.exponential(np.repeat(np.resize([0.85, 1.15], 40), 2500))
    comparison = vcapp.compare({"gap": gaps}, vcapp.MAP.poisson(1.0))
    checks = comparison.checks.query("model == 'model'").set_index("check").status
    assert (checks["room of 10"], checks["room of 500"]) == ("matches", "differs")


def test_a_broken_rule_is_named():
    free = Independent({"a": stats.expon(), "b": stats.gamma(5)})
    ruled = Ruled(free, ["a <= b"])
    comparison = vcapp.compare(ruled.sample(5000, rng=1), {"free": free, "ruled": ruled})
    rules = comparison.checks.query("check == 'rule' and variable == 'a, b'").set_index("model")
    assert rules.status[["free", "ruled"]].tolist() == ["differs", "matches"]
    assert rules.error["free"] == pytest.approx(2**-5, rel=0.05)  # P(a > b) = E exp(-b)
    assert "a < b" in rules.finding["free"]


def test_a_clocks_tick_and_a_files_precision_are_no_rules_but_cents_are():
    model = Independent({"gap": stats.expon(), "weight": stats.norm(), "price": stats.norm(50, 9)})
    frame = model.sample(2000, rng=1).to_pandas()[list(model.variables)]
    frame = frame.round({"gap": 3, "weight": 6, "price": 2})
    checks = vcapp.compare(frame, model, queue=False).checks
    assert checks.query("model == 'model' and status == 'differs'").variable.tolist() == ["price"]


def test_a_model_that_replays_the_trace_fails_for_that_alone():
    values = np.random.default_rng(0).normal(size=4000)

    def replay(n, rng):
        return {"x": np.resize(np.roll(values, rng.integers(4000)), n)}

    comparison = vcapp.compare({"x": values}, Drawn(replay))
    assert differing(comparison) == {"copying"}
    assert "It copies the trace." in comparison.verdict


def test_few_labels_repeat_by_chance():
    model = Independent({"method": METHODS})
    comparison = vcapp.compare(model.sample(2000, rng=1), model)
    assert comparison.rivals.copied["model"] > 0.9
    assert comparison.matches


@pytest.mark.filterwarnings("error::vcapp.TraceWarning")
def test_missing_values_are_kept_for_a_model_that_has_them():
    frame = pd.DataFrame(holes(4000, np.random.default_rng(1)))
    comparison = vcapp.compare(frame, WithMissing(holes))
    assert (comparison.events, comparison.matches) == (4000, True)
    assert comparison.moments.loc[("size", "mean"), "trace"] == pytest.approx(frame["size"].mean())
    assert "(no value)" in comparison.to_html()
    assert "nan" not in str(comparison)


@pytest.mark.filterwarnings("ignore::vcapp.TraceWarning")
def test_missing_values_on_one_side_only():
    frame = pd.DataFrame(holes(4000, np.random.default_rng(1)))
    dropped = vcapp.compare(vcapp.as_trace(frame), WithMissing(holes), queue=False)
    assert dropped.matches
    assert "only complete events" in dropped.notes[0]
    kept = vcapp.compare(vcapp.as_trace(frame, missing="keep"), vcapp.fit(frame, 1), queue=False)
    missing = kept.checks.query("model == 'model' and check == 'missing'")
    assert missing.status.item() == "differs"
    assert missing.error.item() == pytest.approx(frame["size"].isna().mean())


def test_a_coarse_clock_fails_neither_a_model_that_spread_it_nor_one_that_did_not(
    tmp_path, monkeypatch, recwarn
):
    monkeypatch.chdir(tmp_path)
    times = np.floor(np.cumsum(np.random.default_rng(0).exponential(0.2, 4000)))
    frame = pd.DataFrame({"time": times})
    models = {"fine": vcapp.fit(best_reading(frame), 2), "coarse": Drawn(ticks)}
    recwarn.clear()
    comparison = vcapp.compare(frame, models, queue=False)
    assert not recwarn.list
    assert comparison.matches
    assert "spread at random" in comparison.notes[0]
    assert "So were those of “coarse”" in comparison.notes[0]
    frame.to_csv("trace.csv", index=False)
    vcapp.save(models["fine"], "model.json")
    result = CliRunner().invoke(main, "report trace.csv model.json --no-queue")
    assert "--spread" not in result.output
    assert "spread at random" in Path("report.html").read_text("utf-8")


def test_true_models_match_at_least_nine_times_in_ten():
    slow = vcapp.VARMA([np.diag([0.995, 0.9])], None, [[1, 0.4], [0.4, 1]])
    models = [
        vcapp.fit(demo_trace(5000), 3),
        vcapp.VCAPP({"gap": GAPS, "size": stats.lognorm(1.5)}, slow),
        vcapp.MAP([[-10, 0], [0, -1]], [[9.98, 0.02], [0.002, 0.998]]),
        Ruled(Independent({"a": stats.expon(), "b": stats.gamma(2), "m": METHODS}), ["a <= b"]),
        Independent({f"x{i}": stats.expon() for i in range(6)}),
    ]
    results = [
        vcapp.compare(model.sample(n, rng=n), model, lags=5, queue=n > 200).matches
        for model in models
        for n in (200, 2000)
    ]
    assert np.mean(results) >= 0.9


def test_a_released_comparison_keeps_the_topics_that_it_has():
    path = Path(__file__).parents[1] / "stored" / "pickles-1" / "comparison.pickle"
    comparison = pickle.loads(path.read_bytes())
    assert comparison.rivals.empty
    assert "detection" not in set(comparison.checks.topic)
    with pytest.raises(vcapp.InputError, match="compare again"):
        vcapp.report.plot_detection(comparison)


def test_a_series_is_judged_with_its_holes_and_gets_no_advice_meant_for_events():
    times = pd.date_range("2024-01-01", periods=1440, freq="h", name="time")
    wave = 1.5 * np.sin(times.hour.to_numpy() * np.pi / 12)
    rain = (wave + vcapp.VARMA([0.7], None, 0.5).sample(1440, 0)[:, 0]).clip(0)
    model = vcapp.fit(pd.DataFrame({"rain": rain}, times), lags=2, cycle="1D")
    rain = model.sample(1440, rng=1)["rain"].values
    holed = np.where(np.random.default_rng(0).random(1440) < 0.25, np.nan, rain)
    comparison = vcapp.compare(pd.DataFrame({"rain": holed}, times), model)
    assert comparison.events == 1440 and (rain == 0).any()
    assert comparison.matches and not comparison.notes, comparison


def test_a_status_code_is_judged_by_its_shares_and_not_by_its_mean():
    rng = np.random.default_rng(0)
    trace = vcapp.as_trace({"status": rng.choice([200, 404, 500], 500), "size": rng.random(500)})
    checks = vcapp.compare(trace, vcapp.fit(trace, lags=1), queue=False).checks.reset_index()
    by_variable = checks.groupby("variable")["check"].agg(set)
    assert (
        by_variable["status"] == {"shape", "rule"} and {"mean", "burstiness"} <= by_variable["size"]
    )
