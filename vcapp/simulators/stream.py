"""Events one at a time, for simulators. They are drawn a block ahead, by the compiled samplers."""

from collections.abc import Iterator
from itertools import repeat
from operator import length_hint
from typing import Any, Self

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.models.sampler import Position
from vcapp.simulators.sources import Source, as_source

#: An event's values by name, as Python's own float, int and str. With a ``gap`` it has a ``time``.
Event = dict[str, Any]


class Stream:
    """An endless iterator of events, with the same values as ``model.sample(n, rng)``.

    Each event is a dict. A copy or a pickle continues from the same place, without affecting the
    original.

    Parameters
    ----------
    model : Model, Distribution or trace
        Any model, a distribution of independent interarrival times, or a trace. The stream of a
        trace ends with it.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.

    Examples
    --------
    >>> import vcapp
    >>> stream = vcapp.simulators.Stream(vcapp.MAP.poisson(5), rng=1)
    >>> list(next(stream)), stream.count
    (['time', 'gap'], 1)
    """

    _source: Source
    _events: Iterator[Event]

    def __init__(self, model: Any, rng: Seed = None) -> None:
        source = as_source(model)
        self.__setstate__((source, source.start(rng), 0, 0))

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables' names."""
        return self._source.variables

    @property
    def count(self) -> int:
        """The number of events given so far."""
        return self._before + self._length - length_hint(self._unread)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        for event in self._events:
            return event
        self._load(self._following, self._before + self._length)
        return next(self._events)

    def _load(self, position: Any, before: int, skip: int = 0) -> None:
        """Draw the block at ``position``, which has ``before`` events before it."""
        columns, following = self._source.block(position)
        values = [iter(column[skip:].tolist()) for column in columns.values()]
        self._position, self._following, self._before = position, following, before
        self._unread, self._length = values[0], skip + length_hint(values[0])
        self._events = map(dict, map(zip, repeat(tuple(columns)), zip(*values, strict=True)))

    def __getstate__(self) -> tuple[Source, Any, int, int]:
        return self._source, self._position, self._before, self.count - self._before

    def __setstate__(self, state: tuple[Source, Any, int, int]) -> None:
        self._source, position, before, skip = state
        # Version 0.1.0 pickled the seed of merged models, and a tuple for a distribution.
        if isinstance(position, np.random.Generator):
            position, (blocks, skip) = self._source.start(position), divmod(before + skip, BLOCK)
            for _ in range(blocks):
                position = self._source.block(position)[1]
            before = blocks * BLOCK
        elif isinstance(position, tuple):
            position = Position(position[0], position[1], None, position[2])
        self._load(position, before, skip)

    def __repr__(self) -> str:
        return f"<Stream of {self._source.name}, after {self.count:,} event(s)>"


def as_stream(model: Any, rng: Seed) -> Stream:
    """A given stream itself, or a new one."""
    if not isinstance(model, Stream):
        return Stream(model, rng)
    if rng is not None:
        raise InputError("a Stream has its seed already: leave rng out, or give the model")
    return model
