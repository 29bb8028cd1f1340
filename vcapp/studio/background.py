"""Long fits that several callers can wait for, and that each can stop waiting for at once."""

import threading
import time
from collections.abc import Callable, Hashable
from math import inf
from typing import Generic, TypeVar

from vcapp import _progress

_Result = TypeVar("_Result")
_REMEMBERED = 24
#: The seconds between a waiter's looks at a fit, and those after which a report is out of date.
_GLANCE, _STALE = 0.1, 2.0


class _Unwanted(BaseException):
    """Unwinds a fit for which nobody waits."""


class _Attempt:
    """One fit that has not ended yet."""

    def __init__(self) -> None:
        self.waiting, self.ended = 0, threading.Event()
        self.error: BaseException | None = None
        #: The last report of progress that counted something, and when it came.
        self.report: tuple[str, int, int | None, str] = ("", 0, None, "")
        self.reported, self.begun = -inf, False


class SharedFits(Generic[_Result]):
    """Runs one fit at a time, in a thread of its own, and remembers the recent results.

    A fit for which nobody waits never begins, or ends at its next report of progress.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self._results: dict[Hashable, _Result] = {}
        self._attempts: dict[Hashable, _Attempt] = {}
        self._lock, self._turn = threading.Lock(), threading.Lock()

    def known(self, key: Hashable) -> _Result | None:
        """The result, if it is there already."""
        with self._lock:
            return self._results.get(key)

    def result(self, key: Hashable, fit: Callable[[], _Result]) -> _Result:
        """Wait for ``fit``, or for the one with this key that runs already."""
        tell = _progress.listener.get()
        while True:
            with self._lock:
                if key in self._results:
                    return self._results.setdefault(key, self._results.pop(key))  # now the newest
                if (attempt := self._attempts.get(key)) is None:
                    attempt = self._attempts[key] = _Attempt()
                    arguments = key, fit, attempt
                    threading.Thread(target=self._run, args=arguments, daemon=True).start()
                attempt.waiting += 1
            try:
                while not attempt.ended.wait(_GLANCE):
                    if tell:
                        tell(*self._state(attempt))
            finally:
                with self._lock:
                    attempt.waiting -= 1
            if attempt.error:
                raise attempt.error

    def _state(self, attempt: _Attempt) -> tuple[str, int, int | None, str]:
        if time.monotonic() - attempt.reported < _STALE:
            return attempt.report
        return self._label if attempt.begun else "waiting for an earlier fit to end", 0, None, ""

    def _run(self, key: Hashable, fit: Callable[[], _Result], attempt: _Attempt) -> None:
        def hear(label: str, count: int, total: int | None, unit: str) -> None:
            with self._lock:
                if not attempt.waiting:
                    raise _Unwanted
            attempt.begun = True
            if count:
                attempt.report, attempt.reported = (label, count, total, unit), time.monotonic()

        _progress.listener.set(hear)
        try:
            with self._turn:
                hear("", 0, None, "")
                result = fit()
            with self._lock:
                self._results[key] = result
                if len(self._results) > _REMEMBERED:
                    del self._results[next(iter(self._results))]
        except _Unwanted:
            pass
        except BaseException as error:
            attempt.error = error
        with self._lock:
            del self._attempts[key]
        attempt.ended.set()
