"""The record of a fit: what was asked, what was reached and what was repaired."""

import html
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._typing import Floats
from vcapp.errors import InputError
from vcapp.queueing import FIGURES, Queue, arguments_of, in_words
from vcapp.trace import correlation_array
from vcapp.trace.statistics.correlations import BareCorrelation

_COSTS = "correlation_error_before", "correlation_error_after", "moved"


class _LabelledOnUse:
    """A field that is a DataArray, and may be given as a `BareCorrelation`, which costs less."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __set__(self, record: object, given: xr.DataArray | BareCorrelation) -> None:
        vars(record)[self._name] = given

    def __get__(self, record: object, owner: type | None = None) -> xr.DataArray:
        if record is None:
            return self  # type: ignore[return-value]
        if isinstance(given := vars(record)[self._name], BareCorrelation):
            given = vars(record)[self._name] = given.labelled()
        return given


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
class Calibration:
    """What a calibration did to the errors of the queue and of the correlations.

    A fit with ``calibrate``, which takes some seconds, keeps it as
    ``model.diagnostics.calibration``.

    Examples
    --------
    >>> import vcapp
    >>> queue = vcapp.Queue([0.5, 0.8])
    >>> model = vcapp.fit(vcapp.trace.demo_trace(), calibrate=queue)  # doctest: +SKIP
    >>> model.diagnostics.calibration.table  # doctest: +SKIP
    """

    #: The figure by which the errors are stated.
    figure: ClassVar[str] = "mean_in_system"
    #: The figures that are recorded, and for whom.
    RECORDED: ClassVar[tuple[str, ...]] = ("mean_in_system", "mean_waiting", "loss")
    SOURCES: ClassVar[tuple[str, ...]] = ("trace", "uncalibrated", "calibrated")

    queue: Queue
    #: (figures, sources, loads). The models' come from runs that the tuning never saw.
    values: Floats
    #: The largest difference between a correlation and the trace's, over the fitted lags.
    correlation_error_before: float
    correlation_error_after: float
    #: The most that a correlation moved, at the fitted lags or beyond; 0 if the base was kept.
    moved: float

    @property
    def figures(self) -> xr.Dataset:
        """``mean_in_system``, ``mean_waiting`` and ``loss``, over (source, load)."""
        data = zip(self.RECORDED, self.values, strict=True)
        coords = {"source": list(self.SOURCES), "load": self.queue.load}
        return xr.Dataset({name: (("source", "load"), values) for name, values in data}, coords)

    @property
    def table(self) -> pd.DataFrame:
        """The mean number in system at each load: trace, uncalibrated and calibrated."""
        return self.figures[self.figure].T.to_pandas().rename_axis(columns=None)

    @property
    def error_before(self) -> float:
        """The uncalibrated model's worst relative error in the mean number in system."""
        return float(np.abs(self.values[0, 1] / self.values[0, 0] - 1).max())

    @property
    def error_after(self) -> float:
        """The same for the calibrated model."""
        return float(np.abs(self.values[0, 2] / self.values[0, 0] - 1).max())

    def summary(self) -> str:
        """The outcome in words.

        Returns
        -------
        str
            The queue's error before and after, and how far the correlations moved.
        """
        queue, figure = f"a queue with {in_words(self.queue)}", FIGURES[self.figure]
        if not self.moved:
            return (
                f"Calibration kept the model as it was, since it found none that is clearly better "
                f"for {queue}. The {figure} is within {self.error_before:.1%} of the trace's."
            )
        return (
            f"Calibration to {queue} took the worst error of the {figure} from "
            f"{self.error_before:.1%} to {self.error_after:.1%}. In return it moved correlations "
            f"by up to {self.moved:.3f}."
        )

    def to_dict(self) -> dict[str, Any]:
        """The record as plain data, for JSON."""
        figures = {
            name: dict(zip(self.SOURCES, values.tolist(), strict=True))
            for name, values in zip(self.RECORDED, self.values, strict=True)
        }
        costs = {name: getattr(self, name) for name in _COSTS}
        return {"queue": arguments_of(self.queue), **figures, **costs}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Calibration":
        """The record that ``to_dict`` wrote."""
        queue = Queue(**data["queue"])
        rows = [[data[name][source] for source in cls.SOURCES] for name in cls.RECORDED]
        values = _checks.finite_array(rows, "the calibration's figures", 3)
        if values.shape[2] != len(queue.load) or not (values[0, 0] > 0).all():
            raise InputError("the calibration needs one positive mean_in_system for each load")
        return cls(queue, values, *(float(data[name]) for name in _COSTS))

    def _table(self) -> pd.DataFrame:
        table = self.table.map("{:.4g}".format).rename(index="{:.4g}".format).T
        return table.rename_axis(columns=f"{FIGURES[self.figure]} at load")

    def __repr__(self) -> str:
        return f"{self._table().to_string()}\n{self.summary()}"

    def _repr_html_(self) -> str:
        return f"{self._table().to_html()}<p>{html.escape(self.summary())}</p>"


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """How closely a model follows the trace that it was fitted to.

    A fit keeps it as ``model.diagnostics``. Printing it gives a short table.

    Examples
    --------
    >>> import vcapp
    >>> record = vcapp.fit(vcapp.trace.demo_trace(5000), lags=2).diagnostics
    >>> record.events, record.ks < 0.02, record.correlation_error < 0.01
    (5000, True, True)
    """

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
    #: The record of a calibration to a queue, if there was one.
    calibration: Calibration | None = None

    @property
    def correlation_error(self) -> float:
        """The largest difference between a correlation of the model and its target."""
        return float(self._errors().max())

    @property
    def ks(self) -> float:
        """The largest Kolmogorov-Smirnov distance between a marginal and the trace."""
        return max(fit.ks for fit in self.fits.values())

    @property
    def marginals(self) -> pd.DataFrame:
        """Each variable's mean, deviation, KS distance, coupling and largest correlation error."""
        table = pd.DataFrame([asdict(fit) for fit in self.fits.values()], index=list(self.fits))
        by_pair = self._errors().max(axis=0)
        table["correlation_error"] = np.maximum(by_pair, by_pair.T).max(axis=1)
        return table.rename_axis("variable")

    def to_dict(self) -> dict[str, Any]:
        """The record as plain data, for JSON.

        Returns
        -------
        dict
            The keys ``events``, ``variables``, ``lags``, ``target``, ``reached``, ``repair`` and
            ``notes``, and ``calibration`` if there was one.
        """
        return {
            "events": self.events,
            "variables": {name: asdict(fit) for name, fit in self.fits.items()},
            "lags": self.target["lag"].values.tolist(),
            "target": self.target.values.tolist(),
            "reached": self.reached.values.tolist(),
            "repair": self.repair,
            "notes": list(self.notes),
        } | ({"calibration": self.calibration.to_dict()} if self.calibration else {})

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
            events, repair = int(data["events"]), float(data["repair"])
            calibration = (
                Calibration.from_dict(data["calibration"]) if "calibration" in data else None
            )
            return cls(events, fits, target, reached, repair, notes, calibration)
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise InputError(f"the diagnostics are damaged: {error!r}") from None

    def _errors(self) -> Floats:
        return np.abs(vars(self)["reached"].values - vars(self)["target"].values)

    def _table(self) -> pd.DataFrame:
        table = self.marginals.rename_axis(None)
        for column in table.columns.drop("coupling"):
            style = "{:.4f}" if column in ("ks", "correlation_error") else "{:.5g}"
            table[column] = table[column].map(style.format)
        return table.rename(columns=lambda name: "KS" if name == "ks" else name.replace("_", " "))

    def _summary(self) -> str:
        return (
            f"{self.events:,} events; correlations up to lag {self.target['lag'].values[-1]:,} "
            f"are within {self.correlation_error:.4f}."
        )

    def __repr__(self) -> str:
        trade = [repr(self.calibration)] if self.calibration else []
        return "\n".join([self._table().to_string(), self._summary(), *self.notes, *trade])

    def _repr_html_(self) -> str:
        lines = (f"<p>{html.escape(line)}</p>" for line in (self._summary(), *self.notes))
        trade = self.calibration._repr_html_() if self.calibration else ""
        return self._table().to_html() + "".join(lines) + trade


for _name in "target", "reached":  # only now, since a dataclass would take them for defaults
    setattr(Diagnostics, _name, _LabelledOnUse(_name))


def _marginal_fit(coupling: str, **figures: float) -> MarginalFit:
    return MarginalFit(coupling=str(coupling), **{key: float(v) for key, v in figures.items()})
