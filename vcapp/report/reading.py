"""Read a trace as its models were fitted to it, so that none fails for how it was read.

`fit_auto` keeps missing values and spreads a coarse clock; `fit` does neither. A model's own events
show which it was.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._display.wording import listed, quoted, seconds
from vcapp._warnings import held_back, warn
from vcapp.cycles import Profiled
from vcapp.errors import InputError, TraceWarning
from vcapp.models import Model
from vcapp.models.sampler import BlockSampler, FunctionSampler
from vcapp.process import VCAPP, SeasonalVCAPP
from vcapp.rules import Ruled
from vcapp.trace import as_traces, make_trace, missing_mask, spread_events
from vcapp.trace.dataset import Columns, keeps_missing
from vcapp.trace.parsing.coarse_clock import ADVICE, coarse_tick, spread_within_ticks

_GLIMPSE = 4 * BLOCK
_MOST_BLOCKS = 200


def glimpse(model: Model) -> Columns:
    """A few of a model's events."""
    return model._sampler.draw(model._sampler.start(new_key(0)), _GLIMPSE).columns


def missing_in(model: Model) -> set[str]:
    """The variables that a model leaves empty at times."""
    stated = {name for name, share in getattr(model, "missing", {}).items() if share}
    return stated | {name for name, values in glimpse(model).items() if missing_mask(values).any()}


def unruled(model: Model) -> Model:
    """The model inside a `Ruled`, or else the model itself."""
    return model.model if isinstance(model, Ruled) else model


def has_step(model: Model) -> bool:
    """Whether a model is of a regular series, in which a missing value is a reading not taken."""
    return isinstance(inner := unruled(model), VCAPP | SeasonalVCAPP) and bool(inner.step)


def needs_missing(model: Model) -> bool:
    """Whether the trace must keep its incomplete rows. A series needs each row in its place."""
    return has_step(model) or bool(missing_in(model))


def has_fine_clock(model: Model) -> bool:
    """Whether a model has gaps, and hardly any of them is 0."""
    return "gap" in model.variables and bool(np.mean(glimpse(model)["gap"] == 0) < 1e-3)


@contextmanager
def unadvised(models: Iterable[Model]) -> Iterator[list[xr.Dataset]]:
    """Read traces into the list, with no advice to spread their clock if that is to be done."""
    traces: list[xr.Dataset] = []
    if not any(map(has_fine_clock, models)):
        yield traces
        return
    with held_back(TraceWarning) as sentences:
        yield traces
    for sentence in sentences:
        if all(sentence != trace.attrs.get(ADVICE) for trace in traces):
            warn(sentence, TraceWarning)


def read_for(trace: Any, models: list[Model]) -> tuple[list[xr.Dataset], float | None]:
    """The trace's parts, and the tick within which their events were spread, if they were."""
    with unadvised(models) as parts:
        parts += as_traces(trace, missing="keep" if any(map(needs_missing, models)) else None)
    if "gap" not in parts[0] or not any(map(has_fine_clock, models)):
        return parts, None
    ticks = [coarse_tick(part["gap"].values.astype(np.float64)) for part in parts]
    spread = [spread_events(p, tick) if tick else p for p, tick in zip(parts, ticks, strict=True)]
    return spread, next(filter(None, ticks), None)


def lost_its_missing(given: Any, parts: list[xr.Dataset]) -> bool:
    """Whether the trace has no missing value, and may have been read so as to drop them."""
    kept = any(map(keeps_missing, given if isinstance(given, list | tuple) else [given]))
    return not kept and not any(missing_mask(v).any() for part in parts for v in part.values())


def as_read(
    models: Mapping[str, Model], trace: xr.Dataset, tick: float | None, complete: bool
) -> tuple[dict[str, Model], list[str]]:
    """The models with their events treated as the trace's were, and the notes that say so."""
    coarse = [
        n for n, m in models.items() if tick and "gap" in m.variables and not has_fine_clock(m)
    ]
    partial = [name for name, model in models.items() if complete and missing_in(model)]
    notes = []
    if tick:
        notes.append(
            f"The trace's clock ticks only every {seconds(tick)}, but a model has finer times. So "
            "the trace's events were spread at random within their ticks, as fit_auto does."
            + (f" So were those of {listed(map(quoted, coarse))}." if coarse else "")
        )
    if partial:
        notes.append(
            "A model has missing values and the trace has none, so only complete events are "
            'compared. If reading dropped the others, read it with missing="keep" (--missing keep).'
        )
    timed = bool(trace.attrs.get("time_column"))
    return {
        name: _reread(model, tick if name in coarse else None, name in partial, timed)
        if name in (*coarse, *partial)
        else model
        for name, model in models.items()
    }, notes


def _reread(model: Model, tick: float | None, complete: bool, timed: bool) -> Model:
    """A profile stays outermost, where the report looks for it."""
    if not isinstance(model, Profiled):
        return _Reread(model, tick, complete, timed)
    inner = _Reread(model.model, tick, complete, timed)
    return model._with(model=inner).with_rate(model.rate * inner.rate / model.model.rate)


class _Reread(Model):
    """A model's events, spread within a ``tick``, or only the ``complete`` ones.

    Where gaps come from a time column, which ``timed`` says, a dropped event's joins the next.
    """

    _model: Model
    _tick: float | None
    _complete: bool
    _timed: bool

    def __init__(self, model: Model, tick: float | None, complete: bool, timed: bool) -> None:
        self._set(_model=model, _tick=tick, _complete=complete, _timed=timed)

    @property
    def variables(self) -> tuple[str, ...]:
        return self._model.variables

    def sampler(self) -> BlockSampler:
        return FunctionSampler(self._block)

    def _block(self, state: Any, size: int, rng: np.random.Generator) -> tuple[Columns, Any]:
        inner = self._model._sampler
        at: Any = state[0] if state else inner.start(new_key(rng))
        rest: Columns = state[1] if state else {}
        for _ in range(_MOST_BLOCKS):
            if rest and len(rest[self.variables[0]]) >= size:
                block = {name: values[:size] for name, values in rest.items()}
                return block, (at, {name: values[size:] for name, values in rest.items()})
            columns, _, at = inner.draw(at, size)
            new = self._treated({name: columns[name] for name in self.variables}, rng)
            rest = {n: np.concatenate([rest[n], x]) for n, x in new.items()} if rest else new
        raise InputError(
            "nearly all of the model's events have a missing value, but none of the trace's: "
            'read the trace with missing="keep" (--missing keep)'
        )

    def _treated(self, columns: Columns, rng: np.random.Generator) -> Columns:
        if self._tick:
            gaps = make_trace({"gap": columns["gap"]})
            columns["gap"] = spread_within_ticks(gaps, self._tick, rng)["gap"].values
        if not self._complete:
            return columns
        kept = ~np.any([missing_mask(values) for values in columns.values()], axis=0)
        result = {name: values[kept] for name, values in columns.items()}
        if self._timed and "gap" in columns:
            result["gap"] = np.diff(np.cumsum(columns["gap"])[kept], prepend=0)
        return result
