"""Rank correlations (Spearman's), which no outlier can carry."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from vcapp._typing import Floats
from vcapp.trace import is_text, lag_list
from vcapp.trace.statistics import lagged_sums


def ranks(values: np.ndarray) -> Floats:
    """Each value's rank as a share, from -1/2 to 1/2 about a mean of 0.

    Ties get their mean rank, and a missing value the middle one. Labels rank in sorted order.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.measures import ranks
    >>> ranks(np.array([7, 1, np.nan, 7, 9])).tolist()
    [0.0, -0.375, 0.0, 0.0, 0.375]
    """
    if is_text(values):
        codes, _ = pd.factorize(values, sort=True)
        values = np.where(codes < 0, np.nan, codes)
    missing = np.isnan(values)
    result = np.zeros(len(values))
    if missing.any():
        result[~missing] = ranks(values[~missing])
    elif len(values):
        order = np.argsort(values)
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        middles = (edges[1:] + edges[:-1]) / (2 * len(values)) - 0.5
        result[order] = np.repeat(middles, np.diff(edges))
    return result


def rank_correlations(columns: Sequence[np.ndarray], lags: int | Iterable[int] = 30) -> Floats:
    """The correlations of the ranks, (lags, source, target); 0 with a constant column.

    ``lags`` is H for the lags 0 to H, or a list of lags, to which 0 is added.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.measures import rank_correlations
    >>> x = np.arange(100.0)
    >>> rank_correlations([x, np.exp(-x)], 0).round(9).tolist()
    [[[1.0, -1.0], [-1.0, 1.0]]]
    """
    sums = lagged_sums.chunk([ranks(values) for values in columns], lag_list(lags))
    return lagged_sums.finalize_any(sums)
