"""How closely calibrated models follow the traces' queues, on new samples. These are errors."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import vcapp
from benchmarks.harness import TRACES, Result

EVENTS = 50_000_000
PRINTED = [0.312, 3.282, 4.333]  # Kriege 2012, table 8.1
#: A trace, the variable that service is proportional to, and the most that a correlation may move.
CASES = [
    ("bellcore-100k.TL", "x1", None),
    ("azure-llm-conv.csv", "GeneratedTokens", None),
    ("nasa-ipsc.swf.gz", "run_time", None),
    ("desktop.pcap", "length", None),
    *(("bellcore-100k.TL", "x1", limit) for limit in (0.02, 0.05, 0.2)),
]


def _calibrated(trace: Any, queue: vcapp.Queue, limit: float | None) -> tuple[Any, str]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        model = vcapp.fit(trace, calibrate=queue, max_move=limit)
    seconds, record = time.process_time() - start, model.diagnostics.calibration
    return model, (
        f"number in system at the given loads from {record.error_before:.1%} to "
        f"{record.error_after:.1%}; moved {record.moved:.3f}; {seconds:.0f} s"
    )


def _listed(errors: np.ndarray) -> str:
    return ", ".join(f"{error:+.1%}" for error in errors)


def run() -> Iterator[Result]:
    queue = vcapp.Queue([1 / 3, 5 / 6, 1], 10)
    model, detail = _calibrated(vcapp.read_trace(TRACES / "bellcore-gaps.txt.gz"), queue, None)
    errors = queue.run(model, rng=99, events=EVENTS)["mean_waiting"].values / PRINTED - 1
    name = "worst error of the number waiting, the thesis's table 8.1"
    yield Result(name, np.abs(errors).max(), "≤ 0.03", f"{_listed(errors)}; {detail}")

    for file, service, limit in CASES:
        trace, queue = vcapp.read_trace(TRACES / file), vcapp.Queue([0.3, 0.5, 0.8], 50, service)
        model, detail = _calibrated(trace, queue, limit)
        other = queue.replace(load=[0.4, 0.65, 0.9])
        found = other.run(model, rng=99, events=EVENTS, reference=trace)
        errors = (found["mean_in_system"] / other.run(trace)["mean_in_system"]).values - 1
        name = f"worst error of the number in system at loads 0.4, 0.65 and 0.9, `{file}`"
        name += f", `max_move={limit}`" if limit else ""
        target = "" if limit else "≤ 0.1"
        yield Result(name, np.abs(errors).max(), target, f"{_listed(errors)}; {detail}")
