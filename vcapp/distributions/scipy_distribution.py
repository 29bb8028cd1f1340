"""The families of ``scipy.stats`` as marginals, stored as a name and plain numbers."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from vcapp._checks import number
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution, WithAtoms, flag
from vcapp.distributions.discrete import Discrete, tabulated
from vcapp.distributions.empirical import Empirical
from vcapp.distributions.numerics import summed_tails
from vcapp.distributions.numerics.moments import nearest_whole
from vcapp.errors import InputError

#: The number of whole values summed on each side of the median. Beyond them, rounding is ignored.
_SUMMED_CELLS = 8192


class ScipyDistribution(WithAtoms):
    """A continuous or discrete family of ``scipy.stats``, in a form that a model file can store.

    ``mean`` and ``var`` are infinite or NaN where the family has none.

    Parameters
    ----------
    family : str
        Its name in ``scipy.stats``, such as ``"lognorm"`` or ``"johnsonsu"``.
    parameters : dict, optional
        Its shape parameters by name and, if wanted, ``loc`` and ``scale``.
    zeros : float, default 0
        The probability of an exact 0. The family must then be continuous and never negative.
    rounded : bool, default False
        Whether to round a continuous family's values to whole numbers.

    Raises
    ------
    InputError
        If SciPy has no such family, or the parameters are not valid for it.

    Examples
    --------
    >>> from vcapp.distributions import ScipyDistribution
    >>> ScipyDistribution("gamma", {"a": 2, "scale": 3}).mean()
    6.0
    """

    family: str
    zeros: float
    rounded: bool
    _parameters: dict[str, float]
    _discrete: bool

    def __init__(
        self,
        family: str,
        parameters: Mapping[str, float] | None = None,
        zeros: float = 0.0,
        rounded: bool = False,
    ) -> None:
        if not is_family(family):
            raise InputError(
                f"family must name a distribution in scipy.stats, such as 'lognorm', not {family!r}"
            )
        discrete = is_discrete(family)
        self._set(
            family=family,
            _parameters=_checked_parameters(family, {} if parameters is None else parameters),
            zeros=number(zeros, "zeros"),
            rounded=flag(rounded, "rounded"),
            integer=discrete or bool(rounded),
            _discrete=discrete,
        )
        low, high = self._ends
        if not low <= high:
            raise InputError(f"{self._call()} is no distribution: see scipy.stats.{family}")
        if discrete and (self.zeros or rounded or self._parameters["loc"] % 1):
            raise InputError(f"{family} is discrete: it takes a whole loc, and no zeros or rounded")
        if not 0 <= self.zeros < 1 or (self.zeros and low < 0):
            raise InputError(
                f"zeros is {self.zeros:g}, but must be from 0 to below 1, and needs a family "
                "without negative values"
            )

    @property
    def parameters(self) -> dict[str, float]:
        """The shapes, ``loc`` and, for a continuous family, ``scale``."""
        return dict(self._parameters)

    @property
    def frozen(self) -> Any:
        """The frozen SciPy distribution, without the zeros and the rounding."""
        return scipy_family(self.family)(**self._parameters)

    @property
    def states(self) -> int:
        """The number of phases: none."""
        return 0

    def mean(self) -> float:
        return (1 - self.zeros) * self._mean_and_variance[0]

    def var(self) -> float:
        mean, variance = self._mean_and_variance
        if not self.zeros or not np.isfinite(variance):
            return variance
        return (1 - self.zeros) * (variance + self.zeros * mean**2)

    def support(self) -> tuple[float, float]:
        low, high = self._ends
        if self.rounded:
            low, high = float(np.floor(low + 0.5)), float(np.ceil(high - 0.5))
        return 0.0 if self.zeros else low, high

    def atoms(self) -> tuple[Floats, Floats]:
        return (np.zeros(1), np.array([self.zeros])) if self.zeros else super().atoms()

    def _ask(self, method: str, *arguments: Any, **options: Any) -> Any:
        with quietly():
            function = getattr(scipy_family(self.family), method)
            return function(*arguments, **options, **self._parameters)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        low, high = self._ask("support")
        return float(low), float(high)

    @cached_property
    def _mean_and_variance(self) -> tuple[float, float]:
        mean, variance = map(float, self._ask("stats", moments="mv"))
        if variance < 0:  # a formula used outside its range
            return mean, np.nan
        if not self.rounded or not np.isfinite(variance):
            return mean, variance
        nodes, weights = self._rounded_rule
        mean = float(weights @ nodes)
        deviations = np.sqrt(weights) * (nodes - mean)
        return mean, float(deviations @ deviations)

    @cached_property
    def _rounded_rule(self) -> tuple[Floats, Floats]:
        """Nodes and weights for expectations of the rounded value."""
        from scipy.special import ndtr, ndtri

        cells = np.round(self._ask("median")) + np.arange(-_SUMMED_CELLS, _SUMMED_CELLS + 1)
        nodes, weights = [cells], [self._cell_mass(cells)]
        points, rule = leggauss(8)
        tails = {"ppf": self._ask("cdf", cells[0] - 0.5), "isf": self._ask("sf", cells[-1] + 0.5)}
        for quantile, tail in tails.items():
            if tail > 1e-290:
                edges, width = np.linspace(-ndtri(tail), 37, 129, retstep=True)
                scores = (edges[:-1, None] + width * (points + 1) / 2).ravel()
                nodes.append(self._ask(quantile, ndtr(-scores)))
                density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
                weights.append(density * np.tile(rule, 128) * width / 2)
        x, w = np.concatenate(nodes), np.concatenate(weights)
        kept = np.isfinite(x) & (w > 0)
        return x[kept], w[kept] / w[kept].sum()

    def _cell_mass(self, centres: Floats) -> Floats:
        return interval_mass(self.frozen, centres - 0.5, centres + 0.5)

    def _moment(self, order: int) -> float:
        if order <= 2:
            return self.mean() if order == 1 else self.var() + self.mean() ** 2
        moment = float(self._ask("moment", order))
        if self.rounded and np.isfinite(moment):
            nodes, weights = self._rounded_rule
            moment = float(((weights ** (1 / order) * nodes) ** order).sum())
        return (1 - self.zeros) * moment

    @cached_property
    def _summed_tails(self) -> summed_tails.SummedTails:
        with quietly():
            return summed_tails.SummedTails(self.frozen)

    def _tail(self, x: Floats, upper: bool) -> Floats:
        if self.family in summed_tails.FAMILIES:
            return self._summed_tails.tail(x, upper)
        tail = self._ask("sf" if upper else "cdf", np.floor(x) + 0.5 if self.rounded else x)
        return (1 - self.zeros) * tail + (0.0 if upper else self.zeros)

    def _log_density(self, x: Floats) -> Floats:
        if self.rounded:
            logs = np.log(self._cell_mass(x))
            logs = np.where(logs > -np.inf, logs, self._ask("logpdf", x))
        else:
            logs = self._ask("logpmf" if self._discrete else "logpdf", x)
        if not self.zeros:
            return logs
        at_zero = np.log(self.cdf(0.0))
        return np.where(x == 0, at_zero, logs + np.log1p(-self.zeros))

    def _invert(self, levels: Floats, upper: bool, slack: float = 0.0) -> Floats:
        if self.integer:  # scipy's discrete quantiles lose their digits in the upper tail
            return super()._invert(levels, upper, slack)
        shares = (levels if upper else levels - self.zeros) / (1 - self.zeros)
        values = self._ask("isf" if upper else "ppf", np.clip(shares, 0, 1))
        if self.zeros:
            values[shares >= 1 - slack if upper else shares <= slack] = 0.0
        return values

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        values = np.asarray(self._ask("rvs", size=n, random_state=rng), dtype=float)
        if self.zeros:
            values[rng.random(n) < self.zeros] = 0.0
        return nearest_whole(values) if self.rounded else values

    def _scaled(self, factor: float) -> Distribution:
        if not self._discrete:
            parameters = self.parameters
            parameters.update(loc=parameters["loc"] * factor, scale=parameters["scale"] * factor)
            for rounded in (True, False) if self.rounded else (False,):
                other = ScipyDistribution(self.family, parameters, self.zeros, rounded)
                if not (self.rounded and np.isfinite(self.var())) or self._is_scaled(other, factor):
                    return other
        return tabulated(self).scaled(factor)

    def _call(self) -> str:
        usual = {("loc", 0.0), ("scale", 1.0)}
        given = [f"{n}={v:.6g}" for n, v in self._parameters.items() if (n, v) not in usual]
        return f"{self.family}({', '.join(given)})"

    def _describe(self) -> str:
        parts = [self._call(), f"{self.zeros:.3g} zeros" * bool(self.zeros)]
        return ", ".join(filter(None, [*parts, "whole numbers" * self.rounded]))


def as_distribution(source: Any) -> Distribution:
    """Convert a distribution of ``scipy.stats`` to one of vcapp's.

    Parameters
    ----------
    source : Distribution or scipy.stats distribution
        A frozen family such as ``stats.lognorm(0.8)``, an ``rv_histogram``, an
        ``rv_discrete(values=...)``, or a ``Normal``, ``Uniform``, ``Logistic`` or ``Binomial``. One
        of vcapp's own distributions is returned as it is.

    Returns
    -------
    Distribution
        The same distribution.

    Raises
    ------
    InputError
        If the source is no distribution, or is a custom one that a model file could not store.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> from vcapp.distributions import as_distribution
    >>> as_distribution(expon(scale=2))
    <ScipyDistribution: expon(scale=2), mean 2, std 2>
    """
    if isinstance(source, Distribution):
        return source
    from scipy import stats

    family = getattr(source, "dist", source)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return _from_new_interface(source)
    names = [*shape_names(family), "loc", "scale"]
    given = dict(zip(names, getattr(source, "args", ()), strict=False))
    given.update(getattr(source, "kwds", {}))
    loc, scale = given.get("loc", 0.0), given.get("scale", 1.0)
    if hasattr(family, "xk"):
        return Discrete(family.xk + loc, family.pk)
    if isinstance(family, stats.rv_histogram):
        edges = np.asarray(family._hbins, dtype=float)
        borders = loc + scale * edges
        return Empirical(borders[:-1], borders[1:], np.diff(family.cdf(edges)))
    if not is_family(family.name) or type(family) is not type(scipy_family(family.name)):
        raise InputError(
            f"{type(family).__name__} is not one of scipy's own families, so a model could not "
            "store it: give fit_distribution(its.rvs(1_000_000), 'empirical') in its place"
        )
    return ScipyDistribution(family.name, given)


def _from_new_interface(source: Any) -> Distribution:
    kind = type(source)
    if not kind.__module__.startswith("scipy.stats"):
        raise InputError(
            f"{source!r:.60} is no distribution: give one of vcapp's, or one of scipy.stats such "
            "as lognorm(0.8)"
        )
    match kind.__name__:
        case "Normal" | "StandardNormal":
            return ScipyDistribution("norm", {"loc": source.mu, "scale": source.sigma})
        case "Uniform":
            return ScipyDistribution("uniform", {"loc": source.a, "scale": source.b - source.a})
        case "Logistic":
            return ScipyDistribution("logistic")
        case "Binomial":
            return ScipyDistribution("binom", {"n": source.n, "p": source.p})
    raise InputError(
        f"scipy's {kind.__name__} cannot be stored as the name of a family of one variable: give a "
        "frozen one such as scipy.stats.lognorm(0.8), or fit 'empirical' to a long sample of it"
    )


def scipy_family(name: str) -> Any:
    """The object that ``scipy.stats`` has under a name, or None."""
    from scipy import stats

    return vars(stats).get(name)


def is_family(name: Any) -> bool:
    """Whether ``scipy.stats`` has a family of this name."""
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    return isinstance(name, str) and isinstance(scipy_family(name), kinds)


def is_discrete(name: str) -> bool:
    """Whether a family is one of whole numbers."""
    return hasattr(scipy_family(name), "pmf")


def shape_names(family: Any) -> list[str]:
    """The names of a family's parameters besides ``loc`` and ``scale``."""
    return (family.shapes or "").replace(",", " ").split()


def interval_mass(family: Any, lows: Floats, highs: Floats, *parameters: float) -> Floats:
    """P(low < X ≤ high) for each interval, computed from the tail that is more precise."""
    with quietly():
        below = family.cdf(np.array([lows, highs]), *parameters)
        mass, far = below[1] - below[0], below[0] > 0.5
        above = family.sf(np.array([lows[far], highs[far]]), *parameters)
    mass[far] = above[0] - above[1]
    return np.maximum(mass, 0.0)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence scipy's numerical warnings, where the results themselves show what went wrong."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _checked_parameters(family: str, given: Mapping[str, float]) -> dict[str, float]:
    shapes = shape_names(scipy_family(family))
    usual = {"loc": 0.0} if is_discrete(family) else {"loc": 0.0, "scale": 1.0}
    if not isinstance(given, Mapping) or not set(shapes) <= set(given) <= {*shapes, *usual}:
        needs = f"needs {', '.join(shapes)} and " if shapes else ""
        raise InputError(
            f"{family} {needs}may have {' and '.join(usual)}, by name, but was given {given!r:.80}"
        )
    values = {**usual, **given}
    for name in shapes:
        if np.ndim(values[name]) == 0 and values[name] in (np.inf, -np.inf):
            raise InputError(
                f"{family}'s {name} is {values[name]}, which a model file cannot hold: give a "
                "finite number that is large enough"
            )
    return {name: number(values[name], f"{family}'s {name}") for name in (*shapes, *usual)}
