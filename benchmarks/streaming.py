"""``vcapp fit`` on a gzipped CSV file and on a pcap of 50 million events: peak memory and time.

Each fit has a process of its own, with two workers. The files need 4 GB of temporary space.
``VCAPP_SCALE=0.1`` is a quick check.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import vcapp
from benchmarks.harness import Result
from vcapp.io import write_batches
from vcapp.trace import demo_trace

SCALE = float(os.environ.get("VCAPP_SCALE", 1))
EVENTS = int(SCALE * 5e7)
#: Runs the command line, and then prints the process's own peak memory in kB.
_MEASURED = """
import atexit, re, runpy
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
runpy.run_module("vcapp", run_name="__main__")
"""


def run() -> Iterator[Result]:
    if sys.platform != "linux":
        return
    model = vcapp.fit(demo_trace(), lags=10)
    for title, name, format in (
        ("gzipped CSV", "a.csv.gz", "csv"),
        ("pcap", "a.pcap", "pcap-headers"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path, figures = Path(folder, name), []
            for events in EVENTS // 10, EVENTS:
                with warnings.catch_warnings(action="ignore"):
                    batches = model.batches(events, 0)
                    write_batches((batch.drop_vars("time") for batch in batches), path, format)
                # At full scale the command must see by itself that the file needs chunks.
                figures.append(_fit(path, *["--chunks", "auto"] * (events < 5e7)))
        (_, short), (peak, seconds) = figures
        detail = f"{peak / 2**20:,.0f} MiB; {seconds:.0f} s, and {short:.0f} s for a tenth of them"
        name = f"peak memory over 1 GiB, `vcapp fit` of {EVENTS:,} events in a {title}"
        yield Result(name, peak / 2**30, "< 1", detail)


def _fit(path: Path, *options: str) -> tuple[int, float]:
    """The peak memory in bytes, and the time."""
    command = [sys.executable, "-c", _MEASURED, "fit", path, "-o", path.with_name("model.json")]
    environment, start = os.environ | {"DASK_NUM_WORKERS": "2"}, time.perf_counter()
    done = subprocess.run([*command, *options], env=environment, capture_output=True, check=True)
    return 1024 * int(done.stdout.split()[-1]), time.perf_counter() - start
