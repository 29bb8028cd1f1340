"""The marginals of a regime model, and any marginal as pieces that are quick to draw from.

A default marginal follows the trace closely without repeating its values. Frequent values are
atoms. The others are joined into light and narrow groups, and each group becomes two uniform pieces
with the group's mean. The pieces reach a little beyond the values, unless a rule bounds them.
"""

from dataclasses import replace

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions import Bins, Discrete, Distribution, Empirical
from vcapp.distributions.discrete import tabulated
from vcapp.distributions.fitters.empirical import in_pieces

_FEW_VALUES = 64
_SMALLEST_TAIL = 1e-13


def grouped(bins: Bins, groups: int) -> Bins:
    """About so many groups of equal weight, and more in the tails. An atom is a group by itself."""
    counts, total = bins.counts, bins.count
    repeats = counts[counts > 1].sum() > 0.9 * total
    if bins.exact.all() and len(counts) <= _FEW_VALUES and (repeats or len(counts) <= 2):
        return bins
    alone = bins.exact & ((counts >= max(total / (4 * groups), 3)) | (bins.lows == 0))
    ranks = (np.cumsum(counts) - counts / 2) / total
    scores = np.arcsinh((bins.means - bins.mean) / bins.std)
    scales = [min(groups, total / 2) * ranks, groups / 16 * scores, groups / 64 * np.log2(ranks)]
    new = (np.diff(np.floor(scales)) != 0).any(axis=0) | alone[1:] | alone[:-1]
    return _widened(bins.join(np.flatnonzero(np.r_[True, new])), total / (4 * groups))


def _widened(groups: Bins, atom: float) -> Bins:
    """Each group with a margin of half the usual step between its values."""
    lows, highs, counts = groups.lows, groups.highs, groups.counts
    room = np.r_[np.inf, lows[1:] - highs[:-1], np.inf] / 2
    steps = np.where(groups.exact, np.inf, (highs - lows) / np.maximum(counts - 1, 1) / 2)
    margins = np.minimum(steps, np.minimum(room[:-1], room[1:])) * (1 - 1e-9)
    margins[groups.exact & ((counts >= max(atom, 3)) | (lows == 0))] = 0
    margins = np.minimum(margins, np.where(lows * highs > 0, np.abs([lows, highs]).min(0) / 2, 0))
    margins = np.floor(margins) if groups.integer else margins
    return replace(
        groups, lows=lows - margins, highs=highs + margins, sums=groups.sums + counts * margins
    )


def marginal_of(groups: Bins, labels: tuple[str, ...] | None = None) -> Distribution:
    """The distribution that has the weight and the mean of each group."""
    if groups.exact.all():
        return Discrete(groups.lows, groups.counts / groups.counts.sum(), labels)
    return in_pieces(groups)


def quantile_pieces(marginal: Distribution) -> tuple[Floats, Floats, Floats]:
    """A distribution as uniform pieces: their weights, lowest values and widths.

    A whole value is the floor of what its piece gives. A continuous family is tabulated, in
    pieces that keep its mean to about five digits.
    """
    if marginal.integer and not isinstance(marginal, Discrete | Empirical):
        marginal = tabulated(marginal)
    if isinstance(marginal, Empirical):
        widths = marginal.highs - marginal.lows
        return marginal.weights, marginal.lows, widths + marginal.integer * (widths > 0)
    atoms, masses = marginal.atoms()
    if masses.sum() > 1 - 1e-12:
        return masses, atoms, np.zeros(len(atoms))
    tails = np.r_[np.geomspace(_SMALLEST_TAIL, 0.01, 1200), np.linspace(0.01, 0.5, 1000)[1:]]
    knots = np.unique(np.r_[marginal.ppf(tails), marginal.isf(tails), atoms])
    mass = np.zeros(len(knots))
    mass[np.searchsorted(knots, atoms)] = masses
    between = np.maximum(-np.diff(marginal.sf(knots)) - mass[1:], 0)
    weights = np.column_stack([mass, np.r_[between, 0]]).ravel()
    widths = np.column_stack([0 * mass, np.r_[np.diff(knots), 0]]).ravel()
    kept = weights > 0
    return weights[kept] / weights.sum(), np.repeat(knots, 2)[kept], widths[kept]
