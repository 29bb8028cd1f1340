"""Work that runs beside the server's event loop, says how far it is, and can be stopped."""

import logging
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from vcapp import _progress
from vcapp.errors import VcappError


class Stopped(BaseException):
    """Unwinds a job that the user no longer wants."""


class Job:
    """A function to run. Its lane calls ``done`` once it has a ``result`` or a ``problem``."""

    def __init__(self, label: str, work: Callable[[], Any], done: Callable[["Job"], None]) -> None:
        self.label, self._work, self.done = label, work, done
        self.result: Any = None
        #: What went wrong, in a plain sentence.
        self.problem = ""
        #: What the library's progress bar would show.
        self.detail = ""
        self.stopped = False
        self._since = time.monotonic()

    @property
    def seconds(self) -> float:
        """The time since the job was asked for."""
        return time.monotonic() - self._since

    def run(self) -> None:
        """Do the work in this thread. A stop takes effect at the next report of progress."""
        token = _progress.listener.set(self._hear)
        try:
            self._hear("", 0, None, "")
            self.result = self._work()
        except Stopped:
            self.problem = "Stopped."
        except Exception as error:
            self.problem = _explain(error)
        finally:
            _progress.listener.reset(token)

    def _hear(self, label: str, count: int, total: int | None, unit: str) -> None:
        if self.stopped:
            raise Stopped
        amount = f"{count / total:.0%}" if total else f"{count:,} {unit}"
        self.detail = f"{label}: {amount}" if count else label


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory: use fewer events, variables or lags."
    if isinstance(error, VcappError):
        text = str(error)
        return text[:1].upper() + text[1:] + "." * (not text.endswith("."))
    logging.getLogger(__name__).exception("the studio met a fault of vcapp")
    return f"{type(error).__name__}: {error} (this is a bug in vcapp)."


class Lane:
    """Runs jobs in order. Unlike an executor's, its thread does not hold up Python's exit."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        self._running: Job | None = None
        self._closed, self._closing = False, threading.Lock()
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, job: Job) -> None:
        """Run a job after those before it."""
        self._jobs.put(job)

    def close(self) -> None:
        """Stop the running job, and drop the rest. No ``done`` is called after this."""
        with self._closing:
            self._closed = True
        self._jobs.put(None)
        if job := self._running:
            job.stopped = True

    def _serve(self) -> None:
        while (job := self._jobs.get()) and not self._closed:
            self._running = job
            job.run()
            with self._closing:
                if not self._closed:
                    job.done(job)


class Workers:
    """Changes happen one at a time. Looking has its own lane, and goes on during a long one."""

    def __init__(self) -> None:
        self.changing, self.looking, self.searching = Lane(), Lane(), Lane()
        #: The last job of the third lane, which fits the automatic model before a step needs it.
        self.search: Job | None = None

    def close(self) -> None:
        """Stop all lanes."""
        self.changing.close()
        self.looking.close()
        self.searching.close()
