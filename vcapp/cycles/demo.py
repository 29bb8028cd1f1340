"""A small log with a weekly cycle, for examples."""

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Seed
from vcapp.cycles.periods import DAY, HOUR
from vcapp.trace import as_trace

_DAYS = (1.0, 1.25, 1.05, 1.0, 0.85, 0.35, 0.0)
_VISITS_A_DAY = 400


def demo_weeks(weeks: int = 6, rng: Seed = 0) -> xr.Dataset:
    """Make a synthetic request log with a weekly cycle, for examples.

    It begins on Monday, 1 January 2024. The service is open from 7:00 to 21:00 and closed on
    Sundays. It has peaks at about 10:30 and 15:00, Tuesday is its busiest day, and days differ by
    about 15%. Requests come in short visits, and are larger in the evening.

    Parameters
    ----------
    weeks : int, default 6
        The length of the log in weeks.
    rng : int or numpy.random.Generator, default 0
        The seed or random generator.

    Returns
    -------
    Dataset
        A trace with the variables ``gap`` and ``size``.

    Examples
    --------
    >>> import vcapp
    >>> list(vcapp.cycles.demo_weeks(2))
    ['gap', 'size']
    """
    random, days = _checks.generator(rng), 7 * _checks.whole_number(weeks, "weeks", least=1)
    levels = np.resize(_DAYS, days) * random.lognormal(0, 0.15, days)
    day = np.repeat(np.arange(days), random.poisson(_VISITS_A_DAY * levels))
    morning = random.random(len(day)) < 0.4
    hours = random.normal(np.where(morning, 10.5, 15.0), np.where(morning, 1.2, 2.6))
    visit = np.repeat(np.arange(len(day)), random.geometric(0.5, len(day)))
    seconds = hours[visit] * HOUR + random.exponential(40, len(visit))
    sizes = random.lognormal(6 + 0.7 * (seconds > 17 * HOUR), 0.6).round().astype(np.int64)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(day[visit] * DAY + seconds, unit="s")
    log = pd.DataFrame({"time": dates, "size": sizes})[(seconds > 7 * HOUR) & (seconds < 21 * HOUR)]
    return as_trace(log.sort_values("time"))
