"""How far back a trace remembers, and whether it looks stationary.

The Hurst parameter is the local Whittle estimate (Robinson 1995) from the lowest n^0.55
frequencies: 0.5 for short memory, and towards 1 for long. Each piece of advice needs an effect that
is large enough to matter and far beyond what chance gives a stationary process, so a weak one goes
unmentioned. The outer 1% of values at each end are clipped, as single outliers would mislead.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from vcapp._notes import Note, Topic
from vcapp._typing import Floats
from vcapp.trace.convert import as_trace
from vcapp.trace.dataset import is_text, present, variables_of
from vcapp.trace.statistics import lagged_sums

_FEWEST_EVENTS = 256
_USUAL_LAGS = 30
_BLOCKS = 1 << 15  # a long trace's slow movements are read from this many block means
_DAY = 86_400


class Memory(NamedTuple):
    """What ``assess`` found."""

    #: For each numeric variable that varies; empty for a trace of fewer than 256 events.
    hurst: dict[str, float]
    #: Sentences on what a default fit would miss; empty if nothing stands out.
    advice: tuple[str, ...]


def assess(trace: Any) -> Memory:
    """Estimate the Hurst parameters, and look for far correlations, trends and cycles."""
    data = as_trace(trace)
    hurst, far, advice = {}, {}, list[str]()
    for name, variable in variables_of(data).items():
        if is_text(variable):
            continue
        values = present(np.asarray(variable.values, dtype=np.float64))
        if (events := len(values)) < _FEWEST_EVENTS or (scores := _scores(values)) is None:
            continue
        size = -(-events // _BLOCKS)
        means = _block_means(scores, size)
        hurst[str(name)] = _local_whittle(means, min(int(events**0.55), len(means) // 8))
        changes = list(_trend(scores, f"{name!r}"))
        if name == "gap":
            changes += _rate_cycle(values)
        if not changes and (period := strongest_period(means, least=0.15)):
            changes.append(f"{name!r} has a cycle of about {period * size:,.0f} events")
        advice += changes
        if lag := _farthest_lag(scores):
            far[name] = lag
    if advice:
        advice = [
            f"The trace does not look stationary: {'; '.join(advice)}. fit_auto, or the option "
            "cycle, fits a cycle of the rate or of a regular series. For any other change, "
            "consider fitting a part in which conditions are steady."
        ]
    if far:
        advice.append(_on_lags(far))
    return Memory(hurst, tuple(advice))


def _on_lags(far: dict[Any, int]) -> str:
    lag = max(far.values())
    decades = [10**power for power in range(len(str(lag - 1)))]
    return Note(
        Topic.TOO_FEW_LAGS,
        f"{_USUAL_LAGS} lags are too few for {', '.join(map(repr, far))}: correlation remains up "
        f"to about lag {lag:,}. Fit with the order 'auto' and the lags "
        f"{','.join(map(str, [*decades, lag]))}.",
    )


def _scores(values: Floats) -> Floats | None:
    """The values, clipped and standardised; None if next to all of them are equal."""
    low, high = np.quantile(values[:: -(-len(values) // 100_003)], [0.01, 0.99])
    if low == high:
        return None
    scores = (np.clip(values, low, high) - low) / (high - low)
    scores -= scores.mean()
    return scores / scores.std()


def _block_means(values: Floats, size: int) -> Floats:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def _local_whittle(values: Floats, frequencies: int) -> float:
    power = np.abs(np.fft.rfft(values)[1 : frequencies + 1]) ** 2 + 1e-300
    logs = np.log(np.arange(1, frequencies + 1))
    candidates = np.arange(101) / 100
    return float(
        candidates[(np.exp(np.outer(2 * candidates - 1, logs - logs.mean())) @ power).argmin()]
    )


def _farthest_lag(scores: Floats) -> int:
    """The last lag at which the correlation is not what an AR(30) would continue it to, or 0."""
    n = len(scores)
    ends = [end for end in (100, 300, 1000, 3000, 10_000) if 20 * end <= n]
    if not ends:
        return 0
    lags = np.arange(ends[-1] + 1)
    found = lagged_sums.finalize(lagged_sums.chunk([scores], lags))[:, 0, 0] * (1 - lags / n)
    near = lags[:_USUAL_LAGS]
    matrix = found[np.abs(near[:, None] - near)] + 1e-9 * np.eye(_USUAL_LAGS)
    weights = np.linalg.solve(matrix, found[_USUAL_LAGS:0:-1])
    continued = found.copy()
    for lag in range(_USUAL_LAGS + 1, len(lags)):
        continued[lag] = weights @ continued[lag - _USUAL_LAGS : lag]

    # Standard errors by Bartlett's formula: of one correlation, and of a sum of many.
    single = np.sqrt((2 * continued @ continued - 1) / n)
    summed = max(2 * continued.sum() - 1, 1) / np.sqrt(n)
    farthest = 0
    for start, end in zip([_USUAL_LAGS, *ends], ends, strict=False):
        excess = (found - continued)[start + 1 : end + 1]
        if excess.mean() > max(0.004, 5 * summed / np.sqrt(len(excess))):
            farthest = end
        elif np.abs(excess).max() > max(0.1, 8 * single):
            farthest = start + 1 + int(np.abs(excess).argmax())
    return farthest


def _trend(scores: Floats, name: str) -> Iterator[str]:
    """A clause if a line or a single step explains nearly all that 16 block means vary by."""
    means = _block_means(scores, len(scores) // 16)[:16]
    if np.ptp(means) < 0.2:
        return
    position = np.arange(16)
    line = np.corrcoef(position, means)[0, 1]
    step = max((np.corrcoef(position >= cut, means)[0, 1] for cut in range(2, 15)), key=abs)
    if line**2 > 0.8 or step**2 > 0.88:
        verb = "rises" if max(line, step, key=abs) > 0 else "falls"
        yield f"{name} {verb} over the trace ({'a trend' if abs(line) > abs(step) else 'a step'})"


def _rate_cycle(gaps: Floats) -> Iterator[str]:
    """A clause if the number of events per unit of time has a cycle."""
    times = np.cumsum(gaps)
    counts = np.histogram(times, min(4096, len(times) // 4))[0]
    if period := strongest_period(counts / counts.mean(), least=0.1):
        seconds = period * (times[-1] - times[0]) / len(counts)
        daily = abs(seconds / _DAY - 1) < max(0.03, period / len(counts) / 8)
        cycle = "a daily cycle" if daily else f"a cycle of about {seconds:.6g} s"
        yield f"the rate of events has {cycle}"


def strongest_period(values: Floats, least: float) -> float:
    """The period of the strongest wave that stands far above its neighbours, or 0.

    Its amplitude must be ``least`` or more, and its period at least eight values.
    """
    n, values = len(values), values - values.mean()
    fine = np.abs(2 * np.fft.rfft(values, 8 * n)[: n + 1] / n)  # eight points for each whole cycle
    tops = 1 + np.flatnonzero((fine[1:-1] > fine[:-2]) & (fine[1:-1] >= fine[2:]))
    tops = tops[(tops >= 15) & (fine[tops] >= least)]
    for top in tops[np.argsort(-fine[tops])][:20]:
        phase, peak = 2 * np.pi * top / (8 * n) * np.arange(n), round(top / 8)
        waves = np.column_stack([np.cos(phase), np.sin(phase)])
        rest = values - waves @ np.linalg.lstsq(waves, values, rcond=None)[0]
        power = np.abs(2 * np.fft.rfft(rest) / n) ** 2
        below, above = power[max(1, peak - 21) : max(2, peak - 1)], power[peak + 2 : peak + 22]
        # Few neighbours tell little of the level, so the slowest waves must stand higher.
        margin = 40 if len(below) > 4 else 100
        if fine[top] ** 2 > margin * max(np.median(below), np.median(above)):
            return float(8 * n / top)
    return 0.0
