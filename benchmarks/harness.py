"""What every benchmark shares: its result, and a timer."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

TRACES = Path(__file__).resolve().parents[2] / "shared" / "traces"


@dataclass(frozen=True)
class Result:
    """One ratio of two measurements that were taken in the same run."""

    name: str
    ratio: float
    target: str
    detail: str


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of a few runs, in seconds; the first may include compilation."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
