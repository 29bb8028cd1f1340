"""The gaps of a trace, as MAPs and loss models need them: not negative, and for a fit not 0."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vcapp._checks import one_of
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.trace import as_traces, is_text, make_trace, missing_mask, spread_events
from vcapp.trace.dataset import gap_variable
from vcapp.trace.parsing.coarse_clock import find_tick


class Gaps(NamedTuple):
    """The gaps of each trace, the variable that they were, and the variables left out."""

    runs: list[Floats]
    name: str
    others: list[str]


def gaps_of(trace: Any, variable: str | None = None) -> Gaps:
    """``variable``, or else ``gap`` or the only variable, of a trace or a list of traces."""
    traces = as_traces(trace)
    names = [str(name) for name in traces[0].data_vars]
    if (name := gap_variable(names) if variable is None else variable) is None:
        raise InputError(
            f"gaps are needed, but none of the variables {', '.join(map(repr, names))} is 'gap': "
            "name the time column when reading the trace, or keep only the column of gaps"
        )
    one_of(name, "variable", names)
    if is_text(traces[0][name]):
        raise InputError(f"{name!r} is text, but gaps are lengths of time")
    if any(missing_mask(part[name]).any() for part in traces):
        traces = as_traces([part[[name]] for part in traces], missing="drop")
    runs = [np.array(part[name].values, dtype=np.float64) for part in traces]
    for gaps in runs:
        if (wrong := np.flatnonzero(gaps < 0)).size:
            raise InputError(
                f"{name!r} is {gaps[wrong[0]]:g} at event {wrong[0]:,}, but a gap cannot be "
                "negative: sort the events by time"
            )
    return Gaps(runs, name, [other for other in names if other != name])


def packet_gaps(trace: xr.Dataset) -> Floats:
    """The time before each packet: ``gap``, or the step of a regular time column."""
    if "gap" in trace.data_vars:
        return gaps_of(trace).runs[0]
    if "time" not in trace.coords or trace.sizes["event"] < 2:
        raise InputError("driven by time, the packets need the variable 'gap' or a time column")
    step = np.diff(trace["time"].values).mean()
    seconds = step / np.timedelta64(1, "s") if step.dtype.kind == "m" else step
    return np.full(trace.sizes["event"], float(seconds))


def without_zeros(runs: list[Floats]) -> tuple[list[Floats], str]:
    """The gaps with simultaneous events moved apart, and how that was done.

    A gap of 0 is one too short for the clock. Left as it is, it would let a likelihood grow without
    bound. The same gaps always give the same result.
    """
    pooled = np.concatenate(runs)
    if pooled.all():
        return runs, ""
    rng, tick = np.random.default_rng(0), find_tick(pooled)
    short = min(pooled[pooled > 0].min() / 2, pooled.mean() / 1000)
    how = f"they were taken as short gaps with the mean {short:.3g}"
    if tick is not None:
        how = f"the events were spread at random within the clock's ticks of {tick:.3g}"
        runs = [spread_events(make_trace({"gap": gaps}), tick, rng)["gap"].values for gaps in runs]
    return [np.where(gaps > 0, gaps, rng.exponential(short, len(gaps))) for gaps in runs], how
