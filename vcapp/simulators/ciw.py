"""Arrival and service distributions for Ciw, from one model.

Ciw copies each distribution, and draws a service time only when service starts. Two sequences
would therefore fall out of step under LIFO or at the first loss. Here each customer carries its
event from the moment it is made, as ``customer.event``, and nothing is kept anywhere else.
"""

import copy
import math
import random
from collections.abc import Callable
from typing import Any

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.simulators.sources import as_source
from vcapp.simulators.stream import Event, Stream, as_stream

try:
    from ciw.dists import Distribution  # type: ignore[import-untyped]
except ImportError as error:
    raise ImportError(f"this needs Ciw ({error}): pip install 'vcapp[simulators]'") from None

__all__ = ["Arrivals", "Sequence", "Service"]


class Sequence(Distribution):
    """A Ciw distribution that gives one variable's successive values, such as correlated services.

    Parameters
    ----------
    model : Model, Distribution, trace or Stream
        The source of the values. After the end of a trace, they are infinite.
    rng : int or numpy.random.Generator, optional
        The seed. With it, or with a `Stream`, every simulation gets the same events. By default
        each simulation takes a seed from the generator that ``ciw.seed`` sets.
    variable : str, optional
        The variable that holds the values. The default is ``gap``, or the only variable.

    Examples
    --------
    >>> import ciw
    >>> import vcapp
    >>> from vcapp.simulators.ciw import Sequence
    >>> services = Sequence(vcapp.MAP.from_moments(mean=0.1, scv=4, lag1=0.2))
    >>> network = ciw.create_network(
    ...     arrival_distributions=[ciw.dists.Exponential(5)],
    ...     service_distributions=[services],
    ...     number_of_servers=[1],
    ... )
    >>> ciw.Simulation(network).simulate_until_max_time(10)
    """

    #: The event of the latest value.
    event: Event | None = None
    _option = "variable"

    def __init__(self, model: Any, rng: Seed = None, *, variable: str | None = None) -> None:
        fixed = rng is not None or isinstance(model, Stream)
        self._stream = copy.copy(as_stream(model, rng)) if fixed else None
        self._source = self._stream._source if self._stream else as_source(model)
        self._variable = self._source.times(variable, self._option)

    def sample(self, t: float | None = None, ind: Any = None) -> float:
        """Give the next value. Ciw calls this.

        Parameters
        ----------
        t : float, optional
            The simulation's time, which is not used.
        ind : ciw.Individual, optional
            The customer, which is not used.

        Returns
        -------
        float
            The variable's value in the next event.

        Examples
        --------
        >>> from vcapp.simulators.ciw import Sequence
        >>> Sequence({"service": [0.5, 0.25, 2.0]}).sample()
        0.5
        """
        if self._stream is None:
            self._stream = Stream(self._source, random.getrandbits(128))
        self.event = event = next(self._stream, None)
        return math.inf if event is None else float(event[self._variable])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._source.name})"


class Arrivals(Sequence):
    """A Ciw arrival distribution that gives each customer its event, as ``customer.event``.

    The event is a dict of all its values, for `Service` and for your own service disciplines,
    routing and baulking. The customers of one batch share their event.

    Parameters
    ----------
    model : Model, Distribution, trace or Stream
        The source of the events.
    rng : int or numpy.random.Generator, optional
        The seed, as for `Sequence`.
    gap : str, optional
        The variable that holds the interarrival times. The default is ``gap``, or the only
        variable.

    Examples
    --------
    >>> import ciw
    >>> import vcapp
    >>> from vcapp.simulators.ciw import Arrivals
    >>> network = ciw.create_network(
    ...     arrival_distributions=[Arrivals(vcapp.MAP.poisson(5), rng=1)],
    ...     service_distributions=[ciw.dists.Exponential(9)],
    ...     number_of_servers=[1],
    ... )
    >>> simulation = ciw.Simulation(network)
    >>> simulation.simulate_until_max_time(10)
    >>> list(simulation.get_all_individuals()[0].event)
    ['time', 'gap']
    """

    _option = "gap"

    def __init__(self, model: Any, rng: Seed = None, *, gap: str | None = None) -> None:
        super().__init__(model, rng, variable=gap)
        self._joined = False

    def sample(self, t: float | None = None, ind: Any = None) -> float:
        if not self._joined and hasattr(self, "simulation"):
            _Customers.of(self.simulation).add(self)
            self._joined = True
        return super().sample()


class Service(Distribution):
    """A Ciw service distribution that takes the service time from the customer's own event.

    Parameters
    ----------
    variable : str or callable
        The variable that holds the service time, or a function that computes it from the event.
    scale : float, default 1
        A factor on that value, such as ``8 / bits_per_second`` for a size in bytes.
    otherwise : ciw.dists.Distribution, optional
        The service times of customers that came from an ordinary arrival distribution, and so have
        no event.

    Examples
    --------
    >>> import ciw
    >>> import vcapp
    >>> from vcapp.simulators.ciw import Arrivals, Service
    >>> network = ciw.create_network(
    ...     arrival_distributions=[Arrivals(vcapp.trace.demo_trace(100))],
    ...     service_distributions=[Service("size", scale=8 / 10e6)],
    ...     number_of_servers=[1],
    ... )
    >>> simulation = ciw.Simulation(network)
    >>> simulation.simulate_until_max_time(10)
    >>> len(simulation.get_all_records())
    100
    """

    def __init__(
        self,
        variable: str | Callable[[Event], float],
        scale: float = 1.0,
        *,
        otherwise: Distribution | None = None,
    ) -> None:
        if not (isinstance(variable, str) or callable(variable)):
            raise InputError(f"variable must be a name or a function of an event, not {variable!r}")
        if not (otherwise is None or isinstance(otherwise, Distribution)):
            raise InputError(f"otherwise must be one of Ciw's distributions, not {otherwise!r}")
        self._variable, self._otherwise = variable, otherwise
        self._scale = _checks.positive(scale, "scale")

    def sample(self, t: float | None = None, ind: Any = None) -> float:
        """Give a customer's service time. Ciw calls this.

        Parameters
        ----------
        t : float, optional
            The simulation's time, which only ``otherwise`` uses.
        ind : ciw.Individual
            The customer.

        Returns
        -------
        float
            The service time.

        Raises
        ------
        InputError
            If the customer has no event and there is no ``otherwise``, or the value is not a time.

        Examples
        --------
        >>> import ciw
        >>> from vcapp.simulators.ciw import Service
        >>> customer = ciw.Individual(1)
        >>> customer.event = {"size": 1000}
        >>> Service("size", scale=0.5).sample(ind=customer)
        500.0
        """
        event, variable = getattr(ind, "event", None), self._variable
        if event is None:
            return self._without_event(t, ind)
        value = event.get(variable) if isinstance(variable, str) else variable(event)
        try:
            if value >= 0:
                return float(value) * self._scale
        except TypeError:
            if isinstance(variable, str):
                _checks.one_of(variable, "the variable of a Service", event)
        raise InputError(
            f"{self!r} gives {value!r} for the event {event}, but a service time must be a number "
            "of at least 0"
        )

    def _without_event(self, t: float | None, ind: Any) -> float:
        if self._otherwise is None:
            raise InputError(
                f"{ind} has no event for {self!r}: give Ciw the Arrivals as they are, with no "
                "arithmetic on them (use model.with_rate), or give Service an `otherwise`"
            )
        return self._otherwise.sample(t, ind)

    def __repr__(self) -> str:
        return f"Service({self._variable!r}, scale={self._scale:g})"


class _Customers:
    """Stands in for a simulation's customer class, and hands out the events."""

    def __init__(self, make: Callable[..., Any], simulation: Any) -> None:
        self._make, self._simulation = make, simulation
        self._arrivals: dict[tuple[int, str], Arrivals] = {}

    @classmethod
    def of(cls, simulation: Any) -> "_Customers":
        if not isinstance(simulation.IndividualType, cls):
            simulation.IndividualType = cls(simulation.IndividualType, simulation)
        return simulation.IndividualType

    def add(self, arrivals: Arrivals) -> None:
        for node, classes in self._simulation.inter_arrival_times.items():
            for name, distribution in classes.items():
                if distribution is arrivals:
                    self._arrivals[node, name] = arrivals

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        customer, door = self._make(*args, **kwargs), self._simulation.nodes[0]
        if arrivals := self._arrivals.get((door.next_node, door.next_class)):
            customer.event = arrivals.event
        return customer
