import json

import numpy as np
import pytest

import vcapp
from vcapp import FitWarning, InputError, Queue
from vcapp.process.calibration import tuning
from vcapp.process.calibration.trials import Trials
from vcapp.process.diagnostics import Diagnostics
from vcapp.trace import demo_trace
from vcapp.varma.reshaping import Reshaping

QUEUE = Queue([0.8, 0.5], 30)


def errors(queue, model, trace, figure="mean_in_system"):
    found, wanted = (queue.run(source, 77)[figure].values for source in (model, trace))
    return np.abs(found / wanted - 1)


@pytest.fixture
def brief(monkeypatch):
    """Runs of a sixteenth of the length."""
    monkeypatch.setattr("vcapp.process.calibration.trials.STRETCH", 4096)
    monkeypatch.setattr(tuning, "_CHECK_EVENTS", 500_000)


@pytest.fixture(scope="module")
def gaps():
    trace = demo_trace(20_000)[["gap"]]
    return trace, vcapp.fit(trace, lags=1)


def test_the_printed_table_is_met_within_3_percent(traces):
    trace, queue = vcapp.read_trace(traces / "bellcore-gaps.txt.gz"), Queue([1 / 3, 5 / 6, 1], 10)
    # So many events leave a standard error of 0.6% at the lowest load.
    found = queue.run(vcapp.fit(trace, calibrate=queue), 77, events=50_000_000).mean_waiting
    np.testing.assert_allclose(found, [0.312, 3.282, 4.333], rtol=0.03)


@pytest.mark.parametrize(("max_move", "bound"), [(0.05, 0.0501), (None, 0.1001)])
def test_bellcore_is_followed_at_other_loads(traces, max_move, bound):
    """At 0.05 the queue is 10% off at a given load, so the default takes the next step."""
    trace, queue = vcapp.read_trace(traces / "bellcore-100k.TL"), Queue([0.3, 0.5, 0.8], 50, "x1")
    model = vcapp.fit(trace, calibrate=queue, max_move=max_move)
    assert errors(queue.replace(load=[0.4, 0.65, 0.9]), model, trace).max() < 0.1
    assert np.abs(model.correlation() - vcapp.correlation(trace)).max() < bound


def test_the_trade_is_recorded_repeatable_and_saved(brief, gaps, tmp_path):
    trace, plain = gaps
    model, again = (tuning.calibrate(plain, trace, QUEUE, 0.3)[0] for _ in range(2))
    assert model.sample(100, rng=0).equals(again.sample(100, rng=0))
    assert model.marginals["gap"] is plain.marginals["gap"]

    record = model.diagnostics.calibration
    assert record.queue == QUEUE
    assert record.table.index.tolist() == [0.8, 0.5]
    assert record.error_after < record.error_before / 3
    assert record.error_before == pytest.approx(errors(QUEUE, plain, trace).max(), abs=0.02)
    assert record.error_after == pytest.approx(errors(QUEUE, model, trace).max(), abs=0.03)
    moves = np.abs(model.correlation(3000) - plain.correlation(3000))
    assert record.moved == pytest.approx(moves.max().item(), abs=0.002)
    miss = np.abs(model.correlation(1) - vcapp.correlation(trace, 1)).max().item()
    assert record.correlation_error_after == model.diagnostics.correlation_error
    assert record.correlation_error_after == pytest.approx(miss)

    vcapp.save(model, tmp_path / "model.json")
    loaded = vcapp.load(tmp_path / "model.json")
    assert loaded.diagnostics.to_dict() == model.diagnostics.to_dict()
    np.testing.assert_allclose(loaded.correlation(), model.correlation(), atol=1e-10)
    assert record.summary() in repr(loaded.diagnostics)
    assert "uncalibrated" in loaded.diagnostics._repr_html_()

    damaged = json.loads(json.dumps(model.diagnostics.to_dict()))
    damaged["calibration"]["queue"]["load"] = [0.5]
    with pytest.raises(InputError, match="damaged"):
        Diagnostics.from_dict(damaged)


def test_a_tight_limit_is_kept_and_the_miss_is_told(brief, gaps):
    with pytest.warns(FitWarning, match=r"still missed.*more than 0\.002"):
        model = vcapp.fit(gaps[0], gaps[1].base.order[0], calibrate=QUEUE, max_move=0.002)
    assert 0 < model.diagnostics.calibration.moved <= 0.002


def test_a_base_that_is_worse_is_not_returned(brief, gaps, monkeypatch):
    monkeypatch.setattr(tuning, "_tuned_base", lambda *_: vcapp.VARMA(None, None, 1.0))
    model, (miss,) = tuning.calibrate(gaps[1], gaps[0], QUEUE)
    assert "still missed" in miss and miss in model.diagnostics.notes
    record = model.diagnostics.calibration
    assert model.base is gaps[1].base
    assert (record.moved, record.error_after) == (0, record.error_before)
    assert "kept the model" in record.summary()


def test_several_servers_no_limit_and_pooled_traces(brief):
    parts = [demo_trace(8000, seed) for seed in (1, 2)]
    queue = Queue([0.4, 0.6], None, "size", servers=3, exponential=True)
    record = vcapp.fit(parts, lags=2, calibrate=queue).diagnostics.calibration
    assert record.error_after < record.error_before / 2


@pytest.mark.parametrize("kind", ["series", "quantile", "branch_quantile"])
def test_trial_runs_agree_with_the_model_they_stand_for(kind):
    marginal = vcapp.HyperErlang([0.7, 0.3], [1, 3], [2.0, 1.0])
    base = vcapp.VARMA([[[0.6, 0.2], [0, 0.5]]], None, np.eye(2))
    marginals, queue = {"size": marginal, "gap": marginal}, Queue([0.4, 0.9], 8, "size")
    couplings = list(vcapp.VCAPP(marginals, base, kind)._couplings.values())
    family = Reshaping(base, [1, 0], [1, 10], np.arange(3))
    theta = np.random.default_rng(0).normal(0, 0.2, len(family.owners))
    trials = Trials(family, couplings, [marginal.mean()] * 2, queue, np.random.default_rng(1))
    found = queue.run(vcapp.VCAPP(marginals, family.process(theta), kind), 2, events=2_000_000)
    expected = [found.mean_in_system, found.mean_waiting, found.loss]
    np.testing.assert_allclose(trials.measure(theta, 24)[0], expected, rtol=0.02, atol=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibrate": True}, "calibrate must be a queue"),
        ({"calibrate": Queue(0.5, 5, "bytes")}, "service is 'bytes'"),
        ({"calibrate": QUEUE, "max_move": 0}, "max_move must be above 0"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        vcapp.fit(demo_trace(500), **options)
