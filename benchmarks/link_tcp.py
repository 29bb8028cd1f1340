"""Real TCP through a TUN link, with loss by packet and on the clock (Reinecke 2012, section 6.2).

The three models lose the same share of a steady stream. The two Gilbert models are also the same
process for packets 1 ms apart. The links run side by side, and mostly wait.
"""

import socket
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product

import numpy as np

from benchmarks.harness import Result
from vcapp.link import Faults, LinkCounts, TunLink, TunUnavailableError, namespaces
from vcapp.markov import LossModel

_PAGE = 5258  # bytes, as in the thesis
_DELAY = "10ms"
_SECONDS, _SEEDS, _TIMEOUT = 60, 5, 10


def _models(share: float) -> dict[str, LossModel]:
    """On the clock, a period without loss lasts 100 ms on average, as in the thesis."""
    timed = LossModel.gilbert(10, 10 * (1 - share) / share, driven_by="time")
    return {
        "independent": LossModel.bernoulli(share),
        "by packet": timed.per_packet(0.001),
        "on the clock": timed,
    }


def _serve(listener: socket.socket, reply: bytes, received: list[int]) -> None:
    def answer(end: socket.socket) -> None:
        with end, suppress(OSError):
            end.settimeout(_SECONDS)
            while data := end.recv(1 << 20):
                received[0] += len(data)
                if reply:
                    return end.sendall(reply)
        return None

    with suppress(OSError):  # until it is shut down
        while True:
            threading.Thread(target=answer, args=listener.accept()[:1], daemon=True).start()


def _new_client(link: TunLink, timeout: float) -> socket.socket:
    end = link.socket("client")
    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
    end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32 << 10)
    end.settimeout(timeout)
    return end


def _download(link: TunLink) -> float:
    """The seconds of one short connection, or the timeout."""
    with _new_client(link, _TIMEOUT) as end, suppress(TimeoutError):
        start = time.perf_counter()
        end.connect((link.addresses["server"], 80))
        end.sendall(b"GET /")
        with end.makefile("rb") as page:
            page.read(_PAGE)
        return min(time.perf_counter() - start, _TIMEOUT)
    return _TIMEOUT


def _upload(link: TunLink, end_time: float) -> None:
    with _new_client(link, _SECONDS) as end, suppress(TimeoutError):
        end.connect((link.addresses["server"], 80))
        while (left := end_time - time.perf_counter()) > 0:
            end.settimeout(left)
            end.send(bytes(1 << 16))


def _trial(model: LossModel, short: bool, seed: int) -> tuple[list[float], LinkCounts]:
    """The times of downloads one after another, or the Mbit/s of one upload, and the counts."""
    faults = Faults(model, _DELAY), Faults(delay=_DELAY)
    with TunLink(*faults, rng=seed) as link, link.socket("server") as listener:
        listener.bind((link.addresses["server"], 80))
        listener.listen()
        received, found = [0], []
        threading.Thread(target=_serve, args=(listener, bytes(_PAGE * short), received)).start()
        end_time = time.perf_counter() + _SECONDS
        try:
            while short and time.perf_counter() < end_time:
                found.append(_download(link))
            if not short:
                _upload(link, end_time)
                found.append(8e-6 * received[0] / _SECONDS)
        finally:
            listener.shutdown(socket.SHUT_RDWR)
    return found, link.counts


def run() -> Iterator[Result]:
    try:
        namespaces.check_available()
    except TunUnavailableError as error:
        print(f"skipped: {error}", file=sys.stderr)
        return
    for short, share in product((False, True), (0.05, 0.2)):
        models = _models(share)
        with ThreadPoolExecutor(len(models) * _SEEDS) as pool:
            trials = {
                name: [pool.submit(_trial, model, short, seed) for seed in range(_SEEDS)]
                for name, model in models.items()
            }
        means, details, lateness = {}, [], 0.0
        for name, futures in trials.items():
            runs, counts = zip(*(future.result() for future in futures), strict=True)
            values, each = np.concatenate(runs), [np.mean(one) for one in runs]
            means[name] = values.mean()
            lateness = max(lateness, *(one.mean_lateness for one in counts))
            slow = f"; {np.sum(values > 6):,} of {len(values):,} over 6 s" if short else ""
            details.append(f"{name} {means[name]:.3g} ({min(each):.3g} to {max(each):.3g}{slow})")
        what = "seconds of a short TCP download" if short else "Mbit/s of a long TCP upload"
        yield Result(
            f"{what} at {share:.0%} loss, on the clock over by packet",
            means["on the clock"] / means["by packet"],
            "none",
            f"{', '.join(details)}; mean lateness at most {1e3 * lateness:.1f} ms",
        )
