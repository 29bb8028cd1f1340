"""From wanted correlations to couplings and a base of the order that was asked for."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from vcapp import _checks
from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.solving.base_correlation import GOOD_ENOUGH, Match, match
from vcapp.varma.fitting.compact import MOST_COEFFICIENTS, MOST_ORDER, Search, is_tunable
from vcapp.varma.fitting.least_squares import Goal
from vcapp.varma.fitting.yule_walker import yule_walker
from vcapp.varma.model import MAX_STATES, VARMA

Order: TypeAlias = tuple[int, int] | Literal["auto"] | None

_NEAR_LAGS = 16  # all of these guide a fit to a list of lags
_GUIDES_PER_DECADE = 6
_LONGEST_START = 600  # states of the VAR that a compact base starts from
_MOST_TUNED_LAGS = 1000


@dataclass(frozen=True, eq=False)
class Wanted:
    """Correlations at L increasing lags from 0, and how much each matters."""

    lags: Ints
    values: Floats  #: (L, k, k)
    weights: Floats  #: (L,)
    #: The weighted error with which ``order="auto"`` is content.
    tolerance: float


def checked_order(order: Any, lags: Ints, k: int) -> tuple[int, int] | Literal["auto"]:
    """What the argument ``order`` stands for. Only a compact base can match lags with holes."""
    last = int(lags[-1])
    if order is None:
        order = (last, 0) if len(lags) == last + 1 else "auto"
    if isinstance(order, str) and order == "auto":
        return "auto"
    if not isinstance(order, tuple | list) or len(order) != 2:
        raise InputError(f"order must be None, 'auto' or a pair (p, q), not {order!r}")
    p, q = (_checks.whole_number(n, f"the order's {x}") for n, x in zip(order, "pq", strict=True))
    if q == 0 and p <= unbroken_to(lags):
        if p * k > MAX_STATES:
            raise InputError(
                f"a VAR({p}) of {k} variable(s) is too large: ask for at most {MAX_STATES // k} "
                "lags, or for order='auto'"
            )
    elif not is_tunable(p, q, k):
        raise InputError(
            f"a VARMA({p}, {q}) of {k} variable(s) is too large: p and q may be {MOST_ORDER}, and "
            f"(p + q) k² {MOST_COEFFICIENTS:,}. Ask for a lower order, or for 'auto'"
        )
    return p, q


def with_guides(lags: Ints) -> Ints:
    """The lags, and others in their holes, which keep a base from straying between them."""
    last = int(lags[-1])
    if len(lags) == last + 1:
        return lags
    spread = np.geomspace(1, last, int(_GUIDES_PER_DECADE * np.log10(last)) + 1)
    near = np.arange(min(last, _NEAR_LAGS) + 1)
    return np.unique(np.concatenate([lags, near, np.rint(spread[:-1]).astype(np.int64)]))


def solve(
    couplings: dict[str, Coupling],
    wanted: Wanted,
    order: tuple[int, int] | Literal["auto"],
    free: Collection[str] = (),
    widen: bool = False,
    good_enough: float = GOOD_ENOUGH,
    quick: bool = False,
) -> tuple[Match, VARMA]:
    """The couplings, as ``match`` chooses them from the last four arguments, and the base."""
    k, unbroken = len(couplings), unbroken_to(wanted.lags)
    p, q = (0, 1) if order == "auto" else order
    direct = q == 0 and (p == wanted.lags[-1] == unbroken or not is_tunable(p, q, k))
    near = p if direct else min(unbroken, max(p, _LONGEST_START // k))
    found = match(couplings, wanted.values[: near + 1], free, widen, good_enough, quick)
    if direct:
        return found, yule_walker(found.base_correlation, is_valid=True)

    rows = np.arange(len(wanted.lags))
    if len(rows) > _MOST_TUNED_LAGS:  # ever fewer of the far ones
        rows = np.unique(np.rint(np.geomspace(1, len(rows), _MOST_TUNED_LAGS)).astype(int)) - 1
    goal = Goal(
        wanted.lags[rows], wanted.values[rows], wanted.weights[rows], found.omega.with_slope
    )
    search = Search(goal, found.base_correlation)
    return found, search.smallest(wanted.tolerance) if order == "auto" else search.of_order(p, q)


def unbroken_to(lags: Ints) -> int:
    """The lag up to which none is missing."""
    return int(np.count_nonzero(lags == np.arange(len(lags)))) - 1
