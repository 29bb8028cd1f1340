import numpy as np
import pytest
import simpy

from vcapp import InputError, Queue
from vcapp.simulators import Stream, simpy_source


@pytest.mark.parametrize(("servers", "room"), [(1, None), (2, 3)])
def test_simpy_agrees_with_queue_on_the_same_events(model, servers, room):
    sample = model.sample(5000, rng=5)
    scale = 0.8 * servers * float(sample.gap.mean() / sample.work.mean())
    env, waits = simpy.Environment(), []
    server = simpy.Resource(env, servers)

    def job(event):
        if len(server.queue) != room:
            with server.request() as turn:
                yield turn
                waits.append(env.now - event["time"])
                yield env.timeout(scale * event["work"])

    source = simpy_source(env, Stream(model, 5), job, events=5000)
    env.run()
    expected = Queue(0.8, room, "work", servers=servers).run(sample).squeeze()
    assert source.value == 5000
    assert np.mean(waits) == pytest.approx(float(expected.mean_wait))
    assert 1 - len(waits) / 5000 == pytest.approx(float(expected.loss))


def test_a_plain_function_gets_each_event_at_its_time(model, rows):
    env, seen = simpy.Environment(initial_time=10), []
    simpy_source(env, model, lambda event: seen.append((env.now, event)), rng=1)
    env.run(until=110)
    expected = [row for row in rows(model.sample(1000, rng=1)) if row["time"] < 100]
    assert [event for _, event in seen] == expected
    assert [now - 10 for now, _ in seen] == pytest.approx([row["time"] for row in expected])


def test_an_interrupt_ends_the_source(model):
    env, seen = simpy.Environment(), []
    source = simpy_source(env, model, seen.append, rng=1)
    env.run(until=50)
    source.interrupt()
    env.run()
    assert source.value == len(seen) > 0 and seen[-1]["time"] < 50


def test_mistakes_are_named_before_the_run(model):
    with pytest.raises(InputError, match=r"simpy\.Environment"):
        simpy_source(model, simpy.Environment(), print)
    with pytest.raises(InputError, match="handle must be a function"):
        simpy_source(simpy.Environment(), model, None)
    with pytest.raises(InputError, match="none of the variables 'a', 'b' is 'gap'"):
        simpy_source(simpy.Environment(), {"a": [3.0, 1, 2], "b": [2.0, 1, 5]}, print)
