"""The covariances of a long autoregression, with no power of its transition.

Poles and the Lyapunov equation cost the cube of the state's size. The impulse response is the
inverse transform of 1 / A(ω), and it dies out within the first half of the transform only if the
process is stable: a pole outside the unit circle shows at the end, as a response before its cause.
With many variables that transform outgrows memory, and the response is followed step by step.
"""

import numpy as np

from vcapp._typing import Floats

_MOST_VALUES = 1 << 23
_MOST_PRODUCTS = 5e11  # in following an impulse response: some twenty seconds
_DIED_OUT = 1e-13
_LEAST_SOUND = 1e-9  # of the spectrum's smallest eigenvalue over its largest


def autocovariances(ar: Floats, cov: Floats) -> Floats | None:
    """``[h, a, b]`` is Cov(a at t, b at t + h), up to the lag at which it is lost in rounding.

    None if the process is unstable, all but so, or nearly singular.
    """
    k, size = len(cov), 1 << (8 * len(ar)).bit_length()
    polynomial = np.concatenate([np.eye(k)[None], -ar])
    while size * k * k <= _MOST_VALUES:
        with np.errstate(all="ignore"):
            try:
                response = np.linalg.inv(np.fft.rfft(polynomial, size, axis=0))
            except np.linalg.LinAlgError:
                return None
            impulse = np.abs(np.fft.irfft(response, axis=0))
            if impulse[size // 2 :].max() <= _DIED_OUT:
                return _from_spectrum(response.conj() @ cov @ response.transpose(0, 2, 1))
        size *= 2
    return None


def first_covariances(ar: Floats, cov: Floats) -> tuple[Floats, int] | None:
    """The covariances at the lags 0 to p - 1, and the lag by which all are lost in rounding.

    With Ψ the response to the innovations, the covariance at the lag h is Σ Ψ[t] Σ Ψ[t + h]'.
    None if Ψ does not die out in time.
    """
    p, k, _ = ar.shape
    weights, sums = np.hstack(list(ar)), np.zeros((p * k, k))
    latest = np.eye(p * k, k)  # Ψ[t], Ψ[t - 1], and so on
    scales = np.sqrt(cov.diagonal())
    with np.errstate(all="ignore"):
        for step in range(int(_MOST_PRODUCTS / (p * k**3 + 1e6))):
            sums += latest @ (cov @ latest[:k].T)
            latest[k:], latest[:k] = latest[:-k], weights @ latest
            if step % p:
                continue
            size = (np.abs(latest).reshape(p, k, k).max(axis=0) * scales / scales[:, None]).max()
            if not size < 1e3:  # it grows, or its sum would cancel to rounding error
                return None
            if size**2 < _DIED_OUT / 100:
                covariances = sums.reshape(p, k, k)
                covariances[0] = (covariances[0] + covariances[0].T) / 2
                return covariances, 3 * (step + p)
    return None


def _from_spectrum(spectrum: np.ndarray) -> Floats | None:
    covariances = np.fft.irfft(spectrum, axis=0)[: len(spectrum) - 1]
    covariances[0] = (covariances[0] + covariances[0].T) / 2
    scales = np.sqrt(covariances[0].diagonal())
    if not (np.isfinite(scales) & (scales > 0)).all():
        return None
    powers = np.linalg.eigvalsh(spectrum / np.outer(scales, scales))
    return covariances if powers.min() > _LEAST_SOUND * powers.max() else None
