"""The checks. A model differs where it is off by more than a tolerance *and* more than chance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._display.wording import number, off_by, percent, quoted, seconds
from vcapp._typing import Floats
from vcapp.report.checks import statistics
from vcapp.report.checks.bootstrap import Chance
from vcapp.report.checks.measurements import Measurements, Probe

STATUSES = ("matches", "cannot tell", "traded", "differs")
MATCHES, WITHIN_CHANCE, TRADED, DIFFERS = STATUSES

#: For each check: its topic, its tolerance, and what that is a tolerance of.
CHECKS = {
    "shape": ("distributions", 0.02, "the share of values up to any point, or with any label"),
    "mean": ("distributions", 0.02, "the mean, relative"),
    "spread": ("distributions", 0.10, "the standard deviation, relative"),
    "tail": ("distributions", 0.20, "the 99% and 99.9% quantiles, relative"),
    "correlation": ("correlations", 0.03, "any correlation at any lag"),
    "label means": ("correlations", 0.20, "a number's mean with each label; listed if it differs"),
    "burstiness": ("burstiness", 0.20, "the standard deviation of sums of many events, relative"),
    "queue length": ("queue", 0.10, "the mean number of jobs in the system, relative"),
    "long waits": ("queue", 0.20, "the wait that 1% of the jobs exceed, relative"),
    "loss": ("queue", 0.25, "the share of jobs lost, relative to at least 0.4%"),
}
#: Neighbouring points of one curve move together, and count as at most this many tests.
_TESTS_A_CURVE = 20
_SMALL_LOSS = 0.004
_FEWEST_WITH_LABEL = 100


@dataclass(frozen=True)
class Finding:
    """One check of one model, told at the point where it comes out worst."""

    check: str
    variable: str | None
    status: str
    error: float
    text: str
    #: The lag, the number of events or the load at which the error is found.
    at: float | None = None
    #: For burstiness: whether the model has more than the trace.
    excess: bool = False

    @property
    def topic(self) -> str:
        """The part of the report that it belongs to."""
        return CHECKS[self.check][0]

    @property
    def severity(self) -> tuple[int, float]:
        """Sorts the worst last."""
        return STATUSES.index(self.status), self.error / CHECKS[self.check][1]


class Judge:
    """Holds one model's evidence against the trace's."""

    def __init__(self, probe: Probe, trace: Measurements, model: Measurements) -> None:
        self.probe, self.trace, self.model = probe, trace, model
        checks = 5 * len(probe.variables) + 1 + 4 * bool(probe.queue)
        self.chance = Chance(checks, probe.sample_length / probe.events)

    def findings(self) -> Iterator[Finding]:
        """Every check that applies."""
        for name in self.probe.variables:
            yield from self._labels(name) if name in self.probe.labels else self._numbers(name)
        if len(self.probe.lags) > 1 or len(self.probe.variables) > 1:
            yield self._correlation()
        for label, name in product(self.probe.labels, self.probe.points):
            if (finding := self._label_means(label, name)).status == DIFFERS:
                yield finding
        yield from (self._burstiness(name) for name in self.probe.points)
        if self.probe.queue:
            yield from self._queue(self.probe.queue.load)

    def _figures(self, key: object) -> tuple[Floats, Floats, Floats]:
        return self.trace.figures[key], self.model.figures[key], self.model.samples[key]

    def _shares(self, name: str, tests: int) -> tuple[Floats, Floats, np.ndarray]:
        """The arcsine evens out a share's variance, to at least 1/4n for independent values."""
        trace, model, samples = self._figures(("shares", name))
        real = self.chance.exceeded(
            np.arcsin(np.sqrt(trace)),
            np.arcsin(np.sqrt(samples)),
            tests=tests,
            least_error=0.5 / np.sqrt(self.probe.events),
        )
        return trace, model, real

    def _labels(self, name: str) -> Iterator[Finding]:
        labels = self.probe.labels[name]
        trace, model, real = self._shares(name, len(labels))
        yield _worst(
            "shape",
            name,
            np.abs(model - trace),
            real,
            lambda i: (
                f"{quoted(name)} is {quoted(labels[i])} in {percent(model[i])} of the "
                f"model's events, and in {percent(trace[i])} of the trace's."
            ),
        )

    def _numbers(self, name: str) -> Iterator[Finding]:
        points, values = self.probe.points[name], self.trace.columns[name]
        below, model_below, real = self._shares(name, _TESTS_A_CURVE)
        yield _worst(
            "shape",
            name,
            np.abs(model_below - below),
            real,
            lambda i: (
                f"{quoted(name)} is below {points[i]:,.5g} in {percent(model_below[i])} of "
                f"the model's events, and in {percent(below[i])} of the trace's."
            ),
        )

        trace, model, samples = self._figures(("moments", name))
        signed = values.min() < 0  # a mean near 0 is then no yardstick
        yardstick = max(abs(trace[0]), trace[1] * signed)
        steady = np.log if min(trace[0], samples[:, 0].min()) > 0 and not signed else np.asarray
        yield _worst(
            "mean",
            name,
            _relative(model[:1], trace[:1], yardstick),
            self.chance.exceeded(steady(trace[:1]), steady(samples[:, :1])),
            lambda _: _against(f"The mean of {quoted(name)}", model[0], trace[0]),
        )
        floor = 1e-3 * max(model[1], trace[1]) or 1.0
        yield _worst(
            "spread",
            name,
            _relative(model[1:], trace[1:]),
            self.chance.exceeded(np.log(trace[1:] + floor), np.log(samples[:, 1:] + floor)),
            lambda _: _against(f"The standard deviation of {quoted(name)}", model[1], trace[1]),
        )

        levels = [q for q in statistics.TAIL_LEVELS if (1 - q) * len(values) > 4.99]
        if levels:
            high = statistics.quantiles(values, levels)
            model_high = self.model.marginals[name].ppf(levels)
            around = np.searchsorted(points, statistics.either_side(high, float(values.std())))
            yield _worst(
                "tail",
                name,
                _relative(model_high, high, yardstick),
                real[around[0]] | real[around[1]],
                lambda i: _against(
                    f"The value that 1 {quoted(name)} in {1 / (1 - levels[i]):,.0f} exceeds",
                    model_high[i],
                    high[i],
                ),
            )

    def _correlation(self) -> Finding:
        trace, model, samples = self._figures("correlation")
        least = np.maximum(self.trace.figures["correlation error"], self.probe.events**-0.5 / 2)
        real = self.chance.exceeded(trace, samples, least_error=least)

        def tell(index: int) -> str:
            step, *pair = np.unravel_index(index, trace.shape)
            source, target = (quoted(self.probe.variables[i]) for i in pair)
            lag = int(self.probe.lags[step])
            when = {0: "in the same event", 1: "in the next event"}.get(
                lag, f"{lag:,} events later"
            )
            return (
                f"The correlation of {source} with {'itself' if source == target else target} "
                f"{when} is "
                f"{round(model.flat[index], 2) + 0:.2f} in the model, and "
                f"{round(trace.flat[index], 2) + 0:.2f} in the trace."
            )

        lags = np.broadcast_to(self.probe.lags[:, None, None], trace.shape)
        return _worst("correlation", None, np.abs(model - trace), real, tell, lags)

    def _label_means(self, label: str, name: str) -> Finding:
        """A correlation sees labels in one order only, and so can miss what each goes with."""
        trace, model, samples = self._figures(("label means", label, name))
        mean, deviation = self.trace.figures["moments", name]
        counts = self.trace.figures["shares", label] * self.probe.events
        signed = min(self.trace.columns[name].min(), samples.min()) < 0 or not mean
        found, drawn = (x if signed else np.log(x + mean / 10) for x in (trace, samples))
        tests = len(trace) * len(self.probe.labels)
        real = self.chance.exceeded(found, drawn, tests=tests) & (counts >= _FEWEST_WITH_LABEL)
        return _worst(
            "label means",
            name,
            _relative(model, trace, deviation if signed else mean / 10),
            real,
            lambda i: _against(
                f"Where {quoted(label)} is {quoted(self.probe.labels[label][i])}, the mean of "
                f"{quoted(name)}",
                model[i],
                trace[i],
            ),
        )

    def _burstiness(self, name: str) -> Finding:
        trace, model, samples = (np.sqrt(x[..., 1:]) for x in self._figures(("sums", name)))
        runs = self.probe.runs[1:]

        def tell(i: int) -> str:
            total = "time that {} events take" if name == "gap" else "total {1} of {0} events"
            what = f"The {total.format(f'{runs[i]:,}', quoted(name))}"
            if not trace[i]:
                return f"{what} is constant in the trace."
            change = f"{percent(abs(model[i] / trace[i] - 1))} "
            change += "more" if model[i] > trace[i] else "less"
            return f"{what} varies {change} than in the trace."

        least = np.sqrt(runs / (3 * self.probe.events))  # that of independent normal values
        real = self.chance.exceeded(np.log(trace + 1e-3), np.log(samples + 1e-3), least_error=least)
        finding = _worst("burstiness", name, _relative(model, trace), real, tell, runs)
        return replace(finding, excess=bool((model > trace)[runs == finding.at].any()))

    def _queue(self, loads: Floats) -> Iterator[Finding]:
        """Samples ran at their own means' loads, so a difference in the means is judged apart."""
        offered, _, samples = self._figures("offered")
        other_load = self.chance.exceeded(offered, samples)

        trace, model, samples = self._figures("mean_in_system")
        yield _worst(
            "queue length",
            None,
            _relative(model, trace),
            other_load | self.chance.exceeded(np.log(trace), np.log(samples)),
            lambda i: _against(
                f"At load {loads[i]:.3g}, the mean queue", model[i], trace[i], " jobs"
            ),
            loads,
        )

        waits, model_waits, samples = self._figures("wait_quantile")
        assert self.trace.queue is not None
        service = self.trace.queue["mean_service"].values
        yield _worst(
            "long waits",
            None,
            _relative(model_waits, waits, service),
            other_load | self.chance.exceeded(np.log(waits + service), np.log(samples + service)),
            lambda i: (
                f"At load {loads[i]:.3g}, the wait that 1% of jobs exceed is "
                f"{off_by(model_waits[i], waits[i])}: {seconds(model_waits[i])} against the "
                f"trace's {seconds(waits[i])}."
            ),
            loads,
        )

        if self.probe.queue and self.probe.queue.waiting_room is not None:
            lost, model_lost, samples = self._figures("loss")
            clumps = 2 / np.sqrt(self.probe.events)  # jobs are lost many at a time
            real = self.chance.exceeded(np.sqrt(lost), np.sqrt(samples), least_error=clumps)
            yield _worst(
                "loss",
                None,
                _relative(model_lost, lost, _SMALL_LOSS),
                other_load | real,
                lambda i: (
                    f"At load {loads[i]:.3g}, the model loses {percent(model_lost[i])} of "
                    f"its jobs, and the trace {percent(lost[i])}."
                ),
                loads,
            )


def as_traded(finding: Finding, calibration: Any) -> Finding:
    """The finding, told as a trade if it is the error in a correlation that calibration made."""
    if finding.check != "correlation" or finding.status == MATCHES or not calibration:
        return finding
    before, after = calibration.correlation_error_before, calibration.correlation_error_after
    if before > CHECKS["correlation"][1] or finding.error > 1.01 * after:
        return finding
    text = f"{finding.text} Calibration gave that up for the queue."
    return replace(finding, status=TRADED, text=text)


def _relative(model: Floats, trace: Floats, least: ArrayLike = 0.0) -> Floats:
    """The difference as a share of the trace's value, or of ``least`` if that is more."""
    difference, scale = np.abs(model - trace), np.maximum(np.abs(trace), least)
    return np.divide(difference, scale, out=np.where(difference > 0, np.inf, 0.0), where=scale > 0)


def _against(what: str, model: float, trace: float, unit: str = "") -> str:
    values = f"{number(model)}{unit} against the trace's {number(trace)}"
    return f"{what} is {off_by(model, trace)}: {values}."


def _worst(
    check: str,
    variable: str | None,
    errors: Floats,
    real: np.ndarray,
    tell: Callable[[int], str],
    places: np.ndarray | None = None,
) -> Finding:
    """The finding at the largest error, among the real ones if any is beyond the tolerance."""
    errors, large = errors.ravel(), errors.ravel() > CHECKS[check][1]
    differs = large & real.ravel()
    index = int(np.argmax(np.where(differs, errors, 0) if differs.any() else errors))
    status = DIFFERS if differs.any() else WITHIN_CHANCE if large.any() else MATCHES
    at = None if places is None else float(places.flat[index])
    return Finding(check, variable, status, float(errors[index]), tell(index), at)
