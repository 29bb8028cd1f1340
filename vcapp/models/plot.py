"""A model at a glance: each variable's sample path, distribution and autocorrelation."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vcapp import _checks
from vcapp._display.style import INK, PALETTE, SHADE, finish, literal, prepare, scale
from vcapp.trace import is_text

_MOST_VARIABLES = 6
_MOST_LABELS = 8
_PATH = 500
_COLOUR = PALETTE[0]


def plot_model(
    title: str,
    sample: xr.Dataset,
    correlation: xr.DataArray,
    variables: Sequence[str] | None,
    above: Callable[[Sequence[Axes], Sequence[str]], None] | None = None,
) -> Figure:
    """A row of three plots for each variable. ``above`` fills a first row, given their names."""
    known = [str(name) for name in sample.data_vars]
    chosen = [variables] if isinstance(variables, str) else variables or known[:_MOST_VARIABLES]
    names = [_checks.one_of(name, "variable", known) for name in chosen]
    count = len(names) + bool(above)
    size = (11, 0.4 + 2.3 * count)
    figure, rows = pyplot.subplots(count, 3, figsize=size, layout="constrained", squeeze=False)
    figure.suptitle(literal(title, 80), color=INK, fontweight="bold")
    if above:
        above(rows[0], names)
    for name, row in zip(names, rows[bool(above) :], strict=True):
        path, shares, lags = map(prepare, row)
        values, label = sample[name].values, literal(name)
        (_labels if is_text(values) else _numbers)(path, shares, values)
        finish(path, f"{label}: a sample", "event", "", legend=False)
        finish(shares, "Distribution", shares.get_xlabel() or label, shares.get_ylabel(), False)
        own = correlation.sel(source=name, target=name)[1:]
        lags.bar(own["lag"].values, own.values, width=0.6, color=_COLOUR)
        lags.axhline(0, color=SHADE, linewidth=0.8)
        lags.set_ylim(min(lags.get_ylim()[0], -0.02), max(lags.get_ylim()[1], 0.1))
        scale(lags, "y")
        finish(lags, "Autocorrelation", "lag", "", legend=False)
    return figure


def _numbers(path: Axes, shares: Axes, values: np.ndarray) -> None:
    values = values[np.isfinite(values)].astype(np.float64)
    path.plot(values[:_PATH], color=_COLOUR, linewidth=0.7)
    scale(path, "y")
    ordered = np.sort(values)
    positive = ordered[ordered > 0]
    wide = ordered[0] >= 0 and len(positive) > 0 and positive[-1] > 20 * np.median(positive)
    shares.step(ordered, np.linspace(0, 1, len(ordered) + 1)[1:], where="post", color=_COLOUR)
    scale(shares, "x", log=wide)
    shares.set(ylim=(0, 1.02), ylabel="share at or below")


def _labels(path: Axes, shares: Axes, values: np.ndarray) -> None:
    found = pd.Series(values).value_counts(normalize=True).iloc[:_MOST_LABELS]
    places, ticks = np.arange(len(found)), [literal(str(label), 16) for label in found.index]
    rows = found.index.get_indexer(values[:_PATH])
    path.plot(np.flatnonzero(rows >= 0), rows[rows >= 0], "|", color=_COLOUR)
    shares.barh(places, found.to_numpy(), color=_COLOUR)
    shares.set_xlabel("share")
    for ax in path, shares:
        ax.set_yticks(places, ticks)
        ax.set_ylim(len(found) - 0.4, -0.6)
