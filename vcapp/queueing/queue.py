"""The queue by which a workload is judged (Kriege and Buchholz 2016, section 4)."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Seed
from vcapp.errors import InputError
from vcapp.queueing.result import CONFIDENCE, FIGURES, queue_result
from vcapp.queueing.workload import Workload, whole_cycles


class Queue(Immutable):
    """A first-in, first-out queue, at one load or several.

    Parameters
    ----------
    load : float or list of float, default (0.3, 0.5, 0.8)
        The offered load of each server: the mean service time over the mean interarrival time,
        divided by the number of servers. At 1 the queue is saturated.
    waiting_room : int or None, default 50
        The number of jobs that can wait, not counting those in service. A job that finds the room
        full is lost. None means no limit.
    service : str, optional
        The variable that service times are proportional to. By default they are exponential.
    servers : int, default 1
        The number of servers, which share the waiting room.
    exponential : bool, default False
        If true, ``service`` sets the mean of an exponential service time, not the time itself.

    Raises
    ------
    InputError
        If a load is not positive, or is 1 or more with an unlimited waiting room.

    Examples
    --------
    >>> from vcapp import Queue
    >>> from vcapp.trace import demo_trace
    >>> result = Queue([0.3, 0.8], waiting_room=50, service="size").run(demo_trace())
    >>> result.mean_in_system.dims
    ('load',)
    """

    load: Floats
    waiting_room: int | None
    service: str | None
    servers: int
    exponential: bool

    def __init__(
        self,
        load: ArrayLike = (0.3, 0.5, 0.8),
        waiting_room: int | None = 50,
        service: str | None = None,
        *,
        servers: int = 1,
        exponential: bool = False,
    ) -> None:
        if isinstance(waiting_room, float) and waiting_room == np.inf:
            waiting_room = None
        if waiting_room is not None:
            waiting_room = _checks.whole_number(waiting_room, "waiting_room", most=10**15)
        if service is not None and not isinstance(service, str):
            raise InputError(f"service must be None or a variable's name, not {service!r}")
        if not isinstance(exponential, bool | np.bool_):
            raise InputError(f"exponential must be True or False, not {exponential!r}")
        self._set(
            load=_loads(load, unlimited=waiting_room is None),
            waiting_room=waiting_room,
            service=service,
            servers=_checks.whole_number(servers, "servers", least=1, most=10**6),
            exponential=bool(exponential) and service is not None,
        )

    def run(
        self,
        trace_or_model: Any,
        rng: Seed = None,
        *,
        events: int = 4_000_000,
        reference: Any = None,
    ) -> xr.Dataset:
        """Simulate the queue at each load, from empty.

        Parameters
        ----------
        trace_or_model : Dataset, DataFrame, list, Model or Distribution
            What ``as_trace`` takes, a list of those, a model, or a distribution of independent
            gaps. The arrivals are ``gap``, or the only variable.
        rng : int or Generator, optional
            With the same seed, all loads and all sources get the same random service times.
        events : int, default 4000000
            The length of a model's run. A trace with random service is replayed, up to 64 times,
            to come to as many events. A model with a cycle runs on to the end of one, and a
            schedule that ends is run up to 64 times.
        reference : trace or model, optional
            The source whose means turn the loads into service times. Give the trace, to run a model
            with the same server speed as the trace. By default, the source's own means are used.

        Returns
        -------
        Dataset
            Over ``load``: ``mean_waiting`` and ``mean_in_system`` (numbers of jobs, averaged over
            time), ``mean_wait`` and ``mean_response`` (times, of the jobs let in), ``loss``,
            ``utilisation``, and ``wait_quantile`` over ``quantile``. Each has its 95% confidence
            interval in ``<name>_low`` and ``<name>_high``. ``queue_length`` and ``in_system`` are
            the shares of the time with each number of ``jobs`` waiting and in the system.

        Raises
        ------
        InputError
            If the source has no arrivals, lacks the variable ``service``, or has negative values.

        Examples
        --------
        An M/M/1 queue at load 0.5 has one job in the system on average.

        >>> import vcapp
        >>> result = vcapp.Queue(0.5, None).run(vcapp.MAP.poisson(1), rng=0, events=100_000)
        >>> result.mean_in_system.values.round(1)
        array([1.])
        """
        from vcapp.queueing.simulation import BATCHES, run_stations

        events, random = _checks.whole_number(events, "events", least=1), _checks.generator(rng)
        source, events = whole_cycles(trace_or_model, events, random)
        workload = Workload(source, self.service)
        if reference is None and source is not trace_or_model:
            reference = trace_or_model
        means = (workload if reference is None else Workload(reference, self.service)).means
        stations = run_stations(self, workload, means, events, random, BATCHES)
        in_system = [station.in_system() for station in stations]
        mean_service = self.load * self.servers * means[0]
        found = [station.figures() for station in stations]
        figures = {name: np.column_stack([one[name] for one in found]) for name in FIGURES}
        for name in "mean_wait", "mean_response":
            figures[name] *= mean_service
        quantiles = np.stack([station.wait_quantiles() for station in stations], axis=1)
        return queue_result(
            self.load,
            self.servers,
            mean_service,
            figures,
            in_system,
            quantiles * mean_service[:, None],
            queue=in_words(self),
            events=workload.length or events,
            confidence=CONFIDENCE,
        )

    def by_time(
        self,
        trace_or_model: Any,
        rng: Seed = None,
        *,
        cycle: Any = None,
        step: Any = None,
        events: int = 1_000_000,
        reference: Any = None,
    ) -> xr.Dataset:
        """The queue's figures for each hour of a cycle, or each step of a schedule.

        ``load`` is that of the mean rate, so a peak may overload the queue.

        Parameters
        ----------
        trace_or_model : Dataset, DataFrame, list, Model or Distribution
            The source of the jobs, as for `run`.
        rng : int or Generator, optional
            The seed of a model's events and of random service times.
        cycle : Timedelta, str or float, optional
            The period. By default it is the model's, or the one found in the trace. For a schedule
            that does not repeat it is the length of a run, by default up to its last time.
        step : Timedelta, str or float, optional
            By default an hour for a cycle of whole days, and otherwise a 24th.
        events : int, default 1000000
            A model runs for as many whole cycles as have about so many events, from 1 to 2,000.
            A schedule is run from empty up to 200 times.
        reference : trace or model, optional
            The source whose means turn the loads into service times, as for `run`.

        Returns
        -------
        Dataset
            Over ``load`` and ``time``, the Timedelta at which a step begins: the figures of `run`
            without their intervals, and the arrivals' ``rate``. A wait counts in the step of the
            job's arrival, and is NaN in a step with none. With dates, time 0 is Monday's midnight.

        Raises
        ------
        InputError
            If there is no cycle and none is given, or the step does not divide it.

        Examples
        --------
        >>> from vcapp import MAP, Queue
        >>> rush = MAP.poisson(1).with_schedule({0: 1, "1h": 3}, repeat="2h")
        >>> Queue(0.5).by_time(rush, 0, step="1h").utilisation.values.round(2)
        array([[0.25, 0.75]])
        """
        from vcapp.queueing.by_time import run_by_time

        events, random = _checks.whole_number(events, "events", least=1), _checks.generator(rng)
        workload = Workload(trace_or_model, self.service)
        means = (workload if reference is None else Workload(reference, self.service)).means
        result = run_by_time(self, workload, means, cycle, step, events, random)
        return result.assign_attrs(servers=self.servers, queue=in_words(self))

    def replace(self, **changes: Any) -> "Queue":
        """Make a copy of the queue with some arguments changed.

        Parameters
        ----------
        **changes
            New values of the arguments of `Queue`, such as ``load=0.9``.

        Returns
        -------
        Queue
            The new queue.
        """
        return Queue(**arguments_of(self) | changes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Queue) and arguments_of(self) == arguments_of(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        arguments = (f"{name}={value!r}" for name, value in arguments_of(self).items())
        return f"Queue({', '.join(arguments)})"


def arguments_of(queue: Queue) -> dict[str, Any]:
    """The arguments that make a queue, as plain data."""
    names = "waiting_room", "service", "servers", "exponential"
    return {"load": queue.load.tolist()} | {name: getattr(queue, name) for name in names}


def in_words(queue: Queue, times: str = "exponential") -> str:
    """What a queue has, but for its loads: "one server, no waiting room and ..."."""
    servers = "one server" if queue.servers == 1 else f"{queue.servers:,} servers"
    room = {None: "an unlimited waiting room", 0: "no waiting room"}.get(
        queue.waiting_room, f"a waiting room of {queue.waiting_room}"
    )
    service = f"service proportional to {queue.service!r}"
    if queue.service is None:
        service = f"{times} service"
    elif queue.exponential:
        service = f"exponential service with a mean proportional to {queue.service!r}"
    return f"{servers}, {room} and {service}"


def _loads(load: ArrayLike, unlimited: bool) -> Floats:
    loads = np.atleast_1d(_checks.finite_array(load, "load"))
    if loads.ndim != 1 or not len(loads):
        raise InputError(f"load must be a number or a list of numbers, not {load!r}")
    for value in loads:
        if not 1e-9 <= value <= 1e9:
            raise InputError(f"a load must be above 0 (from 1e-9 to 1e9), not {value:g}")
        if unlimited and value >= 1:
            raise InputError(
                f"at load {value:g} a queue with an unlimited waiting room grows without end: "
                "give loads below 1, or a waiting_room"
            )
        if np.count_nonzero(loads == value) > 1:
            raise InputError(f"the load {value:g} is given twice")
    return loads
