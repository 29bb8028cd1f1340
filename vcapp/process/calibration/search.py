"""The search for a base whose queue follows the trace's.

The cost is the worst relative error of the queue, plus a price on the largest move of a
correlation, which also has a hard limit. The moves are known exactly; the queue is only simulated.
So each round

1. takes the logarithms of the queue's figures as linear in the *base's correlations*, with slopes
   from differences on common random numbers. (In θ they are far from linear.)
2. minimises the cost under that model, with a damping of the step;
3. measures the queue at the new θ, and blends that with what the model foretold, each by its
   precision.

Every run has new random numbers, and the slopes are averaged over the rounds, so there is no one
sample whose noise could be fitted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.process.calibration.trials import Trials
from vcapp.process.couplings.omega import Omega
from vcapp.varma.reshaping import Reshaping

#: Added to the numbers in system and waiting, and to the loss, before they are compared: a relative
#: error in next to nothing does not matter.
FLOORS = np.array([[1e-9], [0.01], [0.01]])
#: An error that is not worth any move.
CLOSE_ENOUGH = 0.005

_WAITING_WEIGHT = 0.5
_ALLOWANCE = 0.045  # the error that is good enough at a load that was not asked for
_PRICE = 0.1  # a move of 0.01 must take 0.1% off the worst error
_DIFFERENCE = 0.1
_SLOPE_LOADS = 5  # slopes are smooth in the load, so those at the others are interpolated
_MODEL_ERROR = 0.12  # of a foretold figure, for each unit of the step's length
_WALL = 100.0  # the cost of passing a bound, over the square of the excess
_MEMORY = 0.6  # the weight of earlier rounds in the slopes
_TYPICAL = {0: 0.35, 2: 0.02}  # the weights of the typical errors in the number in system and loss
_SMOOTH = 0.002  # the temperature of the soft maxima


@dataclass(frozen=True)
class Round:
    """The damping of a step, and the stretches that are run for its slopes and after it."""

    damping: float
    for_slopes: int
    for_figures: int


FIRST_ROUNDS = (Round(0.3, 8, 24), Round(0.15, 8, 24), Round(0.1, 12, 24))
#: For a queue that is hard to follow, where the noise of the slopes is what holds the search back.
LONG_ROUNDS = (
    *[Round(0.04, 40, 64)] * 4,
    Round(0.1, 40, 128),
    Round(0.25, 0, 256),
    Round(1, 0, 256),
)
MAIN_ROUNDS = (
    *[Round(0.06, 16, 48)] * 4,
    Round(0.1, 16, 96),
    Round(0.25, 0, 160),
    Round(1, 0, 160),
)


class QueueSearch:
    """The state of the search: θ, and what is known of the queue there.

    ``wanted`` holds the trace's figures, ``asked`` the places of the loads that the user gave, and
    ``emphasis`` the weight of each load.
    """

    def __init__(
        self,
        family: Reshaping,
        omega: Omega,
        trials: Trials,
        wanted: Floats,
        asked: Ints,
        emphasis: Floats,
    ) -> None:
        self._family, self._omega, self._trials = family, omega, trials
        self._wanted, self._asked = np.log(wanted + FLOORS), asked
        self._weights = np.outer([1, _WAITING_WEIGHT, 0], emphasis)
        self.theta = np.zeros(len(family.owners))
        self._origin = omega.with_slope(family.correlation(self.theta))[0]
        #: (3, loads): the logarithms of the model's figures over the trace's.
        self.errors, self._variances = self._measure(self.theta, 48)
        self._first_error = np.abs((self.errors * self._weights)[:, asked]).max()
        self._slopes = np.zeros((self._origin.size, self.errors.size))
        self._difference = _DIFFERENCE

    @property
    def error(self) -> float:
        """The worst weighted error of the queue."""
        return float(np.abs(self.errors * self._weights).max())

    def moved(self, theta: Floats) -> float:
        """The largest move of a correlation."""
        return float(np.abs(self._moves(self._family.correlation(theta))[0]).max())

    def run(self, rounds: Sequence[Round], limit: float, done: Callable[[], object]) -> None:
        """Improve θ, with no correlation moved beyond ``limit``. Call ``done`` after each round."""
        caution = 1.0
        for plan in rounds:
            if plan.for_slopes:
                self._update_slopes(plan.for_slopes)
            theta = self._step(plan.damping * caution, limit)
            foretold = self._foretell(self._family.correlation(theta))
            doubt = self._variances + _MODEL_ERROR**2 * ((theta - self.theta) ** 2).sum()
            measured, variances = self._measure(theta, plan.for_figures)
            noise = np.sqrt(((variances + self._variances) * self._weights).max())
            if np.abs(measured * self._weights).max() > self.error + 0.01 + 3 * noise:
                caution *= 4
            else:
                trust = doubt / (doubt + variances + 1e-300)
                self.theta, self.errors = theta, foretold + trust * (measured - foretold)
                self._variances, caution = (1 - trust) * doubt, max(1.0, caution / 2)
            done()

    def _measure(self, theta: Floats, stretches: int) -> tuple[Floats, Floats]:
        figures, errors = self._trials.measure(theta, stretches)
        return np.log(figures + FLOORS) - self._wanted, (errors / (figures + FLOORS)) ** 2

    def _moves(self, correlation: Floats) -> tuple[Floats, Floats]:
        """The moves of the process's correlations, and their derivatives in the base's."""
        values, slopes = self._omega.with_slope(correlation)
        moves = values - self._origin
        np.fill_diagonal(moves[0], 0)
        np.fill_diagonal(slopes[0], 0)
        return moves, slopes

    def _update_slopes(self, stretches: int) -> None:
        from scipy.interpolate import CubicSpline

        family, size = self._family, len(self.theta)
        step = self._difference = -self._difference  # so that its bias averages out
        loads = self._trials.queue.load
        few = np.geomspace(loads[0], loads[-1], min(len(loads), _SLOPE_LOADS))
        figures = np.log(self._trials.compare(self.theta, step, few, stretches) + FLOORS)
        figures = CubicSpline(np.log(few), figures, axis=2)(np.log(loads))
        seen = np.zeros(self._origin.shape[1:])
        seen[np.ix_(family.changed, family.changed)] = 1  # the queue sees no other variable
        centre = family.correlation(self.theta)
        changes = [family.correlation(self.theta + step * unit) - centre for unit in np.eye(size)]
        design = (np.array(changes) * seen).reshape(size, -1)
        gram = design @ design.T + 1e-3 * step**2 * np.eye(size)
        slopes = design.T @ np.linalg.solve(gram, (figures[1:] - figures[0]).reshape(size, -1))
        earlier = self._slopes if self._slopes.any() else slopes
        self._slopes = _MEMORY * earlier + (1 - _MEMORY) * slopes

    def _foretell(self, correlation: Floats, centre: Floats | None = None) -> Floats:
        centre = self._family.correlation(self.theta) if centre is None else centre
        return self.errors + ((correlation - centre).ravel() @ self._slopes).reshape(3, -1)

    def _queue_cost(self, errors: Floats) -> tuple[float, Floats]:
        """The worst error, and a little of the typical ones, with the gradient."""
        weighted = errors * self._weights
        anywhere, gradient = _soft_largest(weighted, _ALLOWANCE)
        asked, slopes = _soft_largest(weighted[:, self._asked], CLOSE_ENOUGH)
        # The loads that were asked for must not pay for their neighbours.
        worse = max(asked - max(0.8 * self._first_error, 3 * CLOSE_ENOUGH), 0)
        cost = (anywhere + asked) / 2 + _WALL * worse**2
        gradient[:, self._asked] += slopes * (1 + 4 * _WALL * worse)
        gradient *= self._weights / 2
        for figure, share in _TYPICAL.items():
            typical = np.sqrt(np.mean(errors[figure] ** 2) + 0.01**2)
            cost += share * typical
            gradient[figure] += share * errors[figure] / (typical * errors.shape[1])
        return cost, gradient

    def _step(self, damping: float, limit: float) -> Floats:
        """The θ that minimises the foretold cost."""
        from scipy.optimize import minimize

        family, centre = self._family, self._family.correlation(self.theta)
        wall = _WALL / limit  # so that the excess stays a small share of any limit

        def cost(theta: Floats) -> tuple[float, Floats]:
            correlation, step = family.correlation(theta), theta - self.theta
            value, by_error = self._queue_cost(self._foretell(correlation, centre))
            moves, steepness = self._moves(correlation)
            largest, by_move = _soft_largest(moves, 0)
            excess = moves - np.clip(moves, -0.99 * limit, 0.99 * limit)
            value += _PRICE * largest + wall * (excess**2).sum() + damping * step @ step
            slopes = (_PRICE * by_move + 2 * wall * excess) * steepness
            slopes += (self._slopes @ by_error.ravel()).reshape(slopes.shape)
            return value, family.gradient(theta, slopes) + 2 * damping * step

        options = {"maxiter": 200, "gtol": 1e-4}
        theta = minimize(cost, self.theta, jac=True, method="BFGS", options=options).x
        while (moved := self.moved(theta)) > limit:
            theta = theta * min(limit / moved, 0.999)
        return theta


def _soft_largest(values: Floats, least: float) -> tuple[float, Floats]:
    """A smooth stand-in for the largest of ``least`` and all ``|values|``, with its gradient."""
    top = max(np.abs(values).max(), least)
    up, down = np.exp((values - top) / _SMOOTH), np.exp((-values - top) / _SMOOTH)
    total = up.sum() + down.sum() + np.exp((least - top) / _SMOOTH)
    return top + _SMOOTH * np.log(total), (up - down) / total
