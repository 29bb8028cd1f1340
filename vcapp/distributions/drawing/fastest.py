"""The generator behind ``rvs``: of those that apply, the one with the least expected time.

The choice rests on counted operations and fixed prices, never on a clock, so a seed gives the same
values on every machine. Two generators join the classic ones. ``walk`` is Play without a logarithm
or a search. ``series`` picks an elementary series and draws each run of equal phases as one gamma
number, in a time that does not grow with its length.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.drawing import plans
from vcapp.distributions.drawing.walk import Walk
from vcapp.distributions.numerics import variates
from vcapp.distributions.numerics.blocks import find_branches

Sampler = Callable[[int, np.random.Generator], Floats]

# Rough prices, in nanoseconds.
_STEP, _STAGE, _UNIFORM, _LOGARITHM, _MISPREDICTION, _PRODUCT = 9.0, 12.0, 5.0, 12.0, 10.0, 1.5
_BISECTIONS = 60
#: Up to this time, nothing else can gain enough to be worth setting up.
_QUICK = 36.0
_MOST_INVERTED = 500


def fastest(distribution: Any) -> Sampler:
    """The sampler for a phase-type distribution, continuous or discrete."""
    start, moves = distribution.chain()
    n, discrete = len(start), distribution.integer
    mean, most = plans.visits(start, moves)
    options: list[tuple[float, Callable[[], Sampler]]] = [
        (_STEP * mean, lambda: Walk.of(start, moves, discrete).draw)
    ]
    if _STEP * mean > _QUICK and not discrete:
        if np.isfinite(most) and distribution.has_series:
            series = distribution.series()
            stages = series.weights @ np.diff(series.starts)
            time = _STAGE * stages + _MISPREDICTION
            options.append((time, lambda: partial(variates.draw, series)))
        if branches := find_branches(moves):
            plan = plans.any_branches(start, branches)
            time = _UNIFORM * plan.mean.uniforms + _LOGARITHM * plan.mean.logarithms
            options.append((time + _MISPREDICTION, lambda: _values(plan)))
        if n <= _MOST_INVERTED:
            time = _BISECTIONS * (_MISPREDICTION + _PRODUCT * n * n)
            options.append((time, lambda: _values(plans.bisection(start, moves))))
    if discrete:  # searching the distribution function takes about as long as 2,000 steps
        options.append(
            (2000 * _STEP, lambda: lambda size, rng: distribution.isf(1 - rng.random(size)))
        )
    return min(options, key=lambda option: option[0])[1]()


def _values(plan: plans.Plan) -> Sampler:
    return lambda size, rng: plan.draw(size, rng)[0]
