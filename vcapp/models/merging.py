"""The events of many independent streams as one sample, in the order of their times."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._typing import Words
from vcapp.models.sampler import BlockSampler, Drawn, Position, sliced


class Member(NamedTuple):
    """One of the streams."""

    key: Hashable
    sampler: BlockSampler
    #: The variables that the sampler lacks, with their one value.
    constants: Mapping[str, Any]
    rate: float


@dataclass
class _Cursors:
    """For each stream, a position and the number of events after it that have been used."""

    places: list[tuple[Position, int]]
    #: The events after each position, if drawn. They go to the first that asks, and not to pickles.
    ahead: list[Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Cursors, (self.places,)


class MergingSampler(BlockSampler):
    """Events at one time come in the order of their streams. The key is the last column."""

    def __init__(self, members: Sequence[Member], variables: Sequence[str], by: str) -> None:
        self._members, self._by = members, by
        self._rate = sum(member.rate for member in members)
        keys = pd.Series([member.key for member in members]).infer_objects().to_numpy()
        self._keys = keys if keys.dtype.kind in "if" else keys.astype(str).astype(object)
        # A variable that is whole in some streams only is a float in all.
        kinds = {n: np.result_type(*{_dtype(member, n) for member in members}) for n in variables}
        found = kinds | {"gap": np.dtype(float), by: self._keys.dtype}
        self.dtypes = {name: object if kind.kind == "O" else kind for name, kind in found.items()}

    def start(self, key: Words) -> Position:
        """A stream's seed depends on its key, and not on the other streams."""
        places = []
        for member in self._members:
            name = int.from_bytes(hashlib.sha256(str(member.key).encode(errors="replace")).digest())
            seed = np.random.SeedSequence([*key.tolist(), name])
            places.append((member.sampler.start(new_key(seed)), 0))
        return Position(key, 0, _Cursors(places))

    def draw(self, at: Position, n: int) -> Drawn:
        ahead, at.state.ahead = at.state.ahead, None
        runs = [
            _Run(member, place, used, drawn, n * member.rate / self._rate)
            for member, (place, used), drawn in zip(
                self._members, at.state.places, ahead or [None] * len(self._members), strict=True
            )
        ]
        horizon, step, count = at.clock, (1.05 * n + 16) / self._rate, -1
        while count < n:
            horizon += step
            count = sum(run.reach(horizon) for run in runs)
            step = max((n - count) / self._rate, horizon - at.clock) / 4
        taken = [(number, part) for number, run in enumerate(runs) for part in run.up_to(horizon)]
        origins = np.repeat([i for i, _ in taken], [len(part.time) for _, part in taken])
        times = np.concatenate([part.time for _, part in taken])
        order = np.argsort(times, kind="stable")[:n]
        origins, time = origins[order], times[order]
        made = {"gap": np.diff(time, prepend=at.clock), self._by: self._keys[origins]}
        columns = {
            name: made[name]
            if name in made
            else np.concatenate([part.columns[name] for _, part in taken], dtype=dtype)[order]
            for name, dtype in self.dtypes.items()
        }
        used = np.bincount(origins, minlength=len(runs)).tolist()
        ends = [run.after(count) for run, count in zip(runs, used, strict=True)]
        cursors = _Cursors([place for place, _ in ends], [drawn for _, drawn in ends])
        return Drawn(columns, time, at.after(n, cursors, time))


class _Run:
    """One stream's next events, drawn in parts of about ``size`` as far as they are needed."""

    def __init__(self, member: Member, at: Position, used: int, drawn: Any, size: float) -> None:
        self._member, self._used, self._size = member, used, (int(size) // BLOCK + 1) * BLOCK
        self._parts = [(at, drawn or self._draw(at, used // BLOCK * BLOCK + self._size))]

    def reach(self, time: float) -> int:
        """Draw past ``time``, and count the unused events up to it."""
        while (last := self._parts[-1][1]).time[-1] <= time:
            self._parts.append((last.after, self._draw(last.after, self._size)))
        earlier = sum(len(part.time) for _, part in self._parts[:-1])
        return earlier + int(last.time.searchsorted(time, "right")) - self._used

    def up_to(self, time: float) -> list[Any]:
        parts = [sliced(p, 0, p.time.searchsorted(time, "right")) for _, p in self._parts]
        return [sliced(parts[0], self._used), *parts[1:]]

    def after(self, count: int) -> tuple[tuple[Position, int], Drawn]:
        """The place after ``count`` more events, and the part that holds it."""
        count += self._used
        for at, part in self._parts:
            if count < len(part.time):
                return (at, count), part
            count -= len(part.time)
        raise AssertionError("the last part reaches past all events that were used")

    def _draw(self, at: Position, n: int) -> Any:
        columns, time, after = self._member.sampler.draw(at, n)
        for name, value in self._member.constants.items():
            columns[name] = np.full(n, value, _dtype(self._member, name))
        if time is None:  # the gap is constant
            time = columns["gap"] * (at.block * BLOCK + 1.0 + np.arange(n))
        return Drawn(columns, time, after)


def _dtype(member: Member, name: str) -> np.dtype:
    if name not in member.constants:
        return np.dtype(member.sampler.dtypes[name])
    value = member.constants[name]
    return np.dtype(object) if isinstance(value, str) else np.asarray(value).dtype
