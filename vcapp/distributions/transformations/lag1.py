"""The lag-1 correlations that a MAP can have on a given representation (π, D0).

A MAP on it chooses D1, that is, the probability x(i, j) that one gap ends in phase i and the next
begins in phase j. The rows of x must sum to the probabilities of ending in each phase, and its
columns to π. The first joint moment is Σ x(i, j) a(i) m(j), where a(i) is the mean of a gap that
ends in i and m(j) that of one that begins in j (Buchholz, Felko and Kriege 2013, section 2.1).

This linear program is a transportation problem whose costs are products. The north-west corner
rule, with a and m in order, therefore gives its exact optimum (Hoffman 1963).
"""

from typing import NamedTuple

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions.forms.arguments import check_phase_type
from vcapp.distributions.numerics.chain import sojourns
from vcapp.distributions.phase_type import PhaseType


class Lag1Range(NamedTuple):
    """The range of lag-1 autocorrelation that `lag1_range` finds.

    At either end, the MAP is often reducible. For a value in between, mix that end's D1 with the D1
    of independent interarrival times, ``outer(exits, alpha)``. The correlation is linear in the
    mixing weight.

    Attributes
    ----------
    lowest, highest : float
        The ends of the range.
    d1_lowest, d1_highest : ndarray
        For each end, a matrix D1 that reaches it when D0 is the distribution's generator.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> found = transformations.lag1_range(forms.hyperexponential([0.5, 0.5], [1, 3]))
    >>> found.d1_highest.round(6).tolist()
    [[1.0, 0.0], [0.0, 3.0]]
    """

    #: The lowest lag-1 autocorrelation.
    lowest: float
    #: The highest lag-1 autocorrelation.
    highest: float
    #: A D1 that reaches the lowest.
    d1_lowest: Floats
    #: A D1 that reaches the highest.
    d1_highest: Floats


def lag1_range(distribution: PhaseType) -> Lag1Range:
    """Compute the range of lag-1 autocorrelation of all MAPs on one phase-type representation.

    Parameters
    ----------
    distribution : PhaseType
        The distribution of the interarrival times, whose ``generator`` is the MAP's D0.

    Returns
    -------
    Lag1Range
        The lowest and the highest autocorrelation, and a D1 for each.

    References
    ----------
    Buchholz, Felko and Kriege (2013), section 2.1.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> found = transformations.lag1_range(forms.hyperexponential([0.5, 0.5], [1, 3]))
    >>> round(found.highest, 4)
    0.1667
    """
    from vcapp.distributions.transformations._search_kernels import transport

    check_phase_type(distribution, "lag1_range")
    alpha, generator = np.array(distribution.alpha), distribution.generator
    exits = np.maximum(-generator.sum(axis=1), 0.0)
    times = sojourns(generator)
    time = alpha @ times
    before = np.divide(time @ times, time, out=np.zeros(len(time)), where=time > 0)
    after, mean = times.sum(axis=1), distribution.mean()
    ends = []
    for sign in (-1, 1):
        plan = np.empty(generator.shape)
        transport(time * exits, alpha, np.argsort(-before), np.argsort(-sign * after), plan)
        correlation = (before - mean) @ plan @ (after - mean) / distribution.var()
        plan[plan.sum(axis=1) == 0] = alpha
        ends.append((float(correlation), plan * (exits / plan.sum(axis=1))[:, None]))
    return Lag1Range(ends[0][0], ends[1][0], ends[0][1], ends[1][1])
