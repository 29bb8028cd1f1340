"""What a variable's values tell about the standard normal scores that its coupling got.

A quantile coupling gives the score itself, or an interval of scores for an atom or a whole number.
A series coupling gives the interval of each series, weighted by that series' likelihood. A value
with measurement noise gives the intervals around it, weighted by the density of the noise.

A fitted marginal knows only its trace, and later data brings values between its atoms and new
records. Those count as the nearest score, and as half an event of the trace.
"""

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincc, gammaln, ndtri, xlogy

from vcapp._typing import Floats
from vcapp.distributions import DiscretePhaseType, Distribution, PhaseType, ScipyDistribution
from vcapp.distributions.numerics.series import Series
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.couplings.transfer import Transfer
from vcapp.process.regular.noise import EDGES, LOG_DENSITIES
from vcapp.varma.conditioning.evidence import Evidence

_FARTHEST, _EDGE = 37.0, 6.0  # the scores of a far tail, and of the support's very end
_NEGLIGIBLE = np.log(1e-9)  # of a series' likelihood against the largest
_POINT = 1e-4  # half the width of the piece that stands for one score
_SAME = 2e-7  # of a value that has been a float32
_PILED, _PILED_AT_ZERO = 20, 3  # this many events at an extreme value make it a bound
_RECORDS = 3.0  # beyond any other end, a value may lie this many times the trace's range


def as_numbers(column: pd.Series, marginal: Distribution) -> Floats:
    """The values, or their labels' codes: NaN if missing, and infinite if they are neither."""
    if marginal.labels is not None:
        codes = pd.Index(marginal.labels).get_indexer(pd.Index(column.astype(str)))
        return np.where(column.isna(), np.nan, np.where(codes < 0, np.inf, codes))
    numbers = (
        column
        if column.dtype.kind in "biuf"
        else pd.to_numeric(column.astype(object), errors="coerce")
    )
    if isinstance(column.dtype, np.dtype) and numbers is column:
        values = np.array(column.values, np.float64)
    else:
        values = numbers.to_numpy(np.float64, na_value=np.nan)
        values = np.where(np.isnan(values) & column.notna().to_numpy(), np.inf, values)
    if len(atoms := marginal.atoms()[0]) and not marginal.integer:
        nearest = atoms[np.searchsorted((atoms[1:] + atoms[:-1]) / 2, values)]
        values = np.where(np.abs(values - nearest) <= _SAME * np.abs(nearest), nearest, values)
    return values


def limits(marginal: Distribution, events: int | None) -> tuple[float, float]:
    """The lowest and highest value that data may have, if the marginal was fitted to ``events``."""
    ends = list(marginal.support())
    if not events or isinstance(marginal, ScipyDistribution):
        return ends[0], ends[1]
    atoms, weights = marginal.atoms()
    reach = _RECORDS * min(ends[1] - ends[0], 20 * marginal.std())
    for side, end in enumerate(ends):
        count = events * weights[atoms == end].sum()
        if count < _PILED and (end != 0 or 0 < count < _PILED_AT_ZERO):
            ends[side] += reach if side else -reach
    return ends[0], ends[1]


def impossible(values: Floats, marginal: Distribution, events: int | None) -> np.ndarray:
    """Which values the marginal cannot have."""
    low, high = limits(marginal, events)
    wrong = np.isinf(values) | (values < low) | (values > high)
    if marginal.integer:
        wrong |= np.floor(values) < values
    if not events:
        inner = np.flatnonzero(~wrong & (values > low) & (values < high))
        distinct, back = np.unique(values[inner], return_inverse=True)
        wrong[inner] = (marginal._log_likelihood(distinct) == -np.inf)[back]
    return np.asarray(wrong)


def evidence_of(
    values: Floats, coupling: Coupling, events: int | None, noise: float = 0.0
) -> Evidence:
    """The evidence of one variable's values, none of which is impossible."""
    rows, marginal = np.flatnonzero(~np.isnan(values)), coupling.marginal
    x, back = np.unique(values[rows], return_inverse=True)
    logs = np.asarray(marginal._log_likelihood(x))
    unseen = logs == -np.inf
    lumped = ~unseen & (marginal.integer | np.isin(x, marginal.atoms()[0]))
    below, above = marginal.cdf(x), marginal.sf(x)
    scores = _score(below, above)
    edge = -ndtri(0.25 / events) if events else _EDGE
    scores = np.clip(
        np.where(np.isinf(scores), np.sign(scores) * edge, scores), -_FARTHEST, _FARTHEST
    )
    if events and not isinstance(marginal, ScipyDistribution):
        scores = np.clip(scores, -edge, edge)
    if events:
        logs = np.where(unseen, np.log(0.5 / events), logs)

    if coupling.is_noisy:
        pieces = _series_pieces(x, coupling)
    elif noise:
        borders = x[:, None] + noise * EDGES
        ends = _score(marginal.cdf(borders), marginal.sf(borders))
        weights = np.where(ends[:, :-1] < ends[:, 1:], LOG_DENSITIES - np.log(noise), -np.inf)
        pieces, unseen = (
            np.stack([ends[:, :-1], ends[:, 1:], weights], axis=-1),
            np.zeros_like(unseen),
        )
    else:
        mass = np.where(lumped, np.exp(logs), 0)
        low, high = _score(below - mass, above + mass), _score(below, above)
        low[x <= marginal.support()[0]] = -np.inf
        pieces = np.stack([low, high, np.where(lumped, 0, -np.inf)], axis=-1)[:, None]
    with np.errstate(invalid="ignore"):
        used = (pieces[..., 2] > pieces[..., 2].max(axis=1, keepdims=True) + _NEGLIGIBLE) & (
            pieces[..., 0] < pieces[..., 1]
        )
    used &= ~unseen[:, None]
    known = ~used.any(axis=1)
    exact, log_slopes = np.full((len(values), 1), np.nan), np.zeros((len(values), 1))
    exact[rows, 0] = np.where(known, scores, np.nan)[back]
    log_slopes[rows, 0] = np.where(known, logs - _log_normal(scores), 0)[back]
    owners, which = np.nonzero(used[back])
    return Evidence(exact, log_slopes, rows[owners], pieces[back[owners], which])


def _score(below: Floats, above: Floats) -> Floats:
    return np.where(below < above, ndtri(np.clip(below, 0, 1)), -ndtri(np.clip(above, 0, 1)))


def _log_normal(z: Floats) -> Floats:
    return np.asarray(-(z * z + np.log(2 * np.pi)) / 2)


def _series_pieces(x: Floats, coupling: Coupling) -> Floats:
    """(values, series, 3): the piece that each series gives each value."""
    series = coupling.series
    pieces = np.empty((len(x), len(series), 3))
    atoms = np.diff(series.starts) == 0
    edges = Transfer.steps(series.means, series.weights).knots
    edges[[0, -1]] = -np.inf, np.inf
    for s, constant in enumerate(series.constants):
        low, high = (edges[s], edges[s + 1]) if coupling.kind == "series" else (-np.inf, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            if atoms[s]:
                logs = np.where(x == constant, 0.0, -np.inf)
            elif coupling.kind == "series":
                logs = _series_logs(x - constant, series, s)
            elif series.rounded:
                low, high = (_branch_score(x - constant + h, series, s) for h in (-0.5, 0.5))
                logs = np.where(low < high, 0.0, -np.inf)
            else:
                z = np.clip(_branch_score(x - constant, series, s), -_FARTHEST, _FARTHEST)
                low, high = z - _POINT, z + _POINT
                logs = _series_logs(x - constant, series, s) - _log_normal(z) - np.log(2 * _POINT)
        pieces[:, s, 0], pieces[:, s, 1], pieces[:, s, 2] = low, high, logs
    if coupling.kind == "branch_quantile":
        pieces[..., 2] += np.log(series.weights)
    if not coupling.marginal.integer:  # beside a probability, a density counts for nothing
        pieces[np.isin(x, series.constants[atoms])[:, None] & ~atoms, 2] = -np.inf
    return pieces


def _branch_score(y: Floats, series: Series, s: int) -> Floats:
    shape, y = series.shapes[series.starts[s]], np.maximum(y, 0) * series.rates[series.starts[s]]
    return _score(gammainc(shape, y), gammaincc(shape, y))


def _series_logs(y: Floats, series: Series, s: int) -> Floats:
    """The log density, or probability, with which the stages of one series add up to y."""
    own = slice(series.starts[s], series.starts[s + 1])
    shapes, rates = series.shapes[own], series.rates[own]
    if len(shapes) == 1 and not series.geometric:
        if not series.rounded:
            logs = xlogy(shapes - 1, rates * y) - rates * y + np.log(rates) - gammaln(shapes)
            return np.where(y < 0, -np.inf, logs)
        ends = rates * np.maximum([y - 0.5, y + 0.5], 0)
        below, above = gammainc(shapes, ends), gammaincc(shapes, ends)
    else:
        leaving = np.repeat(rates, shapes)
        alpha, generator = np.eye(1, len(leaving))[0], np.diag(leaving[:-1], 1) - np.diag(leaving)
        if series.geometric:
            return np.asarray(DiscretePhaseType(alpha, generator + np.eye(len(alpha))).logpmf(y))
        path = PhaseType(alpha, generator)
        if not series.rounded:
            return np.asarray(path.logpdf(y))
        below, above = path.cdf([y - 0.5, y + 0.5]), path.sf([y - 0.5, y + 0.5])
    return np.log(np.maximum(np.where(below[0] < 0.5, below[1] - below[0], above[0] - above[1]), 0))
