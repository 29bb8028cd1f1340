"""Count the moves of the chain of steps, and fit the odds that a session closes."""

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.sessions.chain import StepChain
from vcapp.sessions.fitting.visits import Visits

#: For this many events at a session's end, the state includes the number of events left.
LAST = 3
_SWEEPS, _SURE = 40, 1e6
_LEVELS = np.r_[np.linspace(0, 0.96, 49), 1 - np.geomspace(0.03, 1e-5, 24), 1]


def fit_chain(visits: Visits, steps: Ints, classes: Ints) -> tuple[StepChain, Ints]:
    """The chain, and each event's move in it."""
    count, kinds = int(classes.max()) + 1, int(steps.max()) + 1
    own, left = classes[visits.session], np.minimum(visits.left, LAST)
    states, targets = np.unique((own * (LAST + 1) + left) * kinds + steps, return_inverse=True)
    targets, size = targets + count, count + len(states)
    sources = np.where(visits.position > 0, np.roll(targets, 1), own)
    closing = (visits.position > 0) & (visits.left == LAST - 1)
    found, moves, counts = np.unique(
        (2 * sources + closing) * size + targets, return_inverse=True, return_counts=True
    )
    order = np.lexsort([-counts, found // size])  # a search meets the likeliest move first
    (lists, ends), counts = np.divmod(found[order], size), counts[order]

    closings = np.bincount(sources, closing, size)
    open_ = ((closings > 0) & (closings < np.bincount(sources, minlength=size)))[sources]
    stages = _stages(visits.position[closing])
    cells = own * (len(stages) + 1) + stages.searchsorted(visits.position, "right")
    shape = count, len(stages) + 1
    odds, stage_odds = _odds(sources[open_], cells[open_], closing[open_], size, shape)
    by_state = np.r_[np.zeros(count), states % kinds]
    chain = StepChain(by_state, odds, *np.divmod(lists, 2), ends, counts, stages, stage_odds)
    return chain, np.argsort(order)[moves]


def _stages(positions: Ints) -> Ints:
    """A stage for each quantile of the positions at which sessions close, and one between two."""
    if not len(positions):
        return positions
    quantiles = np.quantile(positions, _LEVELS, method="lower")
    return np.unique(np.r_[quantiles, quantiles + 1])


def _odds(
    states: Ints, cells: Ints, closed: np.ndarray, size: int, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Logistic regression on state and cell, by scaling each in turn to its number of closings."""
    factors = [np.ones(size), np.ones(width := shape[0] * shape[1])]
    pairs, inverse, trials = np.unique(
        states * width + cells, return_inverse=True, return_counts=True
    )
    keys, closings = np.divmod(pairs, width), np.bincount(inverse, closed, len(pairs))
    for _ in range(_SWEEPS):
        for key, factor in zip(keys, factors, strict=True):
            odds = factors[0][keys[0]] * factors[1][keys[1]]
            tried, seen, expected = (
                np.bincount(key, weights, len(factor))
                for weights in (trials, closings, trials * odds / (1 + odds))
            )
            change = (seen + 1e-9) / (expected + 1e-9)
            change *= (tried - expected + 1e-9) / (tried - seen + 1e-9)
            np.clip(factor * change, 1 / _SURE, _SURE, out=factor)
    by_stage = factors[1].reshape(shape)
    met = np.bincount(cells, minlength=width).reshape(shape) > 0
    later = np.logical_or.accumulate(met[:, ::-1], axis=1)[:, ::-1]
    by_stage[~met] = np.where(later, 1 / _SURE, _SURE)[~met]  # none lasts longer than was seen
    return _rounded(factors[0]), _rounded(by_stage)


def _rounded(values: Floats) -> Floats:
    """To four digits, which keeps a model's file short."""
    return np.array([float(f"{value:.4g}") for value in values.ravel()]).reshape(values.shape)
