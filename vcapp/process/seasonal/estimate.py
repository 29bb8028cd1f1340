"""Estimate the seasons of each variable from the evidence about its scores.

Rounds of a censored normal regression, by Newton steps for one profile at a time. After each round
the table of scores is made anew, which moves the levels that the next round sees.
"""

from collections.abc import Sequence

import numpy as np

from vcapp._typing import Floats
from vcapp.cycles.periods import YEAR, Period
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.seasons import Seasons, score_table, to_base
from vcapp.process.seasonal.damping import FEWEST_STEPS, MOST_STEPS, Damping
from vcapp.process.seasonal.smoothing import Smoother
from vcapp.varma.conditioning.evidence import Evidence

_ROUNDS, _CHOOSING = 12, (0, 3)
_MOST_SPREAD = 1.5  # the log of the factor by which one cycle may change the deviation
_LEAST_DEVIATION = 0.05  # of the level, whose variance over all times is 1
_LEAST_WEIGHT = 0.02  # of a value that lies deep within its atom
_WIDEST_OF_A_YEAR = 1 / 75  # it passes waves of a month, so that the months keep their means
_WHOLE_YEAR = 0.95  # a part of a year is not held to that, since its rough ends would be extended
_DAMPED_OF_A_YEAR = 1 / 60
_MANY_YEARS, _LEAST_KEPT = 10, 0.01


def fit_seasons(
    columns: Sequence[Evidence],
    periods: Sequence[Period],
    grids: Sequence[tuple[TimeGrid, int]],
    even: Sequence[bool],
) -> Seasons:
    """From each variable's evidence over all stretches, and each stretch's grid and length.

    A variable that is marked ``even`` gets the same spread at all times. The spread scales its
    steps too, and those of a smooth series are no larger at times when its days differ more.
    """
    phases = np.hstack([grid.phases(periods, np.arange(length)) for grid, length in grids])
    rows, step = np.arange(phases.shape[1]), grids[0][0].step or 1.0
    smoothers = [Smoother(p, step, own, rows) for p, own in zip(periods, phases, strict=True)]
    whole = len(rows) * step >= _WHOLE_YEAR * YEAR
    widest = [
        _WIDEST_OF_A_YEAR * smoother.knots if period.seconds == YEAR and whole else np.inf
        for period, smoother in zip(periods, smoothers, strict=True)
    ]
    profiles, tables = zip(
        *(_fit_one(*each, smoothers, widest) for each in zip(columns, even, strict=True)),
        strict=True,
    )
    by_period = [np.stack(parts, axis=1) for parts in zip(*profiles, strict=True)]
    return Seasons(periods, by_period, np.stack(tables, axis=1))


def fit_damping(periods: Sequence[Period], step: float, rows: int) -> Damping | None:
    """The damping for the slow anomalies that a fitted yearly curve absorbed, if it matters."""
    years, steps = rows * step / YEAR, _DAMPED_OF_A_YEAR * YEAR / step
    yearly = any(period.seconds == YEAR for period in periods)
    if yearly and _WHOLE_YEAR <= years < _MANY_YEARS and FEWEST_STEPS <= steps <= MOST_STEPS:
        return Damping(steps, max(1 - 1 / years, _LEAST_KEPT))
    return None


def _fit_one(
    seen: Evidence, even: bool, smoothers: Sequence[Smoother], widest: Sequence[float]
) -> tuple[list[Floats], Floats]:
    """One variable's (2, knots) profiles, and its table."""
    present = ~np.isnan(seen.exact[:, 0]) | (np.diff(seen.starts) > 0)
    profiles = [np.zeros((2, smoother.knots)) for smoother in smoothers]
    widths = np.empty((len(smoothers), 2))
    table = np.array([[-1.0, 1.0], [-1.0, 1.0]])

    def totals() -> tuple[Floats, Floats]:
        mean, spread = (
            sum(s.at_phases(p[part]) for s, p in zip(smoothers, profiles, strict=True))
            for part in (0, 1)
        )
        return np.asarray(mean), np.exp(spread)

    for number in range(_ROUNDS):
        for part in 0, 1:
            for i, (smoother, profile) in enumerate(zip(smoothers, profiles, strict=True)):
                mean, deviation = totals()
                z, left = (a[:, 0] for a in to_base(seen, table, mean, deviation).moments())
                told = np.maximum(1 - left, _LEAST_WEIGHT) * present
                if part == 0:
                    weights, steps = (
                        told / deviation**2,
                        z * deviation / np.maximum(told, _LEAST_WEIGHT),
                    )
                else:
                    squares = np.maximum(present @ (z * z + left) / present.sum(), 1e-6)
                    profiles[0][1] += np.log(squares) / 2
                    if even:
                        continue
                    weights, steps = (
                        1.0 * present,
                        np.minimum(((z * z + left) / squares - 1) / 2, 8),
                    )
                if part == 0 and widest[i] < np.inf:  # or an unsettled week would not count
                    weights = told
                target = smoother.at_phases(profile[part]) + steps
                if number in _CHOOSING:
                    limit = np.inf if part else widest[i]
                    widths[i, part] = smoother.best_width(target, weights, limit)
                profile[part] = smoother.fit(target, weights, widths[i, part])
                middle = profile[1].mean()
                profile[1] = np.clip(profile[1], middle - _MOST_SPREAD, middle + _MOST_SPREAD)
        mean, deviation = totals()
        size = np.sqrt(mean.var() + np.mean(deviation**2))
        for profile in profiles:
            profile[0] /= size
        profiles[0][0] -= mean.mean() / size
        profiles[0][1] += max(-np.log(size), np.log(_LEAST_DEVIATION) - np.log(deviation).mean())
        table = score_table(*(each[present] for each in totals()))
    return profiles, table
