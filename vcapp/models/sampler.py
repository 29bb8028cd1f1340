"""Block samplers, which draw any part of an endless sample from a small position in it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Words
from vcapp.errors import InputError
from vcapp.trace.dataset import is_text

#: More events than will ever be drawn.
ENDLESS = 1 << 62


@dataclass(frozen=True, eq=False)
class Position:
    """The start of a block in one endless sample: all that is needed to go on from there."""

    key: Words
    block: int
    state: Any  #: whatever the model remembers, such as a base's state or a chain's phase
    clock: float = 0.0  #: the time of the event before

    def after(self, n: int, state: Any, time: Floats | None) -> "Position | None":
        """The position after n events that have these times, if they are whole blocks."""
        clock = float(time[-1]) if time is not None and n else self.clock
        return None if n % BLOCK else Position(self.key, self.block + n // BLOCK, state, clock)


class Drawn(NamedTuple):
    """Consecutive events, and the position after them if they are a whole number of blocks."""

    columns: dict[str, np.ndarray]
    time: Floats | None
    after: Position | None


def sliced(drawn: Drawn, start: int, stop: int | None = None) -> Drawn:
    """Some of the events, as views."""
    columns = {name: values[start:stop] for name, values in drawn.columns.items()}
    return Drawn(columns, None if drawn.time is None else drawn.time[start:stop], drawn.after)


def joined(parts: Sequence[Drawn]) -> Drawn:
    """Consecutive parts as one."""
    columns = {name: np.concatenate([p.columns[name] for p in parts]) for name in parts[0].columns}
    times = [part.time for part in parts if part.time is not None]
    return Drawn(columns, np.concatenate(times) if times else None, parts[-1].after)


class BlockSampler(ABC):
    """Draws a model's events from the start of any block that it has a position for."""

    #: The type of each column of a sample. With a ``gap``, the events have times.
    dtypes: Mapping[str, Any]

    @abstractmethod
    def start(self, key: Words) -> Position:
        """Find the position at which a sample begins.

        Parameters
        ----------
        key : ndarray
            The sample's random key, which is derived from the seed.

        Returns
        -------
        Position
            The position of the first block.
        """

    @abstractmethod
    def draw(self, at: Position, n: int) -> Drawn:
        """Draw the next events. A shorter draw from a position is a prefix of a longer one.

        Parameters
        ----------
        at : Position
            Where to begin. It is not changed, and can be used again.
        n : int
            The number of events.

        Returns
        -------
        Drawn
            The columns, the times and, if n is a whole number of blocks, the next position.
        """

    def parts(self, at: Position, n: int, size: int, end: float = np.inf) -> Iterator[Drawn]:
        """Draw the next events in consecutive parts.

        Parameters
        ----------
        at : Position
            Where to begin.
        n : int
            The largest total number of events.
        size : int
            The number of events in a part, which is rounded up to whole blocks.
        end : float, optional
            The time after which no event is included.

        Yields
        ------
        Drawn
            Each part. There is always at least one.
        """
        size = -(-size // BLOCK) * BLOCK
        for start in range(0, max(n, 1), size):
            drawn = self.draw(at, min(size, n - start))
            if drawn.time is not None and n and drawn.time[-1] > end:
                yield sliced(drawn, 0, int(np.searchsorted(drawn.time, end, "right")))
                return
            yield drawn
            at = drawn.after or at


class SeekingSampler(BlockSampler):
    """A sampler that finds any position without drawing all the events before it."""

    @property
    @abstractmethod
    def memory(self) -> int:
        """The number of blocks that it goes back to find a position."""

    @abstractmethod
    def positions(self, key: Words, events: Sequence[int]) -> list[Position]:
        """The starts of the blocks that hold these events, which must be in order. No clocks."""

    @abstractmethod
    def values(self, at: Position, n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        """These variables of the next n events, drawn on the calling thread."""


class AdjustingSampler(SeekingSampler):
    """A sampler that changes the values of another, and has that one's positions."""

    _inner: SeekingSampler

    @property
    def memory(self) -> int:
        return self._inner.memory

    def start(self, key: Words) -> Position:
        return self._inner.start(key)

    def positions(self, key: Words, events: Sequence[int]) -> list[Position]:
        return self._inner.positions(key, events)


class FunctionSampler(BlockSampler):
    """A block sampler made from a plain function, for a model of your own.

    Parameters
    ----------
    function : callable
        ``function(state, size, rng)`` must return ``(columns, state)``: a dict with an array of
        ``size`` values for each variable, and whatever the next block needs to know. ``state`` is
        None for the first block. The function must take all its randomness from the NumPy generator
        ``rng``, and must not change the state that it is given.

    Examples
    --------
    A random walk, which passes its last value from block to block:

    >>> import vcapp
    >>> class Walk(vcapp.Model):
    ...     variables = ("level",)
    ...     def sampler(self):
    ...         def block(last, size, rng):
    ...             level = (last or 0) + rng.normal(size=size).cumsum()
    ...             return {"level": level}, level[-1]
    ...         return vcapp.models.FunctionSampler(block)
    >>> Walk().sample(5000, rng=1)["level"].shape
    (5000,)
    """

    def __init__(self, function: Callable[[Any, int, np.random.Generator], Any]) -> None:
        self._function = function
        first, _ = function(None, BLOCK, np.random.default_rng(0))
        found = {name: np.asarray(values) for name, values in first.items()}
        #: The type of each column, as found from the function's first block.
        self.dtypes = {name: object if is_text(v) else v.dtype for name, v in found.items()}

    def start(self, key: Words) -> Position:
        return Position(key, 0, None)

    def draw(self, at: Position, n: int) -> Drawn:
        columns = {name: np.empty(n, dtype) for name, dtype in self.dtypes.items()}
        state = at.state
        for block, start in enumerate(range(0, n, BLOCK), at.block):
            rng = np.random.default_rng([block, *at.key.tolist()])
            drawn, state = self._function(state, BLOCK, rng)
            for name, out in columns.items():
                if np.shape(drawn.get(name)) != (BLOCK,):
                    raise InputError(
                        f"the sampler must give an array of {BLOCK} values for {name!r}, but gave "
                        f"the shape {np.shape(drawn.get(name))}"
                    )
                np.copyto(out[start : start + BLOCK], np.asarray(drawn[name])[: n - start])
        time = None
        if "gap" in columns:
            if not (columns["gap"] >= 0).all():
                raise InputError(
                    f"the sampler gave the gap {columns['gap'].min()}, but an interarrival time "
                    "must be a number of at least 0"
                )
            time = np.cumsum(np.append(at.clock, columns["gap"]))[1:]
        return Drawn(columns, time, at.after(n, state, time))


class ScalingSampler(BlockSampler):
    """Another sampler's events, with one variable multiplied. Positions are the other's."""

    def __init__(self, inner: BlockSampler, variable: str, factor: float) -> None:
        self._inner, self._variable, self._factor = inner, variable, factor
        self.dtypes = {**inner.dtypes, variable: np.float64}

    def start(self, key: Words) -> Position:
        return self._inner.start(key)

    def draw(self, at: Position, n: int) -> Drawn:
        columns, time, after = self._inner.draw(at, n)
        if self._variable == "gap" and time is not None:
            time = time * self._factor
        columns[self._variable] = columns[self._variable] * self._factor
        return Drawn(columns, time, after)
