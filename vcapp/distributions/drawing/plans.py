"""Generators that are ready to draw, each with the cost that is predicted for it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vcapp._compiled import random_streams
from vcapp._typing import Floats
from vcapp.distributions.drawing.layout import BlockLayout, cumulated, horizon_of, ladder_of
from vcapp.distributions.numerics.blocks import Branches, is_repeated
from vcapp.distributions.numerics.paths import phase_order


class Cost(NamedTuple):
    """The number of elementary operations that a generator needs for one value.

    Attributes
    ----------
    uniforms : float
        The number of uniform random numbers.
    logarithms : float
        The number of logarithms.
    exponentials : float, default 0
        The number of exponential functions.

    Examples
    --------
    >>> from vcapp.distributions import forms, generators
    >>> generators.cost(forms.erlang(3, 1), "simple_count").logarithms
    1.0
    """

    #: The number of uniform random numbers.
    uniforms: float
    #: The number of logarithms.
    logarithms: float
    #: The number of exponential functions.
    exponentials: float = 0.0


#: Values, and the operations that all of them took.
Drawn = tuple[Floats, Cost]


class Plan(NamedTuple):
    """A generator that is ready for one distribution."""

    draw: Callable[[int, np.random.Generator], Drawn]
    mean: Cost
    worst: Cost


def runner(name: str, *arguments: Any) -> Callable[[int, np.random.Generator], Drawn]:
    def draw(n: int, rng: np.random.Generator) -> Drawn:
        from vcapp.distributions.drawing import _play_kernels

        out = np.empty(n)
        spent = getattr(_play_kernels, name)(random_streams.new_key(rng), *arguments, out)
        return out, Cost(*spent)

    return draw


def visits(start: Floats, moves: Floats) -> tuple[float, float]:
    """The mean and the greatest number of phases visited."""
    leaving = moves.sum(axis=1)
    mean = float(start @ np.linalg.solve(np.diag(leaving) - moves[:, :-1], leaving))
    if (order := phase_order(moves)) is None:
        return mean, np.inf
    longest = np.zeros(len(start) + 1)
    for phase in reversed(order):
        longest[phase] = 1 + longest[moves[phase] > 0].max()
    return mean, float(longest[:-1][start > 0].max())


def block_plan(layout: BlockLayout, alike: bool) -> Plan:
    blocks, phases, most = layout.visited()
    logs = 1 + 2 * blocks if alike else 3 * blocks
    return Plan(
        runner("play_blocks", cumulated(layout.weights), layout.entries, layout.blocks, alike),
        Cost(float(layout.weights @ (1 + blocks + phases)), float(layout.weights @ logs)),
        Cost(float((1 + blocks + most).max()), float(logs.max())),
    )


def any_branches(start: Floats, branches: Branches) -> Plan:
    """eHFED where each branch's blocks are alike, and otherwise FE-diagonal on each branch."""
    return block_plan(BlockLayout.of(start, branches), all(map(is_repeated, branches)))


def finest(moves: Floats, horizon: float) -> int:
    """The number of halvings after which a step is 1e-12 of the shortest phase."""
    return int(np.ceil(np.log2(horizon * moves.sum(axis=1).max() * 1e12)))


def bisection(start: Floats, moves: Floats, accuracy: float | None = None) -> Plan:
    """Inversion, by a table of the chain's state after ever shorter times."""
    n = len(start)
    horizon = horizon_of(start, moves)
    levels = finest(moves, horizon) if accuracy is None else max(int(-np.log2(accuracy)), 1)
    ladder = ladder_of(moves, horizon, levels)

    def draw(size: int, rng: np.random.Generator) -> Drawn:
        from vcapp.distributions.drawing._ladder_kernels import invert

        key, out = random_streams.new_key(rng), np.empty(size)
        uniforms, evaluations = invert(key, start.copy(), ladder, horizon, np.empty((2, n)), out)
        return out, Cost(uniforms, 0, n * evaluations)

    return Plan(draw, Cost(1.0, 0.0, float(n * levels)), Cost(1.0, 0.0, float(n * levels)))
