"""Tune the chain by simulation, until its cells have the trace's shares and rank correlations.

The tables predict one event from the trace's past. Fed with its own past, the chain drifts a
little from the trace. The biases correct each cell's share. The tilt corrects the regression of
each rank on the ranks before it: adding θ times a cell's rank to its log probability moves the
mean rank by θ times the rank's variance.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vcapp._compiled.random_streams import new_key
from vcapp._typing import Floats
from vcapp.regimes.cell_chain import CellChain
from vcapp.regimes.chain import LONGEST_TILT, TILT_UNIT, CellChoice, log_odds
from vcapp.regimes.fitting.coding import CutVariable
from vcapp.regimes.runs import RunSequence
from vcapp.trace.statistics import lagged_sums

_LAGS = 32
_ROUNDS = 6
_VALUES = 400_000  # in one simulation, which is rounded up to whole laps
_LAPS = 200  # after which a short trace's own sampling error dwarfs the simulation's
_BIAS_GAIN, _TILT_GAIN = 1.3, 1.3
_RIDGE = 0.01
#: Cells that each hold one value keep it, unless a share or the mean would then be off by more.
_EXACT_WITHIN = 0.003


class Calibrated(NamedTuple):
    """The tuned cells, and the rank correlations of the trace and of the chain."""

    cells: list[CellChoice]
    target: Floats
    reached: Floats


def calibrate(
    variables: Sequence[CutVariable], cells: list[CellChoice], runs: RunSequence
) -> Calibrated:
    """The best of a few rounds, with the spans that make its marginals right."""
    k = len(cells)
    lags = max(min(_LAGS, LONGEST_TILT // k, runs.events // 16), 1)
    reach = min(lags * k, LONGEST_TILT)
    events = min(-(-_VALUES // (k * runs.events)), _LAPS) * runs.events
    target = _correlations([variable.events for variable in variables], cells, lags)
    wanted = [_regression(target, v, reach) for v in range(k)]
    cells, rounds = [replace(own, tilt=np.zeros(reach, np.int64)) for own in cells], []
    for number in range(_ROUNDS):
        shares, reached = _simulated(cells, runs, number, events, lags)
        drift = max(np.abs(np.cumsum(shares[v] - cells[v].shares)).max() for v in range(k))
        rounds.append((np.abs(reached - target).max() + drift, -number, cells))
        cells = [
            _corrected(own, shares[v], wanted[v], _regression(reached, v, reach)[0])
            for v, own in enumerate(cells)
        ]
    cells = min(rounds, key=lambda each: each[:2])[2]
    shares, reached = _simulated(cells, runs, _ROUNDS, 2 * events, lags)
    spanned = [
        own if _keeps_values(variable, found) else replace(own, spans=found)
        for variable, own, found in zip(variables, cells, shares, strict=True)
    ]
    return Calibrated(spanned, target, reached)


def _simulated(
    cells: Sequence[CellChoice], runs: RunSequence, seed: int, events: int, lags: int
) -> tuple[list[Floats], Floats]:
    """Each cell's share in whole laps of the chain, and the rank correlations."""
    chain, key = CellChain(cells, runs), new_key(seed)
    drawn, _ = chain.draw(key, 0, chain.start(key, 0), events)
    shares = [
        (np.bincount(found, minlength=len(own.shares)) + own.shares) / (events + 1)
        for found, own in zip(drawn, cells, strict=True)
    ]
    return shares, _correlations([*drawn], cells, lags)


def _correlations(events: Sequence[np.ndarray], cells: Sequence[CellChoice], lags: int) -> Floats:
    ranks = [own.ranks[found] for found, own in zip(events, cells, strict=True)]
    return lagged_sums.finalize_any(lagged_sums.chunk(ranks, np.arange(lags + 1)))


def _regression(correlations: Floats, v: int, reach: int) -> tuple[Floats, float]:
    """The coefficients of variable v on the ranks before it, and the variance that they leave."""
    times, which = np.divmod(v - np.arange(reach + 1), correlations.shape[1])
    ahead = times[None, :] - times[:, None]
    forward = correlations[np.abs(ahead), which[:, None], which[None, :]]
    matrix = np.where(ahead >= 0, forward, forward.T)
    np.fill_diagonal(matrix, 1 + _RIDGE)
    coefficients = np.linalg.solve(matrix[1:, 1:], matrix[0, 1:])
    return coefficients, max(1 - coefficients @ matrix[0, 1:], 0.1)


def _corrected(
    own: CellChoice, shares: Floats, wanted: tuple[Floats, float], found: Floats
) -> CellChoice:
    floor = 1e-5  # a cell that the simulation missed by chance is not pushed far
    shortfall = log_odds(own.choices, own.shares + floor) - log_odds(own.choices, shares + floor)
    step = np.clip(_TILT_GAIN * (wanted[0] - found) / wanted[1], -1, 1)
    tilt = own.tilt + np.rint(step * TILT_UNIT).astype(np.int64)
    return replace(
        own, bias=(own.bias + np.clip(_BIAS_GAIN * shortfall, -2, 2)).round(3), tilt=tilt
    )


def _keeps_values(variable: CutVariable, shares: Floats) -> bool:
    """Whether a cell is to give exactly its values of the trace, rather than the exact marginal."""
    errors = shares - variable.cells.shares
    close = max(np.abs(np.cumsum(errors)).max(), abs(errors @ variable.amounts)) <= _EXACT_WITHIN
    return not variable.ordered or (variable.exact and bool(close))
