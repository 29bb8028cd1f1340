"""Forecasts, imputations and likelihoods of a VCAPP, from a user's data to labelled results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Floats, Ints, Seed
from vcapp.errors import InputError
from vcapp.models.timing import memory_size
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.regular import observations
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.keeping import Keeper, beyond_the_trace
from vcapp.process.regular.noise import with_noise
from vcapp.process.regular.readings import Readings
from vcapp.process.regular.seasons import Seasons
from vcapp.process.regular.values import values_at
from vcapp.rules import Rule
from vcapp.varma import VARMA
from vcapp.varma.conditioning.autoregression import Autoregression
from vcapp.varma.conditioning.evidence import Evidence
from vcapp.varma.conditioning.likelihood import log_likelihoods
from vcapp.varma.conditioning.posterior import Posterior

_USUAL_EVENTS = 1000  # of the trace behind a regular series' model that has lost its diagnostics
_ORDERS_BACK, _STEPS_BACK = 4, 128  # a forecast looks back so many times the order, and so far more
_WORK, _MOST_STEPS_BACK = 2e7, 1024  # or further, if that is cheap


@dataclass(frozen=True, eq=False)
class Inference:
    """The parts of a model, with the tables that conditioning needs."""

    couplings: Mapping[str, Coupling]
    base: VARMA
    grid: TimeGrid
    seasons: Seasons | None
    #: The length of the trace, if the model was fitted.
    events: int | None
    rules: Sequence[Rule]
    #: The deviation of the measurement noise, for the variables that have any.
    noise: Mapping[str, float]

    def forecast(self, history: Any, steps: Any, replications: Any, rng: Seed) -> xr.Dataset:
        """See `VCAPP.forecast`."""
        steps = _checks.whole_number(steps, "steps", least=1)
        count, generator = self._replications(replications, steps), _checks.generator(rng)
        seen = self._read(history, "history")
        values, _ = self._numbers(seen, strict=True)
        if not len(filled := np.flatnonzero(~np.isnan(values).all(axis=0))):
            raise InputError(
                "the history is empty, as all its values are missing: to draw without a history, "
                "use sample"
            )
        process = self._process
        rows = np.arange(self._first_needed(values[:, : filled[-1] + 1]), seen.length + steps)
        seasons = self._seasons_at(seen, rows)
        evidence = self._evidence(values[:, rows[0] :], seasons[..., :-steps])
        posterior = Posterior(process, evidence)
        z = process.continued(posterior.last(process.order, count, generator), steps, generator)

        scores = self._scores([*np.moveaxis(z, 2, 0)], seasons, [slice(-steps, None)] * len(values))
        drawn = {
            name: self._values(name, own, generator)
            for name, own in zip(self.couplings, scores, strict=True)
        }
        coords: dict[str, Any] = {"replication": np.arange(count)}
        if seen.grid.step and "gap" not in self.couplings:
            coords["time"] = "event", seen.grid.times(rows[-steps:]), seen.grid.time_attrs
        paths = self._described(xr.Dataset(self._kept(drawn), coords), seen)
        if "gap" not in self.couplings:
            return paths
        since = paths["gap"].variable.cumsum("event")
        if seen.time is not None and seen.time.dtype.kind == "M":
            since = (since * 1e9).round().astype(np.int64).astype("m8[ns]")
        time = since if seen.time is None else since + seen.time[-1]
        time.attrs = seen.grid.time_attrs
        return paths.assign_coords(time=time)

    def impute(self, data: Any, replications: Any, rng: Seed, add_rows: bool) -> xr.Dataset:
        """See `VCAPP.impute`."""
        seen, generator = self._read(data, "data"), _checks.generator(rng)
        seen = seen.with_absent_rows() if add_rows else seen
        count = self._replications(1 if replications is None else replications, len(seen.rows))
        values, _ = self._numbers(seen, strict=True)
        holes = [np.flatnonzero(np.isnan(column[seen.rows])) for column in values]
        cells = [seen.rows[own] * len(values) + j for j, own in enumerate(holes)]
        wanted, z = np.sort(np.concatenate(cells)), np.empty((count, 0))
        seasons = self._seasons_at(seen, np.arange(seen.length))
        if len(wanted):
            evidence = self._evidence(values, seasons)
            z = Posterior(self._process, evidence).draw(wanted, count, generator)
        own = [z[:, np.searchsorted(wanted, each)] for each in cells]
        scores = self._scores(own, seasons, [seen.rows[each] for each in holes])

        filled: dict[str, np.ndarray] = {}
        for j, name in enumerate(self.couplings):
            drawn, known = self._values(name, scores[j], generator), seen.columns[name]
            if drawn.dtype != object:
                known = pd.to_numeric(known).fillna(0)
            filled[name] = np.tile(known.to_numpy(drawn.dtype), (count, 1))
            filled[name][:, holes[j]] = drawn
        empty = np.tile(np.isnan(values[:, seen.rows]), count)
        columns: dict[str, Any] = {n: ("event", c.to_numpy()) for n, c in seen.columns.items()}
        columns |= self._kept(filled, dict(zip(filled, empty, strict=True)))
        result = self._described(xr.Dataset(columns, _time_of(seen)), seen)
        if replications is None:
            return result.isel(replication=0)
        return result.assign_coords(replication=np.arange(count))

    def surprise(self, data: Any, strict: bool) -> xr.DataArray:
        """See `VCAPP.surprise`. If ``strict``, an impossible value is an error."""
        seen = self._read(data, "data")
        values, wrong = self._numbers(seen, strict)
        evidence = self._evidence(values, self._seasons_at(seen, np.arange(seen.length)))
        logs = log_likelihoods(self.base.state_space, evidence)[seen.rows]
        return xr.DataArray(np.where(wrong, np.inf, 0 - logs), _time_of(seen), "event", "surprise")

    @cached_property
    def _process(self) -> Autoregression:
        return Autoregression.of(self.base.state_space)

    @property
    def _events(self) -> int | None:
        return self.events or (_USUAL_EVENTS if self.grid.is_dated else None)

    def _replications(self, given: Any, steps: int) -> int:
        count = _checks.whole_number(given, "replications", least=1)
        if (size := 24 * count * steps * len(self.couplings)) > 2**28 and size > memory_size():
            raise InputError(
                f"{count:,} replications of {steps:,} steps need {size / 2**30:,.3g} GiB, which is "
                "more than the memory: ask for fewer at a time"
            )
        return count

    def _read(self, data: Any, what: str) -> Readings:
        if "replication" in self.couplings:
            raise InputError("'replication' names the paths' dimension: rename that variable")
        seen = Readings.of(data, list(self.couplings), self.grid, what)
        if self.seasons and self.grid.is_dated != seen.grid.is_dated:
            has, advice = "no dates", "give it a DatetimeIndex or a time column"
            if seen.grid.is_dated:
                has, advice = "dates", "fit with dates, or number the rows as in the trace"
            raise InputError(
                f"the {what} has {has}, unlike the model's trace, so its place in the seasons is "
                f"unknown: {advice}"
            )
        return seen

    def _numbers(self, seen: Readings, strict: bool) -> tuple[Floats, np.ndarray]:
        """(k, length) values on the grid, and the readings from which impossible ones were cut."""
        values = np.full((len(self.couplings), seen.length), np.nan)
        any_wrong = np.zeros(len(seen.rows), bool)
        for own, (name, coupling) in zip(values, self.couplings.items(), strict=True):
            numbers = observations.as_numbers(seen.columns[name], coupling.marginal)
            wrong = observations.impossible(numbers, coupling.marginal, self._events)
            if strict and wrong.any():
                row = int(wrong.argmax())
                raise InputError(
                    f"{name!r} is {seen.columns[name].iloc[[row]].tolist()[0]!r:.60} at "
                    f"{seen.place(row)}, which its marginal cannot have "
                    f"({_possible(coupling)}): make that value NaN, or fit a model that has it"
                )
            own[seen.rows] = np.where(wrong, np.nan, numbers)
            any_wrong |= wrong
        return values, any_wrong

    def _first_needed(self, values: Floats) -> int:
        """The row from which a forecast reads: further back if the last rows tell little."""
        process = self._process
        back = _ORDERS_BACK * process.order + _STEPS_BACK
        changes = (np.abs(np.diff(values[:, -back:])) > 0).sum(axis=1)
        vague = (changes == 0).any() or 2 * np.isnan(values[:, -back:]).mean(axis=1).max() > 1
        if vague or any(coupling.is_noisy for coupling in self.couplings.values()):
            cheap = int(_WORK / process.variables / process.whitening.size)
            back = max(back, min(cheap, _MOST_STEPS_BACK))
        return max(values.shape[1] - back, 0)

    def _seasons_at(self, seen: Readings, rows: Ints) -> Floats:
        """(2, k, rows): the mean and the deviation of the level. Empty if there are no seasons."""
        return np.array(self.seasons.at(self._local(seen), rows) if self.seasons else [])

    def _evidence(self, values: Floats, seasons: Floats) -> Evidence:
        columns = [
            observations.evidence_of(own, coupling, self._events, self.noise.get(name, 0.0))
            for own, (name, coupling) in zip(values, self.couplings.items(), strict=True)
        ]
        if self.seasons:
            at = zip(columns, *seasons, strict=True)
            columns = [self.seasons.removed(j, *each) for j, each in enumerate(at)]
        return Evidence.side_by_side(columns)

    def _scores(self, z: list[Floats], seasons: Floats, rows: list[Any]) -> list[Floats]:
        """From each variable's (replications, rows) base values."""
        if not self.seasons:
            return z
        return [self.seasons.scores(j, z[j], *seasons[:, j, at]) for j, at in enumerate(rows)]

    def _values(self, name: str, scores: Floats, rng: np.random.Generator) -> np.ndarray:
        coupling, noise = self.couplings[name], self.noise.get(name, 0.0)
        return with_noise(values_at(scores, coupling, rng), noise, coupling.marginal, rng)

    def _kept(
        self, paths: dict[str, np.ndarray], drawn: dict[str, np.ndarray] | None = None
    ) -> dict[str, Any]:
        """The variables of a result, with the rules kept by all values or by those ``drawn``."""
        marginals = {name: coupling.marginal for name, coupling in self.couplings.items()}
        rules = beyond_the_trace(self.rules, marginals) if self.rules else []
        keeper = Keeper(rules, {name: own.dtype for name, own in paths.items()})
        flat = keeper.mended({name: own.ravel() for name, own in paths.items()}, drawn)
        return {
            n: (("replication", "event"), flat[n].reshape(own.shape)) for n, own in paths.items()
        }

    def _local(self, seen: Readings) -> TimeGrid:
        """The readings' grid on the clock of the model's trace."""
        start, own = seen.grid.start, self.grid.start
        if (
            isinstance(start, pd.Timestamp)
            and isinstance(own, pd.Timestamp)
            and start.tz
            and own.tz
        ):
            start = start.tz_convert(own.tz)
        return self.grid.starting(start)

    def _described(self, result: xr.Dataset, seen: Readings) -> xr.Dataset:
        return TimeGrid(attrs=seen.attrs).described(self.grid.described(result))


def _time_of(seen: Readings) -> dict[str, xr.Variable]:
    return {} if seen.time is None else {"time": seen.time}


def _possible(coupling: Coupling) -> str:
    marginal = coupling.marginal
    if marginal.labels is not None:
        return f"its labels are {', '.join(marginal.labels):.200}"
    low, high = marginal.support()
    listed = marginal.atoms()[1].sum() > 1 - 1e-12
    kind = "certain values" if listed else "whole numbers" if marginal.integer else "numbers"
    return f"it has {kind} from {low:g} to {high:g}"
