"""Random variates by a named algorithm, and the cost of each algorithm."""

from contextlib import suppress
from typing import TYPE_CHECKING

from vcapp._checks import generator, one_of, positive, whole_number
from vcapp._typing import Floats, Seed
from vcapp.distributions.drawing.plans import Cost, Plan
from vcapp.distributions.forms.arguments import check_phase_type, signed_chain
from vcapp.distributions.generators.methods import PLANS, inversion, rejection
from vcapp.distributions.numerics.blocks import SignedForm
from vcapp.distributions.phase_type import PhaseType
from vcapp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

#: The names of the generators.
GENERATORS = tuple(PLANS)


def generate(
    distribution: PhaseType | SignedForm,
    size: int,
    method: str,
    rng: Seed = None,
    *,
    accuracy: float | None = None,
) -> Floats:
    """Draw independent values with one of the classic phase-type generators.

    These generators are for study, or for planning a port. ``rvs`` is faster than all of them.

    Parameters
    ----------
    distribution : PhaseType or SignedForm
        The distribution. A `SignedForm` needs the method ``"acceptance_rejection"``.
    size : int
        The number of values.
    method : str
        ``"inversion"``, ``"acceptance_rejection"``, ``"play"``, ``"count"`` and ``"fe_diagonal"``
        take any distribution, and ``"simple_play"`` any acyclic one. The last two first convert it
        to a line of blocks or phases, if need be. ``"simple_count"``, ``"hfed"`` and ``"ehfed"``
        need branches that are each one Erlang block, one feedback-Erlang block, or several equal
        feedback-Erlang blocks.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.
    accuracy : float, optional
        For ``"inversion"``: the error allowed, as a fraction of the range that is searched. By
        default the error is 1e-12 of the shortest phase's mean.

    Returns
    -------
    ndarray
        The values.

    Raises
    ------
    InputError
        If the method does not support the distribution's form.

    References
    ----------
    Reinecke (2012), sections 3.2 to 3.5.

    Examples
    --------
    >>> from vcapp.distributions import forms, generators
    >>> generators.generate(forms.erlang(3, 1), 100, "play", rng=1).shape
    (100,)
    """
    size = whole_number(size, "size")
    return _plan(distribution, method, accuracy).draw(size, generator(rng))[0]


def cost(
    distribution: PhaseType | SignedForm,
    method: str,
    *,
    worst: bool = False,
    accuracy: float | None = None,
) -> Cost:
    """Predict the number of operations that `generate` needs for one value.

    Parameters
    ----------
    distribution : PhaseType or SignedForm
        The distribution.
    method : str
        The generator, as for `generate`.
    worst : bool, default False
        Whether to give the worst case instead of the mean.
    accuracy : float, optional
        The accuracy of ``"inversion"``, as for `generate`.

    Returns
    -------
    Cost
        The numbers of uniform random numbers, logarithms and exponentials.

    Examples
    --------
    >>> import vcapp
    >>> from vcapp.distributions import generators
    >>> generators.cost(vcapp.HyperErlang([0.5, 0.5], [2, 4], [1, 2]), "simple_count")
    Cost(uniforms=4.0, logarithms=1.0, exponentials=0.0)
    """
    plan = _plan(distribution, method, accuracy)
    return plan.worst if worst else plan.mean


def counted_cost(
    distribution: PhaseType | SignedForm, size: int, method: str, rng: Seed = None
) -> Cost:
    """Count the operations that a generator really uses, to check `cost`.

    Parameters
    ----------
    distribution : PhaseType or SignedForm
        The distribution.
    size : int
        The number of values to draw.
    method : str
        The generator, as for `generate`.
    rng : int or numpy.random.Generator, optional
        The seed or random generator. By default each call gives different values.

    Returns
    -------
    Cost
        The mean number of operations for one value.

    Examples
    --------
    >>> from vcapp.distributions import forms, generators
    >>> generators.counted_cost(forms.erlang(3, 1), 100, "play", rng=1).logarithms
    3.0
    """
    size = whole_number(size, "size", least=1)
    _, spent = _plan(distribution, method, None).draw(size, generator(rng))
    return Cost(*(float(operations / size) for operations in spent))


def cost_table(distribution: PhaseType) -> "pd.DataFrame":
    """Tabulate the cost of every generator that supports a distribution.

    Parameters
    ----------
    distribution : PhaseType
        The distribution.

    Returns
    -------
    DataFrame
        A row for each generator, with the fields of `Cost` under ``mean`` and under ``worst``.

    Examples
    --------
    >>> from vcapp.distributions import forms, generators
    >>> table = generators.cost_table(forms.erlang(3, 1))
    >>> float(table["mean"].loc["play", "logarithms"])
    3.0
    """
    import pandas as pd

    check_phase_type(distribution, "cost_table")
    rows = {}
    for name, make in PLANS.items():
        with suppress(InputError):
            plan = make(distribution)
            rows[name] = [*plan.mean, *plan.worst]
    columns = pd.MultiIndex.from_product([["mean", "worst"], Cost._fields])
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method"), columns)


def _plan(distribution: PhaseType | SignedForm, method: str, accuracy: float | None) -> Plan:
    one_of(method, "method", PLANS)
    if accuracy is not None and method != "inversion":
        raise InputError(f"accuracy is for 'inversion' only, as {method!r} is exact: leave it out")
    if isinstance(distribution, SignedForm):
        one_of(method, "for a SignedForm, method", ["acceptance_rejection"])
        return rejection(*signed_chain(distribution))
    check_phase_type(distribution, f"the generator {method!r}")
    if accuracy is not None:
        return inversion(distribution, max(positive(accuracy, "accuracy"), 1e-40))
    return PLANS[method](distribution)
