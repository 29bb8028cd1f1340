"""Where an absorbing Markov chain is at many times, each probability to relative accuracy.

The state after N steps is the start times the matrices P^(2^j) of N's binary digits. Only
non-negative numbers are added and multiplied, so nothing cancels. Each square is scaled back to
rows that sum to 1, which keeps a slow phase's small probability of leaving from drowning in the
rounding of its probability of staying. The transient part carries its own logarithmic scale and
so never underflows. A continuous chain is cut into steps, and what is left of the last step is
done by uniformisation (Jensen 1953).
"""

from math import lgamma, log

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions.numerics.erlang import log_sum

#: A structured distribution builds its dense matrix only up to this many states.
MOST_DENSE_STATES = 5000

#: The probability of absorption, the log of the probability of survival, and (times, phases)
#: the distribution over the phases given survival.
State = tuple[Floats, Floats, Floats]


def advance(start: Floats, step: Floats, counts: Floats) -> State:
    """The state after ``counts[i]`` steps from ``start[i]``. The absorbing phase comes last."""
    absorbed, log_alive, phases = start[:, -1].copy(), np.zeros(len(start)), start[:, :-1].copy()
    stay, leave, log_scale = step[:-1, :-1], step[:-1, -1], 0.0
    _rescale(phases, log_alive)
    while counts.any():
        half = np.floor(counts / 2)
        odd = np.flatnonzero(counts > 2 * half)
        if len(odd):
            moved, logs = phases[odd], log_alive[odd]
            absorbed[odd] += np.exp(logs) * (moved @ leave)
            moved = moved @ stay
            _rescale(moved, logs)
            phases[odd], log_alive[odd] = moved, logs + log_scale
        counts = half
        leave = leave + np.exp(log_scale) * (stay @ leave)
        stay, log_scale = stay @ stay, 2 * log_scale
        total = leave + np.exp(log_scale) * stay.sum(axis=1)
        stay, leave = stay / total[:, None], leave / total
        if 0 < (largest := stay.max()) < 1e-8 or largest > 1e8:
            stay, log_scale = stay / largest, log_scale + log(largest)
    return absorbed, log_alive, phases


def log_flow(start: Floats, step: Floats, counts: Floats, exits: Floats) -> Floats:
    """The log of the flow through ``exits`` after ``counts[i]`` steps from ``start[i]``."""
    _, log_alive, phases = advance(start, step, counts)
    result = log_alive + np.log(phases @ exits)
    # Far out on a long chain, the phases' probabilities span more than floats do. Logs are slow.
    far = (log_alive < -700) & (len(exits) * np.log1p(counts) > 600)
    if far.any():
        logs, power, counts = np.log(start[far, :-1]), np.log(step[:-1, :-1]), counts[far]
        while counts.any():
            counts, odd = np.divmod(counts, 2)
            logs[odd > 0] = _log_product(logs[odd > 0], power)
            power = _log_product(power, power)
        result[far] = log_sum((logs + np.log(exits)).T)
    return result


class Uniformised:
    """A continuous chain, watched at the events of a Poisson process faster than any phase."""

    def __init__(self, start: Floats, moves: Floats) -> None:
        """``moves`` has the rates between different phases, the absorbing one last."""
        leaving = moves.sum(axis=1)
        self.exits = moves[:-1, -1]
        # A power of two, so that a time splits exactly into steps and a remainder.
        self.rate = 2.0 ** np.ceil(np.log2(leaving.max()))
        jump = moves / self.rate + np.diag(1 - leaving / self.rate)
        power, self.step = np.eye(len(jump)), np.zeros_like(jump)
        visits = []
        for count in range(min(len(jump) + 20, 170)):
            visits.append(start @ power)
            self.step += power * np.exp(-1 - lgamma(count + 1))
            power = power @ jump
        while len(visits) < len(jump) + 20:
            visits.append(visits[-1] @ jump)
        self.visits = np.array(visits)
        self.log_factorials = np.array([lgamma(count + 1) for count in range(len(visits))])

    def at(self, times: Floats) -> State:
        """The state at each time."""
        return advance(*self._steps(times))

    def log_density(self, times: Floats) -> Floats:
        """The log density of the time of absorption."""
        result = log_flow(*self._steps(times), self.exits)
        # So early that the last phase is all but out of reach: the shortest paths are all there is.
        early = (result < log(self.rate) - 650) & (times * self.rate < len(self.visits) / 2)
        if early.any():
            exits = np.log(self.visits[:, :-1] @ self.exits)
            terms = self._log_poisson(times[early] * self.rate) + exits
            result[early] = np.logaddexp.reduce(terms, axis=1)
        return result

    def _steps(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """The state after each time's remainder, the step, and each time's number of steps."""
        steps, remainders = np.divmod(np.minimum(times * self.rate, 1e300), 1.0)
        return np.exp(self._log_poisson(remainders)) @ self.visits, self.step, steps

    def _log_poisson(self, means: Floats) -> Floats:
        powers = np.zeros((len(means), len(self.visits)))
        powers[:, 1:] = np.outer(np.log(means), np.arange(1, len(self.visits)))
        return powers - means[:, None] - self.log_factorials


def transient(moves: Floats, time: float) -> Floats:
    """(n, n + 1) where a continuous chain is after ``time``, from each phase; absorption last."""
    leaving = moves.sum(axis=1) * time
    squarings = max(int(np.ceil(np.log2(leaving.max()))), 0) + 2
    jump = np.vstack([moves * time, np.zeros(len(moves) + 1)]) / 2.0**squarings
    jump += np.diag(0.25 - np.r_[leaving, 0.0] / 2.0**squarings)
    step = term = np.eye(len(jump))
    for count in range(1, 16):
        term = term @ jump / count
        step = step + term
    for _ in range(squarings):
        step /= step.sum(axis=1, keepdims=True)
        step = step @ step
    return step[:-1]


def transform(start: Floats, moves: Floats, points: np.ndarray) -> np.ndarray:
    """The Laplace transform of a continuous chain's time to absorption, at a vector of points."""
    n = len(start)
    # Transposed, the diagonal dominates each column: no pivoting, and small results keep digits.
    matrix = np.diag(moves.sum(axis=1)) - moves[:, :-1].T
    parts = np.array_split(points, 1 + len(points) * n * n // 2**20)
    times = [np.linalg.solve(matrix + s[:, None, None] * np.eye(n), start[:, None]) for s in parts]
    return np.concatenate(times)[..., 0] @ moves[:, -1]


def decay_rates(moves: Floats) -> np.ndarray:
    """The generator's eigenvalues without their sign; small ones from its inverse, for accuracy."""
    matrix = np.diag(moves.sum(axis=1)) - moves[:, :-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        both = np.linalg.eigvals(matrix), 1 / np.linalg.eigvals(np.linalg.inv(matrix.T))
    large, small = (rates[np.argsort(np.abs(rates))].astype(complex) for rates in both)
    sizes = np.abs(large)
    jumps = sizes[1:] > 30 * sizes[:-1]
    if not jumps.any():
        return large
    middle = np.sqrt(np.abs(small[0]) * sizes[-1])
    distances = np.maximum(sizes[:-1] / middle, middle / np.maximum(sizes[1:], 1e-300))
    cut = 1 + np.argmin(np.where(jumps, distances, np.inf))
    return np.r_[small[:cut], large[cut:]]


def off_diagonal(matrix: Floats) -> Floats:
    """A copy with zeros on the diagonal."""
    return matrix - np.diag(np.diag(matrix))


def as_generator(moves: Floats, exits: Floats | float = 0.0) -> Floats:
    """``moves`` with the diagonal that makes each row sum to minus its ``exits``."""
    between = off_diagonal(moves)
    return between - np.diag(between.sum(axis=1) + exits)


def sojourns(generator: Floats) -> Floats:
    """The expected time in j from i, before a chain with exits leaves."""
    # Transposed, the diagonal dominates each column: no pivoting, and small entries keep digits.
    return np.maximum(np.linalg.inv(-generator.T).T, 0.0)


def generator_of(moves: Floats) -> Floats:
    """The generator of a chain's (n, n + 1) moves, fit to be handed to a user.

    In a triangular one, rates that differ only by the rounding of their rows' sums are made equal.
    ``scipy.linalg.expm`` divides by such a difference, and can then be off by a tenth.
    """
    leaving, between = moves.sum(axis=1), off_diagonal(moves[:, :-1])
    if not (np.tril(between).any() and np.triu(between).any()):
        leaving = np.take(*distinct_rates(leaving, 2e-15))
    return between - np.diag(leaving)


def distinct_rates(leaving: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The rates that differ by more than this share, in order, and which of them each phase has."""
    rates = np.sort(leaving)
    rates = rates[np.r_[True, np.diff(rates) > tolerance * rates[1:]]]
    return rates, np.searchsorted(rates, leaving, side="right") - 1


def reachable(links: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Which phases can be reached from the ``sources`` along ``links[i, j]``, from i to j."""
    seen, new = sources.copy(), sources
    while new.any():
        new = links[new].any(axis=0) & ~seen
        seen |= new
    return seen


def _log_product(left: Floats, right: Floats) -> Floats:
    return np.array([log_sum(row[:, None] + right) for row in left]).reshape(left.shape)


def _rescale(phases: Floats, logs: Floats) -> None:
    total = phases.sum(axis=1)
    logs += np.log(total)
    phases /= np.where(total > 0, total, 1.0)[:, None]
