"""Classes of session, such as short and long, or hasty and slow: a latent class model.

A session is described by counts: of its band of length, of its steps, and of its think times and
values by quantile. A mixture of multinomials is fitted by EM, with as many classes as the Bayesian
information criterion allows. Each session's class is then drawn from its posterior. Taking the
likeliest would make the classes narrower than they are, and so the sessions' durations too varied.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp

from vcapp._typing import Floats, Ints
from vcapp.sessions.fitting.visits import Visits

MOST_CLASSES = 64
_TRIED = (2, 3, 4, 6, 8, 12, 16)
_BANDS, _FREQUENT_STEPS = 8, 256
_SESSIONS_A_CLASS, _MOST_FITTED, _SWEEPS = 10, 20_000, 30


def find_classes(
    visits: Visits, steps: Ints, values: Sequence[Floats], count: int | None = None
) -> Ints:
    """Each session's class. Classes are numbered by their mean length."""
    sessions, rng = len(visits.lengths), np.random.default_rng(0)
    counts, parts = _counts(visits, steps, values)
    fitted = counts[:: -(-sessions // _MOST_FITTED)]
    allowed = [1, *(k for k in _TRIED if k * _SESSIONS_A_CLASS <= sessions)]
    tried: list[tuple[float, Floats, Floats]] = []
    for k in [count] if count else allowed:
        tried.append(_mixture(fitted, parts, k, rng))
        if len(tried) > 2 and min(tried[-1][0], tried[-2][0]) > tried[-3][0]:
            break
    _, shares, logs = min(tried, key=lambda fit: fit[0])
    drawn = (counts @ logs + shares + rng.gumbel(size=(sessions, len(shares)))).argmax(axis=1)
    means = pd.Series(visits.lengths).groupby(drawn).mean()
    return (means.rank(method="first") - 1).astype(np.int64).loc[drawn].to_numpy()


def _counts(visits: Visits, steps: Ints, values: Sequence[Floats]) -> tuple[sparse.csr_array, Ints]:
    """A row of counts for each session, and the multinomial that each column belongs to."""
    frequency = np.argsort(np.argsort(-np.bincount(steps), kind="stable"))
    later = visits.position > 0
    described = [
        (np.arange(len(visits.lengths)), np.log2(visits.lengths).astype(np.int64)),
        (visits.session, np.minimum(frequency[steps], _FREQUENT_STEPS)),
        (visits.session[later], _bands(visits.think[later])),
        *((visits.session, _bands(each)) for each in values),
    ]
    blocks = [
        sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), (len(visits.lengths), columns.max() + 1)
        )
        for rows, columns in described
        if len(rows)
    ]
    parts = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return sparse.hstack(blocks, format="csr"), parts


def _bands(values: Floats) -> Ints:
    known = values[~np.isnan(values)]
    edges = np.unique(np.quantile(known, np.arange(1, _BANDS) / _BANDS)) if len(known) else known
    return np.where(np.isnan(values), len(edges) + 1, edges.searchsorted(values))


def _mixture(
    counts: sparse.csr_array, parts: Ints, k: int, rng: np.random.Generator
) -> tuple[float, Floats, Floats]:
    """The criterion, and the logarithms of the classes' shares and of their probabilities."""
    sessions, same = counts.shape[0], np.equal.outer(parts, parts).astype(float)
    posterior, columns = rng.dirichlet(np.full(k, 0.2), sessions), counts.T.tocsr()
    for _ in range(_SWEEPS if k > 1 else 1):
        sums = columns @ posterior + 0.1
        shares = np.log((posterior.sum(axis=0) + 0.1) / (sessions + 0.1 * k))
        logs = np.log(sums / (same @ sums))
        joint = counts @ logs + shares
        likelihoods = logsumexp(joint, axis=1, keepdims=True)
        posterior = np.exp(joint - likelihoods)
    return k * (len(parts) - parts[-1]) * np.log(sessions) - 2 * likelihoods.sum(), shares, logs
