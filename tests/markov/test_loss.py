import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vcapp
from vcapp import MAP, FitWarning, InputError
from vcapp.markov import LossModel, fit_loss, lost_packets

MODELS = [
    ("bernoulli", LossModel.bernoulli(0.05)),
    ("gilbert", LossModel.gilbert(0.02, 0.3)),
    ("gilbert_elliott", LossModel.gilbert_elliott(0.02, 0.1, 0.6, 0.02)),
    ("extended_gilbert", LossModel.extended_gilbert([0.03, 0.3, 0.8])),
    ("bernoulli", LossModel.bernoulli(0.05, driven_by="time")),
    ("gilbert", LossModel.gilbert(2, 30, driven_by="time")),
    ("gilbert_elliott", LossModel.gilbert_elliott(2, 10, 0.6, 0.02, driven_by="time")),
    ("extended_gilbert", LossModel.extended_gilbert([4, 25], [80, 5], driven_by="time")),
]


@pytest.fixture(scope="module")
def packets():
    return MAP.from_moments(0.01, 2, 0.2).sample(400_000, rng=0)


def bursts(lost):
    edges = np.flatnonzero(np.diff(np.r_[0, lost, 0]))
    return edges[1::2] - edges[::2]


@pytest.mark.parametrize(("name", "truth"), MODELS)
def test_a_model_is_recovered_from_its_sample(name, truth, packets):
    found = fit_loss(truth.sample(packets, rng=1), name, driven_by=truth.driven_by)
    # Each parameter rests on 2,500 moves or more, a standard error of about 2% or less.
    assert found.transitions == pytest.approx(truth.transitions, rel=0.08)
    assert found.loss == pytest.approx(truth.loss, rel=0.08)
    assert found.name.lower().replace("-", "_").replace(" ", "_") == name


@pytest.mark.parametrize("model", [model for _, model in MODELS])
def test_samples_have_the_exact_rate_and_bursts(model):
    lost = model.sample(320_000, rng=2, interval=0.02).lost.values
    rates, lengths = lost.reshape(32, -1).mean(axis=1), bursts(lost)
    assert abs(rates.mean() - model.loss_rate) < 4 * stats.sem(rates)
    assert abs(lengths.mean() - model.mean_burst(0.02)) < 4 * stats.sem(lengths)


def test_the_two_drives_differ_only_when_the_rate_varies():
    by_time = LossModel.gilbert(10, 90, driven_by="time")
    by_packet = by_time.per_packet(0.005)
    fast = np.arange(600_000) // 1000 % 2 == 0

    def again(model, gaps, where):
        """The share of losses that are followed by another."""
        lost = model.sample({"gap": gaps}, rng=3).lost.values
        return lost[1:][lost[:-1] & where[1:]].mean()

    for model in by_time, by_packet:
        steady = again(model, np.full(len(fast), 0.005), fast)
        assert steady == pytest.approx(0.1 + 0.9 * np.exp(-0.5), abs=0.015)
    varying = np.where(fast, 0.001, 0.1)
    for where, gap in (fast, 0.001), (~fast, 0.1):
        assert again(by_packet, varying, where) == pytest.approx(steady, abs=0.02)
        exact = 0.1 + 0.9 * np.exp(-100 * gap)
        assert again(by_time, varying, where) == pytest.approx(exact, abs=0.015)


def test_bad_periods_do_not_depend_on_the_packets():
    model = LossModel.gilbert(1, 3, driven_by="time")
    often, seldom = (model.sample(4000 // k, rng=5, interval=k / 8).lost.values for k in (1, 4))
    assert np.array_equal(often[3::4], seldom)


@pytest.mark.parametrize("model", [MODELS[1][1], MODELS[5][1]])
def test_applying_keeps_the_times_of_what_gets_through(model):
    trace = vcapp.trace.demo_trace()
    kept, received = ~model.sample(trace, rng=6).lost.values, model.apply(trace, rng=6)
    assert 0 < received.sizes["event"] == kept.sum() < len(kept)
    assert np.array_equal(received["size"], trace["size"][kept])
    assert np.cumsum(received.gap.values) == pytest.approx(np.cumsum(trace.gap.values)[kept])
    assert LossModel.bernoulli(1).apply(trace).sizes["event"] == 0


def test_a_ping_log_is_fitted():
    truth = LossModel.gilbert(0.1, 1.0, driven_by="time")
    lost = truth.sample(200_000, rng=7, interval=0.2).lost.values
    answered = np.random.default_rng(0).permutation(np.flatnonzero(~lost) + 1)
    assert np.array_equal(lost_packets(answered, first=1, last=len(lost)), lost)
    frame = pd.DataFrame({"time": 0.2 * np.arange(len(lost)), "lost": lost})
    assert fit_loss(frame, driven_by="time").transitions == pytest.approx(truth.transitions, 0.07)
    assert fit_loss(lost).mean_burst() == pytest.approx(bursts(lost).mean(), rel=1e-3)


def test_independent_losses_tell_no_rates():
    trace = LossModel.bernoulli(0.1).sample(5000, rng=1, interval=1)
    with pytest.warns(FitWarning, match="bernoulli"):
        assert fit_loss(trace, driven_by="time").loss_rate == pytest.approx(0.1, abs=0.02)


def test_a_link_that_changes_for_good_is_warned_of():
    lost = np.random.default_rng(0).random(20_000) < np.repeat([0.01, 0.3], 10_000)
    with pytest.warns(FitWarning, match="too few bad periods"):
        fit_loss(lost, "gilbert_elliott")


def test_netem_arguments():
    assert LossModel.bernoulli(1e-5).to_netem() == "loss random 0.001%"
    assert MODELS[2][1].to_netem() == "loss gemodel 2% 10% 60% 2%"
    assert LossModel([[0.7, 0.3], [0.1, 0.9]], [1, 0]).to_netem() == "loss gemodel 10% 30% 100% 0%"
    timed = MODELS[5][1]
    assert timed.to_netem(interval=0.01) == timed.per_packet(0.01).to_netem()
    with pytest.raises(InputError, match="interval"):
        timed.to_netem()
    with pytest.raises(InputError, match="netem has no such model"):
        LossModel.extended_gilbert([0.1, 0.8, 0.3]).to_netem()


def test_netems_four_states_lose_as_the_extended_model():
    model = MODELS[3][1]
    _, kind, *words = model.to_netem().split()
    p13, p31, p32, p23, p14 = (float(word[:-1]) / 100 for word in words)
    steps = [[1 - p13 - p14, 0, p13, p14], [0, 1 - p23, p23, 0], [p31, p32, 1 - p31 - p32, 0]]
    theirs = LossModel([*steps, [1, 0, 0, 0]], [0, 0, 1, 1])

    def chance(model, fates):
        row = model.stationary
        for lost in fates:
            row = row @ model.transitions * (model.loss if lost else 1 - model.loss)
        return row.sum()

    assert kind == "state"
    for fates in np.ndindex(*[2] * 6):
        assert chance(theirs, fates) == pytest.approx(chance(model, fates))


def test_a_model_travels(tmp_path):
    for _, model in MODELS:
        vcapp.save(model, tmp_path / "loss.json")
        for copy in vcapp.load(tmp_path / "loss.json"), pickle.loads(pickle.dumps(model)):
            assert copy.sample(500, 1, interval=0.1).equals(model.sample(500, 1, interval=0.1))
        assert model.name in repr(model) and "<table" in model._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LossModel.bernoulli(5), "loss has the value 5"),
        (lambda: LossModel.gilbert(2, 0.5), "p has the value 2"),
        (lambda: LossModel.gilbert(-2, 0.5, driven_by="time"), "p is -2"),
        (lambda: LossModel.gilbert(0, 0), "reducible"),
        (lambda: LossModel.gilbert(0.1, 0.1, driven_by="clock"), "'packet', 'time'"),
        (lambda: LossModel([[0.5, 0.4], [0.5, 0.5]], [0, 1]), "row 0 .* 0.9"),
        (lambda: LossModel([[1]], [0, 1]), "lengths"),
        (lambda: LossModel.extended_gilbert([1, 2], driven_by="time"), "recovery"),
        (lambda: MODELS[5][1].sample(10), "interval"),
        (lambda: MODELS[5][1].sample(10, interval=1e12), "unit of the gaps"),
        (lambda: fit_loss([0, 1, 2]), "lost_packets"),
        (lambda: fit_loss([]), "no packets"),
        (lambda: fit_loss([0] * 9), "0 of 9"),
        (lambda: fit_loss([0, 1, 0, 1, 0], "extended_gilbert"), "use fewer"),
        (lambda: fit_loss([0, 1, 0], driven_by="time"), "'gap'"),
        (lambda: fit_loss({"gap": [1.0, 3.0, 2.0]}), "'lost'"),
        (lambda: lost_packets([3, 4], first=4), "first"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("bits", [16, 32])
def test_sequence_numbers_that_start_again(bits):
    sent = np.arange(150_000) + 2**bits - 500
    lost = np.isin(np.arange(len(sent)), [3, 499, 502, 70_000])
    received = sent[~lost] % 2**bits
    received[[497, 498]] = received[[498, 497]]  # one comes late, after the counter's end
    assert np.array_equal(lost_packets(received), lost)


def test_a_lost_packet_counts_although_it_has_no_delay():
    lost = LossModel.gilbert(0.05, 0.3).sample(5000, rng=0)["lost"].values
    log = pd.DataFrame({"lost": lost, "rtt": np.where(lost, np.nan, 0.02)})
    assert fit_loss(log).transitions == pytest.approx(fit_loss(lost).transitions)


def test_a_regular_clock_drives_a_model_as_its_gaps_do():
    model, sizes = LossModel.gilbert(2, 30, driven_by="time"), np.arange(3000) % 7
    regular = model.sample({"time": np.arange(3000) / 128, "size": sizes}, rng=1)
    assert np.array_equal(regular["lost"], model.sample(3000, rng=1, interval=1 / 128)["lost"])
