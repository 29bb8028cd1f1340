"""When work goes to Dask, and how it is run there. Importing this module does not import Dask.

vcapp has no scheduler of its own: tasks run on whichever one the user has set.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from numbers import Number
from typing import Any, TypeVar

import xarray as xr

from vcapp._progress import progress

Result = TypeVar("Result")

_IN_A_TASK = ContextVar("in_a_task", default=False)


def is_lazy(data: Any) -> bool:
    """Whether ``data``, or any trace in a list, is backed by Dask."""
    if isinstance(data, list | tuple):
        return (
            bool(data)
            and not isinstance(data[0], Number | list | tuple)
            and any(map(_is_lazy, data))
        )
    return _is_lazy(data)


def _is_lazy(data: Any) -> bool:
    if isinstance(data, xr.Dataset):
        return any(array.chunks is not None for array in data.variables.values())
    if isinstance(data, xr.DataArray):
        return data.chunks is not None
    return hasattr(type(data), "__dask_graph__")


def client() -> Any:
    """The ``distributed`` client that Dask would use now, or None."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def is_scheduler_set() -> bool:
    """Whether the user has chosen a scheduler, or started a client."""
    if "dask" not in sys.modules and "DASK_SCHEDULER" not in os.environ:
        return False
    import dask

    return dask.config.get("scheduler", None) is not None


def worker_count() -> int:
    """How many tasks the scheduler runs at once."""
    if cluster := client():
        return max(sum(cluster.nthreads().values()), 1)
    return _local_threads()


def compute(tasks: Sequence[Any], label: str) -> list[Any]:
    """The values of ``dask.delayed`` objects, under a progress bar."""
    import dask
    from dask.callbacks import Callback

    with progress(None, label, "tasks") as bar:
        if cluster := client():
            futures = cluster.compute(list(tasks))
            try:
                if not bar.disable:
                    _show_progress(futures)
                return list(cluster.gather(futures))
            except BaseException:
                cluster.cancel(futures)
                raise

        def count(_: Any, state: dict[str, Any]) -> None:
            bar.total, bar.unit_scale = len(state["ready"]) + len(state["waiting"]), False

        # The process scheduler would otherwise hand six tasks at once to one worker.
        options: dict[str, Any] = {"chunksize": dask.config.get("chunksize", 1)}
        if bar.disable:
            return list(dask.compute(*tasks, **options))
        with Callback(start_state=count, posttask=lambda *_: bar.update()):
            return list(dask.compute(*tasks, **options))


def _show_progress(futures: list[Any]) -> None:
    """The cluster's own bar, which counts all tasks, once the work has taken a second."""
    distributed = sys.modules["distributed"]
    try:
        distributed.wait(futures, timeout=1)
    except TimeoutError:
        distributed.progress(futures, notebook=False, out=sys.stderr)
        time.sleep(0.3)  # a scheduler that closes while it still feeds the bar logs an error


def run_all(
    calls: Iterable[Callable[[], Result]], label: str, unit: str, as_tasks: bool
) -> list[Result]:
    """The results of the calls: from Dask tasks if ``as_tasks``, unless this already is a task."""
    calls = list(calls)
    if as_tasks and not _in_a_task():
        from dask import delayed

        return compute([delayed(partial(in_task, call), pure=False)() for call in calls], label)
    results = []
    with progress(len(calls), label, unit) as bar:
        bar.disable |= _IN_A_TASK.get()
        for call in calls:
            results.append(call())
            bar.update()
    return results


def run_in_stages(
    calls: Sequence[Callable[[], Result]], sequels: Sequence[Callable[[], object]], on_threads: bool
) -> list[Result]:
    """The results of the calls. Each sequel runs after its call, and after the sequel before it.

    They share memory, so they run on Dask's threads or on this one, whatever scheduler is set.
    """
    if len(calls) == 1 or not on_threads or _in_a_task() or _local_threads() == 1:
        return [(call(), sequel())[0] for call, sequel in zip(calls, sequels, strict=True)]
    from dask.threaded import get

    keys = [("call", i) for i in range(len(calls))]
    graph: dict[Any, Any] = {key: (call,) for key, call in zip(keys, calls, strict=True)}
    last: Any = None
    for key, sequel in zip(keys, sequels, strict=True):
        graph["sequel", *key] = (partial(_after, sequel), key, last)
        last = ("sequel", *key)
    return list(get(graph, [*keys, last], callbacks=(), chunksize=1)[:-1])


def side_by_side(calls: Sequence[Callable[[], Result]], on_threads: bool = True) -> list[Result]:
    """The results of calls that share memory and mostly release the GIL, from Dask's threads."""
    marked = [partial(in_task, call) for call in calls]
    return run_in_stages(marked, [tuple] * len(marked), on_threads)


def _after(call: Callable[[], object], *_: object) -> None:
    call()


def _local_threads() -> int:
    """How many threads Dask's settings allow on this machine."""
    import dask
    from dask.system import CPU_COUNT

    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def in_task(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call ``function`` so that it starts no tasks, which would wait for the worker it holds."""
    with _marked():
        return function(*arguments)


@contextmanager
def _marked() -> Iterator[None]:
    token = _IN_A_TASK.set(True)
    try:
        yield
    finally:
        _IN_A_TASK.reset(token)


def _in_a_task() -> bool:
    """In one of vcapp's tasks, or in the user's own on a cluster."""
    if _IN_A_TASK.get() or "distributed" not in sys.modules:
        return _IN_A_TASK.get()
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True
