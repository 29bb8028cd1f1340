"""A model's name in the papers' notation, and the table that is shown under it."""

import re
from collections.abc import Mapping

import pandas as pd

from vcapp.distributions import ErlangMixture, HyperErlang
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
    """A row of text for each variable."""
    rows = {}
    for name, coupling in couplings.items():
        marginal = coupling.marginal
        moments = [f"{value:.6g}" for value in (marginal.mean(), marginal.std())]
        # What a distribution says of itself, less the moments that have their own columns.
        summary = re.sub(r", mean [^,]*, std [^,]*$", "", repr(marginal)[1:-1])
        rows[name] = [*(["-", "-"] if marginal.labels else moments), coupling.kind, summary]
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "std", "coupling", "marginal"])


def as_text(table: pd.DataFrame) -> str:
    """The table with its figures aligned right and its words left."""
    rows = [["", *table.columns], *map(list, table.itertuples())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            f"{c:{side}{w}}" for c, side, w in zip(row, "<>><<", widths, strict=True)
        ).rstrip()
        for row in rows
    )
