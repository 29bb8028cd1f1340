"""Pearson's correlations, and the mean of each number with each label."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from vcapp._display.wording import quoted
from vcapp._typing import Floats
from vcapp.models import Model
from vcapp.process import VCAPP, Calibration
from vcapp.report.checks.findings import (
    DIFFERS,
    MATCHES,
    TRADED,
    Check,
    Finding,
    Judge,
    against,
    relative,
    within,
    worst,
)
from vcapp.report.checks.measurements import Probe
from vcapp.report.checks.topic import Remedy, ReportTopic, fitted_lag
from vcapp.report.html.markup import Html, drawing, panel, svg, tag
from vcapp.report.html.parts import key
from vcapp.report.names import calibration_of
from vcapp.report.plots import dependence
from vcapp.report.results import Results

CORRELATION = Check("correlation", 0.03, "any correlation at any lag", share=False)
LABEL_MEANS = Check("label means", 0.20, "a number's mean with each label; listed if it differs")
_FEWEST_WITH_LABEL = 100
_MOST_IN_GRID = 8


class CorrelationsTopic(ReportTopic):
    """What a VCAPP is fitted to."""

    name = "correlations"
    question = "Are the autocorrelations and cross-correlations right?"
    checks = CORRELATION, LABEL_MEANS

    def findings(self, judge: Judge) -> Iterator[Finding]:
        if len(judge.probe.lags) > 1 or len(judge.probe.variables) > 1:
            trace, model, samples = judge.figures("correlation")
            errors = judge.trace.figures["correlation error"]
            found = worst_correlation(CORRELATION, judge, (trace, errors), model, samples)
            yield as_traded(found, judge.calibration)
        for label, name in product(judge.probe.labels, judge.probe.amounts):
            if (finding := _label_means(judge, label, name)).status == DIFFERS:
                yield finding

    def agreement(self, found: Sequence[Finding]) -> str:
        return f"Every correlation is within {within(found, CORRELATION)} of the trace's."

    def remedies(self, model: Model, wrong: Sequence[Finding], probe: Probe) -> Iterator[Remedy]:
        if not isinstance(model, VCAPP):
            return
        for finding in {f.check: f for f in wrong}.values():
            if finding.check == CORRELATION:
                yield _remedy(model, int(finding.at or 0))
            else:
                yield Remedy(
                    "A VCAPP puts the labels in one order, and does not keep each label's own "
                    "mean. Divide the number by its label's mean before the fit, and multiply the "
                    "sample back."
                )

    def section(self, comparison: Results) -> Iterator[Html]:
        names, values = list(comparison.variables), comparison.correlation.values
        yield tag(
            "p.quiet",
            "Pearson's correlation between a value and the values of later events. It is 0 if they "
            "are unrelated, and 1 or −1 if they move exactly together or in opposite directions. "
            "The grey band is the trace's 95% confidence interval.",
            " Labels count by their place in the model's order." * bool(comparison._probe.labels),
        )
        yield key(comparison)
        if len(names) <= 3:
            pairs = (
                panel(dependence.plot_correlation, comparison, a, b, legend=False)
                for a in names
                for b in names
            )
            yield tag("div.grid" if len(names) == 3 else "div.grid.two", pairs)
        else:
            errors = np.abs(values[1:-1] - values[0]).max(axis=(0, 1))
            worst = np.argsort(-np.maximum(errors, errors.T).max(axis=0))[:_MOST_IN_GRID]
            shown = [names[index] for index in sorted(worst)]
            yield tag(
                "p.small",
                "Each row's variable with each column's, by the number of events between them.",
                f" These are the {len(shown)} variables with the largest errors."
                * (shown != names),
            )
            with drawing((11, 0.7 + 1.15 * max(len(shown), 6))) as figure:
                margins = {"left": 0.06, "right": 0.995, "bottom": 0.035, "top": 0.965}
                axes = figure.subplots(
                    len(shown), len(shown), gridspec_kw=margins | {"wspace": 0.12}
                )
                dependence.plot_correlation_grid(comparison, shown, ax=axes)
                yield tag("div.scroll", svg(figure, "The correlations of all pairs"))


def worst_correlation(
    check: Check, judge: Judge, known: Sequence[Floats], model: Floats, samples: Floats
) -> Finding:
    """The finding on correlations of any kind. ``known`` is the trace's, and their errors.

    Those of a heavy-tailed variable rest on a few outliers, and so have large errors.
    """
    trace, errors = known
    least = np.maximum(errors, judge.probe.events**-0.5 / 2)
    real = judge.chance.exceeded(trace, samples, least_error=least)

    def tell(index: int) -> str:
        step, *pair = np.unravel_index(index, trace.shape)
        source, target = (quoted(judge.probe.variables[i]) for i in pair)
        lag = int(judge.probe.lags[step])
        when = {0: "in the same event", 1: "in the next event"}.get(lag, f"{lag:,} events later")
        return (
            f"The {check.name} of {source} with {'itself' if source == target else target} "
            f"{when} is "
            f"{round(model.flat[index], 2) + 0:.2f} in the model, and "
            f"{round(trace.flat[index], 2) + 0:.2f} in the trace."
        )

    lags = np.broadcast_to(judge.probe.lags[:, None, None], trace.shape)
    return worst(check, None, np.abs(model - trace), real, tell, lags)


def _label_means(judge: Judge, label: str, name: str) -> Finding:
    """A correlation sees labels in one order only, and so can miss what each goes with."""
    trace, model, samples = judge.figures(("label means", label, name))
    mean, deviation = judge.trace.figures["moments", name]
    counts = judge.trace.figures["shares", label] * judge.probe.events
    signed = min(np.nanmin(judge.trace.columns[name]), samples.min()) < 0 or not mean
    found, drawn = (x if signed else np.log(x + mean / 10) for x in (trace, samples))
    tests = len(trace) * len(judge.probe.labels)
    least = judge.trace.figures.get(("label means error", label, name), 0.0)
    least = least if signed else least / (trace + mean / 10)
    real = judge.chance.exceeded(found, drawn, tests=tests, least_error=least)
    real &= counts >= _FEWEST_WITH_LABEL
    return worst(
        LABEL_MEANS,
        name,
        relative(model, trace, deviation if signed else mean / 10),
        real,
        lambda i: against(
            f"Where {quoted(label)} is {quoted(judge.probe.labels[label][i])}, the mean of "
            f"{quoted(name)}",
            model[i],
            trace[i],
        ),
    )


def as_traded(finding: Finding, calibration: Calibration | None) -> Finding:
    """The finding, told as a trade if it is an error that calibration made."""
    if finding.status == MATCHES or not calibration:
        return finding
    before, after = calibration.correlation_error_before, calibration.correlation_error_after
    if before > CORRELATION.tolerance or finding.error > 1.01 * after:
        return finding
    text = f"{finding.text} Calibration caused this error to improve the queue."
    return replace(finding, status=TRADED, text=text)


def _remedy(model: VCAPP, lag: int) -> Remedy:
    if calibration_of(model):
        return Remedy(
            "Calibration moved the correlations to improve the queue. If they matter more to you "
            "than the queue, fit without it."
        )
    if lag > fitted_lag(model) or not model.diagnostics:
        reach = max(lag, 30)
        return Remedy(
            "Fit the correlations at larger lags.",
            f"vcapp.fit(..., lags={reach})",
            f"--lags {reach}",
        )
    repaired = model.diagnostics.repair > CORRELATION.tolerance
    if not repaired and any(kind != "quantile" for kind in model.coupling.values()):
        return Remedy(
            "Let the model reach stronger correlations.",
            "vcapp.fit(..., coupling='quantile')",
            "--coupling quantile",
        )
    return Remedy(
        "These correlations may be out of reach for such distributions. A few huge values or a "
        "coarse clock are the usual causes: look at those in the trace, or model fewer variables."
    )
