"""Lengths of time and dates as users give them, and a sample's times as dates."""

import os
import warnings
from contextlib import suppress
from datetime import timedelta
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Floats
from vcapp.errors import InputError

_LAST_TICK = 2**63 - 2**32  # of a date in nanoseconds, in the year 2262


def as_seconds(value: Any, name: str) -> float:
    """A length of time that is not negative: seconds, or what `pandas.Timedelta` takes."""
    seconds = np.nan
    with suppress(ValueError, TypeError, OverflowError), warnings.catch_warnings(action="ignore"):
        if isinstance(value, np.ndarray | xr.DataArray) and value.ndim == 0:
            value = np.asarray(value)[()]
        if isinstance(value, str):
            with suppress(ValueError):  # pandas would take "60" for nanoseconds
                value = float(value)
        if isinstance(value, str | timedelta | np.timedelta64 | pd.DateOffset):
            seconds = pd.Timedelta(value) / pd.Timedelta(seconds=1)
        elif not isinstance(value, bool | np.bool_) and (isinstance(value, Real) or value):
            seconds = float(value)
    if not np.isfinite(seconds):
        raise InputError(
            f"{name} must be a finite number of seconds or a length of time such as '90s', "
            f"'10min', '1h' or '30D', not {value!r:.60}"
        )
    if seconds < 0:
        raise InputError(f"{name} must not be negative, not {value!r}")
    return float(seconds)


def as_date(value: Any, name: str = "start") -> pd.Timestamp:
    """What `pandas.Timestamp` takes, except a number, whose unit would be a guess."""
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(value, np.ndarray | xr.DataArray) and value.ndim == 0:
            value = np.asarray(value)[()]
        if not isinstance(value, Real) and not pd.isna(date := pd.Timestamp(value)):
            return date.as_unit("ns")
    raise InputError(
        f"{name} must be a date from 1678 to 2261, such as '2025-03-03' or "
        f"'2025-03-03 09:00+01:00', not {value!r:.60}"
    )


def dates_after(start: pd.Timestamp, seconds: Floats) -> np.ndarray:
    """The dates ``seconds`` after ``start``. They are in UTC if it has a time zone."""
    if seconds.size and start.value + (last := seconds.max()) * 1e9 > _LAST_TICK:
        raise InputError(
            f"the sample lasts {last / 31_556_952:,.0f} years from {start}, but dates end in 2262: "
            "ask for a shorter sample, or leave out start"
        )
    whole = np.floor(seconds)
    ticks = whole.astype(np.int64) * 10**9 + np.rint((seconds - whole) * 1e9).astype(np.int64)
    return (ticks + start.value).view("M8[ns]")


def with_dates(sample: xr.Dataset, start: pd.Timestamp, seconds: xr.Variable) -> xr.Dataset:
    """A sample, lazy or not, whose ``time`` holds the dates ``seconds`` after ``start``.

    An array of dates has no time zone. So that of ``start`` is named in ``attrs["time_zone"]``.
    """
    if seconds.chunks is None:
        dates = dates_after(start, seconds.values)
    else:
        dates = seconds.data.map_blocks(_dates_of_chunk, start, meta=np.empty(0, "M8[ns]"))
    attrs = {} if start.tz is None else {"time_zone": str(start.tz)}
    return sample.assign_coords(time=xr.Variable(seconds.dims, dates, attrs))


def _dates_of_chunk(seconds: Floats, start: pd.Timestamp) -> np.ndarray:
    return dates_after(start, seconds)


def memory_size() -> float:
    """The bytes of memory that this process may use at most, as far as the system tells."""
    sizes = [2.0**40]
    with suppress(AttributeError, ValueError, OSError):
        sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(ValueError, OSError):  # a container's limit
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)
