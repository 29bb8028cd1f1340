"""A trace's main statistics as plain data."""

from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._scheduling import is_lazy
from vcapp.trace.convert import as_trace
from vcapp.trace.dataset import (
    has_time,
    is_text,
    missing_mask,
    numeric_values,
    present,
    provenance,
    variables_of,
)
from vcapp.trace.kinds import kind_in
from vcapp.trace.statistics.correlations import correlation
from vcapp.trace.statistics.stationarity import assess

_LAGS = (0, 1, 2, 10, 100, 1000)
_COMMONEST = 5
_MOST_PAIRED, _GROUP = 300, 10


def describe(trace: Any) -> dict[str, Any]:
    """A trace's statistics as plain data, as ``vcapp describe --json`` prints them.

    Parameters
    ----------
    trace : Dataset, DataFrame or array_like
        The events, or anything else that `as_trace` takes.

    Returns
    -------
    dict
        ``events`` and ``duration``; the ``first`` and ``last`` time, as dates or else in seconds,
        the ``span`` between them, the ``rate`` of events a second and a regular series' ``step``;
        ``time_column``, ``time_unit``, ``rows_dropped`` and ``notes``,
        on how the data was read; ``variables``, with each one's ``kind``, its ``missing`` share
        and the statistics of the values that are present; ``correlation``, where
        ``[a][b][h]`` is that of a at t with b at t + h (beyond 300 variables, only for b = a); and
        ``memory``, with each variable's
        ``hurst`` parameter and ``advice`` on far correlations, trends and cycles.

    Examples
    --------
    >>> import vcapp
    >>> facts = vcapp.trace.describe({"gap": [0.5, 1.0, 0.25, 0.25]})
    >>> facts["events"], facts["duration"], facts["variables"]["gap"]["mean"]
    (4, 2.0, 0.5)
    """
    trace = as_trace(as_trace(trace).compute()) if is_lazy(trace) else as_trace(trace)
    memory = assess(trace)
    events = trace.sizes["event"]
    variables = {str(name): _variable(array) for name, array in variables_of(trace).items()}
    varying = [name for name, facts in variables.items() if facts["distinct"] > 1]
    lags = [lag for lag in _LAGS if lag <= max(1, events // 4)]
    by_pair = {}
    # Of very many variables, each is held only against itself.
    size = _MOST_PAIRED if len(varying) <= _MOST_PAIRED else _GROUP
    for names in (varying[at : at + size] for at in range(0, len(varying), size)):
        holes = any(variables[name]["missing"] for name in names)
        values = _pairwise(trace[names], lags) if holes else correlation(trace[names], lags).values
        for a, source in enumerate(names):
            by_pair[source] = {
                target: dict(zip(lags, values[:, a, b].tolist(), strict=True))
                for b, target in enumerate(names)
                if size == _MOST_PAIRED or a == b
            }
    return {
        "events": events,
        "duration": float(trace["gap"].values.sum()) if "gap" in trace else None,
        **_extent(trace),
        "time_column": trace.attrs.get("time_column") or None,
        "time_unit": trace.attrs.get("time_unit"),
        "rows_dropped": int(trace.attrs.get("rows_dropped", 0)),
        "notes": provenance(trace),
        "variables": variables,
        "correlation": by_pair,
        "memory": {"hurst": memory.hurst, "advice": list(map(str, memory.advice))},
    }


def _extent(trace: xr.Dataset) -> dict[str, Any]:
    """The first time is that of the first row, which has no gap and so is no event."""
    facts = dict.fromkeys(("first", "last", "span", "rate")) | {"step": trace.attrs.get("step")}
    if not has_time(trace) or (time := trace["time"].values).dtype.kind not in "iufM":
        return facts
    start = trace.attrs.get("start") if time.dtype.kind != "M" else None
    if time.dtype.kind == "M":
        start, time = str(time[0]), (time - time[0]) / np.timedelta64(1, "s")
    gapped = "gap" in trace.data_vars
    first, last = float(time[0] - (trace["gap"].values[0] if gapped else 0)), float(time[-1])
    if not 0 < last - first < np.inf:
        return facts
    ends: list[Any] = [first, last]
    if start:
        with suppress(ValueError, OverflowError, KeyError):
            origin, zone = pd.Timestamp(start).as_unit("us"), trace.attrs.get("time_zone")
            origin = origin.tz_convert(zone) if zone and origin.tz else origin
            ends = [(origin + timedelta(seconds=end)).isoformat() for end in ends]
    rate = (len(time) - (not gapped)) / (last - first)
    return facts | {"first": ends[0], "last": ends[1], "span": last - first, "rate": rate}


def _pairwise(trace: xr.Dataset, lags: list[int]) -> np.ndarray:
    """Each correlation over the pairs of values that are present; None if it has no meaning."""
    columns = []
    for name, array in trace.items():
        numbers = np.where(missing_mask(array), np.nan, numeric_values([trace], str(name))[0])
        numbers /= np.nanmax(np.abs(numbers))
        columns.append((numbers - np.nanmean(numbers)) / np.nanstd(numbers))
    known, scores = np.isfinite(columns).astype(np.float64), np.nan_to_num(columns)
    found = []
    for lag in lags:
        x, y = scores[:, : scores.shape[1] - lag], scores[:, lag:]
        has_x, has_y = known[:, : x.shape[1]], known[:, lag:]
        pairs, sum_x, sum_y = has_x @ has_y.T, x @ has_y.T, has_x @ y.T
        spread_x, spread_y = (
            pairs * (x**2 @ has_y.T) - sum_x**2,
            pairs * (has_x @ y.T**2) - sum_y**2,
        )
        varies = np.minimum(spread_x, spread_y) > 1e-10 * pairs**2
        scale = np.sqrt(np.where(varies, spread_x * spread_y, 1))
        values = np.clip((pairs * (x @ y.T) - sum_x * sum_y) / scale, -1, 1).astype(object)
        values[~varies] = None
        found.append(values)
    return np.array(found)


def _variable(array: xr.Variable) -> dict[str, Any]:
    values, kind = present(array.values), kind_in(array.attrs)
    facts = _statistics(values) | {
        "missing": 1 - len(values) / array.size,
        "kind": kind.get("kind"),
    }
    return facts | {"type": "integer"} if "whole" in kind else facts


def _statistics(values: np.ndarray) -> dict[str, Any]:
    if is_text(values):
        shares = pd.Series(values).value_counts(normalize=True)
        return {"type": "text", "distinct": len(shares), "commonest": shares[:_COMMONEST].to_dict()}
    if not len(values):
        unknown = dict.fromkeys(("mean", "std", "min", "q50", "q99", "max"))
        return {"type": "float", **unknown, "distinct": 0, "zeros": 0.0}
    ordered = np.sort(values)
    median, high = np.quantile(ordered, [0.5, 0.99]).tolist()
    return {
        "type": "integer" if values.dtype.kind == "i" else "float",
        "mean": float(values.mean()),
        "std": float(values.std()),
        "min": ordered[0].item(),
        "q50": median,
        "q99": high,
        "max": ordered[-1].item(),
        "distinct": 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1])),
        "zeros": float(np.mean(values == 0)),
    }
