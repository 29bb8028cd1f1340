"""A model as the flat arrays that the sampling kernel reads, and a place in its sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcapp._random import BLOCK
from vcapp._typing import Floats, Words
from vcapp.distributions.variates import pack
from vcapp.process import _sample_kernels as kernels
from vcapp.process.branches import PIECES
from vcapp.process.coupling import KINDS, Coupling
from vcapp.process.quantile_table import DEGREE
from vcapp.process.transfer import Transfer
from vcapp.varma import VARMA


@dataclass(frozen=True, eq=False)
class Position:
    """The start of a block in one endless sample: all that is needed to go on from there."""

    key: Words
    block: int
    state: Floats  #: of the base
    clock: float  #: the time of the event before


class Sampler:
    """Draws the events of k coupled variables. ``gap`` is the index of the gaps, if any."""

    def __init__(self, couplings: Sequence[Coupling], base: VARMA, gap: int | None) -> None:
        self._filter, self._gap = base.block_filter, gap
        self._whole = np.array([c.marginal.integer for c in couplings])
        cells = np.linspace(-kernels.GUIDE_REACH, kernels.GUIDE_REACH, kernels.GUIDE_CELLS + 1)
        cells = np.append(-np.inf, cells[1:-1] - 1e-9)  # a value may be rounded into the next cell
        uppers: list[Floats] = []
        guides, pieces, firsts, stages = [], [], [], [np.zeros((1, 5))]
        choices = [_choice(coupling) for coupling in couplings]
        branches: list[Floats] = []  # their pieces follow those of all the choices
        for coupling, choice in zip(couplings, choices, strict=True):
            inner = choice.knots[1:-1]
            guides.append(sum(map(len, uppers)) + np.searchsorted(inner, cells, side="right"))
            uppers.append(np.append(inner, np.inf))
            pieces.append(_piece_rows(choice))
            if coupling.kind == "series":
                first_rows, rows = pack(coupling.series)
                firsts.append(first_rows + sum(map(len, stages)))
                stages.append(rows)
            elif coupling.kind == "branch_quantile":
                first = sum(len(c.coefficients) for c in choices) + PIECES * len(branches)
                firsts.append(first + PIECES * np.arange(len(coupling.branches)))
                branches += map(_piece_rows, coupling.branches)
            else:
                firsts.append(np.zeros(len(inner) + 1, dtype=np.int64))
        self._tables: tuple[Any, ...] = (
            1 / base.state_space.deviations,
            np.array(guides, dtype=np.int32),
            np.concatenate(uppers),
            np.concatenate(pieces + branches),
            np.concatenate(firsts),
            np.concatenate(stages),
            np.array([KINDS.index(c.kind) for c in couplings]),
            self._whole,
        )

    def start(self, key: Words) -> Position:
        """The stationary start of the sample ``key``."""
        return Position(key, 0, self._filter.stationary_state(key), 0.0)

    def draw(self, at: Position, n: int) -> tuple[list[np.ndarray], Floats | None, Position | None]:
        """n events: each variable's values, their times, and the position after them.

        There is such a position only if n is a whole number of blocks.
        """
        out = np.empty((len(self._whole), n))
        integers = out.view(np.int64)
        time = np.empty(0 if self._gap is None else n)
        state = at.state.copy()
        base: tuple[Any, ...] = at.key, at.block, self._filter.panels, self._filter.width, state
        rest: tuple[Any, ...] = (
            -1 if self._gap is None else self._gap,
            at.clock,
            out,
            integers,
            time,
        )
        kernels.sample(*base, *self._tables, *rest)
        columns = [(integers if whole else out)[row] for row, whole in enumerate(self._whole)]
        clock = float(time[-1]) if len(time) else at.clock
        after = None if n % BLOCK else Position(at.key, at.block + n // BLOCK, state, clock)
        return columns, None if self._gap is None else time, after


def _choice(coupling: Coupling) -> Transfer:
    """The pieces among which a standard normal value chooses: series, or parts of a quantile."""
    if coupling.kind == "quantile":
        return coupling.transfer
    return Transfer.steps(coupling.series.means, coupling.series.weights)


def _piece_rows(transfer: Transfer) -> Floats:
    coefficients = transfer.coefficients
    widths = np.maximum(np.diff(transfer.knots), 1e-300)
    bounds = coefficients[:, 0], coefficients.sum(axis=1)
    padded = np.pad(coefficients, [(0, 0), (0, DEGREE + 1 - coefficients.shape[1])])
    return np.column_stack([transfer.knots[:-1], 1 / widths, *bounds, padded])
