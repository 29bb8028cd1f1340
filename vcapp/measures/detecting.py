"""The detection test: can a classifier tell runs of real events from synthetic ones?

This is a classifier two-sample test. Values are put into cells first, so that rounding gives
nothing away. The result is the area under the ROC curve (AUC) on runs that the classifier has not
seen: 0.5 is a coin toss, and 1 is certainty.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vcapp._typing import Ints, Seed
from vcapp.measures.boosting_kernels import held_out_scores
from vcapp.measures.ranking import ranks
from vcapp.trace import is_text

_TRAINING = 0.7
_MOST_LABELS = 256


class QuantileCells:
    """A variable's range, cut into cells that hold about equal shares of the trace's values.

    Cell 0 is for missing values. Tied values share a cell, and every edge lies midway between two
    of the trace's values. With ``labelled``, as for text, each of the most frequent labels has a
    cell, in order of frequency, and the last cell takes all others.
    """

    def __init__(self, values: np.ndarray, labelled: bool = False, cells: int = 32) -> None:
        self.labels: pd.Index | None = None
        self.edges = np.empty(0)
        if labelled or is_text(values):
            self.labels = pd.Series(values).value_counts().index[:_MOST_LABELS]
        elif len(known := np.sort(values[~pd.isna(values)].astype(np.float64))):
            cuts = known[np.arange(1, cells) * (len(known) - 1) // cells]
            # Differences of times are tied but for their last digits.
            noise = 1e-6 * np.minimum(np.abs(cuts), cuts[-1] - cuts[0] or known[-1] - known[0])
            above = np.minimum(known.searchsorted(cuts + noise, "right"), len(known) - 1)
            self.edges = np.unique((known[above - 1] / 2 + known[above] / 2)[known[above] > cuts])

    def __len__(self) -> int:
        return 2 + len(self.edges if self.labels is None else self.labels)

    def of(self, values: np.ndarray) -> Ints:
        """The cell of each value."""
        if self.labels is None:
            found = self.edges.searchsorted(values)
        else:
            found = self.labels.get_indexer(values.ravel()).reshape(values.shape) % (len(self) - 1)
        return np.where(pd.isna(values), 0, found + 1)


class Detector:
    """The detection test on the cells of one trace, for any number of samples.

    ``labelled`` says which columns hold labels as numbers. Runs have ``window`` events, and at most
    ``most`` of them are taken from either side.
    """

    def __init__(
        self,
        trace: Sequence[np.ndarray],
        labelled: Sequence[bool] | None = None,
        *,
        window: int = 4,
        most: int = 6000,
    ) -> None:
        flags = [False] * len(trace) if labelled is None else labelled
        self.cells = [
            QuantileCells(values, flag) for values, flag in zip(trace, flags, strict=True)
        ]
        self.trace, self.window, self.most = trace, window, most
        self._starts = np.cumsum([0, *np.repeat([len(cells) for cells in self.cells], window)])

    def auc(
        self, sample: Sequence[np.ndarray], rng: Seed = 0, real: Sequence[np.ndarray] | None = None
    ) -> float:
        """How well the sample is told from the trace, or from ``real`` in the trace's place."""
        random = np.random.default_rng(rng)
        sides = sample, self.trace if real is None else real
        count = min(self.most, *(len(side[0]) // self.window for side in sides))
        known = int(_TRAINING * count)
        if not known:
            return 0.5
        runs = np.stack([self._runs(side, count, random) for side in sides], axis=1)
        scores = held_out_scores(
            runs.reshape(2 * count, -1), self._starts, np.tile([0.0, 1.0], known)
        )
        return float(0.5 + 2 * ranks(scores)[1::2].mean())  # Mann and Whitney's U

    def error(self, events: int) -> float:
        """The standard error of the AUC of so many independent events that nothing gives away."""
        count = min(self.most, events // self.window)
        return float((6 * max(count - int(_TRAINING * count), 1)) ** -0.5)

    def _runs(
        self, columns: Sequence[np.ndarray], count: int, random: np.random.Generator
    ) -> np.ndarray:
        chosen = random.choice(len(columns[0]) // self.window, count, replace=False)
        events = chosen[:, None] * self.window + np.arange(self.window)
        found = [c.of(values[events]) for c, values in zip(self.cells, columns, strict=True)]
        return (np.hstack(found) + self._starts[:-1]).astype(np.uint32)


def detection(trace: Sequence[np.ndarray], sample: Sequence[np.ndarray], rng: Seed = 0) -> float:
    """The held-out AUC of boosted trees that tell runs of 4 real events from synthetic ones.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.measures import detection
    >>> tour = np.tile([1.0, 2.0, 3.0], 400)
    >>> detection([tour], [tour[::-1]])
    1.0
    """
    return Detector(trace).auc(sample, rng)
