"""A family of ``scipy.stats`` by maximum likelihood, on cells in place of values.

A cell of real values counts with the density at its mean, and one of whole numbers with the
probability of its interval. The support always covers the values. For a column without negative
values, a family with a lower end begins at 0, or between 0 and the lowest value if that is clearly
better, and the column's zeros are an atom.

A density that is infinite at an end of its support has an unbounded likelihood: that end would move
onto the outermost value. So where the ends are free, that value counts with no more than the
density a short way inside them.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.bins import Bins
from vcapp.distributions.fitters.mixtures.em import coarsen
from vcapp.distributions.scipy_distribution import (
    ScipyDistribution,
    interval_mass,
    is_discrete,
    quietly,
    scipy_family,
    shape_names,
)
from vcapp.errors import InputError

#: Their densities are numerical integrals, and a fit would take many minutes.
_TOO_SLOW = ("levy_stable", "studentized_range", "kstwo", "ksone", "irwinhall")
_CELLS = 1024
_INFEASIBLE = 1e6
#: The gain in log-likelihood, for each value and in all, that is worth a free lower end.
_WORTH_A_SHIFT = 0.02, 8.0

#: The negative log-likelihood of a value, and the distribution that has it.
Fit = tuple[float, ScipyDistribution]


def fit_family(bins: Bins, name: str) -> ScipyDistribution:
    """The most likely member of a family."""
    if name in _TOO_SLOW:
        raise InputError(
            f"scipy evaluates {name} too slowly for a fit: give it frozen, with its parameters"
        )
    return _best(bins, [name])


def fit_johnson(bins: Bins) -> ScipyDistribution:
    """The best of Johnson's families SL, SB, SN and SU, by the Bayesian information criterion.

    The last two have negative values, and are tried only for a column that has some.
    """
    return _best(bins, ["lognorm", "johnsonsb", *(["norm", "johnsonsu"] * int(bins.lows[0] < 0))])


def _best(bins: Bins, names: list[str]) -> ScipyDistribution:
    if np.count_nonzero(bins.highs) < 2 and not is_discrete(names[0]):
        raise InputError(f"{names[0]} needs two different values besides 0: use method='discrete'")
    with quietly():
        fits = [(_discrete if is_discrete(name) else _continuous)(bins, name) for name in names]
    found = [fit for fit in fits if fit is not None]
    if not found:
        raise InputError(
            f"no {' or '.join(names)} distribution was found that covers the values from "
            f"{bins.lows[0]:g} to {bins.highs[-1]:g}: use another family, or method='auto'"
        )
    price = np.log(bins.count) / (2 * bins.count)
    return min(found, key=lambda fit: fit[0] + price * len(fit[1].parameters))[1]


def _continuous(bins: Bins, name: str) -> Fit | None:
    family = scipy_family(name)
    unbounded = _Problem(bins, name, zeros=0.0)
    start = unbounded.start({})
    if bins.lows[0] < 0 or not np.isfinite(family.support(*start)[0]):
        return unbounded.solve(start, pinned=False)
    positive = bins.select(bins.highs > 0)
    problem = _Problem(positive, name, zeros=1 - positive.count / bins.count, floor=0.0)
    pinned = problem.solve(problem.start({"floc": 0.0}), pinned=True)
    free = problem.solve(problem.start({}), pinned=False)
    if pinned is None and free is None and not np.isfinite(family.a):
        return unbounded.solve(start, pinned=False)  # its lower end depends on its shape
    if pinned is None or free is None:
        return pinned or free
    gain = pinned[0] - free[0]
    worth = gain > max(_WORTH_A_SHIFT[0], _WORTH_A_SHIFT[1] / bins.count)
    return free if worth else pinned


class _Problem:
    """The likelihood of a continuous family, in a unit that makes the values' spread about 1."""

    def __init__(self, bins: Bins, name: str, zeros: float, floor: float = -np.inf) -> None:
        self.name, self.family, self.zeros, self.floor = name, scipy_family(name), zeros, floor
        self.integer, self.unit = bins.integer, bins.std
        self.low, self.high = bins.lows[0] / self.unit, bins.highs[-1] / self.unit
        ranks = np.searchsorted(np.cumsum(bins.counts), (np.arange(256) + 0.5) / 256 * bins.count)
        self.sample = np.r_[self.low, bins.means[ranks] / self.unit, self.high]
        origin = 0.0 if bins.lows[0] > 0 else bins.lows[0] - bins.std
        cells = coarsen(bins, origin, _CELLS, by_width=0.5)
        self.weights, self.means = cells.counts / cells.count, cells.means / self.unit
        steps = np.diff(self.means)
        self.margins = steps[[0, -1]] / 4 if len(steps) else np.zeros(2)
        self.borders = (cells.lows - 0.5) / self.unit, (cells.highs + 0.5) / self.unit

    def start(self, fixed: dict[str, float]) -> Floats:
        """scipy's own estimate from a few quantiles, moved so that it covers the values."""
        guess = np.r_[np.ones(len(shape_names(self.family))), 0.0, 1.0]
        with suppress(ValueError, RuntimeError, ArithmeticError, NotImplementedError):
            guess = np.array(self.family.fit(self.sample, **fixed, optimizer=_briefly), dtype=float)
        low, high = self.family.support(*guess)
        if low < self.floor and np.isfinite(low) and not fixed:
            guess[-2] += (self.floor + self.low) / 2 - low
            low, high = self.family.support(*guess)
        if guess[-2] < high <= self.high:
            guess[-1] *= 1.01 * (self.high - guess[-2]) / (high - guess[-2])
        return guess

    def loss(self, parameters: Floats, pinned: bool) -> float:
        low, high = self.family.support(*parameters)
        if not low < high:
            return np.inf
        outside = max(
            low - self.low, self.high - high, min(self.floor - low, 1e6) if self.floor == 0 else 0
        )
        if outside > 0:
            return _INFEASIBLE * (1 + outside)
        if self.integer:
            logs = np.log(interval_mass(self.family, *self.borders, *parameters))
            if (lost := np.isinf(logs)).any():
                logs[lost] = self.family.logpdf(self.means[lost], *parameters) - np.log(self.unit)
        else:
            inside = np.clip(self.means[[0, -1]], low + self.margins[0], high - self.margins[1])
            logs, caps = np.split(self.family.logpdf(np.r_[self.means, inside], *parameters), [-2])
            logs[-1] = min(logs[-1], caps[1])
            logs[0] = logs[0] if pinned else min(logs[0], caps[0])
        loss = -float(self.weights @ logs)
        return loss if np.isfinite(loss) else _INFEASIBLE

    def solve(self, start: Floats, pinned: bool) -> Fit | None:
        """The best parameters near ``start``, with ``loc`` at 0 if ``pinned``."""
        free = np.arange(len(start)) != len(start) - 2 if pinned else np.ones(len(start), bool)

        def full(x: Floats) -> Floats:
            parameters = np.zeros(len(start))
            parameters[free] = x
            return parameters

        x, loss = _minimise(lambda x: self.loss(full(x), pinned), start[free])
        if not loss < _INFEASIBLE:
            return None
        best = full(x)
        if self.name == "erlang":  # scipy takes any shape: this is a whole one with the same mean
            wholes = np.maximum(np.floor(best[0]) + np.arange(2), 1)
            choices = [np.array([k, best[1], best[2] * best[0] / k]) for k in wholes]
            loss, best = min(((self.loss(c, pinned), c) for c in choices), key=lambda fit: fit[0])
        *shapes, loc, scale = best
        below = self.floor - self.family.support(*shapes, loc * self.unit, scale * self.unit)[0]
        if below > 0:
            loc += 2 * below / self.unit  # lost in the change of unit
        parameters = dict(zip(shape_names(self.family), shapes, strict=True))
        parameters.update(loc=loc * self.unit, scale=scale * self.unit)
        return loss, ScipyDistribution(self.name, parameters, self.zeros, self.integer)


def _discrete(bins: Bins, name: str) -> Fit | None:
    if not bins.integer:
        raise InputError(
            f"{name} is a family of whole numbers, but not all the values are whole: round them, "
            "or use a continuous family"
        )
    family, weights, points = scipy_family(name), bins.counts / bins.count, np.round(bins.means)
    names = shape_names(family)
    if len(names) > 3 or name == "poisson_binom":
        raise InputError(f"{name} has too many parameters for a fit: give it frozen")
    loc = min(bins.lows[0] - family.a, 0.0)
    mean, top = max(bins.mean - loc, 1e-3), bins.highs[-1] - loc

    def loss(shapes: Any) -> float:
        value = -float(weights @ family.logpmf(points, *shapes, loc))
        return value if np.isfinite(value) else np.inf

    guesses = [0.5, 1 / (1 + mean), 2.0, mean, bins.lows[0] - loc, top + 1, 4 * top + 4]
    start = np.array(min(product(guesses, repeat=len(names)), key=loss))
    # A shape that has no neighbour among the reals is a count.
    whole = np.array([loss(start + 1e-6 * step) == np.inf for step in np.eye(len(start))])

    def counted(x: Floats) -> Floats:
        return np.where(whole, np.round(x), x)

    x, least = _minimise(lambda x: loss(counted(x)), start)
    if not np.isfinite(least):
        return None
    return least, ScipyDistribution(name, dict(zip(names, counted(x), strict=True), loc=loc))


def _briefly(function: Callable[..., float], start: Floats, args: Any = (), disp: int = 0) -> Any:
    from scipy.optimize import fmin

    return fmin(function, start, args, maxfun=150, disp=False)


def _minimise(function: Callable[[Floats], float], start: Floats) -> tuple[Floats, float]:
    """Nelder and Mead's search, restarted while that helps, since it stalls at the borders."""
    from scipy.optimize import minimize

    best = np.inf
    for _ in range(3):
        steps = np.where(np.abs(start) > 1e-12, 0.1 * start, 0.01)
        simplex = start + np.vstack([np.zeros(len(start)), np.diag(steps)])
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-10, "maxfev": 400}
        found = minimize(function, start, method="Nelder-Mead", options=options)
        start, gain, best = found.x, best - found.fun, float(found.fun)
        if found.success or not gain > 1e-6:
            break
    return start, best
