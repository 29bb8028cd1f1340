"""Whether the rate of a trace's events has a cycle.

Long memory gives slow waves too, but spreads their power over all low frequencies. A cycle puts it
at the harmonics of one. So each harmonic's power is held against that of its neighbours in the
periodogram, by an F test. Calendar periods are known beforehand and need less evidence. Any other
must be the clear winner of a search.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from vcapp._display import wording
from vcapp._typing import Floats, Ints
from vcapp.cycles.fitting.calendar import Timed
from vcapp.cycles.periods import DAY, HOUR, WEEK, Period
from vcapp.trace import as_traces
from vcapp.trace.statistics.stationarity import strongest_period

#: This many cycles count as two, since a trace rarely spans them exactly.
TWO_CYCLES = 1.96
_FEWEST_EVENTS, _MOST_EVENTS = 100, 1 << 21
_CALENDAR_LEVEL, _SEARCH_LEVEL = 1e-3, 1e-5
_LEAST_AMPLITUDE, _LEAST_SEARCHED = 0.03, 0.1  # of the mean rate
_HARMONICS, _BINS, _NEIGHBOURS = 12, 96, 16
_MOST_BINS = 1 << 16
_ROUND = (DAY, HOUR, 900, 300, 60, 10, 1, 0.1, 0.01, 0.001)
_TREND_PARTS, _TREND_FIT, _TREND_SIZE = 12, 0.7, 0.25
_FINER, _SMOOTH = 6, 1.5


@dataclass(frozen=True)
class Detection:
    """The result of `find_cycle`.

    Examples
    --------
    >>> import vcapp
    >>> found = vcapp.cycles.find_cycle(vcapp.MAP.poisson(1).sample(1000, rng=1))
    >>> found.period is None, found.notes
    (True, ())
    """

    #: The cycle's period, or None if there is none.
    period: Period | None
    #: Remarks, if the rate has a trend or the trace is too short to show a cycle.
    notes: tuple[str, ...] = ()


def find_cycle(traces: Any) -> Detection:
    """Detect seasonality in the arrival rate: an hourly, daily, weekly or other clear cycle.

    Each harmonic of a period is compared with its neighbours in the periodogram by an F test, so
    that long memory is not mistaken for a cycle.

    Parameters
    ----------
    traces : trace or list of traces
        Anything that `vcapp.as_trace` takes. Of several traces, the longest decides. A trace with
        no ``gap`` has no rate, and so no cycle.

    Returns
    -------
    Detection
        The period, if any, and notes. A trend is noted but is not a cycle, and a pattern must occur
        at least twice to count.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.cycles.find_cycle(vcapp.cycles.demo_weeks(4)).period.name
    'a weekly cycle'
    """
    given = as_traces(traces, lazy=True, spread="auto")
    timed = [Timed.of(_thinned(trace)) for trace in given if "gap" in trace]
    trace = max(timed, key=lambda each: each.span, default=None)
    if trace is None or len(trace.times) < _FEWEST_EVENTS or not trace.span > 0:
        return Detection(None)
    period = _period(trace)
    notes = [*trend(trace, period), *_too_short(trace, period)]
    return Detection(Period(period) if period else None, tuple(notes))


def _thinned(trace: xr.Dataset) -> xr.Dataset:
    """Every n-th event time of a long or lazy trace, in memory."""
    step, times = -(-trace.sizes["event"] // _MOST_EVENTS), trace[["gap"]]
    if step == 1:
        return times.compute()
    some = times.isel(event=slice(step - 1, None, step))
    sums = times["gap"].variable.coarsen({"event": step}, "sum", boundary="trim")
    return some.assign(gap=sums).compute()


def _period(trace: Timed) -> float | None:
    if _repeats(trace, WEEK, _CALENDAR_LEVEL, beside=7):
        calendar: float | None = WEEK
    else:
        calendar = next((p for p in (DAY, HOUR) if _repeats(trace, p, _CALENDAR_LEVEL)), None)
    if (found := _searched(trace)) is None:
        return calendar
    # The strongest wave may be a harmonic of the cycle.
    if calendar and (ratio := calendar / found) > 0.9 and abs(ratio - round(ratio)) < 0.1:
        alone = round(ratio) > 1 and not _repeats(trace, calendar, _CALENDAR_LEVEL, round(ratio))
        return calendar / round(ratio) if alone and calendar != WEEK else calendar
    if calendar in (DAY, WEEK) and found < DAY / 4:
        return calendar
    longer = (m for m in range(2, 13) if _repeats(trace, m * found, _SEARCH_LEVEL, beside=m))
    return _rounded(found * next(longer, 1), trace.span)


def _repeats(trace: Timed, period: float, level: float, beside: int = 0) -> bool:
    """Whether the rate has this period, apart from what repeats ``beside`` times within it."""
    if trace.cycles(period) < TWO_CYCLES:
        return False
    cycles = min(int(trace.cycles(period) + 2 - TWO_CYCLES), _MOST_BINS // 4)
    # With whole bins in the shorter period, its harmonics cannot be aliased to the others.
    counts = _counts(trace, cycles * period, cycles * _BINS * max(beside, 1))
    scores = np.sqrt(counts + counts.mean())  # tames single bursts
    line = np.linspace(-1, 1, len(scores))
    power = np.abs(np.fft.rfft(scores - line * (line @ scores) / (line @ line))) ** 2
    others = np.flatnonzero(np.arange(len(power)) % cycles)
    harmonics = [j for j in range(1, _HARMONICS + 1) if not beside or j % beside]
    surprises = np.array([_surprise(power, others, j * cycles) for j in harmonics])
    chance = min(
        2 * np.exp(-surprises[0]),
        4 * len(harmonics) * np.exp(-surprises.max()),
        4 * chdtrc(2 * len(harmonics), 2 * surprises.sum()),  # Fisher's method
    )
    waves = 2 * np.abs(np.fft.rfft(counts)[cycles * np.array(harmonics)]) / max(counts.sum(), 1)
    return bool(chance < level and np.linalg.norm(waves) >= _LEAST_AMPLITUDE)


def _surprise(power: Floats, others: Ints, place: int) -> float:
    """Minus the logarithm of the chance that one frequency stands so far above its neighbours."""
    at = int(others.searchsorted(place))
    reach = min(at, _NEIGHBOURS)
    near = power[others[at - reach : at + max(reach, 3)]]
    return len(near) * float(np.log1p(power[place] / max(near.sum(), 1e-300)))


def _searched(trace: Timed) -> float | None:
    """The period of a wave that stands far above all others."""
    counts = _counts(trace, trace.span, min(_MOST_BINS, len(trace.times) // 4))
    if not (rough := strongest_period(counts / counts.mean(), _LEAST_SEARCHED)):
        return None
    places, centred = (np.arange(len(counts)) + 0.5) / len(counts), counts - counts.mean()

    def unexplained(cycles: float) -> float:
        angles = 2 * np.pi * cycles * np.outer(places, [1, 2, 3])
        waves = np.column_stack([np.ones(len(places)), places, np.cos(angles), np.sin(angles)])
        return float(np.sum((centred - waves @ np.linalg.lstsq(waves, centred)[0]) ** 2))

    near = len(counts) / rough + np.array([-0.2, 0.2])
    from scipy.optimize import minimize_scalar

    period = trace.span / minimize_scalar(unexplained, bounds=near, method="bounded").x
    # Bins turn a much faster rhythm, such as a clock's ticks, into a slow wave that is not there.
    amplitude = 2 * abs(np.exp(2j * np.pi * (trace.times - trace.begin) / period).mean())
    enough = amplitude > 0.8 * _LEAST_SEARCHED and trace.cycles(period) >= TWO_CYCLES
    return float(period) if enough else None


def _rounded(period: float, span: float) -> float:
    """The roundest period that drifts from this one by under a twentieth of it in the trace."""
    slack = 0.05 * period * period / span
    choices = (round(round(period / unit) * unit, 3) for unit in _ROUND if unit > 4 * slack)
    return float(next((each for each in choices if abs(each - period) < slack), period))


def _counts(trace: Timed, length: float, bins: int) -> Floats:
    places = ((trace.times - trace.begin) * (bins / length * (1 - 1e-12))).astype(np.int64)
    return np.bincount(places[places < bins], None, bins).astype(float)


def trend(trace: Timed, period: float | None) -> Iterator[str]:
    """A sentence if the rate rises or falls over the trace, in whole cycles if there are any."""
    length, parts = trace.span, _TREND_PARTS
    if period:
        cycles = int(trace.span / period + 0.05)
        size = max(cycles // parts, 1)
        length, parts = cycles // size * size * period, cycles // size
    if parts < 4 or not np.ptp(counts := _counts(trace, length, parts)):
        return
    line = np.linspace(-0.5, 0.5, parts)
    change, fit = np.polyfit(line, counts / counts.mean(), 1)[0], np.corrcoef(line, counts)[0, 1]
    if abs(change) > _TREND_SIZE and fit**2 > max(_TREND_FIT, 1 - parts / 40):
        kept = "replays the trace's totals from a random point" if period else "has a constant rate"
        yield (
            f"The rate {'rises' if change > 0 else 'falls'} over the trace by about "
            f"{wording.percent(abs(change))} of its mean. That is a trend, not a cycle: the model "
            f"{kept}. Use with_rate or with_schedule for a later time."
        )


def _too_short(trace: Timed, period: float | None) -> Iterator[str]:
    """A sentence if the rate varies as a day or a week would make it, but comes less than twice."""
    longer, part = (WEEK, DAY) if period == DAY else (DAY, 3 * HOUR)
    if period in (None, HOUR, DAY) and trace.span > 3 * part and trace.cycles(longer) < TWO_CYCLES:
        parts = int(trace.span // part)
        fine = _counts(trace, parts * part, parts * _FINER)
        counts = fine.reshape(parts, _FINER).sum(axis=1)
        # Long memory is about as rough within a part as between parts, and a day is far smoother.
        jitter = np.mean(np.diff(fine) ** 2) / 2
        smooth = period == DAY or (counts / _FINER).var() > _SMOOTH * jitter
        if smooth and counts.max() > 1.5 * counts.min() + 5 * np.sqrt(counts.max()):
            yield too_short(trace.span, Period(longer))


def too_short(span: float, period: Period) -> str:
    """The note for a trace that is shorter than two periods."""
    return (
        f"The trace lasts {wording.seconds(span)}, which is too short to show {period.name}: that "
        f"takes two cycles, or {wording.seconds(2 * period.length())}. The model is fitted "
        "without that cycle."
    )
