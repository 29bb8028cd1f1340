"""A coupling's values for given scores. A plain sample does this inside its fused kernel."""

import numpy as np

from vcapp._compiled.random_streams import new_key
from vcapp._typing import Floats
from vcapp.distributions.base import labelled
from vcapp.distributions.numerics import variate_kernels
from vcapp.distributions.numerics.variates import pack
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.couplings.transfer import Transfer
from vcapp.process.regular import _kernels

_LARGEST_INTEGER = 9e18


def values_at(scores: Floats, coupling: Coupling, rng: np.random.Generator) -> np.ndarray:
    """Values of the marginal's type, in the shape of ``scores``."""
    z, marginal = scores.ravel(), coupling.marginal
    if not coupling.is_noisy:
        values = _transferred(z, coupling.transfer)
    elif coupling.kind == "series":
        firsts, stages = pack(coupling.series)
        chosen = np.searchsorted(coupling.transfer.knots[1:-1], z, side="right")
        values = np.empty(len(z))
        variate_kernels.draw_chosen(new_key(rng), firsts[chosen], stages, values)
    else:
        chosen, values = (
            rng.choice(len(coupling.series), len(z), p=coupling.series.weights),
            z.copy(),
        )
        for branch, table in enumerate(coupling.branches):
            values[chosen == branch] = _transferred(z[chosen == branch], table)
    values = np.clip(values, *marginal.support())
    if marginal.integer:
        values = np.minimum(np.floor(values + 0.5), _LARGEST_INTEGER).astype(np.int64)
    return labelled(values, marginal.labels).reshape(scores.shape)


def piecewise(x: Floats, knots: Floats, coefficients: Floats) -> Floats:
    """Polynomial pieces as a `Transfer` has them, of which the outer ones go on without end."""
    out = np.empty(x.shape)
    knots, coefficients, x = (
        np.require(a, float, ["C", "W"]) for a in (knots, coefficients, x.ravel())
    )
    _kernels.piecewise(knots, coefficients, x, out.ravel())
    return out


def _transferred(z: Floats, transfer: Transfer) -> Floats:
    knots = transfer.knots
    return piecewise(np.clip(z, knots[0], knots[-1]), knots, transfer.coefficients)
