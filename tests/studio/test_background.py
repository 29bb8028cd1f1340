import threading

import pytest

from vcapp._progress import progress
from vcapp.errors import InputError
from vcapp.studio.background import SharedFits
from vcapp.studio.jobs import Job


def test_a_fit_that_nobody_waits_for_ends_at_its_next_report():
    fits, ended = SharedFits("fitting"), threading.Event()

    def endless():
        try:
            with progress(None, "trying", "models") as bar:
                while not ended.wait(0.01):
                    bar.update()
                    job.stopped = "models" in job.detail
        finally:
            ended.set()

    (job := Job("", lambda: fits.result("key", endless), lambda _: None)).run()
    assert job.problem == "Stopped."
    assert ended.wait(30)
    assert fits.result("key", lambda: 42) == fits.known("key") == 42


def test_a_failure_reaches_the_caller_and_is_not_remembered():
    def fail():
        raise InputError("too short")

    fits = SharedFits("fitting")
    with pytest.raises(InputError, match="too short"):
        fits.result("key", fail)
    assert fits.result("key", lambda: 1) == fits.result("key", fail) == 1
