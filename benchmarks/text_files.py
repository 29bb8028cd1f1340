"""Writing and reading two million events as CSV and JSON Lines, against Polars on one thread.

Polars fixes its number of threads at its first use, so each set of times has a process of its own.
`write_trace` waits until its file is on the disk, so the same is asked of Polars. Both make dates
of dates; only `read_trace` also finds the layout, checks the values and makes Python strings.
"""

import os
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import vcapp
from benchmarks.harness import Result, in_turn
from vcapp.trace import make_trace

EVENTS = 2_000_000
FORMATS = {"csv": "CSV", "jsonl": "JSON Lines"}
#: Each has the times, the gaps and a size. The first is like a sample of a packet trace.
KINDS = ("whole numbers", "floats", "labels", "dates")


def run() -> Iterator[Result]:
    one, two = _in_a_process(1, KINDS), _in_a_process(2, KINDS[:1])
    for (kind, job), (ours, rival) in one.items():
        detail = f"{ours:.2f} s against {rival:.2f} s"
        yield Result(f"time to {job} with {kind}, over Polars", ours / rival, "≤ 1.3", detail)
    for (kind, job), (ours, rival) in two.items():
        alone, its_own = one[kind, job]
        detail = f"{ours:.2f} s against {alone:.2f} s; Polars gains {its_own / rival:.2f}"
        yield Result(f"two cores over one, to {job}", alone / ours, "", detail)


def sample(kind: str) -> xr.Dataset:
    rng = np.random.default_rng(0)
    gaps = rng.exponential(0.01, EVENTS)
    columns, time = {"gap": gaps, "size": rng.integers(40, 1500, EVENTS)}, np.cumsum(gaps)
    if kind == "floats":
        columns["size"] = rng.lognormal(size=EVENTS)
    elif kind == "labels":
        columns["method"] = rng.choice(np.array(["GET", "POST", "PUT"], object), EVENTS)
    elif kind == "dates":
        time = np.datetime64("2024-01-01", "ns") + (time * 1e9).astype("m8[ns]")
    return make_trace(columns, time)


def _in_a_process(cores: int, kinds: tuple[str, ...]) -> dict:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_times, cores, kinds).result()


def _times(cores: int, kinds: tuple[str, ...]) -> dict:
    os.environ["POLARS_MAX_THREADS"] = str(cores)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import polars as pl

    dask.config.set(num_workers=cores)
    warnings.simplefilter("ignore", vcapp.TraceWarning)
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        for kind in kinds:
            trace = sample(kind)
            frame = pl.from_pandas(trace.to_dataframe()[["time", *trace]])
            rivals = {
                "csv": (frame.write_csv, pl.read_csv),
                "jsonl": (frame.write_ndjson, pl.read_ndjson),
            }
            for suffix, (write, read) in rivals.items():
                ours, theirs = Path(folder, f"ours.{suffix}"), Path(folder, f"theirs.{suffix}")
                times[kind, f"write {FORMATS[suffix]}"] = in_turn(
                    partial(_anew, partial(vcapp.write_trace, trace), ours),
                    partial(_anew, partial(_synced, write), theirs),
                    repeats=5,
                )
                times[kind, f"read {FORMATS[suffix]}"] = in_turn(
                    partial(vcapp.read_trace, ours), partial(_dated, read, ours, kind), repeats=5
                )
    return times


def _dated(read, path: Path, kind: str) -> None:
    frame = read(path)
    if kind == "dates":
        mark = frame["time"][0][10]
        frame["time"].str.to_datetime(f"%Y-%m-%d{mark}%H:%M:%S%.9f", time_unit="ns", cache=False)


def _anew(write, path: Path) -> None:
    path.unlink(missing_ok=True)
    write(path)


def _synced(write, path: Path) -> None:
    with path.open("wb") as file:
        write(file)
        os.fsync(file.fileno())
