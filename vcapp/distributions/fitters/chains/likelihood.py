"""The likelihood of a line of feedback-Erlang blocks, and its maximum near a start.

A line of single phases is the canonical form of all acyclic distributions of its size. EM takes a
start safely into the neighbourhood of a maximum, and then crawls; so a quasi-Newton method
finishes, on the gradient that the E step gives anyway.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions.bins import Bins

#: No value counts as smaller than this share of the largest.
_RANGE = 2.0**-60
_MOST_FEEDBACK = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Grid:
    """Values moved onto times with few binary digits, each split so as to keep its mean."""

    #: The unit of time, in which the mean is about 1; a discrete chain has its own step.
    unit: float
    #: The smallest distance between nodes, in that unit; 0 for a discrete chain.
    tick: float
    levels: Ints
    #: (nodes, 2) the shares of the values that end at each node, and that are known to pass it.
    weights: Floats
    #: The least and the greatest rate that is worth trying.
    rates: tuple[float, float]

    @classmethod
    def of(
        cls, bins: Bins, censored: Bins | None, origin: float, digits: int, discrete: bool
    ) -> "Grid":
        """The grid with 2^``digits`` nodes in each octave of the distances above ``origin``."""
        parts = [bins] if censored is None else [bins, censored]
        kinds = np.concatenate([np.full(len(p.counts), kind) for kind, p in enumerate(parts)])
        counts = np.concatenate([part.counts for part in parts])
        times = np.concatenate([part.above(origin) for part in parts])
        unit = 1.0 if discrete else float(counts @ times / counts.sum())
        if discrete:  # a value of k ends in the step after the node k - 1
            times, tick = times - (kinds == 0), 1.0
            rates = 1e-3 / (times.max() + 1), 1.0
        else:
            times = np.maximum(times + 0.5 * bins.integer * kinds, _RANGE * times.max()) / unit
            tick = 2.0 ** np.floor(np.log2(times.min()))
            rates = 1e-3 / times.max(), 1e3 / times.min()
            tick /= 2**digits
        ticks = times / tick
        spacings = 2.0 ** np.maximum(np.floor(np.log2(np.maximum(ticks, 1))) - digits, 0)
        lower = np.floor(ticks / spacings) * spacings
        upper = (ticks - lower) / spacings
        used = np.r_[lower, (lower + spacings)[upper > 0]]
        nodes = _filled(np.union1d(0.0, used))
        weights = np.zeros((len(nodes), 2))
        shares = np.r_[counts * (1 - upper), (counts * upper)[upper > 0]] / counts.sum()
        np.add.at(weights, (np.searchsorted(nodes, used), np.r_[kinds, kinds[upper > 0]]), shares)
        levels = np.r_[0, np.round(np.log2(np.diff(nodes)))].astype(np.int64)
        return cls(unit, 0.0 if discrete else tick, levels, weights, rates)


def _filled(nodes: Floats) -> Floats:
    """With further nodes, so that each gap is a power of two and at most doubles the time."""
    result = [0.0]
    for node in nodes[1:].tolist():
        while (last := result[-1]) < node:
            gap = min(node - last, last) if last else node
            result.append(last + 2.0 ** np.floor(np.log2(gap)))
    return np.array(result)


@dataclass(frozen=True, eq=False)
class PhaseLine:
    """An FE-diagonal form, with its log-likelihood for each value if that is known."""

    lengths: Ints
    start: Floats
    rates: Floats
    feedbacks: Floats
    score: float = -np.inf

    @classmethod
    def of_phases(cls, start: Floats, rates: Floats) -> "PhaseLine":
        """A line of single phases."""
        return cls(np.ones(len(rates), dtype=np.int64), start, rates, np.zeros(len(rates)))

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """Each block's first phase, and its last."""
        lasts = np.cumsum(self.lengths) - 1
        return lasts - self.lengths + 1, lasts


class Likelihood:
    """The likelihood of lines with given block lengths, on a grid."""

    def __init__(self, grid: Grid, line: PhaseLine) -> None:
        self.grid, self.line, n = grid, line, len(line.start)
        self.firsts, self.lasts = line.ends
        self.looped = line.lengths > 1
        self.phases, self.owners = np.arange(n), np.repeat(np.arange(len(line.rates)), line.lengths)
        self.moves, self.counts = np.zeros((2, n, n + 1))

    def expect(
        self, start: Floats, rates: Floats, feedbacks: Floats
    ) -> tuple[float, Floats, Floats]:
        """The score, its gradient in ``start``, and each block's time, moves, ends and returns."""
        from vcapp.distributions.fitters.chains._kernels import expect

        grid, phases, firsts, lasts = self.grid, self.phases, self.firsts, self.lasts
        self.moves[phases, phases + 1] = rates[self.owners]
        self.moves[lasts, lasts + 1] *= 1 - feedbacks
        self.moves[lasts, firsts] = rates * feedbacks
        entered, counts = np.zeros(len(start)), self.counts
        score = expect(start, self.moves, grid.tick, grid.levels, grid.weights, entered, counts)
        returns = counts[lasts, firsts] * self.looped
        time, onward = (np.add.reduceat(counts.diagonal(k), firsts) for k in (0, 1))
        sums = np.array([time, onward + returns, counts[lasts, lasts + 1], returns])
        finite = np.isfinite(score + entered.sum() + sums.sum())
        return score if finite else -np.inf, entered, sums

    def em(self, steps: int) -> PhaseLine:
        """The line after some steps of EM."""
        line = best = self.line
        start, rates, feedbacks = line.start.copy(), line.rates, line.feedbacks
        for _ in range(steps):
            rates = np.clip(rates, *self.grid.rates)
            score, entered, (time, moves, ends, returns) = self.expect(start, rates, feedbacks)
            if score == -np.inf:
                break
            best = PhaseLine(line.lengths, start, rates, feedbacks, score)
            start = start * entered / (start @ entered)
            rates = np.divide(moves, time, out=rates.copy(), where=time > 1e-200)
            feedbacks = np.minimum(returns / np.maximum(ends + returns, 1e-300), _MOST_FEEDBACK)
        return best

    def climb(self, steps: int, tolerance: float) -> PhaseLine:
        """The line after at most so many evaluations of L-BFGS.

        The variables are the roots of the probabilities and the logarithms of the rates, in which
        the likelihood is about equally curved, and an entry can reach 0.
        """
        from scipy.optimize import minimize

        line, looped, n, m = self.line, self.looped, len(self.phases), len(self.firsts)
        best = replace(line, score=-np.inf)

        def loss(x: Floats) -> tuple[float, Floats]:
            nonlocal best
            roots, angles, feedbacks = x[:n], x[n + m :], np.zeros(m)
            start, rates = roots**2 / (size := roots @ roots), np.exp(x[n : n + m])
            feedbacks[looped] = np.sin(angles) ** 2
            score, entered, (time, moves, ends, returns) = self.expect(start, rates, feedbacks)
            if score == -np.inf:
                return 100 - max(best.score, -1e6), np.zeros(len(x))
            if score > best.score:
                best = PhaseLine(line.lengths, start, rates, feedbacks, score)
            by_rate = moves - rates * time
            if not self.grid.tick:
                by_rate /= np.maximum(1 - rates, 1e-12)
            by_angle = 2 * (returns[looped] / np.tan(angles) - ends[looped] * np.tan(angles))
            by_root = 2 * roots * (entered - start @ entered) / size
            return -score, -np.concatenate([by_root, by_rate, by_angle])

        low, high = np.log(self.grid.rates) - [0, 1e-9]
        angles = np.arcsin(np.sqrt(np.clip(line.feedbacks[looped], 1e-10, _MOST_FEEDBACK)))
        x = np.r_[np.sqrt(line.start), np.clip(np.log(line.rates), low, high), angles]
        bounds = [(None, None)] * n + [(low, high)] * m + [(1e-6, np.pi / 2 - 3e-5)] * len(angles)
        options = {"maxfun": steps, "ftol": tolerance, "gtol": 1e-8, "maxcor": 30}
        minimize(loss, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return best


def race(grid: Grid, lines: list[PhaseLine], keep: int) -> list[PhaseLine]:
    """The best few lines after EM and ever longer climbs, with the weak ones dropped early."""
    lines, steps = [Likelihood(grid, line).em(6) for line in lines], 20
    while True:
        lines = [Likelihood(grid, line).climb(steps, 1e-9) for line in lines]
        lines.sort(key=lambda line: -round(line.score, 9))
        if len(lines) <= keep:
            return lines
        lines, steps = lines[: max(len(lines) // 3, keep)], 2 * steps
