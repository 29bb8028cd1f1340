"""What the samplers of all models share: a place in an endless sample, and going on from it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Words

#: More events than will ever be drawn.
ENDLESS = 1 << 62


@dataclass(frozen=True, eq=False)
class Position:
    """The start of a block in one endless sample: all that is needed to go on from there."""

    key: Words
    block: int
    state: Any  #: a base's state, or a chain's phase
    clock: float = 0.0  #: the time of the event before


class Drawn(NamedTuple):
    """Consecutive events."""

    columns: list[np.ndarray]
    time: Floats | None
    #: The position after them. There is one only after a whole number of blocks.
    after: Position | None


class BlockSampler(ABC):
    """Draws a model's events from the start of any block that it has a position for."""

    @abstractmethod
    def start(self, key: Words) -> Position:
        """The stationary start of the sample ``key``."""

    @abstractmethod
    def draw(self, at: Position, n: int) -> Drawn:
        """The next n events."""

    def parts(self, at: Position, n: int, size: int) -> Iterator[Drawn]:
        """The next n events, ``size`` at a time, rounded up to whole blocks. Never no part."""
        size = whole_blocks(size)
        for start in range(0, max(n, 1), size):
            yield (drawn := self.draw(at, min(size, n - start)))
            at = drawn.after or at


def whole_blocks(events: int) -> int:
    """``events``, rounded up to a multiple of the block."""
    return -(-events // BLOCK) * BLOCK
