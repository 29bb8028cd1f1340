"""The VAR(p) that best predicts a base of which only some evidence was seen.

Stochastic EM: the hidden values are drawn given the current VAR, and the next VAR is the regression
of each completed step on the p before it. A low order, which is cheap, goes first.

The coefficients have a normal prior whose deviation falls with the lag (Litterman 1986). Each
equation takes the strengths, for its own past and for that of the others, under which its data are
most likely. So lags that do not help cost little.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.varma.conditioning.autoregression import Autoregression
from vcapp.varma.conditioning.evidence import Evidence
from vcapp.varma.conditioning.posterior import Posterior
from vcapp.varma.fitting.yule_walker import yule_walker
from vcapp.varma.model import VARMA
from vcapp.varma.state_space import block_toeplitz

_LOW_ORDER, _LOW_ROUNDS, _FULL_ROUNDS = 2, 40, 5
_OWN, _OTHERS = (0.1, 0.5, 3.0), (0.01, 0.04, 0.15, 0.6)  # prior deviations at lag 1
_STEPS_TO_DRAW = 12_000  # a short series is completed several times in a round
_MOST_DRAWS = 16
_VARIANCE_MISS = 0.5
_NUDGE, _NEWTON_STEPS, _MOST_CHANGE = 1e-5, 4, 0.02


def fit_var(
    parts: Sequence[Evidence], order: int, guesses: Sequence[Floats] = ()
) -> tuple[VARMA, list[Floats]]:
    """The base for these separate stretches, and each of them completed by one draw.

    The search starts from ``guesses`` at the values, or else from what each cell tells alone.
    """
    rng = np.random.default_rng(0)
    paths = [path[None] for path in guesses or [part.moments()[0] for part in parts]]
    if hidden := float(np.mean(np.concatenate([np.isnan(p.exact) for p in parts]), axis=0).max()):
        draws = int(np.clip(_STEPS_TO_DRAW // sum(len(p.exact) for p in parts), 1, _MOST_DRAWS))
        rounds = 2 + round(_LOW_ROUNDS * hidden), 1 + round(_FULL_ROUNDS * hidden)
        found: list[Posterior | None] = [None] * len(parts)
        for p in [min(order, _LOW_ORDER)] * rounds[0] + [order] * rounds[1]:
            process = Autoregression.of(_regression(paths, p).state_space)
            for i, part in enumerate(parts):
                posterior = found[i] = Posterior(process, part, found[i], 1 if found[i] else 8)
                paths[i] = posterior.last(len(part.exact), draws, rng)
    return _standardised(_regression(paths, order)), [path[0] for path in paths]


def _standardised(base: VARMA) -> VARMA:
    """The VAR with unit variances, by a small change in how each variable follows its last value.

    Least squares leave a slow variable's variance uncertain by tens of percent. Scaling it to 1
    would scale the error of its forecasts too, which they estimate far better.
    """
    if not len(base.ar):
        return base
    best, change = base, np.zeros(base.dimension)

    def miss(model: VARMA) -> Floats:
        return 1 - model.state_space.deviations**-2

    def moved(by: Floats) -> VARMA:
        return VARMA([base.ar[0] + np.diag(by), *base.ar[1:]], None, base.cov)

    with suppress(InputError, np.linalg.LinAlgError):  # a step may leave the stationary ones
        slopes = np.array([miss(moved(-_NUDGE * row)) for row in np.eye(base.dimension)])
        slopes = (miss(base) - slopes).T / _NUDGE
        for _ in range(_NEWTON_STEPS):
            step = np.linalg.solve(slopes, miss(best))
            change = np.clip(change - step, -_MOST_CHANGE, _MOST_CHANGE)
            if np.abs(miss(new := moved(change))).sum() > np.abs(miss(best)).sum():
                break
            best = new
    return best


def _regression(paths: Sequence[Floats], p: int) -> VARMA:
    """From (draws, steps, k) arrays. Yule-Walker steps in if least squares are not stationary."""
    k, draws = paths[0].shape[2], len(paths[0])
    sums, ends = np.zeros((p + 1, k, k)), np.zeros(((p + 1) * k,) * 2)
    for path in (path for drawn in paths for path in drawn):
        for lag in range(min(p + 1, len(path))):
            sums[lag] += path[: len(path) - lag].T @ path[lag:]
        padded = np.pad(path, [(p, p), (0, 0)])
        cut = np.union1d(np.arange(p), np.arange(len(path), len(path) + p))
        windows = padded[cut[:, None] + np.arange(p + 1)].reshape(len(cut), len(ends))
        ends += windows.T @ windows
    sums[0] += 1e-9 * sums[0].diagonal().max() * np.eye(k)
    count = sum(max(drawn.shape[1] - p, 0) for drawn in paths)
    variances = sums[0].diagonal() / (draws * sum(drawn.shape[1] for drawn in paths))
    try:
        if p and count > 2:
            base = _shrunk((block_toeplitz(sums) - ends) / draws, count, k)
            if np.abs(np.log(base.state_space.deviations**2 / variances)).max() < _VARIANCE_MISS:
                return base
    except (InputError, np.linalg.LinAlgError):
        pass
    return yule_walker(sums / np.sqrt(np.outer(sums[0].diagonal(), sums[0].diagonal())))


def _shrunk(gram: Floats, count: int, k: int) -> VARMA:
    """From the sums of products of ``count`` windows, with the oldest step first."""
    from scipy.linalg import cho_factor, cho_solve

    past, links, p = gram[:-k, :-k], gram[:-k, -k:], len(gram) // k - 1
    lags, sources = np.repeat(np.arange(p, 0, -1), k), np.tile(np.arange(k), p)
    squares, steps = gram[-k:, -k:].diagonal(), links[-k:].diagonal()
    noise = np.maximum(squares - steps**2 / past[-k:, -k:].diagonal(), 1e-9 * squares) / count
    weights, used = np.empty((k, len(past))), np.empty(k)
    for j in range(k):
        best = np.inf
        for own, others in product(_OWN, _OTHERS if k > 1 else [1]):
            deviations = np.where(sources == j, own, others) / lags
            deviations[lags == 1] = np.maximum(deviations[lags == 1], 0.2)
            deviations[j - k] = _OWN[-1]
            penalties = noise[sources] / deviations**2
            factor = cho_factor(past + np.diag(penalties), check_finite=False)
            solved = cho_solve(factor, links[:, j], check_finite=False)
            left = max(squares[j] - solved @ links[:, j], 1e-12 * squares[j])
            cost = count * np.log(left) + np.log(factor[0].diagonal() ** 2 / penalties).sum()
            if cost < best:
                best, weights[j], chosen = cost, solved, (factor, penalties)
        used[j] = len(past) - cho_solve(chosen[0], np.diag(chosen[1])).trace()
    errors = np.hstack([-weights, np.eye(k)])
    freedom = np.sqrt(np.maximum(count - used, 1))
    cov = errors @ gram @ errors.T / np.outer(freedom, freedom)
    return VARMA(weights.reshape(k, p, k).transpose(1, 0, 2)[::-1], None, (cov + cov.T) / 2)
