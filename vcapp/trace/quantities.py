"""Amounts that are spelled with a unit, such as "12 ms", "3 KiB", "85%" and "1-02:30:00"."""

import re
from collections.abc import Sequence

import numpy as np

from vcapp._typing import Floats
from vcapp.trace.table import MISSING_WORDS

#: Each unit in seconds, bytes or per cent. A bare K, M or G may be decimal or binary, and is none.
_SCALES = (
    {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600},
    {"B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30},
    {"%": 1},
)
_AMOUNT = re.compile(r"(-?\d+(?:\.\d+)?)\s?([^\d\s]{1,3})")
_DURATION = re.compile(r"(?:(\d+)(?:-| days?,? ))?(\d+):(\d\d):(\d\d(?:\.\d+)?)")


def with_units(labels: Sequence[str]) -> Floats | None:
    """The labels as seconds, bytes or per cent, NaN where missing; None if any is no amount."""
    values, scales = np.full(len(labels), np.nan), None
    for index, label in enumerate(labels):
        if label in MISSING_WORDS:
            continue
        if not (found := _AMOUNT.fullmatch(label)):
            return None
        scales = scales or next((each for each in _SCALES if found[2] in each), {})
        if not (scale := scales.get(found[2])):
            return None
        number = float(found[1])
        values[index] = number * scale if scale >= 1 else number / round(1 / scale)
    return values


def durations(labels: Sequence[str]) -> Floats | None:
    """Labels such as "02:30:00" and "1-02:30:00" as seconds, NaN where missing, or else None."""
    values = np.full(len(labels), np.nan)
    for index, label in enumerate(labels):
        if found := _DURATION.fullmatch(label):
            days, hours, minutes, seconds = map(float, found.groups("0"))
            values[index] = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
        elif label not in MISSING_WORDS:
            return None
    return values
