"""From a distribution (π, D0) to a MAP (Buchholz, Felko and Kriege 2013, sections 2 and 6).

D1 is a plan x(i, j): the probability that a gap ends in phase i and the next begins in j. Its rows
must sum to the probabilities of ending in each phase, and its columns to π. Joint moments at lag 1
are linear in x, so fitting them is a problem of non-negative least squares (Kriege 2012, 2.3.6).
The correlation at lag h is a polynomial of degree h in x. It is fitted by a sequence of such
problems, as damped Gauss-Newton steps, from several starts.
"""

from collections.abc import Callable, Iterator
from math import factorial

import numpy as np

from vcapp._checks import number, one_of, whole_number
from vcapp._typing import Floats, Ints
from vcapp.distributions import PhaseType
from vcapp.distributions.forms import forms_of
from vcapp.distributions.forms.arguments import check_phase_type
from vcapp.distributions.numerics.chain import sojourns
from vcapp.distributions.phase_type import check_size, from_chain
from vcapp.distributions.transformations import lag1_range
from vcapp.distributions.transformations.map_forms import map_forms
from vcapp.distributions.transformations.similarity import MOST_SEARCHED
from vcapp.errors import InputError
from vcapp.markov.chains import MOST_STATES, powers

#: The share of independent gaps in every plan, which keeps the MAP irreducible.
_MIXED = 1e-6
_MORE_STATES = 6
_RANDOM_STARTS = 12
_CONSTRAINT_WEIGHT = 1e4

#: From a plan to the misses, and to their derivatives by its entries.
Misses = Callable[[Floats], tuple[Floats, Floats]]


def forms(distribution: PhaseType, states: int | None, lowest: bool) -> Iterator[PhaseType]:
    """The distribution as it is, and then forms of it that reach ever further."""
    check_phase_type(distribution, "a MAP")
    check_size(distribution.states, "the MAP", MOST_STATES)
    own = from_chain(*distribution.chain())
    if states is None:
        states = min(own.states + _MORE_STATES, MOST_SEARCHED)
    else:
        states = whole_number(states, "states", own.states, max(MOST_SEARCHED, own.states))
    yield own
    if own.states <= MOST_SEARCHED and "acyclic" in forms_of(own):
        for form in map_forms(own, states, lowest):
            yield from_chain(*form.chain())


def with_lag1(
    distribution: PhaseType, lag1: float | str, states: int | None
) -> tuple[Floats, Floats]:
    """D0 and D1 for the arguments of ``MAP.from_distribution``."""
    if isinstance(lag1, str):
        wanted = np.inf if one_of(lag1, "lag1", ("highest", "lowest")) == "highest" else -np.inf
    elif not -1 < (wanted := number(lag1, "lag1")) < 1:
        raise InputError(f"lag1 is {wanted:g}, but must lie strictly between -1 and 1")
    reached = []
    for form in forms(distribution, states, lowest=wanted < 0):
        ends = lag1_range(form)
        end, d1 = (ends.lowest, ends.d1_lowest) if wanted < 0 else (ends.highest, ends.d1_highest)
        reached.append((abs(end), form, d1))
        if abs(end) >= abs(wanted) - 1e-9:
            break
    reach, form, d1 = max(reached, key=lambda found: round(found[0], 12))
    if np.isfinite(wanted) and reach < abs(wanted) - 1e-9:
        raise InputError(
            f"lag1 is {wanted:.6g}, but the {'lowest' if wanted < 0 else 'highest'} that was found "
            f"for this distribution is {np.sign(wanted) * reach + 0:.6g}, with {form.states} "
            f"state(s): for an acyclic one allow more states (up to {MOST_SEARCHED}), or match "
            "only its moments with MAP.from_moments"
        )
    share = min(abs(wanted) / max(reach, 1e-300), 1 - _MIXED)
    start, moves = form.chain()
    return form.generator, share * d1 + (1 - share) * np.outer(moves[:, -1], start)


class Plans:
    """The plans of one form, over the phases in which a gap can end and begin. The mean is 1."""

    def __init__(self, form: PhaseType) -> None:
        self._form = form
        start, moves = form.chain()
        self._ends, self._begins = np.flatnonzero(moves[:, -1]), np.flatnonzero(start)
        self._times = sojourns(form.generator) / form.mean()
        self._exits = moves[self._ends, -1]
        self._time = (start @ self._times)[self._ends]
        self._rows, self._columns = self._time * self._exits * form.mean(), start[self._begins]

    def for_correlations(self, lags: Ints, target: Floats) -> tuple[float, Floats, Floats]:
        """The least sum of squared misses at these lags above 0, and its D0 and D1."""
        scv = self._form.var() / self._form.mean() ** 2
        before, after = (self._before(1) - 1) / scv, self._after(1) - 1
        through = self._times[np.ix_(self._begins, self._ends)] / self._time

        def misses(plan: Floats) -> tuple[Floats, Floats]:
            left = powers(before, plan @ through, lags[-1])
            right = powers(after, (through @ plan).T, lags[-1])
            slopes = [(left[:lag].T @ right[lag - 1 :: -1]).ravel() for lag in lags]
            return left[lags - 1] @ plan @ after - target, np.array(slopes)

        ends, independent = lag1_range(self._form), np.outer(self._rows, self._columns)
        extremes = [
            d1[np.ix_(self._ends, self._begins)] * (self._rows / self._exits)[:, None]
            for d1 in (ends.d1_highest, ends.d1_lowest)
        ]
        starts = [independent + s * (x - independent) for x in extremes for s in (0.5, 0.95)]
        rng = np.random.default_rng(0)  # fixed, so the same data always gives the same model
        for _ in range(min(_RANDOM_STARTS, 600 // independent.size)):
            starts.append(self._exact(independent * rng.exponential(size=independent.shape) ** 4))
        return min((self._descend(misses, plan) for plan in starts), key=lambda found: found[0])

    def for_joint_moments(self, target: Floats) -> tuple[float, Floats, Floats]:
        """The same for ``target[i, j]``: E[X(0)^(i+1) X(1)^(j+1)] over the product of its means.

        The misses are relative, and each order more halves their weight.
        """
        orders = range(1, len(target) + 1)
        before = np.array([self._before(k) / (self._rows @ self._before(k)) for k in orders])
        after = np.array([self._after(k) / (self._columns @ self._after(k)) for k in orders])
        weights = (0.5 ** np.indices(target.shape).sum(axis=0)).ravel()
        slopes = np.kron(before, after) * (weights / target.ravel())[:, None]
        independent = np.outer(self._rows, self._columns)
        return self._descend(lambda plan: (slopes @ plan.ravel() - weights, slopes), independent)

    def _before(self, order: int) -> Floats:
        """A gap's moment, given the phase in which it ends."""
        row = self._form.alpha @ np.linalg.matrix_power(self._times, order + 1)
        return factorial(order) * row[self._ends] / self._time

    def _after(self, order: int) -> Floats:
        """A gap's moment, given the phase in which it begins."""
        column = np.linalg.matrix_power(self._times, order).sum(axis=1)
        return factorial(order) * column[self._begins]

    def _descend(self, misses: Misses, plan: Floats) -> tuple[float, Floats, Floats]:
        from scipy.optimize import nnls

        rows, columns = self._rows, self._columns
        scale = np.minimum.outer(rows, columns).ravel()  # the most that each entry can be
        row_sums = np.kron(np.diag(1 / rows), np.ones(len(columns)))
        column_sums = np.kron(np.ones(len(rows)), np.diag(1 / columns))
        constraints = _CONSTRAINT_WEIGHT * np.vstack([row_sums, column_sums]) * scale
        (miss, slopes), damping = misses(plan), 0.1
        for _ in range(60):
            system = [constraints, slopes * scale, damping * np.eye(plan.size)]
            wanted = [
                np.full(len(constraints), _CONSTRAINT_WEIGHT),
                slopes @ plan.ravel() - miss,
                damping * plan.ravel() / scale,
            ]
            found, _ = nnls(np.vstack(system), np.concatenate(wanted), maxiter=100 * plan.size)
            trial = self._exact((found * scale).reshape(plan.shape))
            tried = misses(trial)
            if (gain := miss @ miss - tried[0] @ tried[0]) > 0:
                plan, (miss, slopes), damping = trial, tried, max(damping / 3, 1e-5)
            else:
                damping *= 4
            if abs(gain) < 1e-5 * (miss @ miss) + 1e-16 and (damping < 0.01 or gain <= 0):
                break
        d1 = np.zeros(self._times.shape)
        plan = (1 - _MIXED) * plan + _MIXED * np.outer(rows, columns)
        d1[np.ix_(self._ends, self._begins)] = plan * (self._exits / plan.sum(axis=1))[:, None]
        return float(miss @ miss), self._form.generator, d1

    def _exact(self, plan: Floats) -> Floats:
        """A plan with exactly the right sums: cut what is too much, and share out what is left."""
        plan = plan * (self._rows / np.maximum(plan.sum(axis=1), self._rows))[:, None]
        plan *= self._columns / np.maximum(plan.sum(axis=0), self._columns)
        rows = np.maximum(self._rows - plan.sum(axis=1), 0.0)
        columns = np.maximum(self._columns - plan.sum(axis=0), 0.0)
        return plan + np.outer(rows, columns) / max(rows.sum(), columns.sum(), 1e-300)
