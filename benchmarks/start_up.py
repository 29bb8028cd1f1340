"""Whole commands in fresh processes, against ``python -c "import xarray"``."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import TRACES, Result, best_time


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        # numba's cache starts empty, as it is after installing.
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles the modules

        def seconds(words: list[str], repeats: int) -> float:
            command = [sys.executable, *words]
            options = {"env": environment, "capture_output": True, "check": True}
            return best_time(lambda: subprocess.run(command, **options), repeats)

        fit = ["-m", "vcapp", "fit", str(TRACES / "azure-llm-conv.csv"), "-o", f"{folder}/m.json"]
        floor = seconds(["-c", "import xarray"], 5)
        for name, taken, target in [
            ("`vcapp --help`", seconds(["-m", "vcapp", "--help"], 5), "≤ 1.2"),
            ("the first `vcapp fit` of the Azure trace", seconds(fit, 1), "≤ 15"),
            ("a later one", seconds(fit, 5), "≤ 4"),
        ]:
            detail = f"{taken:.2f} s against {floor:.2f} s"
            yield Result(f"time of {name} over importing xarray", taken / floor, target, detail)
