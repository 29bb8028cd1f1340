"""``solve_queue``: the exact figures of MAP/PH/1 and MAP/MAP/1. ``qbd`` has the method."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vcapp.distributions import PhaseType
from vcapp.distributions.phase_type import check_size
from vcapp.errors import InputError
from vcapp.markov.arrivals import qbd
from vcapp.markov.arrivals.model import MAP
from vcapp.markov.chains import MOST_STATES
from vcapp.queueing import QUANTILES, Queue, in_words, queue_result

#: A finite room is solved level by level, and a matrix is kept for each.
_MOST_PLACES = 100_000
_MOST_ENTRIES = 60_000_000


def solve_queue(
    arrivals: MAP | PhaseType,
    load: ArrayLike | Queue | None = None,
    waiting_room: int | None = None,
    service: PhaseType | MAP | None = None,
) -> xr.Dataset:
    """Solve a first-in, first-out queue with one server.

    Parameters
    ----------
    arrivals : MAP or PhaseType
        A distribution stands for independent gaps.
    load : number, numbers or Queue, optional
        The mean service time over the mean gap; ``service`` is scaled to each. A ``Queue`` gives
        both the loads and the waiting room. Without it, ``service`` is taken as it is.
    waiting_room : int or None
        The places beside the one in service. None is unlimited, and needs loads below 1.
    service : PhaseType or MAP, optional
        The service times: exponential by default, and correlated if they are a MAP's gaps.

    Returns
    -------
    Dataset
        As from ``Queue.run``, with intervals of no width. With an unlimited room, ``in_system``
        and ``queue_length`` end where less than 1e-12 is left, or at 2^20 jobs.

    Examples
    --------
    >>> round(solve_queue(MAP.poisson(1), load=0.5).mean_in_system.item(), 9)
    1.0
    """
    source = _as_map(arrivals, "arrivals")
    server = MAP.poisson(1) if service is None else _as_map(service, "service")
    if load is None and service is None:
        raise InputError("give the load, or a service whose mean sets it")
    queue = _as_queue(source.rate / server.rate if load is None else load, waiting_room)
    phases = source.states * server.states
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
    unit = queue.load * source.mean()
    figures = {
        "mean_waiting": waiting,
        "mean_in_system": waiting + busy,
        "mean_wait": waiting / throughput * unit,
        "mean_response": (waiting + busy) / throughput * unit,
        "loss": loss,
        "utilisation": busy,
    }
    quantiles = np.array([[own.wait_quantile(level) for level in QUANTILES] for own in solutions])
    words = in_words(queue)
    if service is not None:
        kind = server.name if isinstance(service, MAP) else "phase-type"
        words = words.replace("exponential", kind)
    in_system = [solution.in_system for solution in solutions]
    return queue_result(
        queue.load, 1, unit, figures, in_system, quantiles * unit[:, None], queue=words
    )


def _as_map(value: Any, name: str) -> MAP:
    if isinstance(value, PhaseType):
        return MAP.renewal(value)
    if not isinstance(value, MAP):
        raise InputError(
            f"{name} must be a MAP or a PhaseType, not a {type(value).__name__}: fit one with "
            "fit_map or fit_distribution, or simulate with Queue.run"
        )
    return value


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
