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
MAX_STATES = 4096
#: The same for a base that is no pure autoregression, and so always needs its poles.
MAX_DENSE_STATES = 1024
_LARGEST = 1e50
_LARGEST_VARIANCE = 1e200


class VARMA(Immutable):
    """A stationary Gaussian vector autoregressive moving-average process with mean 0.

    It is the base of a `VCAPP`. With k variables and innovations e[t] ~ N(0, cov),

        Z[t] = Σ_i ar[i] Z[t-1-i] + Σ_j ma[j] e[t-1-j] + e[t]

    Parameters
    ----------
    ar : array_like of shape (p, k, k) or None
        The autoregressive matrices, or None if p = 0. For one variable, p numbers are enough.
    ma : array_like of shape (q, k, k) or None
        The moving-average matrices, or None if q = 0. Their terms are added, not subtracted.
    cov : array_like of shape (k, k)
        The covariance matrix of the innovations, which may be singular. For one variable, a number
        is enough.

    Raises
    ------
    InputError
        If the shapes disagree, ``cov`` is no covariance matrix, or the process is not stationary.

    References
    ----------
    Kriege and Buchholz (2016), *Traffic Modeling with Phase-Type Distributions and VARMA
    Processes*, equation 6.

    Examples
    --------
    >>> import vcapp
    >>> process = vcapp.VARMA([0.5], None, 1)
    >>> process.correlation(2).ravel().round(3).tolist()
    [1.0, 0.5, 0.25]
    """

    ar: Floats
    ma: Floats
    cov: Floats

    def __init__(self, ar: ArrayLike | None, ma: ArrayLike | None, cov: ArrayLike) -> None:
        cov = _covariance_matrix(cov)
        ar, ma = _coefficients(ar, "ar", len(cov)), _coefficients(ma, "ma", len(cov))
        states = max(len(ar), len(ma), 1) * len(cov)
        _checks.whole_number(states, "a base's order times its variables", most=MAX_STATES)
        self._set(ar=ar, ma=ma, cov=cov)
        self._check_stationary()

    @staticmethod
    def _stable(ar: Floats, cov: Floats) -> "VARMA":
        """An autoregression that is known to be stationary, and so needs no checks."""
        process = VARMA.__new__(VARMA)
        process._set(ar=ar.copy(), ma=np.empty((0, *cov.shape)), cov=cov)
        return process

    @cached_property
    def state_space(self) -> StateSpace:
        """The process in state-space form, which is far larger than its coefficients."""
        return StateSpace.from_polynomials(self.ar, self.ma, self.cov)

    @staticmethod
    def from_state_space(process: StateSpace) -> "VARMA":
        """Build the process x[t+1] = A x[t] + B e[t], Z[t] = C x[t] + e[t], and keep that form.

        Polynomials lose precision when several poles lie near 1. So covariances, samples and the
        model file use these matrices, and ``ar``, ``ma`` and ``order`` are derived from them.

        Parameters
        ----------
        process : StateSpace
            The matrices A, B and C, and the covariance of e.

        Returns
        -------
        VARMA
            The process.
        """
        if not isinstance(process, StateSpace):
            raise InputError(f"from_state_space takes a StateSpace, not {process!r}")
        return StateSpaceVARMA(process.transition, process.gain, process.output, process.cov)

    @staticmethod
    def from_statsmodels(source: Any) -> "VARMA":
        """Convert a process or a fitted model of statsmodels. Its mean is dropped.

        Parameters
        ----------
        source : object
            A ``VARProcess``, an ``ArmaProcess``, or the results of fitting a ``VAR``, ``VARMAX``,
            ``ARIMA``, ``SARIMAX`` or ``AutoReg``.

        Returns
        -------
        VARMA
            The process with the same autocovariances.

        Raises
        ------
        InputError
            If the source is of another kind, or is not stationary.
        """
        return VARMA(*conversion.from_statsmodels(source))

    def to_statsmodels(self) -> Any:
        """Convert the process to an object of statsmodels.

        Returns
        -------
        ArmaProcess, VARProcess or VARMAX results
            The first for one variable, the second if q = 0, and otherwise the third. An
            ``ArmaProcess`` has innovations of variance 1, so its ``ma`` is multiplied by their
            standard deviation.
        """
        return conversion.to_statsmodels(self.ar, self.ma, self.cov)

    def _check_stationary(self) -> None:
        process = self.state_space
        if process.without_poles:
            return
        if len(process.transition) > MAX_DENSE_STATES and not process.is_history:
            raise InputError(
                f"the base has a state of {len(process.transition):,} numbers (its order times "
                f"its variables), and above {MAX_DENSE_STATES:,} it must be a pure "
                "autoregression: use a lower order"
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
                f"the base is unstable: it has a pole of modulus {self.spectral_radius:.6g}, but "
                "a stationary process needs every modulus below 1: use smaller autoregressive "
                "coefficients"
            )
        with np.errstate(invalid="ignore"):
            varies = self.state_space.deviations > 0
        if not varies.all():
            raise InputError(
                f"variable {varies.argmin()} of the base has no variance: make its diagonal entry "
                "in cov positive"
            )

    @property
    def order(self) -> tuple[int, int]:
        """The autoregressive and the moving-average order, (p, q)."""
        return len(self.ar), len(self.ma)

    @property
    def coefficients(self) -> int:
        """The number of coefficients in ``ar`` and ``ma``, which is (p + q) k²."""
        return self.ar.size + self.ma.size

    @property
    def dimension(self) -> int:
        """The number of variables, k."""
        return len(self.cov)

    @property
    def spectral_radius(self) -> float:
        """The largest modulus of a pole: at long lags, the correlations' decay factor per lag."""
        return float(np.abs(self.state_space.poles).max(initial=0))

    def covariance(self, lags: int | Sequence[int] = 30) -> Floats:
        """Compute the exact autocovariances and cross-covariances.

        Parameters
        ----------
        lags : int or list of int, default 30
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        ndarray of shape (lags, k, k)
            Entry ``[h, a, b]`` is Cov(a at t, b at t + lag), for the h-th lag.
        """
        return self.state_space.covariance(lag_list(lags))

    def correlation(self, lags: int | Sequence[int] = 30) -> Floats:
        """Compute the exact autocorrelations and cross-correlations.

        Parameters
        ----------
        lags : int or list of int, default 30
            The largest lag, for all lags from 0 up to it, or a list of lags. Lag 0 is always
            included.

        Returns
        -------
        ndarray of shape (lags, k, k)
            Entry ``[h, a, b]`` is Corr(a at t, b at t + lag), for the h-th lag.
        """
        return self.state_space.correlation(lag_list(lags))

    def sample(self, n: int, rng: Seed = None) -> Floats:
        """Draw a path. It is stationary from its first row, so it needs no warm-up.

        Parameters
        ----------
        n : int
            The number of steps.
        rng : int or numpy.random.Generator, optional
            The seed or random generator. By default each call gives different values.

        Returns
        -------
        ndarray of shape (n, k)
            A row for each step.

        Examples
        --------
        >>> import vcapp
        >>> vcapp.VARMA([0.5], None, 1).sample(100, rng=1).shape
        (100, 1)
        """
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

    state_space: StateSpace = None  # type: ignore[assignment]  # given, and so kept in a pickle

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
