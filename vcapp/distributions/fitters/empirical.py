"""The method ``empirical``: a column's own distribution, in about a thousand pieces.

Frequent values are atoms. The other cells are joined into groups that are light and narrow, and
each group becomes two uniform pieces that meet at its mean, weighted so as to keep that mean.
"""

import numpy as np

from vcapp.distributions.bins import MOST_DISTINCT, Bins
from vcapp.distributions.empirical import Empirical

_GROUPS = 256
_GROUPS_PER_OCTAVE = 12
_ATOM_SHARE = 1e-3


def fit_empirical(bins: Bins) -> Empirical:
    """The values themselves if they are few; otherwise pieces with the same mean."""
    few = bins.exact.all() and len(bins.counts) <= MOST_DISTINCT
    return in_pieces(bins if few else _grouped(bins))


def in_pieces(bins: Bins) -> Empirical:
    """Each cell as an atom, or as two uniform pieces with the cell's mean."""
    means = np.clip(bins.means, bins.lows, bins.highs)
    ends = np.minimum(np.floor(means), bins.highs - 1) if bins.integer else means
    starts = ends + bins.integer
    split = bins.highs - bins.lows > 4 * np.spacing(np.abs(means)) * (not bins.integer)
    split &= bins.integer | ((bins.lows < means) & (means < bins.highs))
    first, second = (bins.lows + ends) / 2, (starts + bins.highs) / 2
    upper = np.divide(means - first, second - first, out=np.zeros(len(means)), where=split)
    upper = np.clip(upper, 0, 1)
    lows = np.column_stack([np.where(split, bins.lows, means), starts]).ravel()
    highs = np.column_stack([np.where(split, ends, means), bins.highs]).ravel()
    weights = (np.column_stack([1 - upper, upper]) * bins.counts[:, None]).ravel() / bins.count
    kept = weights > 0
    return Empirical(lows[kept], highs[kept], weights[kept], bins.integer)


def _grouped(bins: Bins) -> Bins:
    alone = bins.exact & ((bins.counts >= _ATOM_SHARE * bins.count) | (bins.lows == 0))
    alone[[0, -1]] = True
    ranks = np.cumsum(bins.counts) / bins.count
    scales = [
        _GROUPS * ranks,
        _GROUPS_PER_OCTAVE * np.arcsinh((bins.means - bins.mean) / bins.std) / np.log(2),
        np.log2(np.maximum(np.abs(bins.means), 1e-300)),  # small values keep their magnitude
    ]
    new = (np.diff(np.floor(scales)) != 0).any(axis=0) | alone[1:] | alone[:-1]
    return bins.join(np.flatnonzero(np.r_[True, new]))
