"""How late the requests of k6, Locust and `send` reach a server on loopback, at 200 a second.

The server notes each arrival, and answers after 100 ms. A random size tells the requests apart. The
clocks are aligned at the most punctual request.
"""

import asyncio
import gc
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web

import vcapp
from benchmarks.harness import Result
from vcapp.distributions import Discrete
from vcapp.loadtests import export
from vcapp.models.base import Independent

RATE, SECONDS, LIMIT = 200, 20, 0.05


def run() -> Iterator[Result]:
    tags = Discrete(np.arange(10**5), np.full(10**5, 1e-5))
    model = Independent({"gap": vcapp.HyperErlang([1], [1], [float(RATE)]), "size": tags})
    sample = model.sample(duration=SECONDS, rng=0).to_dataframe()
    due = sample.drop_duplicates("size", keep=False).set_index("size")["time"]
    for tool in "k6", "locust", "replay":
        if tool == "replay" or shutil.which(tool):
            arrivals = asyncio.run(_arrivals(model, tool))
            assert len(arrivals) == len(sample), f"{tool} sent {len(arrivals)} of {len(sample)}"
            late = due.index.map(dict(arrivals)).to_numpy() - due.to_numpy()
            median, high, worst = np.quantile(late - late.min(), [0.5, 0.99, 1])
            detail = f"median {median * 1e3:.1f}, 99% {high * 1e3:.1f}, most {worst * 1e3:.1f} ms"
            yield Result(
                f"99th percentile of lateness over 50 ms, {tool}", high / LIMIT, "≤ 1", detail
            )


async def _arrivals(model: Any, tool: str) -> list[tuple[int, float]]:
    arrivals = []

    async def answer(request: web.BaseRequest) -> web.Response:
        arrivals.append((int(request.headers["Vcapp-Size"]), time.perf_counter()))
        await asyncio.sleep(0.1)
        return web.Response(text="ok")

    runner = web.ServerRunner(web.Server(answer))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    with tempfile.TemporaryDirectory() as folder:
        command = _command(model, tool, f"http://127.0.0.1:{runner.addresses[0][1]}", Path(folder))
        gc.disable()  # a full collection stops this server for longer than the limit
        try:
            await asyncio.to_thread(subprocess.run, command, check=True, capture_output=True)
        finally:
            gc.enable()
    await runner.cleanup()
    return arrivals


def _command(model: Any, tool: str, url: str, folder: Path) -> list[Any]:
    if tool == "replay":
        vcapp.save(model, file := folder / "model.json")
        options = f"--url {url} --duration {SECONDS} --seed 0".split()
        return [sys.executable, "-m", "vcapp", "replay", file, *options]
    script = folder / ("load.js" if tool == "k6" else "load.py")
    export(model, script, tool, url, duration=SECONDS, rng=0)
    options = ["run", "--no-usage-report", "--address="] if tool == "k6" else ["--headless", "-f"]
    return [tool, *options, script]
