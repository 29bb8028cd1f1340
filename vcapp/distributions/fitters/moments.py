"""Acyclic distributions with given moments.

Three moments need no more states than the sum of an Erlang variable and, with some probability, a
second one, where one of the two is a single phase (Bobbio, Horváth and Telek 2005). Taking the
certain part, of scale s, out of the moments leaves three polynomials in s. They are the moments of
the optional part exactly if a quartic in s vanishes. The least size with a valid root is found by
bisection.

More moments are matched in the series canonical form, by least squares on their relative errors
with the lower ones weighing more (Kriege 2012, section 6.2).
"""

from math import comb, factorial

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from vcapp._checks import finite_array, whole_number
from vcapp._typing import Floats
from vcapp._warnings import warn
from vcapp.distributions.forms.basic_series import basic_series, insert_rate, line_moves
from vcapp.distributions.hyper_erlang import MOST_SHAPE, HyperErlang
from vcapp.distributions.phase_type import PhaseType, from_chain
from vcapp.errors import FitWarning, InputError

MOST_MOMENTS = 12
_MOST_STATES = 1000
_MOST_FITTED_STATES = 40
_STARTS = 6
_CLOSE = 1e-3

#: The initial vector and the rates of a line of phases.
Phases = tuple[Floats, Floats]


def from_moments(moments: ArrayLike, states: int | None = None) -> PhaseType:
    """An acyclic phase-type distribution with given moments, in series canonical form.

    Up to three moments are matched exactly, with the fewest states. More are matched by least
    squares.

    Parameters
    ----------
    moments : array_like
        The raw moments E[X], E[X²], and so on.
    states : int, optional
        The most states for up to three moments, and the number of states for more. By default, as
        few as match the moments.

    Returns
    -------
    PhaseType
        The distribution.

    Raises
    ------
    InputError
        If no distribution of that size has the moments. The message names the bound.

    Warns
    -----
    FitWarning
        If least squares miss a moment by more than 0.1%.

    Examples
    --------
    >>> from vcapp.distributions import from_moments
    >>> from_moments([1, 1.5, 3]).states
    2
    """
    given = finite_array(moments, "moments", ndim=1)
    whole_number(len(given), "the number of moments", least=1, most=MOST_MOMENTS)
    most = None if states is None else whole_number(states, "states", 1, _MOST_STATES)
    _check_possible(given)
    result = matching(given, most, exactly=len(given) <= 3)
    misses = np.array([result.moment(k + 1) for k in range(len(given))]) / given - 1
    if abs(misses[worst := int(np.abs(misses).argmax())]) > _CLOSE:
        warn(
            f"with {result.states} states, moment {worst + 1} is missed by {misses[worst]:.2%}: "
            "allow more states, or give fewer moments",
            FitWarning,
        )
    return result


def matching(moments: Floats, states: int | None, exactly: bool) -> PhaseType:
    """The distribution for moments that are possible; by least squares unless ``exactly``."""
    scaled = moments / moments[0] ** np.arange(1, len(moments) + 1)
    if exactly:
        start, rates = _fewest(scaled, states or _MOST_STATES)
    elif states is not None:
        whole_number(states, "for least squares, states", most=_MOST_FITTED_STATES)
        _, (start, rates) = _least_squares(scaled, states)
    else:
        least = max(len(_fewest(scaled[:3], _MOST_FITTED_STATES)[0]), len(moments) // 2 + 1)
        for size in sorted({min(least + more, _MOST_FITTED_STATES) for more in (0, 1, 2, 4, 8)}):
            miss, (start, rates) = _least_squares(scaled, size)
            if miss < 1e-6:
                break
    return from_chain(start, line_moves(rates / moments[0]))


def two_moment_mixture(mean: float, scv: float) -> PhaseType:
    """A distribution with two moments, in structured form, so that no variance is too small."""
    if scv >= 0.5:
        return matching(np.array([1, 1 + scv]), None, exactly=True)._scaled(mean)
    scv = max(scv, 1 / MOST_SHAPE)
    short = _shorter_share(scv, n := min(int(np.ceil(1 / scv - 1e-9)), MOST_SHAPE))
    return HyperErlang([short, 1 - short], [n - 1, n], [(n - short) / mean] * 2)


def _shorter_share(scv: float, n: int) -> float:
    """The weight of n - 1 phases, beside n of the same rate, that gives this variation."""
    share = (n * scv - np.sqrt(max(n * (1 + scv - n * scv), 0.0))) / (1 + scv)
    return float(np.clip(share, 0, 1))


def _check_possible(moments: Floats) -> None:
    """Each moment must pass the bound at which a Hankel matrix of the moments turns singular."""
    if moments[0] <= 0:
        raise InputError(f"the mean is {moments[0]:g}, but must be above 0")
    scaled = np.r_[1.0, moments / moments[0] ** np.arange(1, len(moments) + 1)]
    for k in range(2, len(scaled)):
        index = np.arange(k // 2)
        column = scaled[k % 2 + k // 2 + index]
        bound = column @ np.linalg.solve(scaled[k % 2 + index + index[:, None]], column)
        if scaled[k] <= bound:
            raise InputError(
                f"moment {k} is {moments[k - 1]:.6g}, but with the lower ones it must be above "
                f"{bound * moments[0] ** k:.6g} for any distribution with a density on x > 0"
            )


def _fewest(moments: Floats, most: int) -> Phases:
    """The shortest line with up to three moments, of which the first is 1."""
    if len(moments) == 1:
        return np.ones(1), np.ones(1)
    scv = moments[1] - 1
    if scv * most < 1 - 1e-9:
        raise InputError(
            f"the squared coefficient of variation is {scv:.6g}, but with {most:,} states it is at "
            f"least 1/{most:,}: allow more states, or use a HyperErlang"
        )
    least = max(int(np.ceil(1 / scv - 1e-9)), 1)
    plain = _two_moments(scv, least)
    # At a border, such as an Erlang distribution, the quartic's root is multiple and ill-defined.
    enough = np.allclose(_line_moments(*plain, len(moments)), moments, rtol=1e-9, atol=0)
    if enough and len(plain[0]) <= most:
        return plain
    if most == 1:
        raise InputError(
            "with 1 state, moment k is k! times the mean to the power k: allow more states"
        )
    if _three_moments(moments, most) is None:
        low, high = _third_moment_range(moments[1], most)
        ratio = moments[2] / moments[1]
        below = ratio < (low + min(high, 1e300)) / 2
        side = f"at least {low:.6g}" if below else f"at most {high:.6g}"
        raise InputError(
            f"the third moment is {ratio:.6g} times the product of the first two, but with "
            f"{most:,} states it is {side} times that: allow more states, or match two moments"
        )
    while least < most:
        middle = min((least + most) // 2, 2 * least)
        least, most = (least, middle) if _three_moments(moments, middle) else (middle + 1, most)
    found = _three_moments(moments, most)
    assert found is not None
    return _in_canonical_form(*found)


def _two_moments(scv: float, n: int) -> Phases:
    """Two phases with equal shares of the mean, or Erlang distributions of n and n - 1 phases."""
    if scv > 1 + 1e-9:
        slow = 1 / (scv + 1) / (1 + np.sqrt((scv - 1) / (scv + 1)))
        first = slow * (1 - 2 * slow) / (1 - slow)
        return np.array([first, 1 - first]), 2 * np.array([slow, 1 - slow])
    short = _shorter_share(scv, n)
    start = np.r_[1 - short, short, np.zeros(n)][:n]
    return start / start.sum(), np.full(n, n - short * (n > 1))


def _three_moments(moments: Floats, n: int) -> Phases | None:
    """A line of n phases: an optional Erlang part, and then a certain one."""
    reduced = [1.0, *(moments / [1, 2, 6])]
    for certain in sorted({1, n - 1}) if n > 1 else ():
        j = n - certain
        # In t = certain · s, the mean of the certain part.
        first, second, third = (
            factorial(k)
            * np.array(
                [comb(certain, i) * (-1 / certain) ** i * reduced[k - i] for i in range(k + 1)]
            )
            for k in (1, 2, 3)
        )
        quartic = (j + 1) * np.convolve(first, third) - (j + 2) * np.convolve(second, second)
        roots = polynomial.polyroots(np.where(np.abs(quartic) > 1e-13, quartic, 0.0))
        # Where both parts are certain, the variance alone gives t, and with more digits.
        borders = polynomial.polyroots([1 / j + 1 - moments[1], -2 / j, 1 / j + 1 / certain])
        for root in (*borders, *roots):
            t = float(root.real)
            mean, square = polynomial.polyval(t, first), polynomial.polyval(t, second)
            if min(t, mean, square) <= 0:
                continue
            scale = square / (mean * (j + 1))
            start = np.zeros(n)
            start[0] = min(mean / (j * scale), 1.0)
            start[j] = 1 - start[0]
            rates = np.repeat([1 / scale, certain / t], [j, certain])
            if np.allclose(_line_moments(start, rates, 3), moments, rtol=1e-9, atol=0):
                return start, rates
    return None


def _third_moment_range(second: float, n: int) -> tuple[float, float]:
    """The ends of m3 / (m1 m2) for n states, by bisection from a value that is within reach."""
    scv = second - 1
    inside = _line_moments(*_two_moments(scv, int(np.ceil(1 / scv - 1e-9))), 3)[2] / second
    ends = []
    for outer in (second, 1e6 * inside):
        inner = inside
        for _ in range(40):
            middle = np.sqrt(inner * outer)
            reached = _three_moments(np.array([1, second, middle * second]), n)
            inner, outer = (middle, outer) if reached else (inner, middle)
        ends.append(float(inner))
    return ends[0], ends[1]


def _in_canonical_form(start: Floats, rates: Floats) -> Phases:
    if (np.diff(rates) >= 0).all():
        return start, rates
    weights, falling = basic_series(start, line_moves(rates), list(range(len(start))))
    return weights[:0:-1], falling[::-1]


def _line_moments(start: Floats, rates: Floats, count: int) -> Floats:
    moments, column = np.empty(count), np.ones(len(rates))
    for k in range(count):
        column = (k + 1) * np.cumsum((column / rates)[::-1])[::-1]
        moments[k] = start @ column
    return moments


def _least_squares(moments: Floats, n: int) -> tuple[float, Phases]:
    """The largest relative miss, and the line of n phases, for moments of which the first is 1."""
    from scipy.optimize import least_squares

    importance = 0.5 ** np.arange(len(moments))

    def line(x: Floats) -> Phases:
        start, rates = x[:n] ** 2 / (x[:n] @ x[:n]), np.exp(np.clip(x[n:], -40, 40))
        return start, rates * _line_moments(start, rates, 1)[0]

    def misses(x: Floats) -> Floats:
        return importance * np.log(_line_moments(*line(x), len(moments)) / moments)

    rng, best = np.random.default_rng(0), None
    for attempt in range(_STARTS):
        start, rates = _first_guess(moments, n)
        x = np.r_[np.sqrt(start + 1e-3 * start.min(where=start > 0, initial=1)), np.log(rates)]
        x *= 1 + 0.15 * attempt * rng.standard_normal(2 * n)
        found = least_squares(misses, x, ftol=1e-10, xtol=1e-12, gtol=1e-14, max_nfev=150)
        best = found if best is None or found.cost < best.cost else best
        if best.cost < 1e-18:
            break
    assert best is not None
    return float(np.abs(best.fun / importance).max()), _in_canonical_form(*line(best.x))


def _first_guess(moments: Floats, n: int) -> Phases:
    """The line for as many of the first three moments as n phases can match, padded to n."""
    for count in (3, 2):
        try:
            start, rates = _fewest(moments[:count], n)
        except InputError:
            continue
        if len(rates) <= n:
            weights, falling = np.r_[0.0, start[::-1]], rates[::-1]
            for rate in np.geomspace(rates[0], 4 * rates[-1], n - len(rates) + 2)[1:-1]:
                weights, falling = insert_rate(weights, falling, rate)
            return weights[:0:-1], falling[::-1]
    return np.eye(1, n)[0], np.full(n, float(n))
