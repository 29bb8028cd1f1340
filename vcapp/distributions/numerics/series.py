"""The elementary series of an acyclic distribution (Kriege and Buchholz 2016, section 3.1).

An acyclic distribution is a mixture of its paths from a first phase to absorption. A path's value
is a constant plus a sum of *stages*; a stage is a run of equal phases, so an Erlang branch with
thousands of phases is one stage, and an atom is a path with none.
"""

from dataclasses import dataclass

import numpy as np

from vcapp._checks import whole_number
from vcapp._typing import Floats, Ints
from vcapp.distributions.numerics.moments import sum_moment


@dataclass(frozen=True, eq=False)
class Series:
    """The elementary series of an acyclic distribution, in order of their means.

    A series is a path from a first phase to absorption. `Distribution.series` gives all m of them,
    with s stages in all.

    Examples
    --------
    >>> from vcapp.distributions import HyperErlang
    >>> series = HyperErlang([0.75, 0.25], [4, 1], [1, 1]).series()
    >>> series.means, series.weights
    (array([1., 4.]), array([0.25, 0.75]))
    """

    #: (m,) the probability of each series (ψ); all are positive, and they sum to 1.
    weights: Floats
    #: (m,) the exact mean of each series' value, rounding included; non-decreasing.
    means: Floats
    #: (m,) the constant that the stages are added to.
    constants: Floats
    #: (m + 1,) series j has the stages ``starts[j]`` to ``starts[j + 1] - 1``.
    starts: Ints
    #: (s,) the number of phases in each stage.
    shapes: Ints
    #: (s,) each phase's rate or, if ``geometric``, its probability of ending at a step.
    rates: Floats
    #: Phases last a whole number of steps, from 1, in place of an exponential time.
    geometric: bool = False
    #: The value is rounded to the nearest whole number, halves upward.
    rounded: bool = False

    def __len__(self) -> int:
        return len(self.weights)

    def moments(self, k: int) -> Floats:
        """The exact raw moment of each series' value, rounding included.

        Parameters
        ----------
        k : int
            The order of the moment.

        Returns
        -------
        ndarray
            One moment for each series.
        """
        order = whole_number(k, "the order of a moment", most=170)
        cuts = self.starts[1:-1]
        shapes, rates = np.split(self.shapes, cuts), np.split(self.rates, cuts)
        each = zip(self.constants.tolist(), shapes, rates, strict=True)
        return np.array([sum_moment(order, *one, self.geometric, self.rounded) for one in each])
