"""How two values go together, as a table of shares over a few cells of each."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vcapp._typing import Floats
from vcapp.measures.detecting import QuantileCells

_QUANTILES, _CELLS = 8, 12
_MOST_EVENTS = 50_000


class PairTables:
    """A trace's table for each pair of variables, and for each variable with its next value.

    ``pairs`` has their places, the same one twice for the latter. Distances between tables are in
    total variation: the share of the events that would have to move to another cell.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.measures.pairs import PairTables
    >>> x = np.tile([0.0, 0.0, 1.0, 1.0], 100)
    >>> tables = PairTables([x, x], [False, False])
    >>> tables.pairs[0], float(tables.dependence[0]), float(tables.distances([x, 1 - x])[0])
    ((0, 1), 0.5, 1.0)
    """

    def __init__(self, trace: Sequence[np.ndarray], labelled: Sequence[bool]) -> None:
        places = range(len(trace))
        self.pairs = [*combinations(places, 2), *((place, place) for place in places)]
        self._cells = [
            QuantileCells(values, flag, _QUANTILES)
            for values, flag in zip(trace, labelled, strict=True)
        ]
        self._tables, events = self._tables_of(trace)
        #: A distance that chance hardly gives for independent events: twice the usual one.
        self.noise = np.sqrt(2 * self._tables / (np.pi * events)).sum(axis=(1, 2))

    @property
    def dependence(self) -> Floats:
        """The distance of each of the trace's tables from that of independent values."""
        apart = self._tables.sum(axis=2, keepdims=True) * self._tables.sum(axis=1, keepdims=True)
        return np.asarray(np.abs(self._tables - apart).sum(axis=(1, 2)) / 2)

    def distances(self, sample: Sequence[np.ndarray]) -> Floats:
        """The distance of each of a sample's tables from the trace's."""
        return np.asarray(np.abs(self._tables - self._tables_of(sample)[0]).sum(axis=(1, 2)) / 2)

    def _tables_of(self, columns: Sequence[np.ndarray]) -> tuple[Floats, int]:
        n = len(columns[0])
        rows = np.arange(0, n, -(-n // _MOST_EVENTS))
        now, later = (
            [
                np.minimum(cells.of(values[at]), _CELLS - 1)
                for cells, values in zip(self._cells, columns, strict=True)
            ]
            for at in (rows, (rows + 1) % n)
        )
        counts = [
            np.bincount(now[a] * _CELLS + (later if a == b else now)[b], minlength=_CELLS**2)
            for a, b in self.pairs
        ]
        return np.reshape(counts, (-1, _CELLS, _CELLS)) / len(rows), len(rows)
