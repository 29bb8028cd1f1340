"""Group the moves by how a variable is distributed at them, and give each event its rank.

All events begin in one group. The keys (the step, the step before, the class and so on) then split
the groups in turn, the most telling key first, for as long as one explains more than chance. Parts
with too few events stay together. Each group has the distribution of exactly its own events, so
the variable's distribution over all events is the trace's.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from vcapp._typing import Floats, Ints
from vcapp.distributions import Discrete, Distribution
from vcapp.distributions.bins import summarise
from vcapp.regimes.marginals import grouped, marginal_of
from vcapp.sessions.values import Conditional

_FEWEST, _MOST_PARTS, _PIECES = 20, 256, 2000
#: A key must explain this many standard errors more than chance, and this share of the variance.
_CLEAR, _WORTH = 4.0, 0.004


def fit_conditional(
    values: Floats,
    used: np.ndarray,
    moves: Ints,
    keys: Sequence[Ints],
    rng: np.random.Generator,
    labels: Sequence[str] | None = None,
) -> tuple[Conditional, Floats]:
    """The tables of the ``used`` events, and each event's rank. A move must decide each key."""
    ranks, table_of_move = rng.random(len(values)), np.zeros(moves.max() + 1, np.int64)
    if not used.any():
        return Conditional([Discrete([0], [1])], table_of_move), ranks
    rows, values = np.flatnonzero(used), values[used]
    ordered = np.nan_to_num(values, nan=-np.inf)
    table_of_move[moves[used]] = groups = _groups(ordered, [key[used] for key in keys])
    order = np.lexsort([ranks[used], ordered, groups])
    tables, missing = [], []
    for own in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
        ranks[rows[own]] = (np.arange(len(own)) + rng.random(len(own))) / len(own)
        known = values[own][~np.isnan(values[own])]
        missing.append(1 - len(known) / len(own))
        pieces = int(np.clip(_PIECES * len(own) / len(values), 6, 48))
        tables.append(_table(known if len(known) else np.zeros(1), pieces, bool(labels)))
    return Conditional(tables, table_of_move, missing, labels), ranks


def _table(values: Floats, pieces: int, exact: bool) -> Distribution:
    if exact or np.ptp(values) == 0:
        distinct, counts = np.unique(values, return_counts=True)
        return Discrete(distinct, counts / len(values))
    return marginal_of(grouped(summarise(values), pieces))


def _groups(values: Floats, keys: list[Ints]) -> Ints:
    centred = rankdata(values) / (len(values) + 1) - 0.5
    scores = [centred, np.abs(centred)]  # for the location and the spread
    groups = np.zeros(len(values), np.int64)
    while keys:
        splits = [_split(groups, key, centred) for key in keys]
        gains = [sum(_gain(each, groups, split) for each in scores) for split in splits]
        if max(gains) <= 0:
            break
        groups = splits[best := int(np.argmax(gains))]
        del keys[best]
    return groups


def _split(groups: Ints, key: Ints, scores: Floats) -> Ints:
    """The groups with each large part by itself. A part with only one value is large at three."""
    parts = pd.factorize(groups * (key.max() + 1) + key)[0]
    sizes = np.bincount(parts)
    fewest = max(_FEWEST, np.sort(sizes)[-_MOST_PARTS:][0] + 1 if len(sizes) > _MOST_PARTS else 0)
    some = np.empty(len(sizes))
    some[parts] = scores
    constant = (np.bincount(parts, scores != some[parts]) == 0) & (sizes >= 3)
    # Parts of a group that have the same one value stay together.
    by_value = len(sizes) + pd.factorize(groups + 1j * scores)[0]
    own = np.where((sizes >= fewest)[parts], parts, -1 - groups)
    return pd.factorize(np.where(constant[parts], by_value, own))[0]


def _gain(scores: Floats, groups: Ints, parts: Ints) -> float:
    """The share of the variance that the parts explain beyond the groups and beyond chance."""
    total, before, after = (_residual(scores, each) for each in (0 * groups, groups, parts))
    added, free = parts.max() - groups.max(), len(scores) - groups.max() - 1
    if added <= 0 or before <= 1e-9 * len(scores):
        return 0.0
    excess = before - after - added * before / free
    clear = excess > _CLEAR * np.sqrt(2 * added) * before / free
    return excess / total if clear and excess > _WORTH * before else 0.0


def _residual(scores: Floats, groups: Ints) -> float:
    return float(scores @ scores - (np.bincount(groups, scores) ** 2 / np.bincount(groups)).sum())
