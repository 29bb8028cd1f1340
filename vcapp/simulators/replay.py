"""Events on the wall clock.

Event i is due at the start plus (the sum of the first i gaps) / speed. No deadline depends on when
an earlier event was taken, so a consumer that falls behind catches up, and nothing drifts.
"""

import asyncio
import inspect
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.simulators.stream import Event, as_stream

_LONGEST_SLEEP = 3600.0  # the system's own limit is finite too


@dataclass(frozen=True)
class Lateness:
    """How late a `Replay` has released its events so far, in seconds.

    Examples
    --------
    >>> import vcapp
    >>> replay = vcapp.simulators.Replay(vcapp.MAP.poisson(1000), events=3)
    >>> events = list(replay)
    >>> print(replay.lateness)
    3 events, late by ... on average and ... at most
    """

    #: The number of events released.
    events: int
    #: The lateness of the latest event.
    last: float
    #: The mean lateness.
    mean: float
    #: The largest lateness.
    worst: float

    def __str__(self) -> str:
        return (
            f"{self.events:,} event{'s' * (self.events != 1)}, late by {_span(self.mean)} on "
            f"average and {_span(self.worst)} at most"
        )


class Replay:
    """An iterator that releases each event in real time, in ``for`` or in ``async for``.

    The clock starts when the first event is asked for. No event comes early, and none is skipped.

    Parameters
    ----------
    model : Model, Distribution, trace or Stream
        The source of the events. Its interarrival times are taken as seconds.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.
    speed : float, default 1
        The playback speed. 2 is twice as fast. The events' own values are not changed.
    events : int, optional
        Stop after this many events.
    duration : float, optional
        Stop after the last event that is due within this many seconds of wall-clock time.
    gap : str, optional
        The variable that holds the interarrival times. The default is ``gap``, or the only
        variable.
    clock : callable, optional
        A replacement for ``time.perf_counter``.
    sleep : callable, optional
        A replacement for ``time.sleep`` or ``asyncio.sleep``.

    Examples
    --------
    >>> import vcapp
    >>> replay = vcapp.simulators.Replay(vcapp.MAP.poisson(5), speed=1000, events=3)
    >>> [list(event) for event in replay]
    [['time', 'gap'], ['time', 'gap'], ['time', 'gap']]
    """

    def __init__(
        self,
        model: Any,
        rng: Seed = None,
        *,
        speed: float = 1.0,
        events: int | None = None,
        duration: float | None = None,
        gap: str | None = None,
        clock: Callable[[], float] = time.perf_counter,
        sleep: Callable[[float], Any] | None = None,
    ) -> None:
        self._speed = _checks.positive(speed, "speed")
        self._most = math.inf if events is None else _checks.whole_number(events, "events")
        self._duration = math.inf if duration is None else _checks.positive(duration, "duration")
        self._stream = as_stream(model, rng)
        self._gap = self._stream._source.times(gap)
        self._clock, self._sleep = clock, sleep
        self._start: float | None = None
        self._pending: Event | None = None  # kept through an interrupted or cancelled wait
        self._elapsed = 0.0  # in the model's time, up to the pending event
        self._released, self._last, self._total, self._worst = 0, 0.0, 0.0, 0.0

    @property
    def lateness(self) -> Lateness:
        """How late the events have been released so far."""
        mean = self._total / max(self._released, 1)
        return Lateness(self._released, self._last, mean, self._worst)

    def __iter__(self) -> Self:
        if inspect.iscoroutinefunction(self._sleep):
            raise InputError("this sleep is a coroutine function: use `async for`")
        return self

    def __next__(self) -> Event:
        while (wait := self._wait()) is not None:
            if wait <= 0:
                return self._release(-wait)
            (self._sleep or time.sleep)(wait)
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        await asyncio.sleep(0)  # or a replay that is behind would starve every other task
        while (wait := self._wait()) is not None:
            if wait <= 0:
                return self._release(-wait)
            if inspect.isawaitable(sleeping := (self._sleep or asyncio.sleep)(wait)):
                await sleeping
        raise StopAsyncIteration

    def _wait(self) -> float | None:
        """The seconds until the next event is due; None at the end."""
        if self._pending is None:
            if self._released >= self._most or (event := next(self._stream, None)) is None:
                return None
            self._pending = event
            self._elapsed += event[self._gap]
        if (due := self._elapsed / self._speed) > self._duration:
            return None
        now = self._clock()
        if self._start is None:
            self._start = now
        return min(self._start + due - now, _LONGEST_SLEEP)

    def _release(self, late: float) -> Event:
        event, self._pending = self._pending, None
        assert event is not None
        self._released += 1
        self._last, self._worst = abs(late), max(self._worst, late)
        self._total += late
        return event

    def __repr__(self) -> str:
        return f"<Replay of {self._stream._source.name} at speed {self._speed:g}: {self.lateness}>"


def _span(seconds: float) -> str:
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{seconds * 1e3:.2f} ms"
