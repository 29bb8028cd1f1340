"""Models without data: marginals and the correlations that they should have."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Floats, Ints
from vcapp._warnings import warn
from vcapp.errors import FitWarning, InputError
from vcapp.process.couplings.kinds import Coupling, couple
from vcapp.process.couplings.omega import Omega, process_correlation
from vcapp.process.solving.base_correlation import Match
from vcapp.process.solving.base_order import (
    Order,
    Wanted,
    checked_order,
    solve,
    unbroken_to,
    with_guides,
)
from vcapp.process.solving.messages import CORRELATION_TOLERANCE, place_of
from vcapp.trace import lag_list
from vcapp.varma import VARMA
from vcapp.varma.fitting.repair import TIGHT, repair
from vcapp.varma.state_space import block_toeplitz

_EXACT = 1e-4  # a request at the very edge of the possible is met this closely
_COMPACT_TOLERANCE = 0.002
_GUIDE_WEIGHT = 0.02  # the lags between the given ones are only guessed


def correlation_range(
    first: Any, second: Any = None, coupling: str = "quantile"
) -> tuple[float, float]:
    """The lowest and the highest Pearson correlation that two variables can have.

    Parameters
    ----------
    first : distribution
        The first variable's distribution: one of vcapp's, or a frozen one of ``scipy.stats``.
    second : distribution, optional
        The second variable's. By default it is the first variable at another time.
    coupling : {"quantile", "series", "branch_quantile", "auto"}, default "quantile"
        How both follow the base process. No process goes beyond the range of the quantile
        coupling, and the other couplings have narrower ones.

    Returns
    -------
    tuple of float
        The lowest and the highest correlation.

    Raises
    ------
    InputError
        If a distribution is constant, has an infinite variance, or cannot have the coupling.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> from vcapp.process import correlation_range
    >>> [round(end, 3) for end in correlation_range(expon())]
    [-0.645, 1.0]
    """
    pair = {"first": first} if second is None else {"first": first, "second": second}
    omega = Omega([couple(name, marginal, coupling) for name, marginal in pair.items()])
    return float(omega.lowest[0, -1]), float(omega.highest[0, -1])


def checked_correlation(correlation: Any, names: Sequence[str]) -> tuple[Ints, Floats]:
    """The lags, from 0, and the (lags, k, k) values of a correlation that a user wrote."""
    k, lags = len(names), None
    if isinstance(correlation, pd.DataFrame):
        correlation = xr.DataArray(correlation, dims=("source", "target")).expand_dims("lag")
    if isinstance(correlation, xr.DataArray):
        lags, correlation = _by_labels(correlation, names)
    values = _checks.finite_array(correlation, "correlation")
    if values.shape == (k, k) or (k == 1 and values.ndim == 1):
        values = values.reshape(-1, k, k)
    if values.shape[1:] != (k, k) or not len(values):
        raise InputError(
            f"correlation must have the shape (lags, {k}, {k}), from lag 0, to go with the "
            f"marginals, not {values.shape}"
        )
    if lags is None:
        lags = np.arange(len(values))
    elif len(lags) > len(values):  # lag 0 was left out
        values = np.concatenate([[np.eye(k)], values])
    if np.abs(values[0].diagonal() - 1).max() > 1e-6:
        raise InputError(
            "correlation starts at lag 0, where each variable's correlation with itself is 1, "
            f"not {values[0].diagonal().tolist()}"
        )
    if np.abs(values[0] - values[0].T).max() > 1e-6:
        raise InputError("the correlation at lag 0 must be symmetric: give each pair both ways")
    if np.abs(values).max() > 1 + 1e-9:
        worst = np.unravel_index(np.abs(values).argmax(), values.shape)
        raise InputError(
            f"the correlation of {place_of(worst, lags, names)} is {values[worst]:g}, but must "
            "lie between -1 and 1"
        )
    return lags, np.concatenate([[(values[0] + values[0].T) / 2], values[1:]])


def _by_labels(correlation: xr.DataArray, names: Sequence[str]) -> tuple[Ints, np.ndarray]:
    if correlation.dims == ("lag",) and len(names) == 1:
        correlation = correlation.drop_vars(["source", "target"], errors="ignore")
        correlation = correlation.expand_dims(["source", "target"])
    if set(correlation.dims) != {"lag", "source", "target"}:
        raise InputError(
            f"correlation must have the dimensions lag, source and target, not {correlation.dims}"
        )
    for side in {"source", "target"} & set(correlation.coords):
        labels = correlation[side].values.tolist()
        if any(labels.count(name) != 1 for name in names):
            raise InputError(
                f"the correlation is of {labels}, but the marginals are of {list(names)}: "
                "use the same names"
            )
        correlation = correlation.sel({side: list(names)})
    given = correlation["lag"].values
    lags = lag_list(given)
    if len(np.unique(given)) < len(given):
        raise InputError(f"the correlation's lags must differ, but are {given.tolist()}")
    return lags, correlation.transpose("lag", "source", "target").values[np.argsort(given)]


def specify(
    couplings: dict[str, Coupling],
    lags: Ints,
    target: Floats,
    order: Order,
    free: Collection[str],
    nearest: bool,
    widen: bool = False,
) -> tuple[dict[str, Coupling], VARMA]:
    """The parts of the model with this correlation or, if ``nearest``, of the nearest one.

    If ``widen``, series that cannot reach it give way to a wider form of the same distribution.
    """
    names, guided = list(couplings), with_guides(lags)
    between = np.apply_along_axis(
        lambda column: np.interp(np.log1p(guided), np.log1p(lags), column), 0, target
    )
    weights = np.where(np.isin(guided, lags), 1, _GUIDE_WEIGHT)
    wanted = Wanted(guided, between, weights, _COMPACT_TOLERANCE)
    chosen = checked_order(order, lags, len(names))
    found, base = solve(couplings, wanted, chosen, free, good_enough=_EXACT)
    obstacle = _obstacle(found, lags, target)
    named = (coupling for name, coupling in couplings.items() if name not in free)
    if obstacle and widen and any(coupling.kind == "series" for coupling in named):
        wider, its_base = solve(found.couplings, wanted, chosen, free, True, _EXACT)
        if wider.errors.max() < found.errors.max() - _EXACT / 2:
            found, base, obstacle = wider, its_base, _obstacle(wider, lags, target)

    reached = process_correlation(found.omega, base.state_space.correlation(lags))
    if obstacle and not nearest:
        raise InputError(f"{obstacle} Ask for that, or pass nearest=True for the nearest model.")
    errors = np.abs(reached - target)
    if obstacle or errors.max() > CORRELATION_TOLERANCE:
        worst = np.unravel_index(errors.argmax(), errors.shape)
        cause = (
            obstacle or f"No closer base than a VARMA{base.order} was found: try a higher order."
        )
        warn(
            f"The correlation of {place_of(worst, lags, names)} is {reached[worst]:.4f} in the "
            f"model, but {target[worst]:.4f} was asked for. {cause}",
            FitWarning,
        )
    return found.couplings, base


def _obstacle(found: Match, lags: Ints, target: Floats) -> str:
    """Why no model has the correlation, with the nearest possible value; empty if one may."""
    names, omega = list(found.couplings), found.omega
    sentences = []
    beyond = np.maximum(target - omega.highest, omega.lowest - target)
    np.fill_diagonal(beyond[0], 0)
    if beyond.max() > _EXACT:
        worst = _, a, b = np.unravel_index(beyond.argmax(), beyond.shape)
        widest = not any(found.couplings[names[i]].is_noisy for i in (a, b))
        sentences.append(
            f"A correlation of {target[worst]:g} for {place_of(worst, lags, names)} is impossible: "
            f"these marginals reach only {omega.lowest[a, b]:.4f} to {omega.highest[a, b]:.4f}"
            + ("." if widest else " with their couplings ('quantile' reaches furthest).")
        )
    near = target[: min(unbroken_to(lags) + 1, len(found.errors))]
    start = omega.inverse(near)
    np.fill_diagonal(start[0], 1)
    if np.linalg.eigvalsh(block_toeplitz(start))[0] < -_EXACT:
        possible = process_correlation(omega, repair(start, near, omega.with_slope, TIGHT))
        worst = np.unravel_index(np.abs(possible - near).argmax(), near.shape)
        if abs(possible[worst] - near[worst]) > _EXACT:
            valid = np.linalg.eigvalsh(block_toeplitz(near))[0] > -1e-9
            scope = "these marginals on a Gaussian base" if valid else "any process"
            sentences.append(
                f"Together, these correlations are impossible for {scope}. The nearest possible "
                f"have {possible[worst]:.4f} in place of {near[worst]:g} for "
                f"{place_of(worst, lags, names)}, where they differ most."
            )
    return " ".join(sentences)


def telling_lags(base: VARMA) -> tuple[Ints, Order]:
    """The lags and the order with which a changed model can follow ``base`` at every distance."""
    p, q = base.order
    if q == 0 and (p == 0 or p >= 10):
        return np.arange(p + 1), None
    near = max(30, p + q)
    reach = max(near, -3 / np.log(max(base.spectral_radius, 0.5)))
    far = np.geomspace(near, reach, int(6 * np.log10(reach / near)) + 2)
    return np.union1d(np.arange(near + 1), np.rint(far).astype(np.int64)), "auto"
