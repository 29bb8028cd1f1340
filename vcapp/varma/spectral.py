"""The covariances of a long autoregression from its spectrum, with no power of its transition.

Poles and the Lyapunov equation cost the cube of the state's size. The impulse response is the
inverse transform of 1 / A(ω), and it dies out within the first half of the transform only if the
process is stable: a pole outside the unit circle shows at the end, as a response before its cause.
"""

import numpy as np

from vcapp._typing import Floats

_MOST_VALUES = 1 << 23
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


def _from_spectrum(spectrum: np.ndarray) -> Floats | None:
    covariances = np.fft.irfft(spectrum, axis=0)[: len(spectrum) - 1]
    covariances[0] = (covariances[0] + covariances[0].T) / 2
    scales = np.sqrt(covariances[0].diagonal())
    if not (np.isfinite(scales) & (scales > 0)).all():
        return None
    powers = np.linalg.eigvalsh(spectrum / np.outer(scales, scales))
    return covariances if powers.min() > _LEAST_SOUND * powers.max() else None
