"""Random variates from elementary series, in constant time for each stage of Erlang phases."""

import numpy as np

from vcapp._compiled import random_streams
from vcapp._typing import Floats, Ints, Seed
from vcapp.distributions.numerics import variate_kernels as kernels
from vcapp.distributions.numerics.series import Series

_GUIDE_SIZE = 1024


def pack(series: Series) -> tuple[Ints, Floats]:
    """The series as the kernels read them: each one's first row, and the rows.

    A row with a positive shape is a gamma stage, one with a negative shape a run of that many
    geometric phases, and one with the shape 0 adds nothing: it is all that an atom has.
    """
    counts = np.diff(series.starts)
    ends = np.cumsum(np.maximum(counts, 1))
    firsts = ends - np.maximum(counts, 1)
    owner = np.repeat(np.arange(len(series)), counts)
    rows = firsts[owner] + np.arange(len(owner)) - series.starts[owner]
    stages = np.zeros((ends[-1], 5))
    stages[firsts, kernels.CONSTANT] = series.constants
    stages[:, kernels.MORE] = 1
    stages[ends - 1, kernels.MORE] = 0
    if series.geometric:  # a phase lasts one step, and one more for each stay
        stages[firsts, kernels.CONSTANT] += np.bincount(owner, series.shapes, len(series))
        stays = series.rates < 1
        stages[rows[stays], kernels.SHAPE] = -series.shapes[stays]
        stages[rows[stays], kernels.SCALE] = 1 / np.log1p(-series.rates[stays])
    else:
        offset_shapes = series.shapes - 1 / 3
        stages[rows, kernels.SHAPE] = offset_shapes
        stages[rows, kernels.SPREAD] = 1 / np.sqrt(9 * offset_shapes)
        stages[rows, kernels.SCALE] = offset_shapes / series.rates
    return firsts.astype(np.int64), stages


def draw(series: Series, n: int, rng: Seed = None) -> Floats:
    """``n`` independent values of the mixture of ``series``."""
    uppers = np.append(np.cumsum(series.weights[:-1]), np.inf)
    guide = np.searchsorted(uppers, np.arange(_GUIDE_SIZE) / _GUIDE_SIZE, side="right")
    out = np.empty(n)
    kernels.draw_mixture(random_streams.new_key(rng), uppers, guide, *pack(series), out)
    if series.rounded:
        out += 0.5
        np.floor(out, out=out)
    return out
