"""The regimes of a model: their sequence, their mean values, and the events in them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from vcapp._display.style import finish, literal, prepare, scale
from vcapp.regimes.runs import RunSequence

_POINTS = 3000


def plot_regimes(
    row: Sequence[Axes],
    runs: RunSequence,
    regimes: pd.DataFrame,
    lap: pd.DataFrame,
    names: Sequence[str],
) -> None:
    """Three plots with one colour for each regime. ``lap`` is a sample of the runs in order."""
    sequence, means, events = map(prepare, row)
    colours = colormaps["viridis"](np.linspace(0, 0.9, runs.count))
    shown = np.arange(0, len(runs.regimes), -(-len(runs.regimes) // _POINTS))
    found = runs.regimes[shown]
    sequence.scatter(shown * runs.length, found, 4, colours[found], linewidths=0)
    scale(sequence, "x")
    sequence.locator_params(axis="x", nbins=4)
    finish(sequence, "The sequence of regimes", "event of the trace", "regime", legend=False)

    # By position, since a variable may be named like one of the first two columns.
    share, stay, values = regimes.iloc[:, 0], regimes.iloc[:, 1], regimes.iloc[:, 2:]
    numbers = [name for name in names if lap[name].dtype.kind in "iuf"][:2]
    axes = [(literal(name), values[name]) for name in numbers]
    axes = [*axes, ("stay, in events", stay), ("share", share)][:2]
    means.scatter(axes[0][1], axes[1][1], 8 + 20 * runs.count * share, colours, linewidths=0)
    _label(means, "Their means; the area is the share", axes)

    rows = np.arange(1, len(lap), -(-len(lap) // _POINTS))
    colour = colours[runs.by_event(runs.regimes)[rows]]
    name = (numbers or names)[0]
    first = lap[name] if numbers else pd.Series(pd.factorize(lap[name])[0])
    axes = [(literal(name), first[rows]), (f"the {literal(name)} before", first[rows - 1])]
    if len(numbers) == 2:
        axes[1] = literal(numbers[1]), lap[numbers[1]][rows]
    events.scatter(axes[0][1], axes[1][1], 4, colour, linewidths=0, alpha=0.7)
    _label(events, "Sampled events, by regime", axes)


def _label(ax: Axes, title: str, axes: Sequence[tuple[str, pd.Series]]) -> None:
    for which, (_, values) in zip(("x", "y"), axes, strict=True):
        positive = values[values > 0]
        wide = values.min() >= 0 and len(positive) > 0 and positive.max() > 8 * positive.median()
        scale(ax, which, log=bool(wide))  # type: ignore[arg-type]
    finish(ax, title, axes[0][0], axes[1][0], legend=False)
