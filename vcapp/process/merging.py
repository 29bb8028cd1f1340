"""Endless streams of timed events as one, a window of time after another."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from vcapp._typing import Floats, Ints

Columns = dict[str, np.ndarray]
#: Consecutive events: their times, and their other values.
Batch = tuple[Floats, Columns]


def merged(
    sources: Sequence[Iterator[Batch]], window: float, most: int, end: float
) -> Iterator[tuple[Ints, Floats, Columns]]:
    """Each event's source, time and values, for the first ``most`` events up to the time ``end``.

    Events at one time come in the order of their sources. There is at least one part.
    """
    waiting = [next(source) for source in sources]
    # A variable that is whole in some streams only is a float in all.
    dtypes = {
        name: np.result_type(*{columns[name].dtype for _, columns in waiting})
        for name in waiting[0][1]
    }
    for number in count(1):
        horizon = min(number * window, end)
        taken: list[tuple[int, Floats, Columns]] = []
        for index, source in enumerate(sources):
            time, columns = waiting[index]
            while time[-1] <= horizon:
                taken.append((index, time, columns))
                time, columns = next(source)
            cut = int(np.searchsorted(time, horizon, "right"))
            taken.append((index, time[:cut], {n: values[:cut] for n, values in columns.items()}))
            waiting[index] = time[cut:], {n: values[cut:] for n, values in columns.items()}
        times = np.concatenate([time for _, time, _ in taken])
        order = np.argsort(times, kind="stable")[:most]
        most -= len(order)
        done = not most or horizon == end
        if len(order) or done:
            origins = np.repeat([part[0] for part in taken], [len(part[1]) for part in taken])
            values = {
                name: np.concatenate([columns[name] for *_, columns in taken], dtype=dtype)[order]
                for name, dtype in dtypes.items()
            }
            yield origins[order], times[order], values
        if done:
            return
