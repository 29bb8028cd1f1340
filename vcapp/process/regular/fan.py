"""The fan chart of a forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

from vcapp import _checks
from vcapp._display.style import INK, PALETTE, finish, literal, prepare, scale
from vcapp.errors import InputError
from vcapp.process.regular.grid import TimeGrid
from vcapp.process.regular.readings import Readings
from vcapp.process.regular.results import with_zone

_MOST_VARIABLES = 6
_BANDS = {0.9: 0.15, 0.5: 0.3}  # the share of the paths, and the band's opacity
_HORIZONS_BACK, _FEWEST_BACK = 3, 24


def plot_fan(paths: xr.Dataset, data: Any = None, variables: Sequence[str] | None = None) -> Figure:
    """Plot a forecast as a fan chart: the median, and bands that hold 50% and 90% of the paths.

    Parameters
    ----------
    paths : Dataset
        The result of `VCAPP.forecast`.
    data : DataFrame or Dataset, optional
        The history, whose last part is drawn. If it has times, it may go on into the forecast.
    variables : list of str, optional
        The variables to plot. The default is the first six numeric ones.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import vcapp
    >>> from scipy.stats import expon
    >>> model = vcapp.VCAPP({"load": expon()}, vcapp.VARMA([0.9], None, 1))
    >>> history = {"load": [0.5, 1.2, 2.0]}
    >>> figure = model.forecast(history, steps=10, rng=1).vcapp.plot_fan(history)
    """
    if set(paths.dims) != {"replication", "event"}:
        raise InputError(
            f"a fan chart needs paths over (replication, event), not {tuple(paths.dims)}: "
            "select along any other dimension"
        )
    known = [
        str(name) for name, array in paths.items() if array.dtype.kind in "biuf" and array.ndim == 2
    ]
    if not known:
        raise InputError("a fan chart needs a variable that is a number, and these are all text")
    chosen = [variables] if isinstance(variables, str) else variables or known[:_MOST_VARIABLES]
    names = [_checks.one_of(name, "variable", known) for name in chosen]
    seen = None if data is None else Readings.of(data, names, TimeGrid(), "history")
    timed = (
        "time" in paths.coords and paths["time"].ndim == 1 and (not seen or seen.time is not None)
    )
    ahead = paths["time"].values if timed else np.arange(1, paths.sizes["event"] + 1)
    if seen:
        past = seen.time.values if timed and seen.time is not None else seen.rows + 1 - seen.length
        shown = np.argsort(past, kind="stable")[: np.count_nonzero(past <= ahead[-1])]
        back = max(_HORIZONS_BACK * len(ahead), _FEWEST_BACK)
        shown = shown[max(np.count_nonzero(past < ahead[0]) - back, 0) :]

    size = (8, 0.4 + 1.9 * len(names))
    figure, axes = pyplot.subplots(len(names), figsize=size, sharex=True, layout="constrained")
    for name, ax in zip(names, map(prepare, np.atleast_1d(axes)), strict=True):
        values = paths[name].transpose("replication", "event").values
        for share, alpha in _BANDS.items():
            low, high = np.quantile(values, [(1 - share) / 2, (1 + share) / 2], axis=0)
            label = f"{share:.0%} of paths"
            ax.fill_between(ahead, low, high, color=PALETTE[0], alpha=alpha, lw=0, label=label)
        ax.plot(ahead, np.median(values, axis=0), color=PALETTE[0], label="median")
        if seen:
            measured = seen.columns[name].to_numpy(float, na_value=np.nan)[shown]
            ax.plot(past[shown], measured, ".-", color=INK, lw=1, ms=2.5, label="measured")
        scale(ax, "y")
        finish(ax, literal(name), "", literal(str(paths[name].attrs.get("units", ""))), False)
    if ahead.dtype.kind == "M":
        zone = with_zone(pd.DatetimeIndex(ahead), paths["time"].attrs).tz
        locator = dates.AutoDateLocator(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    else:
        ax.set_xlabel("seconds" if timed else "steps ahead", fontsize=9)
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=4, frameon=False, fontsize=9)
    return figure
