"""``fit_many``: a model for each stream of a table."""

from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp import _checks
from vcapp._scheduling import in_task, is_lazy, is_scheduler_set, run_all, worker_count
from vcapp._warnings import collected, warn
from vcapp.cycles.periods import as_periods
from vcapp.errors import FitWarning, InputError, ShortfallWarning, TraceWarning, VcappError
from vcapp.models import Model
from vcapp.models.collection import ModelCollection, Outcome
from vcapp.process.couplings.kinds import KINDS
from vcapp.process.fitting.marginals import marginal_choices
from vcapp.process.fitting.single import fit_quietly, fit_summary
from vcapp.process.fitting.stages import Stages, in_step
from vcapp.process.fitting.trace_summary import FEWEST_EVENTS, gather_columns
from vcapp.process.solving.base_order import Order, checked_order
from vcapp.trace import as_trace, lag_list, make_trace
from vcapp.trace.chunked.groups import Streams, keyed_table
from vcapp.trace.chunked.schema import Span
from vcapp.trace.dataset import Missing
from vcapp.trace.kinds import without_kind
from vcapp.trace.parsing.columns import check_gaps
from vcapp.trace.parsing.selection import Columns, Time
from vcapp.trace.parsing.timestamps import UNITS
from vcapp.trace.pooling import check_variables
from vcapp.trace.statistics.reductions import complete_events

# Shorter streams hold the GIL for most of their fit, so Dask's default threads would slow them.
_EVENTS_FOR_THREADS = 200_000
_TASKS_PER_WORKER = 12
_SERIES_OPTIONS = {"cycle", "method"}
_MOST_STREAMS_IN_A_TASK = 50
_EVENTS_IN_A_GROUP = 50_000
_CROWDED = 1.25  # the merged rate over the log's, from which the user is told
#: The other kinds of model, whose packages build on this one, by the top-level name of their fit.
_OTHER_FITS = {"regimes": "fit_regimes", "auto": "fit_auto"}

_Group = list[tuple[Hashable, pd.DataFrame]]
#: Each stream with the time that it ran, and the number of rows that have no key.
_Batch = tuple[list[tuple[Outcome, Span]], int]


def fit_many(
    data: Any,
    by: str,
    lags: int | Sequence[int] = 30,
    marginals: Any = None,
    order: Order = None,
    coupling: str | Mapping[str, str] = "auto",
    *,
    model: str = "vcapp",
    states: int | Mapping[str, int] | None = None,
    min_events: int = 0,
    columns: Columns = None,
    time: Time = None,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    missing: Missing = None,
    **options: Any,
) -> ModelCollection:
    """Fit one model for each key, such as each user of a log.

    Interarrival times are taken within each stream, from the time column or a trace's ``time``.
    Data that has only a ``gap`` keeps it. A variable that is constant in a stream is left out of
    that stream's model, and comes back in the collection's sample.

    The fits run on the Dask scheduler that is set. Short streams gain from several cores only in
    processes: start a ``distributed.Client``, or set Dask's scheduler to ``"processes"``.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame or Dataset
        The events of all streams, or anything else that `as_trace` takes.
    by : str
        The column, index or dimension that holds the key.
    lags : int or list of int, default 30
        The lags whose correlations are matched, as for `fit`.
    marginals : str, distribution or dict, optional
        The method or distribution for the marginals, as for `fit`. A regime model takes it too.
    order : tuple of int or "auto", optional
        The order of the base process, as for `fit`.
    coupling : str or dict, default "auto"
        How the variables follow the base process, as for `fit`.
    model : {"vcapp", "regimes", "auto"}, default "vcapp"
        Whether each stream is fitted by `fit`, `fit_regimes` or `fit_auto`.
    states : int or dict, optional
        The size of the marginals, as for `fit`. A regime model takes it too.
    min_events : int, default 0
        Streams with fewer events are not fitted. A fit needs 10, and more than its last lag.
    columns : list of str, optional
        The variables to keep, as for `as_trace`. All streams have the same variables.
    time : str or False, optional
        The time column. By default it is found by its name or content.
    time_unit : str, optional
        The unit of a time column of numbers, such as "ms".
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin".
    day_first : bool, optional
        Whether 01/02/2024 is in February. By default the dates decide.
    missing : {"keep", "drop"}, optional
        As for `as_trace`. A VCAPP cannot use the missing values that are kept, so each stream's fit
        drops their rows, and says so in the summary. With ``model="auto"`` the default is "keep".
    **options
        Further arguments of `fit_regimes`, or ``cycle`` and ``method`` of `fit`. With those two,
        or with the key as a Dataset's dimension, regular streams are fitted as regular series:
        they keep their holes, and the collection can `ModelCollection.forecast`.

    Returns
    -------
    ModelCollection
        ``{key: model}``, with a ``summary``, the ``failures`` and a merged ``sample``.

    Raises
    ------
    InputError
        If the data or an argument is wrong for all streams. A single stream that cannot be fitted
        raises nothing, and is listed in ``failures``.

    Warns
    -----
    FitWarning
        Once, if any stream has no model or has warnings of its own, which are in the summary.
        Also if streams come and go, so that the merged sample is much busier than the log.

    Examples
    --------
    >>> import vcapp
    >>> log = vcapp.trace.demo_trace(3000).to_dataframe().assign(user=["ann", "bob"] * 1500)
    >>> models = vcapp.fit_many(log, "user", lags=2)
    >>> list(models), models["ann"].variables
    (['ann', 'bob'], ('gap', 'size'))
    """
    if not isinstance(by, str):
        raise InputError(f"by must name one column, not {by!r}: join several keys into one")
    _checks.one_of(model, "model", ("vcapp", *_OTHER_FITS))
    missing = missing or ("keep" if model == "auto" else None)
    series = {
        name: options.pop(name) for name in _SERIES_OPTIONS & options.keys() if model == "vcapp"
    }
    as_periods(series.get("cycle"))
    regular = any(series.values()) or (isinstance(data, xr.Dataset) and by in data.dims)
    attrs = (
        {str(n): without_kind(a.attrs) for n, a in data.items()}
        if isinstance(data, xr.Dataset)
        else {}
    )
    if lazy := is_lazy(data):
        from vcapp.process.fitting import shuffle

        data = shuffle.as_frame(data, by)
        table = shuffle.head(data, by)
    else:
        table = keyed_table(data, by)
    table = replace(table, time_zone=time_zone, day_first=day_first).with_missing(missing)
    streams = Streams.of(table, by, columns, time, time_unit)
    names, asked = list(streams.reading.sources), lag_list(lags)
    checked_order(order, asked, len(names))
    kinds = _checks.by_variable(coupling, names, "coupling", "auto")
    for kind in kinds.values():
        _checks.one_of(kind, "coupling", ("auto", *KINDS))
    methods, sizes = marginal_choices(marginals, states, names, streams.reading.texts)
    choices = {"marginals": methods, "coupling": kinds, "states": sizes}
    least = max(_checks.whole_number(min_events, "min_events"), FEWEST_EVENTS, int(asked[-1]) + 1)
    fixed = {"lags": asked.tolist(), "order": order}
    if model != "vcapp":
        given = {"lags": lags != 30, "order": order, "coupling": coupling != "auto"}
        given |= {"marginals": marginals, "states": states} | options if model == "auto" else {}
        if unused := [name for name, value in given.items() if value]:
            raise InputError(f"model={model!r} takes no {unused[0]}: leave it out")
        chosen = marginals if isinstance(marginals, Mapping) else names if marginals else ()
        own = {"marginals": {name: methods[name] for name in chosen}, "states": sizes}
        choices, fixed = {} if model == "auto" else own, options
        least = max(min_events, FEWEST_EVENTS)
    elif options:
        raise TypeError(f"fit_many() got an unexpected keyword argument {next(iter(options))!r}")
    job = _Job(
        streams,
        model,
        fixed | series,
        choices,
        least,
        attrs if regular and model != "regimes" else None,
    )

    if lazy:
        batches = shuffle.map_streams(job.fit_all, data, streams)
    else:
        batches = _fit_in_batches(job, streams.frame(table))
    fitted = [pair for batch, _ in batches for pair in batch]
    results = [stream for stream, _ in fitted]
    results.sort(key=lambda stream: str(stream.key))
    with suppress(TypeError):  # keys of several types stay in the order of their text
        results = sorted(results, key=attrgetter("key"))
    if keyless := sum(count for _, count in batches):
        warn(f"Dropped {keyless:,} row(s) with no {by!r}.", TraceWarning)
    crowding = _crowding(fitted)
    models = ModelCollection(streams.by, names, results, [*streams.notes, *crowding])
    if shortfall := _shortfall(models):
        warn(shortfall, ShortfallWarning)
    for message in crowding:
        warn(message, FitWarning)
    return models


@dataclass(frozen=True)
class _Job:
    """What a task needs to fit the streams in its rows."""

    streams: Streams
    model: str
    #: The fit's arguments that hold for all variables, and those with a value for each.
    fixed: dict[str, Any]
    choices: dict[str, dict[str, Any]]
    least: int
    #: Each variable's attributes, if regular streams are to be fitted as regular series.
    series: dict[str, Any] | None

    def fit_all(self, frame: pd.DataFrame) -> _Batch:
        """Fit the streams in ``frame``."""
        fitted = [pair for group in self.groups(frame) for pair in self.fit_group(group)]
        return fitted, int(frame[self.streams.by].isna().sum())

    def groups(self, frame: pd.DataFrame) -> Iterator[_Group]:
        """The streams in ``frame``. Short ones that get a plain VCAPP come several at a time."""
        group: _Group = []
        events = 0
        for key, rows in self.streams.split(frame):
            group.append((key, rows))
            events += len(rows) if self._is_plain else _EVENTS_IN_A_GROUP
            if events >= _EVENTS_IN_A_GROUP or len(group) == _MOST_STREAMS_IN_A_TASK:
                yield group
                group, events = [], 0
        if group:
            yield group

    def fit_group(self, group: _Group) -> list[tuple[Outcome, Span]]:
        """Fit some streams, with no tasks of their own."""
        return in_task(in_step, [self._fit(key, rows) for key, rows in group])

    @property
    def _is_plain(self) -> bool:
        return self.model == "vcapp" and not _SERIES_OPTIONS & self.fixed.keys()

    def _fit(self, key: Hashable, rows: pd.DataFrame) -> Stages[tuple[Outcome, Span]]:
        events = len(rows)
        try:
            if self.series is not None and (outcome := self._fit_series(key, rows)):
                return outcome, None
            variables, notes, span = self.streams.variables(rows)
            events = len(next(iter(variables.values())))
            if self.streams.reading.keeps_missing and self.model == "vcapp":
                variables, before = complete_events(variables), events
                if (events := len(next(iter(variables.values())))) < before:
                    notes.append(
                        f"Dropped {before - events:,} of {before:,} rows with a missing value."
                    )
            if events < self.least:
                raise InputError(f"too few events: {events:,}, and a fit needs {self.least:,}")
            constants = {
                name: values[:1].tolist()[0]
                for name, values in variables.items()
                if values[0] is not None and (values == values[0]).all()
            }
            if constants.get("gap") == 0:
                raise InputError("all its events are at one time")
            if len(constants) == len(variables):
                raise InputError(f"all its variables are constant: {constants}")
            if "gap" in variables:
                check_gaps(variables["gap"])
            yield
            varying = {n: v for n, v in variables.items() if n not in constants}
            model, misses = yield from self._model(varying)
        except Exception as error:  # whatever it is, the other streams go on
            known = isinstance(error, VcappError)
            return Outcome(key, events, reason=str(error) if known else repr(error)), None
        return Outcome(key, events, model, None, constants, (*notes, *misses)), span

    def _model(self, columns: dict[str, np.ndarray]) -> Stages[tuple[Model, list[str]]]:
        """The model of a stream's variables, and what it misses."""
        choices = self._choices(columns)
        if self._is_plain:
            # Labelling the columns and checking them again would take as long as the fit.
            check_variables(len(columns), "fit")
            lags, methods, sizes = (
                np.array(self.fixed["lags"]),
                choices["marginals"],
                choices["states"],
            )
            order = checked_order(self.fixed["order"], lags, len(columns))
            evidence = gather_columns([columns], lags, methods, sizes)
            yield
            return (
                yield from fit_summary(evidence, lags, order, methods, sizes, choices["coupling"])
            )
        trace = make_trace(columns)
        trace.attrs["time_column"] = ""  # its columns have their meaning
        if self.model == "vcapp":
            return fit_quietly(trace, **self.fixed, **choices)
        fit = getattr(import_module("vcapp"), _OTHER_FITS[self.model])
        with collected() as misses:
            return fit(trace, **self.fixed, **choices, missing="keep"), misses

    def _fit_series(self, key: Hashable, rows: pd.DataFrame) -> Outcome | None:
        """The outcome of a stream whose rows have a regular step, and otherwise None."""
        reading = self.streams.reading
        sources = {name: source for name, source in reading.sources.items() if source}
        if not reading.clock or "gap" in sources or not sources:
            return None
        known = {
            name: rows[source].dropna().unique()[:2].tolist() for name, source in sources.items()
        }
        constants = {name: values[0] for name, values in known.items() if len(values) == 1}
        if not (names := [name for name in sources if name not in constants]):
            return None
        frame = rows[[reading.clock, *(sources[n] for n in names)]].set_axis(
            ["time", *names], axis=1
        )
        unit = reading.unit if reading.unit in UNITS else None
        with collected() as notes:
            trace = as_trace(
                frame,
                names,
                "time",
                time_unit=unit,
                time_zone=reading.time_zone,
                day_first=None if reading.day_first == "year" else reading.day_first,
                missing="keep",
            )
            if "step" not in trace.attrs:
                return None
            if len(rows) < self.least:
                raise InputError(f"too few events: {len(rows):,}, and a fit needs {self.least:,}")
            for name in names:
                trace.variables[name].attrs.update((self.series or {}).get(name, {}))
            fit = getattr(import_module("vcapp"), _OTHER_FITS.get(self.model, "fit"))
            model = fit(trace, **self.fixed, **self._choices(trace))
        constants |= {"gap": model.step} if "gap" in reading.sources else {}
        return Outcome(key, len(rows), model, None, constants, tuple(notes))

    def _choices(self, variables: Container[Hashable]) -> dict[str, Any]:
        return {
            argument: {name: choice for name, choice in given.items() if name in variables}
            for argument, given in self.choices.items()
        }


def _fit_in_batches(job: _Job, frame: pd.DataFrame) -> list[_Batch]:
    codes, keys = pd.factorize(frame[job.streams.by])
    as_tasks = len(keys) > 1 and (
        is_scheduler_set() or len(frame) >= _EVENTS_FOR_THREADS * len(keys)
    )
    if not as_tasks:
        calls = [partial(job.fit_group, group) for group in job.groups(frame)]
        groups = run_all(calls, "fitting streams", "groups", as_tasks=False)
        return [([pair for group in groups for pair in group], int((codes < 0).sum()))]
    count = max(_TASKS_PER_WORKER * worker_count(), len(keys) // _MOST_STREAMS_IN_A_TASK)
    # Dealt out by length, so that the batches take about equally long.
    ranks = np.argsort(np.argsort(-np.bincount(codes[codes >= 0]), kind="stable"))
    batches = frame.groupby(ranks[codes] % min(count, len(keys)))
    return run_all([partial(job.fit_all, rows) for _, rows in batches], "fitting streams", "", True)


def _crowding(fitted: list[tuple[Outcome, Span]]) -> list[str]:
    """A sentence if the models together are much busier than their streams were in the log."""
    timed = [(stream, span) for stream, span in fitted if span and stream.rate > 0]
    if len(timed) < 2:
        return []
    streams, spans = zip(*timed, strict=True)
    seconds = float(max(last for _, last in spans) - min(first for first, _ in spans))
    factor = seconds * sum(s.rate for s in streams) / sum(s.events for s in streams)
    if factor < _CROWDED:
        return []
    return [
        "The streams come and go in the log, but a merged sample runs them all at once, at "
        f"{factor:,.1f} times their rate in the log. To get the log's rate, fit a period in "
        "which all streams are active, or fit one model to the whole log."
    ]


def _shortfall(models: ModelCollection) -> str | None:
    sentences = []
    if failures := list(models.failures.items()):
        sentences.append(
            f"{len(failures):,} of {len(models.streams):,} streams have no model, such as "
            f"{models.by} {failures[0][0]!r} ({failures[0][1]})."
        )
    if warned := [stream for stream in models.streams if stream.warnings]:
        sentences.append(
            f"{len(warned):,} of the models came with warnings, such as that of {models.by} "
            f"{warned[0].key!r}: {warned[0].warnings[0]}"
        )
    return " ".join([*sentences, "The collection's summary lists them all."]) if sentences else None
