"""Each check on made-up figures, just inside and just outside its tolerance and chance's reach."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from vcapp import Queue
from vcapp.report.checks.bootstrap import Chance
from vcapp.report.checks.findings import Finding, Judge
from vcapp.report.topics import TOPICS
from vcapp.report.topics.correlations import CORRELATION, as_traded

EVENTS, SAMPLES = 1_000_000, 20
CHECKS = 5 * 2 + 1 + 4  # for each variable, for the correlations, and for the queue
VALUES = np.arange(1.0, 5001)
SERVICE = np.array([0.5, 0.8])
TRACE = {
    ("shares", "gap"): [0.25, 0.5, 0.75, 0.8, 0.9],
    ("moments", "gap"): [4.0, 8.0],
    "tail": [4950.0, 4995.0],
    ("sums", "gap"): [1.0, 4.0, 9.0],
    ("shares", "kind"): [0.25, 0.75],
    ("label means", "kind", "gap"): [0.1, 5.0],
    "correlation": [[[1, 0.1], [0.1, 1]], [[0.4, 0.2], [0.3, 0.5]], [[0.2, 0], [-0.1, 0.1]]],
    "correlation error": np.zeros((3, 2, 2)),
    "offered": [0.0],
    "mean_in_system": [2.0, 5.0],
    "wait_quantile": [0.1, 10.0],
    "loss": [0.001, 0.04],
}


def findings(changes=(), *, trace=(), scatter=0.0, values=VALUES, **options):
    """By (check, variable). The model is the trace but for ``changes``; its samples scatter."""
    trace = {key: np.array(x, dtype=float) for key, x in (TRACE | dict(trace)).items()}
    model = trace | {key: np.array(x, dtype=float) for key, x in dict(changes).items()}
    factors = np.exp(scatter * np.resize([-1, 1], SAMPLES))
    samples = {key: np.multiply.outer(factors, x) for key, x in model.items()}
    samples["shares", "gap"] = np.minimum(samples["shares", "gap"], 1)
    samples["shares", "kind"] = np.minimum(samples["shares", "kind"], 1)
    probe = {
        "events": EVENTS,
        "sample_length": options.get("events", EVENTS),
        "variables": ("gap", "kind"),
        "labels": {"kind": ("read", "write")},
        "points": {"gap": np.array([10.0, 20, 4950, 4995, 6000])},
        "missing": (),
        "codes": (),
        "amounts": ["gap"],
        "lags": np.array([0, 1, 2000]),
        "runs": np.array([1, 10, 1000]),
        "queue": Queue([0.5, 0.8]),
    }
    marginal = SimpleNamespace(ppf=lambda levels: model["tail"][: len(levels)])
    queue = xr.Dataset({"mean_service": ("load", SERVICE)})
    judge = Judge(
        SimpleNamespace(**probe | options),
        SimpleNamespace(figures=trace, columns={"gap": values}, queue=queue),
        SimpleNamespace(figures=model, samples=samples, marginals={"gap": marginal}, length=None),
    )
    topics = [topic for topic in TOPICS if topic.applies(trace)]
    return {(f.check.name, f.variable): f for topic in topics for f in topic.findings(judge)}


def changed(key, place, value):
    figure = np.array(TRACE[key], dtype=float)
    figure[place] = value
    return {key: figure}


def student(tests, checks=CHECKS):
    """The two-sided critical value, with 1% shared out among all the tests."""
    return stats.t(SAMPLES - 1).isf(0.01 / 2 / checks / tests)


def test_equal_figures_match_in_every_check():
    found = findings()
    assert set(found) == {
        *((check, "gap") for check in ("shape", "mean", "spread", "tail", "burstiness")),
        ("shape", "kind"),
        *((check, None) for check in ("correlation", "queue length", "long waits", "loss")),
    }
    assert {(one.status, one.error, one.excess) for one in found.values()} == {
        ("matches", 0, False)
    }


# The check, its variable, its tolerance, the figure, the place in it, and its value at an error.
ERRORS = [
    ("shape", "gap", 0.02, ("shares", "gap"), 1, lambda e: 0.5 + e),
    ("shape", "kind", 0.02, ("shares", "kind"), 0, lambda e: 0.25 + e),
    ("mean", "gap", 0.02, ("moments", "gap"), 0, lambda e: 4 * (1 + e)),
    ("spread", "gap", 0.1, ("moments", "gap"), 1, lambda e: 8 * (1 + e)),
    ("correlation", None, 0.03, "correlation", (1, 0, 1), lambda e: 0.2 + e),
    ("burstiness", "gap", 0.2, ("sums", "gap"), 1, lambda e: 4 * (1 + e) ** 2),
    ("queue length", None, 0.1, "mean_in_system", 1, lambda e: 5 * (1 + e)),
    ("long waits", None, 0.2, "wait_quantile", 1, lambda e: 10 * (1 + e)),
    ("long waits", None, 0.2, "wait_quantile", 0, lambda e: 0.1 + 0.5 * abs(e)),
    ("loss", None, 0.25, "loss", 1, lambda e: 0.04 * (1 + e)),
    ("loss", None, 0.25, "loss", 0, lambda e: 0.001 + 0.004 * abs(e)),
]


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("check", "variable", "tolerance", "key", "place", "value"), ERRORS)
def test_a_model_differs_beyond_the_tolerance_and_chance(
    check, variable, tolerance, key, place, value, sign
):
    for share, scatter, status in (
        (0.99, 0, "matches"),
        (1.01, 0, "differs"),
        (1.01, 1, "cannot tell"),
    ):
        found = findings(changed(key, place, value(sign * share * tolerance)), scatter=scatter)
        one = found.pop((check, variable))
        assert (one.status, one.error) == (status, pytest.approx(share * tolerance))
        assert one.severity[1] == pytest.approx(share)
        assert one.excess == (check == "burstiness" and sign > 0)
        assert {other.status for other in found.values()} == {"matches"}


@pytest.mark.parametrize(
    ("check", "variable", "key", "place", "tests", "least", "value"),
    [
        ("shape", "gap", ("shares", "gap"), 1, 20, 0.5, lambda d: np.sin(np.pi / 4 + d) ** 2),
        ("shape", "kind", ("shares", "kind"), 0, 2, 0.5, lambda d: np.sin(np.pi / 6 + d) ** 2),
        ("correlation", None, "correlation", (1, 0, 1), 12, 0.5, lambda d: 0.2 + d),
        (
            "burstiness",
            "gap",
            ("sums", "gap"),
            1,
            2,
            np.sqrt(10 / 3),
            lambda d: (2.001 * np.exp(d) - 0.001) ** 2,
        ),
        ("loss", None, "loss", 1, 2, 2, lambda d: (0.2 + d) ** 2),
    ],
)
def test_chance_reaches_as_far_as_for_independent_events_at_least(
    check, variable, key, place, tests, least, value
):
    reach = student(tests) * least / np.sqrt(900)
    for share, status in (0.998, "cannot tell"), (1.002, "differs"):
        found = findings(changed(key, place, value(share * reach)), events=900)
        assert found[check, variable].status == status


@pytest.mark.parametrize("length", [EVENTS, EVENTS // 4])
@pytest.mark.parametrize(
    ("check", "variable", "key", "place", "tests"),
    [
        ("mean", "gap", ("moments", "gap"), 0, 1),
        ("spread", "gap", ("moments", "gap"), 1, 1),
        ("queue length", None, "mean_in_system", 1, 2),
    ],
)
def test_positive_figures_are_judged_by_their_logarithms(
    check, variable, key, place, tests, length
):
    error = 0.1 * np.sqrt(SAMPLES / (SAMPLES - 1) * (length / EVENTS + 1 / SAMPLES))
    for share, status in (0.995, "cannot tell"), (-0.995, "cannot tell"), (1.005, "differs"):
        value = TRACE[key][place] * np.exp(share * student(tests) * error)
        found = findings(changed(key, place, value), scatter=0.1, sample_length=length)
        assert found[check, variable].status == status


def test_a_correlation_is_no_surer_than_the_traces_own():
    for share, status in (1.01, "cannot tell"), (0.99, "differs"):
        errors = {"correlation error": np.full((3, 2, 2), share * 0.1 / student(12))}
        found = findings(changed("correlation", (1, 0, 1), 0.3), trace=errors)
        assert found["correlation", None].status == status


@pytest.mark.parametrize(("lowest", "error"), [(0, 1 / 4), (-0.5, 1 / 8)])
def test_the_mean_of_signed_values_is_measured_in_deviations(lowest, error):
    found = findings({("moments", "gap"): [5, 8]}, values=np.r_[lowest, VALUES])
    assert found["mean", "gap"].error == error


def test_a_mean_of_zero_and_a_constant_can_be_judged():
    zero = {("moments", "gap"): [0, 0], ("sums", "gap"): [1, 0, 0]}
    assert {one.status for one in findings(trace=zero).values()} == {"matches"}
    found = findings({key: TRACE[key] for key in zero}, trace=zero)
    for check in "mean", "spread", "burstiness":
        assert (found[check, "gap"].status, found[check, "gap"].error) == ("differs", np.inf)
    assert found["burstiness", "gap"].text.endswith("10 events take is constant in the trace.")


@pytest.mark.parametrize(("place", "status"), [(2, "cannot tell"), (3, "differs"), (4, "differs")])
def test_a_tail_differs_if_the_shares_on_either_side_of_it_do(place, status):
    shares = changed(("shares", "gap"), place, 0.6)
    assert findings(shares | {"tail": [4950, 1.19 * 4995]})["tail", "gap"].status == "matches"
    found = findings(shares | {"tail": [4950, 1.21 * 4995]})["tail", "gap"]
    assert (found.status, found.error) == (status, pytest.approx(0.21))
    assert found.text.startswith("The 99.9th percentile of “gap” is 21% too high")


def test_a_tail_is_judged_from_five_values_on():
    assert ("tail", "gap") not in findings(values=VALUES[:498])
    assert ("tail", "gap") in findings(values=VALUES[:500])


def test_means_by_label_are_listed_only_where_they_differ():
    key, name = ("label means", "kind", "gap"), ("label means", "gap")
    assert name not in findings({key: [0.1, 5.99]})
    assert name not in findings({key: [0.1, 6.01]}, scatter=1)
    assert findings({key: [0.1, 6.01]})[name].error == pytest.approx(0.202)
    assert name not in findings({key: [0.3, 5]}, events=399)  # under 100 with that label
    assert findings({key: [0.3, 5]}, events=400)[name].error == pytest.approx(0.2 / 0.4)
    assert findings({key: [-1.9, 5]})[name].error == pytest.approx(2 / 8)
    assert findings({key: [2.1, 5]}, values=VALUES - 1.5)[name].error == pytest.approx(2 / 8)
    assert findings({key: [2.1, 5]}, values=VALUES - 1)[name].error == pytest.approx(2 / 0.4)


def test_a_labels_mean_is_no_surer_than_the_traces_own():
    worse, key = {("label means", "kind", "gap"): [0.1, 2]}, ("label means error", "kind", "gap")
    assert ("label means", "gap") in findings(worse, trace={key: [0, 0.5]})
    assert ("label means", "gap") not in findings(worse, trace={key: [0, 2]})


def test_another_offered_load_makes_the_queues_errors_real():
    worse = {"mean_in_system": [2, 6], "wait_quantile": [0.1, 13], "loss": [0.001, 0.06]}
    for offered, status in (0, "cannot tell"), (0.01, "differs"):
        found = findings(worse | {"offered": [0]}, trace={"offered": [offered]}, scatter=1)
        assert {found[check, None].status for check in ("queue length", "long waits", "loss")} == {
            status
        }


def test_only_the_checks_that_apply_are_made():
    assert ("loss", None) not in findings(queue=Queue([0.5, 0.8], None))
    assert ("loss", None) in findings(queue=Queue([0.5, 0.8], 0))
    assert ("queue length", None) not in findings(queue=None)
    for variables, lags, made in (1, 1, False), (1, 2, True), (2, 1, True):
        part = np.array(TRACE["correlation"])[:lags, :variables, :variables]
        found = findings(
            trace={"correlation": part, "correlation error": 0 * part},
            variables=("gap", "kind")[:variables],
            lags=np.arange(lags),
        )
        assert (("correlation", None) in found) == made


@pytest.mark.parametrize("first", [4, 0], ids=["finite", "infinite"])
def test_a_real_error_is_told_rather_than_a_larger_one_within_chance(first):
    model = [1, 9 if first else 1e-10, 9 * 1.3**2]
    found = findings(
        {("sums", "gap"): model},
        trace={("sums", "gap"): [1, first, 9]},
        runs=np.array([1, EVENTS, 10]),
    )["burstiness", "gap"]
    assert (found.status, found.at, found.error) == ("differs", 10, pytest.approx(0.3))


@pytest.mark.parametrize(
    ("key", "place", "value", "at", "text"),
    [
        (("shares", "gap"), 1, 0.6, None, "below 20 in 60% of the model's events, and in 50% of"),
        (("shares", "kind"), 1, 0.6, None, "“write” in 60% of the model's events, and in 75% of"),
        (("moments", "gap"), 0, 5, None, "mean of “gap” is 25% too high: 5 against the trace's 4."),
        (("moments", "gap"), 1, 6, None, "is 25% too low: 6 against the trace's 8."),
        (("label means", "kind", "gap"), 1, 7, None, "“write”, the mean of “gap” is 40% too high"),
        (("sums", "gap"), 1, 9, 10, "The time that 10 events take varies 50% more than"),
        (("sums", "gap"), 2, 1, 1000, "The time that 1,000 events take varies 67% less than"),
        ("correlation", (0, 1, 0), 0.3, 0, "“kind” with “gap” in the same event is 0.30 in the"),
        ("correlation", (1, 0, 0), 0.126, 1, "itself in the next event is 0.13 in the model, and"),
        ("correlation", (2, 1, 0), -1e-3, 2000, "later is 0.00 in the model, and -0.10 in the"),
        ("mean_in_system", 1, 6, 0.8, "At load 0.8, the mean queue length is 20% too high: 6 jobs"),
        ("wait_quantile", 1, 15, 0.8, "is 50% too high: 15 s against the trace's 10 s."),
        ("loss", 0, 0.02, 0.5, "At load 0.5, the model loses 2.0% of its jobs, and the trace 0.1%"),
    ],
)
def test_a_finding_tells_where_and_by_how_much(key, place, value, at, text):
    worst = max(findings(changed(key, place, value)).values(), key=lambda one: one.severity)
    assert worst.at == at
    assert text in worst.text


@pytest.mark.parametrize(
    ("status", "error", "before", "told"),
    [
        ("differs", 0.1009, 0.03, "traded"),
        ("cannot tell", 0.1, 0.0, "traded"),
        ("differs", 0.1011, 0.03, "differs"),
        ("differs", 0.1, 0.031, "differs"),
        ("matches", 0.01, 0.0, "matches"),
    ],
)
def test_the_limits_of_a_trade(status, error, before, told):
    record = SimpleNamespace(correlation_error_before=before, correlation_error_after=0.1)
    assert as_traded(Finding(CORRELATION, None, status, error, ""), record).status == told


@pytest.mark.parametrize(("checks", "tests", "shorter"), [(1, None, 1), (7, 3, 0.25)])
def test_chance_is_students_prediction_interval(checks, tests, shorter):
    half = np.random.default_rng(0).normal(size=(SAMPLES // 2, 4))
    samples = 5 + np.vstack([half, -half])
    reach = student(tests or 4, checks) * samples.std(axis=0, ddof=1)
    reach *= np.sqrt(shorter + 1 / SAMPLES)
    found = 5 + reach * [-1.001, -0.999, 0.999, 1.001]
    exceeded = Chance(checks, shorter).exceeded(found, samples, tests=tests)
    assert exceeded.tolist() == [True, False, False, True]


def test_chance_reaches_further_on_the_side_of_a_long_tail():
    samples = np.tile(np.r_[np.full(19, -0.01), 0.19][:, None], 4)
    below, above = np.sqrt([19 * 0.01**2 + 0.19**2, 2 * 0.19**2]) * np.sqrt(1.05 / 19)
    found = student(4, 1) * np.array([-1.001 * below, -0.999 * below, 0.999 * above, 1.001 * above])
    assert Chance(1, 1).exceeded(found, samples).tolist() == [True, False, False, True]


def test_an_error_of_exactly_the_tolerance_matches():
    found = findings({"loss": [0.001, 0.625]}, trace={"loss": [0.001, 0.5]})["loss", None]
    assert (found.error, found.status) == (0.25, "matches")


@pytest.mark.parametrize(
    ("check", "variable", "key", "offset"),
    [
        ("label means", "gap", ("label means", "kind", "gap"), 4 / 10),
        ("long waits", None, "wait_quantile", SERVICE[1]),
    ],
)
def test_figures_that_may_be_zero_are_judged_by_shifted_logarithms(check, variable, key, offset):
    low, high = np.log(5 * np.exp([-0.1, 0.1]) + offset)
    reach = student(2) * (high - low) / 2 * np.sqrt((SAMPLES + 1) / (SAMPLES - 1))
    for share in 0.9999, 1.0001:
        trace = changed(key, 1, np.exp((low + high) / 2 - share * reach) - offset)
        found = findings(changed(key, 1, 5), trace=trace, scatter=0.1).get((check, variable))
        assert (found is not None and found.status == "differs") == (share > 1)


def test_a_correlation_that_rounds_to_zero_has_no_sign():
    trace = changed("correlation", (1, 0, 1), -0.004)
    found = findings({"correlation": TRACE["correlation"]}, trace=trace)["correlation", None]
    assert found.text.endswith("is 0.20 in the model, and 0.00 in the trace.")
