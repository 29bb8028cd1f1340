"""A coupling's values for given scores. A plain sample does this inside its fused kernel."""

import numpy as np

from vcapp._compiled.random_streams import new_key
from vcapp._typing import Floats
from vcapp.distributions.base import labelled
from vcapp.distributions.numerics import variate_kernels
from vcapp.distributions.numerics.variates import pack
from vcapp.process.couplings.kinds import Coupling

_LARGEST_INTEGER = 9e18


def values_at(scores: Floats, coupling: Coupling, rng: np.random.Generator) -> np.ndarray:
    """Values of the marginal's type, in the shape of ``scores``."""
    z, marginal = scores.ravel(), coupling.marginal
    if not coupling.is_noisy:
        values = coupling.transfer(z)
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
            values[chosen == branch] = table(z[chosen == branch])
    values = np.clip(values, *marginal.support())
    if marginal.integer:
        values = np.minimum(np.floor(values + 0.5), _LARGEST_INTEGER).astype(np.int64)
    return labelled(values, marginal.labels).reshape(scores.shape)
