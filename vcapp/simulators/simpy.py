"""A source of events for SimPy. It uses only the environment that it is given."""

from collections.abc import Callable, Generator, Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.simulators.stream import Event, as_stream

if TYPE_CHECKING:
    from simpy import Environment, Process


def simpy_source(
    env: "Environment",
    model: Any,
    handle: Callable[[Event], Any],
    rng: Seed = None,
    *,
    events: int | None = None,
    gap: str | None = None,
) -> "Process":
    """Start a SimPy process that calls ``handle(event)`` at each event's time, counted from now.

    Parameters
    ----------
    env : simpy.Environment
        The simulation.
    model : Model, Distribution, trace or Stream
        The source of the events.
    handle : callable
        It takes the event's values as a dict. If it is a generator function, each call becomes a
        process of its own, and the next arrival does not wait for it.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.
    events : int, optional
        Stop after this many events. Otherwise a model never ends, so give ``env.run`` an ``until``.
    gap : str, optional
        The variable that holds the interarrival times. The default is ``gap``, or the only
        variable.

    Returns
    -------
    simpy.Process
        It ends with the last event, or when it is interrupted. Its value is the number of events.

    Examples
    --------
    >>> import simpy
    >>> import vcapp
    >>> env, arrived = simpy.Environment(), []
    >>> model = vcapp.MAP.poisson(5)
    >>> source = vcapp.simulators.simpy_source(env, model, arrived.append, rng=1, events=10)
    >>> env.run()
    >>> len(arrived)
    10
    """
    if not callable(getattr(env, "timeout", None)):
        raise InputError(f"env must be a simpy.Environment, not a {type(env).__name__}")
    if not callable(handle):
        raise InputError(f"handle must be a function of one event, not {handle!r}")
    limit = None if events is None else _checks.whole_number(events, "events")
    stream = as_stream(model, rng)
    return env.process(_arrivals(env, islice(stream, limit), stream._source.times(gap), handle))


def _arrivals(
    env: "Environment", events: Iterable[Event], gap: str, handle: Callable[[Event], Any]
) -> Generator[Any, Any, int]:
    from simpy import Interrupt

    count = 0
    for event in events:
        try:
            yield env.timeout(event[gap])
        except Interrupt:
            break
        count += 1
        if isinstance(result := handle(event), Generator):
            env.process(result)
    return count
