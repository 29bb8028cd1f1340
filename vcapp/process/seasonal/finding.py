"""Which cycles a regular series has.

A cycle shows as lines in the periodogram, at its frequency and the multiples of that. Each line is
held against the frequencies around it, so that slow drifts and long memory are not taken for one.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import fft, ndimage, special

from vcapp._typing import Floats
from vcapp.cycles.periods import DAY, HOUR, WEEK, YEAR, Period
from vcapp.process.regular.grid import TimeGrid

_CHANCE = 1e-4  # that a series with no such cycle shows it
_LEAST_SHARE = 0.005  # of some variable's variance
_FEWEST_STEPS, _FEWEST_CYCLES, _FEWEST_OF_UNKNOWN = 3, 2, 4
_HARMONICS, _NEIGHBOURS, _MULTIPLES = 6, 16, 7
# A steady wave's standard error is 0.4 cycles at a line as high as its noise. Real waves vary.
_LINE_ERROR, _MOST_LINE_ERROR, _CLOSE = 4.0, 2.0, 3
# A year that was seen once must explain this much of a variable, and of its 12 slowest waves.
_ONE_YEAR, _SHARE_OF_ONE_YEAR, _SLOW_SHARE_OF_ONE_YEAR, _SLOW_WAVES = 0.95, 0.25, 0.9, 12


def find_cycles(values: Floats, grid: TimeGrid) -> tuple[Period, ...]:
    """The cycles of (k, T) values, which may be NaN, from the shortest."""
    ranks = pd.DataFrame(values.T).rank(pct=True).interpolate(limit_direction="both").to_numpy().T
    x = ranks[ranks.std(axis=1) > 0]
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    step = grid.step or 1.0
    found: list[Period] = []
    for seconds in (HOUR, DAY, WEEK) if grid.step else ():
        if _has_lines(x, seconds / step, [period.length(step) / step for period in found]):
            found.append(Period(seconds))
    years = x.shape[1] * step / YEAR if grid.step and YEAR / step >= _FEWEST_STEPS else 0
    yearly = years >= _ONE_YEAR and (
        _has_lines(x, YEAR / step, []) or (years < 3 and _has_one_wave(x, YEAR / step))
    )
    if not found:
        usual = {seconds / step: seconds for seconds in (HOUR, DAY, WEEK) if grid.step}
        lengths = [n for n in _other_lengths(x, usual) if not yearly or n * step < YEAR / 15]
        found = [Period(usual.get(n, n * step)) if grid.step else Period(steps=n) for n in lengths]
    return (*found, *[Period(YEAR)] * bool(yearly))


def _whitened(x: Floats) -> Floats:
    """Less what the step before predicts, which flattens the spectrum."""
    memory = (x[:, 1:] * x[:, :-1]).mean(axis=1, keepdims=True)
    return np.hstack([np.zeros((len(x), 1)), x[:, 1:] - np.clip(memory, -1, 1) * x[:, :-1]])


def _shares(x: Floats, size: int | None = None) -> Floats:
    """The share of the variance at each frequency."""
    return np.asarray(2 * np.abs(fft.rfft(x, size)) ** 2 / x.shape[1] ** 2)


def _has_lines(x: Floats, length: float, shorter: Sequence[float]) -> bool:
    """Whether a cycle of this length has spectral lines beyond those of ``shorter`` cycles."""
    cycles = int(x.shape[1] / length + 1e-9)
    if length < _FEWEST_STEPS or cycles < _FEWEST_CYCLES:
        return False
    x = x[:, -round(cycles * length) :]
    shares, white = _shares(x), _shares(_whitened(x))
    others = np.flatnonzero(np.arange(white.shape[1]) % cycles)
    logs, explained = [], np.zeros(len(x))
    for harmonic in range(1, min(_HARMONICS, int(length / 2)) + 1):
        line = min(harmonic * cycles, white.shape[1] - 1)
        if any(abs((h := harmonic * other / length) - round(h)) < 1e-6 for other in shorter):
            continue
        near = others[np.argsort(np.abs(others - line), kind="stable")[:_NEIGHBOURS]]
        ratio = white[:, line] / (white[:, near].sum(axis=1) + 1e-30)
        logs.append(len(near) * np.log1p(ratio))  # minus the log of the F test's p-value
        explained += shares[:, line]
    if not logs:
        return False
    chance = np.minimum(special.gammaincc(len(logs), np.sum(logs, axis=0)), np.exp(-logs[0]))
    return bool(((chance * len(x) < _CHANCE) & (explained > _LEAST_SHARE)).any())


def _has_one_wave(x: Floats, length: float) -> bool:
    """Whether the first year and the last are each mostly one wave. A trend is only 64% that."""
    size = min(round(length), x.shape[1])
    slow = np.array([_shares(part)[:, 1 : _SLOW_WAVES + 1] for part in (x[:, :size], x[:, -size:])])
    needed = np.maximum(_SLOW_SHARE_OF_ONE_YEAR * slow.sum(axis=2), _SHARE_OF_ONE_YEAR)
    return bool((slow[..., 0] > needed).all(axis=0).any())


def _other_lengths(x: Floats, usual: Iterable[float]) -> Iterator[float]:
    """The steps in the cycle of the strongest line, and in a multiple that has lines of its own.

    A line that cannot be told from one of the ``usual`` lengths is taken for that.
    """
    steps, white = x.shape[1], _shares(_whitened(x))
    around = ndimage.median_filter(white, (1, 4 * _NEIGHBOURS + 1), mode="mirror") / np.log(2)
    clear = white > 1.5 * np.log(white.size / _CHANCE) * around
    strengths = np.where(clear, _shares(x), 0)[:, _FEWEST_OF_UNKNOWN:]
    if strengths.max(initial=0) < _LEAST_SHARE:
        return
    variable, line = np.unravel_index(strengths.argmax(), strengths.shape)
    frequencies = (line + _FEWEST_OF_UNKNOWN + np.linspace(-1, 1, 101)) / steps
    sizes = [abs(x[variable] @ np.exp(2j * np.pi * f * np.arange(steps))) for f in frequencies]
    length = float(1 / frequencies[np.argmax(sizes)])
    reach = _uncertainty(x[variable], length)
    if near := [n for n in usual if abs(steps / n - steps / length) < reach]:
        length = near[0]
    elif abs(round(length) - length) * steps / length < 0.15 * length:
        length = float(round(length))
    if length < _FEWEST_STEPS:
        return
    yield length
    longer = [length * m for m in range(2, _MULTIPLES + 1) if _has_lines(x, length * m, [length])]
    yield from longer[:1]


def _uncertainty(x: Floats, length: float) -> float:
    """How far the number of cycles may be off: less, the more the line exceeds what is near it."""
    wave = np.exp(2j * np.pi * np.arange(len(x)) / length)
    fitted = (2 * (x @ wave.conj()) / len(x) * wave).real
    line = round(len(x) / length)
    around = _shares((x - fitted)[None])[0, max(line - _CLOSE, 1) : line + _CLOSE + 1].mean()
    return float(min(_LINE_ERROR * np.sqrt(around / fitted.var()), _MOST_LINE_ERROR))
