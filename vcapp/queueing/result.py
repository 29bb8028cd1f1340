"""The Dataset in which every queue, simulated or solved, gives its figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from vcapp._typing import Floats

#: The figures with one value for each load, and what they mean.
FIGURES = {
    "mean_waiting": "mean number waiting",
    "mean_in_system": "mean number in system",
    "mean_wait": "mean waiting time",
    "mean_response": "mean response time",
    "loss": "share of arrivals lost",
    "utilisation": "share of the time that a server is busy",
}
QUANTILES = (0.5, 0.9, 0.95, 0.99, 0.999)
CONFIDENCE = 0.95


def queue_result(
    load: Floats,
    servers: int,
    mean_service: Floats,
    figures: Mapping[str, Floats],
    in_system: Sequence[Floats],
    wait_quantile: Floats,
    **attrs: Any,
) -> xr.Dataset:
    """Label a queue's figures.

    Parameters
    ----------
    load, mean_service : (loads,) arrays
    figures : {name: array}
        Each of ``FIGURES``, as (loads,) if it is exact, or as (3, loads): the estimate and the two
        ends of its confidence interval.
    in_system : arrays
        For each load, the share of the time with 0, 1, ... jobs in the system.
    wait_quantile : array
        At ``QUANTILES``: (loads, quantiles), or (3, loads, quantiles) with intervals.
    """
    data: dict[str, Any] = {}
    intervals: dict[str, Any] = {}

    def add(name: str, meaning: str, dims: tuple[str, ...], values: Floats) -> None:
        estimate, low, high = values if np.ndim(values) > len(dims) else [values] * 3
        data[name] = dims, estimate, {"long_name": meaning}
        intervals[f"{name}_low"], intervals[f"{name}_high"] = (dims, low), (dims, high)

    for name, meaning in FIGURES.items():
        add(name, meaning, ("load",), figures[name])
    add("wait_quantile", "waiting time", ("load", "quantile"), wait_quantile)

    size = max(map(len, in_system))
    present = np.array([np.pad(shares, (0, size - len(shares))) for shares in in_system])
    waiting = np.zeros(present.shape)
    waiting[:, 0] = present[:, : servers + 1].sum(axis=1)
    waiting[:, 1 : max(size - servers, 1)] = present[:, servers + 1 :]
    for name, shares, state in ("queue_length", waiting, "waiting"), ("in_system", present, "in"):
        data[name] = ("load", "jobs"), shares, {"long_name": f"share of time with n jobs {state}"}
    coords = {
        "load": np.array(load),
        "mean_service": ("load", mean_service),
        "quantile": list(QUANTILES),
        "jobs": np.arange(size),
    }
    return xr.Dataset(data | intervals, coords, {"servers": servers, **attrs})
