"""Expectation maximisation for hidden Markov chains, shared by MAPs and loss models.

Each observation is one of a few codes: a narrow cell of gaps, or a packet's fate. A model gives a
matrix for each code, and the likelihood is their product. The pass over the data thus has no
special function in it. EM is accelerated by squared extrapolation (Varadhan and Roland 2008).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.distributions import Bins
from vcapp.distributions.fitters.mixtures.em import Cells, coarsen

#: One step of EM: from positive parameters to better ones, and the objective of the first.
Step = Callable[[Floats], tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Coded:
    """Independent runs of codes, one after another."""

    codes: np.ndarray
    borders: Ints

    @classmethod
    def of(cls, runs: Sequence[np.ndarray]) -> "Coded":
        """From each run's codes."""
        return cls(np.concatenate(runs).astype(np.uint16), np.cumsum([0, *map(len, runs)]))

    def excerpt(self, size: int, windows: int = 64) -> "Coded":
        """About ``size`` codes, in windows that are spread evenly."""
        if len(self.codes) <= size:
            return self
        width = size // windows
        firsts = np.linspace(0, len(self.codes) - width, windows).astype(np.int64)
        return Coded.of([self.codes[first : first + width] for first in firsts])

    def expect(self, start: Floats, steps: Floats) -> tuple[Floats, float]:
        """The log-likelihood's derivative by ``steps``, and its value, both for one observation.

        The derivative times ``steps`` is the expected share of each code and pair of states.
        """
        from vcapp.markov._hmm_kernels import forward_backward

        steps, pairs = np.ascontiguousarray(steps), np.zeros(steps.shape)
        total = forward_backward(self.codes, self.borders, start, steps, pairs)
        return pairs / len(self.codes), total / len(self.codes)


def in_cells(runs: Sequence[Floats], bins: Bins, size: int) -> tuple[Cells, list[Ints]]:
    """About ``size`` cells for the positive values in ``bins``, and each value's cell."""
    coarse = coarsen(bins, 0.0, size, by_width=0.7)
    return Cells.of(coarse, 0.0), [np.searchsorted(coarse.lows[1:], run, "right") for run in runs]


def times_within(generator: Floats, times: Floats, pairs: Floats) -> Floats:
    """The derivative by ``generator``, from that by each exp(generator · time) in ``pairs``.

    Its diagonal is the expected time in each state, and times a rate it is the expected number of
    those moves. Each is the corner of a block matrix's exponential (Van Loan 1978).
    """
    from scipy.linalg import expm

    n, sizes = len(generator), pairs.max(axis=(1, 2), keepdims=True) + 1e-300
    blocks = np.zeros((len(times), 2 * n, 2 * n))
    blocks[:, :n, :n] = blocks[:, n:, n:] = generator.T * times[:, None, None]
    blocks[:, :n, n:] = pairs / sizes
    return np.maximum((expm(blocks)[:, :n, n:] * sizes * times[:, None, None]).sum(axis=0), 0.0)


def converge(step: Step, point: Floats, cycles: int, tolerance: float) -> tuple[Floats, float]:
    """Cycles of three steps, the third from an extrapolation of the first two. Zeros stay zeros."""
    free = point > 0

    def advance(logs: Floats) -> tuple[Floats, float]:
        values, score = step(np.exp(np.clip(logs, -60.0, 60.0)) * free)
        return np.log(np.maximum(values, 1e-26)) * free, score

    logs, score, reach = np.log(np.where(free, point, 1.0)), -np.inf, 4.0
    for _ in range(cycles):
        first, _ = advance(logs)
        second, plain = advance(first)
        change, bend = first - logs, second - 2 * first + logs
        weights = np.exp(np.minimum(second, 0.0))  # what is on its way to 0 sets no pace
        length = np.clip(np.sqrt(weights @ change**2 / (weights @ bend**2 + 1e-300)), 1.0, reach)
        leap = np.clip(2 * length * change + length**2 * bend, -8.0, 8.0)
        third, leapt = advance(logs + leap)
        before = score
        if leapt >= plain:
            logs, score, reach = third, leapt, min(reach * 3, 1e4)
        else:
            logs, score, reach = second, plain, max(length / 3, 2.0)
        if not score - before >= tolerance:
            break
    return np.exp(logs) * free, score
