"""Clocks that tick more slowly than events arrive, so that most gaps are 0.

Given their number, the events of a Poisson process within one tick lie as sorted uniform values do.
Spreading them so keeps their order and each tick's count, and adds no structure of its own.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._checks import generator
from vcapp._typing import Floats, Seed
from vcapp.errors import InputError
from vcapp.trace.dataset import over_events, provenance

#: What the argument ``spread`` takes.
Spread: TypeAlias = bool | float | Literal["auto"]

#: A tick is small if the median step of the clock is more than so many of them.
_FINE = 10
#: The attribute of a trace that repeats its note on a coarse clock, which spreading takes back.
ADVICE = "clock_advice"
_ADVISED: ContextVar[set[str] | None] = ContextVar("advised", default=None)


@contextmanager
def advising_once() -> Iterator[None]:
    """Within this, as for traces that are pooled, each coarse clock is pointed out only once."""
    token = _ADVISED.set(set())
    try:
        yield
    finally:
        _ADVISED.reset(token)


def find_tick(gaps: Floats) -> float | None:
    """The step of which the gaps are multiples, give or take a clock's jitter, if there is one."""
    steps = gaps[gaps > 0][:100_000]
    if not len(steps):
        return None
    shortest = np.quantile(steps, 0.01, method="lower")
    tick = float(np.quantile(steps[steps < 1.5 * shortest], 0.5, method="lower"))
    ticks = steps / tick
    return tick if np.mean(np.abs(ticks - np.rint(ticks)) < 0.1) > 0.9 else None


def coarse_tick(gaps: Floats) -> float | None:
    """The clock's tick, if the events are better spread within it.

    A clock that rounds random arrivals gives about half as many gaps of 0 as of one tick, or more.
    Events that take one slot each give none, and a regular series has as many rows in each tick.
    """
    if len(gaps) < 20 or gaps.all() or (tick := find_tick(gaps)) is None:
        return None
    steps = gaps[gaps > 0]
    zeros, single = len(gaps) - len(steps), np.count_nonzero(steps < 1.5 * tick)
    counts = np.diff(np.flatnonzero(gaps))  # of the events in each tick that has any
    alike = len(counts) >= 10 and np.mean(counts == np.median(counts)) > 0.9
    if zeros < 0.1 * single or (alike and (single > 0.5 * len(steps) or np.median(counts) > 1)):
        return None
    mostly_zero = zeros > len(steps) and single >= 0.1 * len(steps)
    return tick if mostly_zero or np.median(steps) <= _FINE * tick else None


def coarse_clock_advice(gaps: Floats) -> str | None:
    """What to tell the user if most gaps are 0 because of the clock."""
    nonzero = np.count_nonzero(gaps)
    if len(gaps) < 20 or 2 * nonzero >= len(gaps) or (tick := find_tick(gaps)) is None:
        return None
    if np.count_nonzero((gaps > 0) & (gaps < 1.5 * tick)) < 0.1 * nonzero:
        return None  # batches, seen by a fine clock
    if (advised := _ADVISED.get()) is not None:
        if f"{tick:.2g}" in advised:
            return None
        advised.add(f"{tick:.2g}")
    return (
        f"{1 - nonzero / len(gaps):.0%} of the gaps are 0, because the clock is coarse: it ticks "
        f"every {tick:.3g} s. A model would reproduce those ties; spread=True (--spread) spreads "
        "the events "
        "within their ticks."
    )


def spread_within_ticks(trace: xr.Dataset, tick: float | None, rng: Seed) -> xr.Dataset:
    """What `spread_events` does, for a trace that has been checked."""
    if "gap" not in trace.data_vars:
        raise InputError("there is no 'gap' to spread: name a time column with time= (--time)")
    gaps = trace["gap"].values.astype(np.float64)
    if tick is None:
        if gaps.all():
            return _noted(trace, "No two events share a time, so none was spread.")
        if (tick := find_tick(gaps)) is None:
            raise InputError(
                "the gaps show no tick of a clock: give the tick in seconds with spread= (--tick)"
            )
    elif not (isinstance(tick, Real) and 0 < tick < np.inf):
        raise InputError(f"the clock's tick must be a positive number of seconds, not {tick!r}")
    # The event before the first gap is not in the trace, but has its place in the first tick.
    group = np.concatenate([[0], np.cumsum(gaps > 0)])
    width = np.minimum(np.append(gaps[gaps > 0], tick), tick)
    shift = (np.sort(group + generator(rng).random(len(group))) - group) * width[group]
    spread = trace.assign(gap=over_events(gaps + np.diff(shift)))
    if "time" in trace.coords and trace["time"].dtype.kind in "iuf":
        spread = spread.assign_coords(time=over_events(trace["time"].values + shift[1:] - shift[0]))
    with suppress(KeyError, ValueError):  # time 0 has moved into its tick too
        start = pd.Timestamp(trace.attrs["start"]) + pd.Timedelta(microseconds=int(shift[0] * 1e6))
        if "time" not in trace.coords or trace["time"].dtype.kind in "iuf":
            spread = spread.assign_attrs(start=start.isoformat())
    return _noted(spread, f"Spread the events at random within their ticks of {tick:.3g} s.")


def _noted(trace: xr.Dataset, sentence: str) -> xr.Dataset:
    notes = [note for note in provenance(trace) if note != trace.attrs.get(ADVICE)]
    noted = trace.assign_attrs(notes="\n".join([*notes, sentence]))
    noted.attrs.pop(ADVICE, None)
    return noted
