"""Plots of the values themselves. Each draws on ``ax``, or on new axes, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp import _checks
from vcapp._display import style
from vcapp._display.wording import percent
from vcapp._typing import Floats
from vcapp.report.checks import statistics
from vcapp.report.names import TRACE
from vcapp.report.plots.drawing import line, variable_of
from vcapp.trace.dataset import present

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from vcapp.report.results import Results

_MOST_BARS = 12
_DOTS = 2500


def plot_density(
    comparison: "Results",
    variable: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot a variable's histogram in the trace and in each model.

    Labels, and numbers with few distinct values, get one bar each. A logarithmic axis cannot show
    zeros, so their share is written beneath it.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    variable : str, optional
        The variable to plot. By default, the first one.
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
    >>> ax = vcapp.report.plot_density(comparison, "size")
    """
    name, ax = variable_of(comparison, variable), style.prepare(ax)
    values, title = present(comparison._evidence[TRACE].columns[name]), style.literal(name)
    marginals = {who: comparison._evidence[who].marginals[name] for who in comparison._names}
    if name in comparison._probe.labels:
        shares = {
            who: comparison._evidence[who].figures["shares", name] for who in (TRACE, *marginals)
        }
        shown = np.argsort(-shares[TRACE], kind="stable")[:_MOST_BARS]
        labels = [style.literal(comparison._probe.labels[name][i], 11) for i in shown]
        _bars(ax, comparison, labels, {who: each[shown] for who, each in shares.items()})
        some = "the commonest labels" if len(shown) < len(shares[TRACE]) else ""
        return style.finish(ax, title, some, "share of events", legend)

    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _MOST_BARS:
        sides = statistics.either_side(distinct.astype(float), float(values.std()))
        shares = {who: np.diff(each.cdf(sides), axis=0)[0] for who, each in marginals.items()}
        labels = [f"{value:.6g}" for value in distinct]
        _bars(ax, comparison, labels, {TRACE: counts / len(values)} | shares)
        return style.finish(ax, title, "", "share of events", legend)

    log = _wants_log(values)
    edges = _edges(values, log)
    trace = np.diff(statistics.shares_up_to(values, edges))
    ax.stairs(trace, edges, fill=True, color=style.SHADE, label=TRACE)
    for who, marginal in marginals.items():
        ax.stairs(np.diff(marginal.cdf(edges)), edges, baseline=None, **line(comparison, who))
    ax.set_ylim(bottom=0)
    style.scale(ax, "x", log)
    style.scale(ax, "y")
    zeros = ""
    if log and distinct[0] == 0:
        modelled = ", ".join(percent(float(each.cdf(0))) for each in marginals.values())
        zeros = f"zeros: trace {percent(counts[0] / len(values))}, model {modelled}"
    return style.finish(ax, title, zeros, "share of events", legend)


def plot_tail(
    comparison: "Results",
    variable: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot a variable's complementary cdf: the share of the events above each value.

    The axes are logarithmic unless there are negative values.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    variable : str, optional
        A numeric variable. By default, the first one.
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
        If the variable is text, or is not in the comparison.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_tail(comparison, "size")
    """
    name, ax = variable_of(comparison, variable, numeric=True), style.prepare(ax)
    values = present(comparison._evidence[TRACE].columns[name])
    low, high = float(values.min()), float(values.max())
    log = low >= 0 and high > 4 * float(np.min(values, where=values > 0, initial=values.max()))
    if log:
        points = np.geomspace(statistics.quantiles(values[values > 0], [0.01])[0], 1.5 * high, 250)
    else:
        reach = high - low or abs(high) or 1.0
        points = np.linspace(low - 0.02 * reach, high + 0.1 * reach, 250)
    least = 0.5 / len(values)
    above = {TRACE: 1 - statistics.shares_up_to(values, points)}
    above |= {
        who: comparison._evidence[who].marginals[name].sf(points) for who in comparison._names
    }
    for who, shares in above.items():
        ax.plot(points, np.maximum(shares, least / 10), **line(comparison, who))
    ax.set_ylim(least, 1.5)
    style.scale(ax, "x", log)
    style.scale(ax, "y", log=True)
    return style.finish(ax, "Tail", style.literal(name), "share of events above", legend)


def plot_qq(
    comparison: "Results",
    variable: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot each model's quantiles against the trace's (a Q-Q plot).

    A perfect model lies on the diagonal.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    variable : str, optional
        A numeric variable. By default, the first one.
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
        If the variable is text, or is not in the comparison.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_qq(comparison, "size")
    """
    name, ax = variable_of(comparison, variable, numeric=True), style.prepare(ax)
    values = present(comparison._evidence[TRACE].columns[name])
    odds = np.log(min(len(values) / 2, 1e5))
    levels = 1 / (1 + np.exp(-np.linspace(-min(odds, 6), odds, 45)))
    trace, log = statistics.quantiles(values, levels), _wants_log(values)
    ends = trace[trace > 0] if log else trace
    ax.plot(ends[[0, -1]], ends[[0, -1]], color=style.MUTED, linewidth=0.8)
    for who in comparison._names:
        model = comparison._evidence[who].marginals[name].ppf(levels)
        shown = (trace > 0) & (model > 0) if log else slice(None)
        ax.plot(trace[shown], model[shown], "o", markersize=3, **line(comparison, who))
    style.scale(ax, "x", log)
    style.scale(ax, "y", log)
    return style.finish(ax, "Quantiles", "trace", "model", legend)


def plot_joint(
    comparison: "Results",
    x: str | None = None,
    y: str | None = None,
    *,
    of: str = TRACE,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a scatter plot of two variables, or of one variable against its next value.

    Whole numbers and labels are jittered. On a logarithmic axis, zeros lie at the edge.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    x : str, optional
        The variable on the horizontal axis. By default, the first one.
    y : str, optional
        The variable on the vertical axis. By default, the first other one. If it is ``x``, its
        value in the next event is plotted.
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
        If a variable or the model is not in the comparison.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_joint(comparison, "gap", "size", of="model")
    """
    x = variable_of(comparison, x)
    y = variable_of(comparison, y or next((n for n in comparison.variables if n != x), x))
    columns = comparison._evidence[_checks.one_of(of, "of", comparison._evidence)].columns
    ax, lag, random = style.prepare(ax), int(x == y), np.random.default_rng(0)
    count = min(_DOTS, comparison._probe.sample_length - lag)
    chosen = random.choice(len(columns[x]) - lag, count, replace=False)
    dots = []
    for which, name, shift in (("x", x, 0), ("y", y, lag)):
        trace, values = (
            present(comparison._evidence[TRACE].columns[name]),
            columns[name][chosen + shift],
        )
        log = name not in comparison._probe.labels and _wants_log(trace)
        low, high = statistics.quantiles(trace[trace > 0] if log else trace, [0.0005, 0.9995])
        spread = random.uniform(-0.3, 0.3, count) * (trace.dtype.kind == "i")
        if log:
            low /= 2 if trace.min() == 0 else 1
            dots.append(np.where(values <= 0, low, values + spread))
            margin = (high / low) ** 0.05
            ax.set(**{f"{which}lim": (low / margin / 1.2, high * margin)})
        else:
            dots.append(values + spread)
            margin = max(0.05 * (high - low), 0.5 * (trace.dtype.kind == "i")) or 1.0
            ax.set(**{f"{which}lim": (low - margin, high + margin)})
        style.scale(ax, "x" if which == "x" else "y", log)
        if 0 < len(labels := comparison._probe.labels.get(name, ())) <= _MOST_BARS // 2:
            axis = ax.xaxis if which == "x" else ax.yaxis
            axis.set_ticks(range(len(labels)), [style.literal(each, 7) for each in labels])
    alpha = float(np.clip(12 / np.sqrt(count), 0.2, 0.8))
    colour = line(comparison, of)["color"]
    ax.plot(*dots, ".", markersize=4, markeredgewidth=0, alpha=alpha, color=colour, rasterized=True)
    x_label, y_label = (
        style.literal(name)
        + " (labels, by number)" * (len(comparison._probe.labels.get(name, ())) > _MOST_BARS // 2)
        for name in (x, y)
    )
    return style.finish(ax, style.literal(of), x_label, "next " * lag + y_label, legend=False)


def _wants_log(values: np.ndarray) -> bool:
    """Whether the values are so skewed that a linear axis would crowd them at its left end."""
    positive = values[values > 0]
    if values.min() < 0 or len(positive) < 0.01 * len(values):
        return False
    middle, high = statistics.quantiles(positive, [0.5, 0.995])
    return bool(high > 7 * middle or high > 50 * statistics.quantiles(positive, [0.25])[0])


def _edges(values: np.ndarray, log: bool) -> Floats:
    """Bins that leave out the farthest values, and that never cut through a tied value."""
    count = int(np.clip(np.sqrt(len(values)), 8, 48))
    low, high = statistics.quantiles(values[values > 0] if log else values, [0.0005, 0.9995])
    if low == high:
        low, high = values.min(), values.max()
    if log:
        edges = np.geomspace(low / 1.003, high * 1.003, count + 1)
    else:
        edges = np.linspace(low - 0.003 * (high - low), high + 0.003 * (high - low), count + 1)
    if not (step := _step(values)):
        return edges
    first, last = np.rint(low / step), np.rint(high / step)
    if log:
        return step * np.unique(np.append(np.round(edges[:-1] / step) - 0.5, last + 0.5))
    width = np.ceil((last - first + 1) / count)
    return step * (np.arange(first, last + width + 1, width) - 0.5)


def _step(values: np.ndarray) -> float:
    """The last decimal place of rounded values, or 0. Bins of whole steps fill evenly."""
    some = values[:: 1 + len(values) // 1000]
    for scale in 10.0 ** np.arange(7):
        if np.allclose(some * scale, np.rint(some * scale), rtol=1e-12, atol=0):
            return float(1 / scale)
    return 0.0


def _bars(ax: "Axes", comparison: "Results", labels: list[str], shares: dict[str, Floats]) -> None:
    places, width = np.arange(len(labels)), 0.76 / len(shares)
    for number, (who, heights) in enumerate(shares.items()):
        look = line(comparison, who)
        colour = style.SHADE if who == TRACE else look["color"]
        offset = (number + 0.5) * width - 0.38
        ax.bar(places + offset, heights, 0.92 * width, color=colour, label=look["label"])
    crowded = len(labels) * max(map(len, labels)) > 36
    slant: dict[str, Any] = (
        {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    )
    ax.set_xticks(places, labels, usetex=False, **slant)
    style.scale(ax, "y")
