"""Plots of dependence. Each draws on ``ax``, or on new axes, and returns them."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from vcapp import _checks
from vcapp._display import style
from vcapp.errors import InputError
from vcapp.report.names import TRACE
from vcapp.report.plots.drawing import line, variable_of

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes

    from vcapp.report.results import Results

_STRETCHES = 200
#: The lags, each one's correlations, and the standard errors of the trace's.
_Curves: TypeAlias = tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]


def plot_correlation(
    comparison: "Results",
    source: str | None = None,
    target: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """The correlation of ``source`` with ``target`` (by default itself) at each later event.

    The band is the trace's 95% confidence interval.
    """
    source = variable_of(comparison, source)
    target, ax = variable_of(comparison, target or source), style.prepare(ax)
    correlation_lines(comparison, (source, target), ax, _pearson(comparison))
    _lag_axis(comparison, ax)
    style.scale(ax, "y")
    title = f"{style.literal(source, 15)} → {style.literal(target, 15)}"
    return style.finish(ax, title, "events later", "correlation", legend)


def plot_correlation_grid(
    comparison: "Results", variables: "Sequence[str] | None" = None, *, ax: Any = None
) -> np.ndarray:
    """Each variable (a row) with each variable later (a column). ``ax`` is a k by k array."""
    names = [variable_of(comparison, name) for name in variables or comparison.variables]
    k = len(names)
    if ax is None:
        from matplotlib import pyplot

        size = (1.5 + min(3 * k, 11), 1 + min(2.2 * k, 9))
        _, ax = pyplot.subplots(k, k, figsize=size, layout="constrained")
    if np.size(ax) != k * k:
        raise InputError(f"ax must be {k} by {k} axes, one for each pair, not {np.size(ax)}")
    grid = np.reshape(ax, (k, k))
    for row, source in zip(grid, names, strict=True):
        for axes, target in zip(row, names, strict=True):
            correlation_lines(
                comparison, (source, target), style.prepare(axes), _pearson(comparison), thin=k > 3
            )
        low, high = np.transpose([axes.get_ylim() for axes in row])
        for axes in row:
            axes.set_ylim(min(low.min(), -0.1), max(high.max(), 0.1))
            _lag_axis(comparison, axes)
            style.scale(axes, "y")
        row[0].set_ylabel(style.literal(source, 16), fontsize=9, color=style.INK, usetex=False)
    for axes, target in zip(grid[0], names, strict=True):
        axes.set_title(style.literal(target, 16), fontsize=9, color=style.INK, y=1, usetex=False)
    for axes in grid[:-1].flat:
        axes.set_xticks([])
    for axes in grid[:, 1:].flat:
        axes.tick_params(labelleft=False)
    return grid


def _pearson(comparison: "Results") -> _Curves:
    curves = {who: found.figures["correlation"] for who, found in comparison._evidence.items()}
    return comparison._probe.lags, curves, comparison._evidence[TRACE].figures["correlation error"]


def correlation_lines(
    comparison: "Results", between: tuple[str, str], ax: "Axes", of: _Curves, thin: bool = False
) -> None:
    """Draw each one's correlations of two variables, over the trace's 95% band."""
    (lags, curves, errors), (source, target), names = of, between, comparison.variables
    shown = slice(int(source == target and len(lags) > 1), None)  # lag 0 is then always 1
    pair = shown, names.index(source), names.index(target)
    centre, reach = curves[TRACE][pair], 1.96 * errors[pair]
    band = np.clip([centre - reach, centre + reach], -1, 1)
    ax.fill_between(lags[shown], *band, color=style.SHADE, alpha=0.75, linewidth=0)
    for who, values in curves.items():
        look = line(comparison, who)
        look["linewidth"] *= 0.7 if thin else 1
        marker = "o" if len(centre) < 3 else ""
        ax.plot(lags[shown], values[pair], marker=marker, **look)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -0.03), max(high, 0.03))


def _lag_axis(comparison: "Results", ax: "Axes") -> None:
    last = int(comparison._probe.lags[-1])
    if last > 3 * len(comparison._probe.lags):
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.minorticks_off()
        ticks = [0, *(10**power for power in range(len(str(last))))]
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    elif last < 5:
        ax.set_xticks(range(last + 1))
    else:
        style.scale(ax, "x")


def plot_burstiness(
    comparison: "Results",
    variable: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """The index of dispersion across scales: of a variable's sums, or else of the arrivals' counts.

    It stays flat where events are independent, and rises as far as their spells reach.
    """
    probe = comparison._probe
    if variable is None and probe.arrivals:
        key: Any = "counts"
        scales: np.ndarray = probe.windows
        texts = "Arrivals in a window of time", "window (s)", "variance / mean"
    else:
        name = variable_of(comparison, variable, numeric=True)
        key, scales = ("sums", name), probe.runs
        texts = (
            f"Totals of {style.literal(name, 22)}",
            "events in a total",
            "variance / independent",
        )
    ax = style.prepare(ax)
    for who, found in comparison._evidence.items():
        ax.plot(scales, np.maximum(found.figures[key], 1e-3), **line(comparison, who))
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 0.45), max(high, 2.2))  # so that noise looks small
    style.scale(ax, "x", log=True)
    style.scale(ax, "y", log=True)
    return style.finish(ax, *texts, legend)


def plot_sequence(
    comparison: "Results",
    variable: str | None = None,
    *,
    of: str = TRACE,
    ax: "Axes | None" = None,
) -> "Axes":
    """The course of the trace or of a sample: its rate of events, or a variable's running mean.

    ``of`` is ``"trace"``, a model's name or ``"independent"``; all get the same vertical axis.
    """
    of, probe = _checks.one_of(of, "of", comparison._evidence), comparison._probe
    rate = variable is None and probe.arrivals is not None
    name = str(probe.arrivals) if rate else variable_of(comparison, variable, numeric=True)
    trace = probe.filled(comparison._evidence[TRACE].columns)[name]
    # Equal stretches for all, so that they vary alike; a sample may fill only the first ones.
    stretches = min(_STRETCHES, max(len(trace) // 5, 2))
    edges = np.linspace(0, trace.sum(dtype=float) if rate else len(trace), stretches + 1)
    courses = {}
    for who, found in comparison._evidence.items():
        values = probe.filled(found.columns)[name]
        places = np.cumsum(values, dtype=float) if rate else np.arange(1.0, len(values) + 1)
        reached = edges[: max(np.searchsorted(edges, places[-1] * (1 + 1e-9), side="right"), 2)]
        counts = np.histogram(places, reached)[0]
        totals = counts if rate else np.histogram(places, reached, weights=values.astype(float))[0]
        courses[who] = totals / (edges[1] if rate else np.maximum(counts, 1))
    ax, course = style.prepare(ax), courses[of]
    colour, joined = line(comparison, of)["color"], np.concatenate(list(courses.values()))
    low = 0 if rate else joined.min()
    ax.stairs(course, edges[: len(course) + 1], baseline=None, color=colour, linewidth=0.9)
    margin = 0.05 * (joined.max() - low) or 1.0
    ax.set(xlim=(0, edges[-1]), ylim=(low - margin * (not rate), joined.max() + margin))
    style.scale(ax, "x")
    style.scale(ax, "y")
    texts = (
        ("time (s)", "events a second") if rate else ("event", f"mean {style.literal(name, 20)}")
    )
    return style.finish(ax, style.literal(of), *texts, legend=False)
