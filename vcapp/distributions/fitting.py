"""``fit_distribution``: from a column of values to a distribution, by a named method."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np

from vcapp._checks import whole_number
from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import MOST_DISTINCT, Bins
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.fitters.methods import METHODS, discrete, moment_count
from vcapp.distributions.fitters.moments import from_moments, matching
from vcapp.distributions.fitters.sources import given_distribution, summaries
from vcapp.distributions.scipy_distribution import is_family
from vcapp.errors import InputError

_MOST_STATES = 10_000
#: Everyday names of the families that scipy abbreviates.
_SCIPY_NAMES = {
    "exponential": "expon",
    "geometric": "geom",
    "lognormal": "lognorm",
    "normal": "norm",
    "weibull": "weibull_min",
}


def fit_distribution(
    values: Any,
    method: str = "auto",
    states: int | None = None,
    *,
    weights: Any = None,
    censored: Any = None,
    **options: Any,
) -> Distribution:
    """Fit a distribution to a column. The same values always give the same distribution.

    Parameters
    ----------
    values : array_like or distribution
        A one-dimensional array of numbers or of texts, or a distribution to approximate, such as
        ``scipy.stats.lognorm(1)``.
    method : str, default "auto"
        ``"auto"``: a ``Discrete`` for text and for few distinct values; otherwise an Erlang
        mixture with as many branches as the data needs, with frequent values kept exact. Given
        ``states`` or ``censored``, it is ``"hyper_erlang"``.

        ``"hyper_erlang"``, ``"acyclic"``, ``"monocyclic"``: the most likely distribution of that
        form with ``states`` phases, 10 by default. ``"acyclic"`` is discrete for whole numbers
        from 1, unless ``discrete=False``. ``"monocyclic"`` takes the number of ``blocks``.

        ``"moments"``: three moments, with the fewest states. Given ``states``, or more
        ``moments``, it matches by least squares.

        ``"cluster"``: a branch for each cluster, with at most ``states`` phases in all. Options:
        ``centres`` (values, or their number; by default the density's peaks and places between),
        ``branches`` (``"erlang"``, ``"exponential_erlang"`` or ``"feedback_erlang"``),
        ``refinement`` (``"probabilistic"``, ``"density"`` or None) and ``rounds`` (0 keeps the
        centres where they are).

        ``"segments"``: Erlang branches for each run of the sorted values whose coefficient of
        variation is at most ``variation``, 0.2 by default.

        ``"discrete"``: the distinct values with their shares. ``"empirical"``: the same for any
        number of values, in about a thousand pieces.

        A family of ``scipy.stats`` by its name, such as ``"lognorm"``, or ``"johnson"`` for the
        best of Johnson's families. ``"exponential"``, ``"geometric"``, ``"lognormal"``,
        ``"normal"`` and ``"weibull"`` are understood too.
    states : int, optional
        The number of phases, for the methods that take one.
    weights : array_like, optional
        One for each value. Whole weights are counts; of others, only the ratios matter.
    censored : array_like of bool, optional
        True for each value that is only a lower limit, such as a timeout. For the three methods
        of maximum likelihood.
    **options
        The options of the method, as listed above.

    Returns
    -------
    Distribution
        One of the method's class or, if atoms, an offset or rounding are needed, a
        ``PhaseTypeMixture`` whose ``body`` is one. Zeros stay exact, and whole numbers whole.

    Raises
    ------
    InputError
        If there are no values, one is not finite, or the method cannot fit them.

    Examples
    --------
    >>> import numpy as np
    >>> from vcapp.distributions import fit_distribution, ks_distance
    >>> values = np.random.default_rng(0).lognormal(size=2000)
    >>> ks_distance(fit_distribution(values), values) < 0.02
    True
    >>> fit_distribution(["get", "put", "get"]).labels
    ('get', 'put')
    """
    fitter = _fitter(method)
    _check_options(fitter, method, [*options, *(["censored"] if censored is not None else [])])
    if states is not None:
        states = whole_number(states, "states", least=1, most=_MOST_STATES)
    if (source := given_distribution(values)) is not None:
        values = source
        smooth = not (source.integer or len(source.atoms()[0])) and source.support()[0] >= 0
        if method == "moments" and smooth and weights is None:
            return _with_moments_of(source, states, options.get("moments"))
    elif not isinstance(values, Bins) and (texts := _texts(values)) is not None:
        if censored is not None:
            raise InputError(f"texts such as {texts[0]!r} cannot be censored: leave censored out")
        return _fit_labels(texts, weights, method, states)
    bins, passed = summaries(values, weights, censored)
    if not len(bins.counts):
        raise InputError("values is empty, and a distribution needs at least one value")
    if 0 < (span := bins.highs[-1] - bins.lows[0]) < 1e-140:
        raise InputError(
            f"values spans only {span:g}, whose square is out of the range of floating-point "
            "numbers: use a smaller unit"
        )
    return fitter(bins, states, **options, **({} if passed is None else {"censored": passed}))


def _fitter(method: str) -> Callable[..., Distribution]:
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    family = _SCIPY_NAMES.get(method, method) if isinstance(method, str) else method
    if not is_family(family):
        raise InputError(
            f"method must be one of {', '.join(map(repr, METHODS))} or the name of a family in "
            f"scipy.stats, such as 'lognorm', not {method!r}"
        )
    from vcapp.distributions.fitters.families import fit_family

    return lambda bins, states: fit_family(bins, family)


def _check_options(fitter: Callable[..., Distribution], method: str, given: list[str]) -> None:
    for name in given:
        if name not in list(signature(fitter).parameters)[2:]:
            others = [m for m, f in METHODS.items() if name in list(signature(f).parameters)[2:]]
            way_out = f"it is for {', '.join(map(repr, others))}" if others else "no method has it"
            raise InputError(f"method={method!r} does not take {name}: {way_out}")


def _with_moments_of(source: Distribution, states: int | None, count: int | None) -> Distribution:
    moments = np.array([source.moment(k + 1) for k in range(moment_count(states, count))])
    if (lost := np.flatnonzero(~(np.isfinite(moments) & (moments > 0)))).size:
        raise InputError(
            f"{source!r} has no finite moment {lost[0] + 1}: ask for fewer moments, or use "
            "method='acyclic'"
        )
    if states is None or count is not None:
        return from_moments(moments, states)
    return matching(moments, states, exactly=False)


def _texts(values: Any) -> np.ndarray | None:
    """The values as an array of objects, if any of them is text."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OUT":
        return None
    array = np.asarray(values, dtype=object)
    if array.ndim != 1 or not any(issubclass(kind, str) for kind in set(map(type, array))):
        return None
    for index, value in enumerate(array):
        if not isinstance(value, str):
            raise InputError(
                f"values[{index}] is {value!r}, among texts: give it a label, or drop it"
            )
    return array


def _fit_labels(texts: np.ndarray, weights: Any, method: str, states: int | None) -> Distribution:
    if method not in ("auto", "discrete", "empirical"):
        raise InputError(
            f"method={method!r} needs numbers, but the values are texts such as {texts[0]!r}: "
            "use method='discrete'"
        )
    labels = sorted(set(texts))
    if len(labels) > MOST_DISTINCT:
        raise InputError(
            f"there are {len(labels):,} different texts, and at most {MOST_DISTINCT:,} can be "
            "labels: group the rare ones, or leave the column out"
        )
    codes = {label: code for code, label in enumerate(labels)}
    column = np.fromiter(map(codes.__getitem__, texts), float, len(texts))
    seen, shares = discrete(summaries(column, weights, None)[0], states).atoms()
    return Discrete(range(len(labels)), np.bincount(seen.astype(int), shares, len(labels)), labels)
