"""A model as the flat arrays that the sampling kernel reads, and any stretch of its samples.

A long sample is cut into legs at fixed places. Each leg rebuilds the base's state at its start, so
legs can be drawn side by side, and the values do not depend on whether they were.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._scheduling import run_in_stages
from vcapp._typing import Floats, Words
from vcapp.distributions.base import dtype_of, labelled
from vcapp.distributions.numerics import variate_kernels as variates
from vcapp.distributions.numerics.variates import pack
from vcapp.models._kernels import running_sum
from vcapp.models.sampler import Drawn, Position, SeekingSampler
from vcapp.process import _sample_kernels as kernels
from vcapp.process.couplings.branches import PIECES
from vcapp.process.couplings.kinds import KINDS, Coupling
from vcapp.process.couplings.quantile_table import DEGREE
from vcapp.process.couplings.transfer import Transfer
from vcapp.varma import VARMA

_LEG = 128  # blocks; a multiple of this if the base's memory is long
_MEMORIES_IN_A_LEG = 16
_VALUES_FOR_THREADS = 1 << 22  # fewer are drawn before Dask is imported


class CoupledSampler(SeekingSampler):
    """Draws the events of k coupled variables."""

    def __init__(self, named: Mapping[str, Coupling], base: VARMA) -> None:
        self.base, self._names, couplings = base.block_filter, list(named), list(named.values())
        self.dtypes = {name: dtype_of(coupling.marginal) for name, coupling in named.items()}
        self._labels = {name: coupling.marginal.labels for name, coupling in named.items()}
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

    @property
    def memory(self) -> int:
        return self.base.memory

    def start(self, key: Words) -> Position:
        return Position(key, 0, self.base.stationary_state(key))

    def positions(self, key: Words, events: Sequence[int]) -> list[Position]:
        blocks = [event // BLOCK for event in events]
        states = self.base.states(key, blocks)
        return [Position(key, *place) for place in zip(blocks, states, strict=True)]

    def draw(self, at: Position, n: int) -> Drawn:
        out, legs = np.empty((len(self._whole), n)), self._legs(at, n)
        columns = self._columns(out)
        time = np.empty(n) if "gap" in columns else None

        def add_up(start: int, stop: int) -> None:
            if time is not None:
                clock = time[start - 1] if start else at.clock
                running_sum(columns["gap"][start:stop], clock, time[start:stop])

        states = run_in_stages(
            [partial(self._fill, at, out, range(len(out)), *leg) for leg in legs],
            [partial(add_up, *leg) for leg in legs],
            on_threads=out.size >= _VALUES_FOR_THREADS,
        )
        block = at.block + n // BLOCK
        ends_a_leg = n % BLOCK == block % _LEG == 0 < block and block % self._leg_length() == 0
        state = self.base.states(at.key, [block])[0] if ends_a_leg else states[-1]
        return Drawn(self._labelled(columns, self._names), time, at.after(n, state, time))

    def values(self, at: Position, n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        out = np.empty((len(self._whole), n))
        for leg in self._legs(at, n):
            self._fill(at, out, [self._names.index(name) for name in names], *leg)
        return self._labelled(self._columns(out), names)

    def _columns(self, out: Floats) -> dict[str, np.ndarray]:
        rows = zip(self._names, self._whole, out, strict=True)
        return {name: row.view(np.int64) if whole else row for name, whole, row in rows}

    def _labelled(self, columns: dict[str, np.ndarray], names: Sequence[str]) -> dict[str, Any]:
        return {name: labelled(columns[name], self._labels[name]) for name in names}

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
