"""How a regular series' step and attributes are stored, and a model with seasons."""

from typing import Any

import pandas as pd

from vcapp._checks import positive
from vcapp.cycles.periods import as_period
from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec, Reader
from vcapp.process import VCAPP, SeasonalVCAPP
from vcapp.process.regular.grid import Grid
from vcapp.process.regular.readings import start_in
from vcapp.process.regular.seasons import Seasons

_MOST_CYCLES = 16


def grid_as_data(grid: Grid) -> dict[str, Any] | None:
    """The field "series" of a VCAPP, or None if it has nothing to say."""
    data: dict[str, Any] = {"step": grid.step, "start": grid.start, "attrs": grid.attrs}
    if isinstance(start := grid.start, pd.Timestamp):
        named = getattr(start.tz, "key", None) or getattr(start.tz, "zone", None)
        data |= {"start": start.isoformat(), "time_zone": named}
    return {name: value for name, value in data.items() if value} or None


def _attribute(value: Any, place: str) -> Any:
    return (fields.list_of(fields.scalar) if isinstance(value, list) else fields.scalar)(
        value, place
    )


def read_grid(value: Any, place: str) -> Grid:
    """What `grid_as_data` wrote."""
    readers: dict[str, Reader] = {
        "step": lambda step, at: positive(fields.number(step, at), at),
        "start": lambda start, at: start if isinstance(start, str) else fields.finite(start, at),
        "time_zone": fields.text,
        "attrs": fields.mapping_of(fields.mapping_of(_attribute)),
    }
    given = fields.record(value, place, readers, readers)
    if isinstance(start := given.get("start", 0.0), str):
        start = start_in(given)
        if start is None or pd.isna(start) or "step" not in given:
            raise InputError(
                f"{place}.start must be a date in a known time zone, beside a step, not "
                f"{given['start']!r:.40}"
            )
    return Grid(given.get("step"), start, given.get("attrs", {}))


def _cycle(value: Any, place: str) -> dict[str, Any]:
    readers = {"period": fields.text, "mean": fields.matrix, "spread": fields.matrix}
    return fields.record(value, place, readers)


def _parts(model: SeasonalVCAPP) -> dict[str, Any]:
    seasons = model._seasons
    plain = VCAPP._assemble(model._couplings, model.base, model.diagnostics)._with(
        _grid=model._grid
    )
    cycles = [
        {"period": str(period), "mean": mean, "spread": spread}
        for period, (mean, spread) in zip(seasons.periods, seasons.profiles, strict=True)
    ]
    return {
        "model": plain,
        "cycles": cycles,
        "levels": seasons.tables[0],
        "scores": seasons.tables[1],
    }


def _build(model: VCAPP, cycles: list[dict[str, Any]], levels: Any, scores: Any) -> SeasonalVCAPP:
    if isinstance(model, SeasonalVCAPP):
        raise InputError("the model within a seasonal model must have no seasons of its own")
    periods = [as_period(cycle["period"]) for cycle in cycles]
    profiles = [[cycle["mean"], cycle["spread"]] for cycle in cycles]
    return SeasonalVCAPP(model, Seasons(periods, profiles, [levels, scores]))


_FIELDS = {
    "model": fields.nested(VCAPP),
    "cycles": fields.list_of(_cycle, _MOST_CYCLES),
    "levels": fields.matrix,
    "scores": fields.matrix,
}
CODEC = Codec(SeasonalVCAPP, _FIELDS, (), _parts, _build)
