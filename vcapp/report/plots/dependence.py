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
    """Plot the Pearson correlation of two variables against the lag.

    The grey band is the trace's 95% confidence interval.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    source : str, optional
        The variable in the earlier event. By default, the first variable.
    target : str, optional
        The variable in the later event. By default it is ``source``, which gives the
        autocorrelation.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.
    legend : bool, default True
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the variable is not in the comparison.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_correlation(comparison, "gap", "size")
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
    """Plot the correlation against the lag for every pair of variables.

    A row is the variable in the earlier event, and a column is the one in the later event.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    variables : list of str, optional
        The k variables to plot. By default, all of them.
    ax : array of Axes, optional
        A k by k array of axes to draw on. By default, pyplot makes new ones.

    Returns
    -------
    numpy.ndarray of Axes
        The grid of axes.

    Raises
    ------
    InputError
        If a variable is not in the comparison, or ``ax`` has the wrong shape.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> axes = vcapp.report.plot_correlation_grid(comparison)
    """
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
    """Plot the index of dispersion against the time scale.

    The curve is flat for independent events. It rises up to the length of the longest bursts.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    variable : str, optional
        The variable whose sums over consecutive events are measured. By default, the counts of
        arrivals in windows of time are measured.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.
    legend : bool, default True
        Whether to draw a legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the variable is not in the comparison.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_burstiness(comparison)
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
    """Plot the arrival rate, or a variable's moving average, along the trace or a sample.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    variable : str, optional
        The variable to average. By default, the arrival rate is plotted if there are arrivals.
    of : str, default "trace"
        Whose events to plot: ``"trace"``, a model's name or ``"independent"``. All get the same
        axis limits.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the variable or the model is not in the comparison.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_sequence(comparison, of="model")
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
