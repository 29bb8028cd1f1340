"""Exact moments of sums of phases, also after rounding.

The rounded value floor(shift + X + 1/2) is j when X lies in a cell of width 1. For an Erlang X its
moments are sums over the cells: term by term for the first 2,048 and, where X is wider, by the
integral that the rest of the sum equals to about 1e-8 (Euler-Maclaurin). For any other phase-type
X, the number of borders that it passes is a discrete phase-type variable, with the step exp(D0).
"""

from collections.abc import Sequence
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from vcapp._typing import Floats, Ints
from vcapp.distributions.numerics import erlang
from vcapp.distributions.numerics.chain import as_generator, sojourns, transient

_SUMMED_CELLS = 2048
_CELL_RULE = leggauss(6)
_TAIL_RULE = leggauss(96)


def shifted_moment(moments: Sequence[Any], shift: float) -> Any:
    """E[(shift + X)^k] from the moments of X of the orders 0 to k."""
    order = len(moments) - 1
    return sum(comb(order, j) * np.float64(shift) ** (order - j) * m for j, m in enumerate(moments))


def nearest_whole(value: Any) -> Any:
    """The nearest whole number, halves upward, without the rounding error of adding 1/2."""
    whole = np.floor(value)
    return whole + (value - whole >= 0.5)


def sum_moment(
    order: int, constant: float, shapes: Ints, rates: Floats, geometric: bool, rounded: bool
) -> float:
    """A raw moment of a constant plus stages of exponential or geometric phases."""
    if rounded:
        lowest = nearest_whole(constant)
        if len(shapes) == 1:
            nodes, weights = rounded_rule(float(shapes[0]), rates[0], constant - lowest)
            return float(weights @ (lowest + nodes) ** order)
        if not len(shapes):
            return float(lowest**order)
        phases = np.repeat(rates, shapes)
        moves = np.eye(len(phases), len(phases) + 1, k=1) * phases[:, None]
        above = rounded_moments(np.eye(len(phases))[0], moves, constant - lowest, order)
        return float(shifted_moment(above, lowest))
    # Cumulants add up over the phases, and none is negative.
    cumulants = np.zeros(order + 1)
    for k in range(1, order + 1):
        cumulants[k] = shapes @ _phase_cumulant(k, rates, geometric)
    moments = [1.0]
    for k in range(1, order + 1):
        moments.append(sum(float(comb(k - 1, j)) * cumulants[k - j] * moments[j] for j in range(k)))
    return float(shifted_moment(moments, constant))


def _phase_cumulant(order: int, rates: Floats, geometric: bool) -> Floats:
    if not geometric or order == 1:
        return np.prod(np.maximum(np.arange(order), 1)[:, None] / rates, axis=0)
    # In the mean number of stays s, each cumulant is s (1 + s) times the slope of the last.
    spread = cumulant = np.polynomial.Polynomial([0.0, 1.0, 1.0])
    for _ in range(order - 2):
        cumulant = spread * cumulant.deriv()
    return cumulant((1 - rates) / rates)


def step_moments(start: Floats, step: Floats, visits: Floats, order: int) -> list[float]:
    """The moments 0 to ``order`` of a number of steps, which is 0 with what ``start`` lacks of 1.

    From X = 1 + X', those for each first phase solve (I - T) m_k = 1 + T Σ C(k, j) m_j, over
    0 < j < k. ``visits`` is the inverse of I - T.
    """
    moments: list[Floats] = []
    for k in range(1, order + 1):
        lower = np.zeros(len(start))
        for j, moment in enumerate(moments, start=1):
            lower += float(comb(k, j)) * moment
        moments.append(visits @ (1 + step @ lower))
    return [1.0, *(float(start @ moment) for moment in moments)]


def rounded_moments(start: Floats, moves: Floats, offset: float, order: int) -> list[float]:
    """The moments 0 to ``order`` of a chain's time plus ``offset``, within ±1/2, rounded."""
    step = transient(moves, 1.0)
    visits = sojourns(as_generator(step[:, :-1], step[:, -1]))
    first = start @ transient(moves, 0.5 - offset)[:, :-1]
    return step_moments(first, step[:, :-1], visits, order)


def log_cell(centres: Floats, shape: Any, rate: Any) -> Floats:
    """The log probability that an Erlang variable is within 1/2 of each centre."""
    left, right = np.maximum(centres - 0.5, 0.0), np.maximum(centres + 0.5, 0.0)
    inner, outer = np.empty((2, len(centres)))
    high = centres * rate > shape
    inner[high], outer[high] = erlang.tail(np.array([left, right])[:, high], shape, rate, True)
    outer[~high], inner[~high] = erlang.tail(np.array([left, right])[:, ~high], shape, rate, False)
    mass = np.maximum(inner - outer, 0.0)
    result = np.log(mass)
    # Where the difference cancels or underflows, the density is integrated instead.
    poor = (mass < np.maximum(1e-4 * inner, 1e-290)) & (right > 0)
    if poor.any():
        nodes, weights = (column[:, None] for column in _CELL_RULE)
        half = np.where(left > 0, 0.5, right / 2)[poor]
        logs = erlang.log_density(right[poor] - half + half * nodes, shape, rate)
        result[poor] = erlang.log_sum(logs + np.log(half * weights))
    return result


def rounded_mean_and_variance(
    shapes: Floats, rates: Floats, offset: float
) -> tuple[Floats, Floats]:
    """Those of ``offset`` plus each Erlang variable, rounded.

    Rounding adds 1/12 to the variance and nothing to the mean (Sheppard), but for terms in the
    characteristic function at 2π. Only where that is not negligible are the cells summed.
    """
    means, variances = shapes / rates + offset, shapes / rates**2 + 1 / 12
    with np.errstate(divide="ignore", over="ignore"):
        ripples = np.exp(-shapes / 2 * np.log1p((2 * np.pi / rates) ** 2))
        for branch in np.flatnonzero(ripples * (1 + rates) > 1e-9 * np.sqrt(variances)):
            nodes, weights = rounded_rule(shapes[branch], rates[branch], offset)
            means[branch] = weights @ nodes
            variances[branch] = weights @ (nodes - means[branch]) ** 2
    return means, variances


def rounded_rule(shape: Any, rate: Any, offset: float) -> tuple[Floats, Floats]:
    """Nodes and weights for expectations of ``offset`` plus an Erlang variable, rounded."""
    first = max(np.floor((shape - 9 * np.sqrt(shape)) / rate) - 1, 0.0)
    last = np.ceil((shape + 9 * np.sqrt(shape) + 60) / rate) + 1
    # A branch that starts far from 0 and is wide has no corner to sum through.
    summed = 0 if first > 0 and last - first > 256 else min(last - first + 1, _SUMMED_CELLS)
    nodes, widths = first + np.arange(summed), np.ones(int(summed))
    if first + summed <= last:
        start = first + summed - 0.5
        half = (last - start) / 2
        nodes = np.r_[nodes, start + half * (1 + _TAIL_RULE[0])]
        widths = np.r_[widths, half * _TAIL_RULE[1]]
    weights = widths * np.exp(log_cell(nodes - offset, shape, rate))
    return nodes, weights / weights.sum()
