"""An Erlang mixture's quantile function on the normal scale, as small steps.

ω needs integrals of smooth functions over dg, where g(z) = F⁻¹(Φ(z)). With y = g(z) they are plain
integrals over the values y. So a Gauss rule in y, with z = Φ⁻¹(F(y)) at its nodes, gives them from
one evaluation of the distribution function, at a twentieth of the cost of a quantile table.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtri

from vcapp._typing import Floats
from vcapp.distributions import ErlangMixture, HyperErlang
from vcapp.distributions.numerics.atoms import atom_tail
from vcapp.distributions.numerics.erlang import mixture_tail

_NODES, _WEIGHTS = leggauss(4)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
#: Panels end near these normal scores of each branch.
_SCORES = np.array([-5.5, -4, -2.7, -1.4, 0, 1.4, 2.7, 4, 5.5])
_SUMMED = 12  # a panel of whole numbers up to this width is summed value by value


def quantile_rises(marginal: HyperErlang | ErlangMixture) -> tuple[Floats, Floats]:
    """The scores z, and the rise of g that each stands for."""
    atoms, shares = marginal.atoms()
    body, shift = (
        (marginal, 0.0) if isinstance(marginal, HyperErlang) else (marginal.body, marginal.shift)
    )
    weights, shapes, rates = body._branches
    # The cube root of an Erlang variable is nearly normal (Wilson and Hilferty 1931).
    roots = 1 - 1 / (9 * shapes) + _SCORES[:, None] / (3 * np.sqrt(shapes))
    edges = np.concatenate([shift + (np.maximum(roots, 0) ** 3 * (shapes / rates)).ravel(), atoms])
    edges = np.unique(np.rint(edges) if marginal.integer else edges)
    lows, widths = edges[:-1], edges[1:] - edges[:-1]
    halves = np.empty(0)
    if marginal.integer:
        short, within = widths <= _SUMMED, np.arange(_SUMMED)
        halves = (lows[short, None] + within + 0.5)[within < widths[short, None]]
        lows, widths = lows[~short], widths[~short]
    values = np.concatenate([halves, (lows[:, None] + widths[:, None] * _NODES).ravel()])
    rises = np.concatenate([np.ones(len(halves)), (widths[:, None] * _WEIGHTS).ravel()])
    with np.errstate(all="ignore"):
        below = mixture_tail(np.maximum(values - shift, 0), weights, shapes, rates, upper=False)
    below = (1 - shares.sum()) * below + atom_tail(values, atoms, shares, upper=False)
    inside = (below > 0) & (below < 1)
    return ndtri(below[inside]), rises[inside]
