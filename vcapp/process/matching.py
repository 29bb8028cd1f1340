"""Find the couplings and the base that give marginals a wanted correlation."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats
from vcapp.process.coupling import Coupling
from vcapp.process.model import process_correlation
from vcapp.process.omega import Omega
from vcapp.varma.repair import is_valid, repair

#: A series coupling that was not asked for by name is kept while it misses by no more than this.
_GOOD_ENOUGH = 0.005


@dataclass(frozen=True, eq=False)
class Match:
    """Couplings with valid base correlations. All arrays are (H + 1, k, k)."""

    couplings: dict[str, Coupling]
    omega: Omega
    base_correlation: Floats
    #: How far each of the process's correlations lies from its target.
    errors: Floats
    #: The most that the repair moved one of the process's correlations; 0 if none was needed.
    repair: float


def match(couplings: dict[str, Coupling], target: Floats, free: Collection[str] = ()) -> Match:
    """Match ``target``, giving a variable in ``free`` the quantile coupling if it needs that."""
    best = None
    while True:
        omega = Omega(list(couplings.values()))
        candidates = [name for name in free if couplings[name].kind == "series"]
        beyond = np.maximum(target - omega.highest, omega.lowest - target)
        np.fill_diagonal(beyond[0], 0)
        switch = _to_blame(beyond, couplings, candidates)
        if not switch:
            current = _match_with(couplings, omega, target)
            if best is None or current.errors.max() < best.errors.max():
                best = current
            switch = _to_blame(current.errors, couplings, candidates)
            if not switch:
                return best
        couplings = couplings | {n: Coupling(couplings[n].marginal, "quantile") for n in switch}


def _to_blame(errors: Floats, couplings: dict[str, Coupling], candidates: list[str]) -> list[str]:
    """The candidates that have a part in the largest errors, if those matter.

    A variable that the quantile coupling would not change is not among them.
    """
    by_pair = errors.max(axis=0)
    worst = dict(zip(couplings, np.maximum(by_pair, by_pair.T).max(axis=1), strict=True))
    candidates = [name for name in candidates if len(couplings[name].series.shapes)]
    largest = max((worst[name] for name in candidates), default=0)
    return [name for name in candidates if worst[name] > max(_GOOD_ENOUGH, largest / 2)]


def _match_with(couplings: dict[str, Coupling], omega: Omega, target: Floats) -> Match:
    base = omega.inverse(target)
    np.fill_diagonal(base[0], 1)
    reached, moved = process_correlation(omega, base), 0.0
    if not is_valid(base):
        base = repair(base, target, omega.with_slope)
        unrepaired, reached = reached, process_correlation(omega, base)
        moved = float(np.abs(reached - unrepaired).max())
    return Match(couplings, omega, base, np.abs(reached - target), moved)
