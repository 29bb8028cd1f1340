"""Find the couplings and the base correlations that give marginals a wanted correlation.

A series coupling that falls short is first given forms of the same distribution with more series
(Kriege 2012, section 6.4), and then, if it was not asked for by name, replaced by the quantile.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from vcapp._scheduling import run_all
from vcapp._typing import Floats
from vcapp.distributions import Distribution, wider_forms
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.couplings.omega import Omega, process_correlation, without_ones
from vcapp.varma.fitting.repair import is_valid, repair

#: A series coupling is left as it is while it misses by no more than this.
GOOD_ENOUGH = 0.005

_WORTH_MORE_STATES = 0.8  # the share of the error that a wider form may leave
_FORMS_PER_REPAIR = 4
_INVERSIONS_IN_A_TASK = 20_000
# A base correlation near 1 would hold a sample in one series for ages. So series fall short if
# they need more than the first of these, and what they cannot reach at all gets the second.
_COMFORTABLE, _UTMOST = 0.95, 0.995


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


def match(
    couplings: dict[str, Coupling],
    target: Floats,
    free: Collection[str] = (),
    widen: bool = False,
    good_enough: float = GOOD_ENOUGH,
    quick: bool = False,
) -> Match:
    """Match ``target``, changing the series couplings that fall short.

    If ``widen``, their marginals may take wider forms. Those in ``free`` may become quantile.
    If ``quick``, ω and the repair take their shortcuts.
    """
    given, best = couplings, None
    forms: dict[str, Iterator[Distribution]] = {
        name: wider_forms(coupling.marginal) if widen else iter(())
        for name, coupling in given.items()
        if coupling.kind == "series" and coupling.is_noisy
    }

    def changed(errors: Floats, repaired: bool) -> dict[str, Coupling]:
        """New couplings for those of the variables with the largest errors that have any left."""
        changes: dict[str, Coupling] = {}
        while not changes and (names := _to_blame(errors, list(given), forms, good_enough)):
            for name in names:
                steps = 1 if not repaired else 0 if name in free else _FORMS_PER_REPAIR
                if wider := list(islice(forms[name], steps)):
                    changes[name] = Coupling(wider[-1], "series")
                    continue
                del forms[name]
                if name in free:
                    changes[name] = Coupling(given[name].marginal, "quantile")
        return changes

    while True:
        omega = Omega(list(couplings.values()), quick)
        low, high = omega.reach(_COMFORTABLE)
        beyond = np.maximum(target - high, low - target)
        np.fill_diagonal(beyond[0], 0)
        if not (changes := changed(beyond, repaired=False)):
            current = _match_with(couplings, omega, target, quick)
            margin = 1.0 if free else _WORTH_MORE_STATES
            if best is None or current.errors.max() < margin * best.errors.max():
                best = current
            if not (changes := changed(current.errors, repaired=True)):
                return best
        couplings = couplings | changes


def _to_blame(
    errors: Floats, names: list[str], candidates: Collection[str], good_enough: float
) -> list[str]:
    """The candidates that have a part in the largest errors, if those matter."""
    if errors.max() <= good_enough:
        return []
    by_pair = errors.max(axis=0)
    worst = dict(zip(names, np.maximum(by_pair, by_pair.T).max(axis=1), strict=True))
    largest = max((worst[name] for name in candidates), default=0)
    return [name for name in candidates if worst[name] > max(good_enough, largest / 2)]


def _inverse(omega: Omega, target: Floats) -> Floats:
    """ω's inverse. Many inversions go to Dask, a range of lags to each task."""
    tasks = min(target.size // _INVERSIONS_IN_A_TASK, len(target))
    if tasks < 2:
        return omega.inverse(target)
    calls = [partial(omega.inverse, part) for part in np.array_split(target, tasks)]
    return np.concatenate(run_all(calls, "inverting ω", "tasks", as_tasks=True))


def _match_with(couplings: dict[str, Coupling], omega: Omega, target: Floats, quick: bool) -> Match:
    base = _inverse(omega, without_ones(target))
    np.fill_diagonal(base[0], 1)
    noisy = np.array([coupling.is_noisy for coupling in couplings.values()])
    base[1:][(np.abs(base[1:]) == 1) & (noisy | noisy[:, None])] *= _UTMOST
    reached, moved = process_correlation(omega, base), 0.0
    if not is_valid(base):
        base = repair(base, target, omega.with_slope, quick=quick)
        unrepaired, reached = reached, process_correlation(omega, base)
        moved = float(np.abs(reached - unrepaired).max())
    return Match(couplings, omega, base, np.abs(reached - target), moved)
