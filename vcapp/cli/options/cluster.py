"""The options that say where Dask runs a command's work."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import click

from vcapp.cli.options.common import Count
from vcapp.cli.options.help import section
from vcapp.errors import InputError

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def _chunks(context: click.Context, parameter: click.Parameter, given: str | None) -> object:
    if given in (None, "auto", "none"):
        return given
    return Count(least=1).convert(given, parameter, context)


#: ``--workers`` and ``--scheduler``, which a command passes to `running`, and ``--chunks``.
cluster_options = section(
    "Large traces",
    click.option(
        "--workers",
        metavar="N",
        type=Count(least=1),
        help="The number of cores to use on this machine.",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster whose scheduler has this address.",
    ),
    click.option(
        "--chunks",
        metavar="N|auto|none",
        callback=_chunks,
        help="Work in chunks of about N events, so that memory use stays bounded.",
    ),
)


@contextmanager
def running(workers: int | None, address: str | None, processes: bool = False) -> Iterator[None]:
    """Set Dask's scheduler. It has threads, unless the work needs ``processes``."""
    if workers and address:
        raise click.UsageError(
            "--workers is for this machine, and --scheduler for a cluster: give only one of them."
        )
    if address:
        with _connected(address):
            yield
    elif workers or processes:
        import dask
        from dask.system import CPU_COUNT

        count = workers or CPU_COUNT
        kind = "synchronous" if count == 1 else "processes" if processes else "threads"
        # On Ctrl-C the command stops the workers, each of which would print a traceback.
        deaf = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
        settings = {"scheduler": kind, "num_workers": count, "multiprocessing.initializer": deaf}
        with dask.config.set(settings), _thread_limits(1 if processes else count):
            yield
    else:
        yield


@contextmanager
def _connected(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs an extra: pip install 'vcapp[cluster]'") from None
    try:
        client = Client(address)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({error}): give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786"
        ) from None
    with client:
        if not client.nthreads():
            click.echo("Waiting for the cluster's first worker.", err=True)
            client.wait_for_workers(1)
        yield


@contextmanager
def _thread_limits(polars: int) -> Iterator[None]:
    """Keep Polars, and the linear algebra of new processes, from competing for the cores."""
    limits = dict.fromkeys(_THREAD_LIMITS, "1") | {"POLARS_MAX_THREADS": str(polars)}
    unset = {name: value for name, value in limits.items() if name not in os.environ}
    os.environ.update(unset)
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
