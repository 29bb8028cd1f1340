"""What a check finds. A model differs where it is off by more than a tolerance *and* chance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vcapp._display.wording import number, off_by, percent
from vcapp._typing import Floats
from vcapp.process import Calibration
from vcapp.report.checks.bootstrap import Chance
from vcapp.report.checks.measurements import Measurements, Probe

STATUSES = ("matches", "cannot tell", "traded", "differs")
MATCHES, WITHIN_CHANCE, TRADED, DIFFERS = STATUSES


@dataclass(frozen=True)
class Check:
    """One thing that is measured, and the error that does not matter."""

    name: str
    tolerance: float
    #: What the error is an error in.
    measures: str
    #: Whether an error is shown as a percentage.
    share: bool = True

    def shown(self, error: float) -> str:
        """An error as text."""
        return percent(error) if self.share else f"{error:.{2 if error >= 0.1 else 3}f}"


@dataclass(frozen=True)
class Finding:
    """One check of one model, told at the point where it comes out worst."""

    check: Check
    variable: str | None
    status: str
    error: float
    text: str
    #: The lag, the number of events or the load at which the error is found.
    at: float | None = None
    #: For burstiness: whether the model has more than the trace.
    excess: bool = False

    @property
    def severity(self) -> tuple[int, float]:
        """Sorts the worst last."""
        return STATUSES.index(self.status), self.error / self.check.tolerance


@dataclass(frozen=True)
class Judge:
    """One model's measurements beside the trace's."""

    probe: Probe
    trace: Measurements
    model: Measurements
    calibration: Calibration | None = None

    @property
    def chance(self) -> Chance:
        """The reach of chance, shared out among about as many checks as are made."""
        checks = 5 * len(self.probe.variables) + 1 + 4 * bool(self.probe.queue)
        return Chance(checks, (self.model.length or self.probe.sample_length) / self.probe.events)

    def figures(self, key: object) -> tuple[Floats, Floats, Floats]:
        """A statistic of the trace, of the model, and of each of the model's samples."""
        return self.trace.figures[key], self.model.figures[key], self.model.samples[key]


def largest(found: Iterable[Finding], check: Check) -> float:
    """The largest error in one check."""
    return max((finding.error for finding in found if finding.check == check), default=0.0)


def within(found: Iterable[Finding], check: Check) -> str:
    """A bound on the errors in one check, as text."""
    return check.shown(max(largest(found, check), 0.001))


def relative(model: Floats, trace: Floats, least: ArrayLike = 0.0) -> Floats:
    """The difference as a share of the trace's value, or of ``least`` if that is more."""
    difference, scale = np.abs(model - trace), np.maximum(np.abs(trace), least)
    return np.divide(difference, scale, out=np.where(difference > 0, np.inf, 0.0), where=scale > 0)


def against(what: str, model: float, trace: float, unit: str = "") -> str:
    """The sentence that holds the model's value against the trace's."""
    values = f"{number(model)}{unit} against the trace's {number(trace)}"
    return f"{what} is {off_by(model, trace)}: {values}."


def worst(
    check: Check,
    variable: str | None,
    errors: Floats,
    real: np.ndarray,
    tell: Callable[[int], str],
    places: np.ndarray | None = None,
) -> Finding:
    """The finding at the largest error, among the real ones if any is beyond the tolerance."""
    errors, large = errors.ravel(), errors.ravel() > check.tolerance
    differs = large & real.ravel()
    index = int(np.argmax(np.where(differs, errors, 0) if differs.any() else errors))
    status = DIFFERS if differs.any() else WITHIN_CHANCE if large.any() else MATCHES
    at = None if places is None else float(places.flat[index])
    return Finding(check, variable, status, float(errors[index]), tell(index), at)
