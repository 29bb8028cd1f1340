import json

import numpy as np
import pytest
from click.testing import CliRunner

import vcapp
from vcapp import MAP, FitWarning, InputError, fit_map
from vcapp.cli import main
from vcapp.distributions.forms import equivalent

KNOWN = MAP(
    [[-20, 0, 0], [0, -2, 2], [0, 0, -2]],
    [[18, 2, 0], [0, 0, 0], [0.4, 1.6, 0]],
)


@pytest.fixture(scope="module")
def sample():
    return KNOWN.sample(100_000, rng=0)


def test_em_reaches_the_printed_figures_on_bellcore(bellcore):
    gaps = bellcore / bellcore.mean()
    model = fit_map(gaps, states=4)
    assert model.states == 4 and model.diagnostics.log_likelihood > -0.801
    waiting = model.queue([1 / 3, 5 / 6, 1], waiting_room=10).mean_waiting.values
    assert waiting == pytest.approx([0.312, 3.282, 4.333], rel=0.05)


def test_em_recovers_a_known_map(sample):
    model = fit_map(sample, states=3)
    assert model.d0 == pytest.approx(KNOWN.d0, rel=0.02)
    assert model.d1 == pytest.approx(KNOWN.d1, rel=0.05)
    # Twice the gain over the truth is chi-squared with 4 degrees of freedom.
    assert 0 < model.log_likelihood(sample) - KNOWN.log_likelihood(sample) < 10
    assert np.array_equal(fit_map(sample, states=3).d1, model.d1)
    scaled = model.log_likelihood(sample) / 100_000 + np.log(sample.gap.mean().item())
    assert model.diagnostics.log_likelihood == pytest.approx(scaled)


@pytest.mark.parametrize(
    "truth",
    [
        MAP.mmpp([[-0.02, 0.02], [0.01, -0.01]], [8, 1]),
        MAP([[-9, 0], [0, -1]], [[1, 8], [0.9, 0.1]]),
    ],
)
def test_em_recovers_two_states(truth):
    trace = truth.sample(60_000, rng=1)
    model = fit_map(trace, states=2)
    assert model.log_likelihood(trace) > truth.log_likelihood(trace) - 3
    assert model.correlation(10).values == pytest.approx(truth.correlation(10).values, abs=0.02)


def test_free_rates_reach_what_erlang_branches_cannot():
    truth = MAP([[-1, 0.9], [0, -6]], [[0.1, 0], [5, 1]])
    trace = truth.sample(30_000, rng=2)
    plain, free = (
        fit_map(trace, 2, refine=refine).log_likelihood(trace) for refine in (False, True)
    )
    assert free > truth.log_likelihood(trace) - 2 and free >= plain


def test_em_finds_alternation_that_the_marginal_hides():
    assert fit_map({"gap": np.tile([1, 5], 200)}, 2).correlation(1)[1] < -0.2


@pytest.mark.parametrize("refine", [False, True])
def test_the_mean_is_right_when_the_trace_changes_for_good(refine):
    rng = np.random.default_rng(0)
    parts = [rng.exponential(0.1, 3000), rng.exponential(2, 1000)]
    for trace in parts, np.concatenate(parts):
        model = fit_map(trace, 2, refine=refine)
        assert model.mean() == pytest.approx(np.concatenate(parts).mean(), 0.02 if refine else 2e-3)


def test_a_distribution_in_another_unit_is_warned_of(sample):
    with pytest.warns(FitWarning, match="mean gap is"):
        fit_map(sample, method="joint_moments", distribution=KNOWN.marginal.scaled(1000))


def test_one_state_is_the_poisson_process(sample):
    assert fit_map(sample, 1).rate == pytest.approx(1 / sample.gap.mean().item())


def test_the_three_scenarios_of_the_paper(bellcore, figures):
    """Section 5.2: five figures are better than three, and the refined fit is best."""
    gaps = bellcore[:300_000] / bellcore[:300_000].mean()
    target = vcapp.correlation(gaps, 30).values.ravel()
    three = MAP.from_moments(1, gaps.var(), target[1])
    five, refined = (fit_map(gaps, method="moments", refine=refine) for refine in (False, True))
    moments = [1, gaps.var(), np.mean(gaps**3)]
    assert list(figures(five).values()) == pytest.approx([*moments, *target[1:3]])
    assert list(figures(refined).values())[:3] == pytest.approx(moments)
    misses = [
        np.abs(m.correlation(30).values.ravel() - target).mean() for m in (three, five, refined)
    ]
    assert misses == sorted(misses, reverse=True)
    assert refined.diagnostics.ks < five.diagnostics.ks


def test_moments_say_what_they_give_up():
    rng = np.random.default_rng(0)
    noise = rng.exponential(size=20_001)
    model = fit_map(noise[1:] + noise[:-1], method="moments")
    assert model.diagnostics.reached[1] == pytest.approx(model.diagnostics.target[1])
    assert "Not matched: the correlation at lag 2" in model.diagnostics.notes[0]


@pytest.mark.parametrize("method", ["correlations", "joint_moments"])
def test_two_steps_keep_the_distribution_and_find_the_chain(method, sample, figures):
    model = fit_map(sample, method=method, distribution=KNOWN.marginal)
    assert equivalent(model.marginal, KNOWN.marginal, tolerance=1e-7)
    assert figures(model)["lag1"] == pytest.approx(figures(KNOWN)["lag1"], abs=0.01)
    assert model.correlation(20).values == pytest.approx(KNOWN.correlation(20).values, abs=0.015)


def test_two_steps_widen_a_form_that_has_no_range(bellcore):
    model = fit_map(bellcore[:200_000], 5, "correlations", distribution="moments")
    # The fitted form itself has no correlation at all, and misses by 0.086.
    assert (model.diagnostics.reached - model.diagnostics.target)[1:].std() < 0.02
    assert abs((model.diagnostics.reached - model.diagnostics.target).mean()) < 0.005
    assert model.states > 5 and "widen" in model.diagnostics.notes[0]


def test_two_steps_warn_of_a_correlation_out_of_reach():
    trace = MAP.from_moments(1, 1, 0.9).sample(5000, rng=0)
    with pytest.warns(FitWarning, match="reaches only"):
        fit_map(trace, 1, "correlations")


@pytest.mark.filterwarnings("ignore:90% of the gaps")
def test_zeros_and_other_variables_are_told_of(traces):
    trace = vcapp.read_trace(traces / "desktop.pcap")
    model = fit_map(trace)
    notes = " ".join(model.diagnostics.notes)
    assert "'length' was left out" in notes and "102 of the gaps (2.2%) are 0" in notes
    assert model.mean() == pytest.approx(trace.gap.mean().item(), rel=0.02)
    trace = vcapp.read_trace(traces / "mooncake-conversation.jsonl.gz")
    with pytest.warns(FitWarning, match="within the clock's ticks of 3"):
        assert fit_map(trace, 2).mean() == pytest.approx(0.294, rel=0.01)


def test_batches_become_short_gaps():
    rng = np.random.default_rng(0)
    gaps = rng.exponential(size=20_000) * (rng.random(20_000) < 0.5)
    with pytest.warns(FitWarning, match="short gaps"):
        model = fit_map(gaps, 2)
    assert [model.mean(), model.scv()] == pytest.approx([0.5, 3], rel=0.05)


def test_traces_are_pooled(sample):
    parts = [sample.gap.values[:30_000], sample.gap.values[50_000:70_000]]
    model = fit_map(parts, 3)
    assert model.diagnostics.events == 50_000 and model.d0 == pytest.approx(KNOWN.d0, rel=0.03)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.arange(5.0) ** 2, {}, "at least 10"),
        ({"gap": np.full(50, 2.0)}, {}, "always 2"),
        ({"gap": np.zeros(50)}, {}, "always 0"),
        (np.sin(np.arange(50)), {}, "negative"),
        ({"a": [1.0, 3, 2] * 9, "b": [2.0, 5, 1] * 9}, {}, "none of the variables"),
        (None, {"method": "kpc"}, "'em'"),
        (None, {"states": 0}, "at least 1"),
        (None, {"states": 13, "refine": True}, "bound is 12"),
        (None, {"distribution": "moments"}, "takes no distribution"),
        (None, {"method": "correlations", "refine": True}, "cannot be refined"),
        (None, {"method": "correlations", "distribution": 3}, "must be a PhaseType"),
        (None, {"variable": "size"}, "'gap'"),
    ],
)
def test_bad_input_is_refused(data, options, message, sample):
    with pytest.raises(InputError, match=message):
        fit_map(sample if data is None else data, **options)


def test_the_record_is_saved_and_checked(sample, tmp_path):
    model, path = fit_map(sample, method="moments"), tmp_path / "map.json"
    vcapp.save(model, path)
    assert vcapp.load(path).diagnostics == model.diagnostics
    assert "<table" in model.diagnostics._repr_html_()
    document = json.loads(path.read_text())
    assert document["type"] == "map" and document["d1"] == model.d1.tolist()
    for damage in {"lags": [0]}, {"notes": [1]}, {"ks": "x"}, {"trace": None}, {"more": 1}:
        path.write_text(json.dumps(document | {"diagnostics": document["diagnostics"] | damage}))
        with pytest.raises(InputError, match="diagnostics"):
            vcapp.load(path)


def test_the_commands_take_a_map(sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcapp.write_trace(sample.isel(event=slice(5000)), "trace.csv")

    def run(line, code=0):
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == code, result.output
        return result.output

    printed, names = run("fit trace.csv -o map.json --model map --states 3"), {"np": np}
    exec(printed[printed.index("# NumPy") : printed.index("% MATLAB")], names)
    model = vcapp.load("map.json")
    assert np.array_equal(names["D0"], model.d0) and model.to_code("matlab") in printed
    run("sample map.json -n 100 -o sample.csv --seed 1")
    assert vcapp.read_trace("sample.csv").gap.values[-1] == pytest.approx(
        model.sample(100, rng=1).gap.values[-1]
    )
    assert "Wrote page.html" in run("report trace.csv map.json -o page.html --no-queue")
    assert "only for --model map" in run("fit trace.csv -o x.json --method moments", 2)
    assert "only for --model vcapp" in run("fit trace.csv -o x.json --model map --calibrate", 2)
    assert "only the gaps" in run("fit trace.csv -o x.json --model map --states size=3", 2)
