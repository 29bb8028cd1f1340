"""What every marginal distribution offers, with the names and broadcasting of ``scipy.stats``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from html import escape
from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, generator, positive, whole_number
from vcapp._display.wording import counted
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Seed
from vcapp.distributions.numerics.inverse import first_reaching
from vcapp.distributions.numerics.series import Series
from vcapp.errors import InputError

#: Probabilities that were printed to three or four places may sum this far from 1.
_SUM_TOLERANCE = 2e-3
#: Points are evaluated this many at a time, which bounds memory and stays in the cache.
_BLOCK = 4096
_HTML_ROWS = 40
_ROUNDING_TOLERANCE = 1e-3


class Distribution(Immutable, ABC):
    """The base class of all marginal distributions, with the method names of ``scipy.stats``.

    Methods take a number or an array, and return the same shape. ``cdf`` and ``sf`` each keep their
    relative accuracy in their own tail. `vcapp.fit_distribution` fits a distribution to data.

    Examples
    --------
    >>> import vcapp
    >>> exponential = vcapp.PhaseType([1], [[-2]])
    >>> isinstance(exponential, vcapp.distributions.Distribution)
    True
    >>> exponential.mean(), round(exponential.median(), 4)
    (0.5, 0.3466)
    """

    #: Whether every value is a whole number, so that ``rvs`` gives int64.
    integer: bool = False
    #: For a text variable, the labels that the codes 0, 1, ... stand for. Otherwise None.
    labels: tuple[str, ...] | None = None

    @property
    @abstractmethod
    def states(self) -> int:
        """The number of phases, which is 0 if the distribution is not of phase type."""

    @abstractmethod
    def mean(self) -> float:
        """Compute the mean.

        Returns
        -------
        float
            The expected value E[X].
        """

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Find the range of possible values.

        Returns
        -------
        tuple of float
            The lowest and the highest possible value. Either may be infinite.
        """

    @abstractmethod
    def _moment(self, order: int) -> float: ...

    @abstractmethod
    def _tail(self, x: Floats, upper: bool) -> Floats:
        """P(X > x) if ``upper``, else P(X ≤ x), for a vector of points within the support."""

    @abstractmethod
    def _log_density(self, x: Floats) -> Floats:
        """The log of the density or the mass, for a vector of points within the support."""

    def var(self) -> float:
        """Compute the variance.

        Returns
        -------
        float
            The variance. It is infinite or NaN if the distribution has none.
        """
        return max(self._moment(2) - self.mean() ** 2, 0.0)

    def std(self) -> float:
        """Compute the standard deviation.

        Returns
        -------
        float
            The square root of the variance.
        """
        return sqrt(self.var())

    def moment(self, k: int) -> float:
        """Compute a raw moment.

        Parameters
        ----------
        k : int
            The order, from 0 to 170.

        Returns
        -------
        float
            The moment E[X^k].
        """
        order = whole_number(k, "the order of a moment", most=170)
        with np.errstate(over="ignore"):
            return float(self._moment(order)) if order else 1.0

    def median(self) -> float:
        """Compute the median.

        Returns
        -------
        float
            The smallest x with ``cdf(x) >= 0.5``.
        """
        return float(self.ppf(0.5))

    def cdf(self, x: ArrayLike) -> Any:
        """Evaluate the cumulative distribution function.

        Parameters
        ----------
        x : array_like
            The points at which to evaluate it.

        Returns
        -------
        float or ndarray
            P(X ≤ x).
        """
        return self._probability(x, upper=False)

    def sf(self, x: ArrayLike) -> Any:
        """Evaluate the survival function, or complementary cdf.

        Parameters
        ----------
        x : array_like
            The points at which to evaluate it.

        Returns
        -------
        float or ndarray
            P(X > x).
        """
        return self._probability(x, upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        """Evaluate the quantile function, the inverse of `cdf`.

        Parameters
        ----------
        q : array_like
            Probabilities, such as 0.99 for the 99th percentile.

        Returns
        -------
        float or ndarray
            The smallest x with ``cdf(x) >= q``, or NaN for a q outside [0, 1].
        """
        return self._quantile(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """Evaluate the inverse of the survival function `sf`.

        Parameters
        ----------
        q : array_like
            Probabilities of the upper tail.

        Returns
        -------
        float or ndarray
            The smallest x with ``sf(x) <= q``, or NaN for a q outside [0, 1].
        """
        return self._quantile(q, upper=True)

    def atoms(self) -> tuple[Floats, Floats]:
        """List the atoms: the single values that are stored with a probability of their own.

        Returns
        -------
        values : ndarray
            The values, in ascending order.
        weights : ndarray
            Their probabilities.
        """
        return np.empty(0), np.empty(0)

    def corners(self) -> Floats:
        """The points within the support at which the density jumps, in order."""
        return np.empty(0)

    def scaled(self, factor: float) -> "Distribution":
        """Multiply the random variable by a factor.

        Parameters
        ----------
        factor : float
            A positive number.

        Returns
        -------
        Distribution
            The distribution of ``factor * X``. Its elementary series keep their order and weights.

        Raises
        ------
        InputError
            If the values are text labels.

        Notes
        -----
        A list of values is scaled exactly, and stays integer if the products are whole numbers. A
        rounded distribution is rounded again if that moves its mean and standard deviation by under
        0.1%; otherwise its values are no longer whole numbers. A `DiscretePhaseType` or a discrete
        SciPy family cannot keep its form. It becomes the list of its values, with tails of
        probability 1e-16 cut off.
        """
        factor = positive(factor, "factor")
        if self.labels is not None:
            raise InputError(f"labels such as {self.labels[0]!r} are text, and cannot be scaled")
        return self if factor == 1 else self._scaled(factor)

    def _scaled(self, factor: float) -> "Distribution":
        raise InputError(f"a {type(self).__name__} cannot be scaled: fit it to the scaled values")

    def _is_scaled(self, other: "Distribution", factor: float) -> bool:
        """Whether ``other`` has ``factor`` times this mean and deviation, up to rounding."""
        mean, std = factor * self.mean(), factor * self.std()
        return bool(
            abs(other.mean() - mean) <= _ROUNDING_TOLERANCE * (abs(mean) or std)
            and abs(other.std() - std) <= _ROUNDING_TOLERANCE * std
        )

    @property
    def has_series(self) -> bool:
        """Whether the distribution has elementary series, which the series coupling needs."""
        try:
            self.series()
        except InputError:
            return False
        return True

    def series(self) -> Series:
        """Decompose the distribution into its elementary series.

        An elementary series is one path through the phases. Paths through the same rates are
        merged.

        Returns
        -------
        Series
            The series, in ascending order of their means.

        Raises
        ------
        InputError
            If the distribution is not of phase type, is cyclic, or has over 20,000 different
            series.
        """
        raise InputError(f"a {type(self).__name__} has no series: use coupling='quantile'")

    def rvs(self, size: int | Sequence[int] | None = None, rng: Seed = None) -> Any:
        """Draw independent random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default one value is drawn.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.

        Returns
        -------
        scalar or ndarray
            Floats, integers if `integer` is true, or text if the distribution has `labels`.

        Examples
        --------
        >>> import vcapp
        >>> vcapp.PhaseType([1], [[-2]]).rvs((2, 3), rng=1).shape
        (2, 3)
        """
        sizes: Any = () if size is None else size if np.ndim(size) else (size,)
        shape = tuple(whole_number(length, "size") for length in sizes)
        values: Any = self._draw(prod(shape), generator(rng))
        if self.integer:
            values = values.astype(np.int64)
        return labelled(values, self.labels).reshape(shape)[()]

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        if not self.has_series:
            return self.isf(1.0 - rng.random(n))
        from vcapp.distributions.numerics.variates import draw

        return draw(self.series(), n, rng)

    def _probability(self, x: ArrayLike, upper: bool) -> Any:
        points = real_array(x, "x")
        low, high = self.support()
        result = np.where(np.isnan(points), np.nan, (points >= high) != upper)
        inside = (points >= low) & (points < high)
        result[inside] = blockwise(lambda block: self._tail(block, upper), points[inside])
        return np.minimum(result, 1.0)[()]

    def _rough_cdf(self, x: Floats) -> tuple[Floats, float]:
        """``cdf`` of a vector, or a quicker approximation of it, and the most that it errs by."""
        return self.cdf(x), 0.0

    def _log_likelihood(self, x: ArrayLike) -> Any:
        points = real_array(x, "x")
        low, high = self.support()
        result = np.where(np.isnan(points), np.nan, -np.inf)
        inside = (points >= low) & (points <= high) & np.isfinite(points)
        if self.integer:
            inside &= points == np.floor(points)
        result[inside] = blockwise(self._log_density, points[inside])
        return result[()]

    def _quantile(self, q: ArrayLike, upper: bool) -> Any:
        levels = real_array(q, "q")
        low, high = self.support()
        result = np.full(levels.shape, np.nan)
        result[levels == 0] = high if upper else low
        result[levels == 1] = low if upper else high
        # Each level is sought in the nearer tail, where probabilities have all their digits.
        near = (levels > 0) & (levels <= 0.5)
        far = (levels > 0.5) & (levels < 1)
        result[near] = self._invert(levels[near], upper)
        result[far] = self._invert(1 - levels[far], not upper, slack=2.0**-51)
        return result[()]

    def _invert(self, levels: Floats, upper: bool, slack: float = 0.0) -> Floats:
        """Quantiles of one tail; ``slack`` is the rounding error that the levels may have."""
        sign = -1.0 if upper else 1.0
        return first_reaching(
            lambda x: sign * self._probability(x, upper),
            sign * levels,
            self.support(),
            jumps=self.atoms()[0],
            integer=self.integer,
            slack=slack + 1e-14 * levels,
        )

    def _describe(self) -> str:
        """The size and kind, in a few words."""
        return counted(self.states, "state")

    def _table(self) -> Mapping[str, Any]:
        """The parameters, as columns of equal length."""
        return {}

    def __repr__(self) -> str:
        moments = "" if self.labels else f", mean {self.mean():.6g}, std {self.std():.6g}"
        return f"<{type(self).__name__}: {self._describe()}{moments}>"

    def _repr_html_(self) -> str:
        title = escape(repr(self)[1:-1])
        table = self._table()
        if not table:
            return f"<p>{title}</p>"
        rows = list(zip(*table.values(), strict=True))
        lines = ["".join(f"<th>{escape(name)}</th>" for name in table)]
        lines += ["".join(f"<td>{_cell(cell)}</td>" for cell in row) for row in rows[:_HTML_ROWS]]
        if len(rows) > _HTML_ROWS:
            lines.append(f'<td colspan="{len(table)}">and {len(rows) - _HTML_ROWS:,} more</td>')
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<details><summary>{title}</summary><table>{body}</table></details>"


class WithDensity(Distribution):
    """A distribution with a density."""

    def pdf(self, x: ArrayLike) -> Any:
        """Evaluate the probability density function.

        Parameters
        ----------
        x : array_like
            The points at which to evaluate it.

        Returns
        -------
        float or ndarray
            The density at x. At an atom, it is the atom's probability.
        """
        return np.exp(self._log_likelihood(x))

    def logpdf(self, x: ArrayLike) -> Any:
        """Evaluate the logarithm of `pdf`.

        Parameters
        ----------
        x : array_like
            The points at which to evaluate it.

        Returns
        -------
        float or ndarray
            The natural logarithm, which is finite even where the density underflows to 0.
        """
        return self._log_likelihood(x)


class WithMass(Distribution):
    """A distribution whose single values have a probability."""

    def pmf(self, x: ArrayLike) -> Any:
        """Evaluate the probability mass function.

        Parameters
        ----------
        x : array_like
            The values whose probability is wanted.

        Returns
        -------
        float or ndarray
            P(X = x).
        """
        return np.exp(self.logpmf(x))

    def logpmf(self, x: ArrayLike) -> Any:
        """Evaluate the logarithm of `pmf`.

        Parameters
        ----------
        x : array_like
            The values whose probability is wanted.

        Returns
        -------
        float or ndarray
            The natural logarithm, which is finite even where the probability underflows to 0.
        """
        return self._log_likelihood(x)


class WithAtoms(WithDensity, WithMass):
    """A distribution with both a density and atoms. At an atom, ``pdf`` is its probability."""

    def logpmf(self, x: ArrayLike) -> Any:
        logs = self._log_likelihood(x)
        if self.integer:
            return logs
        return np.where(np.isin(x, self.atoms()[0]) | np.isnan(logs), logs, -np.inf)[()]


def nonnegative(values: Any, name: str, ndim: int = 1) -> Floats:
    """A read-only copy of ``values``, none of which may be negative."""
    array = finite_array(values, name, ndim)
    if (array < 0).any():
        index = np.argwhere(array < 0)[0].tolist()
        raise InputError(f"{name}{index} is {array[tuple(index)]:g}, but must not be negative")
    return array


def labelled(values: np.ndarray, labels: tuple[str, ...] | None) -> np.ndarray:
    """The values, with labels in place of their codes if there are any."""
    return values if labels is None else np.array(labels, dtype=object)[values]


def dtype_of(distribution: Distribution) -> type:
    """The type of the values that ``rvs`` gives."""
    return object if distribution.labels else np.int64 if distribution.integer else np.float64


def flag(value: Any, name: str) -> bool:
    """Check that a value is a real bool, not just truthy or falsy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def probabilities(values: Any, name: str) -> Floats:
    """Check that a vector sums to 1. One that is off only by rounding is normalised."""
    array = nonnegative(values, name)
    total = array.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(f"{name} must sum to 1, not {total:.6g}: divide by the sum")
    # Scaling what is already right would change its last digits at each save and load.
    return array if abs(total - 1) < 1e-13 else array / total


def same_length(**vectors: Any) -> None:
    """Check that the vectors have the same length."""
    if len({len(vector) for vector in vectors.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(vector)}" for name, vector in vectors.items())
        raise InputError(f"the lengths must agree, but {lengths}")


def real_array(x: ArrayLike, name: str) -> Floats:
    """Points at which to evaluate, which may be infinite or NaN."""
    try:
        return np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or an array of numbers: {error}") from None


def blockwise(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Apply a function to a long vector in blocks, which bounds its memory."""
    result = np.empty(len(x))
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        for start in range(0, len(x), _BLOCK):
            result[start : start + _BLOCK] = function(x[start : start + _BLOCK])
    return result


def _cell(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else escape(str(value))
