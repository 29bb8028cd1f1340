"""Text variables as numbers.

A label's code is its place in its marginal's ``labels``, and a model's correlations are those of
the codes. So the order of the labels decides how much dependence a model can carry.

``fit`` orders them by optimal scaling (Breiman and Friedman 1985): each label gets the score that
makes the sum of the squared correlations largest, with the variable's own past and with the other
variables' ranks, over the first lags. Power iteration finds the scores from tables of counts.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.trace import as_trace, is_text, numeric_values

if TYPE_CHECKING:
    from vcapp.process.model import VCAPP

_LAGS = 4  # that have a say in the order
_PRIOR_EVENTS = 3  # added to each label's count, so that a rare label cannot decide the order


def coded(trace: Any, model: "VCAPP") -> xr.Dataset:
    """A trace or a sample with each label replaced by its code in ``model``.

    ``vcapp.correlation(coded(trace, model))`` is what ``model.correlation()`` compares with.

    Parameters
    ----------
    trace : Dataset or DataFrame
        The events, or anything else that `as_trace` takes.
    model : VCAPP
        The model whose marginals give the order of the labels.

    Returns
    -------
    xarray.Dataset
        The trace, with whole numbers from 0 in place of text.

    Raises
    ------
    InputError
        If the trace has a label that the model lacks.

    Examples
    --------
    >>> import vcapp
    >>> log = {"method": ["get", "get", "put"] * 5}
    >>> vcapp.process.coded(log, vcapp.fit(log, lags=0))["method"].values[:3]
    array([0, 0, 1])
    """
    labels = {name: m.labels for name, m in model.marginals.items() if m.labels is not None}
    return with_codes(as_trace(trace, missing="drop"), labels)


def with_codes(trace: xr.Dataset, labels: Mapping[str, Sequence[str]]) -> xr.Dataset:
    """The trace with these variables' labels replaced by their places in the given order."""
    for name, order in labels.items():
        if name in trace and is_text(trace[name]):
            codes = pd.Index(order).get_indexer(pd.Index(trace[name].values))
            if (codes < 0).any():
                unknown = trace[name].values[codes.argmin()]
                raise InputError(f"{name!r} has the label {unknown!r}, which its marginal lacks")
            trace = trace.assign({name: ("event", codes)})
    return trace


def label_order(traces: Sequence[xr.Dataset], name: str, lags: Ints) -> Ints:
    """The ranks of a variable's sorted labels, in the order that carries the most dependence."""
    codes = np.concatenate(numeric_values(traces, name))
    counts = np.bincount(codes)
    if len(counts) < 3:
        return np.arange(len(counts))
    own, others = _tables(traces, name, codes, lags[: _LAGS + 1])
    roots, flat = np.sqrt(counts + _PRIOR_EVENTS), np.sqrt(counts / len(codes))

    def centred(vector: Floats) -> Floats:
        vector = vector - flat * (flat @ vector)
        return vector / max(float(np.linalg.norm(vector)), 1e-300)

    # The first pass squares the variable's own tables, which has one optimum; the second refines.
    vector = centred(np.random.default_rng(0).standard_normal(len(counts)))
    for refining in (False, True):
        for _ in range(300):
            pull = 1e-9 * vector + sum(table @ (table.T @ vector) for table in others)
            for table in own:
                moved = table @ vector
                strength = vector @ moved
                pull += strength * (moved + strength * vector) if refining else table @ moved
            vector, before = centred(pull), vector
            if np.abs(vector - before).max() < 1e-7:
                break
    scores = vector / roots
    direction = 1 if (counts * scores) @ np.arange(len(counts)) >= 0 else -1
    return np.argsort(direction * scores, kind="stable")


def _tables(
    traces: Sequence[xr.Dataset], name: str, codes: Ints, lags: Ints
) -> tuple[list[Any], list[Any]]:
    """Correlations of each label's indicator: with the variable's own, and with other variables."""
    from scipy import sparse

    n = len(codes)
    remaining = np.concatenate([np.arange(trace.sizes["event"], 0, -1) for trace in traces])

    def indicators(values: Ints) -> Any:
        scales = 1 / np.sqrt(np.bincount(values) + _PRIOR_EVENTS)
        return sparse.csr_array((scales[values], values, np.arange(n + 1)))

    def features(other: str) -> Any:
        values = np.concatenate(numeric_values(traces, other))
        if is_text(traces[0][other]):
            return indicators(values)
        ranks = pd.Series(values).rank().to_numpy() - (n + 1) / 2
        return (ranks / max(float(np.linalg.norm(ranks)), 1e-300))[:, None]

    mine = indicators(codes)
    theirs = [features(str(other)) for other in traces[0].data_vars if other != name]
    own, others = [], []
    for lag in lags:
        first = np.flatnonzero(remaining > lag)
        early, late = mine[first].T, mine[first + lag].T
        others += [early @ other[first + lag] for other in theirs]
        if lag:
            others += [late @ other[first] for other in theirs]
            pairs = early @ late.T
            own.append((pairs + pairs.T) / 2)
    return own, others
