"""The correlations of a trace, as a DataArray over (lag, source, target)."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from vcapp._checks import whole_number
from vcapp._scheduling import is_lazy
from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.trace.dataset import Columns, numeric_values
from vcapp.trace.pooling import as_traces
from vcapp.trace.statistics import lagged_sums
from vcapp.trace.statistics.reductions import Passes

_MOST_CACHED = 1000
_DIMENSIONS = ("lag", "source", "target")


class BareCorrelation(NamedTuple):
    """What `correlation_array` labels. A DataArray costs as much as a step of a small fit."""

    values: Floats
    lags: Ints
    names: Sequence[str]

    def at(self, lags: Ints) -> "BareCorrelation":
        """Those at some of the lags."""
        return BareCorrelation(self.values[self.lags.searchsorted(lags)], lags, self.names)

    def labelled(self) -> xr.DataArray:
        """The same over (lag, source, target)."""
        return correlation_array(*self)


def correlation(trace: Any, lags: int | Iterable[int] = 30) -> xr.DataArray:
    """The auto- and cross-correlations of a trace.

    Each is the mean product of the centred values that lie ``lag`` events apart, over the two
    standard deviations. Text is correlated through the ranks of its sorted labels. Events with a
    missing value are dropped, with a warning.

    Parameters
    ----------
    trace : Dataset, DataFrame, array_like or list
        What `as_trace` takes, or a list of those. A list is pooled: it has one mean and one
        variance, and no pair of events spans two traces. Data that is backed by Dask is read
        chunk by chunk.
    lags : int or list of int, default 30
        H for the lags 0 to H, or a list of lags, to which 0 is added.

    Returns
    -------
    xarray.DataArray
        ``sel(lag=h, source=a, target=b)`` is the correlation of a at t with b at t + h.

    Raises
    ------
    InputError
        If a variable is constant, or the trace is too short for the last lag.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.correlation({"size": [40, 1500] * 10}, lags=2).values.ravel().round(2)
    array([ 1., -1.,  1.])
    """
    traces, lags = as_traces(trace, lazy=True, missing="drop"), lag_list(lags)
    names = [str(name) for name in traces[0].data_vars]
    check_length([part.sizes["event"] for part in traces], lags)
    if is_lazy(traces):
        passes = Passes(traces)
        sums, orders = passes.lagged_sums(lags)
        check_length(passes.lengths, lags)
        return from_sums(sums, lags, names, orders).labelled()
    parts = zip(*(numeric_values(traces, name) for name in names), strict=True)
    numeric = [dict(zip(names, columns, strict=True)) for columns in parts]
    firsts = {name: traces[0][name].values[:1] for name in names}
    return correlation_of(numeric, lags, firsts).labelled()


def correlation_of(
    parts: Sequence[Columns], lags: Ints, values: Mapping[str, Any] | None = None
) -> BareCorrelation:
    """`correlation` for the checked, numeric columns of some traces. ``values`` name constants."""
    with np.errstate(over="ignore", invalid="ignore"):
        sums = [lagged_sums.chunk(list(part.values()), lags) for part in parts]
        total = lagged_sums.combine(sums) if len(sums) > 1 else sums[0]
    return from_sums(total, lags, list(parts[0]), values or {n: v[:1] for n, v in parts[0].items()})


def pairwise_correlation(parts: Sequence[Floats], lags: Ints) -> Floats:
    """(lags, k, k) from (k, rows) arrays with NaN: each from the pairs that exist, or else 0."""
    pooled = np.hstack(parts)
    mean, deviation = np.nanmean(pooled, axis=1)[:, None], np.nanstd(pooled, axis=1)[:, None]
    deviation[deviation == 0] = 1
    products, pairs = np.zeros((2, len(lags), len(pooled), len(pooled)))
    for part in parts:
        scores, present = np.nan_to_num((part - mean) / deviation), 1.0 - np.isnan(part)
        for row, lag in enumerate(lags[lags < part.shape[1]]):
            for sums, x in (products, scores), (pairs, present):
                sums[row] += x[:, : x.shape[1] - lag] @ x[:, lag:].T
    values = np.clip(products / np.maximum(pairs, 1), -1, 1)
    np.fill_diagonal(values[0], 1)
    return values


def check_length(lengths: Sequence[int], lags: Ints) -> None:
    """Refuse traces that have no pair of events at the last lag."""
    events = max(lengths)
    if lags[-1] >= events or sum(lengths) < 2:
        which = "the trace" if len(lengths) == 1 else "the longest trace"
        raise InputError(
            f"{which} is too short: it has {events:,} event{'s' * (events != 1)}, and lag "
            f"{lags[-1]:,} needs at least {max(lags[-1] + 1, 2):,}: use more events or fewer lags"
        )


def from_sums(
    sums: lagged_sums.LaggedSums, lags: Ints, names: Sequence[str], values: Mapping[str, Any]
) -> BareCorrelation:
    """The correlations from their sums. The first of a variable's ``values`` names a constant."""
    for name, low, high in zip(names, sums.low, sums.high, strict=True):
        if low == high:
            always = np.asarray(values.get(name, [low])).tolist()[0]
            raise InputError(
                f"column {name!r} is constant (always {always!r}), so it has no correlation: "
                "leave it out"
            )
        if max(-low, high) > 1e140 or high - low < 1e-140:
            raise InputError(
                f"column {name!r} runs from {low:g} to {high:g}, whose squares a float cannot "
                "hold: rescale it"
            )
    return BareCorrelation(lagged_sums.finalize(sums), lags, names)


def lag_list(lags: int | Iterable[int]) -> Ints:
    """The lags that the argument ``lags`` stands for: distinct, sorted, and starting with 0."""
    given: Any = lags.values if isinstance(lags, xr.DataArray) else lags
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str) or not isinstance(given, Iterable):
        return np.arange(
            whole_number(given, "lags", most=lagged_sums.MOST_CORRELATIONS) + 1, dtype=np.int64
        )
    listed = [whole_number(lag, "a lag", most=2**62) for lag in given]
    return np.unique(np.array([0, *listed], dtype=np.int64))


def correlation_array(values: Floats, lags: Ints, names: Sequence[str]) -> xr.DataArray:
    """Label an array of the shape (lags, k, k)."""
    # Given a bare array, xarray would import dask.array, which small work should not wait for.
    data = xr.Variable(_DIMENSIONS, np.asarray(values), fastpath=True)
    if len(lags) > _MOST_CACHED:
        return _labelled(data, lags, names)
    return _template(tuple(lags.tolist()), tuple(names)).copy(data=data)


@lru_cache(maxsize=16)
def _template(lags: tuple[int, ...], names: tuple[str, ...]) -> xr.DataArray:
    """Building the indexes takes far longer than copying them, and small fits come in thousands."""
    zeros = np.broadcast_to(0.0, (len(lags), len(names), len(names)))
    return _labelled(xr.Variable(_DIMENSIONS, zeros, fastpath=True), lags, names)


def _labelled(data: xr.Variable, lags: Any, names: Sequence[str]) -> xr.DataArray:
    axes = zip(_DIMENSIONS, (lags, names, names), strict=True)
    coords = {dim: xr.Variable(dim, np.array(axis), fastpath=True) for dim, axis in axes}
    return xr.DataArray(data, coords, _DIMENSIONS, name="correlation")
