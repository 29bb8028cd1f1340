"""Lagged correlations of plain arrays, gathered chunk by chunk.

With m and s the mean and standard deviation (ddof 0) of all events, and N(h) the number of pairs of
events h apart, the estimate is

    r[h, a, b] = sum_t (x[a, t] - m[a]) (x[b, t + h] - m[b]) / (N(h) s[a] s[b]).

`chunk` takes the sums about a chunk's own mean, which keeps them accurate under any offset.
`combine` moves sums to a common centre and adds them (as Chan, Golub and LeVeque, 1983, do for
variances), and `finalize` divides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.errors import InputError

#: Lags times the square of the variables.
MOST_CORRELATIONS = 1 << 25
_ROW = 16  # events in a row of the matrix products
_DIRECT_LIMIT = 200  # multiplications a value, beyond which the FFT is faster
_MOST_SPECTRA = 1 << 22  # numbers in the cross-spectra that are held at once
_MANY_VARIABLES = 16  # from which one matrix product for each lag is faster than the FFT
_FEW_TERMS = 200_000  # events times lags, up to which planning would take longer than the sums
_FFT_BATCH = 1 << 16  # events transformed at once, to stay in the cache


class LaggedSums(NamedTuple):
    """Sums over the pairs (t, t + h) of values less ``centre``, for L lags and k variables."""

    centre: Floats  # (k,)
    low: Floats  # (k,), the least value
    high: Floats  # (k,)
    pairs: Ints  # (L,)
    sources: Floats  # (L, k), of the values at t
    targets: Floats  # (L, k), of the values at t + h
    products: Floats  # (L, k, k)


def chunk(columns: Sequence[np.ndarray], lags: Ints, ahead: int = 0) -> LaggedSums:
    """The sums of k columns at sorted ``lags`` that start with 0.

    The last ``ahead`` events belong to the next chunk: they end pairs but start none. To cut a
    trace into chunks, give each the ``lags[-1]`` events that follow it, or as many as there are.
    """
    centre = np.array([column.mean() for column in columns])
    sums = _sums(columns, centre, lags)
    if ahead:
        theirs = _sums([column[-ahead:] for column in columns], centre, lags)
        sums = [whole - part for whole, part in zip(sums, theirs, strict=True)]
    low = np.array([column.min() for column in columns], dtype=np.float64)
    high = np.array([column.max() for column in columns], dtype=np.float64)
    return LaggedSums(centre, low, high, *sums)


def combine(parts: Sequence[LaggedSums]) -> LaggedSums:
    """The sums of all parts together, about their overall mean."""
    first = parts[0].centre
    excess = sum(part.pairs[0] * (part.centre - first) + part.sources[0] for part in parts)
    centre = first + excess / sum(part.pairs[0] for part in parts)
    moved = [_about(part, part.centre - centre) for part in parts]
    return LaggedSums(
        centre,
        np.min([part.low for part in parts], axis=0),
        np.max([part.high for part in parts], axis=0),
        *(np.sum(terms, axis=0) for terms in zip(*moved, strict=True)),
    )


def finalize(sums: LaggedSums) -> Floats:
    """The correlations, (L, k, k). Every lag must have a pair, and no variable be constant."""
    pairs, _, _, products = _about(sums, -sums.sources[0] / sums.pairs[0])
    covariance = products / pairs[:, None, None]
    deviation = np.sqrt(np.diag(covariance[0]))
    values = covariance / deviation[:, None] / deviation
    values[0] = (values[0] + values[0].T) / 2
    np.fill_diagonal(values[0], 1.0)
    return np.asarray(np.clip(values, -1.0, 1.0))


def finalize_any(sums: LaggedSums) -> Floats:
    """As `finalize`, with 0 for a constant variable and for a lag that has no pair."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.nan_to_num(finalize(sums))
    varies = sums.low < sums.high
    values *= np.outer(varies, varies)
    np.fill_diagonal(values[0], 1.0)
    return values


def _about(sums: LaggedSums, shift: Floats) -> list[np.ndarray]:
    """The four sums after ``shift`` is added to every centred value."""
    added = sums.pairs[:, None] * shift
    sources, targets = sums.sources + added, sums.targets + added
    products = sums.products + sources[:, :, None] * shift + shift[:, None] * sums.targets[:, None]
    return [sums.pairs, sources, targets, products]


def _sums(columns: Sequence[np.ndarray], centre: Floats, lags: Ints) -> list[np.ndarray]:
    n, k = len(columns[0]), len(columns)
    if len(lags) * k * k > MOST_CORRELATIONS:
        raise InputError(
            f"{k:,} variables at {len(lags):,} lags have {len(lags) * k * k:,} correlations, above "
            f"the limit of {MOST_CORRELATIONS:,}: use fewer columns or lags"
        )
    if k <= 3 and (lags[-1] + 1) * n <= _FEW_TERMS and lags[-1] < n:
        return _short_sums(columns, centre, lags)
    near = lags[lags < n]
    reach = int(near[-1])
    shifts = np.union1d(near // _ROW, -(-near // _ROW))
    direct = len(shifts) * _ROW * k <= _DIRECT_LIMIT
    width = _ROW if direct else max(512, 1 << reach.bit_length())
    # The spectra of all pairs would be far larger than the few lags that are asked of them.
    many = k * k * width > _MOST_SPECTRA or k >= _MANY_VARIABLES
    few = not direct and many and len(near) <= 100
    rows = _centred_rows(columns, centre, n + 1 if few else width)
    total = (np.ones(len(rows)) @ rows.reshape(len(rows), -1)).reshape(k, -1).sum(axis=1)

    sources, targets = np.zeros((2, len(lags), k))
    for index, column in enumerate(columns):
        for sums, end in ((sources, column[::-1]), (targets, column)):
            unpaired = np.concatenate([[0.0], np.cumsum(end[:reach] - centre[index])])
            sums[: len(near), index] = total[index] - unpaired[near]
    products = np.zeros((len(lags), k, k))
    if few:
        for index, lag in enumerate(near):
            products[index] = rows[0, :, : n - lag] @ rows[0, :, lag:n].T
    elif direct:
        products[: len(near)] = _by_products(rows, near, shifts)
    else:
        step = max(1, _MOST_SPECTRA // (k * width))
        for first in range(0, k, step):
            some = slice(first, first + step)
            products[: len(near), some] = _by_fft(rows, near, some)
    return [np.maximum(n - lags, 0), sources, targets, products]


def _short_sums(columns: Sequence[np.ndarray], centre: Floats, lags: Ints) -> list[np.ndarray]:
    """All sums by correlating each pair of the columns and a row of ones."""
    n, k = len(columns[0]), len(columns)
    padded = np.zeros((k + 1, n + lags[-1]))
    padded[:k, :n], padded[k, :n] = np.subtract(columns, centre[:, None]), 1
    pairs = [[np.correlate(later, first[:n]) for later in padded] for first in padded]
    sums = np.array(pairs).transpose(2, 0, 1)[lags]
    return [n - lags, sums[:, :k, k], sums[:, k, :k], sums[:, :k, :k].copy()]


def _centred_rows(columns: Sequence[np.ndarray], centre: Floats, width: int) -> Floats:
    """The centred values in rows of ``width`` events, (rows, k, width), padded with zeros."""
    full, rest = divmod(len(columns[0]), width)
    rows = np.empty((full + 1, len(columns), width))
    rows[full] = 0.0
    for index, column in enumerate(columns):
        np.subtract(
            column[: full * width].reshape(full, width), centre[index], out=rows[:full, index]
        )
        rows[full, index, :rest] = column[full * width :] - centre[index]
    return rows


def _by_products(rows: Floats, lags: Ints, shifts: Ints) -> Floats:
    """Multiply the rows with those ``shifts`` later; a lag's sum lies along the diagonals."""
    count, k, width = rows.shape
    flat = rows.reshape(count, k * width)
    blocks = np.stack([flat[: count - shift].T @ flat[shift:] for shift in shifts])
    start = np.arange(width)
    shift, end = np.divmod(lags[:, None] + start, width)
    terms = blocks.reshape(-1, k, width, k, width)[np.searchsorted(shifts, shift), :, start, :, end]
    return np.asarray(terms.sum(axis=1))


def _by_fft(rows: Floats, lags: Ints, some: slice) -> Floats:
    """Correlate each row with itself and the next, adding the spectra before one inverse FFT.

    Only ``some`` of the variables are sources.
    """
    count, k, width = rows.shape
    delay = np.resize([1.0, -1.0], width + 1)  # by one row, in a transform of two
    cross = np.zeros((len(range(k)[some]), k, width + 1), dtype=np.complex128)
    step = max(8, _FFT_BATCH // width)
    for first in range(0, count, step):
        spectra = np.fft.rfft(rows[first : first + step + 1], 2 * width)
        sources = spectra[:step, some].conj()
        spectra[:-1] += delay * spectra[1:]
        cross += np.einsum("raf,rbf->abf", sources, spectra[:step])
    return np.moveaxis(np.fft.irfft(cross)[:, :, lags], -1, 0)
