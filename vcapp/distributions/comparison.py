"""Tables of how well distributions fit a column, and of how alike two samples are.

They follow Reinecke (2012, table 5.3) and Kriege (2012, section 9.4).
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp._checks import whole_number
from vcapp._typing import Floats
from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import Bins, _column, ks_distance
from vcapp.distributions.discrete import Discrete, DiscretePhaseType
from vcapp.distributions.empirical import Empirical
from vcapp.distributions.fitters.sources import summaries
from vcapp.distributions.fitting import fit_distribution
from vcapp.distributions.hyper_erlang import HyperErlang
from vcapp.distributions.mixture import PhaseTypeMixture
from vcapp.distributions.numerics.chain import distinct_rates
from vcapp.distributions.phase_type import PhaseType
from vcapp.distributions.scipy_distribution import ScipyDistribution, as_distribution
from vcapp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_USUAL = ("auto", "hyper_erlang", "moments", "cluster", "acyclic")
_MOST_BUCKETS = 1000
_LEAST_EXPECTED = 5  # values of each sample in a bucket, for the χ² approximation


def compare_fits(
    values: Any, fits: Mapping[str, Any] | Iterable[Any] = _USUAL, *, weights: Any = None
) -> "pd.DataFrame":
    """Tabulate the goodness of fit of several distributions to the same data.

    Parameters
    ----------
    values : array_like
        The data, as for `vcapp.fit_distribution`.
    fits : list or dict, optional
        The fits to compare, by name if a dict. Each is a distribution, or a method of
        `vcapp.fit_distribution`, which is then run. The default is the methods ``"auto"``,
        ``"hyper_erlang"``, ``"moments"``, ``"cluster"`` and ``"acyclic"``.
    weights : array_like, optional
        A weight or count for each value.

    Returns
    -------
    DataFrame
        A row for each fit, with the columns under Notes.

    Raises
    ------
    InputError
        If there are no values, or ``fits`` is neither a list nor a dict.

    Notes
    -----
    - ``states``, ``parameters``, ``atoms``: the size of the fit. A likelihood counts an atom with
      its probability and any other real value with its density, so compare the likelihoods of real
      values only between fits with the same atoms.
    - ``log_likelihood``, ``aic``, ``bic``: higher is better for the first, and lower for the
      others. A whole number counts with the probability of the unit interval around it.
    - ``ks``: the Kolmogorov-Smirnov distance, the largest difference between the two cdfs.
    - ``mean_error``, ``variance_error``, ``third_moment_error``: signed relative errors. The third
      moment is the central one.
    - ``cdf_area``: the area between the cdfs, in the unit of the values.
    - ``density_area``: the area between the densities, from 0 to 2, on √n equally likely buckets
      (at most 1,000).
    - ``low_quantile_error``: the error of the 1% quantile, in the unit of the values.

    References
    ----------
    Reinecke (2012), table 5.3.

    Examples
    --------
    >>> import vcapp
    >>> from scipy.stats import expon, gamma
    >>> values = gamma(3).rvs(1000, random_state=1)
    >>> fits = {"exponential": expon(scale=3), "gamma": gamma(3)}
    >>> vcapp.distributions.compare_fits(values, fits)["aic"].idxmin()
    'gamma'
    """
    import pandas as pd

    bins, _ = summaries(values, weights, None)
    if not len(bins.counts) or isinstance(fits, str) or not isinstance(fits, Iterable):
        raise InputError("compare_fits needs some values, and a list or a dict of fits")
    if not isinstance(fits, Mapping):
        fits = {_name(fit, place): fit for place, fit in enumerate(fits)}
    rows = [_measures(fit, bins) for fit in fits.values()]
    return pd.DataFrame(rows, index=pd.Index(list(fits), name="fit"))


def compare_samples(first: Any, second: Any, *, buckets: int | None = None) -> "pd.DataFrame":
    """Test whether two samples have the same distribution, by Kolmogorov-Smirnov and Pearson's χ².

    Both tests assume independent values. Autocorrelation makes their p-values too small, and ties
    make that of Kolmogorov-Smirnov too large.

    Parameters
    ----------
    first, second : array_like
        The two samples of numbers. Their lengths may differ.
    buckets : int, optional
        The largest number of buckets for χ², each with about the same share of the pooled values.
        The default is 2 n^0.4, where n is the shorter length. Equal values share a bucket, and a
        bucket is merged with its neighbour if it expects fewer than 5 values of either sample.

    Returns
    -------
    DataFrame
        The rows ``ks`` and ``chi_square``, with ``statistic``, ``degrees_of_freedom`` (of χ²) and
        ``p_value``. If the values fill only one bucket, χ² has no p-value.

    Raises
    ------
    InputError
        If a sample is empty, or holds anything but finite numbers.

    Examples
    --------
    >>> from vcapp.distributions import compare_samples
    >>> compare_samples([0] * 30 + [1] * 10, [0] * 10 + [1] * 30)["statistic"].tolist()
    [0.5, 20.0]
    """
    import pandas as pd
    from scipy import stats

    samples = np.sort(_column(first)), np.sort(_column(second))
    if not (shorter := min(map(len, samples))):
        raise InputError("a sample is empty, so there is nothing to compare")
    most = round(2 * shorter**0.4) if buckets is None else whole_number(buckets, "buckets", 2)
    pooled = np.concatenate(samples)
    tops = _bucket_tops(pooled, most, _LEAST_EXPECTED * len(pooled) / shorter)
    table = [np.diff(np.searchsorted(sample, tops, "right"), prepend=0) for sample in samples]
    ks, chi = stats.ks_2samp(*samples), stats.chi2_contingency(table, correction=False)
    return pd.DataFrame(
        {
            "statistic": [ks.statistic, chi.statistic],
            "degrees_of_freedom": [np.nan, chi.dof],
            "p_value": [ks.pvalue, chi.pvalue if chi.dof else np.nan],
        },
        index=pd.Index(["ks", "chi_square"], name="test"),
    )


def _bucket_tops(pooled: Floats, most: int, least: float) -> Floats:
    """The highest value of each of at most ``most`` buckets, which hold ``least`` values each."""
    values, counts = np.unique(pooled, return_counts=True)
    ranks, total = np.cumsum(counts), len(pooled)
    ends = np.arange(len(values))
    if len(values) > most:
        ends = np.searchsorted(ranks, total * np.arange(1, most) / most)
        # A frequent value gets a bucket to itself, as far as the number of buckets allows.
        ends = np.unique(np.where(np.r_[ends[1:] == ends[:-1], False], (ends - 1).clip(0), ends))
    tops, taken = [], 0
    for end in ends:
        if min(ranks[end] - taken, total - ranks[end]) >= least:
            tops.append(values[end])
            taken = ranks[end]
    return np.array([*tops, values[-1]])


def _name(fit: Any, place: int) -> str:
    if isinstance(fit, str):
        return fit
    model = as_distribution(fit)
    return f"{place}: {getattr(model, 'family', type(model).__name__)}"


def _measures(fit: Any, bins: Bins) -> dict[str, float]:
    model = fit_distribution(bins, fit) if isinstance(fit, str) else as_distribution(fit)
    likelihood, parameters, mean = _log_likelihood(model, bins), _parameters(model), model.mean()
    shares = np.cumsum(bins.counts) / bins.counts.sum()
    with np.errstate(all="ignore"):
        third = np.float64(model.moment(3)) - 3 * mean * model.var() - np.float64(mean) ** 3
        own = np.array([bins.mean, bins.std**2, bins.moment(3, bins.mean)])
        errors = ([mean, model.var(), third] - own) / np.abs(own)
    return {
        "states": model.states,
        "parameters": parameters,
        "atoms": len(model.atoms()[0]),
        "log_likelihood": likelihood,
        "aic": 2 * parameters - 2 * likelihood,
        "bic": np.log(bins.count) * parameters - 2 * likelihood,
        "ks": ks_distance(model, bins),
        **dict(zip(("mean_error", "variance_error", "third_moment_error"), errors, strict=True)),
        "cdf_area": _cdf_area(model, bins, shares),
        "density_area": _density_area(model, bins, shares),
        "low_quantile_error": model.ppf(0.01) - bins.means[np.searchsorted(shares, 0.01)],
    }


def _log_likelihood(model: Distribution, bins: Bins) -> float:
    """Each cell counts at two points, a deviation to either side of its mean."""
    room = np.minimum(bins.means - bins.lows, bins.highs - bins.means)
    points = bins.means + np.minimum(np.sqrt(bins.squares / bins.counts), room) * [[-1], [1]]
    points = np.clip(np.round(points) if bins.integer else points, bins.lows, bins.highs)
    if not bins.integer or model.integer:
        return float(model._log_likelihood(points).mean(axis=0) @ bins.counts)
    lower = model.cdf(points + 0.5) - model.cdf(points - 0.5)
    upper = model.sf(points - 0.5) - model.sf(points + 0.5)
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(np.where(points < model.median(), lower, upper), 0.0))
    return float(logs.mean(axis=0) @ bins.counts)


def _cdf_area(model: Distribution, bins: Bins, shares: Floats) -> float:
    tails = np.geomspace(1e-12, 0.5, 120)
    edges = np.r_[bins.lows, bins.highs, model.ppf(tails), model.isf(tails), model.atoms()[0]]
    edges = np.unique(edges[np.isfinite(edges)])
    points = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(4) + 0.5) / 4
    corners = np.column_stack([bins.lows, bins.highs]).ravel()
    seen = np.interp(points, corners, np.column_stack([np.r_[0, shares[:-1]], shares]).ravel())
    seen[points < corners[0]] = 0.0
    return float(np.abs(model.cdf(points) - seen).mean(axis=1) @ np.diff(edges))


def _density_area(model: Distribution, bins: Bins, shares: Floats) -> float:
    buckets = min(int(np.sqrt(bins.count)), _MOST_BUCKETS)
    lasts = np.unique(np.searchsorted(shares, np.arange(1, buckets) / buckets))
    lasts = lasts[lasts < len(shares) - 1]
    borders = (bins.highs[lasts] + bins.lows[lasts + 1]) / 2
    return float(np.abs(np.diff(model.cdf(borders) - shares[lasts], prepend=0, append=0)).sum())


def _parameters(model: Distribution) -> int:
    """The number of free parameters. A phase-type distribution has at most 2n - 1."""
    match model:
        case HyperErlang():
            return 3 * len(model.weights) - 1 - len(model.weights) * bool((model.shapes == 1).all())
        case Discrete():
            return 2 * len(model.values) - 1
        case PhaseType() | DiscretePhaseType():
            start, moves = model.chain()
            distinct = len(distinct_rates(moves.sum(axis=1), 1e-13)[0])
            choices = np.count_nonzero(start) - 1 + np.count_nonzero(moves) - len(start)
            return min(int(distinct + choices), 2 * len(start) - 1)
        case PhaseTypeMixture():
            shifted = model.shift not in (0, 0.5)
            return _parameters(model.body) + 2 * len(model.atom_values) + shifted
        case ScipyDistribution():
            given = model.parameters
            return len(given) - (given["loc"] == 0) + (model.zeros > 0)
        case Empirical():
            return len(model.corners()) + len(model.weights) - 1
    return 0
