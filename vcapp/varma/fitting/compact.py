"""Small VARMA bases for given correlations (in place of Kriege 2012, sections 4.2 and 7.2).

A VARMA(p, p) is sought as a sum of modes. It is started from a balanced truncation of a long VAR's
impulse response (Kung 1978), and from the next smaller fit with modes added where that errs. Other
orders start from the largest VARMA(p, p) and VAR that they contain.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from vcapp._progress import progress
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.varma.fitting.least_squares import Form, Goal, polish
from vcapp.varma.fitting.modes import Modes
from vcapp.varma.fitting.polynomials import Polynomials
from vcapp.varma.fitting.yule_walker import yule_walker
from vcapp.varma.model import VARMA

#: The most coefficients, (p + q) k², and the highest p or q, that least squares takes on.
MOST_COEFFICIENTS, MOST_ORDER = 2000, 64

_MOST_AUTO_ORDER = 12
_MISS_PENALTY = 1.25  # so that a base a little larger is preferred if it is within the tolerance
_CHEAP = 1e9  # multiplications in a step, below which more starts and orders are tried
_HANKEL_ROWS = 400


def is_tunable(p: int, q: int, k: int) -> bool:
    """Whether a VARMA(p, q) of k variables is small enough for ``Search``."""
    return max(p, q) <= MOST_ORDER and (p + q) * k * k <= MOST_COEFFICIENTS


class Search:
    """Fits bases to one goal. ``near`` is a valid base correlation for the lags 0, 1, 2, ..."""

    def __init__(self, goal: Goal, near: Floats) -> None:
        self._goal, self._near, self._k = goal, near, near.shape[1]
        # A much slower pole than the lags can show would only keep samples from settling.
        last = np.clip(np.abs(goal.target[-1]).max(), np.exp(-1), 1 - 1e-4)
        self._limit = 1 - max(-np.log(last) / (4 * max(goal.lags[-1], 25)), 1e-9)
        self._modes = {0: Modes.white(near[0], self._limit)}

    def error(self, base: VARMA) -> float:
        """The largest weighted error of the process."""
        return float(np.abs(self._goal.errors(base.state_space.correlation(self._goal.lags))).max())

    def of_order(self, p: int, q: int) -> VARMA:
        """The best VARMA(p, q) that is found."""
        starts = [fallback := self._autoregression(p)]
        if shared := min(p, q):
            balanced = self._finished(self._balanced(shared))
            starts = [base for base in (balanced, *starts) if base is not None]
            if balanced and balanced.order == (p, q):
                return balanced
        found = []
        for start in starts:
            if start.order[0] <= p and start.order[1] <= q:
                form = Polynomials.near(start, (p, q), self._limit)
                found.append(self._finished(polish(form, self._goal, 60)))
        padding = np.zeros((p - len(fallback.ar), self._k, self._k))
        ma = np.zeros((q, self._k, self._k))
        found.append(VARMA(np.concatenate([fallback.ar, padding]), ma, fallback.cov))
        return min(filter(None, found), key=self.error)

    def smallest(self, tolerance: float) -> VARMA:
        """The smallest base within ``tolerance``, unless a much smaller one is nearly as good.

        A base is worth twice the coefficients if it errs by less than about 0.7 times as much.
        What even the long VAR misses is not held against it.
        """
        errors: dict[VARMA, float] = {}
        covered = self._goal.lags < len(self._near)
        attainable = np.zeros(self._goal.target.shape)
        attainable[covered] = self._near[self._goal.lags[covered]]
        excused = max(np.abs(self._goal.errors(attainable)[covered]).max() - tolerance, 0)

        def fits(base: VARMA | None) -> bool:
            if base is not None:
                errors[base] = self.error(base) - excused
            return base is not None and errors[base] <= tolerance

        def cost(base: VARMA) -> float:
            fitting = errors[base] <= tolerance and sum(base.order) <= 2 * _MOST_AUTO_ORDER
            error = tolerance if fitting else _MISS_PENALTY * max(errors[base], tolerance)
            return float(error * np.sqrt(sum(base.order) + 2))

        with progress(None, "choosing the order", "orders") as bar:
            for p in range(min(_MOST_AUTO_ORDER, MOST_COEFFICIENTS // (2 * self._k**2)) + 1):
                lengths = [n for n in (2 * p - 1, 2 * p) if 0 <= n < len(self._near)]
                if any(fits(self._autoregression(n)) for n in lengths):
                    break
                if p and fits(self._finished(self._balanced(p))):
                    break
                best = min(errors, key=cost)
                hopeless = tolerance * np.sqrt(2 * p + 3) > cost(best)
                patience = 6 if self._k <= 4 else 1  # each order of many variables takes seconds
                stalled = 2 * p >= sum(best.order) + patience and errors[best] < 5 * tolerance
                if hopeless or stalled:
                    break
                bar.update()
        fits(self._autoregression(len(self._near)))

        best = min(errors, key=cost)
        while errors[best] <= tolerance and (orders := self._orders_below(best)):
            if not any(fits(self.of_order(*order)) for order in orders):
                break
            best = min(errors, key=cost)
        return best

    def _orders_below(self, base: VARMA) -> list[tuple[int, int]]:
        """The orders with one matrix less that are worth trying."""
        total = sum(base.order) - 1
        splits = range(total + 1) if total <= 4 else (total // 2, (total + 1) // 2)
        orders = [(total - q, q) for q in dict.fromkeys(splits)] if 0 < total < 12 else []
        white = self._autoregression(0)
        forms = (Polynomials.near(white, order, self._limit) for order in orders)
        return [form.order for form in forms if form.work(self._goal.lags) < _CHEAP / 10]

    def _autoregression(self, p: int) -> VARMA:
        return yule_walker(self._near[: p + 1])

    def _finished(self, form: Form) -> VARMA | None:
        """The base, with its largest errors evened out; None if rounding has spoiled it."""
        with np.errstate(all="ignore"), suppress(InputError, np.linalg.LinAlgError):
            for _ in range(2):
                worst = np.abs(self._goal.errors_of(form)).max()
                if worst > 1e-9:
                    form = polish(form, self._goal, 25, knee=worst / 2)
            return form.base()
        return None

    def _balanced(self, p: int) -> Modes:
        """The least-squares fit with p k modes."""
        if p not in self._modes:
            starts = [polish(start, self._goal, 15) for start in self._starts(p)]
            best = min(starts, key=lambda form: np.square(self._goal.errors_of(form)).sum())
            self._modes[p] = polish(best, self._goal, 60)
        return self._modes[p]

    def _starts(self, p: int) -> Iterator[Modes]:
        states = p * self._k
        truncated = self._grown(self._truncated(states), states)
        yield truncated
        if truncated.work(self._goal.lags) < _CHEAP and p <= 2 * _MOST_AUTO_ORDER:
            yield self._grown(self._balanced(p - 1), states)
            if self._k == 1 and p > 1:  # only two more states make room for a pair
                yield self._grown(self._balanced(p - 2), states)
            if self._goal.lags[-1] >= len(self._near):
                yield self._spread(states)

    @cached_property
    def _hankel(self) -> tuple[Floats, Floats, Floats, Modes]:
        """The SVD of the long VAR's impulse responses, and its innovations as white noise."""
        process, k = self._autoregression(len(self._near)).state_space, self._k
        white = Modes.white(process.cov, self._limit)
        size = max(2, min(3 * len(self._near), _HANKEL_ROWS // k))
        carried, responses = process.gain @ white.direct, []
        for _ in range(2 * size - 1):
            responses.append(process.output @ carried)
            carried = process.transition @ carried
        blocks = np.array(responses)[np.add.outer(np.arange(size), np.arange(size))]
        left, sizes, right = np.linalg.svd(blocks.transpose(0, 2, 1, 3).reshape(size * k, -1))
        return left, sizes, right, white

    def _truncated(self, states: int) -> Modes:
        """The long VAR's strongest ``states`` states, or as many as it has."""
        (left, sizes, right, form), k = self._hankel, self._k
        rank = min(states, np.count_nonzero(sizes > 1e-6), len(sizes) - k)
        roots = np.sqrt(sizes[:rank])
        seen = left[:, :rank] * roots
        poles, vectors = np.linalg.eig(np.linalg.lstsq(seen[:-k], seen[k:], rcond=None)[0])
        inputs = np.linalg.pinv(vectors, rcond=1e-6) @ (roots[:, None] * right[:rank, :k])
        for pole, b, c in zip(poles, inputs, (seen[:k] @ vectors).T, strict=True):
            if pole.imag >= 0:
                b = b / np.sqrt(1 - min(abs(pole), self._limit) ** 2)
                balance = np.sqrt((np.linalg.norm(c) + 1e-9) / (np.linalg.norm(b) + 1e-9))
                form = form.plus(complex(pole), b * balance, c / balance)
        return form

    def _spread(self, states: int) -> Modes:
        """Real poles whose time scales divide the lags evenly, as long memory has them."""
        form, eye = self._modes[0], np.eye(self._k)
        for scale in np.geomspace(self._goal.lags[-1], 2, states // self._k):
            for unit in eye:
                form = form.plus(complex(np.exp(-1 / scale)), 0.5 * unit, 0.5 * unit)
        return form

    def _grown(self, form: Modes, states: int) -> Modes:
        """``form`` with weak modes added, one by one, whose shapes best explain its errors."""
        goal, k = self._goal, self._k
        real = np.exp(-1 / np.geomspace(0.5, max(goal.lags[-1], 2), 24))
        turns = np.exp(1j * np.linspace(0, np.pi, 2 * min(len(goal.lags), 100) + 2)[1:-1])
        poles = np.r_[real, -real[:12], np.outer([0.6, 0.85, 0.96], turns).ravel()]
        shapes = poles[:, None] ** (goal.lags[1:] - 1) * goal.weights[1:]
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-100)
        missing = -goal.errors_of(form)[1:].reshape(-1, k * k)
        while form.states < states:
            shares = shapes.conj() @ missing
            allowed = (poles.imag == 0) | (states - form.states > 1)
            best = int(np.argmax(np.where(allowed, np.linalg.norm(shares, axis=1), -1)))
            share = shares[best] if poles[best].imag else shares[best].real
            sources, sizes, targets = np.linalg.svd(share.reshape(k, k))
            explained = np.outer(shapes[best], sizes[0] * np.outer(sources[:, 0], targets[0]))
            missing = missing - explained.real * (2 if poles[best].imag else 1)
            weight = np.clip(np.sqrt(sizes[0]) / 2, 0.01, 0.2)
            distinct = poles[best] * (1 - 1e-6 * form.states)
            form = form.plus(complex(distinct), weight * sources[:, 0], weight * targets[0])
        return form
