"""A model's name in the papers' notation, and the table that is shown under it."""

import math
from collections.abc import Mapping

import pandas as pd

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


def variables_table(couplings: Mapping[str, Coupling]) -> pd.DataFrame:
    """A row for each variable."""
    rows = {}
    for name, coupling in couplings.items():
        marginal = coupling.marginal
        moments = [math.nan] * 2 if marginal.labels else [marginal.mean(), marginal.std()]
        rows[name] = [*moments, coupling.kind, described(marginal)]
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "std", "coupling", "marginal"])
