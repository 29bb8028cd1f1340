"""The order of the steps in a session: a Markov chain whose moves were all seen in the trace.

A *state* is a class of session, a step, and the number of events that are left if that is under
three. So a session's last three steps follow each other as they do at the end of real sessions,
and a funnel such as cart, pay, log out stays whole. State c is the entry of class c, and has no
step. Each *move* to another state is one event, and a state without moves ends the session.

A *closing* move leads into the last three steps. Where a state has both kinds of move, the odds of
closing are the state's own times those of the class at this *stage*, which is a range of the
number of events so far. That gives the lengths of sessions their distribution.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Ints, Words
from vcapp.errors import InputError
from vcapp.sessions import _kernels as kernels

#: The mean length is estimated from this many sessions, or fewer if they have this many events.
_TRIED_SESSIONS, _TRIED_EVENTS = 1 << 18, 1 << 23


class StepChain(Immutable):
    """The moves between the states of all classes.

    Parameters
    ----------
    steps, odds : array
        Each state's step, and its odds of closing.
    sources, closing, targets, counts : array
        Each move's state, 1 if it is a closing move, the next state and its weight. Moves are in
        the order of their sources, with the closing ones last.
    stages : array
        The numbers of events from which the second and the later stages hold.
    stage_odds : array
        (classes, stages + 1): the factors of the odds of closing.
    """

    steps: Ints
    odds: Floats
    sources: Ints
    closing: Ints
    targets: Ints
    counts: Ints
    stages: Ints
    stage_odds: Floats

    def __init__(
        self,
        steps: ArrayLike,
        odds: ArrayLike,
        sources: ArrayLike,
        closing: ArrayLike,
        targets: ArrayLike,
        counts: ArrayLike,
        stages: ArrayLike,
        stage_odds: ArrayLike,
    ) -> None:
        self._set(odds=_checks.finite_array(odds, "odds", 1), stages=indices(stages, "stages"))
        self._set(stage_odds=_checks.finite_array(stage_odds, "stage_odds", 2))
        states = len(self.odds)
        self._set(steps=indices(steps, "steps", states), sources=indices(sources, "sources"))
        moves = len(self.sources)
        self._set(
            closing=indices(closing, "closing", moves, 2),
            targets=indices(targets, "targets", moves, states),
            counts=indices(counts, "counts", moves),
        )
        if not self.classes or self.stage_odds.shape[1] != len(self.stages) + 1:
            raise InputError("stage_odds needs a row for each class, and a column for each stage")
        if not all(((a >= 0) & (a <= 1e100)).all() for a in (self.odds, self.stage_odds)):
            raise InputError("the odds of closing must lie between 0 and 1e100")
        if (np.diff(self._lists) < 0).any() or (np.diff(self.stages) <= 0).any():
            raise InputError("the moves and the stages must be in order")
        if not np.isin(np.arange(self.classes), self.sources).all() or self.sources[-1] >= states:
            raise InputError("each class needs a first move, and each move a state as its source")
        if not self.counts.all() or (self.targets < self.classes).any():
            raise InputError("each move needs a positive count, and must not lead to an entry")

    @property
    def classes(self) -> int:
        """The number of classes of session."""
        return len(self.stage_odds)

    def walk(self, key: Words, first: int, classes: Ints, room: int) -> tuple[Ints, Ints]:
        """The moves and the lengths of the first sessions: one, or as many as fit in ``room``."""
        lengths, done = np.empty(len(classes), np.int64), 0
        while not done:
            moves, room = np.empty(room, np.int64), 4 * room
            arrays: tuple[np.ndarray, ...] = *self._tables, moves, lengths
            done = kernels.walk(key, first, classes, *arrays)
        return moves[: lengths[:done].sum()], lengths[:done]

    @cached_property
    def mean_lengths(self) -> Floats:
        """The mean number of events in a session of each class, from a fixed simulation."""
        key, means = np.zeros(4, np.uint64), []
        for own in range(self.classes):
            classes = np.full(max(_TRIED_SESSIONS // self.classes, 1), own)
            means.append(self.walk(key, 0, classes, _TRIED_EVENTS // self.classes + 1)[1].mean())
        return np.array(means)

    @property
    def _lists(self) -> Ints:
        return 2 * self.sources + self.closing

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        bounds = self._lists.searchsorted(np.arange(2 * len(self.odds) + 1))
        sums = np.r_[0, np.cumsum(self.counts)]
        before, after = sums[bounds[self._lists]], sums[bounds[self._lists + 1]]
        shares = (sums[1:] - before) / (after - before)
        return bounds, shares, self.targets, self.odds, self.stages, self.stage_odds


def indices(values: ArrayLike, name: str, size: int | None = None, limit: int = 1 << 31) -> Ints:
    """Check an array of whole numbers from 0 to below ``limit``."""
    array = _checks.finite_array(values, name, 1)
    if size is not None and len(array) != size:
        raise InputError(f"{name} must have {size:,} entries, not {len(array):,}")
    if (wrong := (array < 0) | (array >= limit) | (array % 1 != 0)).any():
        raise InputError(
            f"{name} must be whole numbers from 0 to {limit - 1:,}, not {array[wrong][0]:g}"
        )
    return array.astype(np.int64)
