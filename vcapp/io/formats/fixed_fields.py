"""Fitting a trace into a format whose fields are fixed: which variable goes where, and rounding."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr

from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.formats.lines import bare
from vcapp.trace import is_text
from vcapp.trace.parsing.names import is_unnamed, suggests_amount
from vcapp.trace.parsing.selection import listed

#: From a format's field to the variable that fills it, or to a number for all events.
Choices: TypeAlias = Mapping[str, str | float]
#: A batch's columns by field, with "time" in the format's ticks.
Rows: TypeAlias = dict[str, np.ndarray]

_BATCH = 1 << 14


@dataclass(frozen=True)
class Field:
    """A number that a format stores for each event."""

    name: str
    #: Other names that a variable for it usually has, in lower case with no punctuation.
    aliases: str = ""
    required: bool = True
    whole: bool = True
    most: float = 2**31 - 1


@dataclass(frozen=True)
class Schema:
    """What a format stores: the time of each event, and its fields."""

    title: str
    fields: tuple[Field, ...]
    ticks_per_second: int
    tick_name: str
    #: The latest time, in ticks.
    latest: int = 2**62
    #: The number that stands for a missing value in a field, if any does.
    absent: int | None = None

    def rows(self, batches: Iterable[xr.Dataset], choices: Choices) -> Iterator[Rows]:
        """The batches in this format's terms. Whatever is lost on the way gives a warning."""
        sources = None
        clock = _Clock(self)
        rounded: set[str] = set()
        for batch in batches:
            if sources is None:
                sources = self._match(batch, choices)
            for start in range(0, batch.sizes["event"], _BATCH):
                part = batch.isel(event=slice(start, start + _BATCH))
                rows = {"time": clock.advance(part, sources["gap"])}
                for field in self.fields:
                    if field.name in sources:
                        rows[field.name] = self._values(field, part, sources[field.name], rounded)
                yield rows
        clock.report()
        for name in sorted(rounded):
            warn(
                f"{self.title} has whole numbers for {name}, so its values were rounded.",
                TraceWarning,
            )

    def _match(self, batch: xr.Dataset, choices: Choices) -> dict[str, str | float | None]:
        variables = [str(name) for name in batch.data_vars]
        fields = {field.name: field for field in (Field("gap"), *self.fields)}
        sources: dict[str, str | float | None] = {}
        for name, choice in choices.items():
            if name not in fields:
                raise InputError(f"{self.title} has no field {name!r}: choose from {list(fields)}")
            sources[name] = _source(choice, variables)
        for name, field in fields.items():
            free = {bare(v): v for v in variables[::-1] if v not in sources.values()}
            aliases = bare(name), *field.aliases.split()
            usual = [free[a] for a in aliases if a in free and not is_text(batch[free[a]])]
            if usual and name not in sources:
                sources[name] = usual[0]
        if "gap" not in sources and "time" in batch.coords and batch["time"].dtype.kind in "iuf":
            sources["gap"] = None  # evenly spaced events have only their times

        unused = [name for name in variables if name not in sources.values()]
        needed = [name for name, field in fields.items() if field.required and name not in sources]
        if len(needed) == len(unused) == 1 and _could_be_anything(unused[0], needed[0]):
            sources[needed.pop()] = unused.pop()
        if needed:
            raise InputError(
                f"{self.title} needs {needed[0]!r}, and none of the variables {variables} has a "
                f"usual name for it: name a variable or a number with "
                f"fields={{{needed[0]!r}: ...}} (--field {needed[0]}=...)"
            )
        for name, source in sources.items():
            if isinstance(source, str) and is_text(batch[source]):
                raise InputError(f"{self.title} needs numbers for {name!r}, but {source!r} is text")
        if unused:
            warn(
                f"{self.title} has no field for {listed(unused)}, so that was left out.",
                TraceWarning,
            )
        return sources

    def _values(
        self, field: Field, batch: xr.Dataset, source: str | float | None, rounded: set[str]
    ) -> np.ndarray:
        values = _column(batch, source)
        outside = (values < 0) | (values > field.most)
        if outside.any():
            raise InputError(
                f"{self.title} takes {field.name} from 0 to {field.most:,}, but {source!r} has the "
                f"value {values[outside][0]}: choose another variable or format"
            )
        if values.dtype.kind != "f":
            return values
        if (missing := np.isnan(values)).any():
            if self.absent is None:
                raise InputError(
                    f"{self.title} needs {field.name} for every event, but {source!r} has missing "
                    "values (NaN): fill them with fillna, drop their rows with "
                    "vcapp.as_trace(trace, missing='drop'), or choose another format"
                )
            values = np.where(missing, self.absent, values)
        whole = np.rint(values)
        if not np.array_equal(whole, values):
            if not field.whole:
                return values
            rounded.add(field.name)
        return whole.astype(np.int64)


class _Clock:
    """Gaps as times in whole ticks. Times are rounded rather than gaps, so errors do not add up."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._ticks, self._remainder = 0, 0.0
        self._gaps = self._blurred = self._merged = 0

    def advance(self, batch: xr.Dataset, source: str | float | None) -> np.ndarray:
        """The times of the next events."""
        per_second = float(self._schema.ticks_per_second)
        if source is None:
            now = self._ticks + self._remainder
            gaps = np.diff(batch["time"].values * per_second, prepend=now)
        else:
            gaps = _column(batch, source) * per_second
        if not gaps.min() >= 0 or self._ticks + gaps.sum() > self._schema.latest:
            raise InputError(
                f"{self._schema.title} takes times that rise from 0 to at most "
                f"{self._schema.latest / per_second:.4g} s: write fewer events, or check the gaps"
            )
        whole = np.floor(gaps)
        fractions = self._remainder + np.cumsum(gaps - whole)
        carried = np.rint(fractions)
        times = self._ticks + np.cumsum(whole.astype(np.int64)) + carried.astype(np.int64)
        written = np.diff(times, prepend=self._ticks)
        self._ticks, self._remainder = int(times[-1]), float(fractions[-1] - carried[-1])
        self._gaps += len(gaps)
        self._blurred += int(np.count_nonzero(np.abs(written - gaps) > 0.1 * gaps))
        self._merged += int(np.count_nonzero((written == 0) & (gaps > 0)))
        return np.asarray(times)

    def report(self) -> None:
        """Warn if the tick is too coarse for the gaps."""
        if self._blurred > 0.05 * self._gaps:
            warn(
                f"{self._schema.title} has a time resolution of one {self._schema.tick_name}, too "
                f"coarse for these events: rounding changed {self._blurred / self._gaps:.0%} of "
                f"the gaps by over a tenth, and made {self._merged / self._gaps:.0%} of them 0.",
                TraceWarning,
            )


def _column(batch: xr.Dataset, source: str | float | None) -> np.ndarray:
    if isinstance(source, str):
        return batch[source].values
    return np.full(batch.sizes["event"], source)


def _source(choice: str | float, variables: list[str]) -> str | float:
    if choice in variables:
        return choice
    try:
        if np.isfinite(float(choice)):
            return float(choice)
    except (TypeError, ValueError):
        pass
    raise InputError(f"there is no variable {choice!r}: choose from {variables}, or give a number")


def _could_be_anything(variable: str, field: str) -> bool:
    """Whether a last variable may fill a last field: one with no header, or an amount as a size."""
    return is_unnamed(variable) or (field == "length" and suggests_amount(variable))
