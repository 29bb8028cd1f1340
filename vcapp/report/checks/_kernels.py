"""The loops behind the indices of dispersion."""

import numpy as np

from vcapp._compiled.jit import kernel
from vcapp._typing import Floats, Ints


@kernel
def mean_squared_sums(values: Floats, lengths: Ints, steps: Ints, out: Floats) -> None:
    """For each length, the mean square of the sums that begin at every ``steps``-th value."""
    running = np.zeros(len(values) + 1)
    for i in range(len(values)):
        running[i + 1] = running[i] + values[i]
    for j in range(len(lengths)):
        count, total = (len(values) - lengths[j]) // steps[j] + 1, 0.0
        for i in range(count):
            start = i * steps[j]
            total += (running[np.uint64(start + lengths[j])] - running[np.uint64(start)]) ** 2
        out[j] = total / count


@kernel
def count_in_windows(times: Floats, window: float, counts: Ints) -> None:
    """Add the events to their windows. Those after the last window are left out."""
    end = len(counts) * window
    for time in times:
        if 0 <= time < end:
            counts[np.uint64(min(int(time / window), len(counts) - 1))] += 1
