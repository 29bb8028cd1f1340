"""How a VCAPP and its diagnostics are stored."""

from typing import Any

from vcapp._checks import one_of
from vcapp.distributions import Distribution
from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.io.model_files.fields import Codec, Reader
from vcapp.io.model_files.series_codec import grid_as_data, read_grid
from vcapp.process import VCAPP, Diagnostics
from vcapp.process.couplings.kinds import KINDS
from vcapp.process.regular.grid import Grid
from vcapp.varma import VARMA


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
    series = grid_as_data(model._grid)
    return {
        "variables": variables,
        "base": model.base,
        "series": series,
        "diagnostics": diagnostics,
    }


def _build(
    variables: dict[str, Any],
    base: VARMA,
    series: Grid | None = None,
    diagnostics: Diagnostics | None = None,
) -> VCAPP:
    if diagnostics and set(diagnostics.fits) != set(variables):
        raise InputError(
            f"the diagnostics are of {list(diagnostics.fits)}, but the variables are "
            f"{list(variables)}: make them agree, or remove the diagnostics"
        )
    marginals = {name: variable["marginal"] for name, variable in variables.items()}
    coupling = {name: variable["coupling"] for name, variable in variables.items()}
    model = VCAPP(marginals, base, coupling, diagnostics=diagnostics)
    return model._with(_grid=series.checked(variables)) if series else model


_VARIABLES = fields.variables_with({"coupling": _coupling, "marginal": fields.nested(Distribution)})
_FIELDS = {"variables": _VARIABLES, "base": fields.nested(VARMA), "diagnostics": _diagnostics}
CODEC = Codec(
    VCAPP, _FIELDS | {"series": read_grid}, {"diagnostics", "series"}, _vcapp_parts, _build
)
