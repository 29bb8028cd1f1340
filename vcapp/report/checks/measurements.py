"""Measure a trace, and each model in the same way."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._typing import Floats, Ints
from vcapp.cycles import Profiled
from vcapp.cycles.fitting.calendar import Timed
from vcapp.errors import InputError
from vcapp.models import Independent, Model
from vcapp.process import VCAPP
from vcapp.queueing import Queue
from vcapp.queueing.result import QUANTILES
from vcapp.queueing.simulation import run_stations
from vcapp.queueing.workload import Workload
from vcapp.report.checks import statistics
from vcapp.report.names import clock_of
from vcapp.rules import Ruled
from vcapp.rules.base import factorized
from vcapp.sessions import SessionModel
from vcapp.trace import make_trace
from vcapp.trace.dataset import Columns, present

#: Statistics by name. Those of one variable have the key (name, variable).
Figures: TypeAlias = dict[Any, Any]

#: The longest run of a queue. A run of so many times a short trace has little error beside its own.
QUEUE_EVENTS, _QUEUE_LAPS = 2_000_000, 200
_FEWEST_SAMPLES, _MOST_SAMPLES = 20, 50
_SAMPLED_VALUES = 250_000
_SHORTEST_QUEUE_RUN = 10_000
_LONG_WAIT = 0.99
#: Independent draws have no memory, so shorter runs tell as much.
_INDEPENDENT_EVENTS, _INDEPENDENT_QUEUE_EVENTS = 20_000, 500_000
#: Counts in windows are only plotted, and are taken of about so many events.
_COUNTED_EVENTS = 400_000
#: The label that stands for a missing one.
NO_LABEL = "(no value)"
#: The block bootstrap copies so many events at a time, or a tenth of a short trace.
_COPIED_BLOCK = 1000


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
    #: The numeric variables that the trace or a model leaves empty at times. They hold NaN.
    missing: tuple[str, ...] = ()
    #: The numeric variables that are codes, such as a status. Their means and sums say nothing.
    codes: tuple[str, ...] = ()

    @property
    def amounts(self) -> list[str]:
        """The numeric variables that are no codes."""
        return [name for name in self.points if name not in self.codes]

    @property
    def labelled(self) -> list[bool]:
        """Whether each variable is text."""
        return [name in self.labels for name in self.variables]

    @property
    def sample_length(self) -> int:
        """The length of the samples that show the reach of chance."""
        return sample_length(self.events, len(self.variables))

    @property
    def queue_events(self) -> int:
        """The length of a queue's run with a model, or with a trace whose service is random."""
        return int(np.clip(_QUEUE_LAPS * self.events, QUEUE_EVENTS // 20, QUEUE_EVENTS))

    def columns(self, events: xr.Dataset, names: Sequence[str]) -> dict[str, np.ndarray]:
        """The variables, which ``events`` has under ``names``, with text as codes."""
        return {
            variable: code(np.asarray(events[name].values), self.labels.get(variable))
            for variable, name in zip(self.variables, names, strict=True)
        }

    def decoded(self, columns: Mapping[str, np.ndarray]) -> Columns:
        """The columns with text in place of its codes."""
        result = dict(columns)
        for name, labels in self.labels.items():
            texts = [None if label == NO_LABEL else label for label in labels]
            result[name] = np.array([*texts, ""], dtype=object)[columns[name]]
        return result

    def filled(self, columns: Mapping[str, np.ndarray]) -> Columns:
        """The columns with their means in place of missing numbers, for sums and correlations."""
        return {n: statistics.filled(x) if n in self.missing else x for n, x in columns.items()}

    def measure(self, columns: Mapping[str, np.ndarray], windows: bool = True) -> Figures:
        """The statistics of one stream of events, but for its correlations and its queue."""
        figures: Figures = {}
        filled = self.filled(columns)
        for name, values in columns.items():
            if name in self.labels:
                counts = np.bincount(values, minlength=len(self.labels[name]))
                figures["shares", name] = counts / len(values)
                for other in self.points:
                    means = statistics.means_by_code(filled[other], values, counts)
                    figures["label means", name, other] = means
                continue
            known = values
            if name in self.missing:
                known = present(values)
                figures["missing", name] = np.array([1 - len(known) / len(values)])
            figures["sums", name] = statistics.dispersion_of_sums(filled[name], self.runs)
            if len(known):
                figures["shares", name] = statistics.shares_up_to(known, self.points[name])
                figures["moments", name] = np.array([known.mean(), known.std()])
        if self.arrivals and windows:
            figures["counts"] = statistics.dispersion_of_counts(filled[self.arrivals], self.windows)
        return figures

    def jobs(self, columns: Mapping[str, np.ndarray]) -> xr.Dataset:
        """The trace of just those variables that the queue takes."""
        assert self.queue is not None
        assert self.arrivals is not None
        names = {"gap": self.arrivals}
        if self.queue.service:
            names[self.queue.service] = self.queue.service
        return make_trace(
            {
                name: np.nan_to_num(columns[source]) if source in self.missing else columns[source]
                for name, source in names.items()
            }
        )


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
    #: The length of a model's samples, if it is less than the probe's.
    length: int | None = None


@dataclass(frozen=True, eq=False)
class Recording:
    """The trace, as the topics get it to measure."""

    probe: Probe
    #: The compared variables as they were read, with their attributes and their times.
    dataset: xr.Dataset
    #: The same with text as codes, and where in them each further trace of a list begins.
    columns: Columns
    cuts: Ints
    #: The events that the models were fitted to: other ones only with a holdout.
    seen: Columns
    #: The variables that could be the work of a job, and whether the user chose the queue.
    sizes: tuple[str, ...]
    queue_given: bool
    #: When each trace's events came, if they have a gap, and the seconds of their cycle, if any.
    timed: Sequence[Timed] = ()
    period: float | None = None
    #: Whether missing values are holes in a regular series, which no model is meant to draw.
    holes: bool = False

    def with_holes(self, sample: Columns) -> Columns:
        """A sample that lacks the readings that the trace lacks, so that the two are alike."""
        result = dict(sample)
        for name, values in sample.items() if self.holes else ():
            own, labels = self.columns[name][: len(values)], self.probe.labels.get(name, ())
            if name in self.probe.missing and not np.isnan(values).any():
                result[name] = np.where(np.isnan(own), np.nan, values)
            elif NO_LABEL in labels and (none := labels.index(NO_LABEL)) not in values:
                result[name] = np.where(own == none, none, values)
        return result


@dataclass(frozen=True, eq=False)
class Draws:
    """The samples of one model or rival, which all topics share. Text is in codes."""

    #: Independent samples of one length, which is the trace's unless that is very long.
    samples: Sequence[Columns]
    #: Whether it gets a status. If not, a topic need not find how far chance reaches.
    judged: bool = True
    #: Whether all values are independent, so that the reach of chance has a formula.
    independent: bool = False
    #: The model, for a topic that needs samples of its own; None for the block bootstrap.
    model: Model | None = None
    #: Where each sample of a model with a cycle begins, on the trace's clock.
    begins: Sequence[float] = ()

    @property
    def length(self) -> int:
        """The number of events in each sample."""
        return len(next(iter(self.samples[0].values())))

    def pooled(self, events: int, multiple: int = 1, but: int = 0) -> list[np.ndarray]:
        """About so many events, alike from all samples ``but`` the first few, as columns."""
        samples = self.samples[but:]
        each = min(self.length, events // len(samples)) // multiple * multiple
        return [np.concatenate([s[name][:each] for s in samples]) for name in samples[0]]


def sample_length(events: int, variables: int) -> int:
    """As long as the trace, within a bound on the work."""
    return min(events, max(_SAMPLED_VALUES // variables, _SAMPLED_VALUES // 5))


def code(values: np.ndarray, labels: Sequence[str] | None) -> np.ndarray:
    """Labels as their places in ``labels``; numbers as they are."""
    if labels is None:
        return values.astype(np.int64) if values.dtype.kind == "b" else values
    codes, found = factorized(values.astype(object, copy=False))
    return np.asarray(pd.Index(labels).get_indexer(pd.Index([*found, NO_LABEL]))[codes])


def of_trace(trace: Recording) -> Measurements:
    """Measure a trace. Its parts are pooled for the correlations, and else joined end to end."""
    probe, columns = trace.probe, trace.columns
    figures = probe.measure(columns)
    filled = probe.filled(columns)
    for (label, labels), name in product(probe.labels.items(), probe.points):
        errors = statistics.errors_by_code(filled[name], columns[label], len(labels))
        figures["label means error", label, name] = errors
    parts = [np.split(values, trace.cuts) for values in filled.values()]
    figures["correlation"], figures["correlation error"] = statistics.correlations_with_errors(
        list(zip(*parts, strict=True)), probe.lags
    )
    result = None
    if probe.queue:
        jobs = probe.jobs(columns)
        result = probe.queue.run(jobs, probe.seed, events=probe.queue_events)
        figures |= _queue_figures(result, jobs)
    return Measurements(columns, figures, {}, result, {})


def draws_of(model: Model, names: Sequence[str], trace: Recording) -> Draws:
    """Sample a model, in which the trace's variables have the ``names``.

    One with a cycle begins where the trace does. If its samples are shorter than the trace, they
    begin at events that are spread evenly over it, so that each time of the cycle has its share.
    """
    probe = trace.probe
    length, random = probe.sample_length, np.random.default_rng([probe.seed, 1])
    count = int(np.clip(4 * _SAMPLED_VALUES // length, _FEWEST_SAMPLES, _MOST_SAMPLES))
    if independent := _is_independent(model):
        length = min(length, max(_INDEPENDENT_EVENTS, 5 * int(probe.runs[-1]), 4 * probe.lags[-1]))
    sources, begins = [model] * count, []
    if (clock := clock_of(model)) and clock.profile.period and trace.timed:
        assert isinstance(model, Profiled | SessionModel)
        times = np.concatenate([each.times - each.gaps for each in trace.timed])
        begins = times[np.arange(count) * len(times) // count * (length < len(times))].tolist()
        ahead = ahead_of(clock, trace)
        sources = [model._shifted(np.array([[0.0, begin + ahead]])) for begin in begins]
    samples = [probe.columns(source.sample(length, random), names) for source in sources]
    samples = [trace.with_holes(sample) for sample in samples]
    return Draws(samples, independent=independent, model=model, begins=begins)


def ahead_of(model: Profiled, trace: Recording) -> float:
    """The seconds by which a model's profile is ahead of the trace's clock."""
    first, own = trace.timed[0], float(model.shifts[0, 1])
    return own if first.start is None else 0.0 if model.profile.dated else own - first.begin


def _is_independent(model: Model) -> bool:
    if isinstance(model, Ruled) and all(len(rule.variables) == 1 for rule in model.rules):
        model = model.model
    if isinstance(model, VCAPP) and model.base.order == (0, 0):
        return bool(np.allclose(model.correlation(0)[0], np.eye(len(model.variables))))
    return isinstance(model, Independent)


def block_bootstrap(trace: Recording) -> Draws:
    """Samples that are strung together from copied stretches of the trace."""
    length, random = trace.probe.sample_length, np.random.default_rng([trace.probe.seed, 2])
    events = len(next(iter(trace.seen.values())))
    block = int(np.clip(events // 10, 1, _COPIED_BLOCK))
    samples = []
    for _ in range(int(np.clip(2 * _SAMPLED_VALUES // length, 4, _MOST_SAMPLES))):
        starts = random.integers(events, size=(-(-length // block), 1))
        rows = (starts + np.arange(block)).ravel()[:length] % events
        samples.append({name: values[rows] for name, values in trace.seen.items()})
    return Draws(samples, judged=False)


def of_model(
    model: Model,
    names: Sequence[str],
    trace: Recording,
    draws: Draws,
    is_off: Callable[[Figures], bool],
) -> Measurements:
    """Measure a model and its samples.

    Each sample gets a queue of its own, which shows what chance gives, only if the model's queue
    ``is_off`` by more than a tolerance.
    """
    probe, result, of_queue = trace.probe, None, {}
    if probe.queue:
        reference = probe.jobs(trace.columns)
        events = probe.queue_events
        if draws.independent:
            events = min(events, _INDEPENDENT_QUEUE_EVENTS)
        source: Any = model
        long_enough = 2 * draws.length * len(draws.samples) >= events
        if long_enough and not draws.begins:
            needed = [n for n in probe.variables if n in (probe.arrivals, probe.queue.service)]
            source = probe.jobs({n: np.concatenate([s[n] for s in draws.samples]) for n in needed})
        result = probe.queue.run(source, probe.seed, events=events, reference=reference)
        of_queue = _queue_figures(result, probe.jobs(draws.samples[-1]))
    doubtful = bool(of_queue) and is_off(of_queue)
    rows: list[Figures] = []
    random = np.random.default_rng([probe.seed, 3])
    for columns in draws.samples:
        row = probe.measure(columns, windows=len(rows) * draws.length < _COUNTED_EVENTS)
        filled = list(probe.filled(columns).values())
        row["correlation"] = statistics.correlations(filled, probe.lags)
        if probe.queue and doubtful:
            with suppress(InputError):  # a short sample may have no time or no work in it
                row |= _queue_of_sample(probe.queue, probe.jobs(columns), random)
        rows.append(row)
    keys = dict.fromkeys(key for row in rows for key in row)
    samples = {key: np.array([row[key] for row in rows if key in row]) for key in keys}
    figures = {key: _mean(values) for key, values in samples.items()}

    marginals = dict(zip(probe.variables, (model.marginals[n] for n in names), strict=True))
    for name, marginal in marginals.items():
        if name not in probe.labels:
            figures["shares", name] = marginal.cdf(probe.points[name])
            figures["moments", name] = np.array([marginal.mean(), marginal.std()])
        elif NO_LABEL not in probe.labels[name]:
            figures["shares", name] = marginal.pmf(np.array(probe.labels[name], dtype=object))  # type: ignore[attr-defined]
    own_labels = {name: marginals[name].labels or () for name in probe.labels}
    alike = all(own == probe.labels[name][: len(own)] for name, own in own_labels.items())
    complete = not probe.missing and all(NO_LABEL not in each for each in probe.labels.values())
    if alike and complete and type(model).correlation is not Model.correlation:
        exact = model.correlation(probe.lags.tolist())
        figures["correlation"] = exact.sel(source=list(names), target=list(names)).values
    figures |= of_queue
    if draws.length < probe.sample_length:  # they are independent, and the plots show a whole one
        columns = {
            name: np.concatenate([each[name] for each in draws.samples])[: probe.sample_length]
            for name in columns
        }
    return Measurements(columns, figures, samples, result, marginals, draws.length)


def _mean(rows: Floats) -> Floats:
    known = np.isfinite(rows)
    return np.where(known, rows, 0).sum(axis=0) / np.where(known.any(0), known.sum(axis=0), np.nan)


def _queue_figures(result: xr.Dataset, jobs: xr.Dataset) -> Figures:
    """The figures that are judged, and the logarithm of the work that is offered in unit time."""
    return {
        "mean_in_system": result["mean_in_system"].values,
        "wait_quantile": result["wait_quantile"].sel(quantile=_LONG_WAIT).values,
        "loss": result["loss"].values,
        "offered": _offered(*(float(values.values.mean()) for values in jobs.values())),
    }


def _queue_of_sample(queue: Queue, jobs: xr.Dataset, random: np.random.Generator) -> Figures:
    """The same figures, without the cost of confidence intervals and of a Dataset."""
    workload = Workload(jobs, queue.service, checked=True)
    stations = run_stations(queue, workload, workload.means, _SHORTEST_QUEUE_RUN, random)
    found = [station.by_batch() for station in stations]
    figures = {name: np.array([each[name][0] for each in found]) for name in found[0]}
    mean_service = queue.load * queue.servers * workload.means[0]
    return {
        "mean_in_system": figures["mean_in_system"],
        "wait_quantile": figures["wait_quantile"][:, QUANTILES.index(_LONG_WAIT)] * mean_service,
        "loss": figures["loss"],
        "offered": _offered(*workload.means),
    }


def _offered(gap: float, size: float = 1.0) -> Floats:
    return np.log([size / gap if gap and size else 1.0])
