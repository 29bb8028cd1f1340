"""The record of a MAP's fit."""

import html
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from vcapp.trace import correlation_array


@dataclass(frozen=True)
class Figures:
    """What describes the gaps of a trace or of a model."""

    mean: float
    scv: float
    third_moment: float
    #: At the diagnostics' ``lags``.
    correlation: tuple[float, ...]


@dataclass(frozen=True, repr=False)
class MAPDiagnostics:
    """The record of `vcapp.fit_map`: the trace's statistics, the model's, and the fit's notes.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.fit_map(vcapp.MAP.poisson(1).sample(500, rng=1), states=1)
    >>> model.diagnostics.events, list(model.diagnostics.table.columns)
    (500, ['trace', 'model'])
    """

    #: The fitting method.
    method: str
    #: The number of interarrival times that were fitted.
    events: int
    #: Per interarrival time, in units of their mean. A Poisson process has -1; higher is better.
    log_likelihood: float
    #: The Kolmogorov-Smirnov distance between the trace's and the model's interarrival times.
    ks: float
    #: The lags at which the autocorrelations are recorded.
    lags: tuple[int, ...]
    #: The trace's ``mean``, ``scv``, ``third_moment`` and ``correlation``.
    trace: Figures
    #: The same statistics of the model.
    model: Figures
    #: What the fit missed or changed.
    notes: tuple[str, ...] = ()

    @property
    def target(self) -> xr.DataArray:
        """The trace's correlations."""
        return self._labelled(self.trace)

    @property
    def reached(self) -> xr.DataArray:
        """The model's correlations."""
        return self._labelled(self.model)

    @property
    def table(self) -> pd.DataFrame:
        """The moments and a few correlations, of the trace and of the model."""
        last = len(self.lags) - 1
        shown = sorted({min(index, last) for index in (1, 2, 10, last)} - {0})
        columns = {
            name: [own.mean, own.scv, own.third_moment, *(own.correlation[i] for i in shown)]
            for name, own in (("trace", self.trace), ("model", self.model))
        }
        lags = [f"correlation at lag {self.lags[index]:,}" for index in shown]
        return pd.DataFrame(columns, ["mean", "SCV", "third moment", *lags])

    def to_dict(self) -> dict[str, object]:
        """Convert the record to plain data.

        Returns
        -------
        dict
            The fields by name, ready for JSON.
        """
        return asdict(self)

    def _labelled(self, figures: Figures) -> xr.DataArray:
        values = np.reshape(figures.correlation, (-1, 1, 1))
        return correlation_array(values, np.array(self.lags), ["gap"])

    def _sentences(self) -> list[str]:
        return [
            f"Fitted to {self.events:,} gaps by the method {self.method!r}.",
            (
                f"Log-likelihood {self.log_likelihood:.4f} per gap, in units of the mean gap (a "
                f"Poisson process has -1); KS distance {self.ks:.3f}."
            ),
            *self.notes,
        ]

    def __repr__(self) -> str:
        first, *rest = self._sentences()
        return "\n".join([first, self.table.to_string(float_format="{:.4g}".format), *rest])

    def _repr_html_(self) -> str:
        first, *rest = (f"<p>{html.escape(text)}</p>" for text in self._sentences())
        return "".join([first, self.table.to_html(float_format="{:.4g}".format), *rest])
