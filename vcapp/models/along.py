"""Forecasts and imputations of many series, each by its own model, along the key's dimension."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._scheduling import is_scheduler_set, run_all
from vcapp._typing import Seed
from vcapp.errors import InputError

#: From a model, its own part of the data and a generator, to its result.
Task = Callable[[Any, Any, np.random.Generator], xr.Dataset]


def along(
    task: Task,
    models: Mapping[Any, Any],
    constants: Mapping[Any, Mapping[str, Any]],
    by: str,
    data: Any,
    rng: Seed,
) -> xr.Dataset:
    """The results for each key of ``data``, joined along ``by``."""
    parts = _split(data, by)
    if not parts:
        raise InputError(f"the data is empty: it has no {by}")
    keys = {key: key if key in models else str(key) for key in parts}  # as a model file has them
    for key, own in keys.items():
        if not hasattr(models.get(own), "forecast"):
            raise InputError(
                f"{by} {key!r} has no model that can forecast: leave it out, or see the summary"
            )
    generators = _checks.generator(rng).spawn(len(parts))
    calls = [
        partial(_one, task, models[keys[key]], constants[keys[key]], f"{by} {key!r}", part, own)
        for (key, part), own in zip(parts.items(), generators, strict=True)
    ]
    results = run_all(calls, "drawing", "series", len(calls) > 1 and is_scheduler_set())
    if len({result.sizes["event"] for result in results}) > 1:
        raise InputError(
            f"the series differ in length: give each {by} the same rows, or its own call"
        )
    index = pd.Index(list(parts), name=by)
    return xr.concat(
        results, index, data_vars="all", coords="different", compat="equals", join="exact"
    )


def _one(
    task: Task, model: Any, constants: Mapping[str, Any], name: str, part: Any, rng: Any
) -> xr.Dataset:
    try:
        result = task(model, part, rng)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    like = result[model.variables[0]]
    for variable, value in constants.items():
        if variable != "gap":
            full = xr.DataArray(np.full(like.shape, value), dims=like.dims)
            result[variable] = result[variable].fillna(full) if variable in result else full
    return result


def _split(data: Any, by: str) -> dict[Any, Any]:
    if isinstance(data, xr.Dataset) and by in data.dims:
        keys = data[by].values.tolist()
        return {key: data.isel({by: i}, drop=True) for i, key in enumerate(keys)}
    if isinstance(data, pd.DataFrame) and by in data.index.names:
        data = data.reset_index(by)
    if not isinstance(data, pd.DataFrame) or by not in data:
        raise InputError(f"the data needs {by!r}, as a Dataset's dimension or a DataFrame's column")
    return {key: rows.drop(columns=by) for key, rows in data.groupby(by, observed=True)}
