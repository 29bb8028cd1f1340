"""What every benchmark shares: its result, and timers."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

TRACES = Path(__file__).resolve().parents[2] / "shared" / "traces"
Clock = Callable[[], float]


@dataclass(frozen=True)
class Result:
    """One ratio of two measurements that were taken in the same run."""

    name: str
    ratio: float
    target: str
    detail: str


def best_time(
    function: Callable[[], object], repeats: int = 3, clock: Clock = time.perf_counter
) -> float:
    """The shortest of a few runs, in seconds; the first may include compilation."""
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep Dask to the calling thread and, where the system allows, that thread to one core."""
    import dask

    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, {max(allowed)})
    try:
        with dask.config.set(scheduler="sync", num_workers=1):
            yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


def in_turn(
    *functions: Callable[[], object], repeats: int, clock: Clock = time.perf_counter
) -> list[float]:
    """The shortest time of each. They take turns, so that a busy spell slows all alike."""
    times = [[best_time(function, 1, clock) for function in functions] for _ in range(repeats)]
    return [min(each) for each in zip(*times, strict=True)]
