"""The models of many streams, and their sample as one trace."""

import hashlib
import html
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._compiled import random_streams
from vcapp._immutable import Immutable
from vcapp._typing import Seed
from vcapp.errors import InputError
from vcapp.models.sampler import ENDLESS
from vcapp.process.merging import Columns, merged
from vcapp.process.model import VCAPP
from vcapp.trace import make_trace

_BATCH = 1 << 18


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of one stream: a model, or the reason why it has none."""

    key: Hashable
    #: Its complete events. The first row is not among them if it has no gap.
    events: int
    model: VCAPP | None = None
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
        gap = self.constants.get("gap")
        mean = self.model.marginals["gap"].mean() if gap is None else gap
        return 1 / mean if mean > 0 else np.inf


class ModelCollection(Immutable, Mapping[Any, VCAPP]):
    """What `fit_many` gives: a mapping from each fitted stream's key to its model.

    ``summary`` has a row for every stream, fitted or not. `vcapp.save` writes the whole collection.
    """

    #: The name of the key's column, and those of the variables.
    by: str
    variables: tuple[str, ...]
    streams: tuple[Outcome, ...]
    #: What the columns were taken to mean, in sentences.
    notes: tuple[str, ...]
    _models: dict[Any, VCAPP]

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

    def __getitem__(self, key: Any) -> VCAPP:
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
        """A row for each key: its events, whether it was fitted and how well, or else why not."""
        rows = []
        for stream in self.streams:
            record = stream.model.diagnostics if stream.model else None
            rows.append(
                {
                    "events": stream.events,
                    "fitted": stream.model is not None,
                    "rate": stream.rate,
                    "ks": max(fit.ks for fit in record.fits.values()) if record else np.nan,
                    "correlation_error": record.correlation_error if record else np.nan,
                    "constant": ", ".join(f"{n}={v}" for n, v in stream.constants.items()),
                    "warnings": " ".join(stream.warnings),
                    "reason": stream.reason or "",
                }
            )
        return pd.DataFrame(rows, index=pd.Index([s.key for s in self.streams], name=self.by))

    def sample(
        self, n: int | None = None, rng: Seed = None, *, duration: float | None = None
    ) -> xr.Dataset:
        """The first n events of all streams together, or those up to the time ``duration``.

        The streams are independent, and all run from time 0 at their own rates. The events are in
        the order of their times, with the key as a variable; ``gap`` is the time since the event
        before, in whichever stream. A longer sample with that seed begins alike.
        """
        parts = list(self.batches(n, rng, duration=duration))
        columns = {str(k): np.concatenate([p[k].values for p in parts]) for k in parts[0].variables}
        time = columns.pop("time")
        return make_trace(columns, time)

    def batches(
        self, n: int | None = None, rng: Seed = None, *, duration: float | None = None
    ) -> Iterator[xr.Dataset]:
        """``sample`` in consecutive parts, in memory that does not grow with their number."""
        if (n is None) == (duration is None):
            raise InputError("give either n, a number of events, or duration, a time")
        most = ENDLESS if n is None else _checks.whole_number(n, "n")
        end = np.inf if duration is None else _checks.number(duration, "duration")
        if end < 0:
            raise InputError(f"duration must not be negative, not {duration!r}")
        streams = [stream for stream in self.streams if stream.model]
        if not streams:
            raise InputError("no stream was fitted, so there is nothing to sample: see the summary")
        if "gap" not in self.variables:
            raise InputError(
                "streams are merged by their times, but these have no 'gap': sample each model"
            )
        if self.by in ("time", "event"):
            raise InputError(f"{self.by!r} names a coordinate of a sample: rename the key's column")
        rate = sum(stream.rate for stream in streams)
        if not 0 < rate < np.inf:
            raise InputError(f"the streams' total rate must be positive and finite, not {rate}")
        expected = min(most, end * rate + 1, max(_BATCH, 256 * len(streams)))
        entropy = random_streams.new_key(rng).tolist()
        sources = [self._endless(s, entropy, int(expected * s.rate / rate) + 1) for s in streams]
        keys = pd.Series([stream.key for stream in streams]).infer_objects().to_numpy()
        keys = keys if keys.dtype.kind in "if" else keys.astype(str).astype(object)

        def parts() -> Iterator[xr.Dataset]:
            clock = 0.0
            for source, time, columns in merged(sources, max(expected, 64) / rate, most, end):
                columns["gap"] = np.diff(time, prepend=clock)
                clock = time[-1] if len(time) else clock
                ordered = {name: columns[name] for name in self.variables}
                yield make_trace(ordered | {self.by: keys[source]}, time)

        return parts()

    def _endless(
        self, stream: Outcome, entropy: list[int], size: int
    ) -> Iterator[tuple[np.ndarray, Columns]]:
        """A stream's times and other values. Its seed depends on its key, not on other streams."""
        assert stream.model is not None
        name = int.from_bytes(hashlib.sha256(str(stream.key).encode(errors="replace")).digest())
        drawn = 0
        for batch in stream.model.batches(ENDLESS, np.random.SeedSequence([*entropy, name]), size):
            count = batch.sizes["event"]
            columns = {str(name): array.values for name, array in batch.variables.items()}
            for variable, value in stream.constants.items():
                columns[variable] = np.full(
                    count, value, object if isinstance(value, str) else None
                )
            gaps = columns.pop("gap")
            regular = "gap" in stream.constants
            yield (
                gaps * (drawn + 1.0 + np.arange(count)) if regular else columns.pop("time"),
                columns,
            )
            drawn += count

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
