"""Whether a sample repeats its trace: the share of its runs that stand there, value for value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vcapp._typing import Words
from vcapp.trace import is_text

#: The last bits of a number are left out, since sums and differences of times change them.
_DROPPED_BITS = np.uint64(20)
_ODD = np.uint64(0x9E3779B97F4A7C15)
_LONGEST_SAMPLE = 200_000


class Runs:
    """All runs of ``window`` successive events in a trace, as 64-bit hashes."""

    def __init__(self, trace: Sequence[np.ndarray], window: int = 8) -> None:
        self.window = window
        self._sorted = np.sort(self._keys(trace))

    def copied(self, sample: Sequence[np.ndarray]) -> float:
        """The share of the runs in the sample's first 200,000 events that stand in the trace."""
        keys = np.sort(self._keys([values[:_LONGEST_SAMPLE] for values in sample]))
        if not len(keys) or not len(self._sorted):
            return 0.0
        return float(
            np.mean(self._sorted.take(self._sorted.searchsorted(keys), mode="clip") == keys)
        )

    @property
    def repeated(self) -> float:
        """The share of the trace's runs that stand elsewhere in it too.

        This is about what chance gives a true model: nothing for continuous values, and nearly all
        for a few labels (Good and Turing's estimate).
        """
        same = np.concatenate([[False], self._sorted[1:] == self._sorted[:-1], [False]])
        return float(np.mean(same[1:] | same[:-1])) if len(self._sorted) else 0.0

    def excess(self, sample: Sequence[np.ndarray]) -> tuple[float, float]:
        """The share of the sample's runs that are copies beyond chance, and its standard error.

        Only runs that stand once in the trace speak of copying. A true model draws those about as
        often as the trace has runs that stand twice. No one run counts for more than twice its
        share, since the model may dwell in a state that the trace hardly visited.
        """
        keys = np.sort(self._keys([values[:_LONGEST_SAMPLE] for values in sample]))
        if not len(keys) or not (runs := len(self._sorted)):
            return 0.0, 0.0
        distinct, counts = np.unique(self._sorted, return_counts=True)
        single = distinct[counts == 1]
        hits = keys.searchsorted(single, "right") - keys.searchsorted(single)
        found = np.minimum(hits, np.ceil(2 * len(keys) / runs)).sum() / len(keys)
        chance = 2 * np.count_nonzero(counts == 2) / runs
        # Runs overlap, so one repeat counts up to 2 * window times.
        error = np.sqrt(2 * self.window * max(chance, 1 / runs) / runs)
        return float(max(found - chance, 0)), float(error)

    def _keys(self, columns: Sequence[np.ndarray]) -> Words:
        events = np.zeros(len(columns[0]), np.uint64)
        for values in columns:
            events = pd.util.hash_array(events * _ODD + _words(values))
        count = max(len(events) - self.window + 1, 0)
        keys = np.zeros(count, np.uint64)
        for offset in range(self.window):
            keys *= _ODD
            keys += events[offset : offset + count]
        return keys


def _words(values: np.ndarray) -> Words:
    if is_text(values):
        return np.asarray(pd.util.hash_array(values.astype(object)))
    numbers = np.where(np.isnan(values), np.nan, values + 0.0).astype(np.float64)  # one NaN, one 0
    half = np.uint64(1) << (_DROPPED_BITS - np.uint64(1))
    return np.asarray((numbers.view(np.uint64) + half) >> _DROPPED_BITS)


def copied(trace: Sequence[np.ndarray], sample: Sequence[np.ndarray], window: int = 8) -> float:
    """The share of the sample's runs of ``window`` events that stand in the trace.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.measures import copied
    >>> trace = np.arange(100.0)
    >>> copied([trace], [trace[20:60]]), copied([trace], [trace[::-1]])
    (1.0, 0.0)
    """
    return Runs(trace, window).copied(sample)
