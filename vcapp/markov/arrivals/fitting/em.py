"""The MAP of greatest likelihood with a given number of states.

Each gap comes from one of a few Erlang branches, and a Markov chain picks the next branch (Okamura
and Dohi 2009). For given shapes that is a hidden Markov model, whose M step has a closed form. The
shapes and the starts come from the search for hyper-Erlang distributions. They race on an excerpt
of the trace, which grows as the weaker ones are dropped; then the winner's neighbours do.

``freed`` goes on from any MAP with every rate free (Buchholz 2003).
"""

from collections.abc import Sequence
from functools import partial
from itertools import cycle, product
from typing import NamedTuple

import numpy as np

from vcapp._progress import progress
from vcapp._typing import Floats
from vcapp.distributions import Bins, HyperErlang
from vcapp.distributions.fitters.mixtures import hyper_erlang_search as mixtures
from vcapp.distributions.fitters.mixtures.em import Cells, maximise
from vcapp.distributions.numerics.chain import as_generator, off_diagonal
from vcapp.distributions.numerics.erlang import log_peak
from vcapp.markov.chains import stationary
from vcapp.markov.hmm import Coded, converge, in_cells, times_within

_FIRST_EXCERPT = 8192
_LAST_EXCERPT = 131_072
_MOST_RUNNERS = 96
#: The starts' gaps are independent, clustered or alternating.
_STAYING = 0.0, 0.7, -0.9
#: No move between branches is less likely, which keeps the MAP irreducible.
_LEAST_CHANCE = 1e-12
#: This many new draws of a branch are added to a trace, to join pooled ones that share no branch.
_JOINS = 0.1


class Chain(NamedTuple):
    """Erlang branches and the chain over them. ``point`` has the means, then the transitions."""

    shapes: Floats
    point: Floats
    score: float = -np.inf

    @classmethod
    def of(cls, mixture: mixtures.Branches, staying: float) -> "Chain":
        """A mixture whose branch is kept with the probability ``staying``, and else drawn anew.

        A negative ``staying`` takes that share from the chance of drawing the same branch.
        """
        weights, shapes, means = np.array(mixture, dtype=float).T
        anew, same = weights / weights.sum(), np.eye(len(shapes))
        moves = (
            staying * same + (1 - staying) * anew if staying >= 0 else anew * (1 + staying * same)
        )
        return cls(shapes, np.r_[means, moves.ravel()])

    def parts(self) -> tuple[Floats, Floats]:
        """The means and the transitions."""
        n = len(self.shapes)
        moves = self.point[n:].reshape(n, n) + 1e-300
        moves = np.maximum(moves / moves.sum(axis=1, keepdims=True), _LEAST_CHANCE)
        return self.point[:n], moves / moves.sum(axis=1, keepdims=True)

    def mixture(self) -> mixtures.Branches:
        """The marginal distribution."""
        means, moves = self.parts()
        return list(zip(stationary(moves), self.shapes, means, strict=True))


def most_likely(runs: Sequence[Floats], bins: Bins, states: int) -> tuple[Floats, Floats]:
    """D0 and D1 for positive gaps, which ``bins`` summarises."""
    rng = np.random.default_rng(0)  # fixed, so the same data always gives the same model
    cells, codes = in_cells(runs, bins, 128 + 8 * states)
    data = Coded.of(codes)
    alone = mixtures.search(bins, 0.0, states)
    means = alone.shapes / alone.rates / cells.unit
    best = list(zip(alone.weights, alone.shapes, means, strict=True))
    starts = _some(mixtures.first_mixtures(cells, states, rng), rng)
    if len(starts) * len(_STAYING) > _MOST_RUNNERS:
        field = [*product([best], _STAYING), *zip(starts, cycle(_STAYING))]
    else:
        field = list(product([best, *starts], _STAYING))
    rounds = min(states // 2, 6) if states > 2 else 0
    with progress(rounds + 2, "fitting the MAP", "rounds") as bar:
        leaders = _race(cells, data, [Chain.of(*runner) for runner in field])
        for _ in range(rounds):
            bar.update()
            record = leaders[0].score
            others = _some(list(mixtures.neighbours(leaders[0].mixture(), cells)), rng)
            leaders = _ranked(leaders + _race(cells, data, [Chain.of(s, 0.4) for s in others]))
            if leaders[0].score < record + 1e-4:
                break
        # An excerpt may mislead between close ones, so the whole trace decides.
        close = [chain for chain in leaders[:3] if chain.score > leaders[0].score - 0.01]
        cells, codes = in_cells(runs, bins, 2048)
        data = Coded.of(codes)
        winner = _ranked([_improved(cells, data, chain, 3, 1e-6) for chain in close])[0]
        bar.update()
        winner = _improved(cells, data, winner, 60, max(1e-3 / len(data.codes), 2e-9))
    peaks = log_peak(winner.shapes)
    point, _ = _step(cells, data, winner.shapes, peaks, winner.point, closed=True)
    means, moves = Chain(winner.shapes, point).parts()
    order = np.argsort(means)
    shapes, rates = winner.shapes[order].astype(int), (winner.shapes / means)[order] / cells.unit
    d0, d1 = HyperErlang(stationary(moves), shapes, rates).generator, np.zeros((states, states))
    ends = np.cumsum(shapes)
    d1[np.ix_(ends - 1, ends - shapes)] = rates[:, None] * moves[np.ix_(order, order)]
    return d0, d1


def freed(runs: Sequence[Floats], bins: Bins, d0: Floats, d1: Floats) -> tuple[Floats, Floats]:
    """The MAP that EM reaches from this one, once every rate that is 0 has been opened a little."""
    from scipy.linalg import expm

    cells, codes = in_cells(runs, bins, 400)
    data, n, times = Coded.of(codes), len(d0), cells.means

    def matrices(point: Floats) -> tuple[Floats, Floats]:
        silent, events = point.reshape(2, n, n)
        return as_generator(silent, events.sum(axis=1)), events

    def step(point: Floats) -> tuple[Floats, float]:
        silent, events = matrices(point)
        decay = np.linalg.eigvals(silent).real.max()  # taken out, or long gaps would underflow
        level = silent - decay * np.eye(n)
        waits = np.maximum(expm(level * times[:, None, None]), 1e-100)
        start = stationary(silent + events) @ events
        pairs, score = data.expect(start / start.sum(), waits @ events)
        within = times_within(level, times, pairs @ events.T)
        counts = [off_diagonal(silent) * within, events * (waits.mT @ pairs).sum(axis=0)]
        return (np.array(counts) / (np.diag(within)[:, None] + 1e-300)).ravel(), score + decay

    rates = -np.diag(d0)
    opened = 0.05 * np.minimum.outer(rates, rates) / n
    point = np.ravel([off_diagonal(d0 + opened), d1 + opened]) * cells.unit
    point, _ = converge(step, point, 150, max(1e-2 / len(data.codes), 1e-7))
    return matrices(point / cells.unit)


def _some(starts: list[mixtures.Branches], rng: np.random.Generator) -> list[mixtures.Branches]:
    return [starts[index] for index in np.sort(rng.permutation(len(starts))[:_MOST_RUNNERS])]


def _race(cells: Cells, data: Coded, field: list[Chain]) -> list[Chain]:
    """The best few, nearly converged."""
    size, cycles = _FIRST_EXCERPT, 2
    while len(field) > 3:
        excerpt = data.excerpt(size)
        field = _ranked([_improved(cells, excerpt, chain, cycles, 1e-5) for chain in field])
        field, size, cycles = field[: max(len(field) // 3, 3)], 2 * size, cycles + 1
    excerpt = data.excerpt(_LAST_EXCERPT)
    return _ranked([_improved(cells, excerpt, chain, 15, 1e-5) for chain in field])


def _ranked(field: list[Chain]) -> list[Chain]:
    """Best first, with no two that have the same shapes and all but the same score."""
    kept: list[Chain] = []
    for chain in sorted(field, key=lambda chain: -round(chain.score, 9)):
        close = [other for other in kept if other.score - chain.score < 1e-4]
        if not any(sorted(other.shapes) == sorted(chain.shapes) for other in close):
            kept.append(chain)
    return kept


def _improved(cells: Cells, data: Coded, chain: Chain, cycles: int, tolerance: float) -> Chain:
    step = partial(_step, cells, data, chain.shapes, log_peak(chain.shapes))
    return Chain(chain.shapes, *converge(step, chain.point, cycles, tolerance))


def _step(
    cells: Cells, data: Coded, shapes: Floats, peaks: Floats, point: Floats, closed: bool = False
) -> tuple[Floats, float]:
    """One step of EM. If ``closed``, the trace's end is taken to lead back to its start.

    Each branch is then entered as often as it is left, so its stationary share is its share of the
    trace, and the mean is right even if the trace changes once and for all.
    """
    means, moves = Chain(shapes, point).parts()
    terms = [peaks + shapes * (1 - np.log(means)), shapes - 1, -shapes / means]
    logs = cells.features.T @ terms
    tops = logs.max(axis=1)
    # The floor keeps every branch alive, and the arithmetic clear of slow subnormal numbers.
    steps = np.exp(np.maximum(logs - tops[:, None], -150.0))[:, :, None] * moves
    n = len(shapes)
    start = np.maximum(np.linalg.solve((np.eye(n) - moves + 1).T, np.ones(n)), _LEAST_CHANCE)
    pairs, score = data.expect(start, steps)
    pairs *= steps
    shares = pairs.sum(axis=2)
    weights, _, means = maximise(cells, shares.T + 1e-300)
    flows = pairs.sum(axis=0)
    if closed:
        surplus = flows.sum(axis=0) - flows.sum(axis=1)
        ends, starts = np.maximum(surplus, 0.0), np.maximum(-surplus, 0.0)
        flows += np.outer(ends, starts) / (ends.sum() + 1e-300)
        flows += np.outer(weights, weights) * (_JOINS / len(data.codes))
    following = np.r_[means, (flows / weights[:, None]).ravel()]
    return following, score + shares.sum(axis=1) @ tops
