"""Plots of queues. Each draws on ``ax``, or on new axes, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp import _checks
from vcapp._display import style
from vcapp.errors import InputError
from vcapp.queueing import FIGURES
from vcapp.report.names import INDEPENDENT, TRACE, calibration_of
from vcapp.report.plots.drawing import line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from vcapp.report.results import Results


def plot_queue(
    comparison: "Results",
    figure: str = "mean_in_system",
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot one result of the queue against the load.

    The grey bars are the trace's 95% confidence intervals.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    figure : str, default "mean_in_system"
        The result to plot: ``"mean_in_system"``, ``"mean_waiting"``, ``"mean_wait"``,
        ``"mean_response"``, ``"loss"`` or ``"utilisation"``.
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
        If the comparison has no queue, or the result is unknown.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500))
    >>> ax = vcapp.report.plot_queue(comparison, "mean_wait")
    """
    results = comparison.queue_results.sortby("load")
    figure, ax = _checks.one_of(figure, "figure", FIGURES), style.prepare(ax)
    loads, trace = results["load"].values, results.sel(model=TRACE)
    low, high = trace[f"{figure}_low"].values, trace[f"{figure}_high"].values
    ax.vlines(loads, np.maximum(low, 0), high, color=style.SHADE, linewidth=6)
    for who in comparison._evidence:
        values = results[figure].sel(model=who).values
        ax.plot(loads, values, marker="o", markersize=4, **line(comparison, who))
    ax.set_ylim(0, max(ax.get_ylim()[1], 0.01 if figure == "loss" else 0))
    _load_axis(ax, loads)
    style.scale(ax, "y")
    return style.finish(ax, FIGURES[figure].capitalize(), "load", _unit(figure), legend)


def plot_queue_length(
    comparison: "Results",
    load: float | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot the distribution of the number of waiting jobs, as shares of the time.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    load : float, optional
        One of the queue's loads. By default, the middle one.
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
        If the comparison has no queue, or the queue does not have this load.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500))
    >>> ax = vcapp.report.plot_queue_length(comparison, 0.8)
    """
    results = comparison.queue_results
    loads = np.sort(results["load"].values)
    wanted = loads[len(loads) // 2] if load is None else load
    if not (near := np.isclose(loads, wanted, rtol=1e-3)).any():
        raise InputError(f"load must be one of {', '.join(f'{x:g}' for x in loads)}, not {load!r}")
    shares, ax = results["queue_length"].sel(load=loads[near][0]), style.prepare(ax)
    least = max(10 ** np.floor(np.log10(1 / comparison.events)), 1e-6)
    last = max(int(np.flatnonzero((shares >= least).any("model"))[-1]), 1)
    for who in comparison._evidence:
        values = np.maximum(shares.sel(model=who).values[: last + 1], least / 10)
        ax.plot(values, **line(comparison, who))
    ax.set_ylim(least, 1.5)
    style.scale(ax, "x")
    style.scale(ax, "y", log=True)
    title = f"Queue length at load {wanted:.3g}"
    return style.finish(ax, title, "jobs waiting", "share of time", legend)


def plot_calibration(
    comparison: "Results",
    model: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot the error of a model's queue against the load, before and after calibration.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    model : str, optional
        The name of a calibrated model. By default, the first one.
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
        If no model is calibrated.

    Examples
    --------
    >>> import vcapp
    >>> trace = vcapp.trace.demo_trace(500)
    >>> model = vcapp.fit(trace, lags=2, calibrate=vcapp.Queue(0.5))  # doctest: +SKIP
    >>> comparison = vcapp.compare(trace, model)  # doctest: +SKIP
    >>> ax = vcapp.report.plot_calibration(comparison)  # doctest: +SKIP
    """
    records = {
        n: found for n in comparison._names if (found := calibration_of(comparison.models[n]))
    }
    if not (calibrated := list(records)):
        raise InputError("no model is calibrated: fit one with calibrate=Queue(...)")
    name = _checks.one_of(model or calibrated[0], "model", calibrated)
    table, ax = records[name].table.sort_index(), style.prepare(ax)
    ax.axhline(0, color=style.INK, linewidth=1)
    before: dict[str, Any] = line(comparison, INDEPENDENT) | {
        "color": style.MUTED,
        "label": "before",
    }
    after: dict[str, Any] = line(comparison, name) | {"label": "after"}
    for column, look in (("uncalibrated", before), ("calibrated", after)):
        error = 100 * (table[column] / table["trace"] - 1)
        ax.plot(table.index, error, marker="o", markersize=4, **look)
    _load_axis(ax, table.index.to_numpy())
    style.scale(ax, "y")
    title = FIGURES[records[name].figure].capitalize()
    return style.finish(ax, title, "load", "error (%)", legend)


def _load_axis(ax: "Axes", loads: np.ndarray) -> None:
    if len(loads) > 6:
        style.scale(ax, "x")
    else:
        ax.set_xticks(loads, [f"{load:.3g}" for load in loads])


def _unit(figure: str) -> str:
    units = {
        "mean_waiting": "jobs",
        "mean_in_system": "jobs",
        "loss": "share",
        "utilisation": "share",
    }
    return units.get(figure, "seconds")
