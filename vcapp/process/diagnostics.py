"""The record of a fit: what was asked, what was reached and what was repaired."""

import html
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.trace import correlation_array


@dataclass(frozen=True)
class MarginalFit:
    """One variable of the trace against its marginal."""

    trace_mean: float
    model_mean: float
    trace_std: float
    model_std: float
    ks: float
    coupling: str


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How closely a model follows what it was fitted to. ``print`` gives a short table."""

    #: The number of events in the trace.
    events: int
    fits: Mapping[str, MarginalFit]
    #: The correlations that were asked for, and the model's, over (lag, source, target).
    target: xr.DataArray
    reached: xr.DataArray
    #: The most that making the base valid moved a correlation; 0 if it was valid as it came.
    repair: float
    #: What the fit changed or missed, in sentences.
    notes: tuple[str, ...]

    @property
    def correlation_error(self) -> float:
        """The largest difference between a correlation of the model and its target."""
        return float(self._errors().max())

    @property
    def marginals(self) -> pd.DataFrame:
        """Each variable's mean, deviation, KS distance, coupling and largest correlation error."""
        table = pd.DataFrame([asdict(fit) for fit in self.fits.values()], index=list(self.fits))
        by_pair = self._errors().max(axis=0)
        table["correlation_error"] = np.maximum(by_pair, by_pair.T).max(axis=1)
        return table.rename_axis("variable")

    def to_dict(self) -> dict[str, Any]:
        """The record as plain data, for JSON."""
        return {
            "events": self.events,
            "variables": {name: asdict(fit) for name, fit in self.fits.items()},
            "lags": self.target["lag"].values.tolist(),
            "target": self.target.values.tolist(),
            "reached": self.reached.values.tolist(),
            "repair": self.repair,
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Diagnostics":
        """The record that ``to_dict`` wrote."""
        try:
            fits = {name: _marginal_fit(**fit) for name, fit in data["variables"].items()}
            lags = np.array(data["lags"], dtype=np.int64)
            target, reached = (
                correlation_array(_checks.finite_array(data[key], key, 3), lags, list(fits))
                for key in ("target", "reached")
            )
            notes = tuple(map(str, data["notes"]))
            return cls(int(data["events"]), fits, target, reached, float(data["repair"]), notes)
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise InputError(f"the diagnostics are damaged: {error!r}") from None

    def _errors(self) -> Floats:
        return np.abs(self.reached.values - self.target.values)

    def _table(self) -> pd.DataFrame:
        table = self.marginals.rename_axis(None)
        for column in table.columns.drop("coupling"):
            style = "{:.4f}" if column in ("ks", "correlation_error") else "{:.5g}"
            table[column] = table[column].map(style.format)
        return table.rename(columns=lambda name: "KS" if name == "ks" else name.replace("_", " "))

    def _summary(self) -> str:
        return (
            f"{self.events:,} events; correlations up to lag {int(self.target['lag'][-1]):,} "
            f"are within {self.correlation_error:.4f}."
        )

    def __repr__(self) -> str:
        return "\n".join([self._table().to_string(), self._summary(), *self.notes])

    def _repr_html_(self) -> str:
        lines = (f"<p>{html.escape(line)}</p>" for line in (self._summary(), *self.notes))
        return self._table().to_html() + "".join(lines)


def _marginal_fit(coupling: str, **figures: float) -> MarginalFit:
    return MarginalFit(coupling=str(coupling), **{key: float(v) for key, v in figures.items()})
