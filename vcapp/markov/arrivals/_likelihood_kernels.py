"""The exact likelihood of a MAP. ``analysis.log_likelihood`` lays out the arrays."""

import math

import numpy as np

from vcapp._compiled.jit import inline, kernel
from vcapp._typing import Floats, Ints


@inline
def _move(phases: Floats, matrix: Floats, work: Floats) -> float:
    """Multiply ``phases`` by the matrix and scale them to sum to 1. Gives what they summed to."""
    n, total = len(phases), 0.0
    for j in range(n):
        work[j] = 0.0
    for i in range(n):
        if phases[i] > 0:
            for j in range(n):
                work[j] += phases[i] * matrix[i, j]
    for j in range(n):
        total += work[j]
    for j in range(n):
        phases[j] = work[j] / total
    return total


@kernel
def log_density(
    ticks: Floats,
    phases: Floats,
    sources: Ints,
    targets: Ints,
    chances: Floats,
    rungs: Floats,
    logs: Floats,
    arrival: Floats,
) -> float:
    """A gap's fraction of a tick is done by uniformisation, its whole ticks by binary digits."""
    n, result = len(phases), 0.0
    term, work = np.empty(n), np.empty(n)
    for gap in ticks:
        whole = np.floor(gap)
        part = gap - whole
        result -= part
        for j in range(n):
            term[j] = phases[j]
        for order in range(1, n + 18):
            for j in range(n):
                work[j] = 0.0
            for link in range(len(chances)):
                work[np.uint64(targets[link])] += term[np.uint64(sources[link])] * chances[link]
            share, settled = part / order, True
            for j in range(n):
                term[j] = work[j] * share
                phases[j] += term[j]
                settled &= term[j] <= 1e-15 * phases[j]
            if settled:
                break
        rung = 0
        while whole > 0:
            half = np.floor(whole / 2)
            if whole > 2 * half:
                top = -np.inf
                for j in range(n):
                    if phases[j] > 0:
                        top = max(top, logs[rung, j])
                for j in range(n):
                    if phases[j] > 0:
                        phases[j] *= math.exp(logs[rung, j] - top)
                result += top + math.log(_move(phases, rungs[rung], work))
            whole, rung = half, rung + 1
        total = _move(phases, arrival, work)
        if not total > 0:
            return -np.inf
        result += math.log(total)
    return result
