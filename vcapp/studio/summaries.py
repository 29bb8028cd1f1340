"""What is drawn: some hundred numbers for each plot, however long the trace is."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from vcapp._typing import Floats
from vcapp.cycles import Period, RateProfile
from vcapp.cycles.fitting.calendar import Counted, Timed
from vcapp.cycles.fitting.smoothing import smooth_counts
from vcapp.cycles.periods import rate_unit
from vcapp.distributions import Distribution
from vcapp.trace import best_reading, correlation_array, lag_list
from vcapp.trace.dataset import present
from vcapp.trace.statistics import lagged_sums

Columns = dict[str, np.ndarray]

_STRETCHES = 400
_BARS = 110
_TAIL_POINTS = 120


class Window(NamedTuple):
    """The values that a histogram shows."""

    low: float
    high: float
    log: bool


def timeline(values: np.ndarray) -> Columns:
    """The mean, and the 5% and 95% points, of each stretch of events that has any value."""
    parts = np.array_split(values.astype(float), min(_STRETCHES, len(values)))
    sizes = np.array([len(part) for part in parts])
    parts = [known if len(known := present(part)) else part for part in parts]
    low, high = np.array([np.quantile(part, [0.05, 0.95]) for part in parts]).T
    means = np.array([part.mean() for part in parts])
    return {"event": np.cumsum(sizes) - sizes / 2, "mean": means, "low": low, "high": high}


def autocorrelation(name: str, values: np.ndarray, lags: int | tuple[int, ...]) -> xr.DataArray:
    """A variable's correlation with itself. As in a model's, a missing value counts as the mean."""
    chosen, filled = lag_list(lags), np.nan_to_num(values.astype(float), nan=np.nanmean(values))
    chosen = chosen[chosen < len(values)]
    found = lagged_sums.finalize(lagged_sums.chunk([filled], chosen))
    return correlation_array(found, chosen, [name])


class CycleView(NamedTuple):
    """A trace's mean rate in each slot of its cycle, and the smoothed profile, over seconds."""

    period: Period
    dated: bool
    unit: str
    slots: Columns
    profile: Columns


def cycle(trace: xr.Dataset, period: Period, fitted: RateProfile | None = None) -> CycleView:
    """The trace's rate over a period, with a model's profile or else a smoothed one."""
    timed, length = Timed.of(best_reading(trace)), period.length()
    table = Counted.of([timed], length)
    counts, watched = (each.sum(axis=0) for each in table.by_slot())
    unit, per = rate_unit(counts.max() / watched.max() * len(counts) / length)

    def rates(means: Floats) -> Columns:
        width = length / len(means)
        return {"x": (np.arange(len(means)) + 0.5) * width, "rate": means * per / width}

    smooth = fitted.rates * length / len(fitted.rates) if fitted else smooth_counts(table).ravel()
    slots, profile = rates(counts / np.maximum(watched, 1e-9)), rates(smooth)
    return CycleView(period, timed.start is not None, unit, slots, profile)


def suits_log(ordered: Floats) -> bool:
    """Whether a linear axis would squeeze most of the sorted values into a few bars."""
    if ordered[0] < 0 or len(positive := ordered[np.searchsorted(ordered, 0, "right") :]) < 2:
        return False
    return bool(_quantile(positive, 0.995) > 15 * _quantile(positive, 0.5))


def whole_window(ordered: Floats, log: bool) -> Window:
    """All the positive values on a log axis; on a linear one, all but a long tail."""
    if log and ordered[-1] > 0:
        low = ordered[np.searchsorted(ordered, 0, "right")]
        return Window(float(low / 1.15), float(ordered[-1] * 1.15), True)
    low, high = ordered[0], ordered[-1]
    if high - low > 1.5 * (_quantile(ordered, 0.995) - low) > 0:
        high = _quantile(ordered, 0.995)
    margin = (high - low) / 50 or abs(high) / 10 or 1.0
    start = max(low - margin, 0.0) if ordered[0] > 0 else low - margin
    return Window(float(start), float(high + margin), False)


def bar_edges(window: Window, count: int, integer: bool) -> Floats:
    """Edges that are even on the axis, but hold each whole number in one bar."""
    bars = int(np.clip(2 * np.sqrt(count), 12, _BARS))
    edges = (np.geomspace if window.log else np.linspace)(window.low, window.high, bars + 1)
    if not integer:
        return edges
    if window.log:
        return np.unique(np.maximum(np.r_[np.ceil(edges), edges[-1] // 1 + 1], 1)) - 0.5
    step = np.ceil(edges[1] - edges[0])
    return np.ceil(window.low) - 0.5 + step * np.arange((window.high - window.low) // step + 2)


def histogram(ordered: Floats, fit: Distribution, window: Window, integer: bool) -> Columns:
    """The shares of the trace and of the fit in each bar. Area, not height, is the share."""
    edges = bar_edges(window, len(ordered), integer)
    places = np.log(edges) if window.log else edges
    widths = np.diff(places) / np.median(np.diff(places))
    middles = (places[1:] + places[:-1]) / 2
    inside = np.diff(np.searchsorted(ordered, edges, "right")) / len(ordered)
    return {
        "inside": inside,
        "left": edges[:-1],
        "right": edges[1:],
        "middle": np.exp(middles) if window.log else middles,
        "trace": inside / widths,
        "model": np.diff(fit.cdf(edges)) / widths,
    }


def spikes(ordered: Floats, fit: Distribution, window: Window, values: Floats) -> Columns:
    """In place of a histogram, a thin bar for each of a few distinct ``values``.

    The fit's share at a value is that of all that is nearer to it than to another.
    """
    model = np.diff(np.r_[0, fit.cdf((values[1:] + values[:-1]) / 2), 1])
    shares = np.diff(np.r_[0, np.searchsorted(ordered, values, "right")]) / len(ordered)
    shown = (values >= window.low) & (values <= window.high)
    values, shares, model = values[shown], shares[shown], model[shown]
    low, high, log = window
    half = (values * np.log(high / low) if log else high - low) / (1.5 * _BARS)
    bars = {"left": values - half, "right": values + half, "middle": values}
    return bars | {"inside": shares, "trace": shares, "model": model}


def tail_points(ordered: Floats, log: bool) -> Floats:
    """Where to draw a tail: evenly along the axis, and at ever rarer values, from both sides."""
    low, _, log = whole_window(ordered, log)
    ranks = np.geomspace(1, len(ordered), _TAIL_POINTS).astype(int)
    even = (np.geomspace if log else np.linspace)(low, ordered[-1], _TAIL_POINTS)
    points = np.unique(np.r_[even, ordered[-ranks], np.nextafter(ordered[-ranks], -np.inf)])
    return points[points >= low]


def shares_above(ordered: Floats, points: Floats) -> Floats:
    """The share of the sorted values that is above each point."""
    return 1 - np.searchsorted(ordered, points, "right") / len(ordered)


def _quantile(ordered: Floats, level: float) -> float:
    return float(ordered[int(level * (len(ordered) - 1))])
