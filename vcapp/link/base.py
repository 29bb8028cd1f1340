"""What both forms of the link share: its life, and the loop that carries the packets."""

import math
import selectors
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from vcapp import _checks
from vcapp._files import FilePath, as_path, check_target
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.link.faults import Faults
from vcapp.link.lane import BATCH, Arrival, LinkCounts, LinkLane
from vcapp.models.timing import as_seconds

FORWARD, BACK = 0, 1
LARGEST_PACKET = 65_535
#: Reads one packet, and names its client. It raises ``BlockingIOError`` if there is none.
Reader = Callable[[], tuple[bytes, Any]]

_TICK = 0.05  # seconds between flushes of the log, and looks at whether to stop
# A selector rounds its timeout up to milliseconds, so the end of a wait is taken in short naps.
_COARSE, _NAP = 0.002, 0.0001


class Link(ABC):
    """The base class of `UdpRelay` and `TunLink`, which lose and delay real packets.

    A link runs once, in a thread of its own, within a ``with`` block.

    Parameters
    ----------
    forward, back : Faults, optional
        The loss and delay of each direction. By default there are none. The two directions are
        independent.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. The forward losses are those of ``LossModel.sample`` with the
        same seed.
    backlog : int, default 10000
        The largest number of packets that can wait in each direction. Further ones are dropped and
        counted.
    log, back_log : str or Path, optional
        A CSV file for each direction, with a row for each packet that the link read.

    Examples
    --------
    >>> from vcapp.link import Faults, UdpRelay
    >>> with UdpRelay("127.0.0.1:9000", Faults(loss=0.01), log="packets.csv") as link:
    ...     link.wait("10ms")
    >>> print(link.counts)
    0 received, 0 lost, 0 delivered
    """

    def __init__(
        self,
        forward: Faults | None = None,
        back: Faults | None = None,
        *,
        rng: Seed = None,
        backlog: int = 10_000,
        log: FilePath | None = None,
        back_log: FilePath | None = None,
    ) -> None:
        self._logs = _log_path(log), _log_path(back_log)
        if log is not None and self._logs[FORWARD] == self._logs[BACK]:
            raise InputError(f"both directions would be logged to {log}: give each its own file")
        backlog, generator = _checks.whole_number(backlog, "backlog", 1), _checks.generator(rng)
        delays, back_losses, back_delays = generator.spawn(3)
        self._lanes = (
            LinkLane(_faults(forward, "forward"), backlog, generator, delays),
            LinkLane(_faults(back, "back"), backlog, back_losses, back_delays),
        )
        self._made = ExitStack()
        self._lock = threading.Lock()  # held while packets are handled
        self._stop, self._ended = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="vcapp link", daemon=True)
        self._error: Exception | None = None
        self._used = self._is_open = False
        self._last_missed = 0, 0

    @abstractmethod
    def _open(self, made: ExitStack) -> None:
        """Make the ends and `_watch` them. ``made`` is told how to remove each."""

    @abstractmethod
    def _send_forward(self, packet: bytes, client: Any) -> None: ...

    @abstractmethod
    def _send_back(self, packet: bytes, client: Any) -> None: ...

    @abstractmethod
    def _missed(self, direction: int) -> int:
        """The packets that the kernel dropped before the open link could read them."""

    def _watch(self, file: Any, direction: int, read: Reader) -> None:
        self._selector.register(file, selectors.EVENT_READ, (self._lanes[direction], read))

    def __enter__(self) -> Self:
        if self._used:
            raise InputError("a link runs only once: make a new one")
        self._used = True
        try:
            self._selector = self._made.enter_context(selectors.DefaultSelector())
            self._open(self._made)
            for lane, path in zip(self._lanes, self._logs, strict=True):
                if path is not None:
                    lane.log_to(self._made.enter_context(path.open("w", encoding="ascii")))
            self._is_open = True
            self._thread.start()
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._close()
        self._raise_error()

    def _close(self) -> None:
        self._stop.set()
        with self._made:
            if self._thread.is_alive():
                self._thread.join()
            if self._is_open:
                self._is_open = False
                self._last_missed = self._missed(FORWARD), self._missed(BACK)

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error

    def _check_open(self) -> None:
        if not self._is_open:
            raise InputError("the link is not open: use it within a `with` block")

    def wait(self, duration: Any = None) -> None:
        """Block while the link runs.

        An error that stops the link, such as a full disk, is raised here or when the ``with`` block
        ends.

        Parameters
        ----------
        duration : float, str or Timedelta, optional
            How long to wait, in seconds or as text such as ``"10min"``. The default is until
            Ctrl-C.
        """
        self._check_open()
        seconds = math.inf if duration is None else as_seconds(duration, "duration")
        end = time.monotonic() + seconds
        # A signal that another thread receives does not end a wait, so the waits are short.
        while (left := end - time.monotonic()) > 0 and not self._ended.wait(min(left, _TICK)):
            pass
        self._raise_error()

    @property
    def counts(self) -> LinkCounts:
        """The packet counts of the forward direction so far."""
        return self._counts(FORWARD)

    @property
    def back_counts(self) -> LinkCounts:
        """The packet counts of the return direction so far."""
        return self._counts(BACK)

    def _counts(self, direction: int) -> LinkCounts:
        with self._lock:
            missed = self._missed(direction) if self._is_open else self._last_missed[direction]
            return self._lanes[direction].counts(missed)

    def _run(self) -> None:
        try:
            self._carry()
        except Exception as error:
            self._error = error
        finally:
            self._ended.set()

    def _carry(self) -> None:
        start, (forward, back) = time.perf_counter(), self._lanes
        due, tick = math.inf, _TICK

        def clock() -> float:
            return time.perf_counter() - start

        while not self._stop.is_set():
            ready = self._ready(due - clock())
            with self._lock:
                for key, _ in ready:
                    lane, read = key.data
                    lane.admit(_arrivals(read, clock))
                due = min(
                    forward.release(clock, self._send_forward), back.release(clock, self._send_back)
                )
                if (now := clock()) > tick:
                    tick = now + _TICK
                    forward.catch_up(now)
                    back.catch_up(now)

    def _ready(self, seconds: float) -> list[tuple[selectors.SelectorKey, int]]:
        """The ends that have packets, after a wait of at most ``seconds``."""
        ready = self._selector.select(min(seconds - _COARSE, _TICK))
        if not ready and 0 < seconds <= _COARSE:
            time.sleep(min(seconds, _NAP))
        return ready


def _arrivals(read: Reader, clock: Callable[[], float]) -> list[Arrival]:
    arrivals = []
    try:
        for _ in range(BATCH):
            packet, client = read()
            arrivals.append((clock(), packet, client))
    except BlockingIOError:
        pass
    return arrivals


def _faults(given: Faults | None, name: str) -> Faults:
    if given is not None and not isinstance(given, Faults):
        raise InputError(
            f"{name} must be Faults(loss=..., delay=...), not a {type(given).__name__}"
        )
    return given or Faults()


def _log_path(given: FilePath | None) -> Path | None:
    if given is None:
        return None
    if (path := as_path(given)).suffix.lower() != ".csv":
        raise InputError(f"a link's log is a CSV file, so its name must end in .csv, not {given}")
    check_target(path)
    return path.resolve()
