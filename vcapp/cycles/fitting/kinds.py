"""Finding the kinds of row whose shares vary over the cycle.

A decision tree on a row's values is grown on every second day, to tell as much as it can of the
slot in which the row came. The other days choose its size, and whether it tells anything at all.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import xlogy

from vcapp._typing import Floats, Ints
from vcapp.cycles.fitting.calendar import SLOTS
from vcapp.cycles.mix import KindSplit, RowMix, coupling
from vcapp.rules.base import factorized, places
from vcapp.trace import is_text

_MOST_KINDS, _CELLS = 24, 32
_MOST_ROWS = 400_000
_SMALLEST = 0.004, 30  # a kind's least share of the rows, and its least number
_PRIOR_COUNTS = (2.0, 10.0, 50.0, 250.0)
_LEAST_GAIN, _CLEAR_GAIN = 0.003, 0.03  # in held-out log-likelihood for each row
_NEAR_BEST = 0.97
_WORTH_EVENING = 0.25  # of the rows


def fit_mix(
    columns: Mapping[str, np.ndarray], slots: Ints, days: Ints, groups: Ints
) -> RowMix | None:
    """The mix of rows that came in these slots and days. Slots of one group share their odds."""
    step = -(-len(slots) // _MOST_ROWS)
    columns = {name: values[::step] for name, values in columns.items()}
    group, days, count = groups[slots[::step]], days[::step], int(groups.max()) + 1
    days = np.unique(days, return_inverse=True)[1]
    if not columns or not (held := days % 2 == 1).any():
        return None
    known = {name: values[~held] for name, values in columns.items()}
    labels = {n: _ordered(v, group[~held], count) for n, v in known.items() if is_text(v)}
    numbers = {n: places(v, labels[n]) if n in labels else v for n, v in known.items()}
    splits = _grown(numbers, group[~held], count)

    def mix_of(size: int, odds: Any = None) -> RowMix:
        used = {name: labels[name] for _, name, _ in splits[:size] if name in labels}
        return RowMix(splits[:size], used, np.ones((1, size + 1)) if odds is None else odds)

    if not splits:
        return None
    kinds, trials = mix_of(len(splits)).kinds(columns).astype(np.int64), []
    for size in range(len(splits), 0, -1):
        cells = group * (size + 1) + kinds
        tables = [np.bincount(cells[h], None, count * (size + 1)) for h in (~held, held)]
        for prior in _PRIOR_COUNTS:
            logs = np.log(_odds(tables[0].reshape(count, -1), prior)).ravel()
            trials.append((tables[1] @ logs / held.sum(), size, prior, logs))
        kinds[kinds == size] = splits[size - 1].kind
    best = max(trial[0] for trial in trials)
    if best < _LEAST_GAIN:
        return None
    gain, size, prior, logs = min(
        (trial for trial in trials if trial[0] >= _NEAR_BEST * best), key=lambda t: (t[1], -t[0])
    )
    cells = group * (size + 1) + mix_of(size).kinds(columns)
    by_day = np.bincount(days[held] // 2, logs[cells[held]] - gain)
    error = np.sqrt(by_day @ by_day / (1 - 1 / len(by_day))) if len(by_day) > 2 else np.inf
    if gain * held.sum() < 3 * error and (gain < _CLEAR_GAIN or error < np.inf):
        return None
    table = np.bincount(cells, None, count * (size + 1)).reshape(count, -1)
    return mix_of(size, np.maximum(_odds(table, prior)[groups].round(4), 1e-4))


def evened(mix: RowMix, columns: Mapping[str, np.ndarray], slots: Ints) -> Ints:
    """An order of the rows in which all slots have the same mix, and as few rows as can be move.

    A model that is fitted to them does not take the cycle for slow swings of its own. But
    those swings grow with the square of the share of rows that would move, and the dependence that
    moving breaks grows with the share itself. So if the share is small, no row moves.
    """
    kinds, rng = mix.kinds(columns), np.random.default_rng(0)
    usual = np.bincount(kinds, None, mix.odds.shape[1]) / len(kinds)
    weights = np.bincount(slots, None, len(mix.odds)) / len(kinds)
    keep, wanted = coupling(mix.shares(usual, weights), usual)
    leaving = np.flatnonzero(rng.random(len(kinds)) >= keep[slots, kinds])
    if len(leaving) < _WORTH_EVENING * len(kinds):
        return np.arange(len(kinds))
    ladder = (wanted + np.arange(len(wanted))[:, None]).ravel()
    drawn = ladder.searchsorted(slots[leaving] + rng.random(len(leaving))) % len(usual)
    order = np.arange(len(kinds))
    order[leaving[drawn.argsort(kind="stable")]] = leaving[kinds[leaving].argsort(kind="stable")]
    return order


def _odds(table: np.ndarray, prior: float) -> Floats:
    """Each kind's share in each group over its share in all, shrunk towards the slots nearby."""
    usual = (table.sum(axis=0) + 0.5) / (table.sum(axis=0) + 0.5).sum()
    pooled = table.reshape(-1, SLOTS, len(usual)).sum(axis=0)
    near = 2 * pooled + np.roll(pooled, 1, axis=0) + np.roll(pooled, -1, axis=0)
    shares = usual
    for counts in np.tile(near, (len(table) // SLOTS, 1)), table:
        added = prior * len(usual)
        shares = (counts + added * shares) / (counts.sum(axis=1, keepdims=True) + added)
    return shares / usual


def _ordered(values: np.ndarray, group: Ints, count: int) -> list[Any]:
    """The labels along the first axis of a correspondence analysis with the groups."""
    codes, labels = factorized(values)
    labels = [*labels, None] if codes.min() < 0 else labels
    cells = codes % len(labels) * count + group
    table = np.bincount(cells, None, len(labels) * count).reshape(-1, count)
    sizes, usual = table.sum(axis=1, keepdims=True), table.sum(axis=0) / len(values)
    excess = (table - sizes * usual) / np.sqrt(np.maximum(usual, 1e-300))
    axis = np.linalg.svd(excess / np.sqrt(sizes), full_matrices=False)[2][0]
    scores = excess @ axis / (sizes[:, 0] + _SMALLEST[1])
    scores *= 1 if scores[sizes.argmax()] >= 0 else -1
    return [labels[place] for place in scores.argsort(kind="stable")]


def _grown(numbers: Mapping[str, np.ndarray], group: Ints, count: int) -> list[KindSplit]:
    """The splits that tell most of the groups, the best first."""
    cuts = {name: _thresholds(values) for name, values in numbers.items()}
    cells = {
        name: np.where(values == values, cuts[name].searchsorted(values), 0) * count + group
        for name, values in numbers.items()
    }
    smallest = max(_SMALLEST[0] * len(group), _SMALLEST[1])

    def best(rows: Ints) -> tuple[float, str, int]:
        found = [(0.0, "", 0)]
        for name, coded in cells.items():
            table = np.bincount(coded[rows], None, (len(cuts[name]) + 1) * count).reshape(-1, count)
            below, whole = table.cumsum(axis=0), table.sum(axis=0)
            gains = _likelihood(below) + _likelihood(whole - below) - _likelihood(whole)
            gains *= np.minimum(below.sum(axis=1), len(rows) - below.sum(axis=1)) >= smallest
            found.append((float(gains.max()), name, int(gains.argmax())))
        return max(found)

    members = [np.arange(len(group))]
    offers = [best(members[0])]
    splits: list[KindSplit] = []
    while len(members) < _MOST_KINDS and max(offers)[0] > 0:
        kind = offers.index(max(offers))
        (_, name, cut), rows = offers[kind], members[kind]
        above = cells[name][rows] // count > cut
        splits.append(KindSplit(kind, name, float(cuts[name][cut])))
        members[kind], offers[kind] = rows[~above], best(rows[~above])
        members.append(rows[above])
        offers.append(best(rows[above]))
    return splits


def _thresholds(values: np.ndarray) -> Floats:
    """Halfway between neighbouring values. One below them all sets the missing ones apart."""
    present = np.asarray(values[values == values], np.float64)
    if not len(distinct := np.unique(present)):
        return np.empty(0)
    chosen = np.arange(len(distinct) - 1)
    if len(distinct) > _CELLS:
        shares = np.r_[0.008, 0.016, np.arange(1, _CELLS) / _CELLS, 0.984, 0.992]
        found = distinct.searchsorted(np.quantile(present, shares, method="lower"))
        chosen = np.intersect1d(found, chosen)
    lowest = [distinct[0] - np.ptp(distinct) - 1] * (len(present) < len(values))
    return np.r_[lowest, (distinct[chosen] + distinct[chosen + 1]) / 2]


def _likelihood(counts: np.ndarray) -> Any:
    total = counts.sum(axis=-1)
    return xlogy(counts, counts).sum(axis=-1) - xlogy(total, total)
