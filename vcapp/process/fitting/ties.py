"""Variables that follow from others in a trace, which a Gaussian base cannot hold together.

A tie is looked for in some of the trace's events, and told of only if a sample breaks it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from vcapp._typing import Floats
from vcapp.process.fitting.labels import with_codes
from vcapp.process.model import VCAPP
from vcapp.trace.dataset import Columns
from vcapp.varma.fitting.repair import is_valid

_SAMPLED = 4000
_EVIDENCE = 20  # minus the logarithm of the chance that independent variables show a tie
_SPARE_EVENTS = 20  # beyond those that any formula fits
_BROKEN = 0.002  # the share of sampled events from which a tie counts as lost
_MOST_NAMED = 3
_GLANCE = 128  # events, which rule out nearly all pairs
_MOST_TURNS = 12  # of a curve; noise has more


class Tie(NamedTuple):
    """A relation in words, and a test that gives the share of some events that break it."""

    words: str
    broken: Callable[[Columns], float]


def lost_ties(events: Columns, model: VCAPP) -> Iterator[str]:
    """A sentence if the model breaks what holds in all ``events``, whose labels are codes."""
    labels = {name: m.labels for name, m in model.marginals.items() if m.labels is not None}
    numbers = {name: values for name, values in events.items() if name not in labels}
    if len(events) < 2 or not (ties := _functions(events, numbers) | _formulas(numbers)):
        return
    sample = with_codes(model.sample(_SAMPLED, rng=0), labels)
    drawn = {name: sample[name].values for name in events}
    shares = sorted(((tie.broken(drawn), tie.words) for tie in ties.values()), reverse=True)
    lost = [
        f"{words} (broken in {share:.1%} of a sample)"
        for share, words in shares
        if share >= _BROKEN
    ]
    if lost:
        more = f"; and {len(lost) - _MOST_NAMED} more" if len(lost) > _MOST_NAMED else ""
        yield (
            f"In the trace, {'; '.join(lost[:_MOST_NAMED])}{more}. This model keeps "
            "correlations, but no exact relations: use vcapp.fit_auto (--model auto), or leave "
            "the variable out and compute it from the others."
        )


def _functions(events: Columns, numbers: Columns) -> dict[frozenset[str], Tie]:
    """Each variable that another one decides, by a table or along a curve."""
    ties: dict[frozenset[str], Tie] = {}
    names = list(events)
    if not (sources := _possible_sources(np.array(list(events.values()), dtype=np.float64))):
        return ties
    ranks = np.array([np.unique(values, return_inverse=True)[1] for values in events.values()])
    n = ranks.shape[1]
    surprise = np.array([-np.log(np.bincount(codes) / n)[codes] for codes in ranks])
    for a in sources:
        source, order = names[a], np.argsort(ranks[a], kind="stable")
        steps = np.diff(ranks[:, order])
        repeats = steps[a] == 0
        for b in np.flatnonzero(~steps[:, repeats].any(axis=1)):
            target, later = names[b], surprise[b, order[1:]]
            if a == b:
                continue
            if 2 * repeats.sum() > n and later[repeats].sum() > _EVIDENCE:
                test = partial(_off_table, source, target, events)
            elif source in numbers and _is_curve(steps[b], _log_orders(ranks[b])):
                test = partial(_off_curve, source, target, events)
            else:
                continue
            tie = Tie(f"{target!r} follows from {source!r}", test)
            ties.setdefault(frozenset((source, target)), tie)
    return ties


def _possible_sources(values: Floats) -> list[int]:
    """The variables that may decide another, to judge by the events with their lowest values."""
    sources = []
    for a, order in enumerate(values.argsort()):
        lowest, own = values[:, order[:_GLANCE]], values[a, order]
        steps = np.sign(lowest[:, 1:] - lowest[:, :-1])
        possible = ~steps[:, steps[a] == 0].any(axis=1)
        if 2 * np.count_nonzero(own[1:] == own[:-1]) <= len(own):  # so it takes a curve
            possible &= (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1) <= _MOST_TURNS
        if np.count_nonzero(possible) > 1:
            sources.append(a)
    return sources


def _log_orders(codes: np.ndarray) -> float:
    """The logarithm of the number of distinct orders of the values."""
    return float(gammaln(len(codes) + 1) - gammaln(np.bincount(codes) + 1).sum())


def _is_curve(steps: np.ndarray, surprise: float) -> bool:
    """Whether values turn so seldom that saying where is far shorter than listing them."""
    turns = int(np.count_nonzero(np.diff(np.sign(steps[steps != 0]))))
    cost = (turns + 1) * 2 * np.log(len(steps))
    return bool(turns <= min(_MOST_TURNS, len(steps) // 50) and surprise > _EVIDENCE + cost)


def _off_table(source: str, target: str, events: Columns, drawn: Columns) -> float:
    keys, first = np.unique(events[source], return_index=True)
    at = np.minimum(np.searchsorted(keys, drawn[source]), len(keys) - 1)
    return float(
        np.mean((keys[at] == drawn[source]) & (events[target][first][at] != drawn[target]))
    )


def _off_curve(source: str, target: str, events: Columns, drawn: Columns) -> float:
    """The share that lies over 2% of the ranks from the values of its two neighbours."""
    order, levels = np.argsort(events[source]), np.sort(events[target])
    curve = np.searchsorted(levels, events[target][order])
    at = np.clip(np.searchsorted(events[source][order], drawn[source]), 1, len(order) - 1)
    rank, slack = np.searchsorted(levels, drawn[target]), 0.02 * len(order)
    low, high = np.minimum(curve[at - 1], curve[at]), np.maximum(curve[at - 1], curve[at])
    return float(np.mean((rank < low - slack) | (rank > high + slack)))


def _formulas(numbers: Columns) -> dict[frozenset[str], Tie]:
    """Sums and products: the variables, or their logarithms, that earlier ones give exactly."""
    ties: dict[frozenset[str], Tie] = {}
    positive = {name: values for name, values in numbers.items() if values.min() > 0}
    for columns, scale, noun in (
        (positive, _logarithm, "product"),
        (numbers, np.asarray, "linear function"),
    ):
        if len(columns) < 2:
            continue
        values = np.array([scale(column) for column in columns.values()], dtype=np.float64)
        varies = (values != values[:, :1]).any(axis=1)
        names, values = list(compress(columns, varies)), values[varies]
        if len(names) < 2 or values.shape[1] < len(names) + _SPARE_EVENTS:
            continue
        means = values.mean(axis=1)
        centred = values - means[:, None]
        deviations = np.sqrt(np.einsum("ij,ij->i", centred, centred) / values.shape[1])
        scores = (centred / deviations[:, None]).T
        products, free = scores.T @ scores / len(scores), [0]
        if is_valid(products[None]):  # so no weighted sum comes near being constant
            continue
        for b in range(1, len(names)):
            weights = np.zeros(len(names))
            weights[free] = np.linalg.lstsq(products[np.ix_(free, free)], products[free, b])[0]
            weights[b] = -1
            if np.abs(scores @ weights).max() > 1e-6:
                free.append(b)
                continue
            sources = [names[a] for a in free if abs(weights[a]) > 1e-6]
            factors = dict(zip(names, weights / deviations, strict=True))
            test = partial(_off_formula, scale, factors, float(weights @ (means / deviations)))
            what = noun if len(sources) > 1 else "function"
            words = f"{names[b]!r} is a {what} of {', '.join(map(repr, sources))}"
            ties[frozenset((*sources, names[b]))] = Tie(words, test)
    return ties


def _logarithm(values: np.ndarray) -> Floats:
    return np.asarray(np.log(np.maximum(values, 1e-300)))


def _off_formula(
    scale: Callable[..., Floats], factors: dict[str, float], offset: float, drawn: Columns
) -> float:
    """The share that misses by over a thousandth of the variable's standard deviation."""
    total = sum(factor * scale(drawn[name]) for name, factor in factors.items())
    return float(np.mean(np.abs(total - offset) > 1e-3))
