"""The block sampler of a regime model: each event's cells, and then its values within them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vcapp._typing import Floats, Words
from vcapp.distributions import Distribution
from vcapp.distributions.base import dtype_of
from vcapp.models._kernels import running_sum
from vcapp.models.sampler import BlockSampler, Drawn, Position
from vcapp.regimes import _kernels as kernels
from vcapp.regimes.cell_chain import CellChain
from vcapp.regimes.chain import CellChoice
from vcapp.regimes.marginals import quantile_pieces
from vcapp.regimes.runs import RunSequence


class RegimeSampler(BlockSampler):
    """``cells`` is in drawing order, and ``marginals`` in that of a sample's variables.

    Unless it is ``timed``, it leaves the times to a sampler around it that changes the gaps.
    """

    def __init__(
        self,
        marginals: Mapping[str, Distribution],
        cells: Mapping[str, CellChoice],
        runs: RunSequence,
        timed: bool = True,
    ) -> None:
        self._timed = timed and "gap" in marginals
        self.chain, self._marginals = CellChain([*cells.values()], runs), dict(marginals)
        self._places = {name: v for v, name in enumerate(cells)}
        self.tables = {name: value_tables(marginals[name], cells[name]) for name in marginals}
        self.dtypes = {
            name: np.float64 if cells[name].missing and not marginal.labels else dtype_of(marginal)
            for name, marginal in marginals.items()
        }

    def start(self, key: Words) -> Position:
        return Position(key, 0, self.chain.start(key))

    def draw(self, at: Position, n: int) -> Drawn:
        cells, state = self.chain.draw(at.key, at.block, at.state, n)
        columns = {}
        for name, marginal in self._marginals.items():
            v, values = (
                self._places[name],
                np.empty(n, "i8" if marginal.labels else self.dtypes[name]),
            )
            tables = *self.tables[name], marginal.integer
            kernels.draw_values(at.key, at.block, v, cells[v], *tables, values)
            labels = marginal.labels
            columns[name] = np.array([*labels, None], object)[values] if labels else values
        time = None
        if self._timed:
            running_sum(columns["gap"], at.clock, time := np.empty(n))
        return Drawn(columns, time, at.after(n, state, time))


def value_tables(marginal: Distribution, cells: CellChoice) -> tuple[Floats, Any, Floats]:
    """The spans, the guide and the pieces of ``draw_values``."""
    present = cells.spans[cells.missing :] / cells.spans[cells.missing :].sum()
    spans = np.column_stack([np.cumsum(present) - present, present])
    spans += np.outer(present, [1e-6, -2e-6])  # rounding must not reach the neighbour's label
    beyond = 1 + 1 / kernels.GUIDE
    spans = np.vstack([[[beyond, 0]] * cells.missing or np.empty((0, 2)), spans])
    weights, lows, widths = quantile_pieces(marginal)
    ends = np.cumsum(weights)[:-1]
    slopes = widths / weights * (1 - 1e-9)
    pieces = np.column_stack([np.r_[ends, beyond], np.r_[0, ends], lows, slopes])
    pieces = np.vstack([pieces, [np.inf, 0, -1 if marginal.labels else np.nan, 0]])
    guide = np.searchsorted(pieces[:, 0], np.arange(kernels.GUIDE + 2) / kernels.GUIDE, "right")
    return spans, guide.astype(np.uint32), pieces
