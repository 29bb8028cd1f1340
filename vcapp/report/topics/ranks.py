"""Rank correlations, which speak for the usual values where Pearson's follow the largest."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp._display import style
from vcapp.errors import InputError
from vcapp.measures import rank_correlations, ranks
from vcapp.report.checks import statistics
from vcapp.report.checks.findings import Check, Finding, Judge, within
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import ReportTopic
from vcapp.report.html.markup import Html, grid, panel, tag
from vcapp.report.html.parts import key
from vcapp.report.names import TRACE
from vcapp.report.plots.dependence import correlation_lines
from vcapp.report.plots.drawing import variable_of
from vcapp.report.results import Results
from vcapp.report.topics.correlations import worst_correlation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RANK_CORRELATION = Check("rank correlation", 0.03, "any rank correlation to lag 30", share=False)
_LAGS = 30
_MOST_PLOTS = 9
#: A first look at so many values tells if chance must be asked at all.
_FIRST_LOOK = 600_000


class RanksTopic(ReportTopic):
    """Spearman's correlations. A missing value has the middle rank."""

    name = "rank correlations"
    question = "Is the dependence right for typical values, not just the largest?"
    checks = (RANK_CORRELATION,)

    def of_trace(self, trace: Recording) -> Any:
        lags = trace.probe.lags[trace.probe.lags <= _LAGS]
        if len(lags) == len(trace.columns) == 1:
            return None
        parts = [np.split(ranks(values), trace.cuts) for values in trace.columns.values()]
        values, errors = statistics.correlations_with_errors(list(zip(*parts, strict=True)), lags)
        return {"lags": lags, "values": values, "errors": errors}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        rows = (rank_correlations(list(s.values()), known["lags"].tolist()) for s in draws.samples)
        few = max(_FIRST_LOOK // (draws.length * len(trace.columns)), 2)
        found = [row for _, row in zip(range(few), rows, strict=False)]
        error = np.abs(np.mean(found, axis=0) - known["values"]).max()
        if draws.independent:
            found = [np.multiply.outer(known["lags"] == 0, np.eye(len(trace.columns)))]
        elif draws.judged and error > RANK_CORRELATION.tolerance:
            found += rows
        spread = np.array(found) if len(found) == len(draws.samples) else None
        return {"values": np.mean(found, axis=0), "samples": spread}

    def findings(self, judge: Judge) -> Iterator[Finding]:
        known, model = judge.trace.figures[self.name], judge.model.figures[self.name]
        trace = known["values"], known["errors"]
        samples = judge.chance.about(model["values"], model["samples"])
        yield worst_correlation(RANK_CORRELATION, judge, trace, model["values"], samples)

    def agreement(self, found: Sequence[Finding]) -> str:
        error = within(found, RANK_CORRELATION)
        return f"Every rank correlation is within {error} of the trace's."

    def scores(self, known: Any, measured: Any) -> dict[str, tuple[float, str]]:
        error = float(np.abs(measured["values"] - known["values"]).max())
        return {"rank correlations": (error, f"{error:.3f}")}

    def section(self, comparison: Results) -> Iterator[Html]:
        names, figures = comparison.variables, comparison._measured(self)
        errors = [
            np.abs(figures[n]["values"] - figures[TRACE]["values"]) for n in comparison._names
        ]
        order = np.argsort(-np.max(errors, axis=(0, 1)), axis=None, kind="stable")
        shown = [divmod(int(place), len(names)) for place in sorted(order[:_MOST_PLOTS])]
        yield tag(
            "p.quiet",
            "Spearman's correlation is that of the values' ranks. Unlike Pearson's, it cannot be "
            "dominated by a few huge values. The grey band is the trace's 95% confidence interval.",
            f" These are the {len(shown)} pairs with the largest errors."
            * (len(order) > len(shown)),
        )
        yield key(comparison)
        plots = (
            panel(plot_rank_correlation, comparison, names[a], names[b], legend=False)
            for a, b in shown
        )
        yield grid(plots) if len(names) > 2 else tag("div.grid.two", plots)


def plot_rank_correlation(
    comparison: Results,
    source: str | None = None,
    target: str | None = None,
    *,
    ax: "Axes | None" = None,
    legend: bool = True,
) -> "Axes":
    """Plot Spearman's rank correlation of two variables against the lag.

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
        If the variable is not in the comparison, or no rank correlation was measured.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_rank_correlation(comparison, "gap")
    """
    if not (figures := comparison._measured(RanksTopic)):
        raise InputError("this comparison has no rank correlations: compare again, with lags")
    source = variable_of(comparison, source)
    target, ax = variable_of(comparison, target or source), style.prepare(ax)
    curves, known = {who: each["values"] for who, each in figures.items()}, figures[TRACE]
    correlation_lines(comparison, (source, target), ax, (known["lags"], curves, known["errors"]))
    style.scale(ax, "x")
    style.scale(ax, "y")
    title = f"{style.literal(source, 15)} → {style.literal(target, 15)}"
    return style.finish(ax, title, "events later", "rank correlation", legend)
