"""What a fitter can be given, as ``Bins``: values, weights, censored values or a distribution."""

from dataclasses import replace
from typing import Any

import numpy as np

from vcapp.distributions.base import Distribution, same_length
from vcapp.distributions.bins import Bins, summarise, summarise_weighted
from vcapp.distributions.scipy_distribution import as_distribution
from vcapp.errors import InputError

#: A distribution counts as this many values.
_SIZE = 1e6


def given_distribution(source: Any) -> Distribution | None:
    """The distribution that is given in place of values, if one is."""
    if isinstance(source, Distribution):
        return source
    if hasattr(source, "keys") and not hasattr(source, "dtype"):
        name = next(iter(source), "name")
        raise InputError(f"values must be one column, not a table: give one, as values[{name!r}]")
    return as_distribution(source) if hasattr(source, "cdf") else None


def summaries(values: Any, weights: Any, censored: Any) -> tuple[Bins, Bins | None]:
    """The summary of the values that were seen to end, and that of the censored ones, if any."""
    distribution = given_distribution(values)
    if distribution is not None or isinstance(values, Bins):
        if weights is not None or censored is not None:
            raise InputError("weights and censored need the values themselves: leave them out")
        return values if distribution is None else _of_distribution(distribution), None
    whole = summarise(values) if weights is None else summarise_weighted(values, weights)
    if censored is None:
        return whole, None
    marks, column = np.asarray(censored), np.asarray(values, dtype=float)
    if marks.ndim != 1 or marks.dtype.kind not in "biuf" or not np.isin(marks, (0, 1)).all():
        raise InputError("censored must be True or False for each value")
    same_length(values=column, censored=marks)
    shares = np.ones(len(column)) if weights is None else np.asarray(weights, dtype=float)
    passed, ended = (marks > 0) & (shares > 0), (marks == 0) & (shares > 0)
    if not passed.any():
        return whole, None
    if column[passed].min() <= 0:
        raise InputError(f"a censored value must be above 0, but one is {column[passed].min():g}")
    if not (column[ended] > 0).any():
        raise InputError("every value above 0 is censored, and a fit needs some that ended")
    parts = []
    for part in (ended, passed):
        bins = summarise_weighted(column[part], shares[part])
        factor = shares[part].sum() / shares.sum() * whole.count / bins.counts.sum()
        parts.append(_recounted(bins, factor, whole.integer))
    return parts[0], parts[1]


def _of_distribution(distribution: Distribution) -> Bins:
    """Quantiles at evenly spaced normal scores, which integrate a smooth function very closely."""
    from scipy.special import ndtr

    if distribution.labels is not None:
        raise InputError("a distribution of labels has no numbers to fit")
    scores = (np.arange(1800) + 0.5) * (6.5 / 1800)
    values = np.r_[distribution.ppf(ndtr(-scores)), distribution.isf(ndtr(-scores))]
    weights = np.tile(np.exp(-(scores**2) / 2), 2)[np.isfinite(values)]
    values = values[np.isfinite(values)]
    atoms, masses = distribution.atoms()
    if distribution.integer and np.ptp(values) < 4000:
        values = np.arange(values.min(), values.max() + 1)
        weights = np.exp(distribution._log_likelihood(values))
    elif len(atoms) and not distribution.integer:
        rest = ~np.isin(values, atoms)
        share = max(1 - masses.sum(), 0.0) / max(weights[rest].sum(), 1e-300)
        values, weights = np.r_[atoms, values[rest]], np.r_[masses, share * weights[rest]]
    bins = summarise_weighted(values, weights)
    return _recounted(bins, _SIZE / bins.counts.sum(), bins.integer)


def _recounted(bins: Bins, factor: float, integer: bool) -> Bins:
    counts, sums, squares = (factor * field for field in (bins.counts, bins.sums, bins.squares))
    return replace(bins, counts=counts, sums=sums, squares=squares, integer=integer)
