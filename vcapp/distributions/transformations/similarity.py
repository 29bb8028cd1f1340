"""Other representations of the same size (Buchholz, Felko and Kriege 2013, sections 2.2 to 4).

The similarity step moves the initial probability δ from a phase j to an earlier phase i, and
changes the moves into both and out of i so that the distribution stays the same.
"""

import numpy as np

from vcapp._checks import number, whole_number
from vcapp._typing import Floats, Seed
from vcapp.distributions.forms.arguments import acyclic_order, chain_of, check_phase_type
from vcapp.distributions.forms.convert import to_canonical, to_triangular
from vcapp.distributions.phase_type import PhaseType, check_size, from_chain
from vcapp.distributions.transformations.lag1 import lag1_range
from vcapp.errors import InputError

MOST_SEARCHED = 40
_RUNS = 6
#: The correlation that one more transition must gain. It keeps negligible ones out of a form.
_PRICE = 1e-6


def step_bounds(distribution: PhaseType, i: int, j: int) -> tuple[float, float]:
    """Find the range of ``delta`` that `similarity_step` accepts for two phases.

    Parameters
    ----------
    distribution : PhaseType
        A distribution with an upper triangular generator.
    i, j : int
        The indices of the two phases, from 0, with i < j.

    Returns
    -------
    low : float
        The smallest ``delta``.
    high : float
        The largest ``delta``.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> low, high = transformations.step_bounds(forms.bidiagonal([0.25, 0.75], [1, 2]), 0, 1)
    >>> high
    0.25
    """
    from vcapp.distributions.transformations import _search_kernels as kernels

    flows, rates = _flows(distribution)
    i = whole_number(i, "i", most=len(rates) - 2)
    j = whole_number(j, "j", least=i + 1, most=len(rates) - 1)
    if not flows[0, i]:
        return 0.0, 0.0
    low, high = kernels.bounds(flows, rates, i, j)
    return float(low * flows[0, i]), float(high * flows[0, i])


def similarity_step(distribution: PhaseType, i: int, j: int, delta: float) -> PhaseType:
    """Move initial probability to an earlier phase, without changing the distribution.

    Parameters
    ----------
    distribution : PhaseType
        A distribution with an upper triangular generator.
    i, j : int
        The indices of the two phases, from 0, with i < j.
    delta : float
        The initial probability to move from phase j to phase i, within `step_bounds`.

    Returns
    -------
    PhaseType
        The same distribution, with the transitions adjusted to match.

    Raises
    ------
    InputError
        If ``delta`` is out of bounds, or the generator is not upper triangular.

    References
    ----------
    Buchholz, Felko and Kriege (2013), section 2.2.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> line = forms.bidiagonal([0.25, 0.75], [1, 2])
    >>> transformations.similarity_step(line, 0, 1, 0.25).alpha.tolist()
    [0.5, 0.5]
    """
    from vcapp.distributions.transformations import _search_kernels as kernels

    low, high = step_bounds(distribution, i, j)
    flows, rates = _flows(distribution)
    delta = number(delta, "delta")
    if not delta:
        return distribution
    if not low * (1 + 1e-12) <= delta <= high * (1 + 1e-12) or delta <= -flows[0, int(i)]:
        raise InputError(
            f"delta is {delta:g}, but must lie between {low:.6g} and {high:.6g}, and leave phase "
            f"{i} some initial probability"
        )
    kernels.step(flows, rates, int(i), int(j), min(max(delta, low), high) / flows[0, int(i)])
    return _of_flows(flows)


def optimal_two_phase(distribution: PhaseType) -> PhaseType:
    """Find the two-phase form on which a MAP reaches the highest lag-1 autocorrelation.

    It is hyperexponential if the squared coefficient of variation is at least 1. Otherwise the
    probability of starting in the slow phase equals that of ending in the fast one.

    Parameters
    ----------
    distribution : PhaseType
        An acyclic distribution with two phases.

    Returns
    -------
    PhaseType
        The same distribution.

    Raises
    ------
    InputError
        If the distribution is cyclic, or has another number of phases.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> line = forms.bidiagonal([0.25, 0.75], [1, 2])
    >>> transformations.optimal_two_phase(line).alpha.tolist()
    [0.5, 0.5]
    """
    check_phase_type(distribution, "optimal_two_phase")
    canonical = to_canonical(distribution)
    if canonical.states != 2:
        raise InputError(
            f"the optimal form is known for exactly 2 phases, and this distribution has "
            f"{canonical.states}: use widest_form"
        )
    (first, _), (slow, fast) = canonical.alpha, -np.diag(canonical.generator)
    low, high = step_bounds(canonical, 0, 1)
    hyperexponential = first * fast <= fast - slow
    delta = high if hyperexponential else (1 - first) * slow / (slow + fast)
    return similarity_step(canonical, 0, 1, min(max(delta, low), high))


def annealed(
    distribution: PhaseType, *, lowest: bool = False, steps: int | None = None, rng: Seed = 0
) -> PhaseType:
    """Search by simulated annealing for the form that allows the highest lag-1 autocorrelation.

    Parameters
    ----------
    distribution : PhaseType
        An acyclic distribution with at most 40 states.
    lowest : bool, default False
        Whether to seek the most negative autocorrelation instead.
    steps : int, optional
        The number of random similarity steps in each of a few runs, which start from the canonical
        form or from the given one. The default depends on the number of states.
    rng : int or numpy.random.Generator, default 0
        The seed or random generator of the search.

    Returns
    -------
    PhaseType
        The same distribution with the same number of states. It is never worse than the given form.

    Examples
    --------
    >>> from vcapp.distributions import forms, transformations
    >>> line = forms.bidiagonal([0.25, 0.75], [1, 2])
    >>> round(transformations.lag1_range(transformations.annealed(line)).highest, 2)
    0.09
    """
    from vcapp._compiled import random_streams
    from vcapp.distributions.transformations import _search_kernels as kernels

    start, moves = chain_of(distribution, "the search for a wider form")
    acyclic_order(moves, "the search for a wider form")
    check_size(n := len(start), "the search for a wider form", MOST_SEARCHED, "use fewer states")
    steps = min(800 * n * n, 2_000_000 // n**2 + 5000) if steps is None else steps
    steps, sign = whole_number(steps, "steps", least=1), -1.0 if lowest else 1.0
    if n == 1:
        return distribution
    origins = [_flows(to_canonical(distribution)), _flows(to_triangular(distribution))]
    key, variance = random_streams.new_key(rng), distribution.var()
    price = _PRICE * variance
    scratch = np.empty((3, n + 1, n + 1)), np.empty((5, n)), np.tile(np.arange(n), (2, 1))

    def run(flows: Floats, rates: Floats, heat: float) -> tuple[float, Floats, Floats]:
        key[0] += np.uint64(1)
        heats, flows = variance * heat * np.geomspace(1, 1e-4, steps), flows.copy()
        return kernels.anneal(key, flows, rates, sign, price, heats, *scratch), flows, rates

    runs = [run(*origins[number % 3 == 2], 0.02 / 4 ** (number // 3)) for number in range(_RUNS)]
    _, flows, rates = max(runs, key=lambda found: found[0])
    found = _of_flows(run(flows, rates, 1e-5)[1])
    return max(distribution, found, key=lambda form: reach(form, lowest))


def reach(distribution: PhaseType, lowest: bool) -> float:
    """How far from 0 one end of the lag-1 range lies."""
    found = lag1_range(distribution)
    return -found.lowest if lowest else found.highest


def _flows(distribution: PhaseType) -> tuple[Floats, Floats]:
    """The initial vector above the moves, for all phases, and their rates."""
    acyclic_order(chain_of(distribution, "a similarity step")[1], "a similarity step")
    generator = distribution.generator
    if np.tril(generator, -1).any():
        raise InputError("a similarity step needs an upper triangular generator: see to_triangular")
    rates, exits = -np.diag(generator), -generator.sum(axis=1)
    moves = np.column_stack([np.triu(generator, 1), np.where(exits > 1e-15 * rates, exits, 0.0)])
    return np.vstack([np.r_[distribution.alpha, 0.0], moves]), rates


def _of_flows(flows: Floats) -> PhaseType:
    return from_chain(flows[0, :-1] / flows[0].sum(), flows[1:])
