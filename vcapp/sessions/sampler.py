"""The block sampler of a session model.

It draws whole sessions in the order of their starts. Each takes its class and its start from one
inner sample, its moves from a random stream of its own, and as many rows of ranks from the other
inner sample as it has events. The events wait, sorted by time, until no later session can come
before them. Events at one time keep the order in which they were drawn.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vcapp._compiled.random_streams import BLOCK
from vcapp._typing import Floats, Ints, Words
from vcapp.models.sampler import BlockSampler, Drawn, Position
from vcapp.sessions import _kernels as kernels
from vcapp.sessions.chain import StepChain
from vcapp.sessions.values import Conditional
from vcapp.trace.dataset import Columns

#: The names of a sample's last column, and of the variable of the starts that picks a class.
SESSION, CLASS = "session", "class"
#: The events that are drawn at a time, which then stay in the cache.
_ROOM = 8 * BLOCK


class _Reader(NamedTuple):
    """A place in an inner sample: the rows that are drawn but not used, and the position after."""

    at: Position
    rows: list[np.ndarray]

    def having(self, sampler: BlockSampler, n: int) -> "_Reader":
        """The same place with at least n rows. Times, if there are any, are the last column."""
        if (lacking := n - (len(self.rows[0]) if self.rows else 0)) <= 0:
            return self
        columns, time, after = sampler.draw(self.at, -(-lacking // BLOCK) * BLOCK)
        assert after is not None
        return _Reader(after, _joined(self.rows, [*columns.values(), *[time] * (time is not None)]))

    def after(self, n: int) -> "_Reader":
        return _Reader(self.at, [column[n:] for column in self.rows])


@dataclass(frozen=True)
class _State:
    starts: _Reader
    ranks: _Reader
    #: The sessions that have been drawn, and those of them that have a number.
    drawn: int
    numbered: int
    #: The time, session, move and values of the events that wait, of which the first are ready.
    waiting: list[np.ndarray]
    ready: int


class SessionSampler(BlockSampler):
    """``starts`` begins ``warm_up`` before time 0. ``length`` is a session's mean length."""

    def __init__(
        self,
        starts: BlockSampler,
        ranks: BlockSampler,
        chain: StepChain,
        think: Conditional,
        variables: Mapping[str, np.ndarray | Conditional],
        idle: float,
        warm_up: float,
        length: float,
    ) -> None:
        self._starts, self._ranks, self._chain, self._think = starts, ranks, chain, think
        self._idle, self._warm_up, self._length = idle, warm_up, length
        self._drawn = {n: v for n, v in variables.items() if isinstance(v, Conditional)}
        steps = chain.steps[chain.targets]
        self._by_move = {n: v[steps] for n, v in variables.items() if isinstance(v, np.ndarray)}
        kinds = {n: object if v.dtype == object else v.dtype for n, v in variables.items()}
        self.dtypes = {"gap": np.float64, **kinds, SESSION: np.int64}

    def start(self, key: Words) -> Position:
        """The inner samples have this key with 1 and with 2 added to its first word."""
        starts, ranks = (
            _Reader(sampler.start(key + np.array([number, 0, 0, 0], np.uint64)), [])
            for number, sampler in enumerate([self._starts, self._ranks], 1)
        )
        return Position(key, 0, _State(starts, ranks, 0, 0, [], 0))

    def draw(self, at: Position, n: int) -> Drawn:
        columns = {name: np.empty(n, dtype) for name, dtype in self.dtypes.items()}
        state, time, done = at.state, np.empty(n), 0
        while done < n:
            while not state.ready:
                state = self._more(at.key, state, n - done)
            count = min(state.ready, n - done)
            rows = slice(done, done + count)
            time[rows] = state.waiting[0][:count]
            self._write([column[:count] for column in state.waiting[1:]], columns, rows)
            waiting = [column[count:] for column in state.waiting]
            state, done = replace(state, waiting=waiting, ready=state.ready - count), done + count
        with np.errstate(invalid="ignore"):  # after a schedule's end, times are infinite
            np.subtract(time[1:], time[:-1], columns["gap"][1:])
            columns["gap"][:1] = time[:1] - at.clock
        columns["gap"][time.searchsorted(np.inf) :] = np.inf
        return Drawn(columns, time, at.after(n, state, time))

    def sessions(self, key: Words, most: int, room: int) -> tuple[Ints, Floats, Ints]:
        """The classes, think times and lengths of the first sessions, up to ``room`` events."""
        _, classes, rows, lengths = self._sessions(key, self.start(key).state, most, room)
        return classes, rows[0], lengths

    def _sessions(
        self, key: Words, state: _State, most: int, room: int
    ) -> tuple[_State, Ints, list[np.ndarray], Ints]:
        """The next sessions' classes, their rows (think time, move, values) and their lengths."""
        starts = state.starts.having(self._starts, most)
        classes = np.zeros(most, np.int64)
        if CLASS in self._starts.dtypes:
            given = starts.rows[list(self._starts.dtypes).index(CLASS)][:most]
            classes = np.nan_to_num(given).clip(0, self._chain.classes - 1).astype(np.int64)
        moves, lengths = self._chain.walk(key, state.drawn, classes, room)
        ranks = state.ranks.having(self._ranks, len(moves))
        variables = self._think, *self._drawn.values()
        think, *values = (each.numbers(ranks.rows[v], moves) for v, each in enumerate(variables))
        rows = [np.minimum(think, self._idle, out=think), moves, *values]
        state = replace(state, starts=starts, ranks=ranks.after(len(moves)))
        return state, classes[: len(lengths)], rows, lengths

    def _more(self, key: Words, state: _State, wanted: int) -> _State:
        """The state with more sessions: at least as many events as wait, so that sorting pays."""
        room = max(min(wanted + BLOCK, _ROOM), len(state.waiting[0]) if state.waiting else 0)
        most = int(room / self._length) + 1
        state, _, (time, *rows), lengths = self._sessions(key, state, most, room)
        starts = state.starts.rows[-1][: len(lengths)] - self._warm_up
        sessions = np.empty(len(time), np.int64)
        numbered = kernels.place(starts, lengths, state.numbered, time, sessions)
        new = [time, sessions, *rows]
        if starts[0] < 0:
            new = [column[sessions >= 0] for column in new]
        waiting = _joined(state.waiting, new)
        order = np.argsort(waiting[0], kind="stable")
        waiting = [column.take(order) for column in waiting]
        ready = int(waiting[0].searchsorted(starts[-1], "right"))
        drawn = state.drawn + len(lengths)
        return _State(
            state.starts.after(len(lengths)), state.ranks, drawn, numbered, waiting, ready
        )

    def _write(self, events: list[np.ndarray], columns: Columns, rows: slice) -> None:
        columns[SESSION][rows], moves, *values = events
        for name, by_move in self._by_move.items():
            columns[name][rows] = by_move[moves]
        for (name, variable), numbers in zip(self._drawn.items(), values, strict=True):
            columns[name][rows] = variable.typed(numbers)


def _joined(first: list[np.ndarray], second: list) -> list[np.ndarray]:
    return [np.concatenate(pair) for pair in zip(first, second, strict=True)] if first else second
