"""The MAP/MAP/1 queue as a quasi-birth-death process (Latouche and Ramaswami 1999).

The level is the number of jobs, and the phase is a pair: of the arrivals (D0, D1) and of the
service (S0, S1), which stands still while the server is idle. The level rises at the rates
F = D1 ⊗ I and falls at B = I ⊗ S1.

With an unlimited room, G holds the probabilities of the phase in which the level first falls by
one. It comes from logarithmic reduction, and level n has the probabilities p R^n. The work in the
system is a fluid whose matrix of first returns is G too, so with K = I ⊗ S0 + G F the wait has the
tail p F exp(K t) (-K)^-1 G F 1 / λ.

With a finite room, each level has an R of its own, found from the top down. A job that finds n
others waits for n services. That transform is inverted by Euler summation (Abate and Whitt 1995).

Every diagonal is the sum of its row's other rates, so nothing cancels near saturation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import comb

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.numerics.chain import as_generator, sojourns
from vcapp.markov.chains import powers, stationary

#: An unlimited queue's distribution is listed until this little is left, or this many levels.
NEGLIGIBLE = 1e-12
MOST_LEVELS = 2**20
_EULER_DAMPING = 22.0  # the inversion errs by about e to minus this
_EULER_WEIGHTS = np.array([comb(16, k) for k in range(17)]) / 2**16
_IDLE = "the pair of arrival and service phases"


@dataclass(frozen=True, eq=False)
class Solution:
    """A queue in the long run."""

    #: The share of the time with 0, 1, ... jobs in the system.
    in_system: Floats
    utilisation: float
    mean_waiting: float
    loss: float
    #: The number of jobs let in, for each unit of time.
    throughput: float
    #: The probability that a job that is let in waits for longer than a time.
    wait_tail: Callable[[float], float]

    def wait_quantile(self, level: float) -> float:
        """The shortest time for which that share of the jobs waits at most."""
        from scipy.optimize import brentq

        if self.wait_tail(0.0) <= 1 - level + 1e-12:
            return 0.0
        low, high = 0.0, self.mean_waiting / self.throughput / self.wait_tail(0.0)
        while self.wait_tail(high) > 1 - level:
            low, high = high, 2 * high
        return float(brentq(lambda time: self.wait_tail(time) - 1 + level, low, high, rtol=1e-10))


class Process:
    """The blocks of the generator."""

    def __init__(self, d0: Floats, d1: Floats, s0: Floats, s1: Floats) -> None:
        self._s0, self._s1 = s0, s1
        arrivals, services = np.eye(len(d0)), np.eye(len(s0))
        self._up, self._down = np.kron(d1, services), np.kron(arrivals, s1)
        self._idle, self._serving = np.kron(d0, services), np.kron(arrivals, s0)
        self._local = self._idle + self._serving

    def unlimited(self) -> Solution:
        """The solution for an unlimited waiting room, at a load below 1."""
        from scipy.linalg import expm

        returns = self._first_returns()
        ratio = self._ratio(self._up @ returns)
        empty = stationary(self._idle + self._up @ returns, _IDLE)
        rest = np.eye(len(ratio)) - ratio
        onward = np.linalg.solve(rest, np.ones(len(ratio)))  # all levels from one on
        empty /= empty @ onward
        rate = float(empty @ np.linalg.solve(rest, self._up.sum(axis=1)))

        rows, leap = powers(empty, ratio, 256), np.linalg.matrix_power(ratio, 256)
        shares: list[Floats] = []
        while len(shares) * len(rows) < MOST_LEVELS and (left := rows @ onward > NEGLIGIBLE)[0]:
            shares.append(rows[left].sum(axis=1))
            rows = rows @ leap

        fluid = self._serving + returns @ self._up
        entry = empty @ self._up / rate
        seen = np.linalg.solve(-fluid, returns @ self._up.sum(axis=1))
        return Solution(
            in_system=np.concatenate(shares),
            utilisation=float(empty @ ratio @ onward),
            mean_waiting=float(empty @ ratio @ ratio @ np.linalg.solve(rest, onward)),
            loss=0.0,
            throughput=rate,
            wait_tail=lambda time: float(entry @ expm(fluid * time) @ seen),
        )

    def limited(self, capacity: int) -> Solution:
        """The solution for at most ``capacity`` jobs in the system."""
        ratios = [self._ratio(self._up)]
        for _ in range(capacity - 1):
            ratios.append(self._ratio(ratios[-1] @ self._down))
        rows, logs = [stationary(self._idle + ratios[-1] @ self._down, _IDLE)], [0.0]
        for ratio in reversed(ratios):  # scaled, since an overloaded queue's levels keep growing
            row = rows[-1] @ ratio
            rows.append(row / row.sum())
            logs.append(logs[-1] + np.log(row.sum()))
        shares = np.exp(np.array(logs) - max(logs))
        shares /= shares.sum()
        arriving = np.array(rows) * shares[:, None] * self._up.sum(axis=1)
        found = arriving.reshape(capacity + 1, -1, len(self._s0)).sum(axis=1)
        throughput = float(found[:-1].sum())
        admitted = found[:-1] / throughput
        admitted = admitted[: np.flatnonzero(admitted.sum(axis=1) > 1e-18)[-1] + 1]
        return Solution(
            in_system=shares,
            utilisation=float(shares[1:].sum()),
            mean_waiting=float(shares[1:] @ np.arange(capacity)),
            loss=float(found[-1].sum() / found.sum()),
            throughput=throughput,
            wait_tail=partial(self._tail_behind, admitted[1:]),
        )

    def _ratio(self, excursions: np.ndarray) -> Floats:
        """R of a level, given the rates at which it is left upward and entered again."""
        return self._up @ sojourns(as_generator(self._local + excursions, self._down.sum(axis=1)))

    def _first_returns(self) -> Floats:
        def leaving(staying: Floats, up: np.ndarray, down: np.ndarray) -> tuple[Floats, Floats]:
            times = sojourns(as_generator(staying, (up + down).sum(axis=1)))
            return times @ up, times @ down

        up, down = leaving(self._local, self._up, self._down)
        returns, climbing = down, up
        for _ in range(200):  # each round doubles the height that is covered
            up, down = leaving(up @ down + down @ up, up @ up, down @ down)
            returns, climbing = returns + climbing @ down, climbing @ up
            if climbing.sum(axis=1).max() < 1e-17:
                break
        return returns / returns.sum(axis=1, keepdims=True)

    def _tail_behind(self, found: Floats, time: float) -> float:
        """The wait's tail, if ``found[n, j]`` is the chance of n + 1 jobs and service phase j."""
        if time == 0 or not len(found):
            return float(found.sum())
        series, last = np.empty(0), len(_EULER_WEIGHTS)
        while True:  # the sum of many phases is nearly constant, and so needs more terms
            terms = np.arange(len(series), max(2 * len(series), 48))
            points = (_EULER_DAMPING / 2 + 1j * np.pi * terms) / time
            values = (found.sum() - self._transform(found, points)) / points
            series = np.r_[series, values.real * (-1.0) ** terms]
            sums = (np.cumsum(series) - series[0] / 2) * np.exp(_EULER_DAMPING / 2) / time
            estimates = np.convolve(sums[-last - 8 :], _EULER_WEIGHTS, "valid")
            if np.ptp(estimates) < 1e-9 or len(series) > 48 + 3 * np.sqrt(found.size):
                return float(estimates[-1])

    def _transform(self, found: Floats, points: np.ndarray) -> np.ndarray:
        """The Laplace transform of the time for the services of the jobs that are found."""
        shifted = points[:, None, None] * np.eye(len(self._s0)) - self._s0
        service, block = np.linalg.solve(shifted, self._s1[None]).mT, min(len(found), 64)
        rows = powers(service.sum(axis=1), service, block)
        leap = np.linalg.matrix_power(service, block)
        transform = np.zeros(len(points), dtype=complex)
        for first in range(0, len(found), block):
            part = found[first : first + block]
            transform += rows[:, : len(part)].reshape(len(points), -1) @ part.ravel()
            rows = rows @ leap
            if np.abs(rows[:, 0]).max() < 1e-20:
                break
        return transform
