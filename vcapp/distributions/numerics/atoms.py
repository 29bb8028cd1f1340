"""Point masses, as sorted values with their weights."""

import numpy as np

from vcapp._typing import Floats


def all_whole(values: Floats) -> bool:
    """Whether all are whole numbers, and small enough for that to be more than rounding."""
    return bool((values == np.floor(values)).all() and np.abs(values).max(initial=0) <= 2.0**53)


def scaled_values(values: Floats, factor: float) -> Floats:
    """The products, made whole if all of them are but for the rounding of ``factor``."""
    products = values * factor
    whole = np.round(products)
    return whole if np.allclose(products, whole, rtol=1e-15, atol=0) else products


def merged_atoms(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Point masses in order, with equal values joined."""
    if (values[1:] > values[:-1]).all():
        return values + 0.0, weights.astype(float)
    distinct, index = np.unique(values, return_inverse=True)
    return distinct + 0.0, np.bincount(index, weights, len(distinct)).astype(float)


def atom_tail(x: Floats, values: Floats, weights: Floats, upper: bool) -> Floats:
    """The weight of the sorted ``values`` above x if ``upper``, else at or below it."""
    sums = np.zeros(len(weights) + 1)
    if upper:
        sums[:-1] = weights[::-1].cumsum()[::-1]
    else:
        sums[1:] = weights.cumsum()
    return sums[values.searchsorted(x, side="right")]


def atom_mass(x: Floats, values: Floats, weights: Floats) -> Floats:
    """The weight that the sorted ``values`` have at exactly x."""
    index = np.searchsorted(values, x)
    return np.where(np.r_[values, np.nan][index] == x, np.r_[weights, 0.0][index], 0.0)
