"""The record of a regime fit."""

import html
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class RegimeDiagnostics:
    """How closely a regime model follows its trace. ``print`` gives a short table.

    Examples
    --------
    >>> import vcapp
    >>> vcapp.fit_regimes(vcapp.trace.demo_trace(500)).diagnostics.events
    500
    """

    #: The number of events in the trace.
    events: int
    #: The Kolmogorov-Smirnov distance between each marginal and the trace.
    distances: Mapping[str, float]
    #: The rank correlations of the trace and of a sample, over (lag, source, target).
    target: xr.DataArray
    reached: xr.DataArray
    #: What the fit missed, in sentences.
    notes: tuple[str, ...] = ()

    @property
    def ks(self) -> float:
        """The largest Kolmogorov-Smirnov distance between a marginal and the trace."""
        return max(self.distances.values())

    @property
    def marginals(self) -> pd.DataFrame:
        """Each variable's KS distance, and its largest error in a rank correlation."""
        by_pair = np.abs(self.reached.values - self.target.values).max(axis=0)
        errors = np.maximum(by_pair, by_pair.T).max(axis=1)
        table = pd.Series(self.distances).to_frame("ks").assign(rank_correlation_error=errors)
        return table.rename_axis("variable")

    def _table(self) -> pd.DataFrame:
        table = self.marginals.rename_axis(None).map("{:.4f}".format)
        return table.set_axis(["KS", "rank correlation error"], axis=1)

    def _lines(self) -> list[str]:
        lag, error = self.target["lag"].values[-1], self.marginals["rank_correlation_error"].max()
        found = f"{self.events:,} events; rank correlations up to lag {lag} are within {error:.4f}."
        return [found, *self.notes]

    def __repr__(self) -> str:
        return "\n".join([self._table().to_string(), *self._lines()])

    def _repr_html_(self) -> str:
        return self._table().to_html() + "".join(f"<p>{html.escape(s)}</p>" for s in self._lines())
