"""A MAP from a mean, an SCV and a lag-1 correlation (Horváth 2013, section 4).

A chain of two states, with the stationary weights w and the second eigenvalue γ, picks one of two
phase-type components for each gap. If the components' means carry the share r of the variance, the
correlation at lag h is r γ^h. So γ is the decay, and r = ρ1 / γ. For the mean 1 and the SCV c:

- ρ1 > 0: w = (c, 1) / (1 + c), and the means are m = (1 - √r, 1 + c √r);
- ρ1 < 0: w = (1, 1) / 2, and m = 1 ∓ √(c r).

The rest of the variance, c (1 - r), is divided in the ratio of √w m, which makes the sum of the
inverse SCVs, and with it the size, least (Theorems 2 and 7). With a third moment, each component
has the second moment (1 + c) m, and what the third has above its lower bound is divided in the
ratio of √(w m) (Theorems 5 and 9), except that the narrower component's part is capped.
"""

from dataclasses import dataclass

import numpy as np

from vcapp._checks import number, positive
from vcapp._typing import Floats
from vcapp.distributions import PhaseType
from vcapp.distributions.fitters.moments import matching
from vcapp.distributions.forms import mixture, to_coxian
from vcapp.distributions.numerics.chain import generator_of
from vcapp.errors import InputError
from vcapp.markov.chains import MOST_STATES

#: Where a free decay is tried, from its inner bound to ±1. The paper's is the first, and the later
#: ones need fewer states.
_PLACES = 0.5, 0.75, 0.9, 0.99, 0.999
_MOST_PHASES = 1000  # of one component
#: The narrower component's m1 m3 / m2² - 1 is at most this many times its SCV.
_MOST_SKEW = 10
#: A phase that is entered more rarely goes behind the others. In the stationary vector, other
#: programs' linear solvers would lose its digits, and with them the third moment's.
_RARE = 1e-6


@dataclass(frozen=True, eq=False)
class Switch:
    """The chain that picks a component, and the components' means, for a mean gap of 1."""

    weights: Floats
    means: Floats
    decay: float

    @classmethod
    def of(cls, scv: float, lag1: float, decay: float) -> "Switch":
        """The one with these correlations."""
        root = np.sqrt(lag1 / decay)
        if lag1 > 0:
            return cls(np.array([scv, 1]) / (1 + scv), 1 + root * np.array([-1, scv]), decay)
        return cls(np.full(2, 0.5), 1 + root * np.sqrt(scv) * np.array([-1, 1]), decay)

    def moments(self, scv: float, third: float | None, shares: Floats | None = None) -> Floats:
        """Each component's moments, in a row.

        ``shares`` are the first component's parts of what the second and the third moment have
        above their bounds. By default they are the paper's.
        """
        w, m = self.weights, self.means

        def divided(total: float, least: Floats, ratio: Floats, order: int) -> Floats:
            ratio = ratio if shares is None else np.array([shares[order], 1 - shares[order]])
            return least + (total - w @ least) * ratio / ratio.sum() / w

        second = divided(
            1 + scv, m**2, np.sqrt(w) * m if third is None else w * m * (1 + scv - m), 0
        )
        if third is None:
            return np.column_stack([m, second])
        least, ratio = second**2 / m, np.sqrt(w * m) / np.sqrt(w * m).sum()
        # A narrow component would need a phase that is all but never entered to be very skewed.
        caps = _MOST_SKEW * (second / m**2 - 1) * w * least
        narrow = int(np.argmin(second / m**2))
        if caps[narrow] < ratio[narrow] * (excess := third - w @ least):
            ratio = np.where(np.arange(2) == narrow, caps[narrow], excess - caps[narrow])
        return np.column_stack([m, second, divided(third, least, ratio, 1)])

    def matrices(self, parts: list[PhaseType]) -> tuple[Floats, Floats]:
        """D0 and D1 (Equation 12)."""
        start, moves = mixture(parts, self.weights).chain()
        owner = np.repeat([0, 1], [len(part.chain()[0]) for part in parts])
        steps = (1 - self.decay) * self.weights + self.decay * np.eye(2)
        onward = (steps / self.weights)[np.ix_(owner, owner)] * start
        return generator_of(moves), moves[:, -1:] * onward


def decay_range(scv: float, lag1: float) -> tuple[float, float]:
    """The decay's bound nearer to 0, and the one at ±1. Neither can be reached."""
    return (lag1, 1.0) if lag1 > 0 else (lag1 * max(scv, 1.0), -1.0)


def components(moments: Floats, most: int = MOST_STATES) -> list[PhaseType] | None:
    """The smallest distributions with each row's moments; None if they pass ``most`` states."""
    variation = moments[:, 1] / moments[:, 0] ** 2 - 1
    if not (variation > 0).all() or (1 / variation).sum() > most:
        return None
    try:
        parts = [matching(row, min(most, _MOST_PHASES), exactly=True) for row in moments]
    except InputError:
        return None
    if sum(part.states for part in parts) > most:
        return None
    return [to_coxian(p) if p.alpha[p.alpha > 0].min() < _RARE else p for p in parts]


def match(
    mean: float,
    scv: float,
    lag1: float,
    decay: float | None,
    third: float | None,
    most: int = MOST_STATES,
) -> tuple[Floats, Floats]:
    """D0 and D1 for the arguments of ``MAP.from_moments``, with at most ``most`` states."""
    mean, scv, lag1 = positive(mean, "mean"), positive(scv, "scv"), number(lag1, "lag1")
    decay = None if decay is None else number(decay, "decay")
    if not (lowest := max(-1, -1 / scv)) < lag1 < 1:
        raise InputError(
            f"lag1 is {lag1:.10g}, but with the SCV {scv:.6g} it must lie strictly between "
            f"max(-1, -1/scv) = {lowest:.6g} and 1"
        )
    if third is not None:
        third = _scaled_third(number(third, "third"), mean, scv)
    if lag1 == 0:
        moments = np.array([[1, 1 + scv, *([] if third is None else [third])]])
        if parts := components(moments, most):
            start, moves = parts[0].chain()
            return generator_of(moves) / mean, np.outer(moves[:, -1], start) / mean
    else:
        for candidate in _decays(scv, lag1, decay, third is not None):
            switch = Switch.of(scv, lag1, candidate)
            if parts := components(switch.moments(scv, third), most):
                d0, d1 = switch.matrices(parts)
                return d0 / mean, d1 / mean
    remedies = [
        "a larger scv",
        *([f"a lag1 further from {1 if lag1 > 0 else lowest:.6g}"] if lag1 else []),
        *([f"a decay nearer to {np.sign(lag1):g}"] if decay is not None and lag1 else []),
        *(["another third moment or none"] if third is not None else []),
    ]
    raise InputError(
        f"a MAP with the SCV {scv:.6g} and the lag-1 correlation {lag1:.10g} would pass the bound "
        f"of {most:,} states ({min(most, _MOST_PHASES):,} for one component): ask for "
        f"{', or '.join(remedies)}"
    )


def _scaled_third(third: float, mean: float, scv: float) -> float:
    scaled = third / mean / mean / mean
    if scaled <= (1 + scv) ** 2:
        raise InputError(
            f"third is {third:.6g}, but with this mean and SCV it must be above "
            f"mean³ (1 + scv)² = {(1 + scv) ** 2 * mean * mean * mean:.6g}"
        )
    return scaled


def _decays(scv: float, lag1: float, decay: float | None, with_third: bool) -> list[float]:
    """The given decay, checked, or else those to try."""
    inner, outer = decay_range(scv, lag1)
    if decay is not None and not min(inner, outer) < decay < max(inner, outer):
        raise InputError(
            f"decay is {decay:.10g}, but with this lag1 and scv it must lie strictly between "
            f"{min(inner, outer):.6g} and {max(inner, outer):.6g}"
        )
    if with_third and lag1 < 0 and scv <= (bound := lag1 / (decay or outer)):
        formula = "-lag1" if decay is None else "lag1 / decay"
        raise InputError(
            f"with a negative lag1, a third moment can be matched only for an SCV above {formula} "
            f"= {bound:.6g}, and scv is {scv:.6g}: leave third out"
        )
    if decay is not None:
        return [decay]
    if with_third and lag1 < 0 and scv <= lag1 / ((inner + outer) / 2):
        inner = lag1 / scv
    return [inner + place * (outer - inner) for place in _PLACES]
