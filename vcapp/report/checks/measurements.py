"""Measure a trace, and each model in the same way."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Floats, Ints
from vcapp.errors import InputError
from vcapp.models import Model
from vcapp.queueing import Queue
from vcapp.report.checks import statistics
from vcapp.trace import is_text, make_trace

#: Statistics by name. Those of one variable have the key (name, variable).
Figures: TypeAlias = dict[Any, Floats]

#: The length of a queue's run with a model, or with a trace whose service is random.
QUEUE_EVENTS = 2_000_000
_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 50
_SAMPLED_VALUES = 250_000
_SHORTEST_QUEUE_RUN = 10_000


@dataclass(frozen=True, eq=False)
class Probe:
    """Where the statistics are taken: the same for the trace and for every sample."""

    events: int
    variables: tuple[str, ...]
    #: The labels of each text variable, in the order of their codes.
    labels: Mapping[str, tuple[str, ...]]
    #: For each numeric variable, where its distribution function is taken.
    points: Mapping[str, Floats]
    lags: Ints
    #: The numbers of events that are summed, and the windows of time in which events are counted.
    runs: Ints
    windows: Floats
    arrivals: str | None
    queue: Queue | None
    seed: int

    @property
    def sample_length(self) -> int:
        """The length of the samples that show the reach of chance."""
        return sample_length(self.events, len(self.variables))

    def columns(self, events: xr.Dataset, names: Sequence[str]) -> dict[str, np.ndarray]:
        """The variables, which ``events`` has under ``names``, with text as codes."""
        return {
            variable: code(events[name].values, self.labels.get(variable))
            for variable, name in zip(self.variables, names, strict=True)
        }

    def measure(self, columns: Mapping[str, np.ndarray]) -> Figures:
        """The statistics of one stream of events, but for its correlations and its queue."""
        figures: Figures = {}
        for name, values in columns.items():
            if name in self.labels:
                counts = np.bincount(values, minlength=len(self.labels[name]))
                figures["shares", name] = counts / len(values)
                for other in self.points:
                    means = statistics.means_by_code(columns[other], values, counts)
                    figures["label means", name, other] = means
                continue
            figures["shares", name] = statistics.shares_up_to(values, self.points[name])
            figures["moments", name] = np.array([values.mean(), values.std()])
            figures["sums", name] = statistics.dispersion_of_sums(values, self.runs)
        if self.arrivals:
            figures["counts"] = statistics.dispersion_of_counts(
                columns[self.arrivals], self.windows
            )
        return figures

    def jobs(self, columns: Mapping[str, np.ndarray]) -> xr.Dataset:
        """The trace of just those variables that the queue takes."""
        assert self.queue is not None
        assert self.arrivals is not None
        names = {"gap": self.arrivals}
        if self.queue.service:
            names[self.queue.service] = self.queue.service
        return make_trace({name: columns[source] for name, source in names.items()})


@dataclass(frozen=True, eq=False)
class Measurements:
    """What is known of the trace or of one model."""

    #: The trace's values, or one sample's, with text as codes.
    columns: Mapping[str, np.ndarray]
    #: The trace's statistics, or the model's: exact where it knows them, else the samples' mean.
    figures: Figures
    #: A model's statistics in each of its samples, one a row.
    samples: Figures
    #: The queue's figures, on the trace's service scale.
    queue: xr.Dataset | None
    #: A model's distributions, under the trace's names.
    marginals: Mapping[str, Any]


def sample_length(events: int, variables: int) -> int:
    """As long as the trace, within a bound on the work."""
    return min(events, max(_SAMPLED_VALUES // variables, _SAMPLED_VALUES // 5))


def code(values: np.ndarray, labels: Sequence[str] | None) -> np.ndarray:
    """Labels as their places in ``labels``; numbers as they are."""
    if labels is None or not is_text(values):
        return values
    codes, found = pd.factorize(values)
    return np.asarray(pd.Index(labels).get_indexer(found)[codes])


def of_trace(parts: Sequence[Mapping[str, np.ndarray]], probe: Probe) -> Measurements:
    """Measure a trace. Its parts are pooled for the correlations, and else joined end to end."""
    columns = {name: np.concatenate([part[name] for part in parts]) for name in probe.variables}
    figures = probe.measure(columns)
    figures["correlation"], figures["correlation error"] = statistics.correlations_with_errors(
        [list(part.values()) for part in parts], probe.lags
    )
    result = None
    if probe.queue:
        jobs = probe.jobs(columns)
        result = probe.queue.run(jobs, probe.seed, events=QUEUE_EVENTS)
        figures |= _queue_figures(result, jobs)
    return Measurements(columns, figures, {}, result, {})


def of_model(model: Model, names: Sequence[str], trace: Measurements, probe: Probe) -> Measurements:
    """Measure a model, in which the trace's variables have the ``names``."""
    result = None
    if probe.queue:
        reference = probe.jobs(trace.columns)
        result = probe.queue.run(model, probe.seed, events=QUEUE_EVENTS, reference=reference)
    length, random = probe.sample_length, np.random.default_rng([probe.seed, 1])
    count = int(np.clip(4 * _SAMPLED_VALUES // length, _FEWEST_SAMPLES, _MOST_SAMPLES))
    rows = []
    for _ in range(count):
        columns = probe.columns(model.sample(length, random), names)
        row = probe.measure(columns)
        row["correlation"] = statistics.correlations(list(columns.values()), probe.lags)
        if probe.queue:
            jobs = probe.jobs(columns)
            with suppress(InputError):  # a short sample may have no time or no work in it
                run = probe.queue.run(jobs, random, events=max(length, _SHORTEST_QUEUE_RUN))
                row |= _queue_figures(run, jobs)
        rows.append(row)
    samples = {
        key: np.array([row[key] for row in rows if key in row]) for key in max(rows, key=len)
    }
    figures = {key: _mean(values) for key, values in samples.items()}

    marginals = dict(zip(probe.variables, (model.marginals[n] for n in names), strict=True))
    for name, marginal in marginals.items():
        if name in probe.labels:
            figures["shares", name] = marginal.pmf(np.array(probe.labels[name], dtype=object))  # type: ignore[attr-defined]
        else:
            figures["shares", name] = marginal.cdf(probe.points[name])
            figures["moments", name] = np.array([marginal.mean(), marginal.std()])
    own_labels = {name: marginals[name].labels or () for name in probe.labels}
    if all(own == probe.labels[name][: len(own)] for name, own in own_labels.items()):
        exact = model.correlation(probe.lags.tolist())
        figures["correlation"] = exact.sel(source=list(names), target=list(names)).values
    if result is not None:
        figures |= _queue_figures(result, probe.jobs(columns))
    return Measurements(columns, figures, samples, result, marginals)


def _mean(rows: Floats) -> Floats:
    known = np.isfinite(rows)
    return np.where(known, rows, 0).sum(axis=0) / np.where(known.any(0), known.sum(axis=0), np.nan)


def _queue_figures(result: xr.Dataset, jobs: xr.Dataset) -> Figures:
    """The figures that are judged, and the logarithm of the work that is offered in unit time."""
    gap, *size = (float(values.values.mean()) for values in jobs.values())
    return {
        "mean_in_system": result["mean_in_system"].values,
        "wait_quantile": result["wait_quantile"].sel(quantile=0.99).values,
        "loss": result["loss"].values,
        "offered": np.log([(size[0] if size else 1.0) / gap if gap and all(size) else 1.0]),
    }
