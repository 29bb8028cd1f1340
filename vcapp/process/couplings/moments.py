"""Joint moments of any order (Kriege 2012, sections 5.1 and 6.1).

Given their base values, two values are independent. So E[X^i Y^j] is the Gaussian integral behind
ω, with the conditional i-th and j-th moments in place of the conditional means.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.couplings.omega import Omega


def joint_moments(
    couplings: Mapping[str, Coupling], base_correlation: Floats, first: int, second: int
) -> Floats:
    """(lags, k, k): E[a at t to the ``first`` times b at t + lag to the ``second``], from lag 0."""
    highest = 2 * max(first, second)
    for name, coupling in couplings.items():
        if not np.isfinite(coupling.marginal.moment(highest)):
            raise InputError(
                f"a joint moment of the orders ({first}, {second}) needs moments up to the order "
                f"{highest}, which {name!r} does not have: ask for lower orders"
            )
    k = len(couplings)
    powers = [replace(c, power=power) for power in (first, second) for c in couplings.values()]
    rho = np.pad(base_correlation, [(0, 0), (0, k), (k, 0)])
    means, deviations = np.transpose([power.mean_and_deviation for power in powers])
    values = np.outer(means, means) + np.outer(deviations, deviations) * Omega(powers)(rho)
    values = values[:, :k, k:].copy()
    for index, coupling in enumerate(couplings.values()):
        if coupling.is_noisy:  # a value shares its draw, not only its base value, with itself
            values[0, index, index] = coupling.marginal.moment(first + second)
    return values
