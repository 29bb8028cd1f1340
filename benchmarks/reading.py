"""Reading ten million rows of CSV into a trace, against pandas' parser alone."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import vcapp
from benchmarks.harness import Result, in_turn, one_core
from vcapp.trace import demo_trace

ROWS = 10_000_000
_PEAK = """
import re, sys, vcapp
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
vcapp.read_trace(sys.argv[1])
before = peak()
vcapp.read_trace(sys.argv[2])
print(peak() - before)
"""


def run() -> Iterator[Result]:
    trace = demo_trace(ROWS)
    log = {"timestamp": (1.7e9 + trace["time"].values).round(6), "size": trace["size"].values}
    with tempfile.TemporaryDirectory() as folder:
        tiny, short, long = (Path(folder, f"{name}.csv") for name in ("tiny", "short", "long"))
        for path, rows in (tiny, 100), (short, ROWS // 10), (long, ROWS):
            _write({name: values[:rows] for name, values in log.items()}, path)

        with one_core():  # pandas 3 and Polars would use both
            ours, rival, shorter = in_turn(
                lambda: vcapp.read_trace(long),
                lambda: pd.read_csv(long),
                lambda: vcapp.read_trace(short),
                repeats=5,
            )
        detail = f"{ours:.2f} s against {rival:.2f} s for 1e7 rows"
        yield Result("time of `read_trace` over `pandas.read_csv`", ours / rival, "≤ 1.5", detail)

        detail = f"{shorter:.2f} s for 1e6 rows"
        yield Result("time of `read_trace` for ten times the rows", ours / shorter, "≤ 12", detail)

        if sys.platform == "linux":
            small, large = (_peak_megabytes(tiny, path) for path in (short, long))
            size = long.stat().st_size / 1e6
            detail = f"{large:.0f} MB for a file of {size:.0f} MB"
            name = "memory of `read_trace` for ten times the rows"
            yield Result(name, large / small, "≤ 12", detail)


def _write(columns: dict, path: Path) -> None:
    import pyarrow as pa
    from pyarrow import csv

    csv.write_csv(pa.table(columns), path)


def _peak_megabytes(warm_up: Path, path: Path) -> float:
    command = [sys.executable, "-c", _PEAK, str(warm_up), str(path)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) / 1000
