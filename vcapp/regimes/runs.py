"""The slow part of a regime model: a sequence of runs, and the orders in which samples take them.

A trace is cut into runs of a few events. Each run has a regime, its cluster among the runs' means,
and a level for each variable. A value far out in a heavy tail is a *peak*, whose cell and place are
kept too, since one such value can decide a queue. That sequence holds the trace's long memory, and
none of its values.

A sample goes through all runs once in each *lap*, so each regime has exactly its share. A lap's
order is the trace's, with a few stretches exchanged between visits of one regime (as Kandel,
Matias, Unger and Winkler 1996 shuffle a sequence), so the steps between regimes are those that the
trace took. Stretches end only at *joints*, where no backlog has built up, so no burst is cut.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcapp._typing import Ints
from vcapp.regimes.chain import DISTANCES, LEADING, SLOTS, row_width

#: The events that are left in a run are counted in a byte.
LONGEST_RUN = 255
MOST_JOINTS = 256


@dataclass(frozen=True, eq=False)
class RunSequence:
    """The sequence of runs. Variables count in drawing order."""

    #: The events in a run. The last run may have fewer.
    length: int
    #: Each run's regime, and as (variables, runs) its levels.
    regimes: np.ndarray
    levels: np.ndarray
    #: (variables, events): the cell of each peak, and else 0.
    peaks: np.ndarray
    #: The runs after which a lap may go on elsewhere, in order.
    joints: Ints
    #: Whether a lap keeps the trace's end away from its start. Otherwise a log's wind-down and its
    #: warm-up would make one long lull.
    apart: bool = True

    @classmethod
    def blank(cls, variables: int) -> "RunSequence":
        """The slow part of a model that has none."""
        regimes, levels = np.zeros(1, np.uint8), np.zeros((variables, 1), np.uint8)
        peaks = np.zeros((variables, LONGEST_RUN), np.uint8)
        return cls(LONGEST_RUN, regimes, levels, peaks, np.empty(0, np.int64))

    @property
    def events(self) -> int:
        """The number of events in a lap."""
        return self.peaks.shape[1]

    @cached_property
    def count(self) -> int:
        """The number of regimes."""
        return int(self.regimes.max()) + 1

    def by_event(self, values: np.ndarray) -> np.ndarray:
        """Each event's value, from one for each run."""
        return np.repeat(values, self.length)[: self.events]

    @cached_property
    def script(self) -> np.ndarray:
        """Each event's row, with all that is known before it is drawn.

        The slot ``cell`` holds a peak's cell, and ``budget`` the events that are left in the run,
        this one included and peaks not.
        """
        rows = np.zeros((row_width(len(self.peaks)), self.events), np.uint8)
        rows[0], rows[1, :: self.length] = self.by_event(self.regimes), 1
        for v, peaks in enumerate(self.peaks):
            own = dict(zip(SLOTS, rows[LEADING + len(SLOTS) * v :], strict=False))
            own["cell"][:], own["level"][:] = peaks, self.by_event(self.levels[v])
            plain = np.pad(peaks == 0, (0, -self.events % self.length)).reshape(-1, self.length)
            left = np.cumsum(plain[:, ::-1], axis=1, dtype=np.uint8)[:, ::-1]
            own["budget"][:], own["peak"][:] = left.ravel()[: self.events], DISTANCES - 1
            places = np.flatnonzero(peaks)
            for distance in reversed(range(DISTANCES - 1)):
                own["peak"][(places - distance) % self.events] = distance
        return np.ascontiguousarray(rows.T)

    @cached_property
    def stretches(self) -> tuple[Ints, Ints]:
        """The events at which the stretches begin and end, and the regime before each joint.

        The last stretch has -1 for its regime if the ends are kept apart, and else -2.
        """
        ends = np.r_[0, (self.joints + 1) * self.length, self.events]
        return ends, np.r_[self.regimes[self.joints].astype(np.int64), -1 if self.apart else -2]

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
