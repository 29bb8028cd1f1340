"""A model's name in the papers' notation, the table under it, and its terms in plain words."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from vcapp._display.wording import counted, listed
from vcapp.cycles.periods import Period
from vcapp.distributions import ErlangMixture, HyperErlang
from vcapp.models.summary import described
from vcapp.process.couplings.kinds import Coupling


def model_name(couplings: Mapping[str, Coupling], order: tuple[int, int]) -> str:
    """ARTA(p, q), VARTA_k(p, q), CHEP(n, p, q), CHEP_2(n, p, q), CAPP(n, p, q) or VCAPP_k(...)."""
    parts, k = list(couplings.values()), len(couplings)
    sizes = [part.marginal.states or "-" for part in parts]
    if all(part.kind == "quantile" for part in parts):
        family, sizes = "ARTA" if k == 1 else f"VARTA_{k}", []
    elif k > 1:
        family = f"VCAPP_{k}"
    elif parts[0].kind == "branch_quantile":
        family = "CHEP_2"
    else:
        family = "CHEP" if isinstance(parts[0].marginal, HyperErlang | ErlangMixture) else "CAPP"
    return f"{family}({', '.join(map(str, [*sizes, *order]))})"


def with_cycles(cycles: Sequence[Period]) -> str:
    """The end of a name, such as " with a daily cycle"."""
    return f" with {listed(period.name for period in cycles)}" if cycles else ""


def series_terms(
    couplings: Mapping[str, Coupling], order: tuple[int, int], noisy: bool
) -> list[str]:
    """Sentences that explain the summary of a regular series' model."""
    past = f"the {counted(max(order), 'row')} before it" if any(order) else "no other row"
    terms = [
        f"An event is a row. The base is a Gaussian process in which each row depends on {past}. "
        "The nearer its largest pole is to 1, the longer a deviation lasts.",
        "The coupling maps the base to each variable's own distribution, in which an atom is a "
        "single value and a piece is a range. The KS distance is the largest difference between "
        "its cumulative distribution and the data's.",
        f"In the literature, this model is called {model_name(couplings, order)}.",
    ]
    noise = "The noise is the standard deviation of the readings around a smooth course."
    return [noise] * noisy + terms


def variables_table(couplings: Mapping[str, Coupling]) -> pd.DataFrame:
    """A row for each variable."""
    rows = {}
    for name, coupling in couplings.items():
        marginal = coupling.marginal
        moments = [math.nan] * 2 if marginal.labels else [marginal.mean(), marginal.std()]
        rows[name] = [*moments, coupling.kind, described(marginal)]
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "std", "coupling", "marginal"])
