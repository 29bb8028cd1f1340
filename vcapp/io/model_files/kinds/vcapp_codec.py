"""How a VCAPP, its diagnostics, its step and its seasons are stored."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from vcapp._checks import one_of, positive
from vcapp.cycles.periods import as_period
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec, Reader
from vcapp.io.model_files.kinds.rules_codec import read_rules, rules_as_data
from vcapp.process import VCAPP, Diagnostics, SeasonalVCAPP
from vcapp.process.couplings.kinds import KINDS
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.keeping import checked_rules
from vcapp.process.regular.noise import checked_noise
from vcapp.process.regular.readings import start_in
from vcapp.process.regular.seasons import Seasons
from vcapp.process.seasonal.damping import Damping
from vcapp.rules import Rule
from vcapp.varma import VARMA

_MOST_CYCLES = 16


def _grid_as_data(grid: TimeGrid) -> dict[str, Any] | None:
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


def _read_grid(value: Any, place: str) -> TimeGrid:
    """What `_grid_as_data` wrote."""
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
    return TimeGrid(given.get("step"), start, given.get("attrs", {}))


def _coupling(value: Any, place: str) -> str:
    return one_of(value, place, KINDS)


def _diagnostics(value: Any, place: str) -> Diagnostics:
    if isinstance(value, dict) and isinstance(value.get("lags"), list):
        fields.list_of(fields.number, fields.MOST_LAGS)(value["lags"], f"{place}.lags")
    diagnostics = Diagnostics.from_dict(value)
    readers: dict[str, Reader] = dict.fromkeys(diagnostics.to_dict(), lambda item, _: item)
    fields.record(
        value, place, readers | {"calibration": fields.of_type("an object", dict)}, {"calibration"}
    )
    return diagnostics


def _vcapp_parts(model: VCAPP) -> dict[str, Any]:
    variables = [
        {"name": name, "coupling": model.coupling[name], "marginal": marginal}
        for name, marginal in model.marginals.items()
    ]
    record = model.diagnostics
    diagnostics = record.to_dict() if record and len(record.target) <= fields.MOST_LAGS else None
    series = _grid_as_data(model._grid)
    return {
        "variables": variables,
        "base": model.base,
        "series": series,
        "rules": rules_as_data(model._rules) or None,
        "noise": [{"name": n, "deviation": d} for n, d in model._noise.items()] or None,
        "diagnostics": diagnostics,
    }


def _build(
    variables: dict[str, Any],
    base: VARMA,
    series: TimeGrid | None = None,
    rules: Sequence[Rule] = (),
    diagnostics: Diagnostics | None = None,
    noise: dict[str, Any] | None = None,
) -> VCAPP:
    if diagnostics and set(diagnostics.fits) != set(variables):
        raise InputError(
            f"the diagnostics are of {list(diagnostics.fits)}, but the variables are "
            f"{list(variables)}: make them agree, or remove the diagnostics"
        )
    marginals = {name: variable["marginal"] for name, variable in variables.items()}
    coupling = {name: variable["coupling"] for name, variable in variables.items()}
    model = VCAPP(marginals, base, coupling, diagnostics=diagnostics)
    if rules:
        model = model._replaced(_rules=checked_rules(rules, model.marginals))
    if noise:
        deviations = {name: each["deviation"] for name, each in noise.items()}
        model = model._replaced(_noise=checked_noise(deviations, model.marginals))
    return model._replaced(_grid=series.checked(variables)) if series else model


_VARIABLES = fields.variables_with({"coupling": _coupling, "marginal": fields.nested(Distribution)})
_FIELDS = {"variables": _VARIABLES, "base": fields.nested(VARMA), "diagnostics": _diagnostics}
_NOISE = fields.variables_with({"deviation": fields.finite})
CODEC = Codec(
    VCAPP,
    _FIELDS | {"series": _read_grid, "rules": read_rules, "noise": _NOISE},
    {"diagnostics", "series", "rules", "noise"},
    _vcapp_parts,
    _build,
)


def _cycle(value: Any, place: str) -> dict[str, Any]:
    readers = {"period": fields.text, "mean": fields.matrix, "spread": fields.matrix}
    return fields.record(value, place, readers)


def _damping(value: Any, place: str) -> Damping:
    return Damping(**fields.record(value, place, dict.fromkeys(Damping._fields, fields.finite)))


def _seasonal_parts(model: SeasonalVCAPP) -> dict[str, Any]:
    seasons = model._seasons
    plain = VCAPP._assemble(model._couplings, model.base, model.diagnostics)._replaced(
        _grid=model._grid, _rules=model._rules, _noise=model._noise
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
        "damping": model._damping and model._damping._asdict(),
    }


def _build_seasonal(
    model: VCAPP,
    cycles: list[dict[str, Any]],
    levels: Any,
    scores: Any,
    damping: Damping | None = None,
) -> SeasonalVCAPP:
    if isinstance(model, SeasonalVCAPP):
        raise InputError("the model within a seasonal model must have no seasons of its own")
    periods = [as_period(cycle["period"]) for cycle in cycles]
    profiles = [[cycle["mean"], cycle["spread"]] for cycle in cycles]
    return SeasonalVCAPP(model, Seasons(periods, profiles, [levels, scores]), damping)


_SEASONAL_FIELDS = {
    "model": fields.nested(VCAPP),
    "cycles": fields.list_of(_cycle, _MOST_CYCLES),
    "levels": fields.matrix,
    "scores": fields.matrix,
    "damping": _damping,
}
SEASONAL_CODEC = Codec(
    SeasonalVCAPP, _SEASONAL_FIELDS, {"damping"}, _seasonal_parts, _build_seasonal
)
