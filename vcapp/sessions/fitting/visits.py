"""Cut each user's events into sessions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.models.timing import as_seconds

#: At either end of a trace, sessions with at most this share of all are taken to be cut off.
_CUT_OFF = 0.01


def session_numbers(users: ArrayLike, times: ArrayLike, idle: Any = None) -> Ints:
    """Assign each event to a session, as `vcapp.fit_sessions` does.

    Parameters
    ----------
    users : array_like
        Each event's user. An event without one is a session by itself.
    times : array_like
        Each event's time, as seconds or dates, in any order.
    idle : float, str or Timedelta, optional
        The session timeout: a longer pause ends a session. By default each user has one session.

    Returns
    -------
    ndarray of int
        Each event's session. Sessions are numbered from 0 in the order in which they start.

    Raises
    ------
    InputError
        If a time is missing, or the arrays differ in length.

    Examples
    --------
    >>> from vcapp.sessions import session_numbers
    >>> session_numbers(["ann", "bob", "ann", "ann"], [0, 5, 60, 4000], idle="30min").tolist()
    [0, 1, 0, 2]
    """
    codes, clock = pd.factorize(pd.Series(users))[0], pd.Series(times)
    if clock.dtype.kind in "mM":
        clock = (clock - clock.min()).dt.total_seconds()
    seconds = _checks.finite_array(clock, "times", 1)
    if len(codes) != len(seconds):
        raise InputError(f"there are {len(codes):,} users for {len(seconds):,} times")
    limit = np.inf if idle is None else as_seconds(idle, "idle")
    order = np.lexsort([seconds, codes])
    new = (np.diff(codes[order], prepend=-1) != 0) | (codes[order] < 0)
    new[1:] |= np.diff(seconds[order]) > limit
    firsts, numbers = order[new], np.empty(len(order), np.int64)
    numbers[order] = np.argsort(np.lexsort([firsts, seconds[firsts]]))[np.cumsum(new) - 1]
    return numbers


@dataclass(frozen=True, eq=False)
class Visits:
    """Sessions laid end to end, in the order of their starts."""

    #: Each event's row in the traces, and its time.
    rows: Ints
    times: Floats
    lengths: Ints

    @classmethod
    def of(cls, numbers: Ints, times: Floats) -> "Visits":
        rows = np.argsort(numbers, kind="stable")
        return cls(rows, times[rows], np.bincount(numbers))

    @cached_property
    def firsts(self) -> Ints:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def session(self) -> Ints:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def position(self) -> Ints:
        """The number of events before each in its session."""
        return np.arange(len(self.rows)) - self.firsts[self.session]

    @cached_property
    def left(self) -> Ints:
        """The number of events after each."""
        return self.lengths[self.session] - 1 - self.position

    @cached_property
    def think(self) -> Floats:
        """The time since the session's previous event, to the nanosecond, or NaN for its first."""
        return np.where(self.position > 0, np.diff(self.times, prepend=0).round(9), np.nan)

    @property
    def durations(self) -> Floats:
        return self.times[self.firsts + self.lengths - 1] - self.times[self.firsts]

    def only(self, kept: np.ndarray) -> "Visits":
        """The sessions for which ``kept`` is true."""
        events = kept[self.session]
        return Visits(self.rows[events], self.times[events], self.lengths[kept])

    def whole(self) -> np.ndarray:
        """False for the few sessions so near to an end of the trace that it may have cut them."""
        kept = np.ones(len(self.lengths), bool)
        if self.lengths.max() == 1:
            return kept
        begins, reach = self.times[self.firsts], np.nanquantile(self.think, 0.99)
        most = _CUT_OFF * len(self.rows)
        for margins in begins - begins.min(), self.times.max() - begins - self.durations:
            near = np.flatnonzero((margins <= reach) & (self.lengths <= most / 2))
            near = near[np.argsort(margins[near], kind="stable")][: int(_CUT_OFF * len(kept))]
            kept[near[np.cumsum(self.lengths[near]) <= most]] = False
        return kept
