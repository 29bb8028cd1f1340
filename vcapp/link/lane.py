"""One direction of a link: its fates, backlog, counts and log. It is told the time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any, TextIO

import numpy as np

from vcapp._typing import Seed
from vcapp.link.faults import Faults

#: When a packet was read, its bytes, and the client that it belongs to.
Arrival = tuple[float, bytes, Any]
#: The most packets that are read, or sent, before the other work has its turn.
BATCH = 64


@dataclass(frozen=True)
class LinkCounts:
    """The counts of what happened to the packets in one direction of a link.

    ``received`` is the sum of ``lost``, ``overflowed``, ``delivered``, ``failed`` and ``waiting``.

    Examples
    --------
    >>> import socket
    >>> from vcapp.link import UdpRelay
    >>> with socket.socket(type=socket.SOCK_DGRAM) as server:
    ...     server.bind(("127.0.0.1", 0))
    ...     with UdpRelay(server.getsockname()) as relay:
    ...         _ = server.sendto(b"hello", relay.address), server.recv(100)
    >>> relay.counts.received, relay.counts.delivered
    (1, 1)
    """

    #: Read by the link.
    received: int
    #: Dropped by the loss model.
    lost: int
    #: Dropped because the backlog was full.
    overflowed: int
    #: Sent on to their destination.
    delivered: int
    #: Refused by the operating system on the way out, as when nothing listens at the target.
    failed: int
    #: In the backlog. Closing the link discards them.
    waiting: int
    #: Dropped by Linux because the link did not read them in time. They are in no other count.
    missed: int
    #: The mean time by which packets left later than their delays asked, in seconds.
    mean_lateness: float
    #: The largest such lateness, in seconds.
    worst_lateness: float

    def __str__(self) -> str:
        parts = [f"{getattr(self, name):,} {name}" for name in ("received", "lost", "delivered")]
        rare = "overflowed", "failed", "waiting", "missed"
        parts += [f"{count:,} {name}" for name in rare if (count := getattr(self, name))]
        late = f"{1e3 * self.mean_lateness:.3f} ms on average and {1e3 * self.worst_lateness:.3f}"
        return ", ".join(parts) + (f"; late by {late} ms at most" if self.delivered else "")


class LinkLane:
    """Decides each packet's fate as it arrives, and holds it until it is due.

    Times are seconds since the link opened.
    """

    def __init__(self, faults: Faults, backlog: int, loss_rng: Seed, delay_rng: Seed) -> None:
        self._walk = None if faults._loss is None else faults._loss._walk(loss_rng)
        if self._walk is not None:
            self._walk.lost(0)  # compiles it before the first packet
        self._delays, self._in_order = faults._delays(delay_rng), faults._in_order
        self._backlog = backlog
        self._held: list[tuple[float, int, bytes, Any]] = []
        self._log: TextIO | None = None
        self._last_arrival = self._last_due = self._walked_to = 0.0
        self._received = self._lost = self._overflowed = self._delivered = self._failed = 0
        self._total_lateness = self._worst_lateness = 0.0

    def log_to(self, file: TextIO) -> None:
        """Write a row of CSV for each packet. No field is empty, so a reader drops no row."""
        file.write("gap,length,lost,delay,overflowed\n")
        self._log = file

    def admit(self, arrivals: Sequence[Arrival]) -> None:
        """Drop each packet, or put it into the backlog."""
        held, log = self._held, self._log
        for (now, packet, client), lost in zip(arrivals, self._fates(arrivals), strict=True):
            delay, overflowed = next(self._delays), False
            self._received += 1
            if lost:
                self._lost += 1
            elif overflowed := len(held) >= self._backlog:
                self._overflowed += 1
            else:
                due = now + delay
                if self._in_order and due < self._last_due:
                    due, delay = self._last_due, self._last_due - now
                self._last_due = due
                heappush(held, (due, self._received, packet, client))
            if log is not None:
                gap = now - self._last_arrival
                log.write(f"{gap:.9f},{len(packet)},{lost:d},{delay:.9f},{overflowed:d}\n")
            self._last_arrival = now

    def _fates(self, arrivals: Sequence[Arrival]) -> list[bool]:
        if self._walk is None or not arrivals:
            return [False] * len(arrivals)
        gaps = []
        for now, _, _ in arrivals:
            gaps.append(now - self._walked_to)
            self._walked_to = now
        return self._walk.lost(len(gaps), np.array(gaps)).tolist()

    def release(self, clock: Callable[[], float], send: Callable[[bytes, Any], object]) -> float:
        """Send a batch of the packets that are due. Gives the time at which the next one is."""
        held = self._held
        for _ in range(BATCH):
            if not held or (lateness := clock() - held[0][0]) < 0:
                break
            _, _, packet, client = heappop(held)
            try:
                send(packet, client)
            except OSError:
                self._failed += 1
                continue
            self._delivered += 1
            self._total_lateness += lateness
            self._worst_lateness = max(self._worst_lateness, lateness)
        return held[0][0] if held else math.inf

    def catch_up(self, now: float) -> None:
        """Flush the log, and run the chain up to now, so that no packet pays for a long pause."""
        if self._walk is not None:
            self._walk.wait(now - self._walked_to)
            self._walked_to = now
        if self._log is not None:
            self._log.flush()

    def counts(self, missed: int = 0) -> LinkCounts:
        """The counts so far."""
        return LinkCounts(
            self._received,
            self._lost,
            self._overflowed,
            self._delivered,
            self._failed,
            len(self._held),
            missed,
            self._total_lateness / max(self._delivered, 1),
            self._worst_lateness,
        )
