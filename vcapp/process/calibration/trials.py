"""Quick queue runs for many neighbouring bases, on common random numbers.

A model's own sampler rejects some random numbers, so a small change of the base would put all later
draws out of step. Here each value is read from a table, by its base value and by one uniform number
that stands for the draw from its series. A change of the base then changes only what it must.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.numerics.series import Series
from vcapp.distributions.numerics.variates import draw
from vcapp.process.calibration import _kernels as kernels
from vcapp.process.couplings.kinds import Coupling
from vcapp.queueing import Queue
from vcapp.queueing.simulation import Sweep
from vcapp.varma.reshaping import Reshaping

#: The events in one independent stretch of the base.
STRETCH = 65_536

_LEVELS = 256
_DRAWS_PER_LEVEL = 64


class Trials:
    """Runs ``queue`` on the bases of ``family``. Figures are (3, loads), as ``Sweep`` gives them.

    ``couplings`` and ``means`` are those of the changed variables: the gaps, then the service. The
    means are the trace's.
    """

    def __init__(
        self,
        family: Reshaping,
        couplings: Sequence[Coupling],
        means: Sequence[float],
        queue: Queue,
        rng: np.random.Generator,
    ) -> None:
        self._family, self.queue, self._rng = family, queue, rng
        self._tables = [_table(c, mean, rng) for c, mean in zip(couplings, means, strict=False)]
        expected = [c.marginal.mean() / mean for c, mean in zip(couplings, means, strict=False)]
        self._expected = np.array([*expected, 1.0][:2])

    def compare(self, theta: Floats, step: float, loads: Floats, stretches: int) -> Floats:
        """The figures at θ, and then with ``step`` added to each parameter in turn.

        They are fit only for comparing with each other: they are taken at ``loads``, and each
        stretch is scaled to the means that it should have, which removes much of their noise.
        """
        family = self._family
        centre = family.weights(theta)[family.changed]
        moved = [
            family.weights(theta + step * unit)[family.changed[owner]]
            for unit, owner in zip(np.eye(len(theta)), family.owners, strict=True)
        ]
        weights = np.vstack([centre, *moved])
        sweeps = [self._sweep(loads) for _ in range(len(theta) + 1)]
        totals = np.zeros((len(sweeps), 3, len(loads)))
        for _ in range(stretches):
            z, levels, noise = self._stretch(weights)
            common = [self._values(i, z[i], levels[i]) for i in range(len(centre))]
            for trial, sweep in enumerate(sweeps):
                columns = common.copy()
                if trial:
                    owner = family.owners[trial - 1]
                    columns[owner] = self._values(owner, z[len(centre) + trial - 1], levels[owner])
                gaps, work = _jobs(columns, noise)
                pace = self._expected[0] / gaps.mean(), self._expected[1] / work.mean()
                totals[trial] += sweep.serve(gaps * pace[0], work * pace[1])
        return totals / stretches

    def measure(self, theta: Floats, stretches: int) -> tuple[Floats, Floats]:
        """The figures at θ, and their standard errors.

        The mean gap and the mean work of each stretch serve as control variates.
        """
        weights = self._family.weights(theta)[self._family.changed]
        sweep = self._sweep(self.queue.load)
        figures, controls = [], []
        for _ in range(stretches):
            z, levels, noise = self._stretch(weights)
            gaps, work = _jobs([self._values(i, z[i], levels[i]) for i in range(len(z))], noise)
            figures.append(sweep.serve(gaps, work).ravel())
            controls.append([1, *([gaps.mean(), work.mean()] - self._expected)])
        found, design = np.array(figures), np.array(controls)
        fitted = np.linalg.lstsq(design, found)[0]
        errors = np.sqrt(((found - design @ fitted) ** 2).mean(axis=0) / (stretches - 3))
        means = np.maximum(fitted[0], found.mean(axis=0) / 2).reshape(3, -1)
        means[:2] /= self._expected[0]
        return means, errors.reshape(3, -1)

    def _sweep(self, loads: Floats) -> Sweep:
        return Sweep(loads, self.queue.servers, self.queue.waiting_room)

    def _stretch(self, weights: Floats) -> tuple[np.ndarray, np.ndarray, Floats | None]:
        """New base values for each row of ``weights``, new levels, and new exponential numbers."""
        family, rng = self._family, self._rng
        warm_up = int(3 / family.rates.min())
        features = np.empty((STRETCH, weights.shape[1]), dtype=np.float32)
        base = family.base.sample(STRETCH + warm_up, rng)
        kernels.features(base, family.sources, family.rates, features)
        levels = rng.integers(_LEVELS, size=(len(self._tables), STRETCH), dtype=np.uint8)
        random = self.queue.service is None or self.queue.exponential
        noise = rng.standard_exponential(STRETCH) if random else None
        return weights.astype(np.float32) @ features.T, levels, noise

    def _values(self, variable: int, z: np.ndarray, levels: np.ndarray) -> Floats:
        values = np.empty(len(z))
        kernels.look_up(z, levels, *self._tables[variable], values)
        return values


def _jobs(columns: list[Floats], noise: Floats | None) -> tuple[Floats, Floats]:
    """The gaps and the work."""
    gaps, *sizes = columns
    if noise is None:
        return gaps, sizes[0]
    return gaps, noise * sizes[0] if sizes else noise


def _table(coupling: Coupling, unit: float, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """The row for each cell of base values, and rows of equally likely values, over ``unit``."""
    z = ((np.arange(kernels.CELLS) + 0.5) / kernels.CELLS * 2 - 1) * kernels.REACH
    if coupling.kind == "quantile":
        return np.arange(kernels.CELLS, dtype=np.uint16), coupling.transfer(z)[:, None] / unit
    if coupling.kind == "branch_quantile":
        values = np.array([branch(z[4::8]) for branch in coupling.branches])
        below = np.append(0, np.cumsum(coupling.series.weights))[:, None] * _LEVELS
        shares = np.diff(np.clip(below - np.arange(_LEVELS), 0, 1), axis=0)  # of each level
        return np.arange(kernels.CELLS, dtype=np.uint16) // 8, values.T @ shares / unit
    picked = np.searchsorted(coupling.transfer.knots[1:-1], z, side="right")
    used, rows = np.unique(picked, return_inverse=True)
    table = np.array([_strata(coupling.series, index, rng) for index in used])
    return rows.astype(np.uint16), table / unit


def _strata(series: Series, index: int, rng: np.random.Generator) -> Floats:
    """The means of one series between its quantiles, in order."""
    own, stages = slice(index, index + 1), slice(*series.starts[index : index + 2])
    if stages.start == stages.stop:
        return np.full(_LEVELS, series.means[index])
    alone = replace(
        series,
        weights=np.ones(1),
        means=series.means[own],
        constants=series.constants[own],
        starts=np.array([0, stages.stop - stages.start]),
        shapes=series.shapes[stages],
        rates=series.rates[stages],
    )
    values = np.sort(draw(alone, _LEVELS * _DRAWS_PER_LEVEL, rng)).reshape(_LEVELS, -1).mean(axis=1)
    return values * series.means[index] / (values.mean() or 1)
