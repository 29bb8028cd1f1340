from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import vcapp
from vcapp.report.checks import statistics
from vcapp.report.checks.findings import Finding
from vcapp.report.checks.trace_notes import quirks
from vcapp.report.checks.verdict import FIT_AUTO, headline
from vcapp.report.topics import TOPICS
from vcapp.report.topics.correlations import CORRELATION, as_traded
from vcapp.trace import demo_trace

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")


@pytest.fixture(scope="module")
def model():
    return vcapp.fit(demo_trace(20_000), lags=10)


@pytest.mark.parametrize("n", [50, 10_000])
def test_a_model_matches_its_own_sample(model, n):
    comparison = vcapp.compare(model.sample(n, rng=1), model)
    assert comparison.matches
    assert "not its" not in comparison.verdict


def test_faults_are_found_and_the_closest_model_is_named(model):
    trace = model.sample(10_000, rng=2)
    slow = vcapp.fit(trace.assign(gap=1.5 * trace.gap).drop_vars("time"), lags=10)
    comparison = vcapp.compare(trace, {"slow": slow, "true": model})
    checks = comparison.checks.set_index(["model", "check", "variable"]).sort_index()
    assert checks.loc[("slow", "mean", "gap"), "error"] == pytest.approx(0.5, abs=0.01)
    assert checks.loc[("slow", "mean", "gap"), "status"] == "differs"
    assert checks.loc[("slow", "mean", "size"), "status"] == "matches"
    for check in "correlation", "queue length":
        assert checks.loc[("independent", check, ""), "status"] == "differs"
    assert comparison.verdict.startswith("“true” comes closest")
    assert comparison.moments.loc[("gap", "mean"), "trace"] == pytest.approx(trace.gap.mean())
    expected = float(vcapp.correlation(trace).loc[3, "size", "gap"])
    assert comparison.correlations.loc[(3, "size", "gap"), "trace"] == pytest.approx(expected)
    busy = comparison.queues.loc[("utilisation", 0.3)]  # on the trace's own servers
    assert busy["slow"] == pytest.approx(0.2, rel=0.05)


def test_a_holdout_fits_on_the_start_only():
    values = np.random.default_rng(0).normal(size=2000) + 3 * (np.arange(2000) >= 1500)
    comparison = vcapp.compare({"level": values}, holdout=0.25)
    assert (comparison.fitted_on, comparison.events, comparison.queue) == (1500, 500, None)
    assert comparison.models["model"].marginals["level"].mean() == pytest.approx(0, abs=0.1)
    assert "the workload changes" in comparison._remedies("model")[0].text


def test_a_model_may_have_fewer_variables():
    trace = demo_trace(500)
    comparison = vcapp.compare(trace, vcapp.fit({"size": trace["size"].values}, lags=2))
    assert (comparison.variables, comparison.queue) == (("size",), None)
    assert "not compared: “gap”" in comparison.notes[-1]


def test_bad_arguments(model):
    trace = demo_trace(100)
    for arguments, options, message in [
        ((trace[["gap"]], model), {}, "has the variable 'size'"),
        ((trace, "model.json"), {}, "not a model"),
        ((trace, {"trace": model}), {}, "another name"),
        ((trace, model), {"holdout": 0.5}, "needs a new fit"),
        ((trace,), {"holdout": 30}, "between 0 and 1"),
        ((trace, model), {"lags": 90}, "too large"),
    ]:
        with pytest.raises(vcapp.InputError, match=message):
            vcapp.compare(*arguments, **options)


def test_a_quiet_start_and_zero_sizes_are_pointed_out():
    trace = demo_trace(5000)
    assert quirks(trace, "gap", "size") == []
    gaps, sizes = trace.gap.values.copy(), trace["size"].values.copy()
    gaps[:40], sizes[100:4100:40] = 0.5, 0
    page = vcapp.compare({"gap": gaps, "size": sizes}, lambda t: vcapp.fit(t, 2)).to_html()
    assert "long quiet start: its first 40 events take 20 s" in page
    assert "“size” is zero in 100 rows" in page


def test_statistics_against_closed_forms():
    random, n = np.random.default_rng(0), 200_000
    noise = random.normal(size=n + 1)
    sums = statistics.dispersion_of_sums(noise[1:] + noise[:-1], np.array([1, 2, 10]))
    assert sums == pytest.approx([1, 1.5, 1.9], rel=0.04)  # MA(1): 2 - 1/m
    counts = statistics.dispersion_of_counts(random.exponential(size=n), np.array([1.0, 10.0]))
    assert counts == pytest.approx(1, abs=0.04)
    _, errors = statistics.correlations_with_errors([[noise]], np.arange(31))
    assert errors[1:].mean() == pytest.approx(n**-0.5, rel=0.12)


def test_a_check_with_no_power_is_not_called_a_match(model):
    comparison = vcapp.compare(model.sample(50, rng=1), model)
    assert "cannot tell" in set(comparison.checks.query("model == 'model'").status)
    assert "matches" not in comparison.verdict


def test_rounded_values_fill_their_histogram_without_holes():
    values = np.random.default_rng(0).integers(0, 30, 3000) / 10
    comparison = vcapp.compare({"magnitude": values}, queue=False)
    heights = vcapp.report.plot_density(comparison, ax=Figure().subplots()).patches[0].get_data()[0]
    np.testing.assert_allclose(heights, np.bincount(np.rint(10 * values).astype(int)) / 3000)


def test_a_list_of_traces_against_a_markovian_process():
    process = vcapp.MAP.from_moments(1.0, 3.0, 0.2)
    comparison = vcapp.compare([process.sample(500, rng=seed) for seed in range(20)], process)
    assert comparison.matches
    assert "20 traces" in comparison.to_html()


def test_means_by_label_that_one_order_cannot_carry_are_found():
    random = np.random.default_rng(0)
    place = random.integers(4, size=6000)
    data = {"place": np.array(list("abcd"))[place]}
    for name, means in {"dwell": [1, 2, 4, 8], "traffic": [9, 1, 9, 1]}.items():
        data[name] = random.exponential(np.take(means, place))
    model = vcapp.fit(data, lags=1)
    comparison = vcapp.compare(data, model)
    assert "label means" in set(comparison.checks.query("model == 'model'").check)
    first, second, *_ = comparison._remedies("model")
    assert (first, "label's mean" in second.text) == (FIT_AUTO, True)
    assert vcapp.compare(model.sample(6000, rng=1), model).matches


def test_a_model_that_is_too_bursty_is_not_told_to_remember_longer():
    slow = vcapp.VCAPP.from_correlation({"x": vcapp.HyperErlang([1], [1], [1])}, [1, 0.99])
    values = np.random.default_rng(0).exponential(size=20_000)
    remedies = vcapp.compare({"x": values}, slow, queue=False)._remedies("model")
    assert "shorter than the model's" in remedies[-1].text


def test_a_few_gaps_that_carry_the_variance_are_pointed_out():
    gaps = np.random.default_rng(0).exponential(size=40_000)
    assert not quirks(vcapp.as_trace({"gap": gaps}), "gap", None)
    gaps[-6:] = 80
    assert "variance comes from" in quirks(vcapp.as_trace({"gap": gaps}), "gap", None)[0]


def test_only_the_error_that_calibration_made_counts_as_a_trade():
    record = SimpleNamespace(correlation_error_before=0.001, correlation_error_after=0.05)
    within, beyond = (Finding(CORRELATION, None, "differs", x, "") for x in (0.05, 0.2))
    assert as_traded(within, record).status == "traded"
    assert as_traded(beyond, record).status == as_traded(within, None).status == "differs"


def test_the_headline_names_what_is_known_and_what_is_open():
    def told(statuses):
        findings = {}
        for topic in TOPICS:
            for check in (check for check in topic.checks if check.name in statuses):
                found = Finding(check, None, statuses[check.name], 0.1, "")
                findings.setdefault(topic, []).append(found)
        return headline(findings)

    assert told({"shape": "matches", "loss": "matches"}) == "The model matches the trace."
    assert told({"queue length": "matches", "loss": "cannot tell"}) == (
        "The model reproduces the trace's mean queue length. "
        "The trace is too short to judge the loss."
    )
    assert told({"shape": "cannot tell", "loss": "differs"}).startswith(
        "The model does not reproduce the trace's queue."
    )
