"""Amounts that are spelled with a unit, such as "12 ms", "3 KiB", "85%" and "1-02:30:00"."""

import re
from collections.abc import Sequence

import numpy as np

from vcapp._typing import Floats
from vcapp.trace.parsing.table import MISSING_WORDS

#: Each unit in seconds, bytes or per cent. A bare K, M or G may be decimal or binary, and is none.
_SCALES: tuple[dict[str, float], ...] = (
    {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600},
    {"B": 1, "kB": 1e3, "KB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
    | {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40},
    {"%": 1},
)
_UNITS = "|".join(unit for scales in _SCALES for unit in scales)
#: The unit at the end of an amount.
UNIT = re.compile(rf"(?<=\d)\s?({_UNITS})$")
_AMOUNT = re.compile(rf"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)\s?({_UNITS})")
_DURATION = re.compile(r"(?:(\d+)(?:-| days?,? ))?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_TRIED = 20  # labels, of which most must be amounts before all are looked at


def with_units(labels: Sequence[str]) -> Floats | None:
    """The labels as seconds, bytes or per cent, and NaN for the rest; None if few are amounts."""
    if not (first := _if_usual(_AMOUNT, labels)):
        return None
    scales = next(each for each in _SCALES if first[2] in each)
    values = np.full(len(labels), np.nan)
    for index, label in enumerate(labels):
        if (found := _AMOUNT.fullmatch(label)) and (scale := scales.get(found[2])):
            number = float(found[1])
            values[index] = number * scale if scale >= 1 else number / round(1 / scale)
        elif label == "0":
            values[index] = 0
    return values


def durations(labels: Sequence[str]) -> Floats | None:
    """The same for labels such as "02:30:00" and "1-02:30:00", in seconds."""
    if not _if_usual(_DURATION, labels):
        return None
    values = np.full(len(labels), np.nan)
    for index, label in enumerate(labels):
        if found := _DURATION.fullmatch(label):
            days, hours, minutes, seconds = map(float, found.groups("0"))
            values[index] = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return values


def _if_usual(pattern: re.Pattern[str], labels: Sequence[str]) -> re.Match[str] | None:
    tried = [pattern.fullmatch(label) for label in labels[:_TRIED] if label not in MISSING_WORDS]
    found = list(filter(None, tried))
    return found[0] if 2 * len(found) > len(tried) else None
