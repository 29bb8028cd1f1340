"""A variable whose distribution depends on the move of the chain that an event belongs to."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Ints
from vcapp.distributions import Discrete, Distribution, Empirical
from vcapp.errors import InputError
from vcapp.regimes.marginals import quantile_pieces
from vcapp.sessions import _kernels as kernels
from vcapp.sessions.chain import indices


class Conditional(Immutable):
    """A few distributions of one variable, and which of them each move has.

    A value is its table's quantile at a rank between 0 and 1. The lowest ranks are missing values.

    Parameters
    ----------
    tables : list of Discrete or Empirical
    table_of_move : array
    missing : array, optional
        Each table's share of missing values.
    labels : list of str, optional
        For text: the labels, whose places in this list the tables give.
    """

    tables: tuple[Distribution, ...]
    table_of_move: Ints
    missing: Floats
    labels: tuple[str, ...] | None

    def __init__(
        self,
        tables: Sequence[Distribution],
        table_of_move: ArrayLike,
        missing: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        if not tables or not all(isinstance(t, Discrete | Empirical) for t in tables):
            raise InputError("tables must be one or more discrete or empirical distributions")
        given = np.zeros(len(tables)) if missing is None else missing
        shares = _checks.finite_array(given, "missing", 1)
        if len(shares) != len(tables) or shares.min() < 0 or shares.max() > 1:
            raise InputError("missing must have a share between 0 and 1 for each table")
        self._set(tables=tuple(tables), missing=shares, labels=tuple(labels) if labels else None)
        self._set(table_of_move=indices(table_of_move, "table_of_move", limit=len(tables)))
        low, high = self.support
        if any(table.labels for table in tables) or (
            labels and not (self._whole and low >= 0 and high < len(labels))
        ):
            raise InputError("tables must give numbers: for text, places in the list of labels")

    @cached_property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        lows, highs = zip(*(table.support() for table in self.tables), strict=True)
        return min(lows), max(highs)

    @property
    def dtype(self) -> Any:
        """The type of the variable in a sample."""
        if self.labels:
            return object
        return np.int64 if self._whole and not self.missing.any() else np.float64

    def scaled(self, factor: float) -> "Conditional":
        """The same with all values multiplied."""
        tables = [table.scaled(factor) for table in self.tables]
        return Conditional(tables, self.table_of_move, self.missing)

    def numbers(self, ranks: Floats, moves: Ints) -> Floats:
        """The values at these ranks, with labels as their places, and NaN for missing ones."""
        out = np.empty(len(moves))
        kernels.quantiles(np.asarray(ranks, float), moves, *self._pieces, self._whole, out)
        return out

    def typed(self, numbers: Floats) -> np.ndarray:
        """Those numbers as a sample has them."""
        if self.labels:
            return np.array([*self.labels, None], object)[
                np.nan_to_num(numbers, nan=-1).astype(int)
            ]
        return numbers.astype(self.dtype, copy=False)

    @cached_property
    def _whole(self) -> bool:
        return all(table.integer for table in self.tables)

    @cached_property
    def _pieces(self) -> tuple[Ints, Ints, Floats]:
        pieces, guides, spans, first = [], [], [], 0
        for table, missing in zip(self.tables, self.missing, strict=True):
            weights, lows, widths = quantile_pieces(table)
            weights = np.r_[missing, weights * (1 - missing)]
            kept = weights > 0
            weights, lows, widths = weights[kept], np.r_[np.nan, lows][kept], np.r_[0, widths][kept]
            ends, count = np.cumsum(weights)[:-1], len(weights)
            slopes = widths / weights * (1 - 1e-9)
            pieces.append(np.column_stack([np.r_[ends, 2], np.r_[0, ends], lows, slopes]))
            guides.append(first + ends.searchsorted(np.arange(count) / count - 1e-12, "right"))
            spans.append((first, count))
            first += count
        return np.array(spans)[self.table_of_move], np.concatenate(guides), np.vstack(pieces)
