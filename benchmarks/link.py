"""The live link in a process of its own, against the same packets sent directly over loopback."""

import json
import select
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
import psutil

from benchmarks.harness import Result
from vcapp.link import TunUnavailableError, namespaces

_PACKET = bytes(1200)
_IN_FLIGHT = 150
Ends = tuple[socket.socket, socket.socket, psutil.Process]


@contextmanager
def _ends(form: str, *options: str) -> Iterator[Ends]:
    """A client, a server and the process that is between them."""
    new = partial(socket.socket, socket.AF_INET, socket.SOCK_DGRAM)
    with ExitStack() as stack:

        def start(*words: str) -> tuple[dict, psutil.Process]:
            log = f"--log={stack.enter_context(tempfile.TemporaryDirectory())}/log.csv"
            command = [sys.executable, "-m", "vcapp", "link", log, *words, *options]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            link = stack.enter_context(subprocess.Popen(command, **pipes))
            stack.callback(link.terminate)
            return json.loads(link.stdout.readline()), psutil.Process(link.pid)

        if form == "TUN link":
            place, process = start("--tun")
            client, server = (namespaces.inside(n, new) for n in place["namespaces"].values())
            server.bind((place["addresses"]["server"], 0))
            client.connect(server.getsockname())
        else:
            client, server, process = new(), new(), psutil.Process()
            server.bind(("127.0.0.1", 0))
            port = server.getsockname()[1]
            if form == "UDP relay":
                place, process = start("--to", f"127.0.0.1:{port}")
                port = int(place["listen"].split(":")[1])
            client.connect(("127.0.0.1", port))
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        server.settimeout(10)
        with client, server:
            yield client, server, process


def _times(client: socket.socket, server: socket.socket, _: psutil.Process) -> np.ndarray:
    """The milliseconds that single packets take."""
    taken = []
    for _packet in range(500):
        start = time.perf_counter()
        client.send(_PACKET)
        server.recv(2000)
        taken.append(time.perf_counter() - start)
        time.sleep(0.001)
    return 1e3 * np.array(taken)


def _rate(
    client: socket.socket, server: socket.socket, link: psutil.Process
) -> tuple[float, float]:
    """The packets delivered in a second, and the link's CPU time for each."""
    start, used, delivered = time.perf_counter(), sum(link.cpu_times()[:2]), 0
    while (seconds := time.perf_counter() - start) < 3:
        if not select.select([server], [], [], 0.002)[0]:  # fill the pipe, and make up for losses
            for _ in range(_IN_FLIGHT):
                client.send(_PACKET)
            continue
        server.recv(2000)
        delivered += 1
        for _ in range(2 if delivered % 99 == 0 else 1):
            client.send(_PACKET)
    return delivered / seconds, (sum(link.cpu_times()[:2]) - used) / delivered


def run() -> Iterator[Result]:
    with _ends("direct") as ends:
        direct = np.median(_times(*ends))
    for form in "UDP relay", "TUN link":
        if form == "TUN link":
            try:
                namespaces.check_available()
            except TunUnavailableError as error:
                print(f"skipped: {error}", file=sys.stderr)
                return
        with _ends(form, "--loss=1%", "--burst=0.1ms", "--delay=0.5ms") as ends:
            rate, cpu = _rate(*ends)
        detail = (
            f"{rate:,.0f} of 1,200 bytes, with loss, delay and log; {1e6 * cpu:.0f} µs CPU each"
        )
        yield Result(f"packets a second through the {form}, over 20,000", rate / 2e4, "≥ 1", detail)
        for delay in 0, 5:
            with _ends(form, f"--delay={delay}ms") as ends:
                median, high = np.quantile(_times(*ends) - direct - delay, [0.5, 0.99])
            name = f"median time that the {form} adds to a delay of {delay} ms, over 1 ms"
            detail = f"{median:.3f} ms, and {high:.2f} ms at the 99% quantile"
            yield Result(name, median, "< 1", detail)
