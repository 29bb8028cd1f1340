"""Variates by a named method, and what they cost."""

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
    """``size`` independent values, by one of the classic generators. ``rvs`` is faster than all.

    Parameters
    ----------
    method
        For any distribution: ``"inversion"``, ``"acceptance_rejection"``, ``"play"``, ``"count"``
        and ``"fe_diagonal"``, which first converts it to a line of blocks if it is none.
        For an acyclic one: ``"simple_play"``, which likewise converts it to a line of phases.
        For branches of one Erlang block, of one feedback-Erlang block, or of several equal ones:
        ``"simple_count"``, ``"hfed"`` and ``"ehfed"``.
        A ``SignedForm`` needs ``"acceptance_rejection"``.
    accuracy
        For inversion, the error allowed, as a share of the range that is searched. By default the
        error is 1e-12 of the shortest phase's mean.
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
    """The operations that ``generate`` takes for a value: on average, or in the ``worst`` case.

    Examples
    --------
    >>> from vcapp import HyperErlang
    >>> cost(HyperErlang([0.5, 0.5], [2, 4], [1, 2]), "simple_count")
    Cost(uniforms=4.0, logarithms=1.0, exponentials=0.0)
    """
    plan = _plan(distribution, method, accuracy)
    return plan.worst if worst else plan.mean


def counted_cost(
    distribution: PhaseType | SignedForm, size: int, method: str, rng: Seed = None
) -> Cost:
    """The operations for a value, as the generator counted them while it drew ``size`` values."""
    size = whole_number(size, "size", least=1)
    _, spent = _plan(distribution, method, None).draw(size, generator(rng))
    return Cost(*(float(operations / size) for operations in spent))


def cost_table(distribution: PhaseType) -> "pd.DataFrame":
    """The mean and the worst cost of each generator that serves a distribution."""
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
