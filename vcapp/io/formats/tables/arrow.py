"""Between Arrow's columns and a trace's. pyarrow parses and prints most of the formats."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp.io.files.limits import check_columns
from vcapp.trace.dataset import factorize, has_time
from vcapp.trace.parsing.table import column_names


def from_arrow(table: Any) -> dict[str, pd.Series]:
    """The columns of an Arrow table. The fields of a record become columns named ``a.b``."""
    import pyarrow as pa

    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    check_columns(table.num_columns)
    return dict(zip(column_names(table.column_names), map(_series, table.columns), strict=True))


def _series(column: Any) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_nested(column.type):  # never a variable, so its content is not converted
        placeholders = np.empty(len(column), dtype=object)
        placeholders.fill(())
        return pd.Series(placeholders, copy=False)
    if pa.types.is_time(column.type):
        column = column.cast(pa.string()).fill_null("")
    elif pa.types.is_null(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_decimal(column.type):  # as text, which keeps every digit of a time
        column = column.cast(pa.string())
    if column.type in (pa.string(), pa.large_string()):
        return pd.Series(_objects(column), dtype=object, copy=False)
    nullable = {pa.int64(): pd.Int64Dtype(), pa.int32(): pd.Int32Dtype()}
    return column.to_pandas(
        date_as_object=False, types_mapper=nullable.get if column.null_count else None
    )


def _objects(text: Any) -> np.ndarray:
    """Text as Python strings. Where there are few distinct ones, each is made only once."""
    if len(text[:1000].unique()) > 500:
        return np.asarray(text.to_numpy())
    coded = text.dictionary_encode(null_encoding="encode").combine_chunks()
    return np.asarray(coded.dictionary.to_numpy(zero_copy_only=False)[coded.indices.to_numpy()])


def stored_columns(batch: xr.Dataset) -> dict[str, np.ndarray]:
    """What a general format stores of a trace: its time, if it has one, and its variables."""
    names = ["time"] * has_time(batch) + list(batch.data_vars)
    return {str(name): batch[name].values for name in names}


def spelled(values: np.ndarray) -> Any:
    """Labels as Arrow text, in which None is null."""
    import pyarrow as pa

    codes, labels = factorize(values)
    rows = pa.array(codes, mask=codes < 0) if codes.min(initial=0) < 0 else codes
    return pa.array([str(label) for label in labels], pa.string()).take(rows)


def with_nulls(values: np.ndarray) -> Any:
    """Numbers for Arrow, in which NaN is null."""
    import pyarrow as pa

    return pa.array(values, from_pandas=True)
