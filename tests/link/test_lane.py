"""One direction of a link, on a clock that the test sets."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from vcapp import VCAPP, HyperErlang, InputError
from vcapp.link import Faults
from vcapp.link.lane import LinkLane
from vcapp.markov import LossModel

ERLANG = HyperErlang([1], [2], [100.0])


def logged(faults, times, backlog=10**6, pauses=False):
    lane, file = LinkLane(faults, backlog, 1, 2), io.StringIO()
    lane.log_to(file)
    for part in np.array_split(times, 97):
        lane.admit([(now, b"x", None) for now in part.tolist()])
        if pauses and len(part):
            lane.catch_up(part[-1] + 1e-4)
    return pd.read_csv(io.StringIO(file.getvalue()))


@pytest.mark.parametrize("pauses", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        LossModel.gilbert_elliott(0.02, 0.2, 0.8, 0.01),
        LossModel.gilbert_elliott(20, 200, 0.8, 0.01, driven_by="time"),
        LossModel.bernoulli(0.1, driven_by="time"),
    ],
    ids=["packet", "time", "independent"],
)
def test_the_losses_are_those_of_the_models_sample(model, pauses):
    log = logged(Faults(model), np.arange(1, 5001) / 1000, pauses=pauses)
    assert log.lost.tolist() == model.sample(5000, 1, interval=0.001)["lost"].values.tolist()


def test_the_delays_are_those_of_the_models_sample_whatever_is_lost():
    model = VCAPP.from_correlation({"gap": ERLANG, "rtt": ERLANG}, [np.eye(2), 0.3 * np.eye(2)])
    log = logged(Faults(0.5, model, variable="rtt", unit="ms"), np.arange(9000.0))
    np.testing.assert_allclose(log.delay, model.sample(9000, rng=2)["rtt"] / 1000, atol=1e-9)


def test_a_trace_of_delays_is_repeated():
    faults = Faults(delay={"gap": [1.0, 2.0, 1.5], "delay": [0.3, 0.1, 0.2]})
    assert logged(faults, np.arange(7.0)).delay.tolist() == [0.3, 0.1, 0.2, 0.3, 0.1, 0.2, 0.3]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 0.02), max_size=60), st.integers(1, 8), st.booleans())
def test_every_packet_is_counted_once_and_none_leaves_early(gaps, backlog, in_order):
    lane = LinkLane(Faults(0.2, ERLANG, in_order=in_order), backlog, 1, 2)
    times, drawn, left = np.cumsum(gaps).tolist(), Faults(delay=ERLANG)._delays(2), []
    dues = [now + next(drawn) for now in times]
    for number, now in enumerate(times):
        lane.admit([(now, b"", number)])
        assert lane.counts().waiting <= backlog
        lane.release(lambda now=now: now, lambda _, sent, now=now: left.append((sent, now)))
    counts = lane.counts()
    assert counts.lost + counts.overflowed + counts.delivered + counts.waiting == len(gaps)
    assert counts.delivered == len(left)
    assert all(now >= dues[number] for number, now in left)
    assert not in_order or left == sorted(left)


def test_a_full_backlog_drops_and_is_logged_apart_from_loss():
    log = logged(Faults(0.3, "1h"), np.arange(100.0), backlog=10)
    assert log.overflowed[log.lost == 0].tolist() == [0] * 10 + [1] * (90 - log.lost.sum())
    assert not log.overflowed[log.lost == 1].any()


def test_a_refused_packet_is_counted():
    def refuse(*_):
        raise ConnectionRefusedError

    lane = LinkLane(Faults(), 5, 1, 2)
    lane.admit([(0.0, b"", None)])
    assert lane.release(lambda: 1.0, refuse) == math.inf
    assert str(lane.counts()) == "1 received, 0 lost, 0 delivered, 1 failed"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loss": 1.5}, "from 0 to 1"),
        ({"loss": ERLANG}, "LossModel or a probability"),
        ({"loss": LossModel.gilbert(1e8, 1e9, driven_by="time")}, "rates per second"),
        ({"delay": -1}, "not be negative"),
        ({"delay": "soon"}, "length of time"),
        ({"delay": 20, "unit": "ms"}, "as '20ms'"),
        ({"delay": stats.norm()}, "never negative"),
        ({"delay": {"gap": [1.0, 3.0], "rtt": [1.0, 2.0]}}, "name the variable"),
        ({"delay": {"delay": [1.0, -2.0]}}, "goes down to -2"),
    ],
)
def test_bad_faults_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Faults(**arguments)
