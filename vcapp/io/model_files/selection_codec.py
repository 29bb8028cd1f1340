"""The object in a model file, together with the table of the models that `fit_auto` tried."""

from typing import Any

import pandas as pd

from vcapp.errors import InputError
from vcapp.io.model_files import fields
from vcapp.models import Model

_cell = fields.of_type("text, a number or null", str, int, float, bool, type(None))
_rows = fields.list_of(fields.mapping_of(_cell), 1000)


def encode(thing: Any) -> dict[str, Any]:
    """An object as JSON data. A model's selection is a list of rows."""
    data = fields.encode(thing)
    if isinstance(thing, Model) and thing.selection is not None:
        table = thing.selection.rename_axis("model").reset_index()
        data["selection"] = table.astype(object).where(table.notna(), None).to_dict("records")
    return data


def decode(data: Any) -> Any:
    """The object that `encode` stored."""
    if not isinstance(data, dict) or "selection" not in data:
        return fields.decode(data)
    rows = _rows(data["selection"], "selection")
    if not rows or not all("model" in row and row.keys() == rows[0].keys() for row in rows):
        raise InputError('the rows of the selection must have the same fields, with "model"')
    model = fields.decode({n: v for n, v in data.items() if n != "selection"}, "", Model)
    return model.with_selection(pd.DataFrame(rows).set_index("model"))
