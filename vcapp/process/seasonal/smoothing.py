"""A periodic profile as a penalised spline, as smooth as predicts held-out stretches best.

The profile is linear between even knots, and the penalty is on its second differences around the
circle. A heavy penalty leaves a constant, so a variable that has no such cycle gets none.
"""

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.cycles.periods import YEAR, Period
from vcapp.process.regular.seasons import knots_around

_MOST_KNOTS, _KNOTS_OF_A_YEAR = 336, 96
_FOLDS = 5
_STRETCHES = 40  # that are held out in turn, if there are too few whole cycles
_WIDTHS = 8  # on the ladder of bandwidths
_WORTH = 0.048  # over the knots: the share of the held-out error that a rougher profile must save


class Smoother:
    """Fits one period's profile to values at n fixed phases, in ``rows`` of ``step`` seconds."""

    def __init__(self, period: Period, step: float, phases: Floats, rows: Ints) -> None:
        steps = period.length(step) / step
        self.knots = min(round(steps), _KNOTS_OF_A_YEAR if period.seconds == YEAR else _MOST_KNOTS)
        self._before, self._after, self._share = knots_around(phases, self.knots)
        span = int(rows.max()) + 1
        stretch = steps * np.ceil(span / steps / _STRETCHES)
        self._folds = (
            rows // (stretch if span > 2.5 * steps else span / _STRETCHES) % _FOLDS
        ).astype(int)
        ring = np.eye(self.knots)
        bend = np.roll(ring, 1, axis=0) - 2 * ring + np.roll(ring, -1, axis=0)
        self._roughness = bend.T @ bend
        #: In knots, the smoothest first.
        self.widths = np.geomspace(2 * self.knots, 0.1, _WIDTHS + round(np.log2(self.knots)))

    def at_phases(self, profile: Floats) -> Floats:
        """(n,): a profile's values."""
        return profile[self._before] * (1 - self._share) + profile[self._after] * self._share

    def fit(self, values: Floats, weights: Floats, width: float) -> Floats:
        """(knots,): the profile that is smoothed over about ``width`` knots."""
        return self._solved(*self._sums(values, weights), width)

    def best_width(self, values: Floats, weights: Floats, widest: float = np.inf) -> float:
        """The width, up to ``widest``, with the least error on held-out stretches."""
        folds = [self._sums(values, weights * (self._folds == f)) for f in range(_FOLDS)]
        gram, pull = (sum(parts) for parts in zip(*folds, strict=True))
        best, least = 0.0, np.inf
        for width in np.unique(np.minimum(self.widths, widest))[::-1]:
            error = weights @ values**2
            for own_gram, own_pull in folds:
                profile = self._solved(gram - own_gram, pull - own_pull, width)
                error += profile @ own_gram @ profile - 2 * profile @ own_pull
            if error < (1 - _WORTH / self.knots) * least or not best:
                best, least = float(width), float(error)
        return best

    def _sums(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The normal equations."""
        gram, pull = np.zeros(self.knots**2), np.zeros(self.knots)
        sides = (self._before, 1 - self._share), (self._after, self._share)
        for knots, shares in sides:
            pull += np.bincount(knots, weights * shares * values, self.knots)
            for others, their in sides:
                gram += np.bincount(
                    knots * self.knots + others, weights * shares * their, len(gram)
                )
        return gram.reshape(self.knots, self.knots), pull

    def _solved(self, gram: Floats, pull: Floats, width: float) -> Floats:
        size = max(gram.sum() / self.knots, 1e-12)
        penalty = width**4 * self._roughness + 1e-4 * np.eye(self.knots)
        return np.asarray(np.linalg.solve(gram + size * penalty, pull))
