"""The canonical form of an acyclic chain, as weights of basic series (Cumani 1982).

With the rates in falling order, basic series k is the sum of the first k phases. Everything rests
on one identity: for μ ≥ λ, a phase of rate λ is a phase of rate μ that is followed, with the
probability 1 - λ/μ, by one of rate λ. It holds for geometric phases too. Phases are brought in one
at a time with it, so no paths are enumerated, and only non-negative numbers are added and
multiplied: equal rates and rates far apart lose no digits.
"""

import numpy as np

from vcapp._typing import Floats


def insert_rate(weights: Floats, rates: Floats, rate: float) -> tuple[Floats, Floats]:
    """The same mixtures over the basic series with one more rate, and the new falling rates.

    ``weights[..., k]`` belongs to the sum of the first k phases, from k = 0.
    """
    place = int(np.count_nonzero(rates >= rate))
    slower, moved = rates[place:], weights[..., place + 1 :]
    result = np.zeros((*weights.shape[:-1], len(rates) + 2))
    result[..., : place + 1] = weights[..., : place + 1]
    result[..., place + 1 : -1] = moved * (slower / rate)
    result[..., place + 2 :] += moved * ((rate - slower) / rate)
    return result, np.insert(rates, place, rate)


def basic_series(start: Floats, moves: Floats, order: list[int]) -> tuple[Floats, Floats]:
    """The weights (from k = 0) and the falling rates for a chain whose moves follow ``order``."""
    n = len(start)
    leaving = moves.sum(axis=1)
    # Row i: the time left from phase i. The last row is absorption, with none.
    remaining, rates = np.eye(n + 1, 1, k=-n), np.empty(0)
    for phase in reversed(order):
        rate = float(leaving[phase])
        after = moves[phase] @ remaining / rate
        place = int(np.count_nonzero(rates >= rate))
        own = np.r_[0.0, after]
        carried = 0.0
        for k, faster in enumerate(rates[:place].tolist()):
            carried += after[k]
            own[k + 1] = carried * (rate / faster)
            carried *= (faster - rate) / faster
        own[place + 1] += carried
        remaining, rates = insert_rate(remaining, rates, rate)
        remaining[phase] = own
    weights = start @ remaining[:-1]
    return weights / weights.sum(), rates


def line_moves(rates: Floats) -> Floats:
    """The moves of phases that follow each other in one line."""
    return np.eye(len(rates), len(rates) + 1, k=1) * rates[:, None]


def series_chain(weights: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """The chain of the series canonical form, slowest phase first."""
    return weights[:0:-1], line_moves(rates[::-1])
