"""The rate over a cycle or a schedule."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vcapp._display.style import PALETTE, finish, prepare, scale
from vcapp.cycles.periods import rate_unit, time_axis
from vcapp.cycles.profile import RateProfile

_HEIGHT = 2.3


def add_profile(figure: Figure, profile: RateProfile) -> Figure:
    """Put a plot of the profile above the rows of plots in a model's figure."""
    axes = list(figure.axes)
    rows, columns = axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    grid = figure.add_gridspec(rows + 1, columns)
    for place, ax in enumerate(axes):
        ax.set_subplotspec(grid[1 + place // columns, place % columns])
    figure.set_figheight(figure.get_figheight() + _HEIGHT)
    ax, lap = prepare(figure.add_subplot(grid[0, :])), profile._plain
    span = profile.period or 1.1 * profile.times[-1] or 1.0
    edges = np.minimum(lap.edges, span)
    unit, per = rate_unit(profile.rates.max())
    times = np.column_stack([edges[:-1], edges[1:]]).ravel()
    rates = per * np.column_stack([lap.rates, lap.rates + lap.slopes * np.diff(edges)]).ravel()
    ax.fill_between(times, rates, color=PALETTE[0], alpha=0.15, linewidth=0)
    ax.plot(times, rates, color=PALETTE[0], linewidth=1)
    finish_rates(ax, f"Rate over {profile.name}", span, profile.dated, unit, legend=False)
    return figure


def finish_rates(ax: Axes, title: str, span: float, dated: bool, unit: str, legend: bool) -> Any:
    """Label a plot of rates over this span of seconds."""
    ticks, label = time_axis(span, dated)
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set(xlim=(0, span), ylim=(0, None))
    scale(ax, "y")
    return finish(ax, title, label, unit, legend)
