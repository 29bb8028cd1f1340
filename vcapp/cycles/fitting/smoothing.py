"""The mean rate in each bin of a cycle, smoothed by how well it predicts held-out cycles.

A day's shape begins flat, and is multiplied by one correction after another: the smoothed counts
over the smoothed counts that were expected. The first corrections pool all days of a week, the
next its working days and its weekend, and the last each day alone. Cross-validation over the cycles
chooses each correction's bandwidth and strength, or leaves it out.
"""

from itertools import product

import numpy as np

from vcapp._typing import Floats
from vcapp.cycles.fitting.calendar import SLOTS, Counted
from vcapp.cycles.periods import WEEK

_FOLDS = 8
_WIDTHS = 2.0 ** np.arange(-9.5, -2.4)  # of the kernel, as shares of a day
_PRIOR_COUNTS, _STRENGTHS = (0.5, 8.0, 60.0), (1.0, 0.6, 0.3)
_ROUNDS = 3  # of corrections for each way to pool the days
_LEAST_GAIN = 1.0  # in held-out log-likelihood
#: Empty slots are closed if the mean rate would put this many events there, or if all of them
#: together would get no more than this share of the events.
_SURELY_CLOSED, _CHEAPLY_CLOSED = 8.0, 0.03
#: The most by which smoothing may move the shares of a week's hours, in total variation.
_MOST_MOVED = 0.015


def smooth_counts(table: Counted) -> Floats:
    """The mean number of events in each bin, as (parts, bins)."""
    counts, watched = table.counts.sum(axis=0), table.watched.sum(axis=0)
    slot_counts, slot_watched = _by_slot(counts), _by_slot(watched)
    empty = (slot_counts == 0) & (slot_watched > 0)
    closed = _long_runs(empty, slot_watched * counts.sum() / watched.sum())
    plain = counts / np.maximum(watched, 1e-9)
    # Each day's total, so that a busy day does not count as a different shape.
    shares = (table.watched * plain).sum(axis=2) / np.maximum(plain.sum(axis=1), 1e-300)
    totals = table.counts.sum(axis=2) / np.maximum(shares, 1e-9)
    shapes = _shapes(table, table.watched * totals[:, :, None], _by_bin(~closed, counts))
    shapes /= np.maximum(shapes.sum(axis=1, keepdims=True), 1e-300)
    means = shapes * _day_totals(table, shapes)[:, None]
    if _by_slot(means)[empty].sum() <= _CHEAPLY_CLOSED * means.sum():
        means *= _by_bin(~empty, counts)
    if table.period == WEEK:
        means *= _by_bin(_held_near(_by_slot(means), _by_slot(plain)), counts)
    return means * (counts.sum() / (means * watched).sum())


def _by_slot(values: Floats) -> Floats:
    return values.reshape(len(values), SLOTS, -1).sum(axis=2)


def _by_bin(values: np.ndarray, like: Floats) -> Floats:
    return np.repeat(values, like.shape[1] // SLOTS, axis=1).astype(float)


def _long_runs(empty: np.ndarray, expected: Floats) -> np.ndarray:
    """The empty slots in runs that chance does not explain."""
    runs = np.cumsum(~empty.ravel()) % max(np.count_nonzero(~empty), 1)  # the last joins the first
    missed = np.bincount(runs, (expected * empty).ravel())
    return empty & (missed[runs] >= _SURELY_CLOSED).reshape(empty.shape)


def _shapes(table: Counted, weights: Floats, is_open: Floats) -> Floats:
    """Each day's shape. ``weights`` times a shape are the counts that it predicts."""
    cycles, parts, bins = weights.shape
    folds = min(_FOLDS, cycles)
    # The last fold holds nothing out, and gives the result.
    held, held_weights = (
        np.stack([*(x[fold::folds].sum(axis=0) for fold in range(folds)), np.zeros((parts, bins))])
        for x in (table.counts, weights)
    )
    known, known_weights = held.sum(axis=0) - held, held_weights.sum(axis=0) - held_weights
    flat = is_open / np.maximum(is_open.sum(axis=1, keepdims=True), 1)
    shapes = np.repeat(flat[None], folds + 1, axis=0)
    distances = np.minimum(np.arange(bins), bins - np.arange(bins)) / bins
    kernels = np.fft.rfft(np.exp(-0.5 * (distances / _WIDTHS[:, None]) ** 2))
    seen = held > 0

    def score(trial: Floats) -> float:
        return float(held[seen] @ np.log(trial[seen]) - np.vdot(held_weights, trial))

    weekend = table.weekend
    poolings = [np.ones((parts, parts)), 1.0 * (weekend == weekend[:, None]), np.eye(parts)]
    for pooling in poolings if parts > 1 else poolings[:1]:
        for _ in range(_ROUNDS):
            spectra = np.fft.rfft(pooling @ np.stack([known, known_weights * shapes]))
            best, highest = shapes, score(shapes) + _LEAST_GAIN
            for kernel in kernels:
                found, expected = np.maximum(np.fft.irfft(spectra * kernel, bins), 0)
                for prior, strength in product(_PRIOR_COUNTS, _STRENGTHS):
                    trial = shapes * (1 + strength * (found - expected) / (expected + prior))
                    if (value := score(trial)) > highest:
                        best, highest = trial, value
            if best is shapes:
                break
            shapes = best
    return shapes[-1]


def _day_totals(table: Counted, shapes: Floats) -> Floats:
    """Each part's mean count. Those of working days are shrunk together (James and Stein)."""
    shares, counts = (table.watched * shapes).sum(axis=2), table.counts.sum(axis=2)
    means = counts.sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-9)
    alike = ~table.weekend & (means > 0)
    whole = counts[(shares[:, alike] > 0.95).all(axis=1)][:, alike]
    if table.period == WEEK and alike.sum() > 3 and len(whole) > 1:
        noise = (whole - whole.mean(axis=1, keepdims=True)).var(axis=0, ddof=1).mean() / len(whole)
        spread = means[alike] - means[alike].mean()
        means[alike] -= spread * min((alike.sum() - 3) * noise / max(spread @ spread, 1e-300), 1)
    return means


def _held_near(smooth: Floats, plain: Floats) -> Floats:
    """The factors that take smoothed hours as far back to the trace's as `_MOST_MOVED` demands."""
    smooth, plain = smooth / smooth.sum(), plain / plain.sum()
    back = 1 - _MOST_MOVED / max(np.abs(smooth - plain).sum() / 2, _MOST_MOVED)
    return 1 - back + back * plain / np.maximum(smooth, 1e-300)
