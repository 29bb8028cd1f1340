"""Each variable by itself: its shape, mean, spread and tail, and how often it is missing."""

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from vcapp._display.wording import listed, number, percent, quoted
from vcapp._typing import Floats
from vcapp.models import Model
from vcapp.process import VCAPP
from vcapp.report.checks import statistics
from vcapp.report.checks.findings import (
    Check,
    Finding,
    Judge,
    against,
    relative,
    within,
    worst,
)
from vcapp.report.checks.measurements import Probe
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.report.html.markup import Html, folded, grid, panel, table, tag
from vcapp.report.html.parts import key
from vcapp.report.names import INDEPENDENT
from vcapp.report.plots.marginals import plot_density, plot_qq, plot_tail
from vcapp.report.results import Results
from vcapp.trace.dataset import present

SHAPE = Check("shape", 0.02, "the share of values up to any point, or with any label")
MEAN = Check("mean", 0.02, "the mean, relative")
SPREAD = Check("spread", 0.10, "the standard deviation, relative")
TAIL = Check("tail", 0.20, "the 99% and 99.9% quantiles, relative")
MISSING = Check("missing", 0.02, "the share of a number's values that are missing")
#: Neighbouring points of one curve move together, and count as at most this many tests.
_TESTS_A_CURVE = 20


class DistributionsTopic(ReportTopic):
    """The marginals."""

    name = "distributions"
    question = "Does each variable have the right distribution?"
    checks = SHAPE, MEAN, SPREAD, TAIL, MISSING

    def findings(self, judge: Judge) -> Iterator[Finding]:
        for name in judge.probe.variables:
            yield from (_labels if name in judge.probe.labels else _numbers)(judge, name)
            if name in judge.probe.missing:
                yield _missing(judge, name)

    def agreement(self, found: Sequence[Finding]) -> str:
        shapes = within(found, SHAPE)
        if any(finding.check == MEAN for finding in found):
            return f"Distributions agree within {shapes}, and means within {within(found, MEAN)}."
        return f"Each label's share is within {shapes} of the trace's."

    def remedies(self, model: Model, wrong: Sequence[Finding], probe: Probe) -> Iterator[Remedy]:
        names = list(dict.fromkeys(str(f.variable) for f in wrong if f.check != MISSING))
        if names and isinstance(model, VCAPP):
            yield Remedy(
                f"Use the empirical distribution of {listed(map(quoted, names))}.",
                f"vcapp.fit(..., marginals={dict.fromkeys(names, 'empirical')!r})",
                " ".join(f"--marginal {shlex.quote(f'{name}=empirical')}" for name in names),
            )

    def section(self, comparison: Results) -> Iterator[Html]:
        yield tag(
            "p.quiet",
            "How often each value occurs, whatever the order. The histogram shows the common "
            "values (the trace's in grey), and the tail the rare, large ones. Quantiles lie on the "
            "diagonal where model and trace agree.",
        )
        yield key(comparison, baseline=False)
        for name in comparison._probe.points:
            views = [plot_density, *[plot_tail, plot_qq] * (name not in comparison._probe.codes)]
            yield grid(panel(view, comparison, name, legend=False) for view in views)
        if comparison._probe.labels:
            yield grid(
                panel(plot_density, comparison, n, legend=False) for n in comparison._probe.labels
            )
        if comparison._probe.points:
            moments = comparison.moments.drop(columns=INDEPENDENT)
            rows = [
                [name * (statistic == "mean"), statistic, *map(number, row)]
                for (name, statistic), *row in moments.itertuples(name=None)
            ]
            yield folded("Moments and quantiles", table(["", "", *moments.columns], rows, texts=2))


def _shares(
    judge: Judge, name: str, tests: int, of: str = "shares"
) -> tuple[Floats, Floats, np.ndarray]:
    """The arcsine evens out a share's variance, to at least 1/4n for independent values."""
    trace, model, samples = judge.figures((of, name))
    real = judge.chance.exceeded(
        np.arcsin(np.sqrt(trace)),
        np.arcsin(np.sqrt(samples)),
        tests=tests,
        least_error=0.5 / np.sqrt(judge.probe.events),
    )
    return trace, model, real


def _labels(judge: Judge, name: str) -> Iterator[Finding]:
    labels = judge.probe.labels[name]
    trace, model, real = _shares(judge, name, len(labels))
    yield worst(
        SHAPE,
        name,
        np.abs(model - trace),
        real,
        lambda i: (
            f"{quoted(name)} is {quoted(labels[i])} in {percent(model[i])} of the "
            f"model's events, and in {percent(trace[i])} of the trace's."
        ),
    )


def _missing(judge: Judge, name: str) -> Finding:
    trace, model, real = _shares(judge, name, 1, "missing")
    text = (
        f"{quoted(name)} is missing in {percent(model[0])} of the model's events, and in "
        f"{percent(trace[0])} of the trace's."
    )
    return worst(MISSING, name, np.abs(model - trace), real, lambda _: text)


def _numbers(judge: Judge, name: str) -> Iterator[Finding]:
    points, values = judge.probe.points[name], present(judge.trace.columns[name])
    below, model_below, real = _shares(judge, name, _TESTS_A_CURVE)
    yield worst(
        SHAPE,
        name,
        np.abs(model_below - below),
        real,
        lambda i: (
            f"{quoted(name)} is below {points[i]:,.5g} in {percent(model_below[i])} of "
            f"the model's events, and in {percent(below[i])} of the trace's."
        ),
    )

    if name in judge.probe.codes:
        return

    trace, model, samples = judge.figures(("moments", name))
    signed = values.min() < 0  # a mean near 0 is then no yardstick
    yardstick = max(abs(trace[0]), trace[1] * signed)
    steady = np.log if min(trace[0], samples[:, 0].min()) > 0 and not signed else np.asarray
    yield worst(
        MEAN,
        name,
        relative(model[:1], trace[:1], yardstick),
        judge.chance.exceeded(steady(trace[:1]), steady(samples[:, :1])),
        lambda _: against(f"The mean of {quoted(name)}", model[0], trace[0]),
    )
    floor = 1e-3 * max(model[1], trace[1]) or 1.0
    yield worst(
        SPREAD,
        name,
        relative(model[1:], trace[1:]),
        judge.chance.exceeded(np.log(trace[1:] + floor), np.log(samples[:, 1:] + floor)),
        lambda _: against(f"The standard deviation of {quoted(name)}", model[1], trace[1]),
    )

    levels = [q for q in statistics.TAIL_LEVELS if (1 - q) * len(values) > 4.99]
    if levels:
        high = statistics.quantiles(values, levels)
        model_high = judge.model.marginals[name].ppf(levels)
        around = np.searchsorted(points, statistics.either_side(high, float(values.std())))
        yield worst(
            TAIL,
            name,
            relative(model_high, high, yardstick),
            real[around[0]] | real[around[1]],
            lambda i: against(
                f"The {100 * levels[i]:g}th percentile of {quoted(name)}",
                model_high[i],
                high[i],
            ),
        )
