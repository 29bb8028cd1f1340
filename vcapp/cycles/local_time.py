"""The local clock, which a cycle follows through the changes to summer time and back."""

import re
from contextlib import suppress
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from vcapp._typing import Floats
from vcapp.cycles.periods import DAY, YEAR, local_seconds
from vcapp.errors import InputError

_YEARS = 100  # for which clock changes are followed
_QUARTER = 900  # seconds; clocks change at a multiple of it


def as_zone(name: str) -> tzinfo:
    """A time zone by its name, or by an offset such as "+01:00"."""
    with suppress(KeyError, ValueError, TypeError, OSError):
        if re.fullmatch(r"[-+]\d\d:\d\d", name) and (fixed := datetime.strptime(name, "%z").tzinfo):
            return fixed
        return ZoneInfo(name)
    raise InputError(f"there is no time zone {name!r}: use a name such as 'Europe/Berlin' or 'UTC'")


def clock_shifts(start: pd.Timestamp, seconds: float = _YEARS * YEAR) -> Floats:
    """Rows (from, shift): from ``from`` seconds after ``start``, add ``shift`` to the time.

    The sum is what the local clock shows, as `local_seconds` counts it, up to ``seconds``.
    """
    rows = [(0.0, local_seconds([start])[0])]
    if start.tz is not None:
        count = min(seconds // DAY + 2, 365 * (2261 - start.year))
        days = np.arange(count + 1) * DAY - start.value % (_QUARTER * 10**9) / 1e9
        for day in days[:-1][np.abs(np.diff(_shifts(start, days))) > 1]:
            quarters = day + np.arange(97) * _QUARTER
            shifts = _shifts(start, quarters)
            changed = (np.abs(shifts - shifts[0]) > 1).argmax()
            rows.append((quarters[changed], shifts[changed]))
    return np.array(rows)


def _shifts(start: pd.Timestamp, seconds: Floats) -> Floats:
    return local_seconds(start + pd.to_timedelta(seconds, unit="s")) - seconds
