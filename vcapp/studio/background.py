"""Long fits that several callers can wait for, and that each can stop waiting for at once."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from vcapp import _progress

_Result = TypeVar("_Result")
_REMEMBERED = 24
_GLANCE = 0.05  # seconds


class _Unwanted(BaseException):
    """Unwinds a fit for which nobody waits."""


class _Attempt:
    """One fit that has not ended yet."""

    def __init__(self, label: str) -> None:
        self.waiting, self.ended = 0, threading.Event()
        self.error: BaseException | None = None
        #: The last report of progress.
        self.report: tuple[str, int, int | None, str] = (label, 0, None, "")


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
                    attempt = self._attempts[key] = _Attempt("waiting for an earlier fit to end")
                    arguments = key, fit, attempt
                    threading.Thread(target=self._run, args=arguments, daemon=True).start()
                attempt.waiting += 1
            try:
                while not attempt.ended.wait(_GLANCE):
                    if tell:
                        tell(*attempt.report)
            finally:
                with self._lock:
                    attempt.waiting -= 1
            if attempt.error:
                raise attempt.error

    def _run(self, key: Hashable, fit: Callable[[], _Result], attempt: _Attempt) -> None:
        def hear(label: str, count: int, total: int | None, unit: str) -> None:
            with self._lock:
                if not attempt.waiting:
                    raise _Unwanted
            attempt.report = (label, count, total, unit) if count else (self._label, 0, None, "")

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
