"""The trace, an ``xarray.Dataset`` over ``event``: how data becomes one, and its statistics."""

from vcapp.trace.convert import as_trace, best_reading, spread_events
from vcapp.trace.dataset import is_text, make_trace, missing_mask, numeric_values, provenance
from vcapp.trace.demo import demo_trace
from vcapp.trace.parsing.interpret import table_to_trace
from vcapp.trace.parsing.table import Table
from vcapp.trace.pooling import as_traces
from vcapp.trace.statistics.correlations import correlation, correlation_array, lag_list
from vcapp.trace.statistics.description import describe

__all__ = [
    "Table",
    "as_trace",
    "as_traces",
    "best_reading",
    "correlation",
    "correlation_array",
    "demo_trace",
    "describe",
    "is_text",
    "lag_list",
    "make_trace",
    "missing_mask",
    "numeric_values",
    "provenance",
    "spread_events",
    "table_to_trace",
]
