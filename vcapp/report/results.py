"""What a comparison has found: the verdict and the tables, which the plots and the page read."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._display.wording import quoted
from vcapp._immutable import Immutable
from vcapp.errors import InputError
from vcapp.models import Model
from vcapp.queueing import FIGURES, Queue
from vcapp.report.checks import statistics
from vcapp.report.checks.findings import DIFFERS, TRADED, Judge
from vcapp.report.checks.measurements import Figures, Measurements, Probe
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.report.checks.verdict import FIT_AUTO, Findings, closest, headline, remedies
from vcapp.report.names import BOOTSTRAP, INDEPENDENT, TRACE, calibration_of
from vcapp.trace import correlation_array
from vcapp.trace.dataset import present

_LEVELS = {"median": 0.5, "90%": 0.9, "99%": 0.99, "99.9%": 0.999}


class Results(Immutable):
    """All of a `Comparison` but its display."""

    #: The models by name, with the independent one last.
    models: Mapping[str, Model]
    #: What in the trace itself deserves a look, in sentences.
    notes: tuple[str, ...]
    #: With a holdout, the number of events that the models were fitted to.
    fitted_on: int | None
    #: Where the statistics were taken, and what was found there for the trace and each model.
    _probe: Probe
    _evidence: Mapping[str, Measurements]
    #: What the topics measured of the block bootstrap. A comparison of release 1 has none.
    _bootstrap: Figures | None = None
    _topics: ClassVar[Sequence[ReportTopic]] = ()

    def __init__(
        self,
        models: Mapping[str, Model],
        probe: Probe,
        evidence: Mapping[str, Measurements],
        notes: Sequence[str],
        fitted_on: int | None,
        bootstrap: Figures,
    ) -> None:
        self._set(_bootstrap=bootstrap)
        self._set(
            models=models, _probe=probe, _evidence=evidence, notes=tuple(notes), fitted_on=fitted_on
        )

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that are compared."""
        return self._probe.variables

    @property
    def events(self) -> int:
        """The number of events that the models are judged on."""
        return self._probe.events

    @property
    def queue(self) -> Queue | None:
        """The queue that they are judged by, if there is one."""
        return self._probe.queue

    @property
    def _names(self) -> list[str]:
        """The names of the models that were given."""
        return [name for name in self.models if name != INDEPENDENT]

    @property
    def verdict(self) -> str:
        """The result in one line."""
        best = closest({name: self._findings[name] for name in self._names})
        subject = "The model" if len(self._names) == 1 else f"{quoted(best)} comes closest. It"
        way_out = " Try vcapp.fit_auto (--model auto)." * (FIT_AUTO in self._remedies(best))
        return headline(self._findings[best], subject) + way_out

    @property
    def matches(self) -> bool:
        """Whether no check shows that a model differs. Some checks may still be undecided."""
        findings = (found for name in self._names for found in self._findings[name].values())
        return not {f.status for found in findings for f in found} & {DIFFERS, TRADED}

    @property
    def _applied(self) -> list[ReportTopic]:
        """The topics that apply to the trace."""
        return [topic for topic in self._topics if topic.applies(self._evidence[TRACE].figures)]

    def _measured(
        self, topic: ReportTopic | type[ReportTopic], rivals: bool = False
    ) -> dict[str, Any]:
        """A topic's own figures of the trace and each model; empty if it does not apply."""
        figures = {who: found.figures for who, found in self._evidence.items()}
        if figures[TRACE].get(topic.name) is None:
            return {}
        if rivals and self._bootstrap:
            figures[BOOTSTRAP] = self._bootstrap
        return {who: found[topic.name] for who, found in figures.items()}

    @cached_property
    def _findings(self) -> Mapping[str, Findings]:
        """Each model's findings; ``checks`` has them as a table."""
        trace, result = self._evidence[TRACE], {}
        for name, model in self.models.items():
            judge = Judge(self._probe, trace, self._evidence[name], calibration_of(model))
            result[name] = {t: found for t in self._applied if (found := [*t.findings(judge)])}
        return result

    def _remedies(self, name: str) -> list[Remedy]:
        """What to try about the checks in which the named model differs."""
        holdout = self.fitted_on is not None
        return remedies(self.models[name], self._findings[name], self._probe, holdout)

    @property
    def checks(self) -> pd.DataFrame:
        """Every check of every model: its status, its error and tolerance, and a sentence."""
        rows = [
            (
                name,
                topic.name,
                f.check.name,
                f.variable or "",
                f.status,
                f.error,
                f.check.tolerance,
                f.text,
            )
            for name, findings in self._findings.items()
            for topic, found in findings.items()
            for f in found
        ]
        columns = ["model", "topic", "check", "variable", "status", "error", "tolerance", "finding"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def rivals(self) -> pd.DataFrame:
        """A row for each model, for independent draws and for the block bootstrap. Lower is better.

        The columns are the largest error in the rank correlations, the queue's error with each
        waiting room, the detection test's AUC, and the shares of events that break a rule and of
        runs that are copied. Those that do not apply are left out.
        """
        return self._scores(0)

    @property
    def _rivals_as_text(self) -> pd.DataFrame:
        return self._scores(1)

    def _scores(self, form: int) -> pd.DataFrame:
        rows: dict[str, dict[str, Any]] = {}
        for topic in self._applied:
            figures = self._measured(topic, rivals=True)
            known = figures.pop(TRACE, None)
            for who, measured in figures.items():
                for column, score in topic.scores(known, measured).items():
                    rows.setdefault(who, {})[column] = score[form]
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def moments(self) -> pd.DataFrame:
        """The mean, deviation, skewness and quantiles of each numeric variable."""
        levels = list(_LEVELS.values())
        table: dict[str, list[float]] = {who: [] for who in self._evidence}
        for name in self._probe.points:
            for who, found in self._evidence.items():
                mean, deviation = found.figures["moments", name]
                values = present(found.columns[name])
                if who == TRACE:
                    third = np.mean((values - mean) ** 3)
                    quantiles = statistics.quantiles(values, levels)
                else:
                    third = found.marginals[name].moment(3) - 3 * mean * deviation**2 - mean**3
                    if abs(mean) > 1e3 * deviation:  # that difference has no digits left
                        third = np.mean((values - mean) ** 3)
                    quantiles = found.marginals[name].ppf(levels)
                skewness = third / deviation**3 if deviation else np.nan
                table[who] += [mean, deviation, skewness, *quantiles]
        index = pd.MultiIndex.from_product(
            [list(self._probe.points), ["mean", "std", "skewness", *_LEVELS]],
            names=["variable", "statistic"],
        )
        return pd.DataFrame(table, index=index, dtype=float)

    @cached_property
    def correlation(self) -> xr.DataArray:
        """Over (model, lag, source, target), with the trace's standard ``error``."""
        arrays = [
            correlation_array(found.figures["correlation"], self._probe.lags, self.variables)
            for found in self._evidence.values()
        ]
        error = arrays[0].dims, self._evidence[TRACE].figures["correlation error"]
        joined = xr.concat(arrays, "model")
        return joined.assign_coords(model=list(self._evidence), error=error)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations, with the ends ``low`` and ``high`` of the trace's 95% band."""
        table = pd.DataFrame({who: self.correlation.loc[who].to_series() for who in self._evidence})
        reach = 1.96 * self.correlation["error"].to_series()
        low, high = (table[TRACE] - reach).clip(lower=-1), (table[TRACE] + reach).clip(upper=1)
        band = pd.DataFrame({"low": low, "high": high})
        return pd.concat([table, band], axis=1)

    @property
    def burstiness(self) -> pd.DataFrame:
        """The variance of a sum of successive events, over that of as many independent ones."""
        index = pd.MultiIndex.from_product(
            [list(self._probe.points), self._probe.runs], names=["variable", "events"]
        )
        table = {
            who: np.ravel([found.figures["sums", name] for name in self._probe.points])
            for who, found in self._evidence.items()
        }
        return pd.DataFrame(table, index=index)

    @cached_property
    def queue_results(self) -> xr.Dataset:
        """All that ``Queue.run`` gives, with the further dimension ``model``."""
        results = [found.queue for found in self._evidence.values() if found.queue is not None]
        if not results:
            raise InputError(
                "this comparison has no queue: that needs a trace and models with 'gap'"
            )
        joined = xr.concat(
            results, "model", coords="minimal", compat="override", join="outer", fill_value=0.0
        )
        return joined.assign_coords(model=list(self._evidence))

    @property
    def queues(self) -> pd.DataFrame:
        """The queue's figures at each load; empty if there is no queue."""
        if self.queue is None:
            return pd.DataFrame(columns=list(self._evidence))
        results = self.queue_results
        figures = {name: results[name] for name in FIGURES}
        figures["wait_99%"] = results["wait_quantile"].sel(quantile=0.99)
        tables = {name: array.T.to_pandas() for name, array in figures.items()}
        return pd.concat(tables, names=["figure"]).rename_axis(columns=None)
