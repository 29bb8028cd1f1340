"""A variable's histogram with its strip of peaks, and its tail."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from bokeh.events import RangesUpdate, Tap
from bokeh.models import BoxZoomTool, ColumnDataSource, HoverTool, Range1d

from vcapp._display.wording import number, percent
from vcapp._typing import Floats
from vcapp.distributions import Bins, Distribution
from vcapp.distributions.fitters.mixtures.peaks import has_peaks, peaks_of
from vcapp.studio import summaries
from vcapp.studio.summaries import Columns, Window
from vcapp.studio.views import parts

#: How far a click may be from what it means, as a share of the axis.
_REACH = 0.012
#: Up to this many distinct values, each has its own bar.
_FEW = 32


class Picture(NamedTuple):
    """All that the plots of a numeric variable show."""

    window: Window
    bars: Columns
    peaks: Columns
    tail: Columns
    #: The bars are single values, with nothing between them.
    apart: bool

    @classmethod
    def of(cls, ordered: Floats, fit: Distribution, window: Window, bins: Bins) -> "Picture":
        """The picture of sorted values and their fit."""
        places, weights = peaks_of(fit) if has_peaks(fit) else np.empty((2, 0))
        shown = (places >= window.low) & (places <= window.high)
        places, weights = places[shown], weights[shown]
        pairs = zip(places, weights, strict=True)
        texts = [f"{percent(weight)} of the events, at {number(at)}" for at, weight in pairs]
        peaks = {"at": places, "size": 7 + 13 * np.sqrt(weights), "text": np.array(texts, object)}
        points = summaries.tail_points(ordered, window.log)
        tail = {"x": points, "trace": summaries.shares_above(ordered, points)}
        tail["model"] = fit.sf(points)
        if len(bins.counts) <= _FEW and bins.exact.all() and bins.count > 3 * len(bins.counts):
            return cls(window, summaries.spikes(ordered, fit, window, bins.lows), peaks, tail, True)
        bars = summaries.histogram(ordered, fit, window, bins.integer)
        whole = Window(float(bars["left"][0]), float(bars["right"][-1]), window.log)
        return cls(whole, bars, peaks, tail, False)


def tail_chart(height: int, log: bool, points: Floats, shares: Floats) -> Any:
    """A plot with a trace's tail, to which fits can be added."""
    floor = shares[shares > 0].min(initial=0.1) / 3
    plot = parts.chart(
        height,
        percent=True,
        x_axis_type="log" if log else "linear",
        y_axis_type="log",
        y_range=Range1d(floor, 1.5),
    )
    plot.line(points, drawable(shares), color=parts.BARS, line_width=5, line_join="round")
    return plot


def drawable(shares: Floats) -> Floats:
    """Shares for a log axis, on which a zero lies far below the edge."""
    return np.maximum(shares, 1e-15)


class MarginalPlots:
    """The plots for one variable and one choice of axes. A refit changes only their data."""

    def __init__(
        self,
        picture: Picture,
        log_share: bool,
        add: Callable[[float, float], None],
        remove: Callable[[float], None],
        zoom: Callable[[Window], None],
    ) -> None:
        self._log_share = log_share
        self._bars, self._peaks, self._tail = (ColumnDataSource() for _ in range(3))
        self._x, self._y = Range1d(), Range1d()
        self.show(picture)
        log = picture.window.log
        shared: dict[str, Any] = {"x_range": self._x, "x_axis_type": "log" if log else "linear"}

        self.strip = parts.chart(
            32,
            name="peaks",
            y_range=Range1d(-1, 1),
            min_border_top=0,
            min_border_bottom=0,
            **shared,
        )
        self.strip.axis.visible = self.strip.grid.visible = False
        self.strip.background_fill_color = "#f6f7f9"
        marks = self.strip.scatter(
            "at",
            0,
            size="size",
            source=self._peaks,
            marker="inverted_triangle",
            color=parts.MODEL,
            line_color="white",
            hover_color="#c2412b",
        )
        self.strip.add_tools(HoverTool(renderers=[marks], tooltips="@text: click to remove"))
        self.strip.on_event(Tap, partial(self._tap_strip, remove))

        scale = "log" if log_share else "linear"
        self.histogram = plot = parts.chart(
            330, percent=True, name="histogram", y_range=self._y, y_axis_type=scale, **shared
        )
        plot.styles = {"cursor": "crosshair"}
        bottom = drawable(np.zeros(1))[0] if log_share else 0
        plot.quad(
            "left",
            "right",
            "trace",
            bottom,
            source=self._bars,
            color=parts.BARS,
            line_width=0.4,
            line_color="white",
        )
        fitted = {"x": "middle", "y": "model", "source": self._bars, "color": parts.MODEL}
        if picture.apart:
            plot.scatter(size=9, **fitted)
        else:
            plot.line(line_width=2, line_join="round", **fitted)
        plot.add_tools(drag := BoxZoomTool(dimensions="width"))
        plot.toolbar.active_drag = drag
        plot.on_event(Tap, partial(self._tap_histogram, add))
        plot.on_event(RangesUpdate, lambda event: zoom(Window(event.x0, event.x1, log)))

        self.tail = tail_chart(362, log, picture.tail["x"], picture.tail["trace"])
        self.tail.line("x", "model", source=self._tail, color=parts.MODEL, line_width=2)

    def show(self, picture: Picture) -> None:
        """Show another fit, or another window, on the same axes."""
        self._window, bars = picture.window, dict(picture.bars)
        top = bars["trace"].max(initial=0)
        top = np.clip(bars["model"].max(initial=0), top, 2 * top) or 1.0
        if self._log_share:
            self._y.update(start=bars["trace"][bars["trace"] > 0].min(initial=top) / 3, end=2 * top)
            bars |= {name: drawable(bars[name]) for name in ("trace", "model")}
        else:
            self._y.update(start=0, end=1.06 * top)
        self._x.update(start=picture.window.low, end=picture.window.high)
        self._bars.data, self._peaks.data = dict(bars), dict(picture.peaks)
        self._tail.data = {"x": picture.tail["x"], "model": drawable(picture.tail["model"])}

    def _tap_histogram(self, add: Callable[[float, float], None], event: Any) -> None:
        if self._x.start <= event.x <= self._x.end and self._y.start <= event.y <= self._y.end:
            add(event.x, self._reach(event.x))

    def _tap_strip(self, remove: Callable[[float], None], event: Any) -> None:
        places = np.asarray(self._peaks.data["at"])
        if (np.abs(places - event.x) <= 1.5 * self._reach(event.x)).any():
            remove(event.x)

    def _reach(self, at: float) -> float:
        low, high, log = self._window
        return _REACH * (at * np.log(high / low) if log else high - low)
