"""Tune a base so that the process's correlations come near their targets.

The error is absolute, and taken after the link to the process. (Kriege and Buchholz 2016, equation
16, divide by the target, which lets the lags near zero dominate.) The method is that of Levenberg
and Marquardt, with Nielsen's rule for the damping.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.varma.fitting.grid_repair import Link
from vcapp.varma.fitting.modes import Modes
from vcapp.varma.fitting.polynomials import Polynomials

Form = TypeVar("Form", Modes, Polynomials)

_WORK = 1e10  # multiplications that one call may spend: about a second
_VARIANCE_WEIGHT = 0.01  # only keeps the scale, which no correlation depends on, from drifting


@dataclass(frozen=True, eq=False)
class Goal:
    """The correlations that a process should have, at L increasing lags from 0."""

    lags: Ints
    target: Floats  #: (L, k, k)
    weights: Floats  #: (L,), what an error at each lag is multiplied by
    link: Link

    def errors(self, correlation: Floats) -> Floats:
        """(L, k, k): the weighted errors of a base with this correlation."""
        errors = (self.link(correlation)[0] - self.target) * self.weights[:, None, None]
        np.fill_diagonal(errors[0], 0)
        return errors

    def errors_of(self, form: Modes | Polynomials) -> Floats:
        """``errors`` of a form."""
        return self.errors(_normalised(form.covariance(self.lags)))


def polish(form: Form, goal: Goal, steps: int, knee: float = np.inf) -> Form:
    """The form with better parameters. Errors beyond ``knee`` count with their sixth power."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    k = goal.target.shape[1]
    diagonal: tuple[int, Ints, Ints] = (0, np.arange(k), np.arange(k))

    def residuals(covariance: Floats) -> tuple[Floats, Floats]:
        """The residuals, and their derivatives by the base correlations."""
        reached, slope = goal.link(_normalised(covariance))
        weights = goal.weights[:, None, None]
        errors = weights * (reached - goal.target)
        steep = (errors / knee) ** 4
        values = errors * np.sqrt(1 + steep)
        values[diagonal] = _VARIANCE_WEIGHT * np.log(covariance[diagonal])
        return values.ravel(), weights * slope * (1 + 3 * steep) / np.sqrt(1 + steep)

    covariance = form.covariance(goal.lags)
    if not _usable(covariance):
        return form
    values, slopes = residuals(covariance)
    losses, damping = [float(values @ values)], 0.0
    work = form.work(goal.lags)
    for _ in range(min(steps, int(_WORK / work)) or int(work < 10 * _WORK)):
        if losses[-1] < 1e-24 or (len(losses) > 5 and losses[-1] > 0.99 * losses[-6]):
            break
        jacobian, variances = form.jacobian(goal.lags), covariance[diagonal]
        growth = jacobian[:, 0].diagonal(axis1=1, axis2=2) / variances
        jacobian -= covariance * (growth[:, None, :, None] + growth[:, None, None, :]) / 2
        jacobian *= slopes / np.sqrt(np.outer(variances, variances))
        jacobian[:, 0, range(k), range(k)] = _VARIANCE_WEIGHT * growth
        rows = jacobian.reshape(len(jacobian), -1)
        curvature, gradient = rows @ rows.T, rows @ values
        damping = damping or 1e-3 * float(np.median(curvature.diagonal())) + losses[-1]
        for attempt in range(1, 12):
            try:
                factor = cho_factor(curvature + damping * np.eye(len(rows)))
            except (LinAlgError, ValueError):
                damping *= 10
                continue
            step = -cho_solve(factor, gradient)
            trial = form.at(form.parameters + step)
            covariance = trial.covariance(goal.lags)
            if _usable(covariance):
                values, slopes = residuals(covariance)
                if values @ values < losses[-1]:
                    break
            damping *= 2.0**attempt
        else:
            break
        gain = (losses[-1] - values @ values) / (step @ (damping * step - gradient))
        damping *= max(0.2, 1 - (2 * min(gain, 1) - 1) ** 3)
        form = trial
        losses.append(float(values @ values))
    return form


def _usable(covariance: Floats) -> bool:
    return bool(np.isfinite(covariance).all() and (covariance[0].diagonal() > 0).all())


def _normalised(covariance: Floats) -> Floats:
    deviations = np.sqrt(covariance[0].diagonal())
    return np.clip(covariance / np.outer(deviations, deviations), -1, 1)
