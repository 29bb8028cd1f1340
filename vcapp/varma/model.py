"""The Gaussian VARMA(p, q) process (Kriege and Buchholz 2016, equation 6).

    Z[t] = Σ_i ar[i] Z[t-1-i] + Σ_j ma[j] e[t-1-j] + e[t],    e[t] ~ N(0, cov)

It is stationary when all its poles lie inside the unit circle. The moving-average part need not be
invertible.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from vcapp import _checks
from vcapp._compiled import random_streams
from vcapp._immutable import Immutable
from vcapp._typing import Floats, Seed
from vcapp.errors import InputError
from vcapp.trace import lag_list
from vcapp.varma import conversion
from vcapp.varma.state_space import StateSpace

if TYPE_CHECKING:
    from vcapp.varma.simulation import BlockFilter

#: The most numbers in a base's state, max(p, q) k. Work grows with its cube.
MAX_STATES = 2048
#: The same for a base that is no pure autoregression, and so always needs its poles.
MAX_DENSE_STATES = 1024
_LARGEST = 1e50
_LARGEST_VARIANCE = 1e200


class VARMA(Immutable):
    """A stationary Gaussian process of k variables with mean 0.

    Parameters
    ----------
    ar : (p, k, k) array
        The autoregressive matrices. May be empty. For one variable, p numbers will do.
    ma : (q, k, k) array
        The moving-average matrices, which are *added*. May be empty.
    cov : (k, k) array
        The covariance of the innovations. May be singular.
    """

    ar: Floats
    ma: Floats
    cov: Floats
    state_space: StateSpace

    def __init__(self, ar: ArrayLike | None, ma: ArrayLike | None, cov: ArrayLike) -> None:
        cov = _covariance_matrix(cov)
        ar, ma = _coefficients(ar, "ar", len(cov)), _coefficients(ma, "ma", len(cov))
        states = max(len(ar), len(ma), 1) * len(cov)
        _checks.whole_number(states, "a base's order times its variables", most=MAX_STATES)
        self._set(ar=ar, ma=ma, cov=cov, state_space=StateSpace.from_polynomials(ar, ma, cov))
        self._check_stationary()

    @staticmethod
    def from_state_space(process: StateSpace) -> "VARMA":
        """The process x[t+1] = A x[t] + B e[t], Z[t] = C x[t] + e[t], kept in that form.

        Polynomials lose digits when several poles lie near 1. So covariances, samples and the
        model file use these matrices, and ``ar``, ``ma`` and ``order`` are derived from them.
        """
        if not isinstance(process, StateSpace):
            raise InputError(f"from_state_space takes a StateSpace, not {process!r}")
        return StateSpaceVARMA(process.transition, process.gain, process.output, process.cov)

    @staticmethod
    def from_statsmodels(source: Any) -> "VARMA":
        """The process of a ``VARProcess`` or ``ArmaProcess``, or of a fit's results, less its mean.

        The results may be those of ``VAR``, ``VARMAX``, ``ARIMA``, ``SARIMAX`` or ``AutoReg``.
        """
        return VARMA(*conversion.from_statsmodels(source))

    def to_statsmodels(self) -> Any:
        """An ``ArmaProcess`` for one variable, a ``VARProcess`` if q = 0, else ``VARMAX`` results.

        An ``ArmaProcess`` has innovations of variance 1, so its ``ma`` carries their deviation.
        """
        return conversion.to_statsmodels(self.ar, self.ma, self.cov)

    def _check_stationary(self) -> None:
        process = self.state_space
        if process.all_covariances is not None:
            return
        if len(process.transition) > MAX_DENSE_STATES and not process.is_history:
            raise InputError(
                f"a base with a state of {len(process.transition):,} numbers, above "
                f"{MAX_DENSE_STATES:,}, must be a pure autoregression: use a lower order"
            )
        if (
            max(
                np.abs(m).max(initial=0) for m in (process.transition, process.gain, process.output)
            )
            > _LARGEST
        ):
            raise InputError(
                f"the base has a coefficient above {_LARGEST:g}: rescale its variables"
            )
        if self.spectral_radius >= 1 - 1e-12:
            raise InputError(
                f"the base is unstable: it has a pole of modulus {self.spectral_radius:.6g}, "
                "and a stationary process needs all below 1"
            )
        with np.errstate(invalid="ignore"):
            varies = self.state_space.deviations > 0
        if not varies.all():
            raise InputError(
                f"variable {varies.argmin()} of the base has no variance: give it some in cov"
            )

    @property
    def order(self) -> tuple[int, int]:
        """(p, q)."""
        return len(self.ar), len(self.ma)

    @property
    def coefficients(self) -> int:
        """How many numbers ``ar`` and ``ma`` hold: (p + q) k²."""
        return self.ar.size + self.ma.size

    @property
    def dimension(self) -> int:
        """The number of variables, k."""
        return len(self.cov)

    @property
    def spectral_radius(self) -> float:
        """The largest modulus of a pole: far correlations fall by this factor with each lag."""
        return float(np.abs(self.state_space.poles).max(initial=0))

    def covariance(self, lags: int | Sequence[int] = 30) -> Floats:
        """(lags, k, k): ``[h, a, b]`` is Cov(a at t, b at t + h), from lag 0."""
        return self.state_space.covariance(lag_list(lags))

    def correlation(self, lags: int | Sequence[int] = 30) -> Floats:
        """(lags, k, k): ``[h, a, b]`` is Corr(a at t, b at t + h), from lag 0."""
        return self.state_space.correlation(lag_list(lags))

    def sample(self, n: int, rng: Seed = None) -> Floats:
        """(n, k): a path that is stationary from its first row."""
        return self.block_filter.simulate(random_streams.new_key(rng), _checks.whole_number(n, "n"))

    @cached_property
    def block_filter(self) -> "BlockFilter":
        """The process in the form that compiled samplers run."""
        from vcapp.varma.simulation import BlockFilter

        return BlockFilter.of(self.state_space)

    def __repr__(self) -> str:
        return (
            f"<VARMA{self.order} of {self.dimension} variable{'s' * (self.dimension > 1)}, "
            f"largest pole {self.spectral_radius:.6g}>"
        )


class StateSpaceVARMA(VARMA):
    """A VARMA that is held as a state-space form. ``VARMA.from_state_space`` makes one."""

    def __init__(
        self, transition: ArrayLike, gain: ArrayLike, output: ArrayLike, cov: ArrayLike
    ) -> None:
        cov = _covariance_matrix(cov)
        k, n = len(cov), len(np.atleast_1d(_checks.finite_array(transition, "transition")))
        _checks.whole_number(n, "the size of a base's state", most=MAX_STATES)
        process = StateSpace(
            _matrix(transition, "transition", (n, n)),
            _matrix(gain, "gain", (n, k)),
            _matrix(output, "output", (k, n)),
            cov,
        )
        self._set(cov=cov, state_space=process)
        self._check_stationary()
        ar, ma = process.polynomials()
        self._set(ar=ar, ma=ma)


def _matrix(values: ArrayLike, name: str, shape: tuple[int, int]) -> Floats:
    array = _checks.finite_array(values, name)
    if array.shape != shape and (array.size or 0 not in shape):
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}")
    return array.reshape(shape)


def _coefficients(values: ArrayLike | None, name: str, k: int) -> Floats:
    array = _checks.finite_array([] if values is None else values, name)
    if array.size == 0 or (k == 1 and array.size == len(np.atleast_1d(array))):
        return array.reshape(-1, k, k)
    if array.shape[1:] != (k, k):
        raise InputError(
            f"{name} must have the shape (order, {k}, {k}) to go with cov, not {array.shape}"
        )
    return array


def _covariance_matrix(values: ArrayLike) -> Floats:
    cov = np.atleast_2d(_checks.finite_array(values, "cov"))
    if cov.shape != (len(cov), len(cov)):
        raise InputError(f"cov must be a square matrix, but has the shape {cov.shape}")
    if (largest := np.abs(cov).max(initial=0)) > _LARGEST_VARIANCE:
        raise InputError(
            f"cov, the variance of the base, holds {largest:g}, above the limit of "
            f"{_LARGEST_VARIANCE:g}: scale it down, which changes no correlation"
        )
    scales = np.sqrt(np.abs(cov.diagonal()))
    scales[scales == 0] = 1
    scaled = cov / np.outer(scales, scales)
    if np.abs(scaled - scaled.T).max() > 1e-8:
        raise InputError("cov must be symmetric")
    if np.linalg.eigvalsh(scaled)[0] < -1e-8:
        raise InputError(
            "cov must be positive semidefinite, but has the eigenvalue "
            f"{np.linalg.eigvalsh(cov)[0]:.6g}"
        )
    return (cov + cov.T) / 2
