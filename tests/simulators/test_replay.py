import asyncio
import time

import numpy as np
import pytest

from vcapp import InputError
from vcapp.simulators import Replay


class Clock:
    """Time that passes only in sleep, which overshoots as a real one does."""

    def __init__(self, overshoot=0.0, share=1.0):
        self.now, self.overshoot, self.share = 1000.0, overshoot, share

    def __call__(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds * self.share + self.overshoot

    async def sleep_async(self, seconds):
        self.sleep(seconds)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_slow_consumer_causes_no_drift(model, rows, asynchronous):
    clock, released, lateness = Clock(overshoot=1e-3), [], []
    sleep = clock.sleep_async if asynchronous else clock.sleep
    replay = Replay(model, 1, speed=4, events=10_000, clock=clock, sleep=sleep)

    def consume(event):
        released.append((clock.now - 1000, event))
        lateness.append(replay.lateness.last)
        clock.now += 0.15

    async def consume_all():
        async for event in replay:
            consume(event)

    asyncio.run(consume_all()) if asynchronous else [consume(event) for event in replay]
    sample = model.sample(10_000, 1)
    due, expected, free = sample.time.values / 4, [], 0.0
    for deadline in due:  # each is released when it is due or when the consumer is free
        expected.append(free if free >= deadline else deadline + 1e-3)
        free = expected[-1] + 0.15
    assert [event for _, event in released] == rows(sample)
    assert [now for now, _ in released] == pytest.approx(expected, abs=1e-7)
    assert lateness == pytest.approx(expected - due, abs=1e-7)
    assert min(lateness[-200:]) < 1.1e-3 and max(lateness) > 1
    assert replay.lateness.events == 10_000
    assert replay.lateness.mean == pytest.approx(np.mean(lateness))
    assert replay.lateness.worst == max(lateness)


def test_no_event_comes_early_though_sleep_ends_too_soon(model):
    clock = Clock(overshoot=1e-6, share=0.5)
    for event in Replay(model, 1, events=200, clock=clock, sleep=clock.sleep):
        assert 0 <= clock.now - (1000 + event["time"]) < 1e-5


def test_the_duration_ends_it_and_the_clock_starts_with_the_first_event(model, rows):
    clock = Clock(overshoot=1e-6)
    replay = Replay(model, 1, speed=2, duration=50, clock=clock, sleep=clock.sleep)
    clock.now += 500
    assert list(replay) == [row for row in rows(model.sample(1000, 1)) if row["time"] <= 100]
    assert replay.lateness.worst < 1e-5 and list(replay) == []


def test_a_cancelled_wait_loses_no_event():
    async def main():
        replay = Replay({"gap": [0.2, 0.01]})
        waiting = asyncio.ensure_future(anext(replay))
        for _ in range(3):
            await asyncio.sleep(0)
        waiting.cancel()
        return [event["gap"] async for event in replay]

    assert asyncio.run(main()) == [0.2, 0.01]


def test_a_replay_that_is_behind_lets_other_tasks_run(model):
    async def main():
        other = asyncio.ensure_future(asyncio.sleep(0))
        return [other.done() async for _ in Replay(model, speed=1e12, events=10)]

    assert asyncio.run(main())[-1]


def test_the_real_clock_is_waited_for(model):
    start = time.perf_counter()
    for event in Replay(model, 1, speed=1000, events=50):
        assert time.perf_counter() - start >= event["time"] / 1000


@pytest.mark.parametrize(
    "options", [{"speed": 0}, {"speed": np.nan}, {"events": -1}, {"duration": 0}, {"gap": "none"}]
)
def test_bad_options_are_named(model, options):
    with pytest.raises(InputError, match=next(iter(options))):
        Replay(model, **options)
