"""A summary of a column that is small, can be gathered in chunks, and is all that a fitter sees.

It takes two passes, and neither depends on where the chunks are cut::

    grid = reduce(Survey.merge, (survey(chunk, start) for start, chunk in chunks)).grid()
    bins = reduce(Bins.merge, (summarise(chunk, grid) for _, chunk in chunks))

The first keeps the extremes and a sample, picked by position alone. From them comes a grid of a
few thousand cells, narrow both in probability and in relative width, in which each frequent value
has a cell to itself. The second gathers each cell's count, extremes, mean and squared deviations.
A cell's mean logarithm, about any origin, follows from those to third order in its width.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vcapp._checks import finite_array
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution, nonnegative, same_length
from vcapp.distributions.numerics.atoms import all_whole, merged_atoms
from vcapp.errors import InputError

#: Up to this many distinct values, each has a cell to itself.
MOST_DISTINCT = 4096
_SAMPLE = 1 << 15
#: A shorter column is summarised in less time than it takes to load the compiler.
_COMPILED_FROM = 1 << 21
_LARGEST = 1e140
_QUANTILES = 2048
_CELLS_PER_OCTAVE = 24
#: 2^64 over the golden ratio. Its multiples are spread evenly, even along every k-th position.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Survey:
    """What the first pass finds."""

    count: int
    low: float
    high: float
    #: The smallest value above 0, or infinity.
    least_positive: float
    #: The values whose ``keys``, a hash of their position, are among the smallest.
    sample: Floats
    keys: np.ndarray
    #: All the distinct values, unless there are more than ``MOST_DISTINCT``.
    distinct: Floats | None

    def merge(self, other: "Survey") -> "Survey":
        """The survey of both parts."""
        count = self.count + other.count
        keys = np.r_[self.keys, other.keys]
        kept = _sampled(keys, count)
        distinct = None
        if self.distinct is not None and other.distinct is not None:
            distinct = _few_distinct(np.r_[self.distinct, other.distinct])
        return Survey(
            count,
            min(self.low, other.low),
            max(self.high, other.high),
            min(self.least_positive, other.least_positive),
            np.r_[self.sample, other.sample][kept],
            keys[kept],
            distinct,
        )

    def grid(self) -> Floats:
        """The sorted edges for ``summarise``. A cell includes its lower edge."""
        if self.distinct is not None:
            return self.distinct
        sample = np.sort(self.sample)
        step = max(len(sample) // _QUANTILES, 1)
        ranks = np.arange(0, len(sample) - 1, step)
        tied = (sample[ranks] == sample[ranks + 1]) | (sample[ranks] == sample[ranks - 1])
        alone = np.r_[sample[ranks[tied]], self.low, self.high, 0.0]
        edges = [sample[ranks], sample[:64], sample[-64:], alone, np.nextafter(alone, np.inf)]
        if self.high > 0:
            edges.append(_geometric(self.least_positive, self.high))
        # Tails are cut by their distance from the bulk too, which may lie far from 0.
        first, last = sample[step], sample[-step - 1]
        if (bulk := (last - first) / 64) > 0:
            edges.append(first + bulk - _geometric(bulk, first + bulk - self.low))
            edges.append(last - bulk + _geometric(bulk, self.high - last + bulk))
        return np.unique(np.concatenate(edges))


@dataclass(frozen=True, eq=False, repr=False)
class Bins:
    """The occupied cells of a grid, in order. A cell whose extremes agree holds one exact value."""

    grid: Floats
    #: Whole numbers, unless the values have weights.
    counts: Any
    lows: Floats
    highs: Floats
    #: Each cell's sum of distances from its lowest value.
    sums: Floats
    #: Each cell's sum of squared distances from its mean.
    squares: Floats
    #: Every value is a whole number.
    integer: bool

    @cached_property
    def count(self) -> int:
        """The number of values."""
        return round(self._total)

    @cached_property
    def _total(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def _offsets(self) -> Floats:
        return self.sums / self.counts

    @cached_property
    def means(self) -> Floats:
        """Each cell's mean."""
        return self.lows + self._offsets

    def above(self, origin: float) -> Floats:
        """Each cell's mean less ``origin``, with all its digits however close the two are."""
        return self.lows - origin + self._offsets

    @cached_property
    def exact(self) -> np.ndarray:
        """Which cells hold just one distinct value."""
        return self.lows == self.highs

    @cached_property
    def mean(self) -> float:
        """The mean of the values."""
        return float(self.counts.dot(self.means) / self._total)

    @cached_property
    def std(self) -> float:
        """The standard deviation of the values, with their number as the divisor."""
        if len(self.counts) == 1 and self.exact[0]:
            return 0.0
        between = self.counts.dot(self.above(self.mean) ** 2)
        return float(np.sqrt((self.squares.sum() + between) / self._total))

    def moment(self, k: int, origin: float = 0.0) -> float:
        """The k-th moment about ``origin``, to second order in the width of a cell."""
        ends = self.above(origin) + np.sqrt(self.squares / self.counts) * np.array([[-1.0], [1.0]])
        return float((ends**k).mean(axis=0) @ self.counts / self.counts.sum())

    def select(self, cells: np.ndarray) -> "Bins":
        """The summary of some of the cells."""
        fields = (self.counts, self.lows, self.highs, self.sums, self.squares)
        counts, lows, highs, sums, squares = (field[cells] for field in fields)
        return Bins(self.grid, counts, lows, highs, sums, squares, self.integer)

    def join(self, starts: np.ndarray) -> "Bins":
        """Fewer cells: each begins with one of the cells ``starts``, the first of which is 0."""
        group = np.zeros(len(self.counts), dtype=np.int64)
        group[starts[1:]] = 1
        group = group.cumsum()
        counts, lows = np.add.reduceat(self.counts, starts), self.lows[starts]
        distances = self.lows - lows[group] + self._offsets
        sums = np.add.reduceat(self.counts * distances, starts)
        between = self.counts * (distances - (sums / counts)[group]) ** 2
        squares = np.add.reduceat(self.squares + between, starts)
        highs = np.maximum.reduceat(self.highs, starts)
        return Bins(self.grid, counts, lows, highs, sums, squares, self.integer)

    def merge(self, other: "Bins") -> "Bins":
        """The summary of both parts, which must have been gathered on one grid."""
        if not np.array_equal(self.grid, other.grid):
            raise InputError("summaries on different grids cannot be merged: give both one grid")
        names = ("counts", "lows", "highs", "sums", "squares")
        fields = {name: np.r_[getattr(self, name), getattr(other, name)] for name in names}
        both = Bins(grid=self.grid, integer=self.integer and other.integer, **fields)
        both = both.select(np.argsort(both.lows, kind="stable"))
        cells = np.searchsorted(self.grid, both.lows, side="right")
        return both.join(np.flatnonzero(np.diff(cells, prepend=-1)))

    def __repr__(self) -> str:
        return f"<Bins: {self.count:,} values in {len(self.counts):,} cells>"


def survey(values: Any, start: int = 0) -> Survey:
    """The first pass over a chunk, whose first value is number ``start`` of the column."""
    return _survey(_column(values), start)


def summarise(values: Any, grid: Floats | None = None) -> Bins:
    """The summary of a column or, with the whole column's ``grid``, of one of its chunks.

    A summary is given back as it is.
    """
    if isinstance(values, Bins):
        return values
    column = _column(values)
    if grid is None and 0 < len(column) <= MOST_DISTINCT:
        return _of_few(column)
    if grid is None:
        grid = _survey(column, 0).grid()
    if len(column) >= _COMPILED_FROM:
        return _gathered(column, grid)
    ordered = np.sort(column)
    borders = np.unique(np.r_[0, np.searchsorted(ordered, grid), len(ordered)])
    starts, counts = borders[:-1], np.diff(borders)
    lows, highs = ordered[starts] + 0.0, ordered[borders[1:] - 1] + 0.0
    integer = all_whole(highs) and all_whole(ordered)
    ordered -= np.repeat(lows, counts)
    sums = np.add.reduceat(ordered, starts)
    squares = np.add.reduceat(np.square(ordered, out=ordered), starts) - sums * (sums / counts)
    return Bins(grid, counts, lows, highs, sums, np.maximum(squares, 0.0), integer)


def summarise_weighted(values: Any, weights: Any) -> Bins:
    """The summary of values with weights.

    Whole weights are counts. Others are scaled to add up to the number of values.
    """
    column, shares = _column(values), nonnegative(weights, "weights")
    same_length(values=column, weights=shares)
    if not shares.any():
        raise InputError("weights has no positive entry, so there is no value to fit")
    column, shares = column[shares > 0], shares[shares > 0]
    if not all_whole(shares):
        shares = shares / shares.max()
        shares *= len(shares) / shares.sum()
    points, counts = merged_atoms(column, shares)
    heavy = points[counts > counts.sum() / _QUANTILES]
    ranks = np.searchsorted(np.cumsum(counts), counts.sum() * np.arange(_QUANTILES) / _QUANTILES)
    edges = _survey(points, 0).grid(), points[ranks], heavy, np.nextafter(heavy, np.inf)
    grid = np.unique(np.concatenate(edges))
    each = Bins(grid, counts, points, points, 0 * counts, 0 * counts, all_whole(points))
    return each.join(np.flatnonzero(np.diff(np.searchsorted(grid, points, "right"), prepend=-1)))


def _of_few(column: Floats) -> Bins:
    """The summary of a column that is short enough for each distinct value to have a cell."""
    values, counts = np.unique(column, return_counts=True)
    _check_range(values[0], values[-1])
    values, zeros = values + 0.0, np.zeros(len(values))
    return Bins(values, counts, values, values, zeros, zeros, all_whole(values))


def _check_range(low: float, high: float) -> None:
    if max(-low, high) > _LARGEST:
        raise InputError(
            f"values reaches {low if -low > high else high:g}, whose square is out of the range "
            "of floating-point numbers: use a larger unit, or drop such placeholders"
        )


def _gathered(column: Floats, grid: Floats) -> Bins:
    """The summary of a long column, in a compiled pass that needs no sorting."""
    from vcapp.distributions.numerics.bin_kernels import gather

    edges = np.full(1 << len(grid).bit_length(), np.inf)
    edges[: len(grid) + 1] = np.r_[-np.inf, grid]
    counts = np.zeros(len(edges), dtype=np.int64)
    table = np.tile([np.inf, -np.inf, 0.0, 0.0], (len(edges), 1))
    whole = gather(column, edges, np.zeros(len(column), dtype=np.uint32), counts, table)
    lows, highs, sums, squares = table[counts > 0].T + 0.0
    counts = counts[counts > 0]
    squares = np.maximum(squares - sums * (sums / counts), 0.0)
    return Bins(grid, counts, lows, highs, sums, squares, whole and all_whole(np.r_[lows, highs]))


def ks_distance(distribution: Distribution, values: Any) -> float:
    """The Kolmogorov-Smirnov distance between a distribution and a column of numbers.

    It is the largest difference between the distribution function and the empirical one. Ties and
    atoms count in full. With more than 4,096 distinct values, the result may be below the exact
    distance by about 0.0005.

    Parameters
    ----------
    distribution : Distribution
        The distribution to judge.
    values : array_like
        The numbers, in one dimension.

    Returns
    -------
    float
        The distance, from 0 to 1.

    Raises
    ------
    InputError
        If there are no values, or one is not a finite number.

    Examples
    --------
    >>> from vcapp.distributions import Discrete, ks_distance
    >>> ks_distance(Discrete([1, 2], [0.5, 0.5]), [1, 1, 1, 2])
    0.25
    """
    bins = summarise(values)
    if not len(bins.counts):
        raise InputError("values is empty, so there is nothing to compare with")
    after = bins.counts.cumsum() / bins.count
    observed = np.concatenate([after - bins.counts / bins.count, after])
    points = np.concatenate([np.nextafter(bins.lows, -np.inf), bins.highs])
    model, error = distribution._rough_cdf(points)
    misses = np.abs(model - observed)
    if error:  # only a few points can then have the largest gap
        rivals = misses >= misses.max() - 2 * error
        misses = np.abs(distribution.cdf(points[rivals]) - observed[rivals])
    return float(misses.max())


def _column(values: Any) -> Floats:
    if np.ma.is_masked(values):
        raise InputError("values has masked entries: drop them with .compressed()")
    if getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m"):
        raise InputError(f"values must be numbers, not {values.dtype}: convert them to seconds")
    return finite_array(values, "values", ndim=1)


def _survey(column: Floats, start: int) -> Survey:
    steps = np.arange(min(len(column), _SAMPLE), dtype=np.uint64) * _GOLDEN
    kept = [np.empty(0, dtype=np.int64)]
    for first in range(0, len(column), _SAMPLE):
        keys = steps[: len(column) - first] + np.uint64((start + first) * int(_GOLDEN) % 2**64)
        kept.append(first + _sampled(keys, len(column)))
    positions = np.concatenate(kept)
    sample = column[positions]
    low, high = column.min(initial=np.inf), column.max(initial=-np.inf)
    _check_range(low, high)
    positive = column if low > 0 else column[column > 0]
    return Survey(
        count=len(column),
        low=float(low),
        high=float(high),
        least_positive=float(positive.min(initial=np.inf)),
        sample=sample,
        keys=(positions + start).astype(np.uint64) * _GOLDEN,
        distinct=_few_distinct(column),
    )


def _sampled(keys: np.ndarray, count: int) -> np.ndarray:
    """The keys that stay in a sample of ``count`` values. More values only ever drop keys."""
    return np.flatnonzero(keys <= np.uint64((2**64 - 1) * _SAMPLE // max(count, _SAMPLE)))


def _few_distinct(values: Floats) -> Floats | None:
    """The distinct values, if few. Taken in growing parts, so that many are noticed early."""
    distinct = np.empty(0)
    ends = np.r_[2 * MOST_DISTINCT, _SAMPLE : len(values) : _SAMPLE]
    for part in np.split(values, ends):
        distinct = np.union1d(distinct, part)
        if len(distinct) > MOST_DISTINCT:
            return None
    return distinct


def _geometric(low: float, high: float) -> Floats:
    high = max(low, high)
    octaves = np.log2(high) - np.log2(low)
    return np.geomspace(low, high, min(int(_CELLS_PER_OCTAVE * octaves) + 2, 2048))
