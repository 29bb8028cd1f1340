"""A load test's schedule, as users write it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp.cycles.profile import RateProfile
from vcapp.errors import InputError
from vcapp.models.timing import as_seconds

BETWEEN = ("steps", "ramps")


def as_profile(rates: Any, between: str = "steps", repeat: Any = None) -> RateProfile:
    """The profile that the arguments of `Model.with_schedule` stand for."""
    ramps = _checks.one_of(between, "between", BETWEEN) == "ramps"
    if isinstance(rates, RateProfile):
        if ramps or repeat is not None:
            raise InputError("a RateProfile has its own shape and period: leave out the options")
        return rates
    if isinstance(rates, xr.DataArray) and rates.ndim == 1:
        rates = rates.to_series()
    points = list(rates.items()) if isinstance(rates, pd.Series | Mapping) else rates
    if not isinstance(points, list | tuple) or any(np.shape(point) != (2,) for point in points):
        raise InputError(
            "a schedule is a Series or a dict of events a second by time, such as "
            f"{{0: 10, '5min': 50}}, or a list of such pairs, not {rates!r:.60}"
        )
    times = [as_seconds(time, "a schedule's time") for time, _ in points]
    values = [_rate(rate, time) for time, rate in points]
    if times and times[0]:  # nothing comes before the first time
        times, values = [0.0, *[times[0]] * ramps, *times], [0.0, *[0.0] * ramps, *values]
    period = None if repeat is None else _checks.positive(as_seconds(repeat, "repeat"), "repeat")
    return RateProfile(times, values, period, ramps=ramps)


def _rate(given: Any, time: Any) -> float:
    with suppress(InputError):
        return _checks.number(given, "rate")
    raise InputError(f"the rate at {time} must be a finite number of events a second, not {given}")
