"""The block sampler that puts another one's events on a profile's clock.

A stationary sampler begins just after an event, and so more often in a burst than a random instant
does. Its first counts would be too high. So a sample begins at a random instant of the inner
sample, and its first block is the 4,096 events after that. It goes on with the next whole block.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._typing import Floats, Words
from vcapp.cycles import _kernels as kernels
from vcapp.cycles.mix import RowMix, coupling
from vcapp.cycles.profile import Lap, RateProfile
from vcapp.models.sampler import BlockSampler, Drawn, Position, sliced

_PILOT_BLOCKS, _PILOT_VALUES = 64, 1 << 21
_STEADY = 0.003  # the relative variance of the mean gap over a stretch that has forgotten the start
_STRETCH = 8 * BLOCK  # the rows that are chosen at a time, which then stay in the cache
_GUIDES_A_PIECE = 4


class _Course(NamedTuple):
    """Where a sample is on the inner model's clock and on the profile's."""

    inner: Position
    #: The inner model's time at which the even clock shows 0.
    origin: float
    spans: Floats


class ProfileSampler(BlockSampler):
    """Another sampler's events, whose mean ``rate`` becomes that of a profile.

    ``shifts`` has rows (from, shift): from that time on, the profile is ``shift`` seconds ahead.
    """

    def __init__(
        self,
        inner: BlockSampler,
        rate: float,
        profile: RateProfile,
        shifts: Floats,
        mix: RowMix | None,
    ) -> None:
        self._inner, self._rate, self._shifts, self._mix = inner, rate, shifts, mix
        self._lap, self._stride = profile._lap, profile._stride
        self._tables = _tables(self._lap)
        self.dtypes = {**inner.dtypes, "gap": np.float64}
        blocks = min(max(_PILOT_VALUES // BLOCK // len(self.dtypes), 2), _PILOT_BLOCKS)
        pilot = inner.draw(inner.start(new_key(0)), blocks * BLOCK).columns
        self._warm_up = _forgetting(pilot["gap"]) * BLOCK / rate
        if mix is not None and profile.period:
            slots, kinds = mix.odds.shape
            usual = np.bincount(mix.kinds(pilot), minlength=kinds) / (blocks * BLOCK)
            weights = np.diff(profile.expected(np.linspace(0, profile.period, slots + 1)))
            shares = mix.shares(usual, weights / weights.sum())
            self._choice: tuple[Any, ...] = profile.period / slots, *coupling(usual, shares)

    def shifted(self, shifts: Floats) -> "ProfileSampler":
        """The same sampler from another point of the cycle, which shares its tables."""
        moved = copy.copy(self)
        moved._shifts = shifts
        return moved

    def start(self, key: Words) -> Position:
        instant, place = np.random.default_rng(key).random(2)
        origin, at = (0.5 + instant) * self._warm_up, self._inner.start(key)
        while True:
            _, times, after = self._inner.draw(at, BLOCK)
            if times is None or after is None or times[-1] > origin:
                break
            at = after
        begins, ahead = self._shifts.T
        if self._stride < np.inf:
            ahead = ahead + int(place * round(self._lap.edges[-1] / self._stride)) * self._stride
        first = self._lap.integral(begins + ahead)
        until = np.cumsum(self._lap.integral(begins[1:] + ahead[:-1]) - first[:-1])
        spans = np.column_stack([np.append(until, np.inf), first - np.append(0, until), ahead])
        return Position(key, 0, _Course(at, origin, spans))

    def draw(self, at: Position, n: int) -> Drawn:
        if not n:
            return Drawn({v: np.empty(0, kind) for v, kind in self.dtypes.items()}, np.empty(0), at)
        course, whole = at.state, -(-n // BLOCK) * BLOCK
        if at.block:
            (columns, time, after), origin = self._inner.draw(course.inner, whole), course.origin
        else:
            (columns, time, after), origin = self._first(course, whole)
        assert time is not None and after is not None
        columns["gap"] = gaps = np.require(columns["gap"], np.float64, ["C", "W"])
        kernels.change_clock(time, gaps, origin, self._rate, at.clock, course.spans, *self._tables)
        if self._mix is not None:
            self._choose(self._mix, columns, time, at)
        following = at.after(n, _Course(after, origin, course.spans), time[:n])
        return sliced(Drawn(columns, time, following), 0, n)

    def _first(self, course: _Course, n: int) -> tuple[Drawn, float]:
        """The first n events, and the origin that their times have."""
        early, times, after = self._inner.draw(course.inner, BLOCK)
        assert times is not None and after is not None
        skip, drawn = int(times.searchsorted(course.origin, "right")), self._inner.draw(after, n)
        assert drawn.time is not None
        for name, values in drawn.columns.items():
            values[:BLOCK] = np.concatenate([early[name][skip:], values[:skip]])
        head = np.concatenate([times[skip:], drawn.time[:skip]])
        passed = float(drawn.time[BLOCK - 1] - head[-1])  # the events that are left out
        drawn.time[:BLOCK] = head + passed
        return drawn, course.origin + passed

    def _choose(self, mix: RowMix, columns: dict[str, Any], time: Floats, at: Position) -> None:
        targets, sources = np.empty((2, _STRETCH), np.int64)
        for start in range(0, len(time), _STRETCH):
            rows = slice(start, start + _STRETCH)
            stretch = {name: values[rows] for name, values in columns.items() if name != "gap"}
            place: tuple[Any, ...] = at.key, at.block + start // BLOCK, mix.kinds(stretch)
            rest: tuple[Any, ...] = time[rows], self._shifts, *self._choice, targets, sources
            count = kernels.choose_rows(*place, *rest)
            for values in stretch.values():
                values[targets[:count]] = values.take(sources[:count])


def _forgetting(gaps: np.ndarray) -> int:
    """The number of blocks after which a sample has all but forgotten where it began."""
    means, blocks = gaps.reshape(-1, BLOCK).mean(axis=1), 1
    while len(means) > 3 and means.var(ddof=1) > _STEADY * means.mean() ** 2:
        means, blocks = means[: len(means) // 2 * 2].reshape(-1, 2).mean(axis=1), 2 * blocks
    return blocks


def _tables(lap: Lap) -> tuple[Any, ...]:
    """The last arguments of ``change_clock``."""
    kept = np.flatnonzero(lap.totals[1:] > lap.totals[:-1])
    rates, slopes = lap.rates[kept], lap.slopes[kept]
    paces = np.divide(1, rates, np.zeros(len(kept)), where=slopes == 0)
    ends = np.nextafter(lap.edges[kept + 1], 0)
    even = lap.totals[kept], lap.totals[kept + 1]
    pieces = np.column_stack([*even, lap.edges[kept], ends, paces, rates, 2 * slopes])
    beyond = [lap.totals[-1], np.inf, ends[-1], ends[-1], 1.0, 1.0, 0.0]  # reached only by rounding
    pieces = np.vstack([pieces, beyond])
    count = _GUIDES_A_PIECE * len(kept)
    density = count / (lap.totals[np.isfinite(lap.totals)][-1] or 1.0)
    places = np.arange(count + 1) / density * (1 - 1e-12)
    guide = (even[0].searchsorted(places, "right") - 1).astype(np.int32)
    return pieces, guide, density, float(lap.totals[-1]), float(lap.edges[-1])
