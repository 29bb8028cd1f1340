"""Scatters of the pairs of variables, with the trace beside each model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp.errors import InputError
from vcapp.measures.pairs import PairTables
from vcapp.report.names import TRACE
from vcapp.report.plots.marginals import plot_joint

if TYPE_CHECKING:
    from vcapp.report.results import Results

_MOST_PAIRS = 6


def telling_pairs(comparison: "Results") -> list[tuple[str, str]]:
    """The pairs that depend on each other most, or that a model gets most wrong.

    Where there is room, each variable is also paired with itself, which means its next value.
    """
    names = comparison.variables
    trace, *models = (
        list(comparison._evidence[who].columns.values()) for who in (TRACE, *comparison._names)
    )
    tables = PairTables(trace, comparison._probe.labelled)
    wrong = np.max([tables.distances(columns) for columns in models], axis=0)
    interest = wrong + tables.dependence / 2 - tables.noise
    order = np.lexsort([-interest, [a == b for a, b in tables.pairs]])[:_MOST_PAIRS]
    return [(names[a], names[b]) for a, b in (tables.pairs[place] for place in order)]


def plot_pairs(
    comparison: "Results", pairs: Sequence[tuple[str, str]] | None = None, *, ax: Any = None
) -> np.ndarray:
    """Draw a row of scatter plots for each pair of variables: the trace, then each model.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    pairs : list of (str, str), optional
        The pairs to plot. By default, the six that depend on each other most, or that a model
        gets most wrong. A variable that is paired with itself is plotted against its next
        value.
    ax : array of Axes, optional
        The axes to draw on: a row for each pair, and a column for the trace and for each model.

    Returns
    -------
    numpy.ndarray of Axes
        The grid of axes.

    Raises
    ------
    InputError
        If ``pairs`` is not a list of pairs of variables, or ``ax`` has the wrong shape.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> axes = vcapp.report.plot_pairs(comparison, [("gap", "size")])
    """
    chosen = telling_pairs(comparison) if pairs is None else list(pairs)
    if not chosen or any(isinstance(pair, str) or len(pair) != 2 for pair in chosen):
        raise InputError(f"pairs must be a list such as [('gap', 'size')], not {pairs!r}")
    sources = [TRACE, *comparison._names]
    rows, columns = len(chosen), len(sources)
    if ax is None:
        from matplotlib import pyplot

        size = (3.6 * columns, 2.8 * rows)
        _, ax = pyplot.subplots(rows, columns, figsize=size, layout="constrained")
    if np.size(ax) != rows * columns:
        raise InputError(f"ax must be {rows} by {columns} axes, not {np.size(ax)}")
    grid = np.reshape(ax, (rows, columns))
    for row, (x, y) in zip(grid, chosen, strict=True):
        for axes, who in zip(row, sources, strict=True):
            plot_joint(comparison, x, y, of=who, ax=axes)
    return grid
