"""Tune the chain by simulation, until its cells have the trace's shares and rank correlations.

The tables predict one event from the trace's past. Fed with its own past, the chain drifts from the
trace. The biases correct each cell's share. The tilt corrects the regression of each rank on the
ranks before it: adding θ times a cell's rank to its log probability moves the mean rank by θ times
the rank's variance. Where that is not enough, the run's level becomes one more term of the
regression. It anchors a persistent chain to the slow part, which the tables had no reason to heed.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vcapp._compiled.random_streams import new_key
from vcapp._typing import Floats
from vcapp.regimes import _kernels as kernels
from vcapp.regimes.cell_chain import CellChain, slopes
from vcapp.regimes.chain import (
    LONGEST_TILT,
    MOST_TABLES,
    TILT_UNIT,
    UNIT,
    CellChoice,
    Context,
    OddsTable,
    log_odds,
)
from vcapp.regimes.fitting.coding import CutVariable
from vcapp.regimes.runs import RunSequence
from vcapp.trace.statistics import lagged_sums

_LAGS = 32
#: The rounds without the anchor, the most rounds, and the error that ends them in between.
_PLAIN_ROUNDS, _MOST_ROUNDS, _CLOSE = 6, 18, 0.025
_VALUES = 400_000  # in one simulation, which is rounded up to whole laps
_LAPS = 200  # after which a short trace's own sampling error dwarfs the simulation's
_GAIN = 1.3
#: A persistent chain magnifies a change of its tilt, so a rank's variance counts as at least the
#: first number there. The level's term is not fed back, and has the second.
_VARIANCES = 0.4, 0.12
_RIDGE = 0.02
#: Cells that each hold one value keep it, unless a share or the mean would then be off by more.
_EXACT_WITHIN = 0.003


class Calibrated(NamedTuple):
    """The tuned cells, and the rank correlations of the trace and of the chain."""

    cells: list[CellChoice]
    target: Floats
    reached: Floats


class _Round(NamedTuple):
    cells: list[CellChoice]
    shares: list[Floats]
    #: Of each variable's ranks, and then of its levels' mean ranks.
    correlations: Floats
    error: float


def calibrate(
    variables: Sequence[CutVariable], cells: list[CellChoice], runs: RunSequence
) -> Calibrated:
    """The best of a few rounds, with the spans that make its marginals right.

    A round that makes things clearly worse is taken back, and the steps are halved.
    """
    k, tuner = len(cells), _Tuner(variables, cells, runs)
    untilted = [replace(own, tilt=np.zeros(tuner.reach, np.int64)) for own in cells]
    best = last = tuner.simulated(untilted, 0, tuner.events)
    gain = _GAIN
    for number in range(1, _MOST_ROUNDS):
        if (anchored := number >= _PLAIN_ROUNDS) and best.error <= _CLOSE:
            break
        gain = _GAIN if number == _PLAIN_ROUNDS else gain
        last = tuner.simulated(tuner.corrected(last, gain, anchored), number, tuner.events)
        if last.error > 1.3 * best.error + 0.02:
            last, gain = best, gain / 2
        best = min(last, best, key=lambda each: each.error)
    final = tuner.simulated(best.cells, _MOST_ROUNDS, 2 * tuner.events)
    spanned = [
        own if _keeps_values(variable, found) else replace(own, spans=found)
        for variable, own, found in zip(variables, final.cells, final.shares, strict=True)
    ]
    return Calibrated(spanned, tuner.target[:, :k, :k], final.correlations[:, :k, :k])


class _Tuner:
    """What the trace asks of the chain."""

    def __init__(
        self, variables: Sequence[CutVariable], cells: Sequence[CellChoice], runs: RunSequence
    ) -> None:
        self._runs, self._k = runs, (k := len(cells))
        self._lags = max(min(_LAGS, LONGEST_TILT // k, runs.events // 16), 1)
        self.reach = min(self._lags * k, LONGEST_TILT)
        self.events = min(-(-_VALUES // (k * runs.events)), _LAPS) * runs.events
        self._ranks, self._anchors = [own.ranks for own in cells], []
        for variable, own, levels in zip(variables, cells, runs.levels, strict=True):
            found, size = runs.by_event(levels), len(own.levels)
            sums = np.bincount(found, own.ranks[variable.events], size)
            means = sums / np.maximum(np.bincount(found, minlength=size), 1)
            self._anchors.append(means / max(means[found].std(), 1e-9))
        self.target = self._correlations([variable.events for variable in variables], runs.script)

    def simulated(self, cells: list[CellChoice], seed: int, events: int) -> _Round:
        """Whole laps of the chain."""
        chain, key, runs, k = CellChain(cells, self._runs), new_key(seed), self._runs, self._k
        start, rows = chain.start(key, 0), np.empty((events, runs.script.shape[1]), np.uint8)
        drawn, _ = chain.draw(key, 0, start, events)
        kernels.follow_laps(key, start.event, runs.script, *runs.stretches, rows)
        shares = [
            (np.bincount(found, minlength=len(own.shares)) + own.shares) / (events + 1)
            for found, own in zip(drawn, cells, strict=True)
        ]
        drift = max(np.abs(np.cumsum(shares[v] - cells[v].shares)).max() for v in range(k))
        reached = self._correlations([*drawn], rows)
        return _Round(
            cells, shares, reached, np.abs(reached - self.target)[:, :k, :k].max() + drift
        )

    def corrected(self, last: _Round, gain: float, anchored: bool) -> list[CellChoice]:
        """The cells after one step towards the trace."""
        cells = []
        for v, own in enumerate(last.cells):
            floor = 1e-5  # a cell that the simulation missed by chance is not pushed far
            odds = [log_odds(own.choices, each + floor) for each in (own.shares, last.shares[v])]
            bias = own.bias + np.clip(gain * (odds[0] - odds[1]), -2, 2)
            wanted, variance = self._regression(self.target, v, anchored)
            shortfall = gain * (wanted - self._regression(last.correlations, v, anchored)[0])
            of_tilt, of_level = (np.clip(shortfall / max(variance, x), -1, 1) for x in _VARIANCES)
            tilt = own.tilt + np.rint(of_tilt[: self.reach] * TILT_UNIT).astype(np.int64)
            tables = own.tables
            if anchored and len(own.choices):
                tables = _pulled(tables, v, np.outer(of_level[-1] * self._anchors[v], slopes(own)))
            cells.append(replace(own, bias=bias.round(3), tilt=tilt, tables=tables))
        return cells

    def _correlations(self, events: Sequence[np.ndarray], rows: np.ndarray) -> Floats:
        levels = [rows[:, Context("level", v).offset(self._k)] for v in range(self._k)]
        pairs = zip([*self._ranks, *self._anchors], [*events, *levels], strict=True)
        columns = [numbers[found] for numbers, found in pairs]
        return lagged_sums.finalize_any(lagged_sums.chunk(columns, np.arange(self._lags + 1)))

    def _regression(self, correlations: Floats, v: int, anchored: bool) -> tuple[Floats, float]:
        """The coefficients on the ranks before variable v and on its level, and what they leave."""
        times, which = np.divmod(v - np.arange(self.reach + 1), self._k)
        if anchored:
            times, which = np.append(times, 0), np.append(which, self._k + v)
        ahead = times[None, :] - times[:, None]
        forward = correlations[np.abs(ahead), which[:, None], which[None, :]]
        matrix = np.where(ahead >= 0, forward, forward.T)
        np.fill_diagonal(matrix, 1 + _RIDGE)
        coefficients = np.linalg.solve(matrix[1:, 1:], matrix[0, 1:])
        return coefficients, 1 - coefficients @ matrix[0, 1:]


def _pulled(tables: tuple[OddsTable, ...], v: int, pull: Floats) -> tuple[OddsTable, ...]:
    """The tables with these log odds added to that of variable v's level, if there is room."""
    level = (Context("level", v),)
    own = [table for table in tables if table.contexts == level and not len(table.splits)]
    others = [table for table in tables if table not in own]
    if sum(not len(table.splits) for table in others) == MOST_TABLES:
        return tables
    weights = np.rint(pull * UNIT) + sum(table.weights for table in own)
    return *others, OddsTable(level, np.clip(weights, -127, 127).astype(np.int8))


def _keeps_values(variable: CutVariable, shares: Floats) -> bool:
    """Whether a cell is to give exactly its values of the trace, rather than the exact marginal."""
    errors = shares - variable.cells.shares
    close = max(np.abs(np.cumsum(errors)).max(), abs(errors @ variable.amounts)) <= _EXACT_WITHIN
    return not variable.ordered or (variable.exact and bool(close))
