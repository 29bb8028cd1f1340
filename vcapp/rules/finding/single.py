"""Finds the rules about one variable: its kind, its step and its hard bounds."""

import json
from collections.abc import Iterator, Mapping
from fractions import Fraction
from math import ceil, expm1, floor, log, log10
from typing import Any

import numpy as np
import pandas as pd

from vcapp._typing import Floats
from vcapp.rules.base import Rule
from vcapp.rules.finding.chance import needed, run_starts
from vcapp.rules.values import Boolean, Bounds, Category, MultipleOf, OneOf

_MOST_DECIMALS = 6
_EDGE = 64  # the values that show whether an edge is sharp
#: The evidence of each of them is 1 at the edge of a uniform, and about 0.1 in a normal tail.
_SHARP = 0.55
#: Their last quarter takes 0.25 of their range at the edge of a uniform, and over 0.5 in a tail.
_THINNING = 0.42


def kind_of(name: str, values: np.ndarray, attrs: Mapping[str, Any]) -> Rule | None:
    """The rule that stands for what the reader noted of a variable."""
    kind = attrs.get("kind")
    if kind == "category":
        return Category(name, json.loads(attrs["categories"]), bool(attrs.get("ordered")))
    if kind == "boolean" or values.dtype.kind == "b":
        return Boolean(name)
    if kind == "code" and len(seen := pd.unique(values[~pd.isna(values)])):
        return OneOf(name, seen)
    return None


def step_of(name: str, values: np.ndarray, tried: int) -> MultipleOf | None:
    """The decimals of floats, or a step that too many values share for chance."""
    distinct = np.unique(values)
    distinct = distinct[np.isfinite(distinct)]
    if not len(distinct):
        return None
    for scale in _scales(distinct):
        if np.abs(distinct).max() * scale > 1e12 and values.dtype.kind == "f":
            continue  # such floats have no digits left to show it
        rule = MultipleOf(name, 1 / scale)
        if all(rule.holds({name: some}).all() for some in (distinct[:16], distinct)):
            common = int(np.gcd.reduce(np.rint(distinct * scale).astype(np.int64)))
            if 1 < common <= 1e15 and (len(distinct) - 2) * log(common) > needed(tried):
                return MultipleOf(name, common / scale)
            return rule if values.dtype.kind == "f" else None
    return None


def _scales(distinct: np.ndarray) -> Iterator[int]:
    """Powers of ten, and then the denominator of the smallest difference, as for sixtieths."""
    yield from (10**decimals for decimals in range(_MOST_DECIMALS + 1))
    if len(distinct) > 8:
        yield Fraction(float(np.diff(distinct).min())).limit_denominator(4096).denominator


def bounds_of(name: str, values: Floats, tried: int) -> Bounds | None:
    """The ends of a variable's range that are hard, and else 0 if it comes near and stays above."""
    values = values[np.isfinite(values)]
    values = values[run_starts(values)]
    if len(values) < needed(tried):
        return None
    low, high = upper_limit(-values, tried), upper_limit(values, tried)
    low = None if low is None else -low
    if low is None and 0 <= values.min() <= np.median(values) / 10:
        low = 0
    if name == "gap" and low == 0:  # that goes without saying
        low = None
    return None if low is None and high is None else Bounds(name, low, high)


def upper_limit(values: Floats, tried: float) -> float | None:
    """The limit at which values pile up or end abruptly, or None if their tail is open."""
    ordered = np.sort(values)[::-1]
    starts = np.flatnonzero(run_starts(ordered))
    if len(starts) < 2:
        return None
    top, counts = float(ordered[0]), np.diff(starts[:12], append=len(values))[:11]
    pile, near = _episodes(values >= top), counts[1:].mean()
    # Either it towers over the values below it, or its decline would have led to more values.
    if max(pile * (log(pile / near) - 1) * 2, pile * min(pile / counts[1], 1) / 2) > needed(tried):
        return top
    m = min(_EDGE, len(values) // 8)
    # The scale of an exponential tail, by the values before the last m.
    scale = (ordered[m] - ordered[4 * m]) / log(4)
    if not scale > 0:
        return None
    width = top - ordered[m]
    tied = len(starts) < len(values) and (ordered[1 : m + 1] == ordered[:m]).sum() > m / 2
    reach = width + (top - ordered[starts[1]]) * tied
    # The tail of a cluster that stands apart is no edge: its last values thin out.
    if top - ordered[m // 4] > _THINNING * width + reach - width:
        return None
    each = -log(-expm1(-reach / scale)) if reach else 0
    if each < _SHARP or each * _episodes(values > ordered[m]) < needed(tried):
        return None
    return top if tied else _roundest(top, top + 6 * width / m)


def _episodes(within: np.ndarray) -> int:
    return int(within[0] + (within[1:] & ~within[:-1]).sum())


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits in a range."""
    if low <= 0 <= high:
        return 0
    first = ceil(log10(max(abs(low), abs(high))))
    for power in range(first, first - 15, -1):
        if low <= (found := float(f"{floor(high / 10.0**power)}e{power}")) <= high:
            return float(f"{ceil(low / 10.0**power)}e{power}") if found > low else found
    return low
