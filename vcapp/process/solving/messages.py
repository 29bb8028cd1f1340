"""Say in sentences what a fit missed, where, why, and what to try."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from vcapp._typing import Ints
from vcapp.process.diagnostics import MarginalFit
from vcapp.process.solving.base_correlation import Match
from vcapp.trace.statistics.correlations import BareCorrelation

CORRELATION_TOLERANCE = 0.01
_KS_TOLERANCE = 0.02
_MEAN_TOLERANCE = 0.01
_DEVIATION_TOLERANCE = 0.03


def marginal_misses(
    name: str, fit: MarginalFit, events: int, automatic: bool, measured: BareCorrelation
) -> Iterator[str]:
    """A sentence if the marginal is farther from the trace than the tolerances and chance allow."""
    misses = []
    if fit.ks > max(_KS_TOLERANCE, 1.63 / np.sqrt(events)):  # the KS test's 1% point
        misses.append(f"its KS distance is {fit.ks:.3f}")
    noise = 0.0
    if not automatic:
        index = measured.names.index(name)
        memory = _memory(measured.lags, measured.values[:, index, index])
        noise = 3 * fit.trace_std * np.sqrt(memory / events)
    scale = max(abs(fit.trace_mean), fit.trace_std / 10)
    if abs(fit.model_mean - fit.trace_mean) > max(_MEAN_TOLERANCE * scale, noise):
        misses.append(f"its mean is {fit.model_mean:.5g} (the trace has {fit.trace_mean:.5g})")
    if abs(fit.model_std - fit.trace_std) > max(_DEVIATION_TOLERANCE * fit.trace_std, noise):
        misses.append(
            f"its standard deviation is {fit.model_std:.5g} (the trace has {fit.trace_std:.5g})"
        )
    if misses:
        other = "the method 'auto' or, for a phase-type fit, more states"
        advice = "another method" if automatic else other
        yield (
            f"The marginal of {name!r} does not match the trace: {' and '.join(misses)}. "
            f"Try {advice}."
        )


def _memory(lags: np.ndarray, values: np.ndarray) -> float:
    """How many times correlation widens the variance of a mean, if it dies away geometrically."""
    last = float(np.clip(values[-1], 1e-9, 0.999))
    beyond = -last * lags[-1] / np.log(last)
    return max(1.0, 2 * (float(np.trapezoid(values, lags)) + beyond))


def correlation_misses(
    target: BareCorrelation, reached: BareCorrelation, match: Match, events: int, compact: bool
) -> Iterator[str]:
    """A sentence on the worst correlation, if it is beyond the tolerance.

    A ``compact`` base is one with too few coefficients to match every lag.
    """
    errors = np.abs(reached.values - target.values)
    if errors.max() <= CORRELATION_TOLERANCE:
        return
    worst = _, a, b = np.unravel_index(errors.argmax(), errors.shape)
    names = list(match.couplings)
    wanted = target.values[worst]
    lowest, highest = match.omega.range_around(wanted, int(a), int(b))
    too_small = compact and errors.max() > 1.25 * match.errors.max()
    if too_small:
        cause = "a base process of this order comes no closer"
    elif max(lowest - wanted, wanted - highest) < errors.max() / 4:
        cause = "no Gaussian process gives these marginals all the correlations at once"
    else:
        cause = f"these marginals reach only {lowest:.3f} to {highest:.3f}"
    spectrum, directions = np.linalg.eigh(target.values[0])
    if spectrum[0] < 1e-9:
        tied = ", ".join(repr(names[i]) for i in np.flatnonzero(np.abs(directions[:, 0]) > 1e-4))
        advice = f"The variables {tied} are collinear: leave one out, and compute it from the rest."
    elif too_small and errors.max() < 4 / np.sqrt(events):
        advice = f"That is within the sampling noise of {events:,} events."
    elif too_small:
        advice = "Try a higher order."
    elif "gap" in (names[a], names[b]) and match.couplings["gap"].marginal.cdf(0.0) > 0.5:
        advice = (
            "Most interarrival times are 0: if the clock is coarse, read the trace with "
            "spread=True (--spread)."
        )
    elif any(match.couplings[names[i]].is_noisy for i in (a, b)):
        advice = "Try coupling='quantile', which reaches stronger correlations."
    elif errors.max() < 2 / np.sqrt(events):
        advice = f"That is within the sampling noise of {events:,} events."
    else:
        advice = "Try fewer lags or variables, or a part of the trace that is stationary."
    missed = int(np.count_nonzero(errors > CORRELATION_TOLERANCE))
    others = f" In all, {missed:,} correlations are off by more than {CORRELATION_TOLERANCE}."
    yield (
        f"The correlation of {place_of(worst, target.lags, names)} is {reached.values[worst]:.3f} "
        f"in the model and {wanted:.3f} in the trace, because {cause}.{others * (missed > 1)} "
        f"{advice}"
    )


def place_of(index: Sequence[Any], lags: Ints, names: Sequence[str]) -> str:
    """An entry of a (lags, k, k) correlation in words, such as "'gap' with itself at lag 1"."""
    row, a, b = index
    return f"{names[a]!r} with {'itself' if a == b else repr(names[b])} at lag {lags[row]}"
