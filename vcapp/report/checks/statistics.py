"""The statistics that are taken alike of a trace and of a model's samples, on plain arrays.

Burstiness is the index of dispersion. For intervals, it is the variance of the sum of m successive
values over m times the variance of one: 1 for independent values. For counts, it is the variance of
the number of events in a window of time over its mean: 1 for a Poisson stream.

The standard error of a trace's correlation is the delete-a-block jackknife's, which assumes
neither normal nor independent values.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.report.checks._kernels import count_in_windows, mean_squared_sums
from vcapp.trace.statistics import lagged_sums

#: The upper quantiles by which a tail is judged.
TAIL_LEVELS = (0.99, 0.999)
_LEVELS = np.union1d(np.linspace(0, 1, 101), TAIL_LEVELS)
_BLOCKS = 20
#: A variance is taken of at least this many separate windows.
_FEWEST_WINDOWS = 20
_STARTS_A_WINDOW = 4


def quantiles(values: np.ndarray, levels: Sequence[float] | Floats) -> Floats:
    """Quantiles that are values themselves, as a distribution's ``ppf`` gives."""
    ranks = np.ceil(np.asarray(levels) * len(values) - 1e-9).astype(np.int64) - 1
    return np.sort(values)[np.maximum(ranks, 0)].astype(float)


def either_side(points: Floats, deviation: float) -> Floats:
    """Points just below and just above, (2, n), so that rounding cannot split a tied value."""
    scale = deviation or 1.0
    step = 1e-3 * np.clip(np.abs(points), 1e-6 * scale, scale)
    return np.array([points - step, points + step])


def checkpoints(values: np.ndarray) -> Floats:
    """The sorted points at which two distribution functions are compared."""
    return np.unique(either_side(quantiles(values, _LEVELS), float(values.std())))


def shares_up_to(values: np.ndarray, points: Floats) -> Floats:
    """The empirical distribution function."""
    return np.searchsorted(np.sort(values), points, side="right") / len(values)


def filled(values: np.ndarray) -> Floats:
    """The values, with the mean of the others in place of each NaN."""
    missing = np.isnan(values)
    return np.where(missing, 0.0 if missing.all() else values[~missing].mean(), values)


def means_by_code(values: np.ndarray, codes: np.ndarray, counts: np.ndarray) -> Floats:
    """The mean of the values with each code, or that of all where a code does not occur."""
    sums = np.bincount(codes, values, len(counts))
    return np.where(counts > 0, sums / np.maximum(counts, 1), values.mean())


def errors_by_code(values: np.ndarray, codes: np.ndarray, size: int) -> Floats:
    """The standard error of the mean with each code, as if the values were independent."""
    counts = np.bincount(codes, minlength=size)
    squares = (values - means_by_code(values, codes, counts)[codes]) ** 2
    return np.sqrt(np.bincount(codes, squares, size)) / np.maximum(counts, 1)


def run_lengths(events: int) -> Ints:
    """The numbers of successive events whose sums a trace of this length can speak for."""
    steps = np.outer(10 ** np.arange(9), [1, 2, 5]).ravel()
    return steps[steps <= max(events // _FEWEST_WINDOWS, 2)]


def dispersion_of_sums(values: np.ndarray, lengths: Ints) -> Floats:
    """The index of dispersion for intervals; 1 for a constant."""
    centred = values - values.mean(dtype=np.float64)
    if not (variance := centred @ centred / len(values)):
        return np.ones(len(lengths))
    squares = np.empty(len(lengths))
    mean_squared_sums(centred, lengths, np.maximum(lengths // _STARTS_A_WINDOW, 1), squares)
    unbiased = 1 - (lengths - 1) / (len(values) - 1)  # centring takes some of the variance
    return np.asarray(squares / (lengths * variance * unbiased))


def dispersion_of_counts(gaps: np.ndarray, windows: Floats) -> Floats:
    """The index of dispersion for counts; NaN for a window that does not fit in four times."""
    times = np.cumsum(gaps, dtype=float)
    result = np.full(len(windows), np.nan)
    for index, window in enumerate(windows):
        count = int(min(times[-1] / window, 4 * len(gaps)))
        if count >= 4:
            count_in_windows(times, float(window), counts := np.zeros(count, np.int64))
            result[index] = counts.var(ddof=1) / (counts.mean() or np.nan)
    return result


def correlations(columns: Sequence[np.ndarray], lags: Ints) -> Floats:
    """The correlations, (lags, k, k); 0 with a constant column."""
    return _finalize([lagged_sums.chunk(columns, lags)])


def correlations_with_errors(
    parts: Sequence[Sequence[np.ndarray]], lags: Ints
) -> tuple[Floats, Floats]:
    """The pooled correlations of several lists of columns, and their standard errors."""
    events, reach = sum(len(columns[0]) for columns in parts), int(lags[-1])
    chunks = []
    for columns in parts:
        n = len(columns[0])
        edges = np.linspace(0, n, min(n, -(-_BLOCKS * n // events)) + 1).astype(int)
        for start, end in pairwise(edges):
            ahead = min(reach, n - end)
            chunks.append(lagged_sums.chunk([c[start : end + ahead] for c in columns], lags, ahead))
    count = min(_BLOCKS, len(chunks))
    edges = np.linspace(0, len(chunks), count + 1).astype(int)
    blocks = [lagged_sums.combine(chunks[start:end]) for start, end in pairwise(edges)]
    without = [_finalize(blocks[:index] + blocks[index + 1 :]) for index in range(count)]
    return _finalize(blocks), np.sqrt((count - 1) * np.var(without, axis=0))


def _finalize(sums: Sequence[lagged_sums.LaggedSums]) -> Floats:
    return lagged_sums.finalize_any(lagged_sums.combine(sums))
