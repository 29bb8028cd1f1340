"""Gradient-boosted trees on binned features, for two classes (Friedman 2001).

Each round grows one tree on the logistic loss's gradients g and curvatures h, always splitting the
leaf that gains most, where a leaf is worth (Σg)² / Σh. Splits are found in histograms of g and h,
and the larger child's histogram is its parent's less the smaller child's. Held-out rows go down
each tree as it grows, so no tree is stored.
"""

import numpy as np

from vcapp._compiled.jit import kernel, step

_ROUNDS, _RATE, _LEAVES = 30, 0.2, 31
#: The least Σh of a leaf, which is that of 16 rows whose class is a toss-up, and its ridge.
_LIGHTEST, _RIDGE = 4.0, 1.0


@kernel
def held_out_scores(cells: np.ndarray, starts: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Learn the ``classes`` (0 or 1) of the first rows, and give the log odds of the other rows.

    ``cells`` is (rows, features). Feature f has the cells ``starts[f]`` to ``starts[f + 1] - 1``.
    """
    rows, known = len(cells), len(classes)
    scores, slopes = np.zeros(rows), np.empty((known, 2))
    order, spare = np.empty(rows, np.uint32), np.empty(rows, np.uint32)
    sums = np.empty((_LEAVES, starts[-1], 2))
    # Where in `order` each leaf's known rows begin and end, and then its held-out rows.
    spans = np.empty((_LEAVES, 4), np.int64)
    gains, splits = np.empty(_LEAVES), np.empty((_LEAVES, 2), np.int64)
    for _ in range(_ROUNDS):
        for row in range(rows):
            order[row] = row
        for row in range(known):
            chance = 1 / (1 + np.exp(-scores[row]))
            slopes[row, 0], slopes[row, 1] = classes[row] - chance, chance * (1 - chance)
        spans[0, 0], spans[0, 1], spans[0, 2], spans[0, 3] = 0, known, known, rows
        _histogram(cells, order[:known], slopes, sums[0])
        gains[0] = _best_split(sums[0], starts, splits[0])
        leaves = 1
        while leaves < _LEAVES:
            old, new = 0, leaves
            for leaf in range(leaves):
                if gains[leaf] > gains[old]:
                    old = leaf
            if gains[old] <= 0:
                break
            left, right = old, new
            for side in range(0, 4, 2):
                first, end = spans[old, side], spans[old, side + 1]
                middle = first + _partition(cells, order[first:end], spare, splits[old])
                if side == 0:  # the new leaf is the one with fewer rows
                    left, right = (new, old) if middle - first < end - middle else (old, new)
                spans[left, side], spans[left, side + 1] = first, middle
                spans[right, side], spans[right, side + 1] = middle, end
            _histogram(cells, order[spans[new, 0] : spans[new, 1]], slopes, sums[new])
            for cell in range(starts[-1]):
                sums[old, cell, 0] -= sums[new, cell, 0]
                sums[old, cell, 1] -= sums[new, cell, 1]
            gains[old] = _best_split(sums[old], starts, splits[old])
            gains[new] = _best_split(sums[new], starts, splits[new])
            leaves += 1
        for leaf in range(leaves):
            slope, weight = _totals(sums[leaf], starts[1])
            for side in range(0, 4, 2):
                for place in range(spans[leaf, side], spans[leaf, side + 1]):
                    scores[order[place]] += _RATE * slope / (weight + _RIDGE)
    return scores[known:]


@step
def _histogram(cells: np.ndarray, rows: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
    for cell in range(len(out)):
        out[cell, 0] = out[cell, 1] = 0.0
    for row in rows:
        slope, weight = slopes[row, 0], slopes[row, 1]
        for feature in range(cells.shape[1]):
            cell = cells[row, feature]
            out[cell, 0] += slope
            out[cell, 1] += weight


@step
def _totals(sums: np.ndarray, end: int) -> tuple[float, float]:
    slope = weight = 0.0
    for cell in range(end):
        slope += sums[cell, 0]
        weight += sums[cell, 1]
    return slope, weight


@step
def _best_split(sums: np.ndarray, starts: np.ndarray, out: np.ndarray) -> float:
    """The gain. ``out`` gets the feature, and the last cell that goes left."""
    slope, weight = _totals(sums, starts[1])
    if weight < 2 * _LIGHTEST:
        return 0.0
    best = unsplit = slope**2 / (weight + _RIDGE) + 1e-9
    for feature in range(len(starts) - 1):
        left_slope = left = 0.0
        for cell in range(starts[feature], starts[feature + 1] - 1):
            left_slope += sums[cell, 0]
            left += sums[cell, 1]
            a, b = left + _RIDGE, weight - left + _RIDGE
            worth = left_slope**2 * b + (slope - left_slope) ** 2 * a
            if worth > best * a * b and min(left, weight - left) >= _LIGHTEST:
                best, out[0], out[1] = worth / (a * b), feature, cell
    return best - unsplit


@step
def _partition(cells: np.ndarray, rows: np.ndarray, spare: np.ndarray, split: np.ndarray) -> int:
    """Put the rows that go left first, and count them."""
    feature, last = split[0], split[1]
    left = right = 0
    for place in range(len(rows)):
        row = rows[left] = spare[right] = rows[place]
        goes_left = cells[row, feature] <= last
        left += goes_left
        right += 1 - goes_left
    for place in range(right):
        rows[left + place] = spare[place]
    return left
