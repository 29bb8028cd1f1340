"""Samples, forecasts and imputations as pandas objects."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr


def to_pandas(result: xr.Dataset) -> pd.DataFrame:
    """A row for each event, indexed by its ``time`` if it has one, after any other dimensions."""
    frame = result.to_dataframe([*(name for name in result.dims if name != "event"), "event"])
    frame.attrs = dict(result.attrs)
    if "time" not in result.coords:
        return frame
    time = pd.Index(frame.pop("time"))
    if isinstance(time, pd.DatetimeIndex):
        time = with_zone(time, result["time"].attrs)
    return frame.set_index(time, append=True).droplevel("event")


def with_zone(dates: pd.DatetimeIndex, attrs: Mapping[Any, Any]) -> pd.DatetimeIndex:
    """The dates of a coordinate, which are in UTC if its attributes name a zone, in that zone."""
    if dates.tz is not None or "time_zone" not in attrs:
        return dates
    return dates.tz_localize("UTC").tz_convert(attrs["time_zone"])
