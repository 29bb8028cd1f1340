"""A trace's main statistics as plain data."""

from typing import Any

import numpy as np
import pandas as pd

from vcapp._scheduling import is_lazy
from vcapp.trace.convert import as_trace
from vcapp.trace.dataset import is_text, provenance
from vcapp.trace.statistics.correlations import correlation
from vcapp.trace.statistics.stationarity import assess

_LAGS = (0, 1, 2, 10, 100, 1000)
_COMMONEST = 5


def describe(trace: Any) -> dict[str, Any]:
    """A trace's statistics as plain data, as ``vcapp describe --json`` prints them.

    Returns
    -------
    dict
        ``events`` and ``duration``; ``time_column``, ``time_unit``, ``rows_dropped`` and ``notes``,
        on how the data was read; ``variables``, with each one's statistics; ``correlation``, where
        ``[a][b][h]`` is that of a at t with b at t + h; and ``memory``, with each variable's
        ``hurst`` parameter and ``advice`` on far correlations, trends and cycles.
    """
    trace = as_trace(as_trace(trace).compute()) if is_lazy(trace) else as_trace(trace)
    memory = assess(trace)
    events = trace.sizes["event"]
    variables = {str(name): _statistics(array.values) for name, array in trace.items()}
    varying = [name for name, facts in variables.items() if facts["distinct"] > 1]
    by_pair = {}
    if varying:
        lags = [lag for lag in _LAGS if lag <= max(1, events // 4)]
        values = correlation(trace[varying], lags).values
        by_pair = {
            source: {
                target: dict(zip(lags, values[:, a, b].tolist(), strict=True))
                for b, target in enumerate(varying)
            }
            for a, source in enumerate(varying)
        }
    return {
        "events": events,
        "duration": float(trace["gap"].values.sum()) if "gap" in trace else None,
        "time_column": trace.attrs.get("time_column") or None,
        "time_unit": trace.attrs.get("time_unit"),
        "rows_dropped": int(trace.attrs.get("rows_dropped", 0)),
        "notes": provenance(trace),
        "variables": variables,
        "correlation": by_pair,
        "memory": {"hurst": memory.hurst, "advice": list(map(str, memory.advice))},
    }


def _statistics(values: np.ndarray) -> dict[str, Any]:
    if is_text(values):
        shares = pd.Series(values).value_counts(normalize=True)
        return {"type": "text", "distinct": len(shares), "commonest": shares[:_COMMONEST].to_dict()}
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
