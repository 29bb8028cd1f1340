"""The method ``acyclic``: the most likely of all acyclic distributions of a size.

Each has a series canonical form, so only that form's 2n - 1 parameters are fitted (Bobbio and
Cumani 1992; Okamura, Dohi and Trivedi 2011). The likelihood has many local maxima. The starts are
the best hyper-Erlang distribution, which the result therefore never falls short of, and lines with
rates of many spreads. The winner is then shaken: a phase moves to another rate, and the race is run
again.
"""

from dataclasses import replace

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins
from vcapp.distributions.discrete import DiscretePhaseType
from vcapp.distributions.fitters.chains.likelihood import Grid, Likelihood, PhaseLine, race
from vcapp.distributions.fitters.mixtures.hyper_erlang_search import search
from vcapp.distributions.forms.basic_series import basic_series, line_moves
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain
from vcapp.errors import InputError

MOST_STATES = 64
COARSE, FINE = 3, 7
_STARTS = 96
#: The number of starts times the square of the states, which bounds the time of a large fit.
_WORK = 20_000
_SHAKES = 3


def fit_acyclic(
    bins: Bins, origin: float, states: int, censored: Bins | None, discrete: bool
) -> PhaseType | DiscretePhaseType:
    """The best distribution for the values' distances above ``origin``, in canonical form."""
    check_size(states, "an acyclic fit", MOST_STATES, "use 'hyper_erlang' or 'auto' for more")
    fine = Grid.of(bins, censored, origin, FINE, discrete)
    line = _canonical(polished(fine, best_lines(bins, origin, states, censored, discrete), bins))
    return from_chain(line.start, line_moves(line.rates / fine.unit), discrete)


def best_lines(
    bins: Bins, origin: float, states: int, censored: Bins | None, discrete: bool
) -> list[PhaseLine]:
    """A few lines of single phases, among which is the best."""
    grid = Grid.of(bins, censored, origin, COARSE + (states > 16), discrete)
    rng = np.random.default_rng(0)  # fixed, so that the same data always gives the same model
    mean = (bins.mean - origin) / grid.unit
    highest = bins.highs[-1] if censored is None else max(bins.highs[-1], censored.highs[-1])
    longest = (highest - origin) / grid.unit
    start, moves = search(bins, origin, states).chain()
    # A geometric phase is about an exponential one with the same mean.
    branches = _sorted(start, moves * grid.unit, most=grid.rates[1])
    count = max(min(states * states, _STARTS, _WORK // states**2), 8)
    starts = [branches, *(_random(states, mean, longest, rng) for _ in range(count))]
    leaders = race(grid, [_spread(line) for line in starts], keep=2)
    for _ in range(_SHAKES if states > 2 else 0):
        shaken = [_shaken(_canonical(leaders[0]), rng) for _ in range(min(count // 2, 12))]
        leaders = sorted(leaders + race(grid, shaken, keep=1), key=lambda line: -line.score)[:2]
    return [*leaders, branches]


def polished(grid: Grid, lines: list[PhaseLine], bins: Bins) -> PhaseLine:
    """The best line on the fine grid, climbed until a step gains less than 1e-4 in all."""
    best = max((Likelihood(grid, line).climb(20, 0.0) for line in lines), key=lambda x: x.score)
    best = Likelihood(grid, best).climb(400, max(1e-4 / bins.count, 1e-13))
    if best.score == -np.inf:
        raise InputError(
            f"no line of {len(best.start)} phases gives all the values a likelihood: use more "
            "states, or method='auto'"
        )
    # After a step of EM, the mean is that of the values.
    best = Likelihood(grid, best).em(2)
    start = np.where(best.start > 1e-6 / bins.count, best.start, 0.0)
    plain = Likelihood(grid, replace(best, start=start / start.sum(), score=-np.inf)).em(2)
    return plain if plain.score > best.score - 1e-4 / bins.count else best


def _sorted(start: Floats, moves: Floats, most: float = np.inf) -> PhaseLine:
    weights, rates = basic_series(start, moves, list(range(len(start))))
    return PhaseLine.of_phases(weights[:0:-1].copy(), np.minimum(rates[::-1], most))


def _canonical(line: PhaseLine) -> PhaseLine:
    return _sorted(line.start, line_moves(line.rates))


def _spread(line: PhaseLine, share: float = 1e-3) -> PhaseLine:
    """With some probability in every phase, since neither EM nor a root can leave 0."""
    return PhaseLine.of_phases((1 - share) * line.start + share / len(line.start), line.rates)


def _random(states: int, mean: float, longest: float, rng: np.random.Generator) -> PhaseLine:
    """A line with a few runs of about equal rates, as the best lines have."""
    runs = rng.random(rng.integers(min(states, 2), states // 2 + 3)) ** rng.uniform(0.3, 1.5)
    places = np.sort(np.r_[0.0, rng.choice(runs, states - 1) + 0.02 * rng.random(states - 1)])
    rates = 10 ** (rng.uniform(0.3, 1 + np.log10(max(longest / mean, 1))) * places)
    start = rng.dirichlet(np.ones(states))
    rates *= start @ np.cumsum(1 / rates[::-1])[::-1] / mean
    rates[0] = min(rates[0], 30 / longest)
    return PhaseLine.of_phases(start, rates)


def _shaken(line: PhaseLine, rng: np.random.Generator) -> PhaseLine:
    """One phase is dropped, and another is doubled or comes in at a rate near one of the others."""
    dropped, copied = rng.choice(len(line.rates), 2, replace=False)
    start, rates = line.start.copy(), line.rates.copy()
    start[dropped - 1 if dropped else 1] += start[dropped]
    start[dropped], rates[dropped] = 0.0, rates[copied] * rng.choice([0.3, 1.0, 1.0, 4.0])
    order = np.argsort(rates, kind="stable")
    return _spread(PhaseLine.of_phases(start[order], rates[order]), 0.03)
