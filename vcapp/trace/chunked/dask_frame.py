"""The parts of a large table as a Dask DataFrame, for `fit_many` to shuffle by its key.

Each part's reader chose its own types. A key that is 7 in one part and "7" in another would be two
streams, so one pass first finds a type for each column that holds in all parts.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.dataframe as dd
import pandas as pd
from dask.delayed import delayed

from vcapp._scheduling import compute
from vcapp.trace.chunked.groups import Streams
from vcapp.trace.chunked.schema import column_of
from vcapp.trace.parsing.table import Opener


def dask_frame(parts: Sequence[Opener], streams: Streams) -> Any:
    """The columns that the ``streams`` need."""
    found = compute([delayed(partial(_types, streams, part))() for part in parts], "reading")
    types = {name: _common({t[name] for t in found if name in t}) for name in streams.columns}
    meta = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    filled = [part for part, some in zip(parts, found, strict=True) if some]
    return dd.from_map(partial(_typed, streams, types), filled, meta=meta)


def _frame(streams: Streams, part: Opener) -> pd.DataFrame:
    """A part's columns. Variables that are spelled as text, such as "12 ms", become numbers."""
    if not len(table := part()):
        return pd.DataFrame()
    spelled = {name for name in streams.columns if column_of(table, name).dtype.kind == "O"}
    frame, reading = streams.frame(table), streams.reading
    for name, source in reading.sources.items():
        if source in spelled and name not in reading.texts and not reading.is_duration(name):
            column = reading.variable(table, name)
            numbers = pd.Series(column.values, dtype=_common({column.values.dtype}))
            frame[source] = numbers if column.missing is None else numbers.mask(column.missing)
    return frame


def _types(streams: Streams, part: Opener) -> dict[str, Any]:
    return {name: c.dtype for name, c in _frame(streams, part).items() if c.notna().any()}


def _common(types: set[Any]) -> Any:
    kinds = {dtype.kind for dtype in types}
    if kinds <= set("iuf"):
        return "float64" if "f" in kinds else "Int64"
    if kinds == {"M"} and len(types) > 1:
        zoned = any(isinstance(dtype, pd.DatetimeTZDtype) for dtype in types)
        return "datetime64[ns, UTC]" if zoned else "datetime64[ns]"
    return "boolean" if kinds == {"b"} else types.pop() if kinds in ({"M"}, {"m"}) else "string"


def _typed(streams: Streams, types: dict[str, Any], part: Opener) -> pd.DataFrame:
    return _frame(streams, part).astype(types)
