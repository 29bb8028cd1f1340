"""The queue at one load, and its figures with their confidence intervals.

Successive waits are strongly correlated, so a run is cut into a few long batches, and each figure
is a ratio of two sums over them (the method of batch means). What correlation is left between
neighbouring batches widens the interval as it would for an AR(1) series. A quantile's interval is
that of the share of waits below it, read back through the distribution (Woodruff 1952).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import stdtrit

from vcapp._progress import progress
from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.queueing import _kernels as kernels
from vcapp.queueing.result import CONFIDENCE, QUANTILES
from vcapp.queueing.workload import Workload

BATCHES = 20

_MOST_CORRELATION = 0.8
_LISTED_CAPACITY = 10_000  # a larger queue lists only up to the most jobs that occurred
_NEVER_FULL = 2**17  # a waiting room that `Sweep` takes for unlimited


class Station:
    """One queue and its record, by batch. Times are in units of the mean service."""

    def __init__(self, load: float, servers: int, waiting_room: int | None, batches: int) -> None:
        self._offered, self._servers = load * servers, servers
        self._capacity = 2**62 if waiting_room is None else servers + waiting_room
        self._ring, self._present = np.zeros(64), 0
        self._occupancy = np.zeros((batches, len(self._ring)))
        self._waits = np.zeros((batches, kernels.WAIT_BINS), dtype=np.int64)
        self._totals = np.zeros((batches, 3))

    def empty(self) -> None:
        """Send all jobs away, for a new start."""
        self._present = 0

    def serve(self, gaps: Floats, work: Floats, batch: int | Ints) -> None:
        """Take jobs, with one batch or one each. Gaps and work are in units of their means."""
        while True:
            queue: tuple[Any, ...] = self._offered, self._servers, self._capacity, self._ring
            given: tuple[Any, ...] = gaps, work, *queue, self._present
            records: tuple[Any, ...] = self._occupancy, self._waits, self._totals
            if isinstance(batch, int):
                count, self._present = kernels.serve(*given, *(each[batch] for each in records))
            else:
                count, self._present = kernels.serve_batches(*given, *(*records, batch))
                batch = batch[count:]
            if count == len(gaps):
                return
            gaps, work, size = gaps[count:], work[count:], len(self._ring)
            self._ring = np.pad(self._ring, (0, size))
            self._occupancy = np.pad(self._occupancy, [(0, 0), (0, size)])

    def in_system(self) -> Floats:
        """The share of the time with 0, 1, ... jobs in the system; empty if none passed."""
        time = np.trim_zeros(self._occupancy.sum(axis=0), "b")
        if len(time) and self._capacity <= _LISTED_CAPACITY:
            time = np.pad(time, (0, self._capacity + 1 - len(time)))
        return time / time.sum()

    def figures(self) -> dict[str, Floats]:
        """Each figure as (estimate, low, high)."""
        return {name: _ratio(*sums) for name, sums in self._sums().items()}

    def by_batch(self) -> dict[str, Floats]:
        """Each figure, and ``wait_quantile``, for each batch alone; NaN if nothing tells it."""
        with np.errstate(invalid="ignore"):
            figures = {name: sums[0] / sums[1] for name, sums in self._sums().items()}
        quantiles = np.full((len(self._waits), len(QUANTILES)), np.nan)
        for batch in np.flatnonzero(self._waits.any(axis=1)):
            below = self._waits[batch].cumsum()
            quantiles[batch] = _waits_at(below / below[-1], np.array(QUANTILES))
        return figures | {"wait_quantile": quantiles}

    def _sums(self) -> dict[str, tuple[Any, ...]]:
        """For each figure, the sums by batch of which it is the ratio, and any upper limit."""
        jobs = np.arange(self._occupancy.shape[1])
        busy = np.minimum(jobs, self._servers)
        time, admitted = self._occupancy.sum(axis=1), self._waits.sum(axis=1)
        lost, wait, service = self._totals.T
        room = self._capacity - self._servers
        return {
            "mean_waiting": (self._occupancy @ (jobs - busy), time, room),
            "mean_in_system": (self._occupancy @ jobs, time, self._capacity),
            "mean_wait": (wait, admitted),
            "mean_response": (wait + service, admitted),
            "loss": (lost, lost + admitted, 1),
            "utilisation": (self._occupancy @ busy / self._servers, time, 1),
        }

    def wait_quantiles(self) -> Floats:
        """(3, quantiles): the estimates, and the two ends of their intervals."""
        below = self._waits.cumsum(axis=1)
        shares = below.sum(axis=0) / below[:, -1].sum()
        places = np.searchsorted(shares, QUANTILES)
        spans = np.array([_ratio(below[:, place], below[:, -1], 1) for place in places]).T
        levels = np.clip(QUANTILES + spans - spans[0], 0, 1)
        return _waits_at(shares, levels)


def run_stations(
    queue: Any,
    workload: Workload,
    means: Sequence[float],
    events: int,
    random: np.random.Generator,
    batches: int = 1,
) -> list[Station]:
    """A `Queue` at each of its loads, after it has served the workload."""
    length = workload.length or events
    batches = min(batches, length)
    edges = np.array([length * batch // batches for batch in range(batches + 1)])
    stations = [Station(load, queue.servers, queue.waiting_room, batches) for load in queue.load]
    with progress(None if workload.length else events, "running the queue") as bar:
        for jobs in workload.jobs(events, means, queue.exponential, random):
            cuts = np.clip(edges - jobs.position, 0, len(jobs.gaps)).tolist()
            for station in stations:
                if jobs.fresh:
                    station.empty()
                for batch, (start, stop) in enumerate(pairwise(cuts)):
                    if start < stop:
                        station.serve(jobs.gaps[start:stop], jobs.work[start:stop], batch)
            bar.update(len(jobs.gaps))
    if not all(len(station.in_system()) for station in stations):
        raise InputError(f"no time passed in {length:,} event(s): ask for more events")
    return stations


class Sweep:
    """A queue at many loads, of which only means are kept. It is several times as fast."""

    def __init__(self, loads: Floats, servers: int, waiting_room: int | None) -> None:
        limited = waiting_room is not None and waiting_room < _NEVER_FULL
        self._capacity = servers + (waiting_room or 0) if limited else 0
        self._offered, self._servers, self._now = loads * servers, servers, 0.0
        self._rings = np.zeros((len(loads), 2 ** max(self._capacity, servers).bit_length()))
        self._tails = np.zeros(len(loads), dtype=np.int64)

    def serve(self, gaps: Floats, work: Floats) -> Floats:
        """(3, loads): the mean number in the system, the mean number waiting, and the loss.

        The numbers come from Little's law, with one arrival for each unit of ``gaps``.
        """
        totals = np.zeros((len(self._offered), 3))
        queue = self._offered, self._servers, self._capacity
        self._now = kernels.sweep(gaps, work, *queue, self._now, self._rings, self._tails, totals)
        lost, wait, service = totals.T / len(gaps)
        return np.array([wait + service, wait, lost])


def _waits_at(shares: Floats, levels: Floats) -> Floats:
    """The quantiles of waits whose bins have these cumulative shares."""
    places = np.searchsorted(shares, np.nan_to_num(levels))
    before = shares[np.maximum(places - 1, 0)]
    part = (levels - before) / np.maximum(shares[places] - before, 1e-300)
    left, right = (
        ((places + kernels.FIRST_BIN + side) << kernels.BIN_SHIFT).view(np.float64)
        for side in (0, 1)
    )
    return (places > 0) * (left + np.clip(part, 0, 1) * (right - left))


def _ratio(above: np.ndarray, below: np.ndarray, most: float = np.inf) -> Floats:
    """The ratio of two sums over batches, and the ends of its confidence interval."""
    estimate, batches = above.sum() / below.sum(), len(above)
    if batches < 2:
        return np.array([estimate, np.nan, np.nan])
    residuals = (above - estimate * below) / below.mean()
    squares = residuals @ residuals
    # The estimate of a lag-1 correlation is too low by about 1 / batches.
    correlation = residuals[1:] @ residuals[:-1] / squares + 1 / batches if squares else 0.0
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    variance = squares / (batches * (batches - 1)) * (1 + correlation) / (1 - correlation)
    half = stdtrit(batches - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variance)
    return np.array([estimate, max(estimate - half, 0), max(min(estimate + half, most), estimate)])
