"""Streams that are spread over a Dask DataFrame's partitions, brought together by a shuffle."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed

from vcapp._scheduling import compute, worker_count
from vcapp.errors import InputError
from vcapp.trace import Table
from vcapp.trace.chunked.groups import PARTITION_STRIDE, Streams, keyed_table
from vcapp.trace.chunked.lazy_trace import head_of

Result = TypeVar("Result")

_ROW = "\0row"  # a shuffle does not keep the order of the rows
_TASKS_PER_WORKER = 8


def as_frame(data: Any, by: str) -> Any:
    """A lazy Dataset as a Dask DataFrame."""
    if isinstance(data, xr.Dataset):
        along = [dimension for dimension in data.dims if dimension != by]
        frame = data.to_dask_dataframe([by, *along] if by in data.dims else along)
        counters = [name for name in along if name not in data.coords or name == "event"]
        return frame.drop(columns=counters)
    if not hasattr(data, "shuffle") or not hasattr(data, "columns"):
        raise InputError(f"streams come in a DataFrame or Dataset, not in a {type(data).__name__}")
    return data


def head(frame: Any, by: str) -> Table:
    """The first rows, which decide what the columns mean."""
    openers = [delayed(partial(partial, keyed_table, by=by))(part) for part in frame.to_delayed()]
    return head_of(openers)[0]


def map_streams(
    function: Callable[[pd.DataFrame], Result], frame: Any, streams: Streams
) -> list[Result]:
    """``function`` of batches of whole streams, each indexed by its rows' numbers, in order."""
    numbered = partial(_numbered, streams)
    frame = frame.map_partitions(_with_info, numbered, meta=numbered(frame._meta, 0))
    count = max(frame.npartitions, _TASKS_PER_WORKER * worker_count())
    batches = frame.shuffle(streams.by, ignore_index=True, npartitions=count).to_delayed()
    call = delayed(partial(_in_order, function))
    return compute([call(batch) for batch in batches], "fitting streams")


def _with_info(partition: pd.DataFrame, function: Any, partition_info: Any = None) -> pd.DataFrame:
    return function(partition, partition_info["number"])


def _numbered(streams: Streams, partition: pd.DataFrame, number: int) -> pd.DataFrame:
    frame = streams.frame(keyed_table(partition, streams.by))
    return frame.assign(**{_ROW: number * PARTITION_STRIDE + np.arange(len(frame))})


def _in_order(function: Callable[[pd.DataFrame], Result], batch: pd.DataFrame) -> Result:
    return function(batch.set_index(_ROW).sort_index())
