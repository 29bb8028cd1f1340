import threading
from queue import SimpleQueue

from vcapp._progress import progress
from vcapp.errors import InputError
from vcapp.studio.jobs import Job, Lane


def test_a_job_tells_its_progress_and_can_be_stopped():
    lane, finished = Lane(), SimpleQueue()
    halfway, go_on = threading.Event(), threading.Event()

    def work():
        with progress(4, "counting") as bar:
            bar.update(2)
            halfway.set()
            go_on.wait(30)
            bar.update(2)
        return "finished"

    lane.submit(job := Job("Working", work, finished.put))
    lane.submit(Job("Next", lambda: 42, finished.put))
    assert halfway.wait(30)
    assert job.detail == "counting: 50%"
    job.stopped = True
    go_on.set()
    assert (finished.get(timeout=30).problem, job.result) == ("Stopped.", None)
    assert finished.get(timeout=30).result == 42
    lane.close()


def test_a_job_that_outlives_its_lane_reports_to_nobody():
    before, finished = set(threading.enumerate()), []
    lane, begun, go_on = Lane(), threading.Event(), threading.Event()
    (thread,) = set(threading.enumerate()) - before
    lane.submit(job := Job("Working", lambda: begun.set() or go_on.wait(30), finished.append))
    assert begun.wait(30)
    lane.close()
    go_on.set()
    thread.join(30)
    assert job.result is True and not finished


def test_any_failure_becomes_a_sentence():
    def problem(error):
        def work():
            raise error

        (job := Job("", work, lambda _: None)).run()
        return job.problem

    assert problem(InputError("lags is too large")) == "Lags is too large."
    assert problem(MemoryError()).startswith("Out of memory")
    assert problem(KeyError("x")) == "KeyError: 'x' (this is a bug in vcapp)."
