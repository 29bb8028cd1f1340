"""A model as the flat arrays that the sampling kernel reads, and any stretch of its samples.

A long sample is cut into legs at fixed places. Each leg rebuilds the base's state at its start, so
legs can be drawn side by side, and the values do not depend on whether they were.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._scheduling import run_in_stages
from vcapp._typing import Floats, Words
from vcapp.distributions.base import labelled
from vcapp.distributions.numerics import variate_kernels as variates
from vcapp.distributions.numerics.variates import pack
from vcapp.models.sampler import BlockSampler, Drawn, Position
from vcapp.process import _sample_kernels as kernels
from vcapp.process.couplings.branches import PIECES
from vcapp.process.couplings.kinds import KINDS, Coupling
from vcapp.process.couplings.quantile_table import DEGREE
from vcapp.process.couplings.transfer import Transfer
from vcapp.varma import VARMA

_LEG = 128  # blocks; a multiple of this if the base's memory is long
_MEMORIES_IN_A_LEG = 16
_VALUES_FOR_THREADS = 1 << 22  # fewer are drawn before Dask is imported


class Sampler(BlockSampler):
    """Draws the events of k coupled variables. ``gap`` is the index of the gaps, if any."""

    def __init__(self, couplings: Sequence[Coupling], base: VARMA, gap: int | None) -> None:
        self.base, self.gap = base.block_filter, gap
        self._labels = [c.marginal.labels for c in couplings]
        self._whole = np.array([c.marginal.integer for c in couplings])
        cells = np.linspace(-kernels.GUIDE_REACH, kernels.GUIDE_REACH, kernels.GUIDE_CELLS + 1)
        cells = np.append(-np.inf, cells[1:-1] - 1e-9)  # a value may be rounded into the next cell
        uppers: list[Floats] = []
        guides, pieces, candidates, firsts, stages = [], [], [], [], [np.zeros((1, 5))]
        choices = [_choice(coupling) for coupling in couplings]
        branches: list[Floats] = []  # their pieces follow those of all the choices
        for coupling, choice in zip(couplings, choices, strict=True):
            inner = choice.knots[1:-1]
            guides.append(sum(map(len, uppers)) + np.searchsorted(inner, cells, side="right"))
            uppers.append(np.append(inner, np.inf))
            pieces.append(_piece_rows(choice))
            candidates.append(np.zeros((len(inner) + 1, 4)))
            if coupling.kind == "series":
                first_rows, rows = pack(coupling.series)
                firsts.append(first_rows + sum(map(len, stages)))
                stages.append(rows)
                candidates[-1] = _candidate_rows(rows[first_rows])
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
            np.concatenate(pieces + branches).ravel(),
            np.concatenate(candidates).ravel(),
            np.concatenate(firsts),
            np.concatenate(stages),
            np.array([KINDS.index(c.kind) for c in couplings]),
            self._whole,
        )

    def start(self, key: Words) -> Position:
        return Position(key, 0, self.base.stationary_state(key))

    def positions(self, key: Words, events: Sequence[int]) -> list[Position]:
        """The starts of the blocks that hold these events, which must be in order. No clocks."""
        blocks = [event // BLOCK for event in events]
        states = self.base.states(key, blocks)
        return [Position(key, *place) for place in zip(blocks, states, strict=True)]

    def draw(self, at: Position, n: int) -> Drawn:
        out, legs = np.empty((len(self._whole), n)), self._legs(at, n)
        columns = self._columns(out)
        time = None if self.gap is None else np.empty(n)

        def add_up(start: int, stop: int) -> None:
            if self.gap is not None and time is not None:
                clock = time[start - 1] if start else at.clock
                kernels.running_sum(columns[self.gap][start:stop], clock, time[start:stop])

        states = run_in_stages(
            [partial(self._fill, at, out, range(len(out)), *leg) for leg in legs],
            [partial(add_up, *leg) for leg in legs],
            on_threads=out.size >= _VALUES_FOR_THREADS,
        )
        if n % BLOCK:
            return Drawn(columns, time, None)
        block = at.block + n // BLOCK
        ends_a_leg = block and block % _LEG == 0 and block % self._leg_length() == 0
        state = self.base.states(at.key, [block])[0] if ends_a_leg else states[-1]
        clock = float(time[-1]) if time is not None and n else at.clock
        return Drawn(columns, time, Position(at.key, block, state, clock))

    def stretch(
        self, at: Position, start: int, stop: int, variables: Sequence[int]
    ) -> list[np.ndarray]:
        """These variables' values for the events from ``start`` to ``stop``, on one thread."""
        skipped = start - at.block * BLOCK
        out = np.empty((len(self._whole), skipped + stop - start))
        for leg in self._legs(at, out.shape[1]):
            self._fill(at, out, variables, *leg)
        drawn = self._columns(out)
        columns = [drawn[variable][skipped:] for variable in variables]
        if skipped > stop - start:  # a view would keep the skipped values in memory
            columns = [values.copy() for values in columns]
        return [self.labelled(*pair) for pair in zip(variables, columns, strict=True)]

    def labelled(self, variable: int, values: np.ndarray) -> np.ndarray:
        """The values, with labels in place of their codes if the variable is text."""
        return labelled(values, self._labels[variable])

    def _columns(self, out: Floats) -> list[np.ndarray]:
        return [row.view(np.int64) if self._whole[i] else row for i, row in enumerate(out)]

    def _leg_length(self) -> int:
        return _LEG * (self.base.memory * _MEMORIES_IN_A_LEG // _LEG + 1)

    def _legs(self, at: Position, n: int) -> list[tuple[int, int]]:
        """Where each leg's part of the next n events starts and stops."""
        if at.block % _LEG * BLOCK + n <= _LEG * BLOCK:  # the base's memory need not be known
            return [(0, n)]
        length = self._leg_length()
        first = (length - at.block % length) * BLOCK
        return list(pairwise([0, *range(first, n, length * BLOCK), n]))

    def _fill(
        self, at: Position, out: Floats, variables: Sequence[int], start: int, stop: int
    ) -> Floats:
        """Draw one of ``_legs`` into ``out``, and return the state after it."""
        block = at.block + start // BLOCK
        state = self.base.states(at.key, [block])[0] if start else at.state.copy()
        base: tuple[Any, ...] = at.key, block, self.base.panels, self.base.width, state
        rest: tuple[Any, ...] = np.array(variables), start, stop, out, out.view(np.int64)
        kernels.sample(*base, *self._tables, *rest)
        return state


def _choice(coupling: Coupling) -> Transfer:
    """The pieces among which a standard normal value chooses: series, or parts of a quantile."""
    if coupling.kind == "quantile":
        return coupling.transfer
    return Transfer.steps(coupling.series.means, coupling.series.weights)


def _candidate_rows(stages: Floats) -> Floats:
    """From each series' first stage."""
    rows = stages[:, [variates.CONSTANT, variates.SHAPE, variates.SPREAD, variates.SCALE]]
    rows[(stages[:, variates.SHAPE] < 0) | (stages[:, variates.MORE] != 0)] = np.nan
    return rows


def _piece_rows(transfer: Transfer) -> Floats:
    coefficients = transfer.coefficients
    widths = np.maximum(np.diff(transfer.knots), 1e-300)
    bounds = coefficients[:, 0], coefficients.sum(axis=1)
    padded = np.pad(coefficients, [(0, 0), (0, DEGREE + 1 - coefficients.shape[1])])
    return np.column_stack([transfer.knots[:-1], 1 / widths, *bounds, padded])
