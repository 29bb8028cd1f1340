"""A VCAPP with seasons between its base and its couplings."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Words
from vcapp.distributions.base import dtype_of
from vcapp.errors import InputError
from vcapp.models import Model, Summary
from vcapp.models.sampler import BlockSampler, Drawn, Position, SeekingSampler
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.model import VCAPP
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.seasons import Seasons
from vcapp.process.regular.values import values_at
from vcapp.process.seasonal.damping import Damping
from vcapp.varma import VARMA


class SeasonalVCAPP(VCAPP):
    """A VCAPP of a regular time series with seasonality, such as a daily or yearly cycle.

    ``vcapp.fit(series, cycle=...)`` makes one. Its ``marginals`` are those of the whole trace, over
    all seasons, and its ``base`` describes the departures from the seasonal pattern. A sample with
    no ``start`` begins at the trace's first date.

    Parameters
    ----------
    model : VCAPP
        The marginals, the base and the step.
    seasons : Seasons
        The mean and the spread of each base variable over each cycle.
    damping : Damping, optional
        A filter for samples, which removes from the base the slow variation that the seasons
        already contain.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import vcapp
    >>> hours = pd.date_range("2025-01-01", periods=480, freq="h")
    >>> load = np.sin(hours.hour / 24 * 2 * np.pi) + np.random.default_rng(0).normal(0, 0.3, 480)
    >>> model = vcapp.fit(pd.DataFrame({"load": load}, hours), lags=2, cycle="1D")
    >>> [str(period) for period in model.cycles]
    ['1D']
    """

    _seasons: Seasons
    _damping: Damping | None = None

    def __init__(self, model: VCAPP, seasons: Seasons, damping: Damping | None = None) -> None:
        if seasons.tables.shape[1] != len(model.variables):
            raise InputError(
                f"the seasons are of {seasons.tables.shape[1]} variable(s), but the model has "
                f"{len(model.variables)}"
            )
        if model.step is None and any(period.seconds for period in seasons.periods):
            raise InputError("a cycle that is a length of time needs a model with a step")
        self._set(
            **model.__getstate__()
            | {"_seasons": seasons, "_damping": damping and damping.checked()}
        )

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """Estimate the correlations, with the seasons included, from a long sample.

        Parameters
        ----------
        lags : int or list of int, default 30
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        DataArray
            Corr(source at t, target at t + lag), over (lag, source, target).
        """
        return Model.correlation(self, lags)

    def joint_moment(
        self, first: int = 1, second: int = 1, lags: int | Sequence[int] = 1
    ) -> xr.DataArray:
        """Raise an error, because a seasonal model has no exact joint moments.

        Parameters
        ----------
        first, second : int, default 1
            Not used.
        lags : int or list of int, default 1
            Not used.

        Raises
        ------
        InputError
            Always. Estimate the moments from a sample instead.
        """
        raise InputError("a seasonal model has no exact joint moments: estimate them from a sample")

    def sampler(self) -> BlockSampler:
        """Make the block sampler, which adds the seasons to the base.

        Returns
        -------
        BlockSampler
            The sampler behind `sample`.
        """
        base = self._damping.applied(self.base) if self._damping else self.base
        return self._keeping(SeasonalSampler(self._couplings, base, self._grid, self._seasons))

    def summary(self) -> Summary:
        """Summarise the model as a VCAPP, with the share of each variance that each cycle explains.

        Returns
        -------
        Summary
            Tables that print as text and display as HTML.
        """
        parts = np.array([profile[0].var(axis=1) for profile in self._seasons.profiles])
        noise = np.prod([np.exp(2 * one[1]).mean(axis=1) for one in self._seasons.profiles], axis=0)
        shares = (parts / (parts.sum(axis=0) + noise)).T.round(3)
        table = pd.DataFrame(shares, list(self.variables), [str(p) for p in self.cycles])
        return super().summary().adding({}, {"Share of the variance, by cycle": table})

    def _starting(self, start: pd.Timestamp) -> Self:
        if not self._grid.is_dated:  # its cycles are tied to no date, so they begin at any
            return self
        own: Any = self._grid.start
        local = start.tz_convert(own.tz) if start.tz and own.tz else start
        return self._replaced(_grid=self._grid.starting(local))

    def _dated(self, sample: xr.Dataset, start: pd.Timestamp | None, first: int) -> xr.Dataset:
        own = self._grid.start
        return super()._dated(
            sample, own if start is None and isinstance(own, pd.Timestamp) else start, first
        )


class SeasonalSampler(SeekingSampler):
    """Block by block: the base, then the seasons' tables, then the couplings."""

    def __init__(
        self, couplings: Mapping[str, Coupling], base: VARMA, grid: TimeGrid, seasons: Seasons
    ) -> None:
        self._couplings, self._grid, self._seasons = dict(couplings), grid, seasons
        self._base, self._deviations = base.block_filter, base.state_space.deviations
        self.dtypes = {name: dtype_of(coupling.marginal) for name, coupling in couplings.items()}

    @property
    def memory(self) -> int:
        return self._base.memory

    def start(self, key: Words) -> Position:
        return Position(key, 0, self._base.stationary_state(key))

    def positions(self, key: Words, events: Sequence[int]) -> list[Position]:
        blocks = [event // BLOCK for event in events]
        return [
            Position(key, *at) for at in zip(blocks, self._base.states(key, blocks), strict=True)
        ]

    def values(self, at: Position, n: int, names: Sequence[str]) -> dict[str, np.ndarray]:
        columns = self.draw(at, n).columns
        return {name: columns[name] for name in names}

    def draw(self, at: Position, n: int) -> Drawn:
        columns = {name: np.empty(n, dtype) for name, dtype in self.dtypes.items()}
        state, z = at.state.copy(), np.empty((BLOCK, len(columns)))
        for block, start in enumerate(range(0, n, BLOCK), at.block):
            count = min(BLOCK, n - start)
            self._base.run(at.key, block, state, z.ravel())
            means, deviations = self._seasons.at(self._grid, block * BLOCK + np.arange(count))
            for j, (name, coupling) in enumerate(self._couplings.items()):
                own = z[:count, j] / self._deviations[j]
                scores = self._seasons.scores(j, own, means[j], deviations[j])
                rng = np.random.default_rng([block, j, *at.key.tolist()])
                columns[name][start : start + count] = values_at(scores, coupling, rng)
        time = np.cumsum(np.append(at.clock, columns["gap"]))[1:] if "gap" in columns else None
        return Drawn(columns, time, at.after(n, state, time))
