"""The exact figures of MAP/PH/1 and MAP/MAP/1. ``qbd`` has the method."""

from typing import Any, Protocol

import numpy as np
import xarray as xr

from vcapp._typing import Floats
from vcapp.distributions.phase_type import check_size
from vcapp.errors import InputError
from vcapp.markov.arrivals import qbd
from vcapp.markov.chains import MOST_STATES
from vcapp.queueing import QUANTILES, Queue, in_words, queue_result

#: A finite room is solved level by level, and a matrix is kept for each.
_MOST_PLACES = 100_000
_MOST_ENTRIES = 60_000_000


class Matrices(Protocol):
    """What a queue needs of a MAP."""

    d0: Floats
    d1: Floats

    @property
    def rate(self) -> float: ...


def exact_queue(
    source: Matrices, server: Matrices, load: Any, waiting_room: int | None, service: str | None
) -> xr.Dataset:
    """What `solve_queue` returns. ``service`` names the server's kind, unless it is the default."""
    if load is None and service is None:
        raise InputError(
            "give the load, or a service time distribution, whose mean then sets the load"
        )
    queue = _as_queue(source.rate / server.rate if load is None else load, waiting_room)
    phases = len(source.d0) * len(server.d0)
    check_size(phases, "the pairs of arrival and service phases", MOST_STATES)
    if (room := queue.waiting_room) is not None:
        most = min(_MOST_PLACES, _MOST_ENTRIES // phases**2)
        if room > most:
            raise InputError(
                f"waiting_room is {room:,}, but with {phases:,} phase(s) at most {most:,} places "
                "are solved: use None for an unlimited room, or simulate with Queue.run"
            )

    solutions = []
    for own in queue.load:  # in units of the mean service time
        scale = own / source.rate
        process = qbd.Process(
            source.d0 * scale, source.d1 * scale, server.d0 / server.rate, server.d1 / server.rate
        )
        solutions.append(process.unlimited() if room is None else process.limited(room + 1))
    waiting, busy, loss, throughput = (
        np.array([getattr(solution, name) for solution in solutions])
        for name in ("mean_waiting", "utilisation", "loss", "throughput")
    )
    unit = queue.load / source.rate
    figures = {
        "mean_waiting": waiting,
        "mean_in_system": waiting + busy,
        "mean_wait": waiting / throughput * unit,
        "mean_response": (waiting + busy) / throughput * unit,
        "loss": loss,
        "utilisation": busy,
    }
    quantiles = np.array([[own.wait_quantile(level) for level in QUANTILES] for own in solutions])
    words = in_words(queue, service or "exponential")
    in_system = [solution.in_system for solution in solutions]
    return queue_result(
        queue.load, 1, unit, figures, in_system, quantiles * unit[:, None], queue=words
    )


def _as_queue(load: Any, waiting_room: int | None) -> Queue:
    if not isinstance(load, Queue):
        return Queue(load, waiting_room)
    if waiting_room is not None:
        raise InputError("a Queue has its own waiting room: leave waiting_room out")
    if load.servers > 1 or load.service is not None:
        raise InputError(
            f"this queue has {in_words(load)}, but only one server with phase-type or MAP service "
            "is solved exactly: simulate it with Queue.run"
        )
    return load
