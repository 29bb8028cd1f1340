"""How much totals over many events vary."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vcapp._display.wording import percent, quoted
from vcapp.models import Model
from vcapp.process import VCAPP
from vcapp.report.checks.findings import (
    Check,
    Finding,
    Judge,
    relative,
    within,
    worst,
)
from vcapp.report.checks.measurements import Probe
from vcapp.report.checks.topic import Remedy, ReportTopic, fitted_lag
from vcapp.report.html.markup import Html, grid, panel, tag
from vcapp.report.html.parts import key
from vcapp.report.names import calibration_of
from vcapp.report.plots import dependence
from vcapp.report.results import Results

BURSTINESS = Check("burstiness", 0.20, "the standard deviation of sums of many events, relative")


class BurstinessTopic(ReportTopic):
    """The index of dispersion."""

    name = "burstiness"
    question = "Are the busy and quiet periods as pronounced?"
    checks = (BURSTINESS,)

    def findings(self, judge: Judge) -> Iterator[Finding]:
        return (_burstiness(judge, name) for name in judge.probe.amounts)

    def agreement(self, found: Sequence[Finding]) -> str:
        error = within(found, BURSTINESS)
        return f"Totals over many events vary as much as in the trace, within {error}."

    def remedies(self, model: Model, wrong: Sequence[Finding], probe: Probe) -> Iterator[Remedy]:
        if isinstance(model, VCAPP):
            yield _remedy(model, wrong)

    def section(self, comparison: Results) -> Iterator[Html]:
        names: list[str | None] = [None] * bool(comparison._probe.arrivals)
        names += comparison._probe.amounts
        if not names:
            return
        yield tag(
            "p.quiet",
            "The index of dispersion shows how much totals vary, over a few events or many. A "
            "curve rises up to the length of the longest busy and quiet periods. Where the model's "
            "curve is below the trace's, its output is too smooth at that time scale.",
        )
        yield key(comparison)
        yield grid(
            panel(dependence.plot_burstiness, comparison, name, legend=False) for name in names
        )


def _burstiness(judge: Judge, name: str) -> Finding:
    trace, model, samples = (np.sqrt(x[..., 1:]) for x in judge.figures(("sums", name)))
    runs = judge.probe.runs[1:]

    def tell(i: int) -> str:
        total = "time that {} events take" if name == "gap" else "total {1} of {0} events"
        what = f"The {total.format(f'{runs[i]:,}', quoted(name))}"
        if not trace[i]:
            return f"{what} is constant in the trace."
        change = f"{percent(abs(model[i] / trace[i] - 1))} "
        change += "more" if model[i] > trace[i] else "less"
        return f"{what} varies {change} than in the trace."

    least = np.sqrt(runs / (3 * judge.probe.events))  # that of independent normal values
    real = judge.chance.exceeded(np.log(trace + 1e-3), np.log(samples + 1e-3), least_error=least)
    finding = worst(BURSTINESS, name, relative(model, trace), real, tell, runs)
    return replace(finding, excess=bool((model > trace)[runs == finding.at].any()))


def _remedy(model: Model, wrong: Sequence[Finding]) -> Remedy:
    run, excess = int(max(f.at or 0 for f in wrong)), wrong[0].excess
    if excess and (calibration := calibration_of(model)) and calibration.moved:
        return Remedy(
            "Calibration added slow variation to improve the queue. If long totals matter more "
            "than the queue, fit without it, or limit it with max_move."
        )
    if run <= 2 * fitted_lag(model):
        return Remedy(
            "Small errors in many correlations add up in long totals. Where the totals matter, "
            "check them against the plots of burstiness."
        )
    far = [lag for power in range(9) for step in (1, 2, 5) if (lag := step * 10**power) <= run]
    how = "shorter" if excess else "longer"
    return Remedy(
        f"The trace's busy and quiet periods are {how} than the model's. Fit lags up to {run:,}.",
        f"vcapp.fit(..., lags={far}, order='auto')",
        f"--lags {','.join(map(str, far))} --order auto",
    )
