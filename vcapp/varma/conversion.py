"""Bases to and from statsmodels' objects. Means, trends and regressors are left behind."""

import warnings
from typing import Any

import numpy as np

from vcapp._typing import Floats
from vcapp.errors import InputError


def from_statsmodels(source: Any) -> tuple[Any, Any, Any]:
    """The ``ar``, ``ma`` and ``cov`` of a process or of a fit's results."""
    from statsmodels.tsa.ar_model import AutoRegResults
    from statsmodels.tsa.arima_process import ArmaProcess
    from statsmodels.tsa.statespace.sarimax import SARIMAXResults
    from statsmodels.tsa.statespace.varmax import VARMAXResults
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    found = getattr(source, "_results", source)
    if isinstance(found, VARProcess):
        return found.coefs, None, found.sigma_u
    if isinstance(found, ArmaProcess):
        return (
            -found.ar[1:] / found.ar[0],
            found.ma[1:] / found.ma[0],
            (found.ma[0] / found.ar[0]) ** 2,
        )
    if isinstance(found, AutoRegResults):
        lags = np.array(found.model.ar_lags or [], dtype=np.int64)
        end = len(found.params) - (0 if found.model.exog is None else found.model.exog.shape[1])
        ar = np.zeros(lags.max(initial=0))
        ar[lags - 1] = found.params[end - len(lags) : end]
        return ar, None, found.sigma2
    if not isinstance(found, SARIMAXResults | VARMAXResults):
        raise InputError(
            "from_statsmodels takes a VARProcess, an ArmaProcess, or the results of fitting a VAR, "
            f"VARMAX, ARIMA, SARIMAX or AutoReg, not {source!r:.80}"
        )
    if found.model.measurement_error:
        raise InputError(
            "a VARMA base cannot have measurement error: fit with measurement_error=False"
        )
    cov = found.filter_results.state_cov[:, :, 0]
    if isinstance(found, VARMAXResults):
        return found.coefficient_matrices_var, found.coefficient_matrices_vma, cov
    if found.model.order[1] or found.model.seasonal_order[1]:
        raise InputError("an integrated process is not stationary: fit with d = 0")
    return -found.polynomial_reduced_ar[1:], found.polynomial_reduced_ma[1:], cov[:1, :1]


def to_statsmodels(ar: Floats, ma: Floats, cov: Floats) -> Any:
    """An ``ArmaProcess``, a ``VARProcess``, or the results of a ``VARMAX`` without data."""
    from statsmodels.tsa.arima_process import ArmaProcess
    from statsmodels.tsa.statespace.varmax import VARMAX
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    k = len(cov)
    if k == 1:
        return ArmaProcess(np.r_[1, -ar.ravel()], np.sqrt(cov[0, 0]) * np.r_[1, ma.ravel()])
    if len(ma) == 0:
        return VARProcess(np.array(ar) if len(ar) else np.zeros((1, k, k)), None, np.array(cov))
    root = np.linalg.cholesky(cov + 1e-14 * np.diag(cov.diagonal()) + 1e-300 * np.eye(k))
    parameters = [part.transpose(1, 0, 2).ravel() for part in (ar, ma)]
    with warnings.catch_warnings(action="ignore"):  # on estimation, of which there is none
        model = VARMAX(
            np.full((2, k), np.nan),
            order=(len(ar), len(ma)),
            trend="n",
            enforce_invertibility=False,
        )
        return model.filter(np.r_[*parameters, root[np.tril_indices(k)]], cov_type="none")
