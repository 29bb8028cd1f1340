"""``fit_distribution``: from a column of values to a distribution, by a named method."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vcapp._checks import whole_number
from vcapp.distributions._fit_auto import assemble, fit_auto
from vcapp.distributions._fit_hyper_erlang import search
from vcapp.distributions.base import Distribution
from vcapp.distributions.bins import MOST_DISTINCT, Bins, summarise
from vcapp.distributions.discrete import Discrete
from vcapp.distributions.fitters.empirical import fit_empirical
from vcapp.distributions.fitters.families import fit_family, fit_johnson
from vcapp.distributions.scipy_distribution import is_family
from vcapp.errors import InputError

_DEFAULT_STATES = 10
_MOST_STATES = 10_000


def fit_distribution(values: Any, method: str = "auto", states: int | None = None) -> Distribution:
    """Fit a distribution to a column. The same values always give the same distribution.

    Parameters
    ----------
    values
        A one-dimensional array of numbers or of texts, or the ``Bins`` that summarise one.
    method
        ``"auto"``: a ``Discrete`` for text and for few distinct values; otherwise an Erlang
        mixture with as many branches as the data needs, with frequent values kept exact. Given
        ``states``, it is ``"hyper_erlang"``.

        ``"hyper_erlang"``: the hyper-Erlang distribution of greatest likelihood with ``states``
        phases. Zeros are kept as an atom.

        ``"discrete"``: the distinct values with their observed shares.
    states
        The number of phases, for ``"hyper_erlang"``; 10 if not given.

    Returns
    -------
    A ``HyperErlang``, a ``Discrete``, or an ``ErlangMixture`` if atoms, an offset or rounding are
    needed. If all the values are whole numbers, so are the distribution's.
    """
    fitter = _fitter(method)
    if states is not None:
        states = whole_number(states, "states", least=1, most=_MOST_STATES)
    if not isinstance(values, Bins) and (texts := _texts(values)) is not None:
        return _fit_labels(texts, method, states)
    bins = values if isinstance(values, Bins) else summarise(values)
    if not bins.count:
        raise InputError("values is empty, and a distribution needs at least one value")
    if 0 < (span := bins.highs[-1] - bins.lows[0]) < 1e-140:
        raise InputError(
            f"values spans only {span:g}, whose square is out of the range of floating-point "
            "numbers: use a smaller unit"
        )
    return fitter(bins, states)


def _fitter(method: str) -> Callable[[Bins, int | None], Distribution]:
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    if not is_family(method):
        raise InputError(
            f"method must be one of {', '.join(map(repr, METHODS))} or the name of a family in "
            f"scipy.stats, such as 'lognorm', not {method!r}"
        )
    return lambda bins, states: fit_family(bins, method)


def _auto(bins: Bins, states: int | None) -> Distribution:
    return fit_auto(bins) if states is None else _hyper_erlang(bins, states)


def _hyper_erlang(bins: Bins, states: int | None) -> Distribution:
    if bins.lows[0] < 0:
        raise InputError(
            f"a hyper-Erlang distribution has no negative values, but the lowest is "
            f"{bins.lows[0]:g}: use method='auto' without states, which shifts it"
        )
    zero = bins.highs == 0
    if zero.all():
        return _discrete(bins, None)
    origin = 0.5 if bins.integer else 0.0  # so that rounding makes no zeros
    body = search(bins.select(~zero), origin, states or _DEFAULT_STATES)
    return assemble(body, bins.lows[zero], bins.counts[zero] / bins.count, origin, bins)


def _discrete(bins: Bins, states: int | None) -> Distribution:
    if not bins.exact.all() or len(bins.counts) > MOST_DISTINCT:
        raise InputError(
            f"method='discrete' takes at most {MOST_DISTINCT:,} distinct values, and there are "
            "more: round or group them, or use method='auto'"
        )
    if states is not None and states < len(bins.counts):
        raise InputError(
            f"method='discrete' needs a state for each of the {len(bins.counts):,} distinct "
            f"values, but states is {states}: leave it out, or group the values"
        )
    return Discrete(bins.lows, bins.counts / bins.count)


#: Each method's fitter, which takes the summary and the number of states, if one was given.
METHODS: dict[str, Callable[[Bins, int | None], Distribution]] = {
    "auto": _auto,
    "hyper_erlang": _hyper_erlang,
    "discrete": _discrete,
    "empirical": lambda bins, states: fit_empirical(bins),
    "johnson": lambda bins, states: fit_johnson(bins),
}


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


def _fit_labels(texts: np.ndarray, method: str, states: int | None) -> Distribution:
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
    bins = summarise(np.fromiter(map(codes.__getitem__, texts), float, len(texts)))
    return Discrete(*_discrete(bins, states).atoms(), labels)
