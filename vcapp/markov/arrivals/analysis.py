"""What follows from a MAP's two matrices (Horváth 2013, section 2; Kriege 2012, section 2.3.2).

With M = (-D0)^-1, the phase after each event is a chain with the transitions P = M D1 and the
stationary vector π. Then E[X(0)^i X(h)^j] = i! j! π M^i P^h M^j 1, and the likelihood of a run of
gaps is π exp(D0 x1) D1 exp(D0 x2) D1 ... 1.

With θ stationary for D = D0 + D1, and the rate λ = θ D1 1, the count in a window of length t has
the variance λt + 2 θ D1 ∫ (t - u) exp(D u) du (D1 1 - λ), integrated from 0 to t.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np

from vcapp._typing import Floats, Ints


def lagged_products(before: Floats, step: Floats, after: Floats, lags: Ints) -> Floats:
    """``before @ step^h @ after`` for each of the rising ``lags``."""

    @cache
    def power(count: int) -> Floats:
        return np.linalg.matrix_power(step, count)

    values = np.empty(len(lags))
    for index, count in enumerate(np.diff(lags, prepend=0).tolist()):
        before = before @ power(count)
        values[index] = before @ after
    return values


def count_dispersion(d0: Floats, d1: Floats, shares: Floats, windows: Floats) -> Floats:
    """The variance over the mean of the count in each window. An infinite one gives the limit."""
    from scipy.linalg import expm

    n, rate = len(d0), shares @ d1.sum(axis=1)
    entry, excess = shares @ d1 / rate, d1.sum(axis=1) / rate - 1
    # The excess has the mean 0, so the generator's zero eigenvalue may be moved out of the way.
    decaying = (d0 + d1) / rate - shares
    limit = np.linalg.solve(-decaying, excess)
    values = np.empty(len(windows))
    for index, events in enumerate(np.minimum(windows, 1e100 / rate) * rate):
        if events > 1e18:
            values[index] = entry @ limit
            continue
        block = np.zeros((n + 2, n + 2))
        block[:n, :n], block[:n, n], block[n, n + 1] = decaying * events, excess, 1.0
        values[index] = events * (entry @ expm(block)[:n, -1])
    return 1 + 2 * values


def log_likelihood(d0: Floats, d1: Floats, start: Floats, runs: Iterable[Floats]) -> float:
    """The log density of independent runs of gaps, each from the phases ``start``."""
    from vcapp.markov.arrivals import _likelihood_kernels as kernels

    rate = -np.diag(d0).min()
    jump = np.eye(len(d0)) + d0 / rate
    sources, targets = (np.ascontiguousarray(index) for index in np.nonzero(jump))
    total = 0.0
    for gaps in runs:
        ticks = np.minimum(gaps * rate, 2.0**1000)
        rungs, logs = _ladder(jump, max(int(np.frexp(ticks.max(initial=1.0))[1]), 1))
        links = sources, targets, jump[sources, targets]
        total += kernels.log_density(ticks, start.copy(), *links, rungs, logs, d1 / rate)
        total += len(gaps) * np.log(rate)
    return float(total)


def _ladder(jump: Floats, count: int) -> tuple[Floats, Floats]:
    """exp(D0 t) for 1, 2, 4, ... ticks: rows that sum to 1, and the logs of their true sums."""
    step = term = np.eye(len(jump)) * np.exp(-1.0)
    for order in range(1, min(len(jump) + 20, 170)):
        term = term @ jump / order
        step = step + term
    rungs, logs, scale = [], [], np.zeros(len(jump))
    for _ in range(count):
        totals = step.sum(axis=1)
        rungs.append(step / totals[:, None])
        logs.append(scale + np.log(totals))
        with np.errstate(divide="ignore"):
            halfway = np.log(rungs[-1]) + logs[-1]
        top = halfway.max(axis=1)
        step, scale = np.exp(halfway - top[:, None]) @ rungs[-1], logs[-1] + top
    return np.array(rungs), np.array(logs)
