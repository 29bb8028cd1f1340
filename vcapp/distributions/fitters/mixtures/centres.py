"""Where a user would mark the centres of clusters: at the density's peaks, and between them.

The density of the logarithm is estimated at several widths. A peak counts if it stands above the
valleys on both sides by more than sampling noise would. Further centres then halve the widest
stretches, in probability and in the tail's length, that have none.
"""

from itertools import repeat

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins

_WIDTHS = (0.25, 0.06, 0.015, 0.004)
_STANDARD_ERRORS = 4.5
_LEAST_SHARE = 0.003
_MOST_PEAKS = 16


def automatic_centres(bins: Bins, origin: float, count: int | None, most: int) -> Floats:
    """``count`` centres above ``origin``, or as many as the values call for, up to ``most``."""
    logs, size = np.log(bins.above(origin)), bins.counts.sum()
    ranks = (np.cumsum(bins.counts) - bins.counts / 2) / size
    peaks = _peaks(bins, origin, logs, ranks)
    count = count or min(len(peaks) + round(1.5 * size**0.25 / 2), len(peaks) + 14, most)
    lengths = np.cumsum(np.minimum(np.diff(logs, prepend=logs[0]), 1.0))
    scale = 0.6 * ranks + 0.4 * lengths / max(lengths[-1], 1e-300)
    marks = np.interp(peaks[: max(count - count // 4, 1)], logs, scale).tolist()
    while len(marks) < count:
        # The ends mirror the marks, so that a stretch at an end counts double.
        edges = np.sort([-min(marks), *marks, 2 - max(marks)]) if marks else np.array([0.0, 1.0])
        widest = int(np.argmax(np.diff(edges)))
        low, high = edges[widest : widest + 2]
        marks.append(high / 3 if low < 0 else (2 + low) / 3 if high > 1 else (low + high) / 2)
    return np.unique(np.exp(np.interp(marks, scale, logs)))


def _peaks(bins: Bins, origin: float, logs: Floats, ranks: Floats) -> Floats:
    """The logarithms of the peaks, the clearest first."""
    from scipy.signal import find_peaks

    size = bins.counts.sum()
    found: list[tuple[float, float, float]] = []
    spread = np.ptp(np.interp([0.1, 0.9], ranks, logs)) / 2.5
    # Whole numbers fill their cells, or else each would be a peak.
    half = 0.499 * bins.integer
    borders = np.log(np.column_stack([bins.lows - half, bins.highs + half]).ravel() - origin)
    below = np.column_stack([np.cumsum(bins.counts) - bins.counts, np.cumsum(bins.counts)]).ravel()
    for width in spread * np.array(_WIDTHS) if spread > 0 else ():
        step = max(width / 4, np.ptp(borders) / 50_000)
        edges = np.arange(borders[0] - 17 * step, borders[-1] + 17 * step, step)
        kernel = np.exp(-0.5 * (np.arange(-16, 17) / 4) ** 2)
        heights = np.convolve(np.diff(np.interp(edges, borders, below)), kernel, "same")
        places, details = find_peaks(heights, prominence=_LEAST_SHARE * size / 2)
        # A height's variance is about 0.7 of itself, and the valley has its own.
        rises = details["prominences"]
        scores = rises / np.sqrt(0.7 * (2 * heights[places] - rises) + 1)
        clear = (scores > _STANDARD_ERRORS) & (rises > 0.15 * heights[places])
        found += zip(scores[clear], edges[places[clear]] + step / 2, repeat(width))
    kept: list[tuple[float, float]] = []
    for _, place, width in sorted(found, reverse=True):
        if all(abs(place - other) > 2 * min(width, its) for other, its in kept):
            kept.append((place, width))
    return np.array([place for place, _ in kept[:_MOST_PEAKS]])
