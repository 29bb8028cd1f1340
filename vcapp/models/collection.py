"""The models of many streams, and their sample as one trace."""

import html
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.models.along import Task, along
from vcapp.models.base import Model
from vcapp.models.merging import Member, MergingSampler
from vcapp.models.sampler import BlockSampler
from vcapp.models.summary import Summary, correlation_error


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of one stream: a model, or the reason why it has none."""

    key: Hashable
    #: Its complete events. The first row is not among them if it has no gap.
    events: int
    model: Model | None = None
    reason: str | None = None
    #: The variables that have one value throughout the stream, and so are not in its model.
    constants: dict[str, Any] = field(default_factory=dict)
    #: What the fit missed, and what was done to the rows.
    warnings: tuple[str, ...] = ()

    @property
    def rate(self) -> float:
        """The model's events per unit of time."""
        if self.model is None or "gap" not in (*self.model.variables, *self.constants):
            return np.nan
        return 1 / mean if (mean := self.mean("gap")) > 0 else np.inf

    def mean(self, variable: str) -> float:
        """The mean of a variable of a fitted stream."""
        assert self.model is not None
        return (
            self.constants[variable] if variable in self.constants else self.model._mean(variable)
        )


class _StreamTable(pd.DataFrame):
    """A collection's ``summary`` was released as a table. Like any model's, it can be called."""

    _metadata = ["_models"]  # noqa: RUF012

    def __call__(self) -> Summary:
        return self._models._summary()

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (pd.DataFrame(self),)


class ModelCollection(Model, Mapping[Any, Model]):
    """A mapping from each fitted stream's key to its model, as `fit_many` gives it.

    It is a model too, of all streams together. They are independent, and all run from time 0 at
    their own rates. A sample has their events in the order of their times, with the key as a
    further variable; ``gap`` is the time since the previous event, in whichever stream.

    Examples
    --------
    >>> import vcapp
    >>> log = {"user": ["ann", "bob"] * 12, "gap": [1, 2, 3, 2, 1, 5] * 4}
    >>> models = vcapp.fit_many(log, "user", lags=0)
    >>> list(models), round(models["ann"].rate, 2)
    (['ann', 'bob'], 0.6)
    """

    #: The name of the key's column.
    by: str
    #: The names of the variables, without the key.
    variables: tuple[str, ...] = ()
    streams: tuple[Outcome, ...]
    #: What the columns were taken to mean, in sentences.
    notes: tuple[str, ...]
    _models: dict[Any, Model]

    def __init__(
        self,
        by: str,
        variables: Iterable[str],
        streams: Iterable[Outcome],
        notes: Iterable[str] = (),
    ) -> None:
        variables, streams = tuple(variables), tuple(streams)
        for name, count in Counter([by, *variables]).items():
            if count > 1:
                raise InputError(f"{name!r} comes {count} times among the key and the variables")
        for key, count in Counter(stream.key for stream in streams).items():
            if count > 1:
                raise InputError(f"{count} streams have the key {key!r}")
        for stream in streams:
            if (stream.model is None) == (stream.reason is None):
                raise InputError(f"stream {stream.key!r} must have either a model or a reason")
            own = sorted([*stream.model.variables, *stream.constants]) if stream.model else None
            if own not in (None, sorted(variables)):
                raise InputError(f"stream {stream.key!r} has {own}, not {list(variables)}")
            if isinstance(gap := stream.constants.get("gap", 1), str) or not gap > 0:
                raise InputError(f"stream {stream.key!r} must have a positive gap, not {gap!r}")
        models = {stream.key: stream.model for stream in streams if stream.model}
        self._set(by=by, variables=variables, streams=streams, notes=tuple(notes), _models=models)

    def __getitem__(self, key: Any) -> Model:
        if key not in self._models and key in self.failures:
            raise KeyError(f"{self.by} {key!r} has no model: {self.failures[key]}")
        return self._models[key]

    def __contains__(self, key: object) -> bool:
        return key in self._models

    def __iter__(self) -> Iterator[Any]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    @property
    def failures(self) -> Mapping[Any, str]:
        """The reason for each stream that has no model."""
        return MappingProxyType({s.key: s.reason for s in self.streams if s.reason is not None})

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each key: its events, whether it was fitted and how well, or else why not.

        Called as ``summary()``, it gives the summary of all streams together.
        """
        rows = []
        for stream in self.streams:
            record = stream.model.diagnostics if stream.model else None
            rows.append(
                {
                    "events": stream.events,
                    "fitted": stream.model is not None,
                    "rate": stream.rate,
                    "ks": record.ks if record else np.nan,
                    "correlation_error": correlation_error(record) if record else np.nan,
                    "constant": ", ".join(f"{n}={v}" for n, v in stream.constants.items()),
                    "warnings": " ".join(stream.warnings),
                    "reason": stream.reason or "",
                }
            )
        table = _StreamTable(rows, index=pd.Index([s.key for s in self.streams], name=self.by))
        table._models = self
        return table

    @property
    def name(self) -> str:
        """The number of models, and their key."""
        return f"{len(self):,} models by {self.by}"

    def sampler(self) -> BlockSampler:
        """The sampler that merges the streams' events.

        Returns
        -------
        BlockSampler
            It draws the streams independently, and orders their events by time.

        Raises
        ------
        InputError
            If no stream has a model, or the streams have no ``gap``.
        """
        if not self:
            raise InputError("no stream was fitted, so there is nothing to sample: see the summary")
        if "gap" not in self.variables:
            raise InputError(
                "streams are merged by their times, but these have no 'gap': sample each model"
            )
        if self.by in ("time", "event"):
            raise InputError(f"{self.by!r} names a coordinate of a sample: rename the key's column")
        members = [
            Member(s.key, s.model._sampler, s.constants, s.rate) for s in self.streams if s.model
        ]
        if not 0 < (rate := sum(member.rate for member in members)) < np.inf:
            raise InputError(f"the streams' total rate must be positive and finite, not {rate}")
        return MergingSampler(members, self.variables, self.by)

    def forecast(
        self, history: Any, steps: int, replications: int = 1000, rng: Seed = None
    ) -> xr.Dataset:
        """Draw paths of the steps that follow each key's history, as `VCAPP.forecast` does.

        The series are drawn independently, on the Dask scheduler that is set.

        Parameters
        ----------
        history : Dataset or DataFrame
            The values up to now, with the key as a dimension or as a column.
        steps : int
            The number of steps after the last row.
        replications : int, default 1000
            The number of independent paths of each series.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        xarray.Dataset
            The paths, over (key, replication, event).

        Raises
        ------
        InputError
            If a key has no model, or its rows do not suit its model.

        Examples
        --------
        >>> import numpy as np, xarray as xr, vcapp
        >>> load = np.random.default_rng(0).integers(4, size=(2, 200))
        >>> coords = {"host": ["a", "b"], "time": range(200)}
        >>> data = xr.Dataset({"load": (("host", "time"), load)}, coords)
        >>> models = vcapp.fit_many(data, "host", lags=1)
        >>> dict(models.forecast(data, steps=3, replications=5, rng=0).sizes)
        {'host': 2, 'replication': 5, 'event': 3}
        """
        return self._along(
            lambda m, own, seed: m.forecast(own, steps, replications, seed), history, rng
        )

    def impute(self, data: Any, replications: int | None = None, rng: Seed = None) -> xr.Dataset:
        """Draw each missing value of each key's series, as `VCAPP.impute` does.

        Parameters
        ----------
        data : Dataset or DataFrame
            The series, with the key as a dimension or as a column, and NaN for a missing value.
        replications : int, optional
            The number of independent draws, along the dimension ``replication``.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        xarray.Dataset
            The series with no missing values, over (key, event).

        Raises
        ------
        InputError
            If a key has no model, or its rows do not suit its model.

        Examples
        --------
        >>> import numpy as np, xarray as xr, vcapp
        >>> load = np.random.default_rng(0).integers(4, size=(2, 200))
        >>> coords = {"host": ["a", "b"], "time": range(200)}
        >>> data = xr.Dataset({"load": (("host", "time"), load)}, coords)
        >>> models = vcapp.fit_many(data, "host", lags=1)
        >>> int(models.impute(data.where(data.time != 7), rng=0)["load"].isnull().sum())
        0
        """
        return self._along(lambda m, own, seed: m.impute(own, replications, seed), data, rng)

    def _along(self, task: Task, data: Any, rng: Seed) -> xr.Dataset:
        constants = {stream.key: stream.constants for stream in self.streams}
        return along(task, self._models, constants, self.by, data, rng)

    def _mean(self, variable: str) -> float:
        if variable == self.by:
            return super()._mean(variable)
        fitted = [stream for stream in self.streams if stream.model]
        total = 1 if variable == "gap" else sum(s.rate * s.mean(variable) for s in fitted)
        return total / sum(stream.rate for stream in fitted)

    def _summary(self) -> Summary:
        merged = self and "gap" in self.variables
        summary = super().summary() if merged else Summary(self.name, {}, {})
        facts = {"Streams": f"{len(self.streams):,}", "Streams fitted": f"{len(self):,}"}
        longest = self._table().nlargest(20, "events").drop(columns="reason")
        longest = longest.round({"ks": 3, "correlation_error": 3})
        return summary.adding(facts, {"The longest streams": longest})

    def _headline(self) -> str:
        return (
            f"Models of {', '.join(self.variables)} for {len(self):,} of {len(self.streams):,} "
            f"streams by {self.by}"
        )

    def _table(self) -> pd.DataFrame:
        table = self.summary.drop(columns=["fitted", "constant"])
        table["warnings"] = [len(stream.warnings) for stream in self.streams]
        return table

    def __repr__(self) -> str:
        table = self._table().to_string(
            max_rows=20, max_colwidth=60, na_rep="", float_format="{:.3g}".format
        )
        return f"{self._headline()}\n{table}"

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=20, na_rep="", float_format="{:.3g}".format)
        return f"<p><b>{html.escape(self._headline())}</b></p>{table}"
